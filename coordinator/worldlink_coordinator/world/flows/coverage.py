"""Whether the flows cover a world: no reporter is missing, and all are in the same units."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence

import pandas as pd

from worldlink_common.errors import DataError
from worldlink_common.names import listing
from worldlink_common.periods import PER_YEAR, describe_periods, frequency_of, label
from worldlink_coordinator.world.flows.reports import Remarks, Reports
from worldlink_coordinator.world.flows.table import Flows

_VERBS = {"exporter": "sell", "importer": "buy"}
_COLLAPSE = 5.0
"""A country's part in world trade does not fall by this factor from one table to the next."""
_NOTABLE = (0.01, 1e-4)
"""A flow that is this much of its importer's purchases, and of world trade, does not just cease."""
_OTHER_UNITS = 100.0
"""Exports and imports, or two periods, that differ by this factor are likely in other units."""


def check_coverage(
    reports: Reports,
    flows: Flows,
    reporters: pd.DataFrame,
    owners: Mapping[str, str],
    wanted: Sequence[pd.Period],
    remarks: Remarks,
) -> None:
    """`flows` are among the `owners`. `wanted` are the periods that the world needs flows for."""
    entries = flows.by_period()
    in_force = sorted({flows.period_in_force(period) for period in wanted})
    # By period and country, with NaN where the country has no row at all.
    trade = {side: entries.groupby(["period", side])["value"].sum().unstack() for side in _VERBS}
    for side, table in trade.items():
        _check_none_vanish(reports, flows, table, side, in_force, remarks)
    _doubt_ceased_flows(flows, entries, in_force, remarks)
    _doubt_unreported(flows, reporters, owners, in_force, remarks)
    if not flows.are_shares:
        _doubt_jumps(flows, trade, in_force, remarks)
        _doubt_imbalances(flows, trade, in_force[0], remarks)
    if flows.periods:
        _note_short_periods(reports, flows.periods[in_force[0]], wanted[0], remarks)


def _doing(names: Sequence[str], side: str) -> str:
    """'A sells', or 'A and B buy'."""
    return f"{listing(names)} {_VERBS[side]}{'s' if len(names) == 1 else ''}"


def _note_short_periods(
    reports: Reports, held: pd.Period, wanted: pd.Period, remarks: Remarks
) -> None:
    if PER_YEAR[frequency_of(held)] > PER_YEAR[frequency_of(wanted)]:
        setting = reports.head.remedy(f'frequency = "{frequency_of(wanted)}"')
        remarks.note(
            f"{reports.source} is {frequency_of(held)}, so the flows of {label(held)} stand for a "
            f"longer period. To add them up, {setting}."
        )


def _check_none_vanish(
    reports: Reports,
    flows: Flows,
    table: pd.DataFrame,
    side: str,
    in_force: list[int],
    remarks: Remarks,
) -> None:
    """A country that has traded, and then has no row, has most likely not reported yet."""
    has_vanished = table.isna() & (table.fillna(0).cummax() > 0)
    for period in in_force:
        if names := list(table.columns[has_vanished.iloc[period]]):
            when = label(flows.periods[period])
            whole = max(p for p in range(period) if not has_vanished.iloc[p].any())
            setting = reports.remedy(f'to = "{label(flows.periods[whole])}"')
            raise DataError(
                f"{flows.source}: {_doing(names, side)} nothing in the {when} flows, unlike "
                f"before, so a report seems to be missing. Add it; or remove {when}; or {setting}. "
                "If that trade has really ceased, list one such flow as 0."
            )
    if has_vanished.any(axis=None):
        names = list(table.columns[has_vanished.any(axis=0)])
        periods = describe_periods(itertools.compress(flows.periods, has_vanished.any(axis=1)))
        remarks.note(
            f"{flows.source} lacks what {_doing(names, side)} in {periods}. Only backtests and "
            "estimated shares use those periods."
        )


