"""Two rounds compared, against the same difference as a scenario, and against pandas."""

import shutil

import numpy as np
import pandas as pd
import pytest

import worldlink
from tests.support.files import ROOT, edit, read_table
from tests.support.measured_world import WEIGHTS, write_measured_world
from tests.support.processes import cli

SPENDING = {"change": [{"node": "BBB", "variable": "G", "add": [4, 1]}]}


@pytest.fixture
def world(tmp_path):
    return write_measured_world(tmp_path / "world")


def test_a_scenario_against_its_baseline_gives_the_scenarios_own_tables(world, tmp_path):
    worldlink.run(world, name="December").save(tmp_path / "old")
    scenario = worldlink.run(world, scenario=SPENDING)
    scenario.save(tmp_path / "new")
    done = cli("compare", tmp_path / "new", tmp_path / "old", "--out", tmp_path / "out", "--report")
    assert "Scenario, against: December" in done.stdout, done.stderr
    for name in ("differences", "forecast"):
        compared = read_table(tmp_path / f"out/{name}.csv")
        pd.testing.assert_frame_equal(compared, scenario.tables[name], check_dtype=False, atol=1e-9)
    assert "from the other round" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    refused = cli("compare", tmp_path / "new", tmp_path / "old", "--out", tmp_path / "old")
    assert "Give --out another folder" in refused.stderr


def test_what_differs_in_kind_is_left_out_with_a_note(world, tmp_path):
    other = shutil.copytree(world, tmp_path / "other")
    edit(other / "world.toml", 'to = "2026"', 'to = "2025"')
    edit(other / "world.toml", "[groups]", '[units]\n"AAA/Y" = "crowns"\n[groups]')
    edit(other / "world.toml", '["DDD", "ccc"]', '["DDD"]')
    compared = worldlink.compare(worldlink.run(world, scenario=SPENDING), worldlink.run(other))
    assert list(compared.paths("Y", "difference")) == ["BBB", "CCC", "DDD"]
    growth = compared.forecast("growth", "difference").droplevel("name")
    assert "SOUTH" not in growth.index
    assert growth.loc["AAA"].tolist() == pytest.approx([0, 0, 3])
    notes = " ".join(compared.summary["notes"])
    assert all(w in notes for w in ("horizons differ", "members of SOUTH", "Y in different units"))


def test_other_weights_and_revised_levels_are_said_above_the_table(world, tmp_path):
    before = worldlink.run(world)
    (2 * WEIGHTS).to_csv(world / "weights.csv", index_label="period")
    assert worldlink.compare(worldlink.run(world), before).summary["notes"] == []

    WEIGHTS.assign(CCC=90).to_csv(world / "weights.csv", index_label="period")
    data = pd.read_csv(world / "AAA/data.csv", index_col="period")
    data.assign(Y=1.05 * data["Y"]).to_csv(world / "AAA/data.csv")
    worldlink.compare(worldlink.run(world), before).save(tmp_path / "out", report=True)
    report = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    above = report.partition('<div id="overview">')[0]
    assert "weigh the countries differently in Real GDP growth" in above
    assert "The past level of Real GDP differs for Atlantis." in above


def test_rounds_with_nothing_in_common_are_refused(world):
    both_years = worldlink.run(world)
    both_years.tables["results"] = both_years.values.query("period == '2026'")
    edit(world / "world.toml", 'to = "2026"', 'to = "2025"')
    with pytest.raises(worldlink.WorldlinkError, match="must share a period"):
        worldlink.compare(worldlink.run(world), both_years)


def test_folders_of_the_first_release_compare(tmp_path):
    rounds = ROOT / "tests/release/1315228/rounds"
    compared = worldlink.compare(rounds / "draws", rounds / "spillovers")
    keys = ["node", "variable", "period"]
    new, old = (
        read_table(rounds / n / "results.csv").set_index(keys) for n in ("draws", "spillovers")
    )
    ours = compared.tables["differences"].set_index(keys)["difference"]
    assert ours.any()
    np.testing.assert_allclose(ours, (new["value"] - old["value"])[ours.index])
    assert any("not have the same draws" in note for note in compared.summary["notes"])
    compared.save(tmp_path, report=True)


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda text: text.replace(",", ";"), "lacks the column 'node'"),
        (lambda text: text + text.splitlines()[1], "see line"),
        (lambda text: text.replace(",2025,", ",2025,x", 1), "see line 2"),
        (lambda text: "", "not as worldlink wrote it"),
    ],
)
def test_a_changed_file_is_refused(world, tmp_path, damage, words):
    worldlink.run(world).save(tmp_path / "out")
    file = tmp_path / "out/results.csv"
    file.write_text(damage(file.read_text()))
    with pytest.raises(worldlink.InputError, match=words):
        worldlink.compare(tmp_path / "out", tmp_path / "out")
    with pytest.raises(worldlink.InputError, match="Name a folder that a round"):
        worldlink.compare(world, tmp_path / "out")
