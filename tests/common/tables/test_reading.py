import datetime

import numpy as np
import pandas as pd
import pytest
import xlwt

from tests.support.files import write
from worldlink_common.errors import InputError
from worldlink_common.periods import Span, label, parse_period
from worldlink_common.tables import SeriesTable, read_records, to_csv
from worldlink_common.tables.writing import from_csv, to_workbook
from worldlink_coordinator.world.flows import read_flows

CLEAN = "period,Y,G\n2020Q1,1234.5,-2\n2020Q2,1300,\n2020Q3,1400.25,3\n"
EXPECTED = [[1234.5, -2], [1300, np.nan], [1400.25, 3]]
SPELLINGS = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": ("Données révisées\n" + CLEAN).encode("cp1252"),
    "old Mac line ends": CLEAN.replace("\n", "\r").encode(),
    "decimal commas": b"period;Y;G\r\n2020Q1;1.234,5;-2\r\n2020Q2;1.300;\r\n2020Q3;1400,25;3\r\n",
    "thousands": b'period,Y,G\n2020Q1,"1,234.5",(2)\n2020Q2,"1,300",#N/A\n2020Q3,1 400.25,3\n',
    "titles and notes": b"Accounts, 2020\n\n,Date , y , g\n,2020-Q1,1234.5,-2\n,,,\n"
    b",2020-Q2,1300,..\n"
    b",2020-Q3,1400.25,3\n\nSource: the office, 2021\n",
    "across": b"variable,2020:1,2020:2,2020:3\nY,1234.5,1300,1400.25\nG,-2,n/a,3\n",
    "long": (
        b"variable,period,value\nG,2020 Q3,3\nY,2020 Q1,1234.5\nY,2020 Q2,1300\nY,2020 Q3,1400.25\n"
        b"G,2020 Q1,-2\n"
    ),
    "day first": b"date,Y,G\n01/01/2020,1234.5,-2\n01/04/2020,1300,NA\n01/07/2020,1400.25,3\n",
    "month first": b"date,Y,G\n03/31/2020,1234.5,-2\n06/30/2020,1300,\n09/30/2020,1400.25,3\n",
    "unsorted, with remarks": (
        b"obs,Y,G,remark\n2020Q3,1400.25,3,new\n2020Q1,1234.5,-2,\n2020Q2,1300,,old\n"
    ),
    "workbook": to_workbook(
        {
            "Notes": pd.DataFrame({"a": ["text"]}),
            "Data": pd.DataFrame(
                {
                    "period": ["2020Q1", "2020Q2", "2020Q3"],
                    "Y": [1234.5, 1300, 1400.25],
                    "G": [-2, None, 3],
                }
            ),
        }
    ),
}


def table(tmp_path, content, name="data.csv"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return tmp_path / name


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_clean_table(tmp_path, spelling):
    frame = SeriesTable(table(tmp_path, SPELLINGS[spelling])).read(["Y", "G"])
    assert list(map(label, frame.index)) == ["2020Q1", "2020Q2", "2020Q3"]
    np.testing.assert_array_equal(frame[["Y", "G"]], EXPECTED)


def test_a_workbook_with_real_dates_is_read_by_content(tmp_path):
    frame = pd.DataFrame({"date": [datetime.date(2020, m, 1) for m in (1, 2, 3)], "Y": [1, 2, 3]})
    frame.to_excel(tmp_path / "data.xlsx", index=False, engine="xlsxwriter")
    read = SeriesTable((tmp_path / "data.xlsx").rename(tmp_path / "data.csv")).read()
    assert dict(zip(map(label, read.index), read["Y"], strict=True)) == {
        "2020M01": 1,
        "2020M02": 2,
        "2020M03": 3,
    }


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("period,Y\n2020Q4,1\n2020Q5,2\n", ["data.csv line 3", "A3", "2020Q5", "2020Q1"]),
        ("period,Y\n2020Q5,1\n2021Q1,2\n", ["A2", "2020Q5"]),
        ("period,Y\n2020,1\n2021Q1,2\n", ["one frequency"]),
        ("period,Y\n2020,1\n2020,2\n", ["second value for 2020", "line 2"]),
        ("period,Y,y\n2020,1,2\n", ["second time"]),
        ("period,Y\n2020,1o\n", ["B2", "1o", "not a number"]),
        ("period,Y\n2020,inf\n", ["not a number"]),
        ("period,Y\n2020,1,5\n", ["C2", "no heading"]),
        ('period,Y\n2020,"1,234"\n', ["thousands", 'decimal = ","']),
        ("period;Y\n2020;1,5\n2021;2.5\n", ["decimal comma", "decimal point"]),
        ("date,Y\n01/04/2020,1\n02/05/2020,2\n", ["ambiguous", "day-first"]),
        ('period,Y\n2020,"1\n2021,2\n', ["quote"]),
        ("", ["no periods"]),
    ],
)
def test_a_fault_is_named_with_its_place(tmp_path, content, words):
    with pytest.raises(InputError) as caught:
        SeriesTable(table(tmp_path, content)).read()
    assert all(word in str(caught.value) for word in words), caught.value


