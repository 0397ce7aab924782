"""A report and a workbook that stand alone."""

from __future__ import annotations

import json
from functools import partial
from typing import Any

from worldlink_common.pages.rendering import render
from worldlink_coordinator.report.answer.country import CountryPages
from worldlink_coordinator.report.answer.overview import overview, viewer_settings
from worldlink_coordinator.report.answer.reading import Reading
from worldlink_coordinator.report.answer.shock import shock_in_words
from worldlink_coordinator.report.notes import ranked
from worldlink_coordinator.report.sections import Sections
from worldlink_coordinator.report.workbook import workbook

REPORT_FILE = "report.html"
WORKBOOK_FILE = "results.xlsx"
_MOST_CHARTS = 2000
_MOST_BYTES = 9_800_000
"""Mail servers often refuse more than 10 MB."""


def page_content(reading: Reading) -> dict[str, Any]:
    """What a round's page and its report have in common."""
    shown = overview(reading)
    return {
        "summary": reading.summary,
        "reading": reading,
        "shock": shock_in_words(reading),
        "notes": ranked(reading.summary.notes if reading.summary else []),
        "overview": shown,
        "viewer": shown and viewer_settings(reading),
    }


def report(reading: Reading) -> str:
    content = page_content(reading)
    sections = Sections(reading)
    by_variable = {}
    left = _MOST_CHARTS
    for variable in sections.variables:
        if nodes := sections.nodes(variable)[:left]:
            by_variable[variable] = list(sections.of_explanation(variable, nodes))
            left -= len(nodes)
    content |= {"sections": sections, "by_variable": by_variable, "is_cut": left == 0}
    rendered = partial(render, "worldlink_coordinator.report", "report.html", standalone=True)
    if content["viewer"]:
        room = _MOST_BYTES - len(rendered(**content).encode())
        content["viewer"]["pages"] = _country_pages(reading, room)
    return rendered(**content)


def _country_pages(reading: Reading, room: int) -> dict[str, dict[str, Any]]:
    """If they are too large, each keeps only its first variables, and says so."""
    pages = CountryPages(reading)
    by_node = {node: pages.page(node) for node in [*reading.totals, *reading.countries]}
    most = max(len(page["items"]) for page in by_node.values())
    while most > 1 and (size := _size(by_node)) > room:
        most = max(int(most * room / size), 1)
        for page in by_node.values():
            page["omitted"] += len(page["items"][most:])
            del page["items"][most:]
    return by_node


def _size(content: object) -> int:
    return len(json.dumps(content, separators=(",", ":")))


def documents(reading: Reading) -> dict[str, str | bytes]:
    return {REPORT_FILE: report(reading), WORKBOOK_FILE: workbook(reading)}
