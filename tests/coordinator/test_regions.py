import numpy as np
import pytest

import worldlink
from tests.support.files import append, assert_matches, edit
from tests.support.models import change
from tests.support.small_worlds import form_region


@pytest.mark.slow
def test_the_bundled_world_with_a_region_in_its_own_process_equals_the_flat_one(
    tmp_path, processes
):
    world = worldlink.init(tmp_path / "world")
    flat = {method: worldlink.run(world, method) for method in ("condensed", "anticipation")}
    form_region(world / "world.toml", tmp_path / "EU", ["DEU", "FRA", "ITA"])
    url = processes.server("node", tmp_path / "EU").url
    edit(
        world / "world.toml",
        f'path = "{tmp_path / "EU"}"',
        f'url = "{url}", members = ["DEU", "FRA", "ITA"]',
    )
    for method, expected in flat.items():
        result = worldlink.run(world, method)
        assert_matches(result.values, expected.values, rtol=1e-7, sd_rtol=1e-7)
        np.testing.assert_allclose(
            result.tables["world_trade"]["exports"],
            expected.tables["world_trade"]["exports"],
            rtol=1e-7,
        )
    assert result.summary["chi_square"] == pytest.approx(expected.summary["chi_square"], rel=1e-6)
    assert (world / "DEU" / "solutions" / result.summary["id"] / "baseline.csv").exists()


@pytest.mark.parametrize("http", [False, True])
@pytest.mark.slow
def test_regions_nest(nonlinear, tmp_path, http):
    form_region(nonlinear / "world.toml", tmp_path / "OUTER", ["AAA", "BBB", "CCC"])
    form_region(tmp_path / "OUTER" / "region.toml", tmp_path / "INNER", ["AAA", "BBB"])
    assert_matches(
        worldlink.run(nonlinear, scenario=nonlinear / "scenario.toml", http=http).values,
        nonlinear / "expected_scenario.csv",
    )
    if not http:
        assert worldlink.check(nonlinear) == []
        assert_matches(
            worldlink.run(nonlinear, "anticipation").values, nonlinear / "expected_anticipation.csv"
        )


def test_tariffs_and_conversions_work_inside_a_region(cases, tmp_path):
    world = cases / "tariff_world"
    scenario = {
        "tariff": [change(2026, 2028, exporter="CCC", importer="AAA", percent=25)],
        "conversion": [change(2026, node="AAA", link="imports", percent=3)],
    }
    flat = worldlink.run(world, scenario=scenario, sd=True)
    form_region(world / "world.toml", tmp_path / "BLOC", ["AAA", "CCC"])
    assert_matches(worldlink.run(world, scenario=scenario, sd=True).values, flat.values)


def test_a_country_in_two_regions_is_named(linear, tmp_path):
    form_region(linear / "world.toml", tmp_path / "NORTH", ["AAA", "BBB"])
    append(linear / "world.toml", 'SOUTH = { url = "http://127.0.0.1:1", members = ["BBB"] }')
    with pytest.raises(worldlink.InputError, match="BBB is in both NORTH and SOUTH"):
        worldlink.run(linear)


@pytest.mark.parametrize("order", [None, 4])
def test_the_worlds_state_space_gives_its_multipliers(linear, order):
    if order:
        edit(linear / "BBB" / "node.toml", "disclose = true", "")
        with pytest.raises(worldlink.InputError, match="BBB sends no reduced model"):
            worldlink.dynamics(linear)
        edit(linear / "BBB" / "node.toml", "[link]", f"reduced_order = {order}\n[link]")
    tables = worldlink.dynamics(linear, inputs=["AAA/G"], outputs=["Y"])
    shock = {"change": [change(2025, 2028, node="AAA", variable="G", add=1)]}
    exact = worldlink.run(linear, scenario=shock).paths("Y", "difference")
    np.testing.assert_allclose(
        tables["multipliers"].query("lag < 4")["cumulative"], exact.to_numpy().ravel(), rtol=1e-8
    )


def test_the_state_space_of_a_nonlinear_world_is_close_over_its_first_years(cases):
    world = cases / "tariff_world"
    tables = worldlink.dynamics(world, inputs=["AAA/PX"], outputs=["CCC/Y"])
    shock = {"change": [change(2025, 2030, node="AAA", equation="PX", add=1e-4)]}
    exact = worldlink.run(world, scenario=shock).paths("Y", "percent")["CCC"] / 100 / 1e-4
    np.testing.assert_allclose(
        tables["multipliers"]["cumulative"][:3], exact[:3], atol=0.05 * exact.abs().max()
    )
