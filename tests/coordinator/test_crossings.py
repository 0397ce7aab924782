"""Features that meet: groups and substitution, regions and views, frequencies and outturns."""

import numpy as np
import pandas as pd
import pytest

import worldlink
from tests.support.files import append, assert_matches, edit, write
from tests.support.small_worlds import KEYNES, write_node, write_world

YEARS = pd.period_range("2023", "2026", freq="Y")
QUARTERS = pd.period_range("2023Q1", "2026Q4", freq="Q")
AT_REST = {"Y": 100.0, "C": 60.0, "M": 30.0, "G": 40.0, "X": 30.0}
PAIR = {("A", "B"): 30, ("B", "A"): 30}
TRIO = {(i, j): 15 for i in "ABD" for j in "ABD" if i != j}
SUMS = '[conversion]\ndefault = "sum"'
LAGGED = KEYNES.replace("0.6*Y", "0.6*Y(-1)")


def annual(**series):
    return pd.DataFrame(AT_REST | series, YEARS)


def quarterly(**series):
    return pd.DataFrame({name: value / 4 for name, value in AT_REST.items()} | series, QUARTERS)


def oil_and_cars(folder, trade="", link=""):
    """A alone sells oil, and raises its price by a fifth."""
    for name in "ABD":
        data = annual(PX=[1, 1, 1.2, 1.2] if name == "A" else 1.0, PC=1.0)
        write_node(folder / name, data, link=f'export_price = "PX"\n{link}')
    rows = [(i, j, "oil" if i == "A" else "cars", value) for (i, j), value in TRIO.items()]
    flows = pd.DataFrame(rows, columns=["exporter", "importer", "group", "value"])
    return write_world(folder, 2025, 2025, flows, trade=f"base = 2024\n{trade}")


def test_a_sole_supplier_of_a_group_keeps_its_share_though_nothing_names_the_group(tmp_path):
    world = oil_and_cars(tmp_path, "substitution = 2\nby_group = true")
    np.testing.assert_allclose(worldlink.run(world).paths("X"), 30)
    tariff = {"exporter": "B", "importer": "D", "group": "cars", "percent": 0}
    effects = worldlink.run(world, scenario={"tariff": [tariff]}).paths("Y", "difference")
    np.testing.assert_allclose(effects, 0, atol=1e-9)


def test_a_baseline_treats_groups_as_its_scenario_does_and_says_so(tmp_path):
    world = oil_and_cars(tmp_path, "substitution = 2")
    assert "groups' flows are added up" in " ".join(worldlink.run(world).summary["notes"])
    tariff = {"exporter": "B", "importer": "D", "group": "cars", "percent": 0}
    result = worldlink.run(world, scenario={"tariff": [tariff]})
    np.testing.assert_allclose(result.paths("Y", "difference"), 0, atol=1e-9)
    np.testing.assert_allclose(result.paths("X", "baseline"), 30)
    assert "both cases keep the groups apart" in " ".join(result.summary["notes"])


def test_competitors_are_those_in_the_same_group(tmp_path):
    world = oil_and_cars(tmp_path, "by_group = true", link='competitor_price = "PC"')
    # Only D sells cars to A beside B, so dearer oil is no competitor's price for B.
    assert worldlink.run(world).paths("PC")["B"].iloc[0] == pytest.approx(1)


def test_naming_a_group_changes_nothing_where_purchases_shift_between_groups(tmp_path):
    for name in "ABD":
        write_node(tmp_path / name, annual())
    rows = [
        (i, j, "oil" if i == "A" else "cars", year, 20 if (i, year) == ("A", 2026) else 15)
        for i, j in TRIO
        for year in (2024, 2026)
    ]
    flows = pd.DataFrame(rows, columns=["exporter", "importer", "group", "period", "value"])
    world = write_world(tmp_path, 2025, 2026, flows, trade="base = 2024\nby_group = true")
    nothing = {"node": "B", "link": "imports", "group": "oil", "percent": 0}
    result = worldlink.run(world, scenario={"conversion": [nothing]})
    np.testing.assert_allclose(result.paths("Y", "difference"), 0, atol=1e-9)
    imports = result.paths("M").iloc[1]
    assert result.paths("X")["A"].iloc[1] == pytest.approx(imports[["B", "D"]].sum() / 2)
    plain = worldlink.run(world)
    assert_matches(plain.values, result.values)
    assert any("imports of B and D are not linked by" in note for note in plain.summary["notes"])


