"""Models, worlds and results as notebooks show them."""

from __future__ import annotations

import html
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from worldlink_common.errors import InputError
from worldlink_common.names import Names, listing, suggestion
from worldlink_common.pages import charts
from worldlink_common.pages.charts import Trace
from worldlink_coordinator.report.answer.country import line_styles
from worldlink_coordinator.report.answer.panels import effect_panels, forecast_panels, present
from worldlink_coordinator.report.answer.paths import Item, Paths, RoundPaths, views_of
from worldlink_coordinator.report.answer.reading import Reading
from worldlink_coordinator.report.answer.shock import shock_in_words
from worldlink_coordinator.results import RoundResult

_COLUMNS = 3
_MOST_ROWS = 30


def forecast_figure(result: RoundResult, variable: str, nodes: Sequence[str], view: str) -> Any:
    from plotly.subplots import make_subplots

    reading = Reading(result.tables, result.summary)
    paths = RoundPaths(reading)
    views = {str(name): name for name in views_of(reading)}
    if view not in views:
        raise InputError(f"This round has no view '{view}'. It has {listing(views)}.")
    items = dict(_items(reading, paths, variable, nodes))
    seen = [item.seen_as(views[view]) for item in items.values()]
    columns = min(len(items), _COLUMNS)
    rows = math.ceil(len(items) / columns)
    titles = [
        html.escape(f"{reading.name(node)}: {item.name}", quote=False)
        for node, item in items.items()
    ]
    figure = make_subplots(rows, columns, subplot_titles=titles)
    styles = line_styles(reading)
    styles["linked"]["name"] = "linked"
    for index, shown in enumerate(seen):
        for trace in _traces(shown, paths, styles):
            legend = {"showlegend": False} if index else {}
            figure.add_trace(trace | legend, index // columns + 1, index % columns + 1)
    unit = listing(dict.fromkeys(shown.unit for shown in seen), "or")
    span = " to ".join(dict.fromkeys([paths.ahead[0], paths.ahead[-1]]))
    caption = html.escape(f"{unit[:1].upper()}{unit[1:]}, {span}. {reading.source}", quote=False)
    title = {"text": caption, "font": {"size": 12}}
    figure.update_layout(height=120 + 230 * rows, title=title, template="plotly_white")
    return figure.update_xaxes(type="category", categoryorder="category ascending")


def _items(
    reading: Reading, paths: RoundPaths, variable: str, nodes: Sequence[str]
) -> Iterator[tuple[str, Item]]:
    spelled = Names(reading.variables).find(variable) or variable
    countries = Names(reading.countries)
    for node in nodes:
        country = countries.find(node) or node
        item = paths.variable(country, spelled)
        if item is None:
            hint = suggestion(node, countries) if node not in countries else ""
            raise InputError(f"{node} does not publish {spelled}.{hint}")
        yield country, item


def _traces(shown: Paths, paths: RoundPaths, styles: dict[str, Trace]) -> Iterator[Trace]:
    for name, (low, high) in shown.bands.items():
        yield from charts.band(name, paths.ahead, low, high)
    if np.isfinite(shown.history).any():
        # It runs on into the first period of the forecast, so that the two lines meet.
        values = [*shown.history, shown.lines["linked"][0]]
        past = {"x": [*paths.past, paths.ahead[0]], "y": charts.numbers(values), "mode": "lines"}
        yield styles["history"] | past
    for line in [line for line in styles if line in shown.lines]:
        yield styles[line] | {"x": paths.ahead, "y": charts.numbers(shown.lines[line])}


def result_overview(result: RoundResult) -> str:
    summary = result.summary
    reading = Reading(result.tables, summary)
    text = _heading(summary.title) + _paragraphs(shock_in_words(reading))
    if reading.is_forecast and reading.measures:
        effects = effect_panels(reading) if reading.has_differences else []
        panel = (effects or forecast_panels(reading))[0]
        table = panel.values.loc[present([*reading.totals, *reading.countries], [panel])]
        text += _heading(panel.title)
        text += (
            table.rename(index=reading.name)
            .rename_axis(index=None, columns=None)
            .to_html(max_rows=_MOST_ROWS, max_cols=12, float_format="{:,.5g}".format)
        )
    method = f"Method {summary.method}: {summary.exchanges} exchanges, gap {summary.gap or 0:.1e}."
    return text + _paragraphs([*summary.notes, method, f"Tables: {', '.join(result.tables)}."])


def model_overview(
    title: str, equations: pd.DataFrame, variables: pd.DataFrame, coefficients: pd.Series[float]
) -> str:
    return (
        _heading(title)
        + _folded("Equations", equations, is_open=True)
        + _folded("Variables", variables)
        + _folded("Coefficients", coefficients.to_frame())
    )


def world_overview(title: str, notes: list[str], nodes: pd.DataFrame, flows: pd.DataFrame) -> str:
    return (
        _heading(title)
        + _paragraphs(notes)
        + _folded("Nodes", nodes, is_open=True)
        + _folded("Flows", flows)
    )


def _heading(title: str) -> str:
    return f"<p><strong>{html.escape(title)}</strong></p>"


def _paragraphs(lines: Sequence[str]) -> str:
    return "".join(f"<p>{html.escape(line)}</p>" for line in lines)


def _folded(title: str, table: pd.DataFrame, is_open: bool = False) -> str:
    """A table under a title that opens and closes it. A long one is cut in the middle."""
    if table.empty:
        return ""
    with pd.option_context("display.max_colwidth", 200):
        body = table.to_html(max_rows=_MOST_ROWS, na_rep="", justify="left")
    opening = "<details open>" if is_open else "<details>"
    return f"{opening}<summary>{title} ({len(table):,})</summary>{body}</details>"
