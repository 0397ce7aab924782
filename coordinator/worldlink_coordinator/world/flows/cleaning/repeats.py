"""Flows that a file holds more than once."""

from __future__ import annotations

import pandas as pd

from worldlink_common.errors import DataError
from worldlink_common.names import listing
from worldlink_coordinator.world.flows.layouts.header import Header
from worldlink_coordinator.world.flows.layouts.sources import BREAKDOWN_TOTAL, BREAKDOWNS, OWN_LIST
from worldlink_coordinator.world.flows.reports import FLOW, Remarks, preferred, relabelled


def without_repeats(frame: pd.DataFrame, header: Header, remarks: Remarks) -> pd.DataFrame:
    """Refuse two numbers for one thing. A source may list one line under two headings, though."""
    keys = [*FLOW, "group", *(c for c in ("product", "rank", *BREAKDOWNS) if c in frame)]
    repeated = frame.duplicated(keys)
    if not repeated.any():
        return frame
    if header.source is not OWN_LIST:
        frame = frame[~frame.duplicated([*keys, "value"])]
        remarks.note(f"{header.grid.source}: counted once the rows that it repeats.")
        repeated = frame.duplicated(keys)
    if not repeated.any():
        return frame
    second = frame[repeated].iloc[0]
    first = frame[(frame[keys] == second[keys]).all(axis=1)].iloc[0]
    if first["line"] == second["line"] and "direction" in frame:
        raise DataError(
            f"{header.grid.source}: '{first['direction']}' and '{second['direction']}' seem to "
            "measure the same flows. Remove one of those columns."
        )
    raise DataError(
        f"{header.grid.source} line {second['line']}: the flow from {second['exporter']} to "
        f"{second['importer']} is already on line {first['line']}. "
        + _how_to_part(header, first["line"], second["line"])
    )


def best_measures(frame: pd.DataFrame, source: str, remarks: Remarks) -> pd.DataFrame:
    """One measure of each flow, where it has several, such as imports both CIF and FOB."""
    if "rank" not in frame:
        return frame
    is_best = preferred(frame, frame["rank"], FLOW)
    if not is_best.all():
        others = listing(f"'{text}'" for text in frame["direction"][~is_best].unique())
        remarks.note(f"{source}: left out {others} where it also has a wider measure of the flow.")
    return frame[is_best]


def totals_over_breakdowns(frame: pd.DataFrame, source: str, remarks: Remarks) -> pd.DataFrame:
    """A flow's total over modes of transport and the like. Only where it has none, the parts."""
    keys = [*FLOW, "group", *(["product"] if "product" in frame else [])]
    for role in (role for role in BREAKDOWNS if role in frame):
        kinds = relabelled(
            frame[role], lambda text: "total" if BREAKDOWN_TOTAL.fullmatch(text) else "part"
        )
        is_part = pd.Series(kinds == "part", frame.index)
        is_kept = preferred(frame, is_part, keys)
        if not is_kept.all():
            remarks.note(f"{source}: left out the rows by {role}, and took their totals.")
        if (is_part & is_kept).any():
            remarks.note(f"{source}: added up the rows by {role}, where it has no total of them.")
        frame = frame[is_kept]
    return frame


def _how_to_part(header: Header, first: int, second: int) -> str:
    """If the two lines differ in a column that was not read, the recipe can select by it."""
    grid = header.grid
    rows = [row for row in range(len(grid.rows)) if grid.line(row) in (first, second)]
    numeric = {measure.column for measure in header.measures()}
    columns = range(len(grid.rows[header.row])) if len(rows) == 2 else []
    for column in columns:
        one, other = (grid.text(row, column) for row in rows)
        is_index = header.text(column) in ("", "index")
        if column not in numeric and not is_index and one.casefold() != other.casefold():
            setting = grid.remedy(f'where = {{ "{header.text(column)}" = "{one}" }}')
            return f"They differ in '{header.text(column)}'. To choose, {setting}."
    return "Remove one, or tell them apart with a 'group' or 'period' column."
