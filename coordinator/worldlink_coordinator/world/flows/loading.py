"""From a file of flows, or several, to their reports. Nothing here depends on a world."""

from __future__ import annotations

import dataclasses
from pathlib import Path

import pandas as pd

from worldlink_common.errors import DataError
from worldlink_common.names import listing
from worldlink_common.tables import Grid, Table
from worldlink_common.tables.grid import column_letters
from worldlink_coordinator.world.flows.cleaning.periods import at_stated_frequency
from worldlink_coordinator.world.flows.cleaning.products import by_group
from worldlink_coordinator.world.flows.cleaning.repeats import (
    best_measures,
    totals_over_breakdowns,
    without_repeats,
)
from worldlink_coordinator.world.flows.cleaning.units import in_one_unit, with_scale_in_unit
from worldlink_coordinator.world.flows.layouts.body import GridBatch, LargeFile
from worldlink_coordinator.world.flows.layouts.files import open_tables
from worldlink_coordinator.world.flows.layouts.header import (
    Header,
    check_header,
    check_stated_columns,
    find_header,
)
from worldlink_coordinator.world.flows.layouts.lists import ListReader
from worldlink_coordinator.world.flows.layouts.matrix import find_matrix, read_matrix
from worldlink_coordinator.world.flows.reports import (
    FLOW,
    Remarks,
    Reports,
    constant,
    flows_remedy,
    stacked,
)

_KEPT = [*FLOW, "group", "unit", "value", "line"]


def load_reports(table: Table) -> Reports:
    """What the table says of trade, with any further files that its recipe names."""
    remarks = Remarks()
    parts = [_read(opened, remarks) for opened in open_tables(table)]
    first = parts[0]
    frames = [
        part.frame[_KEPT].assign(file=constant(part.source, len(part.frame))) for part in parts
    ]
    frame = stacked(frames)
    if len(parts) > 1:
        _check_alike(parts)
        # Notes that every file gives in its own name would bury the rest.
        remarks = _as_one(remarks, parts)
    frame = in_one_unit(frame, first.source, remarks)
    frame = at_stated_frequency(frame, first.head, remarks)
    if (scale := first.recipe.scale) is not None:
        frame = frame.assign(value=frame["value"] * scale)
        remarks.note(f"{first.source}: multiplied its values by {scale:g}.")

    notes = remarks.notes
    if first.is_download:
        unit = frame["unit"].iloc[0]
        notes = [
            f"{first.source} was read as {first.layout}{f', in {unit}' if unit else ''}.",
            *notes,
        ]
    files = tuple(dict.fromkeys(file for part in parts for file in part.files))
    return dataclasses.replace(
        first,
        head=dataclasses.replace(first.head, rows=[], merged={}, lines=None, files=files),
        frame=frame.reset_index(drop=True),
        numbering=first.recipe.numbering or first.numbering,
        spellings={name: all_of for part in parts for name, all_of in part.spellings.items()},
        remarks=Remarks(notes, remarks.doubts),
    )


def _read(table: Grid | LargeFile, remarks: Remarks) -> Reports:
    grid = table.top if isinstance(table, LargeFile) else table
    check_stated_columns(grid)
    header = find_header(grid)
    # 'reporter' and 'partner' may also be the captions of a matrix.
    is_list = header is not None and bool(header.measures())
    if not is_list and (matrix := find_matrix(grid)):
        return read_matrix(matrix, remarks)
    if header is None:
        setting = flows_remedy(
            grid, 'columns = { exporter = "...", importer = "...", value = "..." }'
        )
        raise DataError(
            f"{grid.source} cannot be read as trade flows. Give it the columns exporter, importer "
            "and value; or make it a square matrix with exporters in rows and importers in "
            f"columns; or {setting}."
        )
    check_header(header)
    reader = ListReader(header, remarks)
    if isinstance(table, LargeFile):
        frame = reader.read(table.batches(header, [measure.column for measure in reader.measures]))
    else:
        frame = reader.read([GridBatch.under(header)])
    used = _headings_used(header)
    if "value" not in header.columns and "share" not in header.columns and not header.is_download:
        remarks.note(f"{grid.source}: took the values from {used['value']}.")
    return Reports(
        head=grid,
        frame=_cleaned(frame, header, remarks),
        layout=header.layout,
        columns=used,
        is_download=header.is_download,
        numbering=header.source.numbering,
        spellings=reader.spellings,
        are_shares="share" in header.columns,
    )


def _cleaned(frame: pd.DataFrame, header: Header, remarks: Remarks) -> pd.DataFrame:
    source = header.grid.source
    if header.source.scale_is_for_display and header.measures()[0].role != "period":
        frame = frame.drop(columns="scale", errors="ignore")
    frame = in_one_unit(with_scale_in_unit(frame), source, remarks)
    frame = without_repeats(frame, header, remarks)
    frame = best_measures(frame, source, remarks)
    frame = totals_over_breakdowns(frame, source, remarks)
    return by_group(frame, header, remarks)


def _headings_used(header: Header) -> dict[str, str]:
    used = {
        role: listing(header.text(c) or f"column {column_letters(c)}" for c in found)
        for role, found in header.columns.items()
    }
    headings = [f"'{header.text(measure.column)}'" for measure in header.measures()]
    if "value" not in used and "share" not in used:
        is_span = header.measures()[0].role == "period" and len(headings) > 2
        used["value"] = f"{headings[0]} to {headings[-1]}" if is_span else listing(headings)
    return {role: f"{text} (for all rows)" for role, text in header.given.items()} | used


def _check_alike(parts: list[Reports]) -> None:
    """Files can be joined only if they tell their flows apart in the same way."""

    def kind(part: Reports) -> tuple[object, ...]:
        is_given = (
            part.frame[column].iloc[0] != "" for column in ("reported_by", "period", "group")
        )
        return (*is_given, part.are_shares)

    for part in parts[1:]:
        if kind(part) != kind(parts[0]):
            raise DataError(
                f"{part.source} cannot be joined to {parts[0].source}: only one of them has "
                "reporters, periods, groups or shares. Correct 'more_paths'."
            )


def _as_one(remarks: Remarks, parts: list[Reports]) -> Remarks:
    sources = list(dict.fromkeys(part.source for part in parts))
    joined = Remarks(doubts=remarks.doubts)
    if others := [Path(source).name for source in sources[1:]]:
        joined.note(
            f"{sources[0]} was joined with {listing(others, most=6)}, and stands for all below."
        )
    for note in remarks.notes:
        source = next(source for source in sources if note.startswith(source))
        joined.note(sources[0] + note.removeprefix(source))
    return joined
