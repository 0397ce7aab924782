"""A scenario's words, routes, country pages, plots and workbook, against numbers worked by hand."""

import json
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import worldlink
from tests.support.files import append, edit, write
from tests.support.measured_world import GDP, GROWTH, WEIGHTS, write_measured_world
from tests.support.small_worlds import KEYNES, write_node, write_world
from worldlink.cli.forecast_display import print_differences, print_forecast
from worldlink_coordinator.report.answer.reading import Reading
from worldlink_coordinator.report.answer.shock import label_of, shock_in_words
from worldlink_coordinator.results import Caption, RoundSummary
from worldlink_coordinator.world.options import RoundOptions

SPENDING = {"name": "Spending", "change": [{"node": "BBB", "variable": "G", "add": [4, 0]}]}
MARKUP = "</script><img src=x>=1+1!A1"


@pytest.fixture
def world(tmp_path):
    return write_measured_world(tmp_path / "world")


def embedded(report, name):
    return json.loads(re.search(rf'id="{name}">(.*?)</script>', report, re.S)[1])


def saved(result, folder):
    result.save(folder, report=True)
    return (folder / "report.html").read_text(encoding="utf-8")


WORDS = {
    "Atlantis: Policy rate raised by 1 point from 2026 to 2027, and held there.": {
        "change": [
            {"node": "aaa", "variable": "r", "add": 1, "from": 2026, "to": 2027, "exogenise": True}
        ]
    },
    "Every country: G lowered by 2 and then 4%, period by period from 2026 on.": {
        "change": [{"node": "*", "variable": "G", "percent": [-2, -4, -4], "from": 2026}]
    },
    "BBB: G changed by 5 and then -5 crowns, period by period throughout.": {
        "change": [{"node": "BBB", "variable": "G", "add": [5, -5]}]
    },
    "BBB: Policy rate multiplied by 1.5 throughout.": {
        "change": [{"node": "BBB", "variable": "R", "percent": 50}]
    },
    "BBB: G raised by 1% of GDP in 2026.": {
        "change": [
            {"node": "BBB", "variable": "G", "percent": 1, "of": "Y", "from": 2026, "to": 2026}
        ]
    },
    "BBB: GDP set to 100 up to 2027, by way of G.": {
        "change": [{"node": "BBB", "variable": "Y", "set": 100, "to": 2027, "instrument": "G"}]
    },
    "BBB: GDP held at its baseline throughout.": {
        "change": [{"node": "BBB", "variable": "Y", "exogenise": True}]
    },
    "BBB: GDP, with 0.01 added to its equation throughout.": {
        "change": [{"node": "BBB", "equation": "Y", "add": 0.01}]
    },
    "Atlantis and B: a tariff of 20% on imports of the group fuel from all countries throughout.": {
        "tariff": [{"importer": ["AAA", "B"], "exporter": "*", "group": "fuel", "percent": 20}]
    },
    "BBB: the link 'Oil price' raised by 5% throughout.": {
        "conversion": [{"node": "BBB", "link": "oil_price", "percent": 5}]
    },
}


@pytest.mark.parametrize("sentence", WORDS)
def test_a_shock_in_words(sentence):
    caption = Caption(
        names={"AAA": "Atlantis"},
        variable_names={"R": "Policy rate", "Y": "GDP"},
        units={"R": "percent", "BBB/G": "crowns"},
    )
    options = RoundOptions(scenario=WORDS[sentence])
    summary = RoundSummary(
        id="0", status="queued", method="condensed", options=options, caption=caption
    )
    assert shock_in_words(Reading({}, summary)) == [sentence]
    assert f"{label_of(summary)}." == sentence


