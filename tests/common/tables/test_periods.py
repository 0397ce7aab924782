import pytest

from tests.support.tables import saved, series
from worldlink_common.errors import DataError
from worldlink_common.tables import SeriesTable, read_records

QUARTERS = ["2019Q3", "2019Q4", "2020Q1", "2020Q2"]
MONTHS = ["2019M11", "2019M12", "2020M01", "2020M02"]
YEARS = ["2018", "2019", "2020", "2021"]
SPELLINGS = [
    (QUARTERS, "2019 T3|2019 T4|2020 T1|2020 T2"),
    (QUARTERS, "2019K3|2019K4|2020K1|2020K2"),
    (QUARTERS, "2019KW03|2019KW04|2020KW01|2020KW02"),
    (QUARTERS, "III-2019|IV-2019|I-2020|II-2020"),
    (QUARTERS, "2019.3Q|2019.4Q|2020.1Q|2020.2Q"),
    (QUARTERS, "3Q19|4Q19|1Q20|2Q20"),
    (QUARTERS, "3. Quartal 2019|4. Quartal 2019|1. Quartal 2020|2. Quartal 2020"),
    (QUARTERS, "3e trimestre 2019|4e trimestre 2019|1er trimestre 2020|2e trimestre 2020"),
    (QUARTERS, "2019年第3季度|2019年第4季度|2020年第1季度|2020年第2季度"),
    (QUARTERS, "Jul-Sep 2019|Oct-Dec 2019|Jan-Mar 2020|Apr-Jun 2020"),
    (QUARTERS, "2019/ 7- 9.|10-12.|2020/ 1- 3.|4- 6."),
    (QUARTERS, "2019 Q3|Q4|2020 Q1|Q2"),
    (QUARTERS, "2019Q3|2019Q4r|2020Q1 (p)|2020Q2*"),
    (QUARTERS, "Sep-19|Dec-19|Mar-20|Jun-20"),
    (QUARTERS, "2019-09|2019-12|2020-03|2020-06"),
    (QUARTERS, "201903|201904|202001|202002"),
    (QUARTERS, "201909|201912|202003|202006"),
    (QUARTERS, "20193|20194|20201|20202"),
    (QUARTERS, "2019.3|2019.4|2020.1|2020.2"),
    (QUARTERS, "2019.5|2019.75|2020|2020.25"),
    (QUARTERS, "20190930|20191231|20200331|20200630"),
    (QUARTERS, "43647|43739|43831|43922"),
    (QUARTERS, "30.09.19|31.12.19|31.03.20|30.06.20", 'dates = "day-first"'),
    (QUARTERS, "01jul2019|01oct2019|01jan2020|01apr2020"),
    (QUARTERS, "2019-07-01/P3M|2019-10-01/P3M|2020-01-01/P3M|2020-04-01/P3M"),
    (QUARTERS, "2019/20 Q3|2019/20 Q4|2020/21 Q1|2020/21 Q2", 'fiscal_years = "start"'),
    (MONTHS, "Nov-19|Dec-19|Jan-20|Feb-20"),
    (MONTHS, "201911|201912|202001|202002"),
    (MONTHS, "11/2019|12/2019|01/2020|02/2020"),
    (MONTHS, "2019 NOV|2019 DEC|2020 JAN|2020 FEB"),
    (MONTHS, "nov. 2019|déc. 2019|janv. 2020|févr. 2020"),
    (MONTHS, "noviembre de 2019|diciembre de 2019|enero de 2020|febrero de 2020"),
    (MONTHS, "2019年11月|2019年12月|2020年1月|2020年2月"),
    (MONTHS, "2019.833|2019.917|2020|2020.083"),
    (YEARS, "FY2018|FY2019|FY2020|FY2021"),
    (YEARS, "FY18|FY19|FY20|FY21"),
    (YEARS, "2018|2019e|2020f|2021 proj."),
    (YEARS, "2018 1/|2019²|2020 [note 3]|2021*"),
    (YEARS, "X2018|X2019|X2020|X2021"),
    (YEARS, "2018-01-01/P1Y|2019-01-01/P1Y|2020-01-01/P1Y|2021-01-01/P1Y"),
    (YEARS, "2018/1-12.|2019/1-12.|2020/1-12.|2021/1-12."),
    (YEARS, "2017/18|2018/19|2019/20|2020/21", 'fiscal_years = "end"'),
    (YEARS, "2018-2019|2019-2020|2020-2021|2021-2022", 'fiscal_years = "start"'),
    (["1998", "1999", "2000", "2001"], "Dec-98|Dec-99|Dec-00|Dec-01"),
]


