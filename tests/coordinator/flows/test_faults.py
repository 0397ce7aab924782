"""Flows that once gave a wrong number in silence, and how what is decided reaches the user."""

import pandas as pd
import pytest

import worldlink
from tests.support import downloads
from tests.support.files import CASES, edit, write
from worldlink_common.errors import DataError

FAULTS = CASES / "faults" / "tables"
FORECASTS = FAULTS / "flows-world-total-folded" / "forecasts.csv"


def reconcile(fault, *method, **options):
    folder = FAULTS / fault
    return worldlink.reconcile(folder / "forecasts.csv", folder / "trade.csv", *method, **options)


def exports(result, node):
    return result.paths("exports")[node].item()


def notes(result):
    return "\n".join(result.summary["notes"])


def test_a_reporter_that_lacks_the_last_year(tmp_path):
    folder = FAULTS / "flows-last-year-incomplete"
    with pytest.raises(DataError, match=r'CCC sells nothing in the 2024 flows.*to = "2023"'):
        reconcile(folder.name, "condensed")
    recipe = write(tmp_path / "t.toml", f"path = '{folder / 'trade.csv'}'\n[flows]\nto = \"2023\"")
    result = worldlink.reconcile(FORECASTS, recipe, "condensed")
    assert exports(result, "CCC") == pytest.approx(70.466, abs=5e-4)


def test_a_missing_reporter_stops_a_world_and_its_check(linear):
    trade = linear / "trade.csv"
    trade.write_bytes((FAULTS / "flows-last-year-incomplete" / "trade.csv").read_bytes())
    assert "CCC sells nothing in the 2024 flows" in worldlink.check(linear)[0]
    with pytest.raises(DataError, match="CCC sells nothing"):
        worldlink.run(linear)
    edit(trade, "AAA,BBB,2024", "CCC,BBB,2024,0\nAAA,BBB,2024")
    assert "has no exports of CCC, so they come out as 0" in notes(worldlink.run(linear))


def test_importers_in_rows():
    result = reconcile("flows-matrix-importers-in-rows")
    assert exports(result, "AAA") == pytest.approx(84.900, abs=5e-4)
    assert "took the rows as importers" in notes(result)


def test_a_transposed_matrix_that_does_not_say_so():
    matrix = pd.read_csv(FAULTS / "flows-matrix-importers-in-rows" / "trade.csv", index_col=0)
    matrix.index.name = None
    assert "far better as importers" in notes(worldlink.reconcile(FORECASTS, matrix))
    assert "importers" not in notes(worldlink.reconcile(FORECASTS, matrix.T))


@pytest.mark.parametrize("fold_into", [None, "CCC"])
def test_a_world_total_is_not_a_country(fold_into):
    result = reconcile("flows-world-total-folded", fold_into=fold_into)
    assert exports(result, "AAA") == pytest.approx(84.900, abs=5e-4)
    assert "took World for the total of all countries" in notes(result)


def test_a_world_total_gets_no_stand_in():
    with pytest.raises(DataError, match="World equals the sum of the other countries"):
        reconcile("flows-world-total-folded", stand_ins={"World": "fixed"})


def test_negative_imports_are_noted():
    assert "negative: the imports of CCC (-36.67 in 2025)" in notes(reconcile("negative-imports"))
    assert "negative" not in notes(reconcile("flows-world-total-folded"))


@pytest.mark.parametrize("world", ["linear_world", "nonlinear_world"])
@pytest.mark.parametrize("factor", [1000, 0.001])
@pytest.mark.parametrize("side", ["exporter", "importer"])
def test_millions_beside_billions_fail_the_check(cases, world, factor, side):
    file = cases / world / "trade.csv"
    flows = pd.read_csv(file)
    flows.loc[flows[side] == flows[side].min(), "value"] *= factor
    flows.to_csv(file, index=False)
    assert "millions" in "\n".join(worldlink.check(cases / world))


