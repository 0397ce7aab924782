import gzip
import io
import zipfile

import pandas as pd
import pytest

from tests.support.files import CASES
from tests.support.tables import saved, series
from worldlink_common.errors import DataError, InputError, LimitError
from worldlink_common.files import read_text
from worldlink_common.periods import Span
from worldlink_common.tables import SeriesTable, read_records

RIGHT = {"2020": 1.5, "2021": 2.5}
PLAIN = b"period,G\n2020,1.5\n2021,2.5\n"


@pytest.mark.parametrize(
    ("text", "recipe"),
    [
        ("period,G,X\n,bn,%\n2020,1.5,7\n2021,2.5,8\n", None),
        (",G,X\n,Government,Exports\n2020,1.5,7\n2021,2.5,8\n", None),
        (",Government,Exports\n,G,X\n2020,1.5,7\n2021,2.5,8\n", None),
        (",G,X\nperiod,bn,mn\n2020,1.5,7\n2021,2.5,8\n", None),
        ("Series ID,G,X\nStart,1990-01-01,1991-01-01\nCount,2,2\n2020,1.5,7\n2021,2.5,8\n", None),
        ("Code,G,X\nBase year,2010,2015\n2020,1.5,7\n2021,2.5,8\n", None),
        ("period,G\n2020,1.5\nForecast,\n2021,2.5\nAverage 2020-21,2\n\n2024-06-28\n", None),
        ("date,X,,date,G\n2018,7,,2020,1.5\n2019,8,,2021,2.5\n2020,9,,,\n", None),
        ("Years:,2010,2015\nvariable,2019,2020,2021,Average\nG,,1.5,2.5,2\n", None),
        ("2021,2020,variable\n2.5,1.5,G\n", None),
        ("period,G\n2020,\uff11\uff0e\uff15\n2021,2.5\n", None),
        ("variable,2020,2021\n,Actual,Proj.\nG,1.5,2.5\n", None),
        (",2018,2019\nX,7,8\n\n,2020,2021\nG,1.5,2.5\n", None),
        ("Line,Description,Symbol,2020,2021\n1,Public spending,G,1.5,2.5\n2,Exports,X,7,8\n", None),
        ("variable,period,amount\nG,2020,1.5\nG,2021,2.5\nX,2020,7\nX,2021,8\n", None),
        ("item,period,value\nG,2020,1.5\nG,2021,2.5\nX,2020,7\nX,2021,8\n", None),
        ("variable,source,period,value\nG,history,2020,1.5\nG,forecast,2021,2.5\n", None),
        (
            "variable,label,period,value\nG,Trade; repairs,2020,1.5\nG,Trade; repairs,2021,2.5\n",
            None,
        ),
        ("iso,year,G\nA,2020,7\nB,2020,1.5\nB,2021,2.5\n", 'where = { iso = "B" }'),
        (
            "iso,year,V\nA,2020,7\nB,2020,1.5\nB,2021,2.5\n",
            'series.G = { iso = "B", heading = "V" }',
        ),
        (",A,,B,\n,Y,G,Y,G\n2020,5,6,7,1.5\n2021,5,6,7,2.5\n", 'series.G = { heading = "B / G" }'),
        (",A,A\n2020,7,1.5\n2021,8,2.5\n", 'series.G = { column = "C" }'),
        ("Title,One,Two\nID,a,b\n2020,7,1.5\n2021,8,2.5\n", 'series.G = { Title = "two" }'),
        (
            "unit,geo\\time\t2020 \t2021 \nE,A\t7 \t: c\nE,B\t1.5 e\t2.5 p\n",
            'series.G = { geo = "B" }',
        ),
        ("Line,,2020,2021\n1,Total,7,8\n2,Total,1.5,2.5\n", "series.G = { Line = 2 }"),
    ],
)
def test_the_table_is_found_among_its_metadata(tmp_path, text, recipe):
    assert series(saved(tmp_path, text, recipe)) == RIGHT


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("period,G,,X,\n,Volume,Price,Volume,Price\n2020,1,2,3,4\n", "second time"),
        ("period,G,X\n2020,1,2\n\nperiod,X,G\n2021,2,1\n", "A4: a second table"),
        ("iso,year,G\nA,2020,1\nB,2020,2\n", 'where.iso = "A" or where.iso = "B"'),
        ("variable,geo,period,value\nG,A,2020,1\nG,B,2021,2\n", "geo has 2 values for it"),
        ("Country,Topic,2020,2021\nA b,c d,1,2\n", "does not say which series"),
    ],
)
def test_a_series_that_could_be_another_is_refused(tmp_path, text, words):
    with pytest.raises(DataError, match=words):
        series(saved(tmp_path, text))


