"""The whole global world: its baseline, its responses against published ranges, and its bands."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import worldlink
from examples import global_backtest
from examples.global_responses import spending_multipliers
from scripts.global_world.sources import Sources
from tests.support.files import ROOT
from tests.support.global_world import assert_reproduces, forecast
from tests.support.processes import cli
from worldlink.global_world.tables import FOLDER

# The tests of the loaded world stay in one process, which loads it once.
whole = pytest.mark.xdist_group("global")
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return worldlink.init(tmp_path_factory.mktemp("global") / "world", "global")


@pytest.fixture(scope="module")
def world(folder):
    return worldlink.World(folder)


@pytest.fixture
def answer(world, folder):
    def run(name):
        result = world.run(scenario=folder / "scenarios" / f"{name}.toml")
        assert result.exchanges <= 6
        return result, forecast(result, "growth", "percent")

    return run


def economies_of(world):
    return [code for code in world.nodes.index if code not in ("ROW", "ECB", "OIL")]


@whole
def test_the_baseline_is_the_weo(world, reference):
    result = world.run()
    assert_reproduces(
        result, reference / "data/world/weo_2025_10_countries.csv", economies_of(world)
    )
    groups = pd.read_csv(reference / "data/world/weo_2025_10_groups.csv", index_col=[0, 2])
    growth = groups.loc[("G001", "NGDP_RPCH"), "2022":"2030"].astype(float)
    np.testing.assert_allclose(forecast(result, "growth").loc["WORLD"], growth, atol=0.1)


@whole
def test_us_rate(answer):
    result, gdp = answer("us_rate")
    assert -1.2 < gdp.at["USA", 2028] < -0.3
    assert -0.6 < gdp.at["ADVANCED_EX_US", 2028] < -0.05
    assert -1 < gdp.at["EMERGING", 2028] < -0.1
    assert (result.paths("ER", "percent")[["ECB", "JPN", "GBR", "MEX"]].iloc[:2] > 0).all(axis=None)


@whole
def test_oil(answer):
    result, gdp = answer("oil_price")
    assert -1.2 < gdp.at["WORLD", 2027] < -0.3
    assert (gdp.loc[["DEU", "JPN", "IND"], 2027] < 0).all()
    assert sum(result.paths(name, "difference")["SAU"].iloc[1] for name in "CIG") > 0
    assert result.paths("CA", "difference")["SAU"].iloc[1] > 0
    assert 0.8 < forecast(result, "inflation", "difference").at["WORLD", 2026] < 2.5


@whole
def test_us_tariff(answer):
    result, gdp = answer("us_tariff")
    assert -3 < gdp.at["USA", 2028] < -0.4
    assert -1.5 < gdp.at["WORLD", 2028] < -0.2
    assert (gdp.loc[["MEX", "CAN", "VNM"], 2028] < gdp.at["DEU", 2028]).all()
    assert gdp.at["DEU", 2028] < 0
    assert 0.7 < result.paths("CPI", "percent")["USA"].iloc[2] < 3.5


@whole
def test_strong_dollar(answer):
    result, gdp = answer("strong_dollar")
    assert -9 < result.paths("X", "percent")["USA"].iloc[2] < -3
    assert -1.8 < gdp.at["USA", 2028] < -0.4


@whole
def test_china_slowdown(answer):
    result, gdp = answer("china_slowdown")
    losses = -gdp[2027]
    assert 0.5 < losses["WORLD"] < 1.3
    neighbours_and_miners = losses[["MNG", "TWN", "KOR", "SGP", "VNM", "AUS", "CHL", "FUEL"]]
    assert neighbours_and_miners.min() > losses[["USA", "EURO", "GBR"]].max()
    assert (result.paths("PRICE", "percent")["OIL"] < 0).all()


@whole
def test_spending_in_each_economy(world):
    economies = economies_of(world)
    multipliers = spending_multipliers(world)[economies]
    first, last = multipliers.iloc[0], multipliers.iloc[-1]
    assert first.between(0.2, 1.5).all()
    assert (last < first).all()
    baseline = world.run()
    openness = (baseline.paths("M") / baseline.paths("Y"))[economies].iloc[0]
    assert first.corr(openness, method="spearman") < -0.8


def test_a_one_year_shock_has_died_down_after_40_years(tmp_path):
    """In every economy at once, on an outlook that goes on as it ends."""
    outlook = pd.read_csv(FOLDER / "tables/weo_2025_10.csv", index_col=["iso3", "indicator"])
    is_level = outlook.index.isin(["NGDP", "NGDPD", "NGDP_D", "PPPGDP"], level="indicator")
    is_volume = outlook.index.isin(["TX_RPCH", "TM_RPCH"], level="indicator")
    factor = (outlook["2030"] / outlook["2029"]).where(is_level, 1.0).mask(is_volume)
    # Real exchange rates stay put. Burundi's would otherwise fall until it imported six GDPs.
    by_subject = factor.unstack()
    in_dollars = by_subject["NGDP"] / by_subject["NGDP_D"] * by_subject.at["USA", "NGDP_D"]
    factor = by_subject.assign(NGDPD=in_dollars).stack().reindex(outlook.index)
    later = {str(2030 + step): outlook["2030"] * factor**step for step in range(1, 37)}
    outlook.assign(**later).to_csv(tmp_path / "weo.csv")
    folder = worldlink.init(tmp_path / "w", "global", weo=tmp_path / "weo.csv", vintage="2025-10")

    world = worldlink.World(folder)
    economies = economies_of(world)
    spending = {"node": economies, "variable": "G", "from": 2026, "to": 2026, "percent": 5}
    gdp = world.run(scenario={"change": [spending]}).paths("Y", "percent")[economies]
    assert str(gdp.index[-1]) == "2066"
    assert (gdp.iloc[0] > 0.2).all()
    assert (gdp.iloc[-5:].abs().max() < 0.05 * gdp.iloc[0]).all()


def test_the_demo_runs_over_http(tmp_path):
    done = cli("demo", "--world", "global", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    assert all(words in done.stdout for words in ("October 2025", "Euro area", "levies 20%"))
    summary = json.loads((tmp_path / "us_tariff/round.json").read_text())
    assert {node["way"] for node in summary["nodes"].values()} == {"url"}
    assert len(summary["nodes"]) > 150


def test_the_script_gives_the_same_tables_again(reference, tmp_path):
    script = [sys.executable, "-m", "scripts.global_world", "--data", reference / "data/world"]
    subprocess.run([*script, "--out", tmp_path], cwd=ROOT, check=True)
    for file in (FOLDER / "tables").iterdir():
        # Another processor may round the last of three digits the other way.
        rtol = 0.011 if file.name in ("errors.csv", "coefficients.csv") else 0
        made = pd.read_csv(tmp_path / file.name)
        pd.testing.assert_frame_equal(made, pd.read_csv(file), rtol=rtol, atol=0)


def test_the_world_of_2015_solves_and_its_bands_hold_later_errors(reference, tmp_path):
    sources = Sources(reference / "data/world", "2015-04")
    world = worldlink.World(global_backtest.world_of_2015(tmp_path, sources))
    result = world.run(scenario=tmp_path / "scenarios/oil_price.toml")
    file = reference / "data/world/weo_2015_04_countries.csv"
    assert_reproduces(result, file, economies_of(world), "baseline")
    assert -1.2 < forecast(result, "growth", "percent").at["WORLD", 2016] < -0.3
    covered = global_backtest.band_coverage(sources).loc["All economies", [0, 1, 2, 3]]
    assert covered.between(85, 95).all()
