"""A backtest sees nothing after its origin, tests the stated model, and says where it cannot."""

import numpy as np
import pandas as pd
import pytest

import worldlink
from tests.support.files import write
from tests.support.small_worlds import KEYNES, LINK, write_node, write_world

ORIGIN = 2010
YEARS = pd.RangeIndex(1995, 2025, name="period")
ESTIMATED = "@coef a=0.1, b=0.1\nC = a*Y\nM = b*Y\n@identity Y = C + G + X - M\n"
WITH_EXPORTS = ESTIMATED + "@coef k=0\nX = k*W\n"
CLOSED = """
def run(data, first, last):
    y = (data["G"] + data["X"] + data["U"]) / 0.7
    return data.assign(Y=y, M=0.3 * y)
"""
NODES = {
    "residuals": {"tables": '[errors]\nresiduals = "res.csv"\nreplay = "res.csv"'},
    "measured errors": {"tables": "[errors]\nfrom = 2000\nto = 2020"},
    "estimates": {"model": ESTIMATED, "keys": 'estimates = "est"'},
    "samples": {"model": ESTIMATED, "tables": "[estimation.equations]\nC = { to = 2020 }\nM = {}"},
    "sample in the text": {
        "model": "BEHAVIORAL> C TSRANGE 2000 1 2020 1\nEQ> C = a*Y\nCOEFF> a\n"
        "IDENTITY> M\nEQ> M = 0.3*Y\nIDENTITY> Y\nEQ> Y = C + G + X - M",
        "tables": "[estimation]\ntune = true",
    },
    "series": {"tables": '[uncertain]\nG = "SD"', "anticipation": '"SD"'},
    "past errors": {
        "tables": '[uncertain]\nG = { residuals = "U" }',
        "anticipation": '{ residuals = "U" }',
    },
    "rule": {"tables": "[[add_factor]]\nmean_of_last = 3"},
    "declared": {"model": KEYNES + "@add C U"},
    "tracked": {
        "keys": "track = true",
        "tables": '[[survey]]\nexpression = "C"\nvalue = 90\nsd = 1',
    },
    "leads": {
        "model": ESTIMATED.replace("a*Y", "a*Y(+1) + 0.01*G(+2)"),
        "tables": "[estimation]\n[errors]",
    },
    "set aside": {
        "model": WITH_EXPORTS,
        "link": 'set_aside = ["X"]',
        "tables": "[estimation.equations]\nC = {}\nM = {}\nX = {}",
    },
    "dated": {"model": KEYNES.replace("0.6*Y", '0.6*Y + @elem(Y, "2020")/@mean(G, "2005 2015")')},
}


def history(seed, later=1.0):
    """`later` scales every datum after the origin, each by its own amount."""
    random = np.random.default_rng(seed)
    trend = 1.02 ** np.arange(len(YEARS))
    means = {"G": 40, "X": 30, "Y": 100, "C": 60, "M": 30, "W": 15}
    data = pd.DataFrame(
        {n: m * trend * random.normal(1, 0.01, 30) for n, m in means.items()}, YEARS
    )
    data = data.assign(SD=random.uniform(1, 2, 30), U=random.normal(0, 1, 30))
    data.loc[ORIGIN + 1 :] *= later ** random.uniform(1, 2, data.loc[ORIGIN + 1 :].shape)
    return data


def world_with(folder, later=1.0, anticipation='"2%"', tables="", **node):
    data = history(0, later)
    tables += f"\n[anticipation]\nexports_sd = {anticipation}"
    write_node(folder / "A", data, tables=tables, **node)
    write_node(folder / "B", history(1, later), KEYNES + "@innov M 1")
    data[["U", "SD"]].set_axis(["C", "M"], axis=1).to_csv(folder / "A" / "res.csv")
    if "estimates" in node.get("keys", ""):
        worldlink.estimate(folder / "A" / "model.txt", data, out=folder / "A" / "est")
    history(2, later).to_csv(folder / "errors.csv")
    flows = pd.DataFrame(
        [
            (year, i, j, value * (later ** (1 + ord(i) % 3) if year > ORIGIN else 1))
            for year in (2005, 2010, 2011)
            for i, j, value in [("A", "B", 25), ("B", "A", 25), ("S", "A", 5), ("A", "S", 5)]
        ],
        columns=["period", "exporter", "importer", "value"],
    )
    rule = f'rule = "reaction", imports = {7 * later}, sd = {{ residuals = "U" }}'
    entries = {"A": 'path = "A"', "B": 'path = "B"', "S": f"stand_in = {{ {rule} }}"}
    trade = 'base = 2019\nerrors = "errors.csv"\nerror_sd = { A = "SD", B = { residuals = "U" } }'
    return write_world(folder, 2020, 2022, flows, entries, trade)


def backtest(world):
    return worldlink.backtest(world, ORIGIN, ORIGIN, 2)


def assert_same_forecasts(one, other):
    one, other = (backtest(world)["forecasts"] for world in (one, other))
    pd.testing.assert_frame_equal(one[["value", "sd"]], other[["value", "sd"]], check_exact=True)
    assert not np.allclose(one["outturn"], other["outturn"])


def notes_of(world):
    return " ".join(backtest(world)["notes"]["note"])


@pytest.mark.parametrize("route", NODES)
def test_changing_every_later_datum_changes_no_forecast(tmp_path, route):
    worlds = [world_with(tmp_path / str(later), later, **NODES[route]) for later in (1.0, 1.2)]
    assert_same_forecasts(*worlds)


