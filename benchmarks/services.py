"""The coordinator as a server: under load, under SIGKILL, and in a browser."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import httpx
import numpy as np

import worldlink
from benchmarks.measuring import Figure, timed
from benchmarks.synthetic import write_world
from tests.support.browser import browsing, draw_charts
from tests.support.crashes import crash_trials
from tests.support.files import set_entries
from tests.support.postgres import Postgres
from tests.support.processes import Processes
from worldlink_coordinator.results import ENDED

ROUNDS, KILLS = 20, 50


def concurrent_rounds(scratch: Path) -> Iterator[Figure]:
    """20 different scenarios of the bundled world at once, with its nodes over HTTP."""
    world = worldlink.init(scratch / "g20")
    folders = sorted(file.parent for file in world.glob("*/node.toml"))
    scenarios = [{"change": [{"node": own.name, "variable": "G", "percent": 5}]} for own in folders]
    expected = [worldlink.run(world, scenario=own).values["value"] for own in scenarios[:ROUNDS]]
    with Processes(scratch / "logs") as processes, worldlink.host(folders) as urls:
        set_entries(world, **{name: f'url = "{url}"' for name, url in urls.items()})
        with worldlink.Client(processes.server("serve", world).url) as client:
            start, waits = time.perf_counter(), []
            rounds = [client.start(scenario=own) for own in scenarios[:ROUNDS]]
            running = deque(rounds)
            while running:
                status, seconds = timed(partial(client.status, running.popleft()))
                running += [status["id"]] if status["status"] not in ENDED else []
                waits.append(seconds)
                time.sleep(0.05)
            yield Figure("until all have finished", time.perf_counter() - start, "s")
            served = [client.result(round_id).values["value"] for round_id in rounds]
    difference = np.abs(np.array(served) / np.array(expected) - 1).max()
    yield Figure("largest relative difference from local rounds", difference, at_most=1e-9)
    yield Figure("status requests", len(waits))
    yield Figure("  95th percentile", 1000 * np.percentile(waits, 95), "ms", at_most=200)


def crashes(scratch: Path) -> Iterator[Figure]:
    """50 rounds on each database, each with a SIGKILL. Any lost or changed round is an error."""

    def trials(name: str, db: str, seed: int) -> Figure:
        with Processes(scratch / name / "logs") as processes:
            hits = crash_trials(processes, scratch / name, db, KILLS, seed)
        return Figure(f"{name}: kills that fell in mid-round", hits, at_least=KILLS // 2)

    with Postgres() as cluster, ThreadPoolExecutor() as threads:
        databases = [str(scratch / "rounds.db"), cluster.new_database()]
        yield from threads.map(trials, ["SQLite", "PostgreSQL"], databases, [0, 1])


def pages(scratch: Path) -> Iterator[Figure]:
    """A scenario round of 200 nodes by 40 periods, in Chromium, until a page can be read."""
    world = write_world(scratch / "world", 200, 40)
    scenario = {"change": [{"node": "N0000", "variable": "G", "percent": 5}]}
    with Processes(scratch / "logs") as processes:
        url = processes.server("serve", world).url
        with worldlink.Client(url) as client:
            client.result(round_id := client.start(scenario=scenario))
        with browsing() as (page, faults):

            def visit(path: str) -> None:
                page.goto(url + path)
                page.locator("table").first.wait_for()

            for path in ("/", "/nodes", "/rounds/ID/messages", "/rounds/ID"):
                _, seconds = timed(lambda path=path: visit(path.replace("ID", round_id)))
                yield Figure(path, seconds, "s", at_most=2)
            _, seconds = timed(lambda: draw_charts(page))
            yield Figure("  and then its chart, further down", seconds, "s")
            yield Figure("console errors and outside requests", len(faults), at_most=0)


def global_pages(scratch: Path) -> Iterator[Figure]:
    """A scenario of the global world in Chromium, until its tables and its map can be read."""
    world = worldlink.init(scratch / "world", "global")
    with Processes(scratch / "logs") as processes:
        url = processes.server("serve", world).url
        with worldlink.Client(url) as client:
            client.result(round_id := client.start(scenario=world / "scenarios/us_tariff.toml"))
        with browsing(width=1400) as (page, faults):

            def visit(view: str, last_part: str) -> None:
                page.goto("about:blank")
                page.goto(f"{url}/rounds/{round_id}{view}")
                page.wait_for_function("part => document.querySelector(part)", arg=last_part)

            _, seconds = timed(lambda: visit("", "#map-key span"))
            yield Figure("the scenario's page", seconds, "s", at_most=2)
            _, seconds = timed(lambda: visit("#country=POL", "#country-variables table"))
            yield Figure("a link to Poland's page", seconds, "s", at_most=2)
            yield Figure("console errors and outside requests", len(faults), at_most=0)
        report = httpx.get(f"{url}/v1/rounds/{round_id}/report.html", timeout=120)
        yield Figure("the report", len(report.raise_for_status().content) / 1e6, "MB", at_most=10)


ALL = [concurrent_rounds, crashes, pages, global_pages]
