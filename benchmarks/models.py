"""Single models and tables, on one core."""

from __future__ import annotations

import json
import logging
import os
import statistics
import subprocess
import sys
from collections.abc import Generator, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import worldlink
from benchmarks.measuring import Figure, median_seconds, peak_gigabytes, timed
from benchmarks.synthetic import write_model
from examples.support import reference
from worldlink_common.periods import Span
from worldlink_common.tables import SeriesTable
from worldlink_model.loaded import LoadedModel
from worldlink_model.settings import ModelSettings
from worldlink_protocol.scenario import Change

DRAWS = 1000
LOOPED = 100
"""ModelFlow solves draws one by one, so this many show its time for each."""
REPEATS = 51
MODELFLOW = "modelflowib==2.82"
PAKISTAN_SD = {"PAKNECONPRVTKN_A": 0.01, "PAKNEEXPGNFSKN_A": 0.02, "PAKNEIMPGNFSKN_A": 0.02}


def modelflow_python() -> str:
    """`MODELFLOW_PYTHON`, or else an environment that is made on first use."""
    if stated := os.environ.get("MODELFLOW_PYTHON"):
        return stated
    folder = Path(__file__).parents[1] / ".venv-modelflow"
    if not (folder / "installed").exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([folder / "bin" / "pip", "install", "--quiet", MODELFLOW], check=True)
        (folder / "installed").touch()
    return str(folder / "bin" / "python")


def later_solves(
    model: worldlink.Model, loaded: LoadedModel, span: Span, change: dict[str, object]
) -> Generator[Figure, None, float]:
    """A solve through `Model` against the bare engine's, in turns. Returns the former's seconds."""
    problem = loaded.changed(loaded.problem(span), [Change.model_validate(change)])
    scenario = {"change": [change]}
    public, engine = [], []
    for _ in range(REPEATS):
        public.append(timed(lambda: model.solve(span.first, span.last, scenario=scenario))[1])
        engine.append(timed(lambda: loaded.engine.solve(problem))[1])
    seconds = statistics.median(public)
    yield Figure("a later solve through Model", 1000 * seconds, "ms")
    yield Figure("  in solves of the bare engine", seconds / statistics.median(engine), at_most=1.5)
    return seconds


def pakistan(scratch: Path) -> Iterator[Figure]:
    """MFMod's oil scenario over 20 years, side by side with ModelFlow."""
    folder, span = reference("models", "mfmod_pak").resolve(), Span.parse(2016, 2035)
    files = folder / "pak.frm", folder / "data.csv"
    oil = {"variable": "WLDFCRUDE_PETRO", "from": 2025, "to": 2027, "add": 25}
    scenario = {"change": [oil]}
    _, first = timed(lambda: worldlink.solve(*files, 2016, 2035, scenario=scenario))
    yield Figure("from text to first result", first, "s")
    model = worldlink.Model(*files)
    solve = yield from later_solves(model, LoadedModel.load(*files), span, oil)
    drawing = {"scenario": scenario, "settings": {"uncertain": PAKISTAN_SD}}
    _, draws = timed(lambda: worldlink.simulate(*files, 2016, 2035, DRAWS, **drawing))
    yield Figure("1,000 draws, from text to statistics", draws, "s")
    script = Path(__file__).with_name("modelflow_times.py")
    command = [modelflow_python(), "-P", script, folder, str(LOOPED), json.dumps(PAKISTAN_SD)]
    printed = subprocess.run(command, cwd=scratch, stdout=subprocess.PIPE, check=True).stdout
    theirs = json.loads(printed.splitlines()[-1])
    yield Figure("ModelFlow, one solve", 1000 * theirs["default"], "ms")
    yield Figure("ModelFlow, compiling", theirs["compiling"], "s")
    yield Figure("ModelFlow, one compiled solve", 1000 * theirs["compiled"], "ms")
    yield Figure("ModelFlow, each draw of a loop", 1000 * theirs["loop"] / LOOPED, "ms")
    yield Figure("times as fast as its default", theirs["default"] / solve, at_least=20)
    yield Figure("times as fast as its compiled solver", theirs["compiled"] / solve, at_least=1)
    by_draw = theirs["loop"] / LOOPED / (draws / DRAWS)
    yield Figure("times as fast as its loop, for each draw", by_draw, at_least=15)


def frbus(scratch: Path) -> Iterator[Figure]:
    """FRB/US over 24 quarters, with a rise in the funds rate."""
    # Its data break two identities, which need not be said at every repeat.
    logging.disable(logging.WARNING)
    folder, span = reference("models", "frbus"), Span.parse("2040Q1", "2045Q4")
    files = folder / "model.xml", folder / "data.csv"
    model = worldlink.Model(*files, track=True)
    rise = {"variable": "rffintay_aerr", "to": "2040Q1", "add": 1}
    loaded = LoadedModel.load(*files, ModelSettings(track=True))
    solve = yield from later_solves(model, loaded, span, rise)
    inputs, outputs = ["fgdp_aerr", "poilr_aerr"], ["em", "pxr"]
    cost = median_seconds(lambda: model.multipliers(span.first, span.last, inputs, outputs))
    yield Figure("multipliers on two inputs, in solves", cost / solve, at_most=10)


def large_model(scratch: Path) -> Iterator[Figure]:
    """4,000 nonlinear equations in one simultaneous block, over 20 periods."""
    files = write_model(scratch, 4000, 20)
    yield Figure("load and solve", timed(lambda: worldlink.solve(*files, 2025, 2044))[1], "s")
    yield Figure("peak memory", peak_gigabytes(), "GB", at_most=1)


def long_table(scratch: Path) -> Iterator[Figure]:
    """A CSV file of variable, period and value, with all its series read."""
    seconds, file, before = {}, scratch / "long.csv", peak_gigabytes()
    for rows in (250_000, 500_000, 1_000_000):
        index = np.arange(rows)
        names = np.char.add("V", (index // 200).astype(str))
        columns = {"variable": names, "period": 1900 + index % 200, "value": index / 7}
        pd.DataFrame(columns).to_csv(file, index=False)
        seconds[rows] = timed(lambda: SeriesTable(file).read())[1]
        yield Figure(f"{rows:,} rows", seconds[rows], "s")
        yield Figure("  growth of peak memory", peak_gigabytes() - before, "GB")
    ratio = seconds[1_000_000] / seconds[250_000]
    yield Figure("four times the rows take so many times as long", ratio, at_most=5)


QUICK = [pakistan, frbus, large_model]
LONG = [long_table]
