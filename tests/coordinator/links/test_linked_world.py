"""Links beyond trade, against another solver's results and against what they are defined as."""

import numpy as np
import pandas as pd
import pytest

import worldlink
from tests.support.files import CASES, append, assert_matches, edit, write
from tests.support.models import lasting
from worldlink_coordinator.round import Round
from worldlink_coordinator.world.options import RoundOptions

LINKED = CASES / "linked_world"
TRACKED = CASES / "tracked_world"
SCENARIO = LINKED / "scenario.toml"
EXPECTED = [
    (LINKED, {}, "condensed"),
    (LINKED, {"method": "overall"}, "condensed"),
    (LINKED, {"method": "iterate"}, "condensed"),
    (LINKED, {"method": "anticipation"}, "anticipation"),
    (LINKED, {"sd": True}, "spread"),
    (LINKED, {"scenario": SCENARIO}, "scenario"),
    (TRACKED, {}, "condensed"),
    (TRACKED, {"scenario": SCENARIO}, "scenario"),
    (TRACKED, {"scenario": SCENARIO, "method": "overall"}, "scenario"),
]


@pytest.mark.parametrize("http", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("world", "options", "expected"), EXPECTED)
def test_the_expected_results(world, options, expected, http):
    result = worldlink.run(world, http=http, **options)
    # The other solver leaves rounding in a rate that is exactly 0.
    assert_matches(result.values, world / f"expected_{expected}.csv", atol=1e-12)


def test_a_rate_that_starts_at_zero_and_turns_negative_takes_few_exchanges():
    result = worldlink.run(LINKED)
    assert result.exchanges <= 6
    assert (result.tables["control"].query("node == 'BBB' and variable == 'R'")["value"] == 0).all()
    assert result.paths("R")["BANK"].min() < 0


def test_a_rate_that_stays_at_exactly_zero(linked):
    edit(linked / "BANK/model.txt", "R = 0.5*R(-1) + 0.5*(0 + 150*(dlog(PU) - 0.02))", "R = 0*PU")
    for method in ("condensed", "anticipation", "iterate"):
        assert (worldlink.run(linked, method).paths("R")["CCC"].abs() < 1e-12).all()


def test_each_form_holds_in_the_results():
    result = worldlink.run(LINKED)
    growth = result.paths("Y") / [447.095, 642.461, 615.791, 506.987]
    sales = np.array([0, 70.5, 56.6, 22.4])
    foreign = 174.567 * (growth ** (sales / sales.sum())).prod(axis="columns")
    np.testing.assert_allclose(result.paths("YW")["AAA"], foreign, rtol=1e-8)
    demand = growth @ [0.296, 0.296, 0.230, 0.178]
    np.testing.assert_allclose(result.paths("DEMAND")["OIL"], demand, rtol=1e-8)
    np.testing.assert_allclose(result.paths("RW")["DDD"], result.paths("R")["AAA"], rtol=1e-8)


def test_tracking_keeps_every_own_forecast_and_reports_what_that_took():
    result = worldlink.run(LINKED, track=True)
    assert_matches(result.values, result.tables["control"], rtol=1e-12)
    added = result.tables["add_factors"].set_index(["node", "link", "period"]).sort_index()
    own = result.paths("R")
    np.testing.assert_allclose(added.loc["DDD", "world_rate"]["value"], 3 - own["AAA"], atol=1e-12)
    assert set(added.loc["DDD", "exports"]["kind"]) == {"factor"}
    trade = result.tables["world_trade"]
    np.testing.assert_allclose(trade["discrepancy"], trade["own_exports"] - trade["own_imports"])
    assert_matches(worldlink.run(TRACKED, track=False).values, LINKED / "expected_condensed.csv")


