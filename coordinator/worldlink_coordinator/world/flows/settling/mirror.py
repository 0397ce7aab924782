"""One number for each flow, where the exporter and the importer may both have reported it."""

from __future__ import annotations

import numpy as np
import pandas as pd

from worldlink_common.names import listing
from worldlink_coordinator.world.flows.reports import PARTIES, Remarks, Reports, added_up, preferred

PAIR = ["exporter", "importer", "period"]
DEFAULT_RULE = "importer"
"""Trade shares are of an importer's purchases, so its own figures make them add up."""
_OTHER_UNITS = 100.0
"""A country whose reports differ from its partners' by this factor has them in other units."""


def one_report_each(reports: Reports, frame: pd.DataFrame, remarks: Remarks) -> pd.DataFrame:
    """By the recipe's rule. Whichever that is, a flow that only one side reports is as reported."""
    sides = set(frame["reported_by"].unique())
    if len(sides) < 2:
        if side := next(iter(sides), ""):
            remarks.note(f"{reports.source}: all flows are as their {side}s report them.")
        return frame
    rule = reports.recipe.mirror or DEFAULT_RULE
    by_side = frame.groupby([*PAIR, "reported_by"], observed=True)["value"].sum().unstack()
    _remark_on_rule(reports, by_side, rule, remarks)
    _doubt_units(reports, by_side.dropna(), remarks)
    if rule != "mean":
        return frame[preferred(frame, frame["reported_by"] != rule, PAIR)]
    count = frame.groupby(PAIR, observed=True)["reported_by"].transform("nunique")
    return added_up(frame.assign(value=frame["value"] / count), [*PAIR, "group"])


def _remark_on_rule(reports: Reports, by_side: pd.DataFrame, rule: str, remarks: Remarks) -> None:
    both = by_side.dropna()
    if both.empty:
        remarks.note(
            f"{reports.source}: each flow is reported by one side only, and is as reported."
        )
        return
    taken = "their mean" if rule == "mean" else f"the {rule}'s figure"
    default = "" if reports.recipe.mirror else " To change that, state 'mirror' in a recipe."
    single = len(by_side) - len(both)
    others = f" The other {single:,} are as their one reporter has them." if single else ""
    remarks.note(
        f"{reports.source}: both sides report {len(both):,} flows, for which {taken} was taken. "
        f"The importers' figures add up to {both['importer'].sum() / both['exporter'].sum():.3g} "
        f"times the exporters'.{others}{default}"
    )


def _doubt_units(reports: Reports, both: pd.DataFrame, remarks: Remarks) -> None:
    gaps = np.log(both["importer"] / both["exporter"])
    suspects = []
    for side in PARTIES:
        typical = pd.Series(gaps).groupby(level=side, observed=True).median().abs()
        # One odd flow is common between small partners, but not a whole country's trade.
        sums = both.groupby(level=side, observed=True).sum()
        in_total = np.abs(np.log(sums["importer"] / sums["exporter"]))
        is_large = sums.max(axis=1) > 1e-3 * sums.max(axis=1).sum()
        is_off = (np.minimum(typical, in_total) > np.log(_OTHER_UNITS)) & is_large
        suspects += list(typical.index[is_off])
    if suspects:
        remarks.doubt(
            f"{reports.source}: the two reports of the trade of {listing(dict.fromkeys(suspects))} "
            f"differ more than {_OTHER_UNITS:g}-fold. Give all flows in the same units."
        )
