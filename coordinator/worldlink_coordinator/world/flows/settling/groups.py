"""A commodity group that is the total of the others."""

from __future__ import annotations

import pandas as pd

from worldlink_common.errors import DataError
from worldlink_common.names import Names
from worldlink_coordinator.world.flows.cleaning.products import ALL_PRODUCTS
from worldlink_coordinator.world.flows.reports import (
    FLOW,
    Remarks,
    Reports,
    added_up,
    constant,
    stacked,
)
from worldlink_coordinator.world.flows.settling.sums import ROUNDING, SHORTFALL, Sums

_OTHER = "other"


def without_group_total(reports: Reports, frame: pd.DataFrame, remarks: Remarks) -> pd.DataFrame:
    """What the total has beyond the other groups becomes a group."""
    total = _find_total(reports, frame, remarks)
    if total is None:
        return frame
    is_total = frame["group"] == total
    whole = added_up(frame.assign(value=frame["value"].where(is_total, 0.0)), FLOW)
    left = added_up(frame.assign(value=frame["value"].where(is_total, -frame["value"])), FLOW)
    left = left[left["value"] > ROUNDING * whole["value"]]
    other = Names(frame["group"].unique()).find(_OTHER) or _OTHER
    beyond = f" What it has beyond them is in the group '{other}'." if len(left) else ""
    remarks.note(
        f"{reports.source}: left out the group '{total}', as the total of the others.{beyond}"
    )
    return stacked([frame[~is_total], left.assign(group=constant(other, len(left)))])


def _find_total(reports: Reports, frame: pd.DataFrame, remarks: Remarks) -> str | None:
    """By its name, or else by its sums."""
    groups = list(frame["group"].unique())
    if len(groups) < 2 or reports.recipe.groups or reports.are_shares:
        return None
    candidates = [group for group in groups if group not in Names(reports.recipe.keep)]
    sums = Sums(frame.groupby(FLOW, observed=True).ngroup(), frame["group"], frame["value"])
    total = next(filter(ALL_PRODUCTS.fullmatch, candidates), None)
    if total is None:
        largest = sums.by_size()[-1]
        if largest not in candidates or not sums.is_sum(largest, groups, least_lines=3):
            return None
        if not sums.has_fixed_parts(largest, groups):
            return largest
        remarks.note(
            f"{reports.source}: the group '{largest}' is as large as all the others together. If "
            "it is their total, call it Total, or all trade counts twice."
        )
        return None
    covered = sums.covered(total, groups)
    if (covered > 1 + SHORTFALL).sum() > len(covered) / 2:
        setting = reports.remedy(f'keep = ["{total}"]')
        raise DataError(
            f"{reports.source}: the groups add up to more than '{total}', so some overlap. Remove "
            f"those or, if '{total}' is a group like the others, {setting}."
        )
    return total
