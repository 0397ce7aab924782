"""From a file's reports to one world's flows: its countries, each flow once, and the rest."""

from __future__ import annotations

import logging
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from worldlink_common.errors import DataError
from worldlink_common.names import Names, listing
from worldlink_common.periods import parse_period
from worldlink_common.tables import Table
from worldlink_coordinator.world.flows.countries.areas import Area, identify
from worldlink_coordinator.world.flows.countries.matching import Roster, match_countries
from worldlink_coordinator.world.flows.loading import load_reports
from worldlink_coordinator.world.flows.reports import (
    FLOW,
    PARTIES,
    Remarks,
    Reports,
    added_up,
    labels_in,
    relabelled,
    stacked,
)
from worldlink_coordinator.world.flows.settling.groups import without_group_total
from worldlink_coordinator.world.flows.settling.mirror import one_report_each
from worldlink_coordinator.world.flows.settling.remainders import remainders
from worldlink_coordinator.world.flows.settling.totals import Totals
from worldlink_coordinator.world.flows.table import Flows

logger = logging.getLogger("worldlink.tables")

_COLUMNS = ["group", "period", "exporter", "importer", "value"]


@dataclass(frozen=True)
class Reading:
    """`reporters` has a row for each `country`, `side` and `period` that has its own reports."""

    flows: Flows
    remarks: Remarks
    reporters: pd.DataFrame


def read_flows(table: Table) -> Flows:
    """The flows of a table by themselves, with no world whose nodes they should match."""
    reading = settle(load_reports(table), Roster())
    for note in reading.remarks.notes:
        logger.warning("%s", note)
    return reading.flows


def settle(reports: Reports, roster: Roster) -> Reading:
    remarks = Remarks(list(reports.remarks.notes), list(reports.remarks.doubts))
    frame, areas = match_countries(reports, roster, remarks)
    frame = frame.assign(group=relabelled(frame["group"], Names(frame["group"].unique()).add))
    frame = without_group_total(reports, frame, remarks)
    frame = added_up(frame, [*FLOW, "group"])
    if reports.is_download:
        # Sources write 0 for what was not reported, and then the other side's figure is better.
        frame = frame[frame["value"] > 0]

    totals = Totals(reports, frame, areas, roster, remarks)
    frame = frame[~_involves(frame, totals.left_out)]
    is_total = _involves(frame, totals.worlds)
    reported = frame[~is_total]
    flows = one_report_each(reports, reported, remarks)
    _note_trade_with_itself(reports, flows[flows["value"] > 0], areas, remarks)
    parts = [flows[_COLUMNS]]
    if totals.worlds:
        rest = _rest_of_the_world(roster, labels_in(flows, *PARTIES), totals.worlds)
        left = remainders(frame[is_total], reported, flows, totals.worlds, rest or "")
        _note_remainders(reports, left, flows, rest, remarks)
        if rest is not None:
            parts.append(left[_COLUMNS])
    return Reading(_as_flows(reports, stacked(parts), totals.worlds), remarks, _reporters(frame))


def _involves(frame: pd.DataFrame, names: Collection[str]) -> pd.Series:
    return frame["exporter"].isin(names) | frame["importer"].isin(names)


def _rest_of_the_world(roster: Roster, named: list[str], worlds: list[str]) -> str | None:
    """The node that others are folded into, or one that has such a name and no trade of its own."""
    if roster.rest is not None:
        return Names(roster.names).find(roster.rest)
    taken = Names(name for name in named if name not in worlds)
    spare = (name for name in roster.names if name not in taken)
    return next((name for name in spare if identify(name).kind in ("rest", "world")), None)


def _note_remainders(
    reports: Reports, left: pd.DataFrame, flows: pd.DataFrame, rest: str | None, remarks: Remarks
) -> None:
    if left.empty:
        return
    share = left["value"].sum() / (left["value"].sum() + flows["value"].sum())
    amount = f"{100 * share:.3g}% of all trade"
    if rest is not None:
        remarks.note(
            f"{reports.source}: what the totals have beyond the named countries, {amount}, is "
            f"trade with {rest}."
        )
    else:
        remarks.note(
            f"{reports.source}: what the totals have beyond the named countries, {amount}, is left "
            "out. To keep it, add a node or a stand-in called ROW."
        )


def _note_trade_with_itself(
    reports: Reports, flows: pd.DataFrame, areas: Mapping[str, Area], remarks: Remarks
) -> None:
    is_own = flows["exporter"].to_numpy() == flows["importer"].to_numpy()
    stated = Names(reports.recipe.countries.values())
    names = [n for n in labels_in(flows[is_own], "exporter") if n not in stated]
    # In a user's own table, a region's trade with itself is what it seems.
    kinds = ("country", "aggregate") if reports.is_download else ("country",)
    if names := [name for name in names if areas[name].kind in kinds]:
        remarks.note(
            f"{reports.source} has trade of {listing(names)} with itself. It counts among both "
            "exports and imports, as re-imports should. Sales at home should be 0 here."
        )


def _reporters(frame: pd.DataFrame) -> pd.DataFrame:
    found = [
        frame.loc[frame["reported_by"] == side, [side, "period"]]
        .drop_duplicates()
        .astype(object)
        .rename(columns={side: "country"})
        .assign(side=side)
        for side in PARTIES
    ]
    return pd.concat(found, ignore_index=True)


def _as_flows(reports: Reports, frame: pd.DataFrame, worlds: list[str]) -> Flows:
    if frame.empty and worlds:
        raise DataError(
            f"{reports.source} has only trade with {listing(worlds)}, and none between two "
            "countries. Download it by reporter and by partner."
        )
    if not frame["value"].any():
        raise DataError(f"{reports.source} holds no trade: every flow is zero. Fill it in.")
    countries = sorted(labels_in(frame, *PARTIES))
    groups = sorted(labels_in(frame, "group"))
    periods = sorted(labels_in(frame, "period"))
    labels = {"group": groups, "period": periods, "exporter": countries, "importer": countries}
    positions = [
        frame[column].cat.set_categories(found).cat.codes for column, found in labels.items()
    ]
    return Flows(
        source=reports.source,
        countries=countries,
        groups=[group for group in groups if group],
        periods=[parse_period(period) for period in periods if period],
        entries=np.column_stack([*positions, frame["value"]]),
        are_shares=reports.are_shares,
        may_be_transposed=reports.may_be_transposed,
    )