def test_a_recipe_settles_what_is_ambiguous(tmp_path):
    table(tmp_path, 'date,Y\n01/04/2020,"1,234"\n02/05/2020,2\n')
    recipe = write(tmp_path / "data.toml", 'path = "data.csv"\ndecimal = ","\ndates = "day-first"')
    frame = SeriesTable(recipe).read()
    assert (label(frame.index[0]), frame["Y"].iloc[0]) == ("2020M04", 1.234)


@pytest.mark.parametrize(
    ("file", "selection", "period"),
    [
        ("WEOApr2022all.xls", {"ISO": "USA", "WEO Subject Code": "NGDP_R"}, "2019"),
        ("API_NY.GDP.MKTP.KN_DS2_en_csv_v2_2001151.csv", {"Country Code": "USA"}, "2015"),
        ("oecd_sdmx_eo114_ltb.csv", None, None),
    ],
)
def test_downloads_load_as_they_come(tmp_path, reference, file, selection, period):
    path = reference / "data" / "raw" / file
    if selection is None:
        raw = pd.read_csv(path, dtype=str)
        selection = {key: raw[key][0] for key in raw.columns[: list(raw).index("TIME_PERIOD")]}
        period, expected = raw["TIME_PERIOD"][0], raw["OBS_VALUE"][0]
    else:
        layout = {"sep": "\t", "encoding": "utf-16-le"} if "WEO" in file else {"skiprows": 4}
        raw = pd.read_csv(path, dtype=str, **layout)
        expected = raw[raw[list(selection)].eq(pd.Series(selection)).all(axis=1)][period].item()
    keys = ", ".join(f'"{key}" = "{value}"' for key, value in selection.items())
    recipe = write(tmp_path / "data.toml", f'path = "{path}"\n[series]\nY = {{ {keys} }}')
    assert SeriesTable(recipe).read()["Y"][parse_period(period)] == float(expected.replace(",", ""))


def test_names_that_look_like_missing_values_stay_text(tmp_path):
    flows = read_flows(table(tmp_path, "exporter,importer,value\nNULL,NA,1\nNA,NULL,2\n"))
    assert flows.countries == ["NA", "NULL"]
    assert list(SeriesTable(table(tmp_path, "period,NULL,NA\n2020,1,2\n")).read()) == ["NULL", "NA"]


@pytest.mark.parametrize(
    "content",
    [
        "Importer;Exporter;Value\nB;A;2,5\nA;B;4\n",
        "Trade in 2020\n\n,A,B,Total\nA,,2.5,2.5\nB,4,-,4\nTotal,4,2.5,6.5\n",
        "from/to\tb\ta\nA\t2.5\t0\nB\t0\t4\n",
    ],
)
def test_flows_may_be_a_list_or_a_matrix(tmp_path, content):
    assert read_flows(table(tmp_path, content)).dense()[0, 0].tolist() == [[0, 2.5], [4, 0]]


