"""A workfile in the place of a model and its data: in commands, and as a node."""

import gzip
import shutil

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import worldlink
from scripts.build_sample_workfile import SAMPLE, atlantis
from tests.support import workfiles as w
from tests.support.files import assert_matches, edit, write
from worldlink.cli import app
from worldlink_node.folder import WatchedFolder


def save_as_workfile(node, *objects):
    """Put the node's data and these objects in one file, and remove its other files."""
    data = pd.read_csv(node / "data.csv", index_col="period")
    series = [w.series(name, column) for name, column in data.items()]
    (node / "all.wf2").write_bytes(w.wf2(w.page(*series, *objects, start=str(data.index[0]))))
    edit(node / "node.toml", 'model = "model.txt"\ndata = "data.csv"', 'model = "all.wf2"')
    (node / "data.csv").unlink()
    (node / "model.txt").unlink()


@pytest.fixture
def world(linear):
    """The linear world, whose first node has the same model as before, but in a workfile."""
    lines = [":EQ_C", "I = B(1)*Y(-1) + S*d(Y)", ":EQ_M", "@identity Y = C + I + G + X - M"]
    save_as_workfile(
        linear / "AAA",
        w.equation("EQ_C", "C = K(1)*Y + K(2)*C(-1)", {"K(1)": 0.397, "K(2)": 0.268}, se=1.847),
        w.equation("EQ_M", "M = K(1)*Y", {"K(1)": 0.3266}, se=1.508),
        w.vector("B", [0.15]),
        w.scalar("S", 0.1),
        w.model("AAA", *lines),
    )
    return linear


@pytest.mark.parametrize(
    ("method", "http"), [("condensed", True), ("overall", True), ("anticipation", False)]
)
def test_it_takes_part_in_a_round(world, method, http):
    expected = "anticipation" if method == "anticipation" else "condensed"
    result = worldlink.run(world, method, http=http)
    assert_matches(result.values, world / f"expected_{expected}.csv")


def test_its_draws_have_the_spread_of_the_stacked_solution(world):
    spread = worldlink.run(world, draws=4000, seed=1).tables["spread"]
    expected = pd.read_csv(world / "expected_spread.csv", dtype={"period": str})
    both = expected.merge(spread, on=["node", "variable", "period"], suffixes=("", "_drawn"))
    assert len(both) == len(expected)
    np.testing.assert_allclose(both["sd_drawn"], both["sd"], rtol=0.06)


def test_a_backtest_estimates_it_as_it_does_the_same_model_as_text(cases):
    world = cases / "faults/backtest_drops_estimates"
    edit(world / "A/node.toml", 'estimates="est"', "estimation = { tune = true }")
    as_text = worldlink.backtest(world, 2015, 2016, 2)["accuracy"]
    save_as_workfile(
        world / "A",
        w.equation("EQ_C", "C = K(1)*Y", {"K(1)": 0.1}),
        w.equation("EQ_M", "M = K(1)*Y", {"K(1)": 0.1}),
        w.model("A", ":EQ_C", ":EQ_M", "@identity Y = C + G + X - M"),
    )
    pd.testing.assert_frame_equal(worldlink.backtest(world, 2015, 2016, 2)["accuracy"], as_text)


def test_a_node_reads_its_workfile_again_when_it_changes(world):
    folder = WatchedFolder(world / "AAA")
    first = folder.current()
    assert folder.current() is first
    file = world / "AAA/all.wf2"
    file.write_bytes(gzip.decompress(file.read_bytes()).replace(b"0.3266", b"0.25"))
    assert folder.current().contents.model.coefficients["EQ_M.K(1)"] == 0.25


def test_a_node_with_a_models_text_still_needs_data(linear):
    edit(linear / "AAA/node.toml", 'data = "data.csv"', "")
    assert "model.txt is a model's file, so it needs data too" in worldlink.check(linear / "AAA")[0]


@pytest.mark.parametrize(
    "command",
    [
        "solve {}",
        "solve {} --draws 20",
        "multipliers {} --input GOV",
        "dynamics {}",
        "blocs {}",
        "reduce {} --order 1 --input GOV --output GDP",
        "feedback-rule {} plan.toml --discount 0.5",
    ],
)
def test_a_command_gives_the_same_with_the_data_left_out(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    shutil.copy(SAMPLE, "atl.wf2")
    plan = '[[target]]\nvariable = "GDP"\npercent = 1\n[[instrument]]\nvariable = "GOV"\nweight = 1'
    write(tmp_path / "plan.toml", plan)
    outputs = []
    for folder, files in (("once", "atl.wf2"), ("twice", "atl.wf2 atl.wf2")):
        options = f"--from 2022 --to 2027 --model-name atlantis --page annual --out {folder}/out"
        run = CliRunner().invoke(app, f"{command.format(files)} {options}", catch_exceptions=False)
        assert run.exit_code == 0, run.output
        written = (file for file in (tmp_path / folder).rglob("*") if file.is_file())
        outputs.append({file.name: file.read_text() for file in written})
    assert outputs[0]
    assert outputs[0] == outputs[1]


def test_check_and_explain_take_a_workfile_alone(tmp_path):
    assert worldlink.check(SAMPLE) == []
    assert "GOV: 2028" in worldlink.check(SAMPLE, first=2022, last=2028)[0]
    model = worldlink.Model(SAMPLE)
    model.solve(2022, 2023).combine_first(model.data).to_csv(tmp_path / "outturn.csv")
    options = ["--from", 2022, "--to", 2023, "--outturn", tmp_path / "outturn.csv"]
    arguments = map(str, ["explain", SAMPLE, *options, "--out", tmp_path / "out"])
    assert CliRunner().invoke(app, list(arguments), catch_exceptions=False).exit_code == 0
    assert pd.read_csv(tmp_path / "out/errors.csv")["value"].abs().max() < 1e-8


def test_the_sample_is_what_its_script_writes():
    assert gzip.decompress(SAMPLE.read_bytes()) == gzip.decompress(atlantis())


def test_iraqs_mfmod_joins_the_bundled_world(reference, tmp_path):
    file = reference / "models/mfmod_irq/irqsoln_modelflow.wf2"
    world = worldlink.init(tmp_path / "world")
    # It takes the place of its neighbour in the trade matrix.
    settings = f"""
        model = '{file}'
        publish = ["IRQNYGDPMKTPKN"]
        [link]
        exports = "IRQXMKT"
        imports = "IRQNEIMPGNFSKN"
        set_aside = ["IRQXMKT"]
        """
    write(world / "SAU/node.toml", settings)
    result = worldlink.run(world)
    assert result.gap <= 1e-8

    # Alone, with the export market that it was mailed, it gives the round's figures.
    linked = result.values.query("node == 'SAU'").pivot(index="period", columns="variable")["value"]
    market = {
        "variable": "IRQXMKT",
        "from": 2022,
        "to": 2027,
        "exogenise": True,
        "set": linked["IRQXMKT"].tolist(),
    }
    alone = worldlink.solve(file, first=2022, last=2027, scenario={"change": [market]})
    np.testing.assert_allclose(alone["IRQNYGDPMKTPKN"], linked["IRQNYGDPMKTPKN"], rtol=1e-8)