def _doubt_ceased_flows(
    flows: Flows, entries: pd.DataFrame, in_force: list[int], remarks: Remarks
) -> None:
    for period in (period for period in in_force if period > 0):
        before, now = (
            entries[entries["period"] == p]
            .groupby(["importer", "exporter", "group"])["value"]
            .sum()
            for p in (period - 1, period)
        )
        of_importer, of_world = _NOTABLE
        is_notable = before > of_importer * before.groupby("importer").transform("sum")
        ceased = before[is_notable & (before > of_world * before.sum())].index.difference(now.index)
        if len(ceased):
            names = listing(
                f"{exporter} to {importer}{f' ({group})' if group else ''}"
                for importer, exporter, group in ceased
            )
            remarks.doubt(
                f"{flows.source} has no flow from {names} in {label(flows.periods[period])}, "
                "unlike the period before, so it counts as 0. Add it, as 0 if it has really ceased."
            )


def _doubt_unreported(
    flows: Flows,
    reporters: pd.DataFrame,
    owners: Mapping[str, str],
    in_force: list[int],
    remarks: Remarks,
) -> None:
    """A flow is known if its exporter reports exports, or its importer imports."""
    if reporters.empty:
        return
    for position in in_force:
        period = label(flows.periods[position]) if flows.periods else ""
        now = reporters[reporters["period"] == period]
        silent = {}
        for side in _VERBS:
            heard = {owners.get(country) for country in now["country"][now["side"] == side]}
            silent[side] = [name for name in flows.countries if name not in heard]
        sellers = [name for name in silent["exporter"] if {*silent["importer"]} - {name}]
        buyers = [name for name in silent["importer"] if {*silent["exporter"]} - {name}]
        when = f" in {period}" if period else ""
        if sellers:
            remarks.doubt(
                f"{flows.source}: neither side reports the exports of {listing(sellers)} to "
                f"{listing(buyers)}{when}, so they count as 0. Download the exports of the first, "
                "or the imports of the second, too."
            )
        earlier = reporters[reporters["period"] < period]
        latest = earlier[earlier["period"] == max(earlier["period"], default="")]
        if late := sorted({*latest["country"]} & {*owners} - {*now["country"]}):
            remarks.note(
                f"{flows.source} has no report of {listing(late)}{when}, unlike the period before. "
                "Only what partners report of that trade is counted."
            )


def _doubt_jumps(
    flows: Flows, trade: Mapping[str, pd.DataFrame], in_force: list[int], remarks: Remarks
) -> None:
    world = trade["exporter"].sum(axis=1)
    for period in range(1, len(world)):
        low, high = sorted(world.iloc[period - 1 : period + 1])
        if high > _OTHER_UNITS * low > 0:
            remarks.doubt(
                f"{flows.source}: world trade goes from {world[period - 1]:.4g} to "
                f"{world[period]:.4g} in {label(flows.periods[period])}. Give all periods in the "
                "same units."
            )
            return
    for side, table in trade.items():
        parts = table.div(world, axis=0).to_numpy()
        for period in (period for period in in_force if period > 0):
            has_fallen = (parts[period] > 0) & (parts[period] < parts[period - 1] / _COLLAPSE)
            if names := list(table.columns[has_fallen]):
                remarks.doubt(
                    f"{flows.source}: what {_doing(names, side)} falls more than "
                    f"{_COLLAPSE:g}-fold against world trade in {label(flows.periods[period])}. "
                    "Look for missing rows, or other units."
                )


def _doubt_imbalances(
    flows: Flows, trade: Mapping[str, pd.DataFrame], period: int, remarks: Remarks
) -> None:
    sales = trade["exporter"].iloc[period]
    purchases = trade["importer"].iloc[period]
    ratios = (sales[sales > 0] / purchases[purchases > 0]).dropna()
    # Some small islands do buy a hundred times what they sell, but no country the reverse.
    is_large = purchases.reindex(ratios.index) > 1e-3 * purchases.sum()
    odd = ratios[(ratios > _OTHER_UNITS) | ((ratios < 1 / _OTHER_UNITS) & is_large)]
    if len(odd):
        cases = listing(
            f"{name} sells {ratio:.3g} times what it buys" for name, ratio in odd.items()
        )
        remarks.doubt(
            f"In {flows.source}, {cases}. Give all flows in the same units, and not some in "
            "millions and some in billions."
        )