def test_a_misspelt_optional_column_is_not_passed_over(tmp_path):
    with pytest.raises(InputError, match="Did you mean exports_sd"):
        read_records(table(tmp_path, "node,export_sd\nA,1\n"), ["node"], ["exports_sd"])


def test_text_never_leaves_as_a_formula(tmp_path):
    frame = pd.DataFrame({"node": ["=1+1", "NA"], "value": [-1.5, 0.1 + 0.2]})
    assert to_csv(frame).splitlines()[1] == "'=1+1,-1.5"
    pd.testing.assert_frame_equal(from_csv(to_csv(frame)), frame)
    workbook = table(tmp_path, to_workbook({"Data": frame}))
    assert read_records(workbook, ["node", "value"]).names("node") == ["=1+1", "NA"]


@pytest.mark.parametrize("name", ["North\rSouth", "North\nSouth", "North\r\nSouth", "\r=1+1"])
def test_a_line_break_in_a_name_does_not_split_its_row(name):
    frame = pd.DataFrame({"node": [name, "2025"], f"of {name}": [0.1 + 0.2, np.nan]})
    pd.testing.assert_frame_equal(from_csv(to_csv(frame)), frame)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2020 [YR2020]", "2020"),
        ("2020-q3", "2020Q3"),
        ("Q3 2020", "2020Q3"),
        ("2020m1", "2020M01"),
        ("2020-11", "2020M11"),
    ],
)
def test_periods_have_one_spelling_on_the_way_out(text, expected):
    assert label(parse_period(text)) == expected


def test_a_span_converts_between_frequencies():
    assert str(Span.parse("2020", "2021").at("quarterly")) == "2020Q1 to 2021Q4"


def test_written_numbers_come_back_with_every_digit():
    values = np.random.default_rng(0).lognormal(0, 20, 5000)
    assert (from_csv(to_csv(pd.DataFrame({"value": values})))["value"] == values).all()


def test_a_starred_row_of_data_is_not_taken_for_a_footnote(tmp_path):
    content = "exporter,importer,value\n*A,B,1\nB,*A,2\n* estimated, in part\n"
    assert read_flows(table(tmp_path, content)).dense()[0, 0].tolist() == [[0, 1], [2, 0]]
    with pytest.raises(InputError, match="line 3"):
        SeriesTable(table(tmp_path, "period,Y\n2020,1\n*2021,2\n")).read()


def test_toml_survives_windows_and_pasting(tmp_path):
    table(tmp_path, "period;Y\n2020;1,234\n").rename(tmp_path / "pasted.csv")
    recipe = tmp_path / "recipe.toml"
    recipe.write_bytes('path\u00a0= "pasted.csv"\r\ndecimal = ","\r\n'.encode("utf-16"))
    assert SeriesTable(recipe).read()["Y"].tolist() == [1.234]


def write_xls(file, rows):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for (row, column), cell in np.ndenumerate(np.array(rows, dtype=object)):
        sheet.write(row, column, cell)
    book.save(str(file))


def write_ods(file, rows):
    with file.open("wb") as stream:
        pd.DataFrame(rows).to_excel(stream, engine="odf", header=False, index=False)


@pytest.mark.parametrize("save", [write_xls, write_ods])
def test_older_and_open_workbooks_are_read_by_content(tmp_path, save):
    rows = [["Accounts", "", ""], ["Year", "Y", "G"], [2020, 1234.5, ".."], [2021, 1300, -2]]
    save(tmp_path / "data.csv", rows)
    frame = SeriesTable(tmp_path / "data.csv").read()
    assert [label(period) for period in frame.index] == ["2020", "2021"]
    np.testing.assert_array_equal(frame, [[1234.5, np.nan], [1300, -2]])


def test_a_stored_table_may_have_any_column_of_text():
    frame = pd.DataFrame({"node": ["1", "NA"], "new": ["a", "-b"], "value": [1.0, np.nan]})
    pd.testing.assert_frame_equal(from_csv(to_csv(frame)), frame)
