"""The forecast table as the terminal shows it."""

from __future__ import annotations

import textwrap
from collections.abc import Collection, Mapping, Sequence
from itertools import groupby

from worldlink.result import Result
from worldlink_coordinator.report.answer.panels import (
    SIDE_BY_SIDE,
    Panel,
    band_panels,
    effect_panels,
    forecast_panels,
    largest,
    moved_most,
    present,
)
from worldlink_coordinator.report.answer.reading import Reading
from worldlink_coordinator.report.answer.shock import shock_in_words
from worldlink_coordinator.results import RoundSummary

_WIDTH = 100
_LONGEST_NAME = 40
_MOST_SENTENCES = 8
_BETWEEN_PANELS = "    "


def print_forecast(result: Result) -> None:
    """The first measures and any bands, for the world, its groups and its largest countries."""
    reading = _reading(result)
    if panels := [panel.shortened(past=1) for panel in forecast_panels(reading)[:SIDE_BY_SIDE]]:
        _print_heading(reading, [])
        sections = [present(reading.totals, panels), largest(reading, panels)]
        _print_panels(reading, panels, sections)
        if bands := band_panels(reading):
            _print_panels(reading, bands, sections)


def print_differences(result: Result) -> None:
    """The shock, and its effects on the world, its groups and the countries that move most."""
    reading = _reading(result)
    if panels := effect_panels(reading)[:SIDE_BY_SIDE]:
        _print_heading(reading, [] if reading.is_comparison else shock_in_words(reading))
        sections = [present(reading.totals, panels), moved_most(reading, panels)]
        _print_panels(reading, panels, sections)


def _reading(result: Result) -> Reading:
    return Reading(result.tables, RoundSummary.model_validate(result.summary))


def _print_heading(reading: Reading, shock: list[str]) -> None:
    summary = reading.summary
    assert summary is not None
    title = summary.title
    if summary.against:
        title = f"{title}, against: {summary.against}"
    elif summary.options and summary.options.scenario and title != "Scenario":
        title = f"Scenario: {title}"
    lines = [f"{title} (means of {summary.draws.used:,} draws)" if summary.draws else title]
    lines += [f"- {sentence}" for sentence in shock[:_MOST_SENTENCES]]
    if len(shock) > _MOST_SENTENCES:
        lines.append(f"- and {len(shock) - _MOST_SENTENCES} more")
    if reading.caption.source:
        lines.append(f"Source: {reading.caption.source}")
    print()
    for line in lines:
        print(textwrap.fill(line, _WIDTH, subsequent_indent="  "))


def _print_panels(reading: Reading, panels: Sequence[Panel], sections: Sequence[list[str]]) -> None:
    """Side by side as far as they fit, and otherwise one below the other."""
    nodes = [node for section in sections for node in section]
    labels = ["", *(_shortened(reading.name(node)) for node in nodes)]
    margin = max(map(len, labels))
    room = _WIDTH - margin - len(_BETWEEN_PANELS)

    rows_of_blocks: list[list[list[str]]] = []
    for panel in panels:
        block = _block(panel, nodes, room)
        beside = [*rows_of_blocks[-1], block] if rows_of_blocks else []
        if beside and len(_BETWEEN_PANELS.join(lines[-1] for lines in beside)) <= room:
            rows_of_blocks[-1] = beside
        else:
            rows_of_blocks.append([block])
    for blocks in rows_of_blocks:
        height = max(map(len, blocks))
        columns = [
            [" " * len(lines[-1])] * (height - len(lines)) + lines
            for lines in [[label.ljust(margin) for label in labels], *blocks]
        ]
        lines = [_BETWEEN_PANELS.join(cells).rstrip() for cells in zip(*columns, strict=True)]
        if all(sections):
            lines.insert(-len(sections[-1]), "")
        print("", *lines, sep="\n")
    print()


def _shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 3]}..."


def _block(panel: Panel, nodes: list[str], room: int) -> list[str]:
    """Lines of one length: the title, the periods, and a line for each node."""
    columns = {}
    for place, (period, values) in enumerate(panel.values.reindex(nodes).items(), start=1):
        cells = [str(period), *map(panel.text, values)]
        width = max(map(len, cells))
        rule = " |" if place == panel.past else ""
        columns[str(period)] = [cell.rjust(width) + rule for cell in cells]
    # Of a horizon that is too long, the telling periods are shown, and then the first ones.
    shown = list(dict.fromkeys([*panel.telling_periods(nodes), *columns]))
    lines = _joined(columns, shown)
    while len(lines[0]) > room and len(shown) > 1:
        shown.pop()
        lines = _joined(columns, shown)
    lines = [*textwrap.wrap(panel.title, room), *lines]
    width = max(map(len, lines))
    return [line.ljust(width) for line in lines]


def _joined(columns: Mapping[str, list[str]], shown: Collection[str]) -> list[str]:
    """The columns that are `shown`, with dots for each run of others."""
    parts = []
    for is_shown, periods in groupby(columns, shown.__contains__):
        run = [columns[period] for period in periods]
        parts += run if is_shown else [["..."] * len(run[0])]
    return ["  ".join(cells) for cells in zip(*parts, strict=True)]