def test_a_stored_rounds_baseline_keeps_its_groups_added_up(tmp_path, monkeypatch):
    from worldlink_coordinator.world import loading

    real = loading.WorldDefinition

    def as_stored(cases_share_groups, **fields):
        return real(**fields)

    world = oil_and_cars(tmp_path, "substitution = 2")
    added_up = worldlink.run(world).paths("X")
    assert np.abs(added_up - 30).max(axis=None) > 1
    monkeypatch.setattr(loading, "WorldDefinition", as_stored)
    tariff = {"exporter": "B", "importer": "D", "group": "cars", "percent": 0}
    result = worldlink.run(world, scenario={"tariff": [tariff]})
    np.testing.assert_allclose(result.paths("X", "baseline"), added_up)


def flat_and_regional(folder, data=None, model=KEYNES, tables=""):
    """The same three countries, without and with a region of A and B."""
    for kind in ("flat", "regional"):
        home = folder / kind
        write_node(home / "A", annual() if data is None else data, model, tables=tables)
        for name in "BD":
            write_node(home / name, annual(), KEYNES + "@innov M 1")
    write(folder / "regional/R/region.toml", '[nodes]\nA.path = "../A"\nB.path = "../B"')
    entries = {"R": 'path = "R"', "D": 'path = "D"'}
    return (
        write_world(folder / "flat", 2025, 2026, TRIO),
        write_world(folder / "regional", 2025, 2026, TRIO, entries),
    )


@pytest.mark.parametrize("nodes", [["D"], ["A"], ["B", "D"]])
def test_a_view_on_exports_counts_those_inside_a_region(tmp_path, nodes):
    view = f'[[view]]\nlink = "exports"\nnodes = {nodes}\nvalue = {33 * len(nodes)}\nsd = 0'
    worlds = flat_and_regional(tmp_path)
    for world in worlds:
        append(world / "world.toml", view)
    flat, regional = (worldlink.run(world, "anticipation") for world in worlds)
    np.testing.assert_allclose(regional.paths("X")[nodes].mean(axis="columns"), 33)
    assert_matches(regional.values, flat.values)


def test_a_quarterly_member_is_held_from_its_linked_baseline(tmp_path):
    worlds = flat_and_regional(tmp_path, quarterly(G=[9, 10, 11, 14] * 4), LAGGED, SUMS)
    hold = {"node": "A", "variable": "C", "from": "2025Q2", "to": "2025Q3", "add": 1}
    conversion = {"node": "A", "link": "exports", "percent": 5}
    scenario = {"change": [hold | {"exogenise": True}], "conversion": [conversion]}
    flat, regional = (worldlink.run(world, scenario=scenario) for world in worlds)
    assert_matches(regional.values, flat.values)


def test_a_region_passes_on_its_members_notes(tmp_path):
    model = KEYNES.replace("C = 0.6*Y", "log(C) = log(0.6*Y)")
    flat, regional = flat_and_regional(tmp_path, model=model)
    scenario = {"change": [{"node": "A", "equation": "C", "add": 0.01}]}
    (note,) = [n for n in worldlink.run(flat, scenario=scenario).summary["notes"] if "A: " in n]
    assert f"R: {note}" in worldlink.run(regional, scenario=scenario).summary["notes"]


def quarterly_and_annual(folder, data, keys="", tables=SUMS):
    write_node(folder / "A", data, LAGGED, keys, tables=tables)
    write_node(folder / "B", annual())
    return write_world(folder, 2025, 2025, PAIR)


