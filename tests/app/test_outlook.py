"""Downloads of the IMF's World Economic Outlook, in each layout."""

import csv
import io
import time
import zipfile

import iso3166
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

from worldlink.outlook import Vintage, read_outlook
from worldlink.outlook.codes import SUBJECTS
from worldlink_common.errors import DataError, InputError

YEARS = [2025, 2026, 2027]
SERIES = [
    ("USA", "NGDP_RPCH", 0, [2.125, -0.5, 1.75]),
    ("USA", "NGDPD", 9, [30000.5, 31000.25, 32000.125]),
    ("USA", "LP", 6, [340.5, 342.25, 344.0]),
    ("USA", "NGDPDPC", 0, [88107.0, 90578.0, 93024.0]),
    ("USA", "LUR", 0, [4.0, 4.1, 4.2]),
    ("KOS", "NGDP_RPCH", 0, [4.125, None, 3.875]),
    ("WBG", "BCA", 9, [-2.5, -2.25, None]),
    ("WBG", "PCPIPCH", 0, [None, None, None]),
]
WORLD = [("G001", "NGDP_RPCH", 0, [3.0, 3.1, 3.2]), ("G001", "POILAPSP", 0, [68.5, 82.25, 70.0])]
SCALES = {0: "Units", 6: "Millions", 9: "Billions"}
FOOTER = "International Monetary Fund, World Economic Outlook Database, October 2022"


def old_site(series=SERIES):
    names = ["WEO Country Code", "ISO", "WEO Subject Code", "Country", "Subject Descriptor"]
    rows = [[*names, "Units", "Scale", *YEARS, "Estimates Start After"]]
    for country, subject, power, values in series:
        cells = ["n/a" if value is None else f"{value:,.3f}" for value in values]
        iso = country.replace("KOS", "UVK")
        scale = SCALES[power] if power else ""
        rows.append([111, iso, subject, "Côte", "GDP, current", "Unit", scale, *cells, 2021])
    return [*rows, [], [FOOTER]]


def portal(series=SERIES + WORLD, dataset="IMF.RES:WEO(9.0.0)", date="2026-04-14T13:00:00Z"):
    names = ["DATASET", "SERIES_CODE", "OBS_MEASURE", "COUNTRY", "INDICATOR", "FREQUENCY", "SCALE"]
    rows = [[*names, "PUBLICATION_DATE", *YEARS]]
    for country, subject, power, values in series:
        key = f"{country}.{subject}.A"
        rows.append([dataset, key, "OBS_VALUE", "Name", "GDP", "Annual", SCALES[power], date])
        rows[-1] += values
    return rows


def sdmx(is_unscaled=True):
    rows = [["DATAFLOW", "COUNTRY", "INDICATOR", "FREQUENCY", "TIME_PERIOD", "OBS_VALUE", "SCALE"]]
    flow = "IMF.RES:WEO_2025_OCT_VINTAGE(1.0.0)"
    for country, subject, power, values in SERIES + WORLD:
        for year, value in zip(YEARS, values, strict=True):
            if value is not None:
                number = value * 10**power if is_unscaled else value
                rows.append([flow, f"{country}: Name", subject, "A", year, number, power])
    return rows


def plain(series=SERIES + WORLD):
    rows = [[country, subject, power, *values] for country, subject, power, values in series]
    return [["iso3", "indicator", "scale", *YEARS], *rows]


def without(rows, heading):
    column = rows[0].index(heading)
    return [row[:column] + row[column + 1 :] for row in rows]


def write(path, rows, delimiter=",", encoding="utf-8"):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(rows)
    path.write_bytes(text.getvalue().encode(encoding))
    return path


