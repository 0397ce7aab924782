"""Forecasts from past origins, each made with what was known then, against what happened."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from worldlink_common.errors import DataError, InputError, WorldlinkError
from worldlink_common.hindsight import known_at, precisions_in
from worldlink_common.names import listing
from worldlink_common.numerics.extrapolation import MEMORY, extrapolate
from worldlink_common.periods import Span, label
from worldlink_common.tables import to_csv
from worldlink_coordinator.case import Case
from worldlink_coordinator.nodes.group import NodeGroup
from worldlink_coordinator.nodes.stand_ins import stand_in
from worldlink_coordinator.nodes.transports import InProcess
from worldlink_coordinator.round import Round
from worldlink_coordinator.tables import KEYS
from worldlink_coordinator.world.definition import WorldDefinition
from worldlink_coordinator.world.options import RoundOptions
from worldlink_coordinator.world.settings import Rivals
from worldlink_protocol.messages import (
    MEMBER_MARK,
    OUTSIDE,
    SILENT_ON_HINDSIGHT,
    TODAYS_COEFFICIENTS,
)

_BAND = 1.6449
"""Standard deviations to either side that hold 90%."""


def backtest(
    world: WorldDefinition,
    node_group: NodeGroup,
    origins: Span,
    horizon: int,
    progress: Callable[[str], None] | None = None,
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Tables of the forecasts and their accuracy, and notes. `origins` are the last known."""
    if origins.frequency != world.horizon.frequency or horizon < 1:
        raise InputError(
            f"The origins must be {world.horizon.frequency}, and the horizon one period or more."
        )
    if mailboxes := [node for node, entry in world.entries.items() if entry.mailbox]:
        raise InputError(
            f"A backtest needs forecasts from past origins, but the workbook of "
            f"{listing(mailboxes)} holds only today's. Let a stand-in take its place.",
            node=mailboxes[0],
        )
    forecasts = []
    estimates = []
    own_errors = {}
    trade_errors = {}
    notes = dict.fromkeys(_notes_on_world(world))
    for origin in origins:
        if progress is not None:
            progress(label(origin))
        try:
            then = _world_known(world, origin, horizon)
            for node, rule in then.stand_ins.items():
                node_group.replace(node, InProcess(stand_in(then, node, rule)))
            table, case, of_rounds = _forecast_from(then, node_group)
        except WorldlinkError as error:
            raise type(error)(
                f"From the origin {label(origin)}: {error}", node=error.node
            ) from None
        forecasts.append(table)
        if case.world.share_estimates is not None:
            estimates.append(case.world.share_estimates.table().assign(origin=label(origin)))
        notes |= dict.fromkeys([*_notes_on_silent_nodes(case), *of_rounds])
        own_errors[origin + 1], trade_errors[origin + 1] = _first_errors(case)
    table = pd.concat(forecasts, ignore_index=True)
    tables = {
        "accuracy": _accuracy(table, ["variable", "horizon", "method"]),
        "accuracy_by_node": _accuracy(table, ["node", "variable", "horizon", "method"]),
        "forecasts": table,
        "export_errors": pd.DataFrame(own_errors).T,
        "trade_errors": pd.DataFrame(trade_errors).T,
        "notes": pd.DataFrame({"note": list(notes)}),
    }
    if estimates:
        tables["share_estimates"] = pd.concat(estimates, ignore_index=True)
    return tables, list(notes)