def test_all_flows_may_be_in_other_units_than_the_nodes(linear):
    flows = pd.read_csv(linear / "trade.csv")
    flows.assign(value=1000 * flows["value"]).to_csv(linear / "trade.csv", index=False)
    assert worldlink.check(linear) == []


def test_a_year_in_other_units_is_noticed():
    flows = pd.read_csv(FAULTS / "negative-imports" / "trade.csv")
    both = pd.concat(
        [flows.assign(year=2023), flows.assign(year=2024, value=1000 * flows["value"])]
    )
    result = worldlink.reconcile(FORECASTS, both.reset_index(drop=True))
    assert "Give all periods in the same units" in notes(result)


@pytest.fixture
def downloaded(linear):
    """The linear world, with its flows as its importers report them to Comtrade."""
    real = {"AAA": "USA", "BBB": "CAN", "CCC": "KOR"}
    flows = pd.read_csv(linear / "trade.csv")
    reports = [(real[j], real[i], "M", 2024, value) for i, j, value in flows.to_numpy()]
    reports += [
        (real[j], "WLD", "M", 2024, v) for j, v in flows.groupby("importer")["value"].sum().items()
    ]
    downloads.save(linear / "comtrade.csv", downloads.comtrade(reports))
    countries = ", ".join(f'{code} = "{node}"' for node, code in real.items())
    write(linear / "trade.toml", f'path = "comtrade.csv"\n[flows]\ncountries = {{ {countries} }}')
    edit(linear / "world.toml", "trade.csv", "trade.toml")
    return linear


def test_decisions_reach_the_result_and_the_check(downloaded):
    result = worldlink.run(downloaded)
    pd.testing.assert_frame_equal(
        result.paths("Y"), worldlink.run(CASES / "linear_world").paths("Y")
    )
    findings = worldlink.check(downloaded)
    assert findings == []
    assert set(findings.notes) <= set(result.summary["notes"])
    for decision in ("UN Comtrade", "'Rep. of Korea' as CCC", "took World", "importers report"):
        assert decision in "\n".join(findings.notes)


def test_decisions_are_stored_with_a_served_round(downloaded, processes, tmp_path):
    database = str(tmp_path / "rounds.db")
    token = processes.add_token(database, "operator", "desk")
    server = processes.server("serve", downloaded, "--db", database)
    with worldlink.Client(server.url, token) as client:
        served = client.result(client.start())
    (downloaded / "comtrade.csv").unlink()
    assert "took World for the total" in notes(served)
    assert notes(worldlink.replay(database, served.summary["id"])) == notes(served)


def test_one_flow_that_lacks_the_last_year(linear):
    flows = pd.read_csv(FAULTS / "flows-world-total-folded" / "trade.csv")
    flows = flows[(flows["exporter"] != "World") & (flows["importer"] != "World")]
    years = [flows.assign(period=2023), flows.assign(period=2024).iloc[1:]]
    exporter, importer = flows.iloc[0][["exporter", "importer"]]
    pd.concat(years).to_csv(linear / "trade.csv", index=False)
    assert f"no flow from {exporter} to {importer} in 2024" in worldlink.check(linear)[0]


def test_a_list_whose_headings_are_swapped():
    names = list("ABCDEF")
    pairs = [(i, j) for i in range(6) for j in range(6) if i != j]
    rows = [(names[i], names[j], 10 + 8 * i) for i, j in pairs]
    flows = pd.DataFrame(rows, columns=["exporter", "importer", "value"])
    totals = {f"{side[:-2]}s": flows.groupby(side)["value"].sum() for side in flows.columns[:2]}
    forecasts = pd.DataFrame(totals).reset_index(names="node").assign(period=2025)
    swapped = flows.rename(columns={"exporter": "importer", "importer": "exporter"})
    assert "swapped" in notes(worldlink.reconcile(forecasts, swapped))
    assert "swapped" not in notes(worldlink.reconcile(forecasts, flows))