@pytest.mark.parametrize("track", [False, True])
def test_the_derivatives_are_exact(linked, track):
    """With responsive shares, a tariff and its rate, changes to links, and every form."""
    edit(
        linked / "world.toml", 'base = "2024"', 'base = "2024"\nsubstitution = 2\nadjustment = 0.5'
    )
    with_tariff_rate(linked / "CCC")
    scenario = {
        "tariff": [lasting(2026, exporter="AAA", importer="CCC", percent=25)],
        "conversion": [lasting(2027, node="*", link="oil_price", percent=20)],
    }
    world = worldlink.World(linked)
    options = RoundOptions(scenario=scenario, track=track)
    with world._node_group(options) as node_group:
        held = Round(world._definition, options, node_group)
        held.run()
    system = held.cases[1].trade
    y = held.outcomes[1].final.y
    step = np.random.default_rng(0).standard_normal(len(y)) * 1e-6 * np.maximum(np.abs(y), 1)
    differences = (system(y + step) - system(y - step)) / 2
    np.testing.assert_allclose(system.derivative(y) @ step, differences, rtol=1e-6, atol=1e-13)


def with_tariff_rate(node):
    edit(node / "node.toml", "[link]", '[link]\ntariff_rate = "TARIFF"')
    append(node / "model.txt", "@identity REVENUE = TARIFF/100*M")
    pd.read_csv(node / "data.csv").assign(TARIFF=0).to_csv(node / "data.csv", index=False)


def test_the_tariff_rate_is_weighted_by_shares(linked):
    with_tariff_rate(linked / "CCC")
    scenario = {"tariff": [lasting(2026, exporter=["AAA", "DDD"], importer="CCC", percent=20)]}
    result = worldlink.run(linked, scenario=scenario)
    rate = 20 * (56.6 + 46.4) / (56.6 + 75.4 + 46.4)
    np.testing.assert_allclose(result.paths("TARIFF")["CCC"], [0, *[rate] * 4], atol=1e-12)


def test_groups_and_wildcards_stand_for_their_members(linked):
    edit(linked / "world.toml", "[nodes]", '[groups]\nUNION = ["BBB", "CCC"]\n[nodes]')
    short = {
        "change": [lasting(2026, node="*", variable="G", percent=1)],
        "tariff": [lasting(2026, exporter="*", importer="DDD", percent=10)],
        "conversion": [lasting(2027, node="union", link="policy_rate", add=0.5)],
    }
    long = {
        "change": [lasting(2026, node=n, variable="G", percent=1) for n in ("AAA", "CCC", "DDD")],
        "tariff": [
            lasting(2026, exporter=n, importer="DDD", percent=10) for n in ("AAA", "BBB", "CCC")
        ],
        "conversion": [lasting(2027, node=["BBB", "CCC"], link="policy_rate", add=0.5)],
    }
    result = worldlink.run(linked, scenario=short)
    assert_matches(result.values, worldlink.run(linked, scenario=long).values, rtol=1e-10)
    assert "The change to G leaves out BBB, BANK and OIL" in str(result.summary["notes"])
    rates = result.paths("R")
    np.testing.assert_allclose(rates["CCC"] - rates["BANK"], [0, 0, 0.5, 0.5, 0.5], atol=1e-9)


def test_a_scenario_scales_or_sets_a_link():
    scenario = {
        "conversion": [
            lasting(2025, node="AAA", link="oil_price", percent=50),
            lasting(2025, node="DDD", link="world_rate", set=-1),
        ]
    }
    result = worldlink.run(LINKED, scenario=scenario)
    price = result.paths("PRICE")["OIL"] / 80
    np.testing.assert_allclose(result.paths("POIL")["AAA"], 1.5 * 60.5555 * price, rtol=1e-8)
    np.testing.assert_allclose(result.paths("RW")["DDD"], -1)


def test_an_explanation_names_each_link_and_origin():
    scenario = {"change": [lasting(2027, node="OIL", variable="SUPPLY", percent=-5)]}
    tables = worldlink.explain(LINKED, scenario=scenario)
    parts = tables["errors"].query("node == 'BBB' and variable == 'Y' and period == '2027'")
    by_source = parts.groupby("source")["value"].sum()
    assert {"via oil_price", "via foreign_gdp", "via policy_rate", "via exports"} <= {
        *by_source.index
    }
    difference = (
        worldlink.run(LINKED, scenario=scenario).paths("Y", "difference").loc["2027", "BBB"]
    )
    assert by_source.sum() == pytest.approx(difference, rel=1e-8)
    assert set(parts.query("source != 'remainder' and abs(value) > 1e-6")["origin"]) == {"OIL"}


