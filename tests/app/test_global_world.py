"""Building the global world, against the WEO's files as pandas reads them."""

import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest

import worldlink
from tests.support.files import edit
from tests.support.global_world import assert_reproduces, bands_over_past_errors, forecast, weo
from tests.support.processes import cli
from worldlink.global_world.tables import FOLDER
from worldlink_coordinator.report.notes import ranked

FEW = ["USA", "DEU", "FRA", "CHN", "SAU", "POL"]


@pytest.fixture(scope="module")
def few(tmp_path_factory):
    return worldlink.init(tmp_path_factory.mktemp("global") / "few", "global", countries=FEW)


@pytest.fixture(scope="module")
def world(few):
    return worldlink.World(few)


def settings_of(folder):
    return tomllib.loads((folder / "world.toml").read_text(encoding="utf-8"))


def change(node, variable, **how):
    return {"change": [{"node": node, "variable": variable, **how}]}


def test_the_package_holds_a_template_and_small_tables():
    files = [file for file in FOLDER.rglob("*") if file.is_file()]
    assert sum(file.stat().st_size for file in files) < 5e6
    assert len(files) < 30


def test_all_sizeable_economies_have_folders_and_imputations_are_listed(tmp_path, reference):
    folder = worldlink.init(tmp_path, "global")
    nodes = settings_of(folder)["nodes"]
    economies = [code for code in nodes if code not in ("ROW", "ECB", "OIL")]
    assert len(economies) == len(nodes) - 3 >= 150
    assert "TWN" in economies
    gdp = weo(reference / "data/world/weo_2025_10_countries.csv", "NGDPD")[2024]
    assert gdp[economies].sum() / gdp.sum() > 0.97
    assert all((folder / code / "model.txt").exists() for code in nodes)

    imputed = pd.read_csv(folder / "imputed.csv", keep_default_na=False)
    exports = weo(reference / "data/world/weo_2025_10_countries.csv", "TX_RPCH")
    lacking = exports.reindex(economies).loc[:, 2026:].isna().any(axis="columns")
    assert lacking.any()
    assert {*lacking.index[lacking]} <= {*imputed.query("series == 'export volumes'")["code"]}


def test_folding_keeps_each_forecast_and_the_worlds(world, reference):
    result = world.run()
    assert {*world.nodes.index} == {*FEW, "ROW", "ECB", "OIL"}
    assert_reproduces(result, reference / "data/world/weo_2025_10_countries.csv", FEW)
    groups = pd.read_csv(reference / "data/world/weo_2025_10_groups.csv", index_col=[0, 2])
    for measure, subject in (("growth", "NGDP_RPCH"), ("inflation", "PCPIPCH")):
        theirs = groups.loc[("G001", subject), "2022":"2030"].astype(float)
        np.testing.assert_allclose(forecast(result, measure).loc["WORLD"], theirs, atol=0.1)


def test_the_worlds_debt_is_weighted_by_the_scenarios_own_dollars(world, few):
    result = world.run(scenario=few / "scenarios/strong_dollar.toml")
    economies = [*FEW, "ROW"]
    y, p, er, debt = (result.paths(name)[economies] for name in ("Y", "P", "ER", "DEBT"))
    base = [pd.read_csv(few / c / "data.csv", index_col="period").at[2025, "ER"] for c in economies]
    dollars = y * p / er * base
    expected = (debt * dollars).sum(axis="columns") / dollars.sum(axis="columns")
    np.testing.assert_allclose(forecast(result, "public_debt").loc["WORLD", 2026:], expected, 1e-8)


def test_economies_that_a_newer_file_lacks_keep_their_older_forecast(reference, tmp_path, caplog):
    table = pd.read_csv(reference / "data/world/weo_2026_04_headline.csv")
    table = table[table["iso3"].isin(["USA", "DEU", "CHN"])]
    table.to_csv(tmp_path / "weo_2026_04.csv", index=False)
    folder = worldlink.init(tmp_path / "world", "global", weo=tmp_path / "weo_2026_04.csv")
    assert "of the world's GDP rests on imputed figures" in caplog.text
    assert "with the oil price of October 2025" in settings_of(folder)["source"]
    assert not (folder / "scenarios/oil_2026.toml").exists()
    assert "oil_2026.toml is left out, as it needs an edition from before 2026" in caplog.text
    growth = forecast(worldlink.run(folder), "growth").loc["WORLD", 2026:]
    np.testing.assert_allclose(growth, 3.15, atol=0.15)

    oil = pd.DataFrame([{"iso3": "G001", "indicator": "POILAPSP", "2026": 82.0, "2027": 70.0}])
    pd.concat([table, oil]).to_csv(tmp_path / "weo_2026_04.csv", index=False)
    folder = worldlink.init(tmp_path / "oil", "global", weo=tmp_path / "weo_2026_04.csv")
    assert "oil price of October 2025 for 2028 to 2031" in settings_of(folder)["source"]

    years = table.filter(regex=r"^\d{4}$")
    table.assign(**(years / 100)).query("indicator == 'NGDP_RPCH'").to_csv(tmp_path / "part.csv")
    with pytest.raises(worldlink.InputError, match="seems to be a fraction"):
        worldlink.init(tmp_path / "other", "global", weo=tmp_path / "part.csv")