def _world_known(world: WorldDefinition, origin: pd.Period, periods: int) -> WorldDefinition:
    """The world of a forecast made at `origin`. Its nodes see to their own data."""
    horizon = Span(origin + 1, origin + periods)
    nodes = dict(world.settings.nodes)
    for name, entry in nodes.items():
        if entry.stand_in is not None:
            rule = entry.stand_in.model_copy(update={"imports": None})
            nodes[name] = entry.model_copy(update={"stand_in": rule})
    trade = world.settings.trade
    base = None if trade.base is None else origin
    settings = world.settings.model_copy(
        update={
            "first": horizon.first,
            "last": horizon.last,
            "known_through": origin,
            "trade": trade.model_copy(update={"base": base, "conversion": []}),
            "track": False,
            "view": [],
            "measures": {},
            "rivals": Rivals(),
            "nodes": nodes,
        }
    )
    errors = None
    if (table := world.error_table()) is not None:
        if table.span.frequency != horizon.frequency:
            raise InputError(f"{table.source} must be {horizon.frequency}, as the world is.")
        settings, series = known_at(settings, table.read(), horizon, [], MEMORY)
        errors = to_csv(series)
    flows = world.flows
    if flows.periods:
        # A year's flows are not known until its last quarter has ended.
        ended = [period for period in flows.periods if period.end_time <= origin.end_time]
        if not ended:
            raise DataError(
                f"{flows.source} has no flows that end by {label(origin)}. Start later."
            )
        flows = flows.until(ended[-1])
    known = {"flows": flows, "error_series": errors, "rival_weights": settings.rival_weights()}
    known["measure_weights"] = {}
    return world.model_copy(update={"settings": settings, **known}).with_estimated_shares()


def _notes_on_world(world: WorldDefinition) -> Iterator[str]:
    """Where hindsight remains at the coordinator, or the world is not the stated one."""
    settings = world.settings
    trade = settings.trade
    yield "The data up to each origin are today's vintage. Later inputs are extrapolated from them."
    if world.flows.periods:
        yield "Each forecast uses the last flows that had ended by its origin."
    elif world.traders:
        yield "The flows have no periods, so every origin uses today's."
    if trade.totals:
        yield "The importers' 'totals' are today's."
    if trade.substitution:
        yield "The answer of trade shares to prices is as stated today."
    if trade.estimation and trade.adjustment is not None:
        yield "The shares' 'adjustment' is as stated today."
    precisions = precisions_in(trade)
    if any(precision.series is not None for precision in precisions):
        yield "Series of the trade errors' standard deviations are extrapolated from the origin."
    if any(precision.series is None and precision.residuals is None for precision in precisions):
        yield "Trade errors that are stated as numbers are today's."
    if trade.conversion:
        yield "The changes to conversion factors are left out."
    if world.link_weights:
        yield f"The weights of the links {listing(world.link_weights)} are as stated today."
    if settings.track:
        yield "Tracking is switched off, as it would make the linked forecast the unlinked one."
    if world.rival_weights:
        yield "Rivals are weighed by their priors alone, and not by their later record."
    if settings.view:
        yield "The [[view]] tables are left out."
    rules = world.stand_ins
    if stated := [node for node, rule in rules.items() if rule.imports is not None]:
        yield f"The stand-in's 'imports' are left out for {listing(stated)}. It follows the flows."
    if rules:
        yield f"The stand-in's growth, multiplier and sd are today's for {listing(rules)}."


def _notes_on_silent_nodes(case: Case) -> Iterator[str]:
    """Nodes of an earlier release send no caveats."""
    entries = case.world.settings.by_country
    silent = [
        node
        for node, reply in case.control.by_node.items()
        if reply.caveats is None and entries[node].ways
    ]
    if fixed := [node for node in silent if not case.layout.infos[node].estimates_itself]:
        yield f"{listing(fixed)}: {TODAYS_COEFFICIENTS}"
    if silent:
        yield f"{listing(silent)}: {SILENT_ON_HINDSIGHT}"