@pytest.mark.parametrize(
    ("cell", "number"),
    [
        *(("1.5 p", 1.5), ("1.5 bep", 1.5), ("1.5e", 1.5), ("1.5*", 1.5), ("1.5 (r)", 1.5)),
        *(("1.5 [note 2]", 1.5), ("1.5¹", 1.5), ("1.5 1/", 1.5), ("$1,234.5", 1234.5)),
        *(("1.5 €", 1.5), ("▲1.5", -1.5), ("(1.5)", -1.5), ("1.5%", 1.5), ("1.5e3", 1500)),
        *((":", None), (": c", None), ("no data", None), ("(NA)", None), ("[x]", None)),
    ],
)
def test_flags_and_marks_leave_the_number(tmp_path, cell, number):
    assert series(saved(tmp_path, f'period,G\n2020,"{cell}"\n')).get("2020") == number


@pytest.mark.parametrize("cell", ["1.5 m", "1.5 bn", "1.5k", "1.5 B", "<0.1", "1-2", "#REF!"])
def test_what_could_change_a_number_is_no_flag(tmp_path, cell):
    with pytest.raises(DataError, match="B2"):
        series(saved(tmp_path, f"period,G\n2020,{cell}\n"))


def test_percentages_are_read_as_shown_unless_the_recipe_says(tmp_path, caplog):
    text = "period,G\n2020,1.1%\n2021,0\n"
    assert series(saved(tmp_path, text, 'percent = "fraction"')) == {"2020": 0.011, "2021": 0}
    assert not caplog.text
    assert series(saved(tmp_path, text)) == {"2020": 1.1, "2021": 0}
    assert 'percent = "fraction"' in caplog.text
    with pytest.raises(DataError, match=r"B3: 0\.05 has no percent sign"):
        series(saved(tmp_path, "period,G\n2020,5%\n2021,0.05\n"))


@pytest.mark.parametrize(
    "row",
    ["2018,oops", '2018,"1,5"', "2018,1,5", "2018,1\n2018,2", "2O18,1", ",1"],
)
def test_a_bad_cell_is_refused_only_for_its_own_period(tmp_path, row):
    table = SeriesTable(saved(tmp_path, f"period,G\n2017,0.5\n{row}\n2019,1\n2020,1.5\n2021,2.5\n"))
    frame, bad = table.read_usable(["G"])
    assert frame["G"].fillna(-1).tolist() == [0.5, -1, 1, 1.5, 2.5]
    bad["G"].refuse_in(set(Span.parse(2019, 2021)))
    with pytest.raises(DataError, match=r"line [34]"):
        bad["G"].refuse_in(set(Span.parse(2018, 2019)))


def test_a_sheet_of_records_may_have_units_and_a_total(tmp_path):
    text = "node,period,exports\n,,(bn)\nA,2025,1\nTotal,2025,2\nTotal,,3\n"
    assert read_records(saved(tmp_path, text), ["node", "period"]).names("node") == ["A", "Total"]


def zipped(files):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return stream.getvalue()