def write_workbook(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def assert_known_numbers(outlook):
    assert set(outlook.series) == {"NGDP_RPCH", "NGDPD", "LP", "NGDPDPC", "BCA"}
    for frame in outlook.series.values():
        assert list(frame.index) == YEARS
        assert list(frame.columns) == ["PSE", "USA", "XKX"]
    for country, subject, _, values in SERIES:
        if subject in outlook.series:
            code = {"KOS": "XKX", "WBG": "PSE"}.get(country, country)
            np.testing.assert_array_equal(outlook.series[subject][code], np.array(values, float))


@pytest.fixture
def read(tmp_path):
    def read_rows(rows, name="download.csv", vintage=None):
        return read_outlook(write(tmp_path / name, rows), vintage)

    return read_rows


@pytest.mark.parametrize("text", ["2026-04", "April 2026", "Apr2026", " april, 2026", "2026/4"])
def test_a_vintage_is_parsed(text):
    assert str(Vintage.parse(text)) == "April 2026"


@pytest.mark.parametrize("text", ["", "2026", "2026-13", "Spring 2026", "26-04"])
def test_other_text_is_no_vintage(text):
    with pytest.raises(InputError, match="such as 2026-04"):
        Vintage.parse(text)


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "latin-1"])
def test_the_old_site(tmp_path, encoding):
    outlook = read_outlook(write(tmp_path / "WEOApr2021all.xls", old_site(), "\t", encoding))
    assert_known_numbers(outlook)
    assert outlook.source == "WEOApr2021all.xls"
    assert outlook.vintage == Vintage(2022, 10)
    assert outlook.oil.empty
    assert outlook.notes == []


