"""The second step: where a grid keeps its periods and its series."""

from __future__ import annotations

from worldlink_common.errors import DataError
from worldlink_common.periods import ACCEPTED_FORMS
from worldlink_common.tables.grid import Grid
from worldlink_common.tables.layout.across import across_layout
from worldlink_common.tables.layout.down import Header, down_layout
from worldlink_common.tables.layout.long import long_layout, value_column
from worldlink_common.tables.layout.parts import (
    ALL_PERIOD_HEADINGS,
    Layout,
    Series,
    has_values,
    headed,
    is_time_axis,
    top_rows,
)
from worldlink_common.tables.layout.period_column import (
    PeriodColumn,
    find_period_column,
    sample_labels,
)
from worldlink_common.tables.layout.period_row import PeriodRow, find_period_row
from worldlink_common.tables.spellings import NAME_HEADINGS

__all__ = ["Layout", "Series", "find_layout"]


def find_layout(grid: Grid) -> Layout:
    top = top_rows(grid)
    column = find_period_column(grid, top)
    row = find_period_row(grid, top)
    if row is not None and (column is None or not _runs_down(grid, column, row)):
        return across_layout(grid, row)
    if column is None:
        raise _no_periods(grid, top)
    header = Header(grid, column)
    value = value_column(grid, column, header.names)
    if value is None:
        return down_layout(grid, column, header)
    return long_layout(grid, column, header.names, value)


def _runs_down(grid: Grid, column: PeriodColumn, row: PeriodRow) -> bool:
    """Where both could be periods, the row may be data, or each series' start or base year."""
    labels = [label for label in sample_labels(grid, column.first, column.column) if label]
    if not labels:
        return False
    if row.row >= column.first:
        is_headed = bool(headed(grid, column.headers[-1], ALL_PERIOD_HEADINGS))
        return column.column < row.start or is_headed or is_time_axis(labels)
    if column.column >= row.start:
        return len(row.labels) < 2 and row.parts is None
    if len(labels) < 2 or not is_time_axis(labels):
        return False
    are_spelt = all(label.kind != "year" for label in labels)
    if not are_spelt and headed(grid, row.row, NAME_HEADINGS):
        return False
    has_other_header = any(
        len(grid.filled(other)) > len(row.labels)
        for other in column.headers
        if other not in row.rows
    )
    is_longer = len(set(labels)) == len(labels) > len(row.labels)
    return is_longer or (has_other_header and len(set(labels)) == len(labels))


def _no_periods(grid: Grid, top: list[int]) -> DataError:
    first = next((row for row in top[1:] if has_values(grid, row)), None)
    seen = ""
    if first is not None:
        column = grid.filled(first)[0]
        seen = f" Cell {grid.address(first, column)}, '{grid.text(first, column)}', is not one."
    return DataError(
        f"{grid.source}: no periods were found.{seen} Head the first column 'period', and fill it "
        f"with periods like {ACCEPTED_FORMS}."
    )