def test_a_change_in_percent_of_another_variable(world):
    def run(**how):
        change = {"node": "NORTH", "variable": "G", "from": 2026, **how}
        return worldlink.run(world, scenario={"change": [change]})

    added = run(percent=10, of="y").paths("G", "difference")
    np.testing.assert_allclose(added.iloc[1], [11.4, 10.6, 0, 0], atol=1e-9)
    np.testing.assert_allclose(added.iloc[0], 0, atol=1e-9)
    with pytest.raises(worldlink.InputError, match="percent of GDP, which it does not publish"):
        run(percent=10, of="GDP", node="AAA")
    with pytest.raises(worldlink.InputError, match="give 'percent' too"):
        run(add=10, of="Y")
    alone = {"change": [{"variable": "G", "percent": 1, "of": "Y"}]}
    with pytest.raises(worldlink.InputError, match="needs a world's baseline"):
        worldlink.Model(world / "AAA").solve(2025, 2026, scenario=alone)


def test_routes_split_imports_where_gdp_is_not_sent(world):
    """M = 0.3 (G + X) / 0.7. BBB's 4 more raise its exports by 0.9, and AAA's by 2.1."""
    routes = worldlink.run(world, scenario=SPENDING).tables["routes"].query("period == '2025'")
    parts = routes.set_index(["node", "variable", "route"])["value"]
    expected = {
        ("AAA", "M", "exports"): 0.9,
        ("BBB", "M", "exports"): 0.9 * 3 / 7,
        ("BBB", "M", "home"): 4 * 3 / 7,
    }
    assert parts.to_dict() == pytest.approx(expected)


def test_routes_of_gdp_agree_with_the_explanation_and_add_up(tmp_path):
    folder = worldlink.init(tmp_path, "global", countries=["DEU", "MEX", "SAU"])
    world = worldlink.World(folder)
    shock = {"change": [{"node": "USA", "variable": "R", "add": 0.1, "exogenise": True}]}
    result = world.run(scenario=shock)
    routes = result.tables["routes"].query("variable == 'Y'")
    totals = routes.pivot_table("percent", "node", "period", "sum")
    percent = result.forecast("growth", "percent").droplevel("name").rename(columns=str)
    assert {"WORLD", "EURO", "MEX"} <= {*totals.index}
    np.testing.assert_allclose(totals, percent.reindex_like(totals), atol=1e-8)

    errors = world.explain(scenario=shock)["errors"].query("node == 'MEX' and variable == 'Y'")
    explained = errors.pivot_table("value", "period", "source", "sum")
    ours = routes.query("node == 'MEX'").pivot_table("value", "period", "route")
    for route in ("exports", "tightness", "anchor_rate"):
        size = ours[route].abs().max()
        np.testing.assert_allclose(ours[route], explained[f"via {route}"], atol=0.02 * size)


@pytest.mark.parametrize("method", ["anticipation", "overall", "iterate"])
def test_routes_add_up_under_other_methods(linked, method):
    result = worldlink.run(linked, method, scenario=linked / "scenario.toml")
    sums = result.tables["routes"].groupby(["node", "variable", "period"])["value"].sum()
    differences = result.tables["differences"].set_index(["node", "variable", "period"])
    np.testing.assert_allclose(sums, differences["difference"][sums.index], atol=1e-6)


def test_a_countrys_page_has_history_baseline_and_each_view(world, tmp_path):
    edit(world / "world.toml", "[groups]", '[units]\nX = "percent of something"\n[groups]')
    report = saved(worldlink.run(world, scenario=SPENDING), tmp_path / "out")
    weights = WEIGHTS.loc[2025]
    baseline = weights @ (GDP.loc[2025] / GDP.loc[2024])
    effect = 100 * (weights["AAA"] * 3 + weights["BBB"] * 7) / 100 / baseline
    assert f"World: Real GDP is {effect:.2f}% above the baseline in 2025" in report

    page = embedded(report, "viewer")["pages"]["AAA"]
    assert (page["name"], page["past"]) == ("Atlantis", ["2022", "2023", "2024"])
    views = {item["code"]: item["views"] for item in page["items"]}
    assert views["Y"]["level"]["lines"] == {
        "history": [80, 90, 100],
        "linked": [110, 114],
        "baseline": [107, 114],
        "own": pytest.approx([74 / 0.7, 78 / 0.7]),
    }
    assert views["Y"]["growth"]["lines"]["linked"] == pytest.approx([10, 400 / 110])
    assert views["Y"]["difference"]["lines"]["linked"] == pytest.approx([300 / 107, 0], abs=1e-6)
    assert views["Y"]["absolute"]["lines"]["linked"] == pytest.approx([3, 0], abs=1e-6)
    assert views["X"]["difference"]["unit"] == "points of something from the baseline"
    assert views["X"].keys() == {"level", "difference"}


