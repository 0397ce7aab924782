"""Tables with named columns and a record on each row, such as trade flows."""

from __future__ import annotations

import itertools
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from worldlink_common.errors import DataError
from worldlink_common.names import listing, near
from worldlink_common.periods import Frequency
from worldlink_common.tables.dates import Stamps, read_periods
from worldlink_common.tables.decoding import load_grid
from worldlink_common.tables.grid import Grid, Table
from worldlink_common.tables.layout.parts import HEADER_SEARCH, is_remark
from worldlink_common.tables.layout.selection import RowLabels
from worldlink_common.tables.numbers import NumberReader, PercentAs, is_number
from worldlink_common.tables.spellings import PERIOD_HEADINGS, SUMMARY
from worldlink_common.types import Floats, Mask

__all__ = ["HEADER_SEARCH", "Records", "find_records", "is_remark", "matching_rows", "read_records"]

logger = logging.getLogger("worldlink.tables")

_PARTS_OF_A_YEAR: dict[str, Frequency] = {"quarter": "quarterly", "month": "monthly"}
"""Beside a column of years, one of these completes the period."""


@dataclass(frozen=True)
class Records:
    grid: Grid
    columns: dict[str, int]
    rows: list[int]

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def where(self, record: int, column: str) -> str:
        return self.grid.where(self.rows[record], self.columns[column])

    def only(self, kept: Mask) -> Records:
        return Records(self.grid, self.columns, list(itertools.compress(self.rows, kept)))

    def texts(self, column: str) -> list[str]:
        """Cells as they are written, and '' throughout for an absent column."""
        if column not in self:
            return [""] * len(self)
        return [self.grid.text(row, self.columns[column]) for row in self.rows]

    def names(self, column: str) -> list[str]:
        texts = self.texts(column)
        if "" in texts:
            raise DataError(
                f"{self.where(texts.index(''), column)}: the {column} is empty. Add it."
            )
        return texts

    def numbers(
        self, column: str, *, required: bool = False, percent: PercentAs = "refused"
    ) -> Floats:
        """NaN stands for a missing value or an absent column."""
        if column not in self:
            return np.full(len(self), np.nan)
        index = self.columns[column]
        values = np.array([self._reader.read(row, index, percent) for row in self.rows])
        if required and np.isnan(values).any():
            place = self.where(int(np.isnan(values).argmax()), column)
            raise DataError(f"{place}: '{column}' is missing. Give a number.")
        return values

    def periods(self, column: str = "period", *, mixed: bool = False) -> list[pd.Period]:
        """They must have one frequency, unless they may be `mixed`."""
        places = [(row, self.columns[column]) for row in self.rows]
        stamps = Stamps(places)
        for name, unit in _PARTS_OF_A_YEAR.items():
            if name in self:
                stamps = Stamps(places, [(row, self.columns[name]) for row in self.rows], unit)
        return read_periods(self.grid, stamps, mixed=mixed)

    @cached_property
    def _reader(self) -> NumberReader:
        columns = [index for name, index in self.columns.items() if name != "period"]
        return NumberReader(self.grid, ((row, index) for row in self.rows for index in columns))


def read_records(table: Table, required: Sequence[str], optional: Sequence[str] = ()) -> Records:
    grid = load_grid(table)
    records = find_records(grid, required, optional)
    if records is None:
        top = range(min(len(grid.rows), HEADER_SEARCH))
        best = max(
            (_headings(grid, row) for row in top),
            key=lambda found: len({*found} & {*required}),
            default=[],
        )
        lacking = [name for name in required if name not in best]
        raise DataError(
            f"{grid.source} has no column headed {listing(lacking, 'or')}. "
            f"Its header needs {listing(required)}."
        )
    return records


def find_records(
    grid: Grid, required: Sequence[str], optional: Sequence[str] = ()
) -> Records | None:
    """The records under the first row that holds all `required` headings, if there is one."""
    for header in range(min(len(grid.rows), HEADER_SEARCH)):
        headings = _headings(grid, header)
        if set(required) <= set(headings):
            known = [*required, *optional]
            if "period" in known and "period" in headings:
                known += [name for name in _PARTS_OF_A_YEAR if name in headings]
            columns = _columns(grid, header, headings, known)
            return Records(grid, columns, _record_rows(grid, header, columns))
    return None


def _headings(grid: Grid, row: int) -> list[str]:
    headings = [grid.heading(row, column) for column in range(len(grid.rows[row]))]
    if "period" in headings:
        return headings
    if "year" in headings and any(name in headings for name in _PARTS_OF_A_YEAR):
        return ["period" if heading == "year" else heading for heading in headings]
    return ["period" if heading in PERIOD_HEADINGS else heading for heading in headings]


def _columns(grid: Grid, header: int, headings: list[str], known: list[str]) -> dict[str, int]:
    columns: dict[str, int] = {}
    absent = [name for name in known if name not in headings]
    for index, heading in enumerate(headings):
        if heading in columns:
            raise DataError(
                f"{grid.where(header, index)}: a second '{heading}' column. Remove one."
            )
        if heading in known:
            columns[heading] = index
        elif meant := near(heading, absent, cutoff=0.8):
            raise DataError(
                f"{grid.where(header, index)}: '{heading}' is not a known column. "
                f"Did you mean {meant[0]}? Correct it, or remove the column."
            )
        elif heading not in ("", "index") and grid.text(header, index) not in grid.recipe.where:
            logger.warning("%s: the column '%s' is not used.", grid.source, heading)
    return columns


def _record_rows(grid: Grid, header: int, columns: dict[str, int]) -> list[int]:
    """The rows that hold records. Empty rows, repeated headers and notes do not."""
    rows: list[int] = []
    for row in matching_rows(grid, header, grid.recipe.where):
        filled = [cell for cell in grid.rows[row] if cell != ""]
        is_note = is_remark(grid, row) or (len(filled) < 2 and not any(map(is_number, filled)))
        if filled and _is_units_or_total(grid, row, columns, is_first=not rows):
            continue
        if not is_note and len(filled) == 1 and rows and not grid.filled(row - 1):
            place = grid.where(row, grid.filled(row)[0])
            logger.warning("%s: this number stands apart from the table, and was skipped.", place)
        elif not is_note and grid.rows[row] != grid.rows[header]:
            grid.check_width(row, header)
            rows.append(row)
    if not rows:
        raise DataError(f"{grid.source} has a header but no rows. Add them.")
    return rows


def _is_units_or_total(grid: Grid, row: int, columns: dict[str, int], is_first: bool) -> bool:
    """A row of units has no name and no number. A total has no period, where records have one."""
    name = grid.text(row, min(columns.values()))
    if name == "":
        return is_first and not any(map(is_number, grid.rows[row]))
    is_undated = "period" in columns and grid.cell(row, columns["period"]) == ""
    return is_undated and bool(SUMMARY.fullmatch(name))


def matching_rows(grid: Grid, header: int, wanted: dict[str, str]) -> list[int]:
    """The rows below `header` whose cells under the given headings hold the given texts."""
    return RowLabels(grid, [header]).select(range(header + 1, len(grid.rows)), wanted)
