"""A solved case as the tables that users get."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from worldlink_common.types import Floats
from worldlink_coordinator.case import Case, Outcome
from worldlink_coordinator.linear.layout import Side
from worldlink_coordinator.links.add_factors import Tracking
from worldlink_coordinator.replies import Replies
from worldlink_protocol.messages import MEMBER_MARK, OUTSIDE

KEYS = ["node", "variable", "period"]
_ROUNDING_OF_A_CHANGE = 1e-7
"""A balance that is zero comes out of a round as its terms times the gap, and no smaller."""
_MOST_BILATERAL = 60
"""With more countries than this, the table of pairs would dwarf all the others."""


def _frame(
    labels: list[tuple[str, str]], periods: list[str], columns: Mapping[str, Floats]
) -> pd.DataFrame:
    """Each column holds a row of periods for each (node, variable)."""
    keys = np.array(labels, dtype=object).reshape(-1, 2).repeat(len(periods), axis=0)
    table = {"node": keys[:, 0], "variable": keys[:, 1], "period": periods * len(labels)}
    return pd.DataFrame(table | {name: np.ravel(values) for name, values in columns.items()})


def long_table(case: Case, side: Side, vectors: Mapping[str, Floats]) -> pd.DataFrame:
    """Stacked vectors of one side as columns, with a row for each node, variable and period."""
    labels = [(node, name) for node in case.world.members for name in side[node].axis.variables]
    positions = np.array([side[node].positions(name) for node, name in labels])
    return _frame(labels, side.periods, {name: v[positions] for name, v in vectors.items()})


def values_table(case: Case, replies: Replies) -> pd.DataFrame:
    """Every link variable and published variable, with its standard deviation if there is one."""
    periods = case.layout.x.periods
    blank = np.full(len(periods), np.nan)
    labels = []
    values = []
    sds = []
    for node in case.world.members:
        reply = replies.by_node[node]
        series = dict(reply.published.series) if reply.published else {}
        for side, vector in ((case.layout.x, replies.x), (case.layout.y, replies.y)):
            series |= side.paths(node, vector).series
        is_region = bool(case.layout.infos[node].members)
        for name, path in series.items():
            if is_region and name.endswith(OUTSIDE):
                continue
            # A region's variables carry their member's name, under which they are shown.
            member, _, variable = name.partition(MEMBER_MARK)
            labels.append((member, variable) if is_region else (node, name))
            values.append(path)
            sds.append(reply.sd.series.get(name, blank) if reply.sd else blank)
    return _frame(labels, periods, {"value": np.array(values), "sd": np.array(sds)})


def control_table(case: Case) -> pd.DataFrame:
    """Each node's own forecast."""
    return values_table(case, _own_forecasts(case)).drop(columns="sd")


def _own_forecasts(case: Case) -> Replies:
    """The control solutions, with the outputs as published.

    A reply's `outputs` are those of its reaction function, for which a node with shorter periods
    may have spread its assumptions over them in another way than its owner did.
    """
    replies = {}
    for node, reply in case.control.by_node.items():
        published = reply.published.series if reply.published else {}
        series = {name: published.get(name, path) for name, path in reply.outputs.series.items()}
        outputs = reply.outputs.model_copy(update={"series": series})
        replies[node] = reply.model_copy(update={"outputs": outputs})
    return Replies(case.layout, replies)


def results_table(case: Case, outcome: Outcome) -> pd.DataFrame:
    """With draws, the values are their means."""
    if "spread" not in outcome.tables:
        return values_table(case, outcome.final)
    return outcome.tables["spread"][[*KEYS, "mean", "sd"]].rename(columns={"mean": "value"})


def differences_table(baseline: pd.DataFrame, scenario: pd.DataFrame) -> pd.DataFrame:
    table = baseline[[*KEYS, "value"]].merge(scenario[[*KEYS, "value"]], on=KEYS)
    table.columns = pd.Index([*KEYS, "baseline", "scenario"])
    table["difference"] = table["scenario"] - table["baseline"]
    table["percent"] = percent_of(table["difference"].to_numpy(), table["baseline"].to_numpy())
    return table


def percent_of(changes: Floats, levels: Floats) -> Floats:
    """NaN where the level is zero, or is so small beside the change that it must be rounding."""
    levels = np.abs(levels)
    has_level = levels > _ROUNDING_OF_A_CHANGE * np.abs(changes)
    return np.divide(100 * changes, levels, out=np.full(changes.shape, np.nan), where=has_level)


def world_trade_table(case: Case, outcome: Outcome) -> pd.DataFrame:
    """World exports and imports in the units of the flows: as the nodes had them, and linked."""
    own_exports, own_imports = _world_totals(case, case.control.x, _own_forecasts(case).y)
    exports, imports = _world_totals(case, outcome.point.x, outcome.final.y)
    table = pd.DataFrame(
        {
            "period": case.layout.x.periods,
            "own_exports": own_exports,
            "own_imports": own_imports,
            "exports": exports,
            "imports": imports,
        }
    )
    return table if case.tracking is None else table.assign(discrepancy=exports - imports)


def add_factors_table(case: Case, tracking: Tracking) -> pd.DataFrame:
    """What each equation of trade and of the other links got, so that it holds as assumed."""
    columns = {
        "kind": np.where(tracking.is_term, "term", "factor"),
        "value": np.where(tracking.is_term, tracking.terms, tracking.factors),
    }
    table = long_table(case, case.layout.x, columns)
    routes = {node: info.routes for node, info in case.layout.infos.items()}
    table.insert(3, "link", [routes[node][name] for node, name in table[KEYS[:2]].to_numpy()])
    return table


def _world_totals(case: Case, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """World exports and world imports, by period."""
    exports = (case.trade.totalling("exports") * x)[case.layout.x.by_period].sum(axis=1)
    imports = (case.trade.totalling("imports") * y)[case.layout.y.by_period].sum(axis=1)
    return exports + case.trade.inside_regions(y), imports


def bilateral_table(case: Case, outcome: Outcome) -> pd.DataFrame | None:
    countries = np.array(case.trade.countries, dtype=object)
    if not 0 < len(countries) <= _MOST_BILATERAL:
        return None
    by_group = {
        group: market.bilateral(outcome.final.y).transpose(1, 2, 0)
        for group, market in case.trade.markets.items()
    }
    if not case.calibration.names_groups:
        by_group = {"": np.sum(list(by_group.values()), axis=0)}
    parts = []
    for group, flows in by_group.items():
        exporter, importer, period = flows.nonzero()
        columns = {"exporter": countries[exporter], "importer": countries[importer], "group": group}
        periods = np.array(case.layout.x.periods, dtype=object)[period]
        parts.append(pd.DataFrame(columns | {"period": periods, "value": flows[flows != 0]}))
    return pd.concat(parts, ignore_index=True)
