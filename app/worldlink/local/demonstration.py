"""A bundled world, with its nodes and its coordinator as real servers on loopback."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from worldlink.arguments import Progress
from worldlink.bundle import WorldName, init, node_names, world_text
from worldlink.client import Client
from worldlink.local.hosting import host, start_server
from worldlink.result import Result

_ROUNDS: dict[str, dict[str, dict[str, Any]]] = {
    "g20": {
        "baseline": {},
        "us_fiscal": {
            "scenario": "us_fiscal.toml",
            "spillovers": {"shock": "G", "of": "Y", "variables": ["Y"]},
        },
        "anticipation": {"method": "anticipation"},
    },
    "global": {"baseline": {}, "us_tariff": {"scenario": "us_tariff.toml"}},
}
"""By world, each round's options."""


@contextmanager
def demo_servers(port: int = 0, name: WorldName = "g20") -> Iterator[tuple[str, Path]]:
    """The coordinator's URL and its world's folder. All that they write goes with the block."""
    with tempfile.TemporaryDirectory(prefix="worldlink-", ignore_cleanup_errors=True) as scratch:
        world = init(scratch, name)
        with host([world / node for node in node_names(world)], keep=world / "kept") as urls:
            text = world_text({node: f'url = "{url}"' for node, url in urls.items()}, world)
            (world / "world.toml").write_text(text, encoding="utf-8")
            with start_server("serve", str(world), port=port) as coordinator:
                yield coordinator.url, world


@contextmanager
def owner_pages(world: Path) -> Iterator[str]:
    nodes = sorted(str(settings.parent) for settings in world.glob("*/node.toml"))
    with start_server("owner", *nodes, "--keep", str(world / "kept")) as server:
        yield server.url


def demo_rounds(
    url: str, folder: Path, world: WorldName, progress: Progress | None = None
) -> dict[str, Result]:
    results = {}
    with Client(url) as client:
        for name, options in _ROUNDS[world].items():
            located = dict(options)
            if "scenario" in options:
                located["scenario"] = folder / "scenarios" / options["scenario"]
            round_id = client.start(**located)
            for status in client.follow(round_id):
                if progress is not None and status["gap"] is not None:
                    progress(name, status["exchanges"], status["gap"])
            results[name] = client.result(round_id)
    return results


def demo(progress: Progress | None = None, world: WorldName = "g20") -> dict[str, Result]:
    """Run some rounds of a bundled world over HTTP on loopback, and stop the servers.

    Parameters
    ----------
    progress
        Is told the round's name, the number of exchanges and the gap, as they change.
    world
        "g20" or "global".

    Returns
    -------
    dict of Result
        The `baseline`, the `us_fiscal` scenario, and Method 3 as `anticipation`. For the global
        world, the `baseline` and the `us_tariff` scenario.

    Examples
    --------
    >>> list(worldlink.demo())
    ['baseline', 'us_fiscal', 'anticipation']
    """
    with demo_servers(name=world) as (url, folder):
        return demo_rounds(url, folder, world, progress)
