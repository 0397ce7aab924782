"""The scenarios that come with the global world, dated for its horizon."""

from __future__ import annotations

import re

from worldlink.global_world.links import Links
from worldlink.global_world.nodes import Files
from worldlink.global_world.outlook import Calendar
from worldlink.global_world.tables import ECB, FOLDER, US
from worldlink.global_world.world_file import toml_list

_NEEDS = re.compile(r"^# Needs (.*)\n", re.M)
"""A template's line that lists the nodes and years without which it is not written."""


def scenario_files(links: Links, calendar: Calendar) -> Files:
    floating = [code for code, e in links.economies.items() if e.regime in ("float", "managed")]
    floating = [code for code in floating if code != US] + ([] if links.ecb is None else [ECB])
    us_gdp = links.economies[US].accounts.loc[calendar.horizon, "Y"]
    fields = {
        "first": calendar.first,
        "second": calendar.first + 1,
        "last": calendar.last,
        "slowdown": [-1.9] + [-3.8] * (len(calendar.horizon) - 1),
        "floating": toml_list(floating),
        "us_percent_of_gdp": "[" + ", ".join(f"{gdp / 100:.1f}" for gdp in us_gdp) + "]",
    }
    present = {*links.economies, *map(str, calendar.horizon)}
    files = {}
    for file in sorted((FOLDER / "scenarios").glob("*.toml")):
        text = file.read_text(encoding="utf-8")
        if present.issuperset(" ".join(_NEEDS.findall(text)).split()):
            files[file.name] = _NEEDS.sub("", text).format(**fields)
    return files
