"""What the search for a table finds, and the tests on rows and headings that all layouts share."""

from __future__ import annotations

import itertools
import re
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal

from worldlink_common.tables.dates import Stamps
from worldlink_common.tables.dates.labels import Label
from worldlink_common.tables.grid import Grid, Place
from worldlink_common.tables.numbers import is_number, is_value
from worldlink_common.tables.spellings import MORE_PERIOD_HEADINGS, PERIOD_HEADINGS, REMARK

HEADER_SEARCH = 100
"""Titles may fill this many rows above a header."""

ALL_PERIOD_HEADINGS = (*PERIOD_HEADINGS, *MORE_PERIOD_HEADINGS)
_LONGEST_STEP = 10
"""In years. Four-digit values that lie further apart are data."""


@dataclass(frozen=True)
class Series:
    """`line` is its column or, with periods across, its row. `stamps` are positions in the stamps.

    `selector` is what a recipe would write to pick it out. `aliases` are other names in the header.
    """

    name: str
    line: int
    stamps: Sequence[int]
    selector: dict[str, str]
    aliases: tuple[str, ...] = ()


@dataclass(frozen=True)
class Layout:
    """`skipped` has rows and columns that are plainly no data, and `doubts` those that might be."""

    kind: Literal["down", "across", "long", "calendar"]
    header: int
    stamps: Stamps
    series: list[Series]
    skipped: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def place(self, series: Series, stamp: int) -> Place:
        row, column = self.stamps.places[stamp]
        if self.kind == "calendar" and self.stamps.parts is not None:
            return row, self.stamps.parts[stamp][1]
        return (series.line, column) if self.kind == "across" else (row, series.line)

    def places(self, series: Series, stamps: Iterable[int]) -> list[Place]:
        if self.kind != "down":
            return [self.place(series, stamp) for stamp in stamps]
        stamped = self.stamps.places
        return [(stamped[stamp][0], series.line) for stamp in stamps]


def top_rows(grid: Grid) -> list[int]:
    """The rows that hold anything, as far down as a header may lie."""
    filled = (row for row, cells in enumerate(grid.rows) if any(cell != "" for cell in cells))
    return list(itertools.islice(filled, HEADER_SEARCH + 2))


def plain_heading(grid: Grid, row: int, column: int) -> str:
    """Without ornaments, as in 'Variables ->' or 'Year:'."""
    heading = grid.heading(row, column)
    return heading if heading.isidentifier() else re.sub(r"^[\W_]+|[\W_]+$", "", heading)


def headed(grid: Grid, header: int, headings: Iterable[str]) -> list[int]:
    """The columns with any of these headings, in the order of the headings."""
    present = {column: plain_heading(grid, header, column) for column in grid.filled(header)}
    return [column for wanted in headings for column, text in present.items() if text == wanted]


def is_name(text: str) -> bool:
    """Whether a model could call a variable so."""
    return bool(re.fullmatch(r"[^\W\d][\w$]*", text))


def is_remark(grid: Grid, row: int) -> bool:
    """Whether a row begins like a note. Commas may have split it into cells that look like data."""
    first = next((cell for cell in grid.rows[row] if cell != ""), "")
    # A star may also mark a row of data, which must not be dropped in silence.
    is_footnote = str(first).startswith("*") and not any(map(is_number, grid.rows[row]))
    return is_footnote or bool(REMARK.match(str(first)))


def has_values(grid: Grid, row: int, but: int = -1) -> bool:
    return any(is_value(cell) for column, cell in enumerate(grid.rows[row]) if column != but)


def has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))


def is_time_axis(labels: Sequence[Label]) -> bool:
    """Whether there are several periods, and any plain years among them lie close together."""
    years = sorted({label.year or 0 for label in labels if label.kind == "year"})
    steps = [later - earlier for earlier, later in itertools.pairwise(years)]
    return len(set(labels)) > 1 and statistics.median_low(steps or [1]) <= _LONGEST_STEP


def describe_row(grid: Grid, row: int) -> str:
    first = grid.text(row, grid.filled(row)[0])
    shown = first if len(first) <= 40 else f"{first[:37]}..."
    return f"line {grid.line(row)} ('{' '.join(shown.split())}')"
