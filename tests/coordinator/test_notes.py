"""Defaults that move results, explosive feedback, and the units of stand-ins."""

import numpy as np
import pandas as pd
import pytest

import worldlink
from tests.support.files import assert_matches, set_entries, write
from tests.support.small_worlds import KEYNES, write_node, write_world
from worldlink.bundle import BUNDLED_WORLD
from worldlink_coordinator.linear import feedback
from worldlink_coordinator.nodes.mailbox import read_submission
from worldlink_coordinator.world.loading import load_world
from worldlink_protocol.messages import ReactionRequest

DATA = pd.DataFrame({"G": 40.0, "X": 30.0, "M": 30.0}, range(2024, 2029))
FLOWS = {("A", "B"): 30, ("A", "C"): 20, ("B", "A"): 25, ("B", "C"): 10}
FLOWS |= {("C", "A"): 15, ("C", "B"): 12}
TRADE = pd.DataFrame([(*k, v) for k, v in FLOWS.items()], columns=["exporter", "importer", "value"])


def notes_of(result):
    return " ".join(result.summary["notes"])


def test_the_bundled_baseline_has_no_notes():
    assert worldlink.run(BUNDLED_WORLD).summary["notes"] == []


def test_a_stand_in_among_prices_is_said_to_freeze_its_own(nonlinear, linear):
    for world in (nonlinear, linear):
        set_entries(world, CCC='stand_in = "reaction"')
    notes = notes_of(worldlink.run(nonlinear))
    assert "No export price or exchange rate is linked for CCC" in notes
    assert "'multiplier' is taken as 0.3 for CCC" in notes
    assert "'sd'" not in notes
    notes = notes_of(worldlink.run(linear, sd=True))
    assert "'sd' is taken as 10%" in notes
    assert "price" not in notes


@pytest.mark.parametrize("options", [{"sd": True}, {"draws": 4}, {"method": "anticipation"}])
def test_errors_that_are_not_stated_are_noted_only_where_they_count(tmp_path, options):
    write_node(tmp_path / "A", DATA, KEYNES + "@innov C 1")
    write_node(tmp_path / "B", DATA)
    flows = {("A", "B"): 30, ("B", "A"): 30}
    world = write_world(tmp_path, 2025, 2026, flows, trade="error_sd = { B = 1 }")
    assert worldlink.run(world).summary["notes"] == []
    notes = notes_of(worldlink.run(world, **options))
    assert "No errors are stated for B," in notes
    assert "trade error is taken as 0 for A," in notes
    assert ("No anticipation is stated for A and B" in notes) == ("method" in options)


def test_a_mailboxs_empty_multipliers_go_out_with_its_reply(linear):
    world = load_world(linear)
    sheet = {"period": range(2025, 2029), "exports": 9, "imports": 9, "imports on exports": 0.3}
    sheet |= {"imports on exports lag 1": [None, 0.1, None, 0.1], "import_price": 1}
    node = read_submission(world, "CCC", pd.DataFrame(sheet)).node(world.horizon)
    empty, idle = node.reaction(ReactionRequest(first="2025", last="2028")).caveats
    assert "'imports on exports lag 1' count as 0" in empty.text
    assert "no multiplier on import_price" in idle.text


def looping_world(folder, gain, lead=""):
    """A and B return `gain` of each change. C sells to them, and takes nothing back."""
    for node in "AB":
        write_node(folder / node, DATA, f"M = 30 + {gain / 0.8}*(X - 30) + (G - 40){lead}")
    write_node(folder / "C", DATA, "M = 12")
    flows = {("A", "B"): 24, ("B", "A"): 24, ("C", "A"): 6, ("C", "B"): 6}
    DATA.assign(X=12).to_csv(folder / "C" / "data.csv", index_label="period")
    return write_world(folder, 2025, 2027, flows | {("A", "C"): 6, ("B", "C"): 6})


@pytest.mark.parametrize("method", ["condensed", "anticipation", "overall", "iterate"])
def test_explosive_feedback_is_noted_under_every_method(tmp_path, method):
    notes = notes_of(worldlink.run(looping_world(tmp_path, 1.11), method))
    assert "explosive in 2025: a change that passes through A and B comes back 1.110" in notes
    assert "explosive" not in notes_of(worldlink.run(looping_world(tmp_path, 0.99), method))


