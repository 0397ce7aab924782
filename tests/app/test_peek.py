import subprocess
import sys

import pytest

import worldlink
from tests.support.files import CASES, write
from tests.support.tables import saved, series
from worldlink_common.tables import SeriesTable


def drafted_recipe(folder, shown):
    return write(folder / "drafted.toml", shown[shown.index('path = "') :])


def test_it_shows_what_was_read_and_what_was_not(tmp_path):
    text = (
        "Accounts\nperiod,G,X,note\n2020Q1,1.5,7,a\n2020Q2,,oops,b\n2020Q3,2.5,9,c\nTotal,4,16,\n"
    )
    command = [sys.executable, "-m", "worldlink", "peek", saved(tmp_path, text)]
    shown = " ".join(subprocess.check_output(command, text=True).split())
    for words in [
        "quarterly, from 2020Q1 to 2020Q3, with periods down column A",
        "2 series",
        "G 2020Q1 to 2020Q3, 1 missing 1.5, 2.5",
        "Skipped: line 1 ('Accounts') line 6 ('Total') note, which is text",
        "cell C4: 'oops' is not a number",
    ]:
        assert words in shown
    assert "needs a recipe" not in shown


def test_the_recipe_for_an_ambiguous_file_reads_it_as_shown(tmp_path):
    text = 'iso,year,G\nA,2019/20,"1,234"\nA,2020/21,"2,345"\nB,2019/20,1\nB,2020/21,2\n'
    shown = worldlink.peek(saved(tmp_path, text))
    assert 'fiscal_years = "end"  # or "start"' in shown
    assert "1234, 2345" in shown
    recipe = drafted_recipe(tmp_path, shown)
    assert series(recipe) == {"2020": 1234, "2021": 2345}
    assert "needs a recipe" not in worldlink.peek(recipe)


def test_series_can_be_looked_up_in_a_download(tmp_path):
    text = "Country,Topic,2020,2021\nLa Land,Real GDP,1,2\nLa Land,Prices,3,4\nOz,Real GDP,5,6\n"
    shown = worldlink.peek(saved(tmp_path, text), series=["oz"])
    assert SeriesTable(drafted_recipe(tmp_path, shown)).read().to_numpy().tolist() == [[5], [6]]


def test_a_sheet_of_forecasts_is_shown_as_one():
    shown = worldlink.peek(CASES / "faults" / "tables" / "percent-cells-growth" / "data.xlsx")
    assert "a sheet of forecasts" in shown
    assert "AAA 2025 5 3" in " ".join(shown.split())


@pytest.mark.parametrize(
    "name",
    [
        *("WEOApr2022all.xls", "abs_640101.xls", "bea_table_2_7B.csv", "esri_gaku-jcy1532.csv"),
        *("esri_gaku-jk2312.csv", "eurostat_sdg_08_10.tsv", "ifs_GDP_real.xlsx", "r_osem.csv"),
        *("oecd_sdmx_eo114_ltb.csv", "API_NY.GDP.MKTP.KN_DS2_en_csv_v2_2001151.csv"),
    ],
)
def test_a_download_is_read_as_it_is_or_with_the_drafted_recipe(tmp_path, reference, name):
    file = saved(tmp_path, (reference / "data" / "raw" / name).read_bytes(), name=name)
    shown = worldlink.peek(file)
    table = SeriesTable(drafted_recipe(tmp_path, shown) if "needs a recipe" in shown else file)
    read = table.read(table.grid.recipe.series or None)
    assert f"{read.iloc[:, 0].dropna().iloc[0]:.10g}" in shown


def test_flows_are_shown_with_what_was_decided(tmp_path):
    rows = "Germany,France,Export,120\nFrance,Germany,Import,125\nFrance,World,Import,750\n"
    shown = worldlink.peek(saved(tmp_path, f"reporter,partner,flow,value\n{rows}"))
    assert "DEU       FRA       125" in shown
    assert "took World for the total" in shown


def test_flows_under_unknown_headings_get_a_recipe_to_fill_in(tmp_path):
    shown = worldlink.peek(saved(tmp_path, "src,dst,amt\nUSA,DEU,3\nDEU,USA,4\nFRA,USA,1\n"))
    assert '# Choose from "src", "dst" or "amt".' in shown


def test_series_with_a_counterpart_area_are_still_series(tmp_path):
    header = "DATAFLOW,REF_AREA,COUNTERPART_AREA,STO,TIME_PERIOD,OBS_VALUE\n"
    rows = "NA,DE,W2,B1GQ,2020,3.5\nNA,DE,W2,B1GQ,2021,3.7\n"
    assert "3.5, 3.7" in worldlink.peek(saved(tmp_path, header + rows))