def test_the_old_site_saved_again(tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("WEOOct2022all")
    for row, cells in enumerate(old_site()):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    book.save(tmp_path / "a.xls")
    swap = str.maketrans(".,", ",.")
    german = [[str(cell).translate(swap) for cell in row] for row in old_site()]
    for path in (
        tmp_path / "a.xls",
        write_workbook(tmp_path / "a.xlsx", {"WEOOct2022all": old_site()}),
        write(tmp_path / "a.csv", german, ";", "cp1252"),
    ):
        outlook = read_outlook(path)
        assert_known_numbers(outlook)
        assert outlook.vintage == Vintage(2022, 10)


def test_decimal_points_that_a_spreadsheet_lost_are_refused(tmp_path):
    rows = old_site()
    rows[1][7] = 2125
    with pytest.raises(DataError, match=r"cell H2.*2125%.*thousands separators"):
        read_outlook(write_workbook(tmp_path / "a.xlsx", {"Sheet": rows}))


def test_a_dash_is_zero_in_a_rate_and_missing_in_a_level(read):
    rows = old_site()
    rows[1][7] = rows[2][7] = "--"
    outlook = read(rows)
    assert outlook.series["NGDP_RPCH"].loc[2025, "USA"] == 0
    assert np.isnan(outlook.series["NGDPD"].loc[2025, "USA"])
    assert "in 2 of the cells" in outlook.notes[0]


@pytest.mark.parametrize("heading", ["ISO", "WEO Subject Code"])
def test_a_query_without_codes_is_told_what_to_tick(read, heading):
    with pytest.raises(DataError, match=f"no column '{heading}'.*tick"):
        read(without(old_site(), heading))


def test_the_file_by_groups_is_named_as_such(read):
    rows = [["WEO Country Group Code", "WEO Subject Code", 2025], [1, "NGDP_RPCH", 3.2]]
    with pytest.raises(DataError, match="by country groups"):
        read(rows)


def test_the_portal(read):
    quarterly = portal([("USA", "NGDP_RPCH", 0, [9, 9, 9])])[1]
    quarterly[1] = "USA.NGDP_RPCH.Q"
    outlook = read([*portal(), quarterly])
    assert_known_numbers(outlook)
    assert outlook.vintage == Vintage(2026, 4)
    assert outlook.oil.to_dict() == {2025: 68.5, 2026: 82.25, 2027: 70.0}
    assert outlook.notes == []


def test_the_portal_workbook_has_oil_on_another_sheet(tmp_path):
    sheets = {
        "Countries": portal(SERIES),
        "Country Groups": portal(WORLD[:1]),
        "Commodity Prices": portal(WORLD[1:]),
        "Country Group Composition": [["Group", "Country"], ["G110", "USA"]],
    }
    outlook = read_outlook(write_workbook(tmp_path / "a.xlsx", sheets))
    assert_known_numbers(outlook)
    assert outlook.oil[2026] == 82.25

    sheets["Commodity Prices"][1][-1] = "high"
    with pytest.raises(DataError, match="sheet 'Commodity Prices', line 2, cell K2"):
        read_outlook(write_workbook(tmp_path / "a.xlsx", sheets))
    del sheets["Commodity Prices"]
    assert read_outlook(write_workbook(tmp_path / "a.xlsx", sheets)).oil.empty


def test_an_archive_and_a_recipe(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(write(tmp_path / "a.csv", portal()), "a.csv")
    (tmp_path / "a.toml").write_text('path = "a.csv"\ndecimal = "."\n')
    assert_known_numbers(read_outlook(tmp_path / "a.zip"))
    assert_known_numbers(read_outlook(tmp_path / "a.toml"))


@pytest.mark.parametrize("has_scale", [True, False])
@pytest.mark.parametrize("is_unscaled", [True, False])
def test_the_long_form_whether_or_not_it_is_scaled(read, is_unscaled, has_scale):
    rows = sdmx(is_unscaled)
    outlook = read(rows if has_scale else without(rows, "SCALE"))
    assert_known_numbers(outlook)
    assert outlook.vintage == Vintage(2025, 10)
    assert bool(outlook.notes) != is_unscaled


def test_the_plain_layout(read):
    assert_known_numbers(read(plain()))
    assert_known_numbers(read(without(plain(), "scale")))


def test_each_row_has_its_own_scale(read):
    rows = plain()
    rows[2][2:] = [6, 30000500, 31000250, 32000125]
    rows[3][2:] = ["Thousands", 340500, 342250, 344000]
    assert_known_numbers(read(rows))


def test_values_in_units_beside_a_scale_of_billions(read):
    series = [
        (country, subject, power, [value and value * 10**power for value in values])
        for country, subject, power, values in SERIES
    ]
    outlook = read(portal(series))
    assert_known_numbers(outlook)
    assert "in units" in outlook.notes[0]


@pytest.mark.parametrize(
    ("row", "column", "cell", "message"),
    [
        (2, 2, 6, r"line 3, cell F3.*NGDPD of USA.*32.0001 billion dollars"),
        (3, 2, 3, r"NGDPD of USA.*times the population"),
        (2, 2, "Lakhs", r"cell C3: 'Lakhs' is not a scale"),
        (1, 4, "1.2.3", r"cell E2: '1.2.3' is not a number"),
        (1, 0, "", r"line 2 has values for NGDP_RPCH, but no code of a country"),
        (1, 1, "", r"line 2 has values for USA, but no code of a subject"),
        (0, 4, 2025, r"cell E1: 2025 is also the heading in cell D1"),
        (0, 4, "20266", r"cell E1: '20266' stands among the years"),
        (0, 0, "nation", r"does not look like the World Economic Outlook"),
    ],
)
def test_a_wrong_cell_is_named(read, row, column, cell, message):
    rows = plain()
    rows[row][column] = cell
    with pytest.raises(DataError, match=message):
        read(rows)


def test_rows_that_are_not_wanted_may_hold_anything(read):
    extra = [["USA", "LUR", 0, "high"], ["EURO", "LP", 0, "?"], ["DUE", "LP", 6, 1, 2, 3]]
    outlook = read([*plain(), *extra])
    assert_known_numbers(outlook)
    assert "code: DUE." in outlook.notes[0]


@pytest.mark.parametrize("subject", ["ngdp_rpch", "NGDP_RPCH.", "\uff2eGDP_RPCH:\u00a0Growth"])
def test_a_code_as_people_type_it(read, subject):
    rows = plain()
    rows[1][1] = subject
    assert_known_numbers(read(rows))


def test_a_subject_that_is_no_code_is_noted(read):
    outlook = read([*plain(), ["USA", "Inflation, average", 0, 1, 2, 3]])
    assert "not a code like NGDP_RPCH: line 12." in outlook.notes[0]


def test_a_repeated_series_must_agree(read):
    assert_known_numbers(read([*plain(), *plain()]))
    with pytest.raises(DataError, match=r"line 12.*NGDP_RPCH of XKX in 2027.*on line 7"):
        read([*plain(), ["UVK", "NGDP_RPCH", 0, 4.125, None, 3.5]])


def test_a_second_table_with_other_years_is_refused(read):
    second = [["iso3", "indicator", "scale", 2026, 2027, 2028], ["DEU", "NGDP_RPCH", 0, 1, 2, 3]]
    with pytest.raises(DataError, match="line 12 begins a second table"):
        read([*plain(), *second])


def test_a_download_that_broke_off_is_refused(read):
    with pytest.raises(DataError, match=r"line 12.*cut short"):
        read([*plain(), ["ZWE", "NGDP_RPCH", 0, 6.0, 4]])


def test_real_gdp_is_needed(read):
    with pytest.raises(DataError, match="no real GDP"):
        read(plain(SERIES[1:5] + WORLD))


def test_years_ascend_without_gaps(read):
    outlook = read([["iso3", "indicator", 2027, 2025], ["DEU", "NGDP_RPCH", 1.5, 0.25]])
    growth = outlook.series["NGDP_RPCH"]["DEU"]
    pd.testing.assert_series_equal(growth, pd.Series([0.25, np.nan, 1.5], YEARS, name="DEU"))


def test_brent_stands_in_for_the_average_price(read):
    brent = ("WEOWORLD", "POILBRE", 0, [70, 85, None])
    assert read(plain([*SERIES, brent, *WORLD])).oil[2026] == 82.25
    outlook = read(plain([*SERIES, brent]))
    assert outlook.oil.to_dict() == {2025: 70, 2026: 85}
    assert "Brent" in outlook.notes[0]


@pytest.mark.parametrize(
    ("name", "vintage"),
    [
        ("WEOOct2025all.csv", "2025-10"),
        ("weo_2026_04_headline.csv", "2026-04"),
        ("WEO September 2023 (1).csv", "2023-09"),
        ("dataset_2026-10-03T10_11_12Z_IMF.RES_WEO_9.0.0.csv", None),
        ("weo_2026-10-03.csv", None),
        ("weo_20261003.csv", None),
    ],
)
def test_the_vintage_in_a_name(read, name, vintage):
    outlook = read(plain(), name)
    by_last_year = "2022-10" if "2026-10-03" in name else "2022-04"
    assert outlook.vintage == Vintage.parse(vintage or by_last_year)
    assert ["inferred" in note and "--vintage" in note for note in outlook.notes] == (
        [] if vintage else [True]
    )


def test_the_vintage_given_wins(read):
    outlook = read(portal(), vintage=Vintage(2026, 10))
    assert outlook.vintage == Vintage(2026, 10)
    assert "says that it is of April 2026" in outlook.notes[0]


def test_a_vintage_too_early_for_the_forecasts_is_noted(read):
    assert "runs to 2027" in read(plain(), "weo_2015_04.csv").notes[0]


def test_a_table_of_the_bundled_size_loads_quickly(tmp_path):
    levels = {"NGDP_RPCH": 2.5, "NGDPD": 2000.5, "NGDPDPC": 20000.5}
    rows = [["iso3", "indicator", *range(2000, 2031)]]
    for country in sorted(iso3166.countries_by_alpha3)[:150]:
        rows += [[country, subject, *[levels.get(subject, 100.5)] * 31] for subject in SUBJECTS]
    path = write(tmp_path / "a.csv", rows)
    start = time.process_time()
    read_outlook(path)
    assert time.process_time() - start < 1


def test_a_real_download_from_the_old_site(reference):
    outlook = read_outlook(reference / "data/raw/WEOApr2022all.xls")
    assert outlook.vintage == Vintage(2022, 4)
    assert outlook.series["NGDPD"].loc[1980, "USA"] == 2857.325
    assert outlook.series["NGDP_R"].loc[1980, "JPN"] == 273862.7
    assert outlook.series["NGDP_RPCH"].loc[1980, "CHN"] == 7.91


@pytest.mark.parametrize(
    ("name", "vintage", "countries"),
    [
        ("weo_2025_10_countries", "2025-10", 197),
        ("weo_2026_04_headline", "2026-04", 197),
        ("weo_2015_04_countries", "2015-04", 189),
    ],
)
def test_whole_editions_agree_with_pandas(reference, name, vintage, countries):
    path = reference / f"data/world/{name}.csv"
    outlook = read_outlook(path)
    assert outlook.vintage == Vintage.parse(vintage)
    assert outlook.notes == []
    table = pd.read_csv(path, index_col=["indicator", "iso3"]).filter(regex=r"^\d{4}$")
    assert set(outlook.series) == set(SUBJECTS) & set(table.index.levels[0])
    for subject, frame in outlook.series.items():
        assert len(frame.columns) == countries
        np.testing.assert_allclose(frame, table.loc[subject].reindex(frame.columns).T, rtol=1e-12)