@pytest.mark.parametrize("small", [100, 0])
@pytest.mark.parametrize("lead", ["", " + 0.1*(X(+1) + X(-1) - 60)"])
def test_check_reports_the_gain_of_an_explosive_loop(tmp_path, monkeypatch, small, lead):
    monkeypatch.setattr(feedback, "_SMALL", small)
    # Over three periods, the matrix with ones beside its diagonal has the eigenvalue sqrt(2).
    gain = 1.2 + (0.08 * 2**0.5 if lead else 0)
    (finding,) = worldlink.check(looping_world(tmp_path, 1.2, lead))
    assert f"through A and B comes back {gain:.3f}" in finding
    assert worldlink.check(looping_world(tmp_path, 0.8, lead)) == []


def test_explosive_feedback_inside_a_region_is_reported(tmp_path):
    world = looping_world(tmp_path, 1.11)
    write(world / "R" / "region.toml", '[nodes]\nA = { path = "../A" }\nB = { path = "../B" }')
    entries = {"R": 'path = "R"', "C": 'path = "C"'}
    write_world(world, 2025, 2027, pd.read_csv(world / "trade.csv"), entries)
    assert "through A and B comes back 1.110" in worldlink.check(world)[0]
    assert "R: The feedback through trade is explosive" in notes_of(worldlink.run(world))


def growth_sheet(**third):
    rows = [{"node": "A", "exports": 5, "imports": 4}, {"node": "B", "exports": 3, "imports": 6}]
    rows += [{"node": "C", "exports_sd": "none", **third}] if third else []
    return pd.DataFrame([row | {"period": year} for row in rows for year in (2025, 2026)])


def test_a_stand_in_grows_with_the_rest():
    sheet = growth_sheet().assign(exports=5, imports=5)
    rules = {"C": {"rule": "fixed", "growth": 5}}
    result = worldlink.reconcile(sheet, TRADE, "condensed", growth=True, stand_ins=rules)
    for variable in ("exports", "imports"):
        np.testing.assert_allclose(result.paths(variable), 5)


@pytest.mark.parametrize("options", [{}, {"method": "condensed", "sd": True}, {"draws": 8}])
def test_a_fixed_stand_in_among_growth_rates_equals_a_row_of_the_sheet(options):
    options = options | {"growth": True}
    rule = {"rule": "fixed", "growth": 2}
    ruled = worldlink.reconcile(growth_sheet(), TRADE, stand_ins={"C": rule}, **options)
    third = {"exports": 2, "imports": 2, "multiplier": 0, "imports_sd": 0}
    written = worldlink.reconcile(growth_sheet(**third), TRADE, **options)
    assert_matches(ruled.values, written.values)


def test_a_stand_in_among_growth_rates_is_stated_in_levels():
    flows = pd.DataFrame(TRADE)
    sales, purchases = (
        flows.groupby(side)["value"].sum()["C"] for side in ("exporter", "importer")
    )
    rule = {"rule": "reaction", "imports": [33, 36], "multiplier": 0.5, "sd": 3}
    sheet = growth_sheet().assign(multiplier=0, imports_sd=0)
    result = worldlink.reconcile(
        sheet, TRADE, "condensed", growth=True, stand_ins={"C": rule}, sd=True
    )
    levels = np.array([33, 36]) + 0.5 * (result.paths("exports_level")["C"].to_numpy() - sales)
    growth = 100 * (levels / [purchases, levels[0]] - 1)
    np.testing.assert_allclose(result.paths("imports")["C"], growth)
    assert result.paths("imports", "sd")["C"].iloc[0] == pytest.approx(100 * 3 / purchases)


@pytest.mark.parametrize("base", ["", 'base = "2024Q4"'])
def test_a_years_flows_give_a_quarterly_stand_in_the_right_weight(tmp_path, base):
    quarters = pd.period_range("2024Q4", periods=3, freq="Q")
    data = pd.DataFrame({"G": 40.0, "X": 30.0, "M": 30.0}, quarters)
    write_node(tmp_path / "A", data)
    flows = pd.DataFrame({"period": 2024, "exporter": [*"AS"], "importer": [*"SA"], "value": 120})
    entries = {"A": 'path = "A"', "S": 'stand_in = { rule = "fixed", growth = 1 }'}
    result = worldlink.run(write_world(tmp_path, "2025Q1", "2025Q2", flows, entries, base))
    np.testing.assert_allclose(result.paths("X")["A"], [30.3, 30.603])
    assert ("no table for the base" if base else "0.25 times that in the flows") in notes_of(result)
    if not base:
        undated = write_world(tmp_path, "2025Q1", "2025Q2", flows.drop(columns="period"), entries)
        assert "The nodes import 0.25 times what the flows say" in notes_of(worldlink.run(undated))