@pytest.mark.parametrize("method", ["condensed", "overall", "anticipation", "iterate"])
def test_the_control_solution_is_the_owners_though_mail_is_spread_flat(tmp_path, method):
    season = np.array([-4.5, -1.5, 1.5, 4.5] * 4)
    data = quarterly(X=7.5 + season, Y=25 + season)
    world = quarterly_and_annual(tmp_path, data, "track = true", f'{SUMS}\nspread = "flat"')
    tables = worldlink.run(world, method).tables
    control = tables["control"].query("node == 'A'").set_index("variable")["value"]
    assert control.to_dict() == pytest.approx(AT_REST)
    assert tables["world_trade"]["own_imports"].iloc[0] == pytest.approx(60)


@pytest.mark.parametrize("quarters", [0, 2, 4])
def test_annual_outturns_explain_a_quarterly_node(tmp_path, quarters):
    """What happened is the model with 2 more of G, and a residual of 1 a quarter in C."""
    world = quarterly_and_annual(tmp_path, quarterly())
    changes = [{"node": "A", "variable": "G", "add": 2}, {"node": "A", "equation": "C", "add": 4}]
    result = worldlink.run(world, scenario={"change": changes})
    outturns = result.values[["node", "variable", "period", "value"]].astype({"period": str})
    for quarter in range(quarters):
        outturns.loc[len(outturns)] = ["A", "G", f"2025Q{quarter + 1}", 10.5]
    errors = worldlink.explain(world, outturns)["errors"].query("variable == 'Y'")
    parts = errors[errors["value"].abs() > 1e-8]
    effects = result.paths("Y", "difference").iloc[0]
    assert parts.groupby("node")["value"].sum().to_dict() == pytest.approx((-effects).to_dict())
    sources = {"exogenous G", "lag G", "reverberation C", "lag C", "via exports"}
    assert set(parts["source"]) == sources
    # Within the quarter, Y = (C + G + X) / 1.3.
    direct = parts.set_index("source")["value"][["exogenous G", "reverberation C"]]
    np.testing.assert_allclose(direct, [-2 / 1.3, -4 / 1.3])


def test_outturns_that_fit_neither_the_node_nor_the_world_are_refused(tmp_path):
    world = quarterly_and_annual(tmp_path, quarterly())
    outturns = pd.DataFrame({"node": ["A"], "variable": "Y", "period": "2025M01", "value": 9})
    with pytest.raises(worldlink.WorldlinkError, match="Give quarterly or annual ones"):
        worldlink.explain(world, outturns)


def test_a_terminal_condition_is_no_cause_of_its_own(tmp_path):
    model = KEYNES.replace("0.6*Y", "0.3*Y + 0.3*Y(1)")
    for name in "AB":
        write_node(tmp_path / name, annual(), model, 'terminal = "level"')
    world = write_world(tmp_path, 2025, 2025, PAIR)
    scenario = {"change": [{"node": "A", "variable": "G", "add": 1}]}
    errors = worldlink.explain(world, scenario=scenario)["errors"].query("variable == 'Y'")
    parts = errors[errors["value"].abs() > 1e-9].groupby(["node", "origin"])["value"].sum()
    assert parts.to_dict() == pytest.approx({("A", "A"): 1.75, ("B", "A"): 0.75})


def test_exact_statements_that_imply_one_another_count_once_among_many(tmp_path, monkeypatch):
    """B buys only from A, so the view on B's imports repeats A's anticipation of its exports."""
    for name, sd in (("A", 0), ("B", 1)):
        tables = f"[anticipation]\nexports_sd = {sd}"
        write_node(tmp_path / name, annual(), KEYNES + "@innov M 1", tables=tables)
    world = write_world(tmp_path, 2025, 2026, PAIR)
    append(world / "world.toml", '[[view]]\nlink = "imports"\nnodes = ["B"]\nvalue = 30\nsd = 0')
    monkeypatch.setattr("worldlink_coordinator.linear.combination._MOST_FACTORED", 0)
    assert worldlink.run(world, "anticipation").summary["chi_square"]["degrees_of_freedom"] == 4


