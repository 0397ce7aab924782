import numpy as np
import pytest

import worldlink
from examples import backtest_41, crisis_2009, imf_forecasts, real_models, stimulus


@pytest.mark.usefixtures("reference")
@pytest.mark.slow
def test_real_models_converge_and_a_us_rate_rise_reaches_turkey(tmp_path):
    convergence, effects, rate, routes = real_models.main(tmp_path).values()
    assert (convergence["exchanges"] <= 7).all()
    assert (convergence["gap"] <= 1e-8).all()
    assert rate.loc["2022"].item() == pytest.approx(2.07, abs=0.01)
    assert (effects.loc["2025"] < -0.1).all()
    assert (routes.loc["2025", ["via exports", "via oil_price", "via us_rate"]].abs() > 0.01).all()
    np.testing.assert_allclose(routes.sum(axis="columns"), effects["Turkey's GDP"], rtol=1e-6)


@pytest.mark.usefixtures("reference")
def test_reconciled_imf_forecasts_add_up(tmp_path):
    weo = imf_forecasts.read_weo("weo_2025_10_full.csv")
    world = worldlink.init(tmp_path)
    countries = [file.parent.name for file in world.glob("*/node.toml")]
    gdp = weo[weo["period"] == 2018].set_index("node")["NGDPD"]
    sheet = imf_forecasts.sheet(weo, 2025, gdp, countries)
    trade = worldlink.reconcile(sheet, world / "trade.csv", growth=True).tables["world_trade"]
    np.testing.assert_allclose(trade["exports"], trade["imports"], rtol=1e-8)


@pytest.mark.usefixtures("reference")
def test_the_world_of_41_economies_is_sound(tmp_path):
    world = backtest_41.write_world(tmp_path)
    assert worldlink.run(world).values["node"].nunique() == 41


def test_2009_was_overestimated_and_mexico_was_hit_from_the_north(tmp_path):
    (parts,) = crisis_2009.main(tmp_path).values()
    np.testing.assert_allclose(parts.drop("in all").sum(), parts.loc["in all"], atol=0.05)
    assert (parts.loc["in all", ["USA", "DEU", "JPN", "MEX"]] > 3).all()
    assert parts.loc["from USA"].idxmax() == "MEX"


@pytest.mark.slow
def test_joint_stimulus_does_more_than_separate(tmp_path):
    changes, losses = stimulus.main(tmp_path).values()
    assert (changes["GDP, joint"] > changes["GDP, separate"]).all()
    assert losses["gain"].sum() > 0