@pytest.mark.parametrize("across", [False, True], ids=["down", "across"])
@pytest.mark.parametrize("case", SPELLINGS, ids=lambda case: ascii(case[1].split("|")[0]))
def test_a_national_spelling_gives_the_same_periods(tmp_path, case, across):
    expected, written, *recipe = case
    periods = written.split("|")
    down = "period,G\n" + "".join(f"{period},{n}.5\n" for n, period in enumerate(periods))
    text = f"variable,{','.join(periods)}\nG,0.5,1.5,2.5,3.5\n" if across else down
    assert series(saved(tmp_path, text, *recipe)) == {p: n + 0.5 for n, p in enumerate(expected)}


@pytest.mark.parametrize(
    "text",
    [
        "year,quarter,G\n2019,3,0.5\n2019,4,1.5\n2020,1,2.5\n2020,2,3.5\n",
        "Qtr,Jahr,G\nQ3,2019,0.5\nQ4,2019,1.5\nQ1,2020,2.5\nQ2,2020,3.5\n",
        ",,G\n2019,III,0.5\n,IV,1.5\n2020,I,2.5\n,II,3.5\n",
        "year,q,G\n2019,3,0.5\n2019,4,1.5\n2020,1,2.5\n2020,2,3.5\n",
        "year,month,G\n2019,9,0.5\n2019,12,1.5\n2020,3,2.5\n2020,6,3.5\n",
        "year,period,G\n2019,2019Q3,0.5\n2019,2019Q4,1.5\n2020,2020Q1,2.5\n2020,2020Q2,3.5\n",
        "period,G\n2019,\nQ3,0.5\nQ4,1.5\n2020,\nQ1,2.5\nQ2,3.5\n",
        "year,quarter,G\n2020,2,3.5\n,1,2.5\n2019,4,1.5\n,3,0.5\n",
        ",2019,,2020,\n,Q3,Q4,Q1,Q2\nG,0.5,1.5,2.5,3.5\n",
        "Year,2019,2019,2020,2020\nQuarter,3,4,1,2\nG,0.5,1.5,2.5,3.5\n",
        ",Q3,Q4,Q1,Q2\n,2019,2019,2020,2020\nG,0.5,1.5,2.5,3.5\n",
        ",2019,,2020,\n,2019Q3,2019Q4,2020Q1,2020Q2\nG,0.5,1.5,2.5,3.5\n",
        "series,year,period,value\nG,2019,Q03,0.5\nG,2019,Q04,1.5\nG,2020,Q01,2.5\nG,2020,Q02,3.5\n",
    ],
)
def test_the_year_and_the_quarter_may_stand_in_separate_cells(tmp_path, text):
    assert series(saved(tmp_path, text)) == {p: n + 0.5 for n, p in enumerate(QUARTERS)}


def test_a_sheet_of_records_may_have_years_beside_quarters(tmp_path):
    records = read_records(saved(tmp_path, "node,year,quarter\nA,2019,4\nA,2020,1\n"), ["period"])
    assert list(map(str, records.periods())) == ["2019Q4", "2020Q1"]


@pytest.mark.parametrize(
    ("text", "name", "expected"),
    [
        ("year,Q,G\n2019,1,5\n2020,2,6\n2021,3,7\n2022,4,8\n", "Q", [1, 2, 3, 4]),
        (",2019,2020,2021,2022\nT,1,2,3,4\nG,5,6,7,8\n", "T", [1, 2, 3, 4]),
        (",2019,2020,2021\nT,2018,2019,2020\nG,5,6,7\n", "T", [2018, 2019, 2020]),
        ("year,A,B\n2019,2020,2021\n2020,2021,2022\n", "A", [2020, 2021]),
        (",time,G\n2020Q1,2020,1\n2020Q2,2020.25,2\n", "time", [2020, 2020.25]),
    ],
)
def test_a_series_that_looks_like_periods_stays_a_series(tmp_path, text, name, expected):
    assert list(series(saved(tmp_path, text), name).values()) == expected