@pytest.mark.parametrize(("origin", "horizon"), [(2024, 1), (2024, 2), (2023, 1)])
def test_a_backtests_stand_in_buys_what_was_known_at_the_origin(tmp_path, origin, horizon):
    write_node(tmp_path / "A", pd.DataFrame(AT_REST, pd.period_range("2019", "2026", freq="Y")))
    rows = [(*pair, year, value) for pair in PAIR for year, value in ((2020, 30), (2025, 60))]
    flows = pd.DataFrame(rows, columns=["exporter", "importer", "period", "value"])
    entries = {"A": 'path = "A"', "B": 'stand_in = "fixed"'}
    world = write_world(tmp_path, 2025, 2025, flows, entries)
    table = worldlink.backtest(world, origin, origin, horizon)["forecasts"]
    exports = table.query("node == 'A' and variable == 'X' and method == 'condensed'")["value"]
    assert exports.tolist() == pytest.approx([30] * horizon)


ESTIMATED = "@coef a = 0\nC = a*Y\nM = 0.3*Y\n@identity Y = C + G + X - M"


def test_errors_may_name_an_equation_that_is_not_estimated(tmp_path):
    tables = '[estimation]\ntune = true\n[errors]\nequations = ["C", "M"]'
    write_node(tmp_path / "A", annual(M=[28, 32, 28, 32]), ESTIMATED, tables=tables)
    write_node(tmp_path / "B", annual())
    world = write_world(tmp_path, 2025, 2025, PAIR)
    # C fits exactly. One more of A's imports takes 1.75 off its GDP, and 0.75 of that comes back.
    assert worldlink.run(world, sd=True).paths("Y", "sd")["A"].iloc[0] == pytest.approx(2)


def test_a_backtest_cuts_a_quarterly_sample_that_is_dated_in_years(tmp_path):
    tables = f"{SUMS}\n[estimation]\nfrom = 2023\nto = 2026\n[errors]\nfrom = 2023\nto = 2026"
    write_node(tmp_path / "A", quarterly(C=[15] * 8 + [20] * 8), ESTIMATED, tables=tables)
    write_node(tmp_path / "B", annual())
    table = worldlink.backtest(write_world(tmp_path, 2025, 2025, PAIR), 2024, 2024, 1)["forecasts"]
    gdp = table.query("variable == 'Y' and method == 'condensed'")["value"]
    assert gdp.tolist() == pytest.approx([100, 100])


def test_draws_from_a_past_origin_resample_only_what_was_known(tmp_path):
    """A's imports missed by 2 either way, and later by 20. So its GDP is 2 off in every draw."""
    data = annual(M=[28, 32, 10, 50])
    write_node(tmp_path / "A", data, tables='[errors]\nequations = ["M"]')
    write_node(tmp_path / "B", annual())
    world = write_world(tmp_path, 2025, 2025, PAIR)
    edit(world / "world.toml", "[trade]", "known_through = 2024\n[trade]")
    spread = worldlink.run(world, draws=50, errors="resample").tables["spread"]
    gdp = spread.query("node == 'A' and variable == 'Y'")
    assert gdp["dispersion"].iloc[0] == pytest.approx(2)


def test_an_output_that_only_rounding_moves_leaves_the_bands_alone(tmp_path):
    """Imports of services are the statistical discrepancy, which is zero."""
    services = '[link.groups.services]\nexports = "XS"\nimports = "MS"\n'
    model = "C = 0.61*Y\nM = 0.33*Y^0.98\n@identity Y = C + I + G + X - M\nI = 0.07*Y\n"
    model += "MS = 0.1*(Y - (C + I + G + X - M))\n@innov C 1\n@innov I 0.7\n@innov M 0.3"
    for name, exports in (("A", 27.0), ("B", 34.0)):
        for kind, link in (("plain", ""), ("services", services)):
            data = annual(X=exports, XS=0.0)
            tables = f"{link}[anticipation]\nexports_sd = 1"
            write_node(tmp_path / kind / name, data, model, tables=tables)
    rows = [(*pair, group, 30) for pair in PAIR for group in ("goods", "services")]
    flows = pd.DataFrame(rows, columns=["exporter", "importer", "group", "value"])
    plain = worldlink.run(write_world(tmp_path / "plain", 2025, 2026, PAIR), "anticipation")
    split = worldlink.run(write_world(tmp_path / "services", 2025, 2026, flows), "anticipation")
    np.testing.assert_allclose(split.paths("C", "sd"), plain.paths("C", "sd"), rtol=1e-6)