def _forecast_from(
    world: WorldDefinition, node_group: NodeGroup
) -> tuple[pd.DataFrame, Case, list[str]]:
    """Each method's forecast from one origin beside the outturn; the linked baseline; and notes."""
    linked = Round(world, RoundOptions(sd=True), node_group)
    condensed = linked.run()
    combined = Round(world, RoundOptions(method="anticipation"), node_group).run()
    case = linked.cases[0]
    horizon = world.horizon
    past = pd.DataFrame(list(_naive(case)), columns=[*KEYS, "value", "outturn"])
    methods = {
        "naive": past.drop(columns="outturn"),
        "unlinked": condensed.tables["control"],
        "condensed": condensed.tables["results"],
        "anticipation": combined.tables["results"],
    }
    table = pd.concat(forecast.assign(method=name) for name, forecast in methods.items())
    table = table.merge(past.dropna().drop(columns="value"), on=KEYS)
    steps = {period: ahead for ahead, period in enumerate(horizon.labels, start=1)}
    table = table.assign(origin=label(horizon.first - 1), horizon=table["period"].map(steps))
    return table, case, [*condensed.summary.notes, *combined.summary.notes]


def _naive(case: Case) -> Iterator[tuple[str, str, str, float, float]]:
    """Rows of node, variable, period, the extrapolated value, and the outturn."""
    periods = case.layout.x.periods
    for node in case.world.members:
        for name, stated in (case.control.by_node[node].actual or {}).items():
            member, _, variable = name.partition(MEMBER_MARK)
            key = (member, variable) if case.layout.infos[node].members else (node, name)
            path = np.array(stated, dtype=float)
            guesses = extrapolate(path[: -len(periods)], len(periods))
            yield from (
                (*key, *row) for row in zip(periods, guesses, path[-len(periods) :], strict=True)
            )


def _first_errors(case: Case) -> tuple[dict[str, float], dict[str, float]]:
    """In percent, one period ahead: of each country's export assumption, and of the trade system.

    A country with no outturns, such as a stand-in, has no errors.
    """
    layout = case.layout
    actual_y = case.control.y.copy()
    for position, (node, name) in zip(layout.y.by_period[0], layout.y.columns, strict=True):
        if name in (case.control.by_node[node].actual or {}):
            actual_y[position] = _first_outturn(case, node, name)
    # A region's members are judged on their whole exports, with the trade among them.
    markets = {
        group: dataclasses.replace(market, inside=None)
        for group, market in case.trade.markets.items()
    }
    implied = dataclasses.replace(case.trade, markets=markets).implied(actual_y)

    own_errors = {}
    trade_errors = {}
    for node, info in layout.infos.items():
        reply = case.control.by_node[node]
        for link in info.links:
            name = link.variable.removesuffix(OUTSIDE)
            if link.role != "exports" or link.group is not None or name not in (reply.actual or {}):
                continue
            actual = _first_outturn(case, node, name)
            by_shares = implied[layout.x[node].positions(link.variable)[0]]
            own_errors[link.member or node] = _percent_error(actual, reply.public[name][0])
            trade_errors[link.member or node] = _percent_error(actual, by_shares)
    return own_errors, trade_errors


def _first_outturn(case: Case, node: str, name: str) -> float:
    """The series that a node sends begins before the horizon, and ends with it."""
    series = (case.control.by_node[node].actual or {})[name]
    return float(np.array(series, dtype=float)[-len(case.layout.horizon)])


def _percent_error(actual: float, forecast: float) -> float:
    return float(100 * (actual / forecast - 1)) if forecast else np.nan


def _accuracy(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Errors are forecast less outturn, in percent of the outturn."""
    miss = table["value"] - table["outturn"]
    error = 100 * miss / table["outturn"].abs().replace(0, np.nan)
    covered = (miss.abs() <= _BAND * table["sd"]).astype(float).where(table["sd"] > 0)
    groups = table.assign(error=error, square=error**2, covered=covered).groupby(keys, sort=False)
    summary = groups.agg(
        count=("error", "count"),
        rmse=("square", "mean"),
        bias=("error", "mean"),
        coverage=("covered", "mean"),
    )
    return (
        summary.assign(rmse=np.sqrt(summary["rmse"]))
        .reset_index()
        .sort_values(keys[:-1], kind="stable", ignore_index=True)
    )