def test_a_report_that_would_be_too_large_charts_fewer_variables(world, tmp_path, monkeypatch):
    result = worldlink.run(world, scenario=SPENDING)
    most = len(saved(result, tmp_path / "whole").encode()) - 3000
    monkeypatch.setattr("worldlink_coordinator.report.document._MOST_BYTES", most)
    report = saved(result, tmp_path / "cut")
    page = embedded(report, "viewer")["pages"]["AAA"]
    assert len(report.encode()) < most + 100
    assert page["items"][0]["code"] == "Y"
    assert 0 < page["omitted"] == 5 - len(page["items"])


def test_plots_of_growth_and_differences(world):
    result = worldlink.run(world, scenario=SPENDING)

    def lines(view):
        return {trace.name: list(trace.y) for trace in result.plot("Y", "AAA", view).data}

    assert lines("growth")["baseline"] == pytest.approx(GROWTH["AAA"].loc[2025:].tolist())
    assert lines("growth")["history"][1:3] == pytest.approx(GROWTH["AAA"].loc[:2024].tolist())
    assert lines("difference") == {"linked": pytest.approx([300 / 107, 0], abs=1e-6)}
    with pytest.raises(worldlink.InputError, match="It has level and growth"):
        worldlink.run(world).plot("Y", view="difference")


def test_the_workbook_opens_on_the_forecast_table(world, tmp_path):
    result = worldlink.run(world)
    saved(result, tmp_path)
    book = openpyxl.load_workbook(tmp_path / "results.xlsx")
    assert book.sheetnames[:3] == ["Forecast table", "Real GDP growth", "results"]
    assert {"control", "world_trade", "about"} < {*book.sheetnames}
    rows = {row[0].value: row for row in book["Real GDP growth"].iter_rows() if row[0].value}
    assert [cell.value for cell in rows["Name"][2:6]] == ["2023", "2024", "2025", "2026"]
    cells = rows["Atlantis"][2:6]
    assert [cell.value for cell in cells] == pytest.approx(GROWTH["AAA"].tolist())
    assert {cell.number_format for cell in cells} == {"#,##0.0"}
    assert [cell.fill.fill_type for cell in cells] == ["solid", "solid", None, None]
    assert "xl/charts/chart1.xml" in zipfile.ZipFile(tmp_path / "results.xlsx").namelist()
    stored = pd.read_excel(tmp_path / "results.xlsx", "results", engine="openpyxl")
    np.testing.assert_allclose(stored["value"], result.values["value"], rtol=1e-14)


def test_users_text_stays_text_and_names_any_sheet(world, tmp_path):
    edit(world / "world.toml", '"Atlantis"', json.dumps(f"={MARKUP}"))
    for key, name in {"a": "Results", "b": "=A!B1 [x]/y", "c": "History"}.items():
        append(world / "world.toml", f'[measures.{key}]\nsource = "M"\nname = "{name}"')
    report = saved(worldlink.run(world, scenario=SPENDING, name=f"={MARKUP}"), tmp_path)
    assert "<img src=x>" not in report
    assert embedded(report, "viewer")["names"]["AAA"] == f"={MARKUP}"
    book = openpyxl.load_workbook(tmp_path / "results.xlsx")
    assert book.worksheets[0]["A1"].value == f"={MARKUP}"
    assert {"Results 2", "History 2"} < {*book.sheetnames}
    assert not any(cell.data_type == "f" for sheet in book for row in sheet for cell in row)


def first_table(report):
    """Its periods, and the text of each node's row."""
    table = re.search(r'<table class="figures">.*?</table>', report, re.S)[0]
    rows = re.findall(r'<tr data-node="(\w+)"(.*?)</tr>', table, re.S)
    cells = {node: re.findall(r"<td[^>]*>(.*?)</td>", row) for node, row in rows}
    return re.findall(r'<th scope="col"[^>]*>(.*?)</th>', table), cells


