"""The tables that were once misread or refused, solved as a user would solve them."""

import pandas as pd
import pytest

import worldlink
from tests.support.files import CASES, write
from tests.support.tables import saved, series, with_recipe, workbook

FAULTS = CASES / "faults" / "tables"


def solved(folder, data, first, last):
    return worldlink.solve(FAULTS / folder / "m.txt", FAULTS / folder / data, first, last)["ZZ"]


@pytest.mark.parametrize(
    ("folder", "data", "first", "last", "expected"),
    [
        ("data-row-taken-as-header", "data.csv", 2020, 2021, [410, 420]),
        ("description-row", "data.csv", "2020Q1", "2020Q2", [1, 2]),
        ("eurostat-flags", "data.csv", 2020, 2021, [123.4, 125]),
        ("frequency-ignored", "data.toml", "2020Q1", "2020Q2", [1, 2]),
        ("frequency-ignored", "data.csv", "2020Q1", "2020Q2", [1, 2]),
        ("r-row-numbers", "data.csv", 2000, 2001, [1.5, 2.5]),
        ("sdmx-attribute-row", "data.toml", 2020, 2021, [1.5, 2.5]),
        ("sdmx-labels-both", "data.toml", 2020, 2021, [1.5, 2.5]),
        ("sdmx-line-break-last-cell", "data.toml", 2020, 2021, [1.5, 2.5]),
        ("sdmx-reporting-year", "data.toml", 2020, 2021, [1.5, 2.5]),
        ("sdmx-structure-subfield", "data.toml", 2020, 2021, [1.5, 2.5]),
        ("sdmx-unit-mult", "data.toml", 2020, 2021, [1500, 1600]),
        ("semicolon-in-label", "data.csv", 2020, 2021, [2.5, 3.5]),
        ("total-row-blames-good-date", "data.csv", "2024Q2", "2024Q3", [1658.93, 672.11]),
        ("xlsx-error-cell", "data.xlsx", 2020, 2020, [101]),
        ("year-above-quarter-csv", "data.csv", "2020Q1", "2021Q4", [1, 2, 3, 4, 5, 6, 7, 8]),
        ("year-and-quarter-columns", "data.csv", "2020Q1", "2020Q2", [1, 2]),
    ],
)
def test_a_table_with_one_meaning_is_read(folder, data, first, last, expected):
    assert solved(folder, data, first, last).tolist() == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("folder", "data", "first", "last", "words"),
    [
        ("fiscal-years-as-months", "data.csv", 2005, 2006, "'2004/05' is a fiscal year"),
        ("r-row-numbers", "data.csv", 2019, 2020, "G.* 2019 to 2020"),
        ("sdmx-action-delete", "data.toml", 2020, 2021, "G.* 2021"),
        ("sdmx-two-series-spliced", "data.toml", 2019, 2020, "PRICES has 2 values"),
        ("utc-timestamps", "data.csv", "2020Q1", "2020Q2", 'timezone = "Europe/Berlin"'),
        ("xlsx-error-cell", "data.xlsx", 2020, 2021, "C3: '#DIV/0!' is not a number"),
        ("xlsx-error-cell", "data.csv", 2020, 2021, "C3: '#DIV/0!' is not a number"),
        ("xlsx-formula-zero-cache", "data.xlsx", 2020, 2021, "no result for the formula"),
        ("year-above-quarter-csv", "data.csv", 2020, 2021, "is quarterly"),
    ],
)
def test_any_other_is_refused_with_its_cause(folder, data, first, last, words):
    with pytest.raises(worldlink.InputError, match=words):
        solved(folder, data, first, last)


def test_cells_shown_as_percent_give_what_the_sheet_gives_as_csv():
    folder = FAULTS / "percent-cells-growth"
    cells, text = (
        worldlink.reconcile(folder / name, folder / "trade.csv", growth=True)
        for name in ("data.xlsx", "same.csv")
    )
    pd.testing.assert_frame_equal(cells.values, text.values)
    assert cells.paths("exports")["AAA"].item() == pytest.approx(3.432762, abs=5e-7)
    assert cells.paths("imports")["AAA"].item() == pytest.approx(3.515799, abs=5e-7)
    with pytest.raises(worldlink.InputError, match=r"C2: '5%' is a percentage"):
        worldlink.reconcile(folder / "data.xlsx", folder / "trade.csv")


def test_a_coefficient_shown_as_percent_is_a_fraction(tmp_path):
    values = workbook(tmp_path / "c.xlsx", [["name", "value"], ["c", (0.6, "0%")]])
    model = worldlink.Model.from_text("Y = c*G", {"period": [2020], "G": [10]}, coefficients=values)
    assert model.solve(2020, 2020)["Y"].item() == pytest.approx(6)


