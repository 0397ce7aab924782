"""Tables with named columns and a record on each row, such as trade flows."""

from __future__ import annotations

import itertools
import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from worldlink_common.errors import DataError
from worldlink_common.names import listing, near
from worldlink_common.tables.dates import read_periods
from worldlink_common.tables.decoding import load_grid
from worldlink_common.tables.grid import Grid, Table
from worldlink_common.tables.numbers import NumberReader, is_number
from worldlink_common.types import Floats, Mask

logger = logging.getLogger("worldlink.tables")

PERIOD_HEADINGS = ("period", "year", "date", "quarter", "month", "time", "time_period", "obs")
_REMARK = re.compile(r"#\s|(notes?|sources?|last updated?)\s?:", re.IGNORECASE)
HEADER_SEARCH = 100
"""Titles may fill this many rows above a header."""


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

    def numbers(self, column: str, *, required: bool = False, unit: str = "") -> Floats:
        """NaN stands for a missing value or an absent column."""
        if column not in self:
            return np.full(len(self), np.nan)
        values = np.array([self._reader.read(row, self.columns[column], unit) for row in self.rows])
        if required and np.isnan(values).any():
            place = self.where(int(np.isnan(values).argmax()), column)
            raise DataError(f"{place}: '{column}' is missing. Give a number.")
        return values

    def periods(self, column: str = "period", *, mixed: bool = False) -> list[pd.Period]:
        """They must have one frequency, unless they may be `mixed`."""
        places = [(row, self.columns[column]) for row in self.rows]
        return read_periods(self.grid, places, mixed=mixed)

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
            columns = _columns(grid, header, headings, [*required, *optional])
            return Records(grid, columns, _record_rows(grid, header))
    return None


def _headings(grid: Grid, row: int) -> list[str]:
    headings = [grid.heading(row, column) for column in range(len(grid.rows[row]))]
    if "period" in headings:
        return headings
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


def _record_rows(grid: Grid, header: int) -> list[int]:
    """The rows that hold records. Empty rows, repeated headers and notes do not."""
    rows = []
    for row in matching_rows(grid, header, grid.recipe.where):
        filled = [cell for cell in grid.rows[row] if cell != ""]
        is_note = is_remark(grid, row) or (len(filled) < 2 and not any(map(is_number, filled)))
        if not is_note and grid.rows[row] != grid.rows[header]:
            grid.check_width(row, header)
            rows.append(row)
    if not rows:
        raise DataError(f"{grid.source} has a header but no rows. Add them.")
    return rows


def is_remark(grid: Grid, row: int) -> bool:
    """Whether a row begins like a note. Commas may have split it into cells that look like data."""
    first = next((cell for cell in grid.rows[row] if cell != ""), "")
    # A star may also mark a row of data, which must not be dropped in silence.
    is_footnote = str(first).startswith("*") and not any(map(is_number, grid.rows[row]))
    return is_footnote or bool(_REMARK.match(str(first)))


def matching_rows(grid: Grid, header: int, wanted: dict[str, str]) -> list[int]:
    """The rows below `header` whose cells under the given headings hold the given texts."""
    headings = [grid.text(header, column) for column in range(len(grid.rows[header]))]
    folded = [heading.casefold() for heading in headings]
    rows = list(range(header + 1, len(grid.rows)))
    for heading, text in wanted.items():
        if heading.casefold() not in folded:
            raise DataError(
                f"{grid.source} has no column '{heading}' to select by. "
                f"It has {listing(filter(None, headings))}."
            )
        column = folded.index(heading.casefold())
        rows = [row for row in rows if grid.text(row, column).casefold() == text.casefold()]
    return rows