def test_scenarios_use_public_names(linked):
    edit(linked / "BBB/node.toml", 'C = "C"', 'C = "C", SPENDING = "G"')
    raised = {"change": [lasting(2025, node="BBB", variable="spending", add=5)]}
    result = worldlink.run(linked, scenario=raised)
    np.testing.assert_allclose(result.paths("SPENDING", "difference")["BBB"], 5)
    assert "GDP" not in set(result.values["variable"])
    with pytest.raises(worldlink.WorldlinkError, match="G, which the node publishes as SPENDING"):
        worldlink.run(linked, scenario={"change": [lasting(2025, node="BBB", variable="G", add=5)]})


def test_a_link_that_one_side_lacks_is_noted_and_left_as_assumed(linked):
    edit(linked / "world.toml", "[links.oil_price]", "[links.oil_prices]")
    result = worldlink.run(linked)
    notes = "\n".join(result.summary["notes"])
    assert "no link oil_price, so for AAA, BBB, CCC and DDD it stays as assumed" in notes
    assert "No node lists the link oil_prices" in notes
    assert result.paths("POIL").loc["2025", "AAA"] == 61.1611
    # BBB does not publish it, and so shows it only while it is linked.
    assert "BBB" not in result.paths("POIL")


def rate_world(folder, a="R = 1 + 0.5*RW", b="R = 0.2*RW", keys="", link=""):
    """Two central banks that follow each other, with no trade at all."""
    for name, model in {"A": a, "B": b}.items():
        write(folder / name / "model.txt", model + "\n")
        write(folder / name / "data.csv", "period,RW,R\n2024,0,0\n2025,0,\n")
        head = 'model = "model.txt"\ndata = "data.csv"\npublish = "all"\ndisclose = true\n'
        write(folder / name / "node.toml", f'{head}[receive]\nabroad = "RW"\n{keys}')
    write(folder / "w.csv", "receiver,sender,weight\nA,B,1\nB,A,1\n")
    links = f'[links.abroad]\nsource = "R"\nweights = "w.csv"\nform = "difference"\n{link}\n'
    nodes = '[nodes]\nA = { path = "A" }\nB = { path = "B" }\n'
    write(folder / "world.toml", f"from = 2025\nto = 2025\nbase = 2024\n{links}{nodes}")
    return folder


@pytest.mark.parametrize("method", ["condensed", "anticipation", "overall", "iterate"])
def test_a_world_with_no_trade(tmp_path, method):
    result = worldlink.run(rate_world(tmp_path), method)
    assert result.paths("R").iloc[0].tolist() == pytest.approx([1 / 0.9, 0.2 / 0.9])
    assert list(result.tables)[:2] == ["results", "control"]
    assert worldlink.check(tmp_path) == []


def test_an_assumed_link_is_an_anticipation_and_a_link_may_err(tmp_path):
    rate_world(tmp_path, "R = 2 + 0*RW", "R = RW", link="error_sd = { B = 1 }")
    append(tmp_path / "B/node.toml", "[anticipation]\nabroad_sd = 2")
    result = worldlink.run(tmp_path, "anticipation")
    # The link says 2 with a variance of 1, and B assumes 0 with one of 4.
    assert result.paths("R")["B"].item() == pytest.approx(1.6)
    assert result.paths("R", "sd")["B"].item() == pytest.approx(0.8**0.5)


def test_a_received_variable_loses_its_own_error(tmp_path):
    rate_world(tmp_path, "R = 1 + 0*RW\n@innov R 0.5", "R = RW\n@innov RW 9")
    assert worldlink.run(tmp_path, sd=True).paths("R", "sd")["B"].item() == pytest.approx(0.5)


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "overall"}, {"method": "iterate"}, {"method": "anticipation"}, {"draws": 50}],
)
def test_a_node_may_receive_nothing_and_another_send_nothing(tmp_path, options):
    rate_world(tmp_path, "R = 3\n@innov R 1e-9", "R = 2*RW")
    edit(tmp_path / "A/node.toml", '[receive]\nabroad = "RW"', "")
    edit(tmp_path / "w.csv", "A,B,1\n", "")
    assert worldlink.run(tmp_path, **options).paths("R").iloc[0].tolist() == pytest.approx([3, 6])