def test_the_vintage_stands_on_results(few, tmp_path):
    done = cli("run", few, "--out", tmp_path, "--report")
    assert "October 2025" in done.stdout, done.stderr
    for name in ("round.json", "report.html"):
        assert "October 2025" in (tmp_path / name).read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("file", "first", "last", "lacks"),
    [
        ("world/weo_2026_04_headline.csv", 2026, 2031, "fiscal balance (GGXCNL_NGDP)"),
        ("world/weo_2015_04_countries.csv", 2015, 2020, "the oil price"),
    ],
)
def test_another_edition_sets_the_baseline_and_the_horizon(
    reference, tmp_path, file, first, last, lacks
):
    file = reference / "data" / file
    done = cli("init", tmp_path, "--world", "global", "--weo", file, "--countries", "G7,SAU")
    assert lacks in done.stderr
    settings = settings_of(tmp_path)
    assert (settings["from"], settings["to"]) == (first, last)
    assert f"April {first}" in settings["source"]
    result = worldlink.run(tmp_path, scenario=tmp_path / "scenarios/oil_price.toml")
    assert_reproduces(result, file, ["USA", "JPN", "ITA", "SAU"], "baseline")
    assert result.paths("Y", "percent")["JPN"].iloc[1] < -0.3


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"countries": "Germny"}, "Did you mean Germany"),
        ({"countries": " , "}, "names none"),
        ({"countries": "LBN"}, "does not forecast growth and inflation to 2030 for LBN"),
        ({"vintage": "2026-04"}, "Give that file too"),
        ({"world": "g20", "countries": "USA"}, "Add --world global"),
        ({"world": "globe"}, "Choose g20 or global"),
    ],
)
def test_a_bad_choice_writes_nothing(tmp_path, options, words):
    with pytest.raises(worldlink.InputError, match=words):
        worldlink.init(tmp_path / "world", **{"world": "global"} | options)
    assert not (tmp_path / "world").exists()


def test_a_peg_brings_its_anchor_and_follows_it(tmp_path):
    folder = worldlink.init(tmp_path, "global", countries=["Namibia", "HKG"])
    result = worldlink.run(folder, scenario=folder / "scenarios/us_rate.toml")
    currencies = result.paths("ER", "percent")
    assert currencies["ZAF"].iloc[0] > 1
    np.testing.assert_allclose(currencies["NAM"], currencies["ZAF"], atol=1e-6)
    np.testing.assert_allclose(currencies["HKG"], 0, atol=1e-6)
    rates = result.paths("R", "difference")
    np.testing.assert_allclose(rates["HKG"], rates["USA"], atol=1e-6)


def test_the_euro_area_has_one_rate_and_one_currency(world):
    result = world.run(scenario=change("ECB", "R", add=1, exogenise=True))
    np.testing.assert_allclose(result.paths("R", "difference")[["DEU", "FRA"]], 1, atol=1e-6)
    euro = result.paths("ER", "percent")
    np.testing.assert_allclose(euro["DEU"], euro["FRA"], atol=1e-6)
    assert (euro["DEU"].iloc[:2] < -1).all()
    assert (result.paths("Y", "percent")[["DEU", "FRA"]] < 0).all(axis=None)


def test_the_accounts_add_up_in_a_scenario(world, few):
    result = world.run(scenario=few / "scenarios/us_tariff.toml")
    assert result.exchanges <= 6
    y, c, i, g, x, m = (result.paths(name)[FEW] for name in "YCIGXM")
    np.testing.assert_allclose(y, c + i + g + x - m, rtol=1e-8)
    assert result.paths("FB", "difference")["USA"].iloc[0] > 1
    # Only imported inputs carry the tariff into export prices.
    assert 0 < result.paths("PX", "percent")["USA"].iloc[0] < 5


def test_less_oil_supply_raises_its_price(world):
    result = world.run(scenario=change("OIL", "SUPPLY", percent=-3))
    price, output, dollar = (
        1 + result.paths(name, "percent")["OIL"].iloc[0] / 100
        for name in ("PRICE", "WORLD_Y", "US_P")
    )
    assert output < 1
    assert price / dollar == pytest.approx((output**0.7 / 0.97) ** (1 / 0.15))


def test_oil_moves_to_its_level_of_2026(world, few, reference):
    monthly = pd.read_csv(reference / "data/world/energy_prices_monthly.csv", index_col="month")
    result = world.run(scenario=few / "scenarios/oil_2026.toml")
    observed = monthly.loc["2026-01":, "eia_brent"].mean()
    np.testing.assert_allclose(result.paths("PRICE")["OIL"], observed, atol=0.05)