def pair_of_countries(folder, periods, model=KEYNES, spending=(40.0, 40.0)):
    for name, own in zip(("AAA", "BBB"), spending, strict=True):
        write_node(folder / name, pd.DataFrame({"G": own, "X": 30.0}, index=periods), model)
    flows = {("AAA", "BBB"): 30, ("BBB", "AAA"): 30}
    return write_world(folder, periods[0], periods[-1], flows)


def test_a_shortened_table_keeps_the_periods_in_which_the_shock_acts(tmp_path, capsys):
    world = pair_of_countries(tmp_path, pd.period_range("2025Q1", "2034Q4", freq="Q"))
    shock = {"node": "BBB", "variable": "G", "from": "2030Q2", "to": "2030Q3", "add": [2, 4]}
    result = worldlink.run(world, scenario={"change": [shock]})
    periods, rows = first_table(saved(result, tmp_path / "out"))
    gdp = dict(zip(periods[:6], rows["BBB"], strict=False))
    assert (gdp["2030Q2"], gdp["2030Q3"], gdp["2034Q4"]) == ("3.50", "7.00", "0.00")
    print_differences(result)
    assert re.search(r"BBB .* 3\.50 +7\.00 +\.\.\. +0\.00", capsys.readouterr().out)


def test_a_balance_differs_in_units_even_where_it_is_positive(tmp_path):
    model = f"{KEYNES}@identity NX = X - M\n@identity CA = 100*NX/Y\n"
    world = pair_of_countries(tmp_path, [2025, 2026], model, (40.0, 50.0))
    append(world / "world.toml", '[measures.balance]\nsource = "CA"\nunit = "percent of GDP"')
    report = saved(worldlink.run(world, scenario=SPENDING), tmp_path / "out")
    page = embedded(report, "viewer")["pages"]["AAA"]
    views = {item["code"]: item["views"] for item in page["items"]}
    assert min(views["NX"]["level"]["lines"]["baseline"]) > 0
    assert views["NX"].keys() == {"level", "difference"}
    assert views["NX"]["difference"]["lines"]["linked"] == pytest.approx([1.2, 0], abs=1e-6)
    assert views["CA"]["difference"]["unit"] == "points of GDP from the baseline"


def test_reconciled_growth_is_a_rate(tmp_path):
    forecasts = write(
        tmp_path / "f.csv",
        "node,period,exports,imports\nA,2026,1,2\nA,2027,1,3\nB,2026,2,1\nB,2027,2,2",
    )
    trade = {"exporter": ["A", "B"], "importer": ["B", "A"], "value": [50, 45]}
    result = worldlink.reconcile(forecasts, trade, growth=True)
    drawn = {trace.name: list(trace.y) for trace in result.plot("exports", "A", "growth").data}
    assert drawn["linked"] == pytest.approx(result.paths("exports")["A"].tolist())


def test_every_measure_is_shown_and_a_country_with_no_weight_is_noted(world, tmp_path):
    for number in range(12):
        append(world / "world.toml", f'[measures.m{number}]\nsource = "M"\nname = "No. {number}"')
    WEIGHTS.drop(columns="DDD").to_csv(world / "weights.csv", index_label="period")
    result = worldlink.run(world)
    assert "No. 11<small>" in saved(result, tmp_path / "out")
    assert any("growth has no weight for DDD" in note for note in result.summary["notes"])


def test_the_page_and_the_terminal_give_the_bands(world, tmp_path, capsys):
    edit(world / "world.toml", 'flows = "trade.csv"', 'flows = "trade.csv"\nerror_sd = 1')
    result = worldlink.run(world, draws=50, seed=1)
    ends = [result.forecast("growth", name).iloc[0] for name in ("q05", "q95")]
    expected = [f"{value:.1f}" for end in ends for value in end]
    report = saved(result, tmp_path / "out")
    assert first_table(report.partition("How sure the forecast is")[2])[1]["WORLD"] == expected
    print_forecast(result)
    assert ["World", *expected] in [line.split() for line in capsys.readouterr().out.splitlines()]
