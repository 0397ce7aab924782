import json
import os
import subprocess
import sys
import uuid
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import worldlink
from tests.support.files import ROOT, read_table
from tests.support.processes import cli
from worldlink.bundle import BUNDLED_WORLD, node_names


def run_scenario(name):
    return worldlink.run(BUNDLED_WORLD, scenario=BUNDLED_WORLD / "scenarios" / f"{name}.toml")


def processes_marked(mark):
    found = []
    for file in Path("/proc").glob("[0-9]*/environ"):
        try:
            found += [file] * (mark.encode() in file.read_bytes())
        except OSError:
            continue
    return found


def test_the_demo_closes_the_gap_over_http_and_leaves_nothing_behind(tmp_path):
    mark = uuid.uuid4().hex
    done = cli("demo", "--out", tmp_path, env=os.environ | {"TEST_MARK": mark})
    assert done.returncode == 0, done.stderr
    assert all(words in done.stdout for words in ("Who gains", "MEX", "Method 3"))
    summary = json.loads((tmp_path / "round.json").read_text())
    assert [node["way"] for node in summary["nodes"].values()] == ["url"] * 20
    assert summary["gap"] <= 1e-8
    assert summary["exchanges"] <= 6
    assert not processes_marked(mark)
    gains = read_table(tmp_path / "us_fiscal" / "differences.csv").query(
        "variable == 'Y' and period == '2022'"
    )
    assert (gains["percent"] > 0).all()
    assert gains.nlargest(3, "percent")["node"].tolist() == ["USA", "MEX", "CAN"]


@pytest.mark.parametrize("node", node_names())
def test_first_year_fiscal_multipliers_are_plausible(node):
    files = (BUNDLED_WORLD / node / name for name in ("model.txt", "data.csv"))
    assert 0.4 < worldlink.multipliers(*files, 2022, 2022, ["G"], ["Y"]).iloc[0, 0] < 2


def test_a_tariff_diverts_trade_and_the_world_still_adds_up():
    result = run_scenario("us_china_tariff")
    assert result.exchanges <= 7
    flows = [
        own.tables["bilateral_trade"].query("importer == 'USA' and period == '2025'")
        for own in (worldlink.run(BUNDLED_WORLD), result)
    ]
    change = flows[1].set_index("exporter")["value"] / flows[0].set_index("exporter")["value"] - 1
    assert change["CHN"] < -0.1
    assert (change.drop("CHN") > 0).all()
    totals = result.tables["world_trade"]
    np.testing.assert_allclose(totals["exports"], totals["imports"], rtol=1e-9)


def test_two_countries_dearer_exports_raise_import_prices_everywhere():
    assert (run_scenario("oil_price").paths("PM", "percent").iloc[0] > 0).all()


def test_the_script_rebuilds_the_world_whose_own_forecasts_are_the_imfs(reference, tmp_path):
    subprocess.run(
        [
            sys.executable,
            ROOT / "scripts" / "build_g20.py",
            "--data",
            reference / "data/bundle",
            "--out",
            tmp_path,
        ],
        check=True,
    )
    for file in [*tmp_path.rglob("*.toml"), *tmp_path.rglob("*.txt")]:
        assert file.read_text() == (BUNDLED_WORLD / file.relative_to(tmp_path)).read_text()
    control = (
        worldlink.run(BUNDLED_WORLD)
        .tables["control"]
        .set_index(["variable", "node", "period"])["value"]
    )
    accounts = pd.read_csv(
        reference / "data/bundle/g20_accounts.csv", dtype={"period": str}
    ).set_index(["node", "period"])
    for variable, column in (("X", "exports"), ("Y", "gdp")):
        np.testing.assert_allclose(
            control[variable], accounts.loc[control[variable].index, column], rtol=1e-6
        )
