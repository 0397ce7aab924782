"""Charts, as the JSON that Plotly draws. Each states its units, its periods and its source."""

from __future__ import annotations

import html
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import pandas as pd

Trace = dict[str, Any]

_MOST_MARKERS = 12
"""A line through more points than this is drawn without a mark at each."""
_MOST_LABELLED_COLUMNS = 6
"""A wider heat map has no room for the numbers in its cells."""

INK = "#1c2430"
BLUE = "#0072b2"
ORANGE = "#d55e00"
GREY = "#6b7280"
COLOURS = [BLUE, "#e69f00", "#009e73", "#cc79a7", "#56b4e9", ORANGE, "#f0e442", INK]
"""Okabe and Ito's, which the colour-blind can tell apart."""
REST = "All else"
"""A part of this name is always light grey."""
_DIVERGING = [[0, "#b35806"], [0.5, "#f7f7f7"], [1, BLUE]]


@dataclass(frozen=True)
class Chart:
    title: str
    caption: str
    traces: list[Trace]
    layout: dict[str, Any]
    is_wide: bool = False

    @property
    def figure(self) -> dict[str, Any]:
        shared = {
            "height": 250,
            "margin": {"l": 8, "r": 8, "t": 8, "b": 8},
            "font": {"family": "system-ui, sans-serif", "size": 12},
            "legend": {
                "orientation": "h",
                "x": 0,
                "y": 1,
                "yanchor": "bottom",
                "traceorder": "normal",
            },
            "colorway": COLOURS,
            "dragmode": False,
        }
        layout: dict[str, Any] = shared | self.layout
        axes: dict[str, dict[str, Any]] = {
            "xaxis": {"type": "category", "showgrid": False},
            "yaxis": {"exponentformat": "power", "minexponent": 6, "separatethousands": True},
        }
        for axis, defaults in axes.items():
            layout[axis] = (
                {"automargin": True, "fixedrange": True} | defaults | layout.get(axis, {})
            )
        return {"data": self.traces, "layout": layout}


def _texts(labels: Iterable[object]) -> list[str]:
    """Plotly reads tags in its labels, so users' text is escaped."""
    return [html.escape(str(label), quote=False) for label in labels]


def numbers(values: Iterable[float]) -> list[float | None]:
    return [float(f"{value:.7g}") if math.isfinite(value) else None for value in values]


def line(
    name: str,
    periods: Iterable[object],
    values: Iterable[float],
    colour: str = BLUE,
    dash: str = "solid",
) -> Trace:
    x = _texts(periods)
    style = {
        "mode": "lines+markers" if len(x) <= _MOST_MARKERS else "lines",
        "line": {"color": colour, "dash": dash},
        "marker": {"size": 5},
    }
    return {"type": "scatter", "name": _texts([name])[0], "x": x, "y": numbers(values)} | style


def band(
    name: str, periods: Sequence[object], low: Iterable[float], high: Iterable[float]
) -> list[Trace]:
    edge = {
        "type": "scatter",
        "mode": "lines",
        "x": _texts(periods),
        "line": {"width": 0},
        "name": name,
    }
    fill = {"fill": "tonexty", "fillcolor": "rgba(0, 114, 178, 0.16)"}
    return [
        edge | {"y": numbers(low), "showlegend": False},
        edge | fill | {"y": numbers(high), "showlegend": False},
    ]


def lines(title: str, caption: str, traces: list[Trace], **y_axis: Any) -> Chart:
    layout = {
        "xaxis": {"nticks": 7, "tickangle": 0},
        "yaxis": y_axis,
        "hovermode": "x unified",
        "showlegend": True,
    }
    return Chart(title, caption, traces, layout)


def stacked_bars(title: str, caption: str, table: pd.DataFrame, sideways: bool = False) -> Chart:
    """A bar for each row, with a part for each column, and a mark at their sum.

    A column's colour follows from its place, even if earlier ones are all zero and so left out.
    """
    along, across = ("y", "x") if sideways else ("x", "y")
    labels = {along: _texts(table.index)}
    bar = {"type": "bar", "orientation": "h" if sideways else "v"} | labels
    edge = {"line": {"color": "#fff", "width": 0.5}}
    colours = ["#bbb" if name == REST else own for name, own in zip(table.columns, cycle(COLOURS))]
    traces: list[Trace] = [
        bar | {"name": name, across: numbers(values), "marker": {"color": colour} | edge}
        for name, values, colour in zip(
            _texts(table.columns), table.to_numpy().T, colours, strict=True
        )
        if values.any()
    ]
    total = {"type": "scatter", "mode": "markers", "name": "In all"} | labels
    mark = {"color": "#111", "symbol": "diamond", "size": 8, "line": {"color": "#fff", "width": 1}}
    traces.append(total | {across: numbers(table.sum(axis="columns")), "marker": mark})
    layout: dict[str, Any] = {"barmode": "relative", "height": 360}
    if sideways:
        rows = {"type": "category", "autorange": "reversed", "dtick": 1, "ticksuffix": " "}
        layout |= {"height": 130 + 24 * len(table), "yaxis": rows}
        layout["xaxis"] = {"type": "linear", "showgrid": True}
    return Chart(title, caption, traces, layout, is_wide=True)


def heat_map(title: str, caption: str, table: pd.DataFrame, across: str = "") -> Chart:
    trace: dict[str, Any] = {
        "type": "heatmap",
        "x": _texts(table.columns),
        "y": _texts(table.index),
        "z": [*map(numbers, table.to_numpy())],
        "colorscale": _DIVERGING,
        "zmid": 0,
        "xgap": 1,
        "ygap": 1,
        "hoverongaps": False,
        "colorbar": {"thickness": 10},
    }
    if len(table.columns) <= _MOST_LABELLED_COLUMNS:
        trace["texttemplate"] = "%{z:.2f}"
    rows = {"type": "category", "autorange": "reversed", "dtick": 1, "showgrid": False}
    layout = {
        "height": 100 + 20 * max(len(table), 6),
        "xaxis": {"side": "top", "title": {"text": across}},
        "yaxis": rows,
    }
    return Chart(title, caption, [trace], layout, is_wide=True)
