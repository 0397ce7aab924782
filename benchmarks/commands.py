"""What users wait for, against the first release and against one another."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from itertools import cycle
from pathlib import Path

import numpy as np
import pandas as pd

import worldlink
from benchmarks.measuring import Figure, timed
from benchmarks.programs import NOW, Cost, Program, in_turns, release_in
from benchmarks.synthetic import write_world
from examples.support import reference
from tests.support.processes import Processes

LIBRARIES = "import casadi, numpy, pandas, pydantic.main, scipy.sparse.linalg, typer"
UNTIL_FIRST_EXCHANGE = """
import gc, os, sys, worldlink
gc.set_threshold(50_000)  # As a command does.
worldlink.run(sys.argv[1], http=len(sys.argv) > 2, progress=lambda *_: os._exit(0))
"""
SCENARIOS = ("us_fiscal", "oil_price", "china_slowdown", "us_tariff")


def _largest_difference(one: Path, other: Path) -> float:
    """Between two tables of results, as a share of each value or, near zero, of 1."""
    tables = (pd.read_csv(path).select_dtypes(float).fillna(0) for path in (one, other))
    ours, theirs = next(tables), next(tables)
    return float(((ours - theirs).abs() / np.maximum(theirs.abs(), 1)).max().max())


def _against_release(
    what: str, release: Program, arguments: list[object], table: str, target: float, repeats: int
) -> Iterator[Figure]:
    """`table` is what both write, if {} stands for the value of `--out`."""
    outs = [release.folder / "theirs", release.folder / "ours"]
    commands = (
        p.command(*arguments, "--out", out) for p, out in zip((release, NOW), outs, strict=True)
    )
    theirs, ours = in_turns(*commands, repeats=repeats)
    yield Figure(what, ours.seconds, "s")
    yield Figure("  times as fast as the release", theirs.seconds / ours.seconds, at_least=target)
    difference = _largest_difference(*(Path(table.format(out)) for out in outs))
    yield Figure("  largest difference from its results", difference, at_most=1e-6)


def _g20_of(release: Program) -> Path:
    release.command("init", release.folder / "g20")()
    return release.folder / "g20"


def _plain_g20_round(release: Program) -> Callable[[], Cost]:
    return release.command("run", _g20_of(release), "--out", release.folder / "plain")


def _until_first_exchange(*arguments: object) -> Callable[[], Cost]:
    return lambda: NOW.python("-c", UNTIL_FIRST_EXCHANGE, *arguments)


def g20(scratch: Path) -> Iterator[Figure]:
    """`worldlink run` on the release's G20 world."""
    release = release_in(scratch)
    run = ["run", _g20_of(release)]
    results = "{}/results.csv"
    yield from _against_release("Method 2", release, run, results, 2, 7)
    yield from _against_release(
        "Method 3", release, [*run, "--method", "anticipation"], results, 2, 5
    )
    yield from _against_release("2,000 draws", release, [*run, "--draws", 2000], results, 3, 3)


def frbus_draws(scratch: Path) -> Iterator[Figure]:
    """`worldlink solve --draws 5000` on FRB/US over 24 quarters, with statistics on all series."""
    folder = reference("models", "frbus").resolve()
    residuals = (folder / "residuals_history.csv").as_posix()
    settings = scratch / "settings.toml"
    settings.write_text(f'track = true\n[errors]\nresiduals = "{residuals}"\nsuffix = "_trac"\n')
    files = [folder / "model.xml", folder / "data.csv", "--settings", settings]
    drawing = ["--from", "2040Q1", "--to", "2045Q4", "--draws", 5000, "--errors", "resample"]
    arguments = ["solve", *files, *drawing]
    yield from _against_release("5,000 draws", release_in(scratch), arguments, "{}", 2.5, 3)


def over_http(scratch: Path) -> Iterator[Figure]:
    """`worldlink run --http` on 200 nonlinear nodes by 40 periods."""
    run = ["run", write_world(scratch / "world", 200, 40), "--http"]
    yield from _against_release("Method 2", release_in(scratch), run, "{}/results.csv", 2, 2)