def test_a_closed_model_is_handed_no_later_datum_and_no_guess_passes_for_an_error(tmp_path):
    worlds = [world_with(tmp_path / str(later), later) for later in (1.0, 1.2)]
    for world in worlds:
        write(world / "A" / "closed.py", CLOSED)
        closed = 'python = "closed.py:run"\nreturns = ["Y", "M"]\nerrors.U = { residuals = "U" }'
        write(world / "A" / "node.toml", f'data = "data.csv"\n{LINK}[closed]\n{closed}')
    assert_same_forecasts(*worlds)
    assert "A: A closed model's code and own files are today's" in notes_of(worlds[0])
    short, long = (worldlink.backtest(worlds[0], ORIGIN, ORIGIN, n)["forecasts"] for n in (1, 4))
    chosen = "horizon == 1 and method == 'condensed'"
    np.testing.assert_allclose(short.query(chosen)["sd"], long.query(chosen)["sd"], rtol=1e-5)


def unlinked(tables, variable):
    rows = tables["forecasts"].query("node == 'A' and method == 'unlinked' and horizon == 1")
    return rows.set_index("variable")["value"][variable]


def slope(y, x):
    past = history(0).loc[:ORIGIN]
    return past[x] @ past[y] / (past[x] @ past[x])


def test_a_folder_of_estimates_is_estimated_anew_and_set_coefficients_stay(tmp_path):
    folder = world_with(tmp_path, **NODES["estimates"])
    tables = backtest(folder)
    assert unlinked(tables, "C") / unlinked(tables, "Y") == pytest.approx(slope("C", "Y"))
    model = worldlink.Model(folder / "A").with_coefficients({"a": 0.5})
    tables = worldlink.World(folder).with_node("A", model).backtest(ORIGIN, ORIGIN, 1)
    assert unlinked(tables, "C") / unlinked(tables, "Y") == pytest.approx(0.5)
    assert unlinked(tables, "M") / unlinked(tables, "Y") == pytest.approx(slope("M", "Y"))
    assert tables["notes"]["note"].str.contains("A: Coefficients that were set by hand").any()


def test_a_variable_that_is_set_aside_follows_its_equation_as_estimated_then(tmp_path):
    tables = backtest(world_with(tmp_path, **NODES["set aside"]))
    w = history(0)["W"]
    guess = w[ORIGIN] * (w[ORIGIN] / w[ORIGIN - 10]) ** 0.1
    assert unlinked(tables, "X") == pytest.approx(slope("X", "W") * guess)


@pytest.mark.parametrize("table", ["estimation", "errors"])
def test_a_sample_that_begins_after_the_origin_is_refused(tmp_path, table):
    world = world_with(tmp_path, model=ESTIMATED, tables=f"[{table}]\nfrom = 2012\nto = 2020")
    with pytest.raises(worldlink.WorldlinkError, match=r"begins in 2012.*only up to 2010"):
        backtest(world)


def test_the_notes_say_what_was_dropped_and_what_is_todays(tmp_path):
    notes = notes_of(world_with(tmp_path, **NODES["tracked"]))
    for words in ("A and B: No [estimation]", "A: Tracking", "A: Surveys", "'imports' are left"):
        assert words in notes


def test_outturns_score_the_forecasts_and_do_not_move_them(tmp_path):
    worlds = [world_with(tmp_path / "data"), world_with(tmp_path / "o", keys='outturns = "o.csv"')]
    (2 * history(0)).to_csv(worlds[1] / "A" / "o.csv")
    assert_same_forecasts(*worlds)


def test_a_years_flows_are_not_known_in_its_first_quarter(tmp_path):
    data = history(0).set_axis(pd.period_range("2006Q1", periods=30, freq="Q"))
    forecasts = []
    for later in (5, 20):
        for node in "AB":
            write_node(tmp_path / node, data)
        rows = [(2009, "A", "B", 30), (2009, "B", "A", 30), (2010, "A", "B", 30)]
        rows += [(2010, "B", "A", 30), (2010, "A", "A", later)]
        flows = pd.DataFrame(rows, columns=["period", "exporter", "importer", "value"])
        world = write_world(tmp_path, "2012Q1", "2012Q2", flows)
        forecasts.append(worldlink.backtest(world, "2010Q1", "2010Q1", 1)["forecasts"])
    pd.testing.assert_frame_equal(*forecasts)


def test_a_regions_members_are_tested_like_any_other_country(tmp_path):
    for seed, node in enumerate("ABC"):
        write_node(tmp_path / node, history(seed), KEYNES + "@innov M 1")
    flows = {(i, j): 10 + 3 * (i < j) for i in "ABC" for j in "ABC" if i != j}
    flat = backtest(write_world(tmp_path, 2020, 2022, flows, trade="base = 2019"))
    write(tmp_path / "R" / "region.toml", '[nodes]\nA = { path = "../A" }\nB = { path = "../B" }')
    entries = {"R": 'path = "R"', "C": 'path = "C"'}
    nested = backtest(write_world(tmp_path, 2020, 2022, flows, entries, "base = 2019"))
    for name in ("forecasts", "export_errors", "trade_errors"):
        pd.testing.assert_frame_equal(nested[name], flat[name], check_like=True)
    assert nested["notes"].equals(flat["notes"])
