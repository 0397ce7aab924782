import asyncio
import json
import subprocess
import sys

import pytest

import worldlink
from tests.support.files import CASES, assert_matches, edit, read_table, write
from tests.support.processes import cli


def snapshot(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def test_run_writes_results_and_a_failure_leaves_them_as_they_were(nonlinear, tmp_path):
    out = tmp_path / "out"
    assert (
        cli("run", nonlinear, "--scenario", nonlinear / "scenario.toml", "--out", out).returncode
        == 0
    )
    assert (out / "results.csv").read_text().startswith("node,variable,period,value,sd\n")
    assert_matches(out / "results.csv", nonlinear / "expected_scenario.csv")
    summary = json.loads((out / "round.json").read_text())
    assert (summary["status"], summary["method"], summary["exchanges"]) == (
        "finished",
        "condensed",
        4,
    )
    before = snapshot(out)
    failed = cli("run", nonlinear, "--max-exchanges", 2, "--out", out)
    assert (failed.returncode, snapshot(out)) == (1, before)
    assert failed.stderr.startswith("Error: The baseline did not converge")
    write(out / "mine.csv", "kept")
    worldlink.run(nonlinear).save(out)
    assert ((out / "mine.csv").exists(), (out / "differences.csv").exists()) == (True, False)


def test_reconcile_says_what_happened(tmp_path):
    folder = CASES / "forecasts"
    done = cli("reconcile", folder / "forecasts.csv", folder / "trade.csv", "--out", tmp_path)
    assert "chi-square 14.7 on 3 degrees of freedom" in done.stdout
    assert_matches(tmp_path / "results.csv", folder / "expected_anticipation.csv")


def test_solve_and_multipliers_write_tables(desk, tmp_path):
    arguments = [
        *desk.files("Y = 0.5*Y(-1) + G", start="2020Q4", Y=[2], G=1),
        "--from",
        "2021Q1",
        "--to",
        "2021Q2",
    ]
    assert cli("solve", *arguments, "--out", tmp_path / "new" / "y.csv").returncode == 0
    assert (tmp_path / "new" / "y.csv").read_text() == "period,Y\n2021Q1,2.0\n2021Q2,2.0\n"
    assert (
        cli("multipliers", *arguments, "--input", "g", "--out", tmp_path / "m.csv").returncode == 0
    )
    assert read_table(tmp_path / "m.csv")["value"].tolist() == [1, 0.5, 0, 1]


def test_check_lists_all_problems_of_a_world(linear):
    assert cli("check", linear).returncode == 0
    assert worldlink.check(linear / "AAA") == worldlink.check(linear / "AAA" / "model.txt") == []
    edit(linear / "AAA" / "model.txt", "m1*Y", "m1*(Y")
    edit(linear / "BBB" / "data.csv", "2028", "2029")
    edit(linear / "trade.csv", "AAA,CCC", "AAA,DDD")
    done = cli("check", linear)
    assert done.returncode == 1
    assert all(words in done.stderr for words in ("trade for DDD", "model.txt line 4", "G: 2028"))


def test_init_never_overwrites(tmp_path):
    write(tmp_path / "mine.txt", "kept")
    with pytest.raises(worldlink.InputError, match="not an empty folder"):
        worldlink.init(tmp_path)


def test_help_imports_nothing_heavy():
    code = (
        "import sys, worldlink.cli; sys.exit(bool({'numpy', 'pandas', 'casadi', "
        "'fastapi'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_round_runs_inside_an_event_loop(linear):
    async def notebook_cell():
        return worldlink.run(linear)

    assert_matches(asyncio.run(notebook_cell()).values, linear / "expected_condensed.csv")


def test_every_public_name_exists():
    assert all(callable(getattr(worldlink, name)) for name in worldlink.__all__)


BUSY_AT_THE_END = """
import atexit, os, sys, threading, time
from worldlink import cli

class Witness:
    def __del__(self, write=os.write):
        write(2, b"taken apart")

def interrupted(**_):
    atexit.register(print, "cleaned up")
    threading.Thread(target=time.sleep, args=[60], daemon=True).start()
    sys.exit(130)

sys.witness = Witness()
cli.app = interrupted
cli.main()
"""


def test_a_command_cleans_up_but_is_not_taken_apart_beneath_a_busy_thread():
    done = subprocess.run([sys.executable, "-c", BUSY_AT_THE_END], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (130, "cleaned up\n", "")
