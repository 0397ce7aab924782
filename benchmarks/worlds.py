"""Whole rounds. With `http`, the nodes are other processes, and this one is the coordinator."""

from __future__ import annotations

import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import distributed
import numpy as np

import worldlink
from benchmarks.measuring import Figure, peak_gigabytes, timed
from benchmarks.synthetic import write_world
from tests.support.files import set_entries
from tests.support.global_world import bands_over_past_errors
from tests.support.processes import Processes

PATIENCE = 11
"""`iterate` is stopped once it has taken so many times as long as `condensed`."""


def demo(scratch: Path) -> Iterator[Figure]:
    """The command `worldlink demo`: 20 nodes and a coordinator as servers, and three rounds."""
    command = [sys.executable, "-m", "worldlink", "demo"]
    _, seconds = timed(
        lambda: subprocess.run(command, cwd=scratch, capture_output=True, check=True)
    )
    yield Figure("in all", seconds, "s")


def condensing(scratch: Path) -> Iterator[Figure]:
    """200 nonlinear nodes by 40 periods over HTTP, with the start of their servers."""
    world = write_world(scratch, 200, 40)
    linked, seconds = timed(lambda: worldlink.run(world, http=True))
    yield Figure("condensed", seconds, "s")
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


def method_3(scratch: Path) -> Iterator[Figure]:
    """Anticipations, over HTTP. The larger world's standard deviations are sampled."""
    for nodes, periods in ((80, 20), (200, 40)):
        world = write_world(scratch / str(nodes), nodes, periods)
        result, seconds = timed(partial(worldlink.run, world, "anticipation", http=True))
        yield Figure(f"{nodes} nodes by {periods} periods", seconds, "s")
        yield Figure("  exchanges", result.exchanges)
        yield Figure("  coordinator's peak memory", peak_gigabytes(), "GB", at_most=2)
        yield Figure("  largest node server's peak memory", peak_gigabytes(children=True), "GB")


def global_bands(scratch: Path) -> Iterator[Figure]:
    """1,000 draws of the global world in one process, against the errors that size its bands."""
    world = worldlink.init(scratch / "world", "global")
    result = worldlink.run(world, draws=1000, seed=1)
    yield Figure("draws lost", 1000 - result.summary["draws"]["used"], at_most=9)
    for measure in ("growth", "inflation"):
        ratios = bands_over_past_errors(result, measure)
        for name, share in (("5th percentile", 0.05), ("median", 0.5), ("95th percentile", 0.95)):
            ratio = float(np.quantile(ratios, share))
            yield Figure(f"sd of {measure} over the IMF's errors, {name}", ratio, "", 1.5, 0.75)
    for year, sd in result.forecast("growth", "sd").iloc[0].items():
        yield Figure(f"sd of world growth in {year}", sd)


def on_dask(scratch: Path) -> Iterator[Figure]:
    """1,000 draws of the global world, whose nodes' server hands them to a local Dask cluster."""
    world = worldlink.init(scratch / "world", "global")
    here = worldlink.run(world, draws=1000).tables["spread"]
    names = [file.parent.name for file in sorted(world.glob("*/node.toml"))]
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
        Processes(scratch / "logs") as processes,
    ):
        folders = (world / name for name in names)
        scheduler = ["--scheduler", cluster.scheduler_address]
        url = processes.server("node", *folders, "--no-keep", *scheduler).url
        set_entries(world, **{name: f'url = "{url}/nodes/{name}"' for name in names})
        result, seconds = timed(lambda: worldlink.run(world, draws=1000, timeout=600))
        tasks = sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    yield Figure("on the cluster", seconds, "s")
    yield Figure("  tasks that its workers ran", tasks, at_least=len(names))
    ours, theirs = (table.select_dtypes(float) for table in (result.tables["spread"], here))
    difference = ((ours - theirs).abs() / np.maximum(theirs.abs(), 1)).max().max()
    yield Figure("  largest difference from one process", difference, at_most=1e-6)


QUICK = [demo]
LONG = [method_3, condensing, global_bands, on_dask]