def test_a_coefficient_changes_responses_and_not_the_baseline(world, few, tmp_path):
    edited = shutil.copytree(few, tmp_path / "edited")
    edit(edited / "POL/coefficients.csv", "\nc_y,0.", "\nc_y,0.0")
    spending = change("POL", "G", percent=5)
    before, after = world.run(scenario=spending), worldlink.run(edited, scenario=spending)
    np.testing.assert_allclose(after.paths("Y", "baseline"), before.paths("Y", "baseline"), 1e-8)
    assert after.paths("Y", "percent")["POL"].iloc[0] < before.paths("Y", "percent")["POL"].iloc[0]


def test_method_3_converges_although_the_surprises_are_zero(world):
    result = world.run("anticipation", track=False)
    assert result.exchanges <= 8
    moved = forecast(result, "growth") - forecast(world.run(), "growth")
    assert 0.01 < moved.abs().max(axis=None) < 2


def test_a_deployment_keeps_each_model_from_the_coordinator(tmp_path):
    url = "http://{node}:8000"
    done = cli("init", tmp_path, "--world", "global", "--countries", "DEU", "--deploy", url)
    assert done.returncode == 0, done.stderr
    assert settings_of(tmp_path / "coordinator")["nodes"]["ECB"]["url"] == "http://ecb:8000"
    assert (tmp_path / "coordinator/weights/ppp.csv").exists()
    assert not list((tmp_path / "coordinator").rglob("model.txt"))
    assert (tmp_path / "OIL/model.txt").exists()


@pytest.mark.parametrize(
    ("node", "variable", "words"),
    [
        ("EURO", "R", "R of DEU and FRA is that of ECB"),
        ("DEU", "ER", "change ECB instead"),
        ("USA", "ER", "change the other countries' rates"),
        ("USA", "Y", "Holding Y sets an identity aside"),
        ("POL", "R", None),
    ],
)
def test_a_hold_that_is_easily_misread_is_noted(world, node, variable, words):
    result = world.run(scenario=change(node, variable, percent=1, exogenise=True))
    cautions = ranked(result.summary["notes"]).cautions
    assert [words in note for note in cautions] == ([True] if words else [])


@pytest.mark.parametrize(
    ("scenario", "draws", "words"),
    [
        (change("OIL", "PRICE", percent=50, exogenise=True), 4, "run it without draws"),
        ({"conversion": [{"node": "POL", "link": "exports", "add": 0.1}]}, None, "on a factor"),
    ],
)
def test_a_shock_of_another_size_than_it_seems_is_noted(world, scenario, draws, words):
    result = world.run(scenario=scenario, draws=draws)
    assert [words in note for note in ranked(result.summary["notes"]).cautions] == [True]


def test_a_risk_premium_is_a_recession_and_dearer_exports_earn_more_at_first(world):
    crisis = world.run(scenario=change(["POL", "DEU", "CHN"], "SPREAD", add=5, to=2027))
    assert (crisis.paths("Y", "percent")[["POL", "DEU", "CHN"]].iloc[:2] < -0.5).all(axis=None)
    assert crisis.paths("ER", "percent")["POL"].iloc[0] > 1
    dearer = world.run(scenario=change("DEU", "PXN", percent=10, exogenise=True))
    assert (dearer.paths("X", "percent")["DEU"] < -3).all()
    assert dearer.paths("CA", "difference")["DEU"].iloc[0] > 0


def test_a_us_slump_keeps_the_accounts_and_spreads(world, few):
    result = world.run(scenario=few / "scenarios/us_slump.toml")
    y, c, i, g, x, m = (result.paths(name)["USA"] for name in "YCIGXM")
    np.testing.assert_allclose(y, c + i + g + x - m, rtol=1e-8)
    gdp = result.paths("Y", "percent")
    np.testing.assert_allclose(gdp["USA"], -2)
    assert (gdp[FEW].iloc[0] < 0).all()


def test_exporters_of_fuel_follow_its_price_and_high_inflation_the_currency(tmp_path):
    exporters = ["RUS", "NGA", "NOR", "SAU"]
    world = worldlink.World(worldlink.init(tmp_path, "global", countries=[*exporters, "ARG"]))
    result = world.run(scenario=change("OIL", "PRICE", percent=-50, exogenise=True))
    assert (result.paths("Y", "percent")[exporters] < 0).all(axis=None)
    assert (result.paths("ER", "percent")[["RUS", "NGA", "NOR"]] > 2).all(axis=None)
    result = world.run(scenario=change("ARG", "ER", percent=50, exogenise=True))
    prices = result.paths("CPI", "percent")["ARG"]
    assert 12 < prices.iloc[0] < prices.iloc[-1] < 50


@pytest.mark.slow
@pytest.mark.parametrize("measure", ["growth", "inflation"])
def test_the_bands_are_about_as_wide_as_the_imfs_errors(world, measure):
    result = world.run(draws=300, seed=1)
    assert result.summary["draws"]["used"] == 300
    ratios = bands_over_past_errors(result, measure)
    assert {*ratios.index} == {*FEW}
    assert ratios.mean(axis="columns").between(0.8, 1.35).all()