@pytest.mark.parametrize(
    "pack", [gzip.compress, lambda raw: zipped({"API.csv": raw, "Metadata_Country.csv": "x"})]
)
def test_a_download_may_stay_packed_within_the_limit(tmp_path, monkeypatch, pack):
    assert series(saved(tmp_path, pack(PLAIN))) == RIGHT
    with pytest.raises(DataError, match="cut short"):
        series(saved(tmp_path, pack(PLAIN)[:-12]))
    monkeypatch.setenv("WORLDLINK_MAX_UNPACKED_BYTES", "1000")
    with pytest.raises(LimitError, match="WORLDLINK_MAX_UNPACKED_BYTES"):
        series(saved(tmp_path, pack(PLAIN + b"\n" * 1000)))


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"%PDF-1.7\n%\xe2\xe3", "a PDF document"),
        (b"RDX3\nX\n\x00\x00", "an R data file"),
        (bytes(range(256)) * 4, "a binary file"),
        (bytes(2000) + bytes(range(256)), "a binary file"),
    ],
)
def test_a_binary_file_is_named_as_such(tmp_path, content, name):
    for read in (SeriesTable, read_text):
        with pytest.raises(InputError, match=name) as caught:
            read(saved(tmp_path, content))
        assert "UTF-8" not in str(caught.value)


def test_a_web_page_saved_as_a_workbook_is_named_as_such(tmp_path):
    with pytest.raises(DataError, match="a web page"):
        SeriesTable(saved(tmp_path, "<html><table></table></html>", name="data.xls"))


@pytest.mark.parametrize("version", [114, 118])
def test_stata_gives_its_dates_and_labels(tmp_path, version):
    frame = pd.DataFrame(
        {
            "iso": pd.Categorical(["A", "B", "C", "C"]),
            "qdate": pd.to_datetime(["2020-01-01", "2020-01-01", "2020-01-01", "2020-04-01"]),
            "G": pd.array([7, 8, 1.1, 2.2], dtype="float32"),
        }
    )
    frame.to_stata(
        tmp_path / "a", convert_dates={"qdate": "tq"}, write_index=False, version=version
    )
    content = (tmp_path / "a").read_bytes()
    assert series(saved(tmp_path, content, 'where.iso = "C"')) == {"2020Q1": 1.1, "2020Q2": 2.2}
    with pytest.raises(DataError, match="not a readable Stata"):
        SeriesTable(saved(tmp_path, content[:200]))


@pytest.mark.parametrize("name", ["period_index", "dates", "range_index"])
def test_parquet_as_pandas_and_pyarrow_write_it(tmp_path, name):
    content = (CASES / "tables" / f"{name}.parquet").read_bytes()
    assert series(saved(tmp_path, content)) == RIGHT
    with pytest.raises(DataError, match="not a readable Parquet"):
        SeriesTable(saved(tmp_path, content[:-10]))


MONTHS = "Jan,Feb,Mar,Apr,May,June,July,Aug,Sep,Oct,Nov,Dec"


def test_years_down_and_their_months_across(tmp_path):
    numbers = ",".join(map(str, range(1, 13)))
    text = f"Prices\nYear,{MONTHS},Avg\n2019{',' * 12}0.5,\n2020,{numbers},6.5\n"
    values = series(saved(tmp_path, text, recipe="series = { G = {} }"))
    assert values == {"2019M12": 0.5} | {f"2020M{month:02}": month for month in range(1, 13)}


def test_four_columns_are_quarters_only_where_those_are_needed(tmp_path):
    file = saved(tmp_path, "name,year,Q1,Q2,Q3,Q4\nG,2020,1,2,3,4\nX,2021,5,6,7,oops\n")
    assert SeriesTable(file, "quarterly").read(["G"])["G"].dropna().tolist() == [1, 2, 3, 4]
    with pytest.raises(DataError, match="cell F3: 'oops'"):
        SeriesTable(file, "quarterly").read(["X"])
    assert SeriesTable(file, "annual").read(["Q1"])["Q1"].tolist() == [1, 5]


def test_points_are_no_decimals_if_all_other_series_have_commas(tmp_path):
    rows = "".join(f'{year},"14.847","7,{year % 10}"\n' for year in (2020, 2021, 2022))
    with pytest.raises(DataError, match=r"'14\.847' could have a decimal mark or a thousands"):
        series(saved(tmp_path, f"period,G,U\n{rows}"))
    assert series(saved(tmp_path, f"period,G,U\n{rows}", recipe='decimal = ","'))["2020"] == 14847