def global_scenarios(scratch: Path) -> Iterator[Figure]:
    """Scenarios of the global world, in units of the release's plain G20 round."""
    world = worldlink.init(scratch / "world", "global")
    files = [world / "scenarios" / f"{name}.toml" for name in SCENARIOS]
    plain = _plain_g20_round(release_in(scratch))
    first = NOW.command("run", world, "--scenario", files[0], "--out", scratch / "out")
    unit, whole = in_turns(plain, first, repeats=3)
    yield Figure("one with its baseline, as a command", whole.seconds, "s")
    yield Figure("  in the release's G20 rounds", whole.seconds / unit.seconds, at_most=1.5)

    def further(where: str, run: Callable[[Path], object]) -> Iterator[Figure]:
        run(files[-1])
        others = cycle(files[:-1])
        unit, one = in_turns(plain, lambda: Cost(timed(lambda: run(next(others)))[1], 0), repeats=3)
        yield Figure(f"a further one {where}", one.seconds, "s")
        yield Figure("  in the release's G20 rounds", one.seconds / unit.seconds, at_most=0.333)

    loaded = worldlink.World(world)
    yield from further("on a loaded World", lambda file: loaded.run(scenario=file))
    with (
        Processes(scratch / "logs") as processes,
        worldlink.Client(processes.server("serve", world).url) as client,
    ):
        yield from further(
            "on a server", lambda file: [*client.follow(client.start(scenario=file))]
        )


def start_up(scratch: Path) -> Iterator[Figure]:
    """What comes before any linking: imports, reading, compiling, and the control solutions."""
    release = release_in(scratch)
    g20_world, generated = _g20_of(release), write_world(scratch / "generated", 200, 40)
    out = ["--out", scratch / "out"]
    plain, *parts = in_turns(
        release.command("run", g20_world, *out),
        lambda: NOW.python("-c", LIBRARIES),
        _until_first_exchange(g20_world),
        _until_first_exchange(worldlink.init(scratch / "global", "global")),
        repeats=3,
    )
    for what, part in zip(("the libraries", "G20", "global"), parts, strict=True):
        yield Figure(f"{what}, in the release's G20 rounds", part.seconds / plain.seconds)
    whole, part = in_turns(
        release.command("run", generated, "--http", *out),
        _until_first_exchange(generated, "http"),
        repeats=2,
    )
    yield Figure("200 nodes over HTTP, in the release's rounds", part.seconds / whole.seconds)


def global_spread(scratch: Path) -> Iterator[Figure]:
    """Method 3 and 1,000 draws on the global world, against its plain round."""
    out = scratch / "out"
    run = ["run", worldlink.init(scratch / "world", "global"), "--out", out]
    plain, combined = in_turns(
        NOW.command(*run), NOW.command(*run, "--method", "anticipation"), repeats=2
    )
    is_exact = json.loads((out / "round.json").read_text())["sd_samples"] is None
    yield Figure("a plain round", plain.seconds, "s")
    yield Figure("Method 3, in plain rounds", combined.seconds / plain.seconds, at_most=5)
    yield Figure("  its standard deviations are exact", is_exact, at_least=1)
    yield Figure("  peak memory", combined.gigabytes, "GB", at_most=2)
    before, drawn, after = in_turns(
        *(NOW.command(*run, *more) for more in ([], ["--draws", 1000], [])), repeats=1
    )
    yield Figure("1,000 draws", drawn.seconds, "s")
    yield Figure(
        "  in plain rounds", 2 * drawn.seconds / (before.seconds + after.seconds), at_most=15
    )
    yield Figure("  peak memory", drawn.gigabytes, "GB", at_most=2)


def growth(scratch: Path) -> Iterator[Figure]:
    """Ten times the nodes, over HTTP and 40 periods; and ten times the draws of the G20 world."""
    out = ["--out", scratch / "out"]
    worlds = [write_world(scratch / str(nodes), nodes, 40) for nodes in (200, 2000)]
    bundled = worldlink.init(scratch / "g20")
    pairs = {
        "2,000 nodes": [NOW.command("run", world, "--http", *out) for world in worlds],
        "10,000 draws": [NOW.command("run", bundled, "--draws", n, *out) for n in (1000, 10_000)],
    }
    for what, commands in pairs.items():
        small, large = in_turns(*commands, repeats=1)
        yield Figure(what, large.seconds, "s")
        yield Figure("  times the time of a tenth", large.seconds / small.seconds, at_most=10)
        yield Figure("  peak memory", large.gigabytes, "GB")
        yield Figure("  times the memory of a tenth", large.gigabytes / small.gigabytes, at_most=10)


QUICK = [g20, frbus_draws, over_http, global_scenarios]
LONG = [start_up, global_spread, growth]
