"""The scenarios that come with the global world, dated for its horizon."""

from __future__ import annotations

import re

from worldlink.global_world.links import Links
from worldlink.global_world.nodes import Files
from worldlink.global_world.outlook import Calendar
from worldlink.global_world.tables import ECB, FOLDER, US
from worldlink.global_world.world_file import toml_list
from worldlink_common.names import listing

_NEEDS = re.compile(r"^# Needs (.*)\n", re.M)
"""A template's line that lists the nodes, and the years after the edition, that it needs."""


def scenario_files(links: Links, calendar: Calendar) -> tuple[Files, dict[str, str]]:
    """The files; and for each that this world cannot run, what it lacks."""
    floating = [code for code, e in links.economies.items() if e.regime in ("float", "managed")]
    floating = [code for code in floating if code != US] + ([] if links.ecb is None else [ECB])
    fields = {
        "first": calendar.first,
        "second": calendar.first + 1,
        "last": calendar.last,
        "slowdown": [-1.9] + [-3.8] * (len(calendar.horizon) - 1),
        "floating": toml_list(floating),
    }
    # An edition of 2026 has that year's oil price in its forecasts already.
    present = {
        *links.economies,
        *(str(year) for year in calendar.horizon if year > calendar.vintage.year),
    }
    files = {}
    left_out = {}
    for file in sorted((FOLDER / "scenarios").glob("*.toml")):
        text = file.read_text(encoding="utf-8")
        needs = " ".join(_NEEDS.findall(text)).split()
        if lacking := [need for need in needs if need not in present]:
            left_out[file.name] = listing(
                f"an edition from before {need}" if need.isdigit() else need for need in lacking
            )
        else:
            files[file.name] = _NEEDS.sub("", text).format(**fields)
    return files, left_out
