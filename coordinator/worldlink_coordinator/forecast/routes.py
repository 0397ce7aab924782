"""The routes by which a scenario reached each country.

A node's outputs `y` answer to what it is mailed, `x`, by its multipliers `B`. So the scenario's
difference from the baseline is

    dy = B dx + d

with a part of `B dx` for each mailed variable. `d` is what arose at home if the scenario changes
the node, and otherwise what `B` misses. The round has these multipliers already, so the nodes are
asked nothing more. That is also why only a variable that a node sends can be split.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from worldlink_common.names import Names
from worldlink_common.types import Floats
from worldlink_coordinator.case import Case, Outcome
from worldlink_coordinator.forecast.table import FORECAST
from worldlink_coordinator.forecast.totals import Totals
from worldlink_coordinator.tables import percent_of
from worldlink_coordinator.world.definition import WorldDefinition
from worldlink_protocol.messages import NodeInfo

ROUTES = "routes"
HOME = "home"
REMAINDER = "remainder"
_USUAL_HEADLINES = ("Y", "GDP")
_ROUNDING = 1e-9
"""In percent of the baseline. A route that never brings more is left out."""

_Parts = dict[str, Floats]
"""By route, a path over the horizon."""


def routes_table(
    world: WorldDefinition,
    cases: Sequence[Case],
    outcomes: Sequence[Outcome],
    tables: Mapping[str, pd.DataFrame],
) -> pd.DataFrame | None:
    """The parts add up to the differences in `tables`. None if the method used no multipliers."""
    scenario = cases[-1]
    if scenario.latest is None:
        return None
    periods = scenario.layout.x.periods
    measures = world.settings.measures
    headlines = [next(iter(measures.values())).source] if measures else _USUAL_HEADLINES
    differences = tables["differences"]
    rows_of = differences.groupby(["node", "variable"], sort=False).indices
    compared = differences[["baseline", "difference"]].to_numpy()

    rows = []
    of_headline: dict[str, _Parts] = {}
    for node, info in scenario.layout.infos.items():
        # Much of what reaches a region's member comes from inside the region, unseen from here.
        for variable in [] if info.members else _variables_to_split(info, headlines):
            baseline, difference = compared[rows_of[node, variable]].T
            parts = _mailed_parts(node, variable, cases, outcomes)
            rest = HOME if scenario.changes.get(node) else REMAINDER
            parts[rest] = difference - sum(parts.values(), np.zeros(len(periods)))
            percents = {route: percent_of(path, baseline) for route, path in parts.items()}
            rows += _rows(node, variable, periods, percents, parts)
            if variable in Names(headlines):
                of_headline[node] = percents
    for total, percents in _of_totals(world, of_headline, tables[FORECAST]):
        rows += _rows(total, headlines[0], periods, percents, {})
    columns = ["node", "variable", "period", "route", "value", "percent"]
    return pd.DataFrame(rows, columns=columns) if rows else None


def _variables_to_split(info: NodeInfo, headlines: Sequence[str]) -> list[str]:
    """The world's first measure, if the node sends it. Otherwise, its imports."""
    wanted = Names(headlines)
    sent = [name for name in info.outputs if name in wanted][:1]
    return sent or list(dict.fromkeys(k.variable for k in info.links if k.role == "imports"))


def _mailed_parts(
    node: str, variable: str, cases: Sequence[Case], outcomes: Sequence[Outcome]
) -> _Parts:
    scenario = cases[-1]
    x, y = scenario.layout.x[node], scenario.layout.y[node]
    # The mean of the multipliers at both ends leaves an error of the third order. A node that is
    # changed may have set an equation aside, and then only the scenario's describe it.
    ends = [scenario] if scenario.changes.get(node) else cases
    multipliers = np.mean([case.latest.multipliers_of(node) for case in ends if case.latest], 0)
    of_variable = multipliers[y.positions(variable) - y.place.start]
    dx = outcomes[-1].point.x - outcomes[0].point.x
    parts: _Parts = {}
    for name, route in scenario.layout.infos[node].routes.items():
        positions = x.positions(name)
        effect = of_variable[:, positions - x.place.start] @ dx[positions]
        parts[route] = parts.get(route, 0) + effect
    return parts


def _of_totals(
    world: WorldDefinition, by_country: Mapping[str, _Parts], forecast: pd.DataFrame
) -> Iterator[tuple[str, _Parts]]:
    """Weighted means of the countries' percentages, if the first measure is such a mean."""
    key, measure = next(iter(world.settings.measures.items()), ("", None))
    if not (by_country and measure and measure.has_totals):
        return
    if measure.form != "growth" or measure.total == "sum":
        return
    horizon = world.horizon
    totals = Totals(world, key, list(by_country), horizon)
    routes = list(dict.fromkeys(route for parts in by_country.values() for route in parts))
    nothing = np.zeros(len(horizon))
    stacked = [[parts.get(route, nothing) for parts in by_country.values()] for route in routes]
    means = totals.of(np.swapaxes(stacked, 1, 2), horizon.first).values
    in_all = forecast[forecast["measure"] == key].pivot(
        index="period", columns="node", values="percent"
    )
    in_all = in_all.reindex(index=horizon.labels, columns=totals.names)
    for column, total in enumerate(totals.names):
        parts = dict(zip(routes, means[..., column], strict=True))
        missed = in_all[total].to_numpy() - sum(parts.values())
        if np.isfinite(missed).all():
            yield total, parts | {REMAINDER: parts.get(REMAINDER, nothing) + missed}


def _rows(
    node: str, variable: str, periods: list[str], percents: _Parts, values: _Parts
) -> list[tuple[str, str, str, str, float, float]]:
    """A total has no `values`, as its members' units may differ."""
    unknown = np.full(len(periods), np.nan)
    return [
        (node, variable, period, route, value, percent)
        for route, path in percents.items()
        if not (np.abs(path) <= _ROUNDING).all() and values.get(route, path).any()
        for period, value, percent in zip(periods, values.get(route, unknown), path, strict=True)
    ]
