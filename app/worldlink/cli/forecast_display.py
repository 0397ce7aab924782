"""The forecast table as the terminal shows it. A world that defines no measures has none."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from worldlink.result import Result
from worldlink_coordinator.forecast import FORECAST
from worldlink_coordinator.results import Caption, MeasureCaption
from worldlink_coordinator.world.measures import WORLD

_WIDTH = 100
_MEASURES = 3
_COUNTRIES = 10
_ALL_UP_TO = 25
"""A forecast of so few countries shows them all."""
_LONGEST_NAME = 40
_BETWEEN_PANELS = "    "


@dataclass(frozen=True)
class _Panel:
    """One measure. `values` are by node and period, and `history` is the period set apart."""

    title: str
    values: pd.DataFrame
    history: str | None = None


def print_forecast(result: Result) -> None:
    """The first measures, for the world, its groups and its largest countries."""
    caption = Caption.model_validate(result.summary["caption"])
    panels = []
    for key, rows in _first_measures(result, caption):
        measure = caption.measures[key]
        is_history = rows["kind"] == "history"
        last = rows.loc[is_history, "period"].max() if is_history.any() else None
        shown = rows[~is_history | (rows["period"] == last)]
        panels.append(_Panel(f"{measure.name}, {measure.unit}", _wide(shown, "value"), last))
    if not panels:
        return
    totals, countries = _nodes(result, caption, panels)
    ranked = list(dict.fromkeys([*(c for c in caption.by_weight if c in countries), *countries]))
    largest = ranked if len(ranked) <= _ALL_UP_TO else ranked[:_COUNTRIES]
    _print_heading(result, caption, "Forecast")
    _print_panels(result, panels, [totals, largest], decimals=1)


def print_differences(result: Result) -> None:
    """A scenario's or a plan's effects on the world, its groups and the countries moved most."""
    caption = Caption.model_validate(result.summary["caption"])
    panels = []
    for key, rows in _first_measures(result, caption):
        measure = caption.measures[key]
        ahead = rows[rows["kind"] == "forecast"]
        if "difference" not in ahead or ahead.empty:
            continue
        if measure.form == "growth" and key == next(iter(caption.measures)):
            title = f"{_name_of_source(measure, caption)}, percent from the baseline"
            panels.append(_Panel(title, _wide(ahead, "percent")))
        else:
            title = f"{measure.name}, {_unit_of_difference(measure)}"
            panels.append(_Panel(title, _wide(ahead, "difference")))
    if not panels:
        return
    totals, countries = _nodes(result, caption, panels)
    moves = panels[0].values.reindex(countries).abs().max(axis="columns")
    moved_most = list(moves.sort_values(ascending=False, kind="stable").index[:_COUNTRIES])
    _print_heading(result, caption, _name_of_case(result))
    _print_panels(result, panels, [totals, moved_most], decimals=2)


def _first_measures(result: Result, caption: Caption) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each with its rows of the table."""
    if FORECAST in result.tables:
        table = result.tables[FORECAST]
        with_rows = set(table["measure"])
        for key in [key for key in caption.measures if key in with_rows][:_MEASURES]:
            yield key, table[table["measure"] == key]


def _wide(rows: pd.DataFrame, column: str) -> pd.DataFrame:
    return rows.pivot(index="node", columns="period", values=column)


def _nodes(
    result: Result, caption: Caption, panels: Sequence[_Panel]
) -> tuple[list[str], list[str]]:
    """The totals and the countries that some panel has, in the order of the table."""
    in_panels = {node for panel in panels for node in panel.values.index}
    nodes = [node for node in result.tables[FORECAST]["node"].unique() if node in in_panels]
    totals = [node for node in nodes if node == WORLD or node in caption.groups]
    return totals, [node for node in nodes if node not in totals]


def _name_of_source(measure: MeasureCaption, caption: Caption) -> str:
    names = {variable.casefold(): name for variable, name in caption.variable_names.items()}
    return names.get(measure.source.casefold(), measure.source)


def _unit_of_difference(measure: MeasureCaption) -> str:
    unit = measure.unit.casefold()
    if measure.form == "growth" or unit in ("percent", "per cent", "%"):
        return "points from the baseline"
    if unit.startswith(("percent", "per cent", "%")):
        return f"{measure.unit}, points from the baseline"
    return f"{measure.unit}, less the baseline"


def _name_of_case(result: Result) -> str:
    """A node's token is not shown the round's options."""
    options = result.summary["options"] or {}
    if options.get("plan"):
        return "The plan's policy"
    name = (options.get("scenario") or {}).get("name")
    return f"Scenario: {name}" if name else "Scenario"


def _print_heading(result: Result, caption: Caption, title: str) -> None:
    draws = result.summary["draws"]
    lines = [f"{title} (means of {draws['used']:,} draws)" if draws else title]
    if caption.source:
        lines.append(f"Source: {caption.source}")
    print()
    for line in lines:
        print(textwrap.fill(line, _WIDTH))


def _print_panels(
    result: Result, panels: Sequence[_Panel], sections: Sequence[list[str]], decimals: int
) -> None:
    """Side by side as far as they fit, and otherwise one below the other."""
    table = result.tables[FORECAST]
    names = dict(zip(table["node"], table["name"], strict=True))
    nodes = [node for section in sections for node in section]
    labels = ["", *(_shortened(names[node]) for node in nodes)]
    margin = max(map(len, labels))
    room = _WIDTH - margin - len(_BETWEEN_PANELS)

    rows_of_blocks: list[list[list[str]]] = []
    for panel in panels:
        block = _block(panel, nodes, decimals, room)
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


def _block(panel: _Panel, nodes: list[str], decimals: int, room: int) -> list[str]:
    """Lines of one length: the title, the periods, and a line for each node."""
    columns = []
    for period, values in panel.values.reindex(nodes).items():
        cells = [str(period), *(_number(value, decimals) for value in values)]
        width = max(map(len, cells))
        rule = " |" if period == panel.history else ""
        columns.append([cell.rjust(width) + rule for cell in cells])
    lines = _joined(columns)
    # Of a horizon that is too long, the first periods and the last are shown.
    kept = len(columns) - 1
    while len(lines[0]) > room and kept > 1:
        kept -= 1
        lines = _joined([*columns[:kept], ["..."] * len(lines), columns[-1]])
    lines = [*textwrap.wrap(panel.title, room), *lines]
    width = max(map(len, lines))
    return [line.ljust(width) for line in lines]


def _joined(columns: Sequence[Sequence[str]]) -> list[str]:
    return ["  ".join(cells) for cells in zip(*columns, strict=True)]


def _number(value: float, decimals: int) -> str:
    """What is left out is "n/a", and what rounds to zero has no sign."""
    return "n/a" if np.isnan(value) else f"{value:z.{decimals}f}"
