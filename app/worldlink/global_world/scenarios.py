"""The scenarios that come with the global world, dated for its horizon."""

from __future__ import annotations

import re

from worldlink.global_world.links import Links
from worldlink.global_world.nodes import Files
from worldlink.global_world.outlook import Calendar
from worldlink.global_world.tables import ECB, FOLDER, US
from worldlink.global_world.world_file import toml_list

_NEEDS = re.compile(r"^# Needs (.*)\n", re.M)
"""A template's line that lists the nodes, and the years after the edition, that it needs."""


def scenario_files(links: Links, calendar: Calendar) -> Files:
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
    for file in sorted((FOLDER / "scenarios").glob("*.toml")):
        text = file.read_text(encoding="utf-8")
        if present.issuperset(" ".join(_NEEDS.findall(text)).split()):
            files[file.name] = _NEEDS.sub("", text).format(**fields)
    return files