@pytest.mark.parametrize(
    ("file", "recipe", "period", "expected"),
    [
        ("eurostat_sdg_08_10.tsv", '{ unit = "CLV10_EUR_HAB", geo = "EL" }', "2011", 18500),
        (
            "ecbt_GDP.xlsx",
            '{ TIME = "European Union - 27 countries (from 2020)" }',
            "1998Q3",
            1767567.1,
        ),
        ("ons_gdp_qoq.csv", '{ CDID = "IHYQ" }', "1955Q2", 0.1),
        ("ifs_GDP_real.xlsx", '{ Country = "Algeria" }', "2001", 4227000),
        ("ifs_GDP_real.xlsx", '{ Country = "Venezuela, Rep. Bolivariana de" }', "2000Q1", 9934.263),
        ("abs_640101.xls", '{ "Series ID" = "A2325806K" }', "1948Q3", 3.7),
        ("bea_table_2_7B.csv", "{ Line = 1 }", "2001M01", 4956.7),
        ("esri_gaku-jk2312.csv", '{ column = "B" }', "1994Q1", 446275),
        ("esri_gaku-jcy1532.csv", '{ heading = "GDP(Expenditure Approach)" }', "1994", 446779.9),
        ("isis_solve.csv", '{ heading = "y" }', "2015Q2", 988.405430984858),
        ("r_osem.csv", '{ na_item = "GValueAdd" }', "1995Q1", 44020.9),
    ],
)
def test_a_download_solves_with_a_recipe(tmp_path, reference, file, recipe, period, expected):
    data = with_recipe(tmp_path, reference / "data" / "raw" / file, f"series.V = {recipe}")
    solution = worldlink.solve(write(tmp_path / "m.txt", "ZZ = V"), data, period, period)
    assert solution["ZZ"].item() == pytest.approx(expected, rel=1e-12)


def test_every_series_of_eurostats_files_is_read(tmp_path, reference):
    raw = reference / "data" / "raw"
    assert "74 series" in (shown := worldlink.peek(raw / "eurostat_sdg_08_10.tsv"))
    assert "Cannot be read" not in shown
    assert len(series(with_recipe(tmp_path, raw / "ecbt_GDP.xlsx", ""), "Austria")) == 98


def test_of_mixed_frequencies_a_solve_takes_its_own(tmp_path):
    model = write(tmp_path / "m.txt", "ZZ = G")
    data = saved(tmp_path, "period,G\n2020,10\n2020 Q1,1\n2020 Q2,2\n")
    assert worldlink.solve(model, data, 2020, 2020)["ZZ"].tolist() == [10]
    assert worldlink.solve(model, data, "2020Q1", "2020Q2")["ZZ"].tolist() == [1, 2]


class TestBadCells:
    DATA = "period,Y,G,X\n2016,#REF!,1,x1\n2017,4,2\n2018,6,3\n2019,8.1,4\n2020,#REF!,5\n2021,,?\n"

    def model(self, tmp_path, text="Y = 0.5*Y(-1) + G", **settings):
        return worldlink.Model.from_text(text, saved(tmp_path, self.DATA), **settings)

    def test_those_that_a_solve_does_not_read_only_warn(self, tmp_path, caplog):
        assert self.model(tmp_path).solve(2020, 2020)["Y"].item() == pytest.approx(9.05)
        assert "cell B2: '#REF!'" in caplog.text
        assert "x1" not in caplog.text

    @pytest.mark.parametrize(
        ("first", "last", "settings", "cell"),
        [
            (2017, 2018, {}, "B2"),
            (2020, 2021, {}, "C7"),
            (2020, 2020, {"track": True}, "B6"),
            (2019, 2019, {"add_factor": [{"mean_of_last": 2}]}, "B2"),
        ],
    )
    def test_those_that_it_reads_are_refused(self, tmp_path, first, last, settings, cell):
        with pytest.raises(worldlink.InputError, match=f"cell {cell}"):
            self.model(tmp_path, **settings).solve(first, last)

    def test_they_never_shorten_a_sample(self, tmp_path):
        model = self.model(tmp_path, "Y = b*G", coefficients={"b": 0})
        slope = model.estimate(2017, 2019)["coefficients"]["value"].item()
        assert slope == pytest.approx((4 * 2 + 6 * 3 + 8.1 * 4) / (4 + 9 + 16))
        with pytest.raises(worldlink.InputError, match="cell B6"):
            model.estimate(2017)