def test_a_quarterly_node_takes_a_rate_by_points(tmp_path):
    rate_world(tmp_path, "R = 1 + 0*RW", "R = RW\nSQUARE = RW^2")
    quarters = [f"{year}Q{q}" for year in (2024, 2025) for q in (1, 2, 3, 4)]
    data = {"period": quarters, "RW": [0] * 4 + [-0.3, -0.1, 0.1, 0.300001], "R": [0] * 8}
    pd.DataFrame(data).to_csv(tmp_path / "B/data.csv", index=False)
    append(tmp_path / "B/node.toml", '[conversion]\ndefault = "mean"')
    for method in ("condensed", "overall"):
        square = worldlink.run(tmp_path, method).paths("SQUARE")["B"].item()
        assert square == pytest.approx(np.mean(np.square([0.7, 0.9, 1.1, 1.3])), rel=1e-5)


def test_a_base_value_that_is_missing_is_named(tmp_path):
    edit(rate_world(tmp_path) / "B/data.csv", "2024,0,0", "2024,0,")
    with pytest.raises(worldlink.InputError, match=r"link abroad.*2024.*R of B has no value"):
        worldlink.run(tmp_path)


def test_a_loop_with_no_unique_solution_names_its_link(tmp_path):
    rate_world(tmp_path, "R = RW", "R = RW")
    words = r"A \(RW\) and B \(RW\) pass every change.*loop through abroad"
    with pytest.raises(worldlink.SolveError, match=words):
        worldlink.run(tmp_path)
    assert "abroad" in worldlink.check(tmp_path)[0]


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("OIL/node.toml", '"all"', '["SUPPLY"]', "oil_price takes PRICE from OIL to AAA, BBB"),
        ("world.toml", "{ OIL = 1 }", "{ OILS = 1 }", "link oil_price names the node OILS.*OIL"),
        ("anchors.csv", "CCC,BANK", "CCC,BANQ", "line 3.*link policy_rate names the node BANQ"),
        ("anchors.csv", "CCC,BANK", "BBB,BANK", "second weight of BANK for BBB"),
        ("world.toml", '"difference"', '"ratio"', "link policy_rate.*R of BBB and R of CCC is 0"),
        ("world.toml", "{ AAA = 1 }", '"exports"', "link world_rate.*BANK has none"),
        ("world.toml", "{ AAA = 1 }", '"export"', 'world_rate.weights: give "exports"'),
        ("world.toml", 'base = "2024"', "", "link foreign_gdp starts from a base period"),
        ("world.toml", "links.world_rate", "links.exports", "each link needs a name of its own"),
        ("AAA/node.toml", '"POIL"', '"R"', r'R is mailed to the node.*set_aside = \["R"\]'),
        ("AAA/node.toml", "exports_sd", "oil_sd", r"oil_sd, but \[receive\] has no 'oil'"),
        ("BBB/node.toml", 'X = "X"', 'X = "I"', "gives the name X to I"),
    ],
)
def test_a_link_that_cannot_be_met_is_named(linked, file, old, new, words):
    edit(linked / file, old, new)
    with pytest.raises(worldlink.WorldlinkError, match=words) as refusal:
        worldlink.run(linked)
    assert str(refusal.value).splitlines()[0][-40:] in "\n".join(worldlink.check(linked))


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        (
            {"change": [lasting(2025, node="CCC", variable="R", add=1)]},
            "link policy_rate overwrites",
        ),
        ({"change": [lasting(2025, node="*", variable="GG", add=1)]}, "none of AAA.*publishes it"),
        (
            {"conversion": [lasting(2025, node="AAA", link="policy_rate", add=1)]},
            "no effect on AAA",
        ),
        (
            {"conversion": [lasting(2025, node="*", link="oil", add=1)]},
            "link oil, which this world lacks",
        ),
        (
            {"tariff": [lasting(2025, exporter="OIL", importer="AAA", percent=1)]},
            "OIL has no trade",
        ),
    ],
)
def test_a_change_that_would_do_nothing_is_refused(scenario, words):
    with pytest.raises(worldlink.WorldlinkError, match=words):
        worldlink.run(LINKED, scenario=scenario)
