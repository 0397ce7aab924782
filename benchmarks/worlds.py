"""Whole rounds. With `http`, the nodes are other processes, and this one is the coordinator."""

from __future__ import annotations

import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import worldlink
from benchmarks.measuring import Figure, peak_gigabytes, timed
from benchmarks.synthetic import write_world
from tests.support.global_world import bands_over_past_errors

PATIENCE = 11
"""`iterate` is stopped once it has taken so many times as long as `condensed`."""


def demo(scratch: Path) -> Iterator[Figure]:
    """The command `worldlink demo`: 20 nodes and a coordinator as servers, and three rounds."""
    command = [sys.executable, "-m", "worldlink", "demo"]
    _, seconds = timed(
        lambda: subprocess.run(command, cwd=scratch, capture_output=True, check=True)
    )
    yield Figure("in all", seconds, "s", at_most=15)


def condensing(scratch: Path) -> Iterator[Figure]:
    """200 nonlinear nodes by 40 periods over HTTP, with the start of their servers."""
    world = write_world(scratch, 200, 40)
    linked, seconds = timed(lambda: worldlink.run(world, http=True))
    yield Figure("condensed", seconds, "s", at_most=30)
    yield Figure("  exchanges", linked.exchanges, at_most=6)
    yield Figure("  coordinator's processor time", time.process_time(), "s")
    yield Figure("  coordinator's peak memory", peak_gigabytes(), "GB")
    start = time.perf_counter()

    def give_up(case: str, exchanges: int, gap: float) -> None:
        if time.perf_counter() - start > PATIENCE * seconds:
            raise TimeoutError(exchanges)

    try:
        exchanges, state = (
            worldlink.run(world, "iterate", http=True, progress=give_up).exchanges,
            "",
        )
    except TimeoutError as stopped:
        exchanges, state = stopped.args[0], ", stopped unfinished"
    longer = time.perf_counter() - start
    yield Figure(f"iterate{state}", longer, "s")
    yield Figure("  exchanges", exchanges)
    yield Figure("times as long as condensed", longer / seconds, at_least=10)


def many_nodes(scratch: Path) -> Iterator[Figure]:
    """2,000 nonlinear nodes by 40 periods over HTTP, each with 200 partners."""
    world, before = write_world(scratch, 2000, 40), time.process_time()
    linked, seconds = timed(lambda: worldlink.run(world, http=True))
    yield Figure("condensed", seconds, "s")
    yield Figure("  exchanges", linked.exchanges)
    yield Figure("  coordinator's processor time", time.process_time() - before, "s")
    yield Figure("  coordinator's peak memory", peak_gigabytes(), "GB")


def method_3(scratch: Path) -> Iterator[Figure]:
    """Anticipations, over HTTP. The larger world's standard deviations are sampled."""
    for nodes, periods, limit in ((80, 20, 15), (200, 40, 60)):
        world = write_world(scratch / str(nodes), nodes, periods)
        result, seconds = timed(partial(worldlink.run, world, "anticipation", http=True))
        yield Figure(f"{nodes} nodes by {periods} periods", seconds, "s", at_most=limit)
        yield Figure("  exchanges", result.exchanges)
        yield Figure("  coordinator's peak memory", peak_gigabytes(), "GB", at_most=2)
        yield Figure("  largest node server's peak memory", peak_gigabytes(children=True), "GB")


def world_draws(scratch: Path) -> Iterator[Figure]:
    """Draws of the bundled world over HTTP, with the start of its servers."""
    world = worldlink.init(scratch / "g20")
    result, seconds = timed(lambda: worldlink.run(world, http=True, draws=1000))
    yield Figure("1,000 draws", seconds, "s", at_most=20)
    yield Figure("  exchanges", result.exchanges, at_most=15)
    _, longer = timed(lambda: worldlink.run(world, http=True, draws=10_000))
    yield Figure("10,000 draws", longer, "s", at_most=round(11 * seconds))
    yield Figure("  coordinator's peak memory", peak_gigabytes(), "GB", at_most=2)
    yield Figure("  largest node server's peak memory", peak_gigabytes(children=True), "GB", 2)


def global_draws(scratch: Path) -> Iterator[Figure]:
    """1,000 draws of the global world in one process, against the errors that size its bands."""
    world = worldlink.init(scratch / "world", "global")
    result, seconds = timed(lambda: worldlink.run(world, draws=1000, seed=1))
    yield Figure("1,000 draws", seconds, "s")
    yield Figure("  peak memory", peak_gigabytes(), "GB")
    yield Figure("  draws lost", 1000 - result.summary["draws"]["used"], at_most=9)
    for measure in ("growth", "inflation"):
        ratios = bands_over_past_errors(result, measure)
        for name, share in (("5th percentile", 0.05), ("median", 0.5), ("95th percentile", 0.95)):
            ratio = float(np.quantile(ratios, share))
            yield Figure(f"sd of {measure} over the IMF's errors, {name}", ratio, "", 1.5, 0.75)
    for year, sd in result.forecast("growth", "sd").iloc[0].items():
        yield Figure(f"sd of world growth in {year}", sd)


ALL = [demo, condensing, many_nodes, method_3, world_draws, global_draws]