@pytest.mark.parametrize(
    "text",
    [
        "period,G\n2019,10\n2020,20\n2020 Q1,1\n2020 Q2,2\n2020 JAN,7\n2020-S1,99\n",
        "variable,2019,2020Q1,2020Q2,2020,2020M01\nG,10,1,2,20,7\n",
        "variable,2019,2020,2020Q1,2020Q2,2020M01\nG,10,20,,,\nG,,,1,2,\nG,,,,,7\n",
        ",2019,2020,2020,,2020\n,,,Q1,Q2,Jan\nG,10,20,1,2,7\n",
        "variable,freq,period,value\nG,A,2019-12-31,10\nG,A,2020-12-31,20\nG,Q,2020-03-31,1\n"
        "G,Q,2020-06-30,2\nG,M,2020-01-31,7\n",
    ],
)
def test_of_mixed_frequencies_the_needed_one_is_taken(tmp_path, text):
    file = saved(tmp_path, text)
    assert series(file, needed="annual") == {"2019": 10, "2020": 20}
    assert series(file, needed="monthly") == {"2020M01": 7}
    assert series(saved(tmp_path, text, 'frequency = "quarterly"')) == {"2020Q1": 1, "2020Q2": 2}
    with pytest.raises(DataError, match='frequency = "annual"'):
        SeriesTable(file)


def test_midnights_in_utc_need_their_time_zone(tmp_path):
    text = "date,G\n2019-12-31T23:00:00Z,1\n2020-03-31T22:00:00Z,2\n"
    assert series(saved(tmp_path, text, 'timezone = "Europe/Paris"')) == {"2020Q1": 1, "2020Q2": 2}
    assert series(saved(tmp_path, text, 'timezone = "UTC"')) == {"2019Q4": 1, "2020Q1": 2}
    local = "date,G\n2020-01-01T00:00:00+01:00,1\n2020-04-01T00:00:00+02:00,2\n"
    assert series(saved(tmp_path, local)) == {"2020Q1": 1, "2020Q2": 2}


@pytest.mark.parametrize(
    ("text", "recipe", "words"),
    [
        ("period,G\n2011-12,1\n2012-13,2\n", None, "fiscal_years"),
        ("period,G\n2020-S1,1\n2020-S2,2\n", None, "not a year, a quarter or a month"),
        ("date,G\n2020-01-02,1\n2020-01-03,2\n", None, "same period"),
        ("date,G\n20-01-01,1\n20-02-01,2\n20-03-01,3\n", None, "year-first"),
        (
            "date,G\n2020-01,1\n2020-02,2\n2020-03,3\n2020-04,4\n",
            'frequency = "quarterly"',
            "second",
        ),
        ("period,G\n2020Q1,1\n", 'frequency = "annual"', "its recipe says annual"),
        (",2020,,,,2021\nG,1,2,3,4,5\n", None, "C1: the values below have no period"),
        ("year,G\n2020,1\n,2\n,3\n,4\n2021,5\n", None, "A3: these values have no period"),
        (",2020,,,,2021\n,Q3,Q4,Q1,Q2,Q3\nG,1,2,3,4,5\n", None, "D1: the year of this period"),
        ("when,Y,G\nfirst,2950,1800\nsecond,3050,1850\n", None, "Cell A2, 'first'"),
    ],
)
def test_periods_that_could_be_misread_are_refused(tmp_path, text, recipe, words):
    with pytest.raises(DataError, match=words):
        series(saved(tmp_path, text, recipe))


@pytest.mark.parametrize("caption", ["Jan-Sep", "(Jan.-Sept.)", "9 months", "YTD", "H1", "Q1"])
@pytest.mark.parametrize(
    "layout", [",2022,2023,2024\n,,,{}\nG,4,5,3\n", "year,,G\n2022,,4\n2023,,5\n2024,{},3\n"]
)
def test_the_start_of_a_year_is_not_that_year(tmp_path, layout, caption):
    table = saved(tmp_path, layout.format(caption))
    assert series(table, needed="annual") == {"2022": 4, "2023": 5}


def test_a_name_beside_a_year_is_no_part_of_it(tmp_path):
    table = saved(tmp_path, "variable,period,value\nM1,2022,4\nM1,2023,5\nQ1,2022,6\n")
    assert series(table, "M1") == {"2022": 4, "2023": 5}


@pytest.mark.parametrize("months", ["2020.09|2020.1|2020.11", "2020.9|2020.1|2020.11"])
def test_a_spreadsheet_drops_the_zero_of_october(tmp_path, months):
    rows = "".join(f"{month},{n}\n" for n, month in enumerate(months.split("|")))
    expected = {"2020M09": 0, "2020M10": 1, "2020M11": 2}
    assert series(saved(tmp_path, "period,G\n" + rows)) == expected


def test_a_point_among_hundreds_may_separate_thousands(tmp_path):
    content = "year\tG\n2020\t950\n2021\t1.050\n"
    with pytest.raises(DataError, match="decimal mark or a thousands separator"):
        series(saved(tmp_path, content))
    assert series(saved(tmp_path, content, 'decimal = ","')) == {"2020": 950, "2021": 1050}
