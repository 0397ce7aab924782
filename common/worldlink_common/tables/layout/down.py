"""A table with its periods down the side and a column for each series."""

from __future__ import annotations

import dataclasses
from collections import Counter
from functools import cache

from worldlink_common.errors import DataError
from worldlink_common.names import Names, listing
from worldlink_common.tables.dates import Stamps
from worldlink_common.tables.grid import Grid, column_letters
from worldlink_common.tables.layout.effort import check_effort
from worldlink_common.tables.layout.parts import (
    ALL_PERIOD_HEADINGS,
    Layout,
    Series,
    describe_row,
    is_name,
    plain_heading,
)
from worldlink_common.tables.layout.period_column import PeriodColumn, data_rows, sample_labels
from worldlink_common.tables.layout.selection import ANY_HEADING, RowLabels, fold
from worldlink_common.tables.numbers import is_number, is_value
from worldlink_common.tables.spellings import NAME_HEADINGS

_COLUMN = "column"
"""A recipe's key for a column's letter."""
_JOINED = " / "


class Header:
    """The rows above the data, and the one among them that has the series' `names`."""

    def __init__(self, grid: Grid, found: PeriodColumn) -> None:
        self._grid = grid
        self._found = found
        beside = {found.column, found.parts}
        self.rows = [row for row in found.headers if set(grid.filled(row)) - beside]
        self.columns = sorted({c for row in self.rows for c in grid.filled(row)} - beside)
        self._has_values = cache(self._column_has_values)
        self._texts = {row: self._spread(row) for row in self.rows}
        self.names = max(self.rows, key=self._likeness_to_names, default=found.headers[-1])
        self._telling_rows = [row for row in self.rows if self._tells_apart(row)]
        self.name = cache(self._name)
        self.headings = cache(self._headings)

    def _name(self, column: int) -> str:
        """From the row of names or, where that is empty, from the nearest row under it or on it."""
        rows = [row for row in self.rows if row >= self.names] + [self.names - 1]
        return next(filter(None, (self._texts.get(row, {}).get(column) for row in rows)), "")

    def _headings(self, column: int) -> list[str]:
        """From the top down. A title that lies over all columns is not among them."""
        texts = (self._texts[row].get(column) for row in self._telling_rows)
        return list(dict.fromkeys(filter(None, texts)))

    def has(self, column: int, key: str, text: str) -> bool:
        """Whether the column is one that a recipe means by `key = text`."""
        if rows := [row for row in self.rows if fold(self._corner(row)) == fold(key)]:
            held = [self._texts[row].get(column, "") for row in rows]
        elif key == _COLUMN:
            held = [column_letters(column)]
        elif key == ANY_HEADING:
            held = [texts.get(column, "") for texts in self._texts.values()]
            held.append(_JOINED.join(self.headings(column)))
        else:
            known = [*filter(None, map(self._corner, self.rows)), ANY_HEADING, _COLUMN]
            raise DataError(
                f"{self._grid.source} has no '{key}' to select by. It has {listing(known)}."
            )
        return fold(text) in map(fold, held)

    def selectors(self) -> dict[int, dict[str, str]]:
        """For each column, the shortest way to pick it out."""
        uses = Counter(fold(text) for c in self.columns for text in self.headings(c))
        joined = {column: _JOINED.join(self.headings(column)) for column in self.columns}
        uses.update(fold(text) for text in joined.values() if _JOINED in text)
        selectors = {}
        for column in self.columns:
            options = [self.name(column), *self.headings(column), joined[column]]
            unique = next((text for text in options if uses[fold(text)] == 1), None)
            letter = {_COLUMN: column_letters(column)}
            selectors[column] = {ANY_HEADING: " ".join(unique.split())} if unique else letter
        return selectors

    def _corner(self, row: int) -> str:
        return self._grid.text(row, self._found.column)

    def _tells_apart(self, row: int) -> bool:
        return row == self.names or len(set(self._texts[row].values())) > 1

    def _column_has_values(self, column: int) -> bool:
        below = range(self._found.first, len(self._grid.rows))
        return any(is_value(self._grid.cell(row, column)) for row in below)

    def _spread(self, row: int) -> dict[int, str]:
        """A heading reaches over the empty cells to its right that have values and a subheading."""
        grid = self._grid
        check_effort(grid)
        lower = [other for other in self.rows if other > row]
        texts: dict[int, str] = {}
        for column in self.columns:
            if text := grid.text(row, column):
                texts[column] = text
            elif (
                column - 1 in texts
                and any(grid.cell(other, column) != "" for other in lower)
                and self._has_values(column)
            ):
                texts[column] = texts[column - 1]
        return texts

    def _likeness_to_names(self, row: int) -> tuple[bool, bool, bool, int, int, float, int]:
        grid = self._grid
        cells = [grid.cell(row, column) for column in self.columns]
        texts = {cell for cell in cells if isinstance(cell, str) and cell and not is_number(cell)}
        names = [text for text in texts if is_name(text)]
        corner = plain_heading(grid, row, self._found.column)
        most = max(len(grid.filled(other)) for other in self.rows)
        return (
            2 * len(grid.filled(row)) >= most,
            corner in NAME_HEADINGS and bool(names),
            corner in ALL_PERIOD_HEADINGS,
            len(names),
            len(texts),
            -sum(map(len, names)),
            row,
        )


def down_layout(grid: Grid, found: PeriodColumn, header: Header) -> Layout:
    others = _more_period_columns(grid, found, header)
    data = data_rows(grid, found, others)
    labels = RowLabels(grid, [header.names])
    rows = labels.select(data.rows, grid.recipe.where)

    axes = [found.column, *others]
    stamps = found.stamps(rows)
    if others:
        stamps = Stamps([(row, axis) for axis in axes for row in rows])
    selectors = header.selectors()
    aliases = _aliases(header)
    series = []
    for column in header.columns:
        if column not in others and header.name(column):
            start = len(rows) * sum(axis < column for axis in others)
            picks = range(start, start + len(rows))
            name = header.name(column)
            series.append(Series(name, column, picks, selectors[column], aliases[column]))

    chosen = [
        one
        for name in grid.recipe.series
        for one in _chosen(grid, name, series, header, labels, stamps)
    ]
    renamed = Names(grid.recipe.series)
    series = chosen + [one for one in series if one.name not in renamed]
    titles = [describe_row(grid, row) for row in found.headers if row != header.names]
    widest = max(header.rows, key=lambda row: len(grid.rows[row]), default=header.names)
    return Layout("down", widest, stamps, series, titles + data.skipped, data.doubts)


def _more_period_columns(grid: Grid, found: PeriodColumn, header: Header) -> list[int]:
    """Terminals give each series its own column of dates, which need not agree with the first."""
    if found.parts is not None or grid.is_plain:
        return []
    first = plain_heading(grid, header.names, found.column)
    widest = len(grid.rows[found.first]) if found.first < len(grid.rows) else 0
    columns = []
    for column in range(found.column + 2, max([widest, *header.columns])):
        heading = plain_heading(grid, header.names, column)
        stands_apart = column - 1 not in header.columns and heading in ("", *ALL_PERIOD_HEADINGS)
        if heading == first or stands_apart:
            labels = sample_labels(grid, found.first, column)
            if labels and all(labels[:3]):
                columns.append(column)
    return columns


def _aliases(header: Header) -> dict[int, tuple[str, ...]]:
    """Which row of a header has the names is a guess, so any other unique name finds a column."""
    uses = Counter(text.casefold() for c in header.columns for text in header.headings(c))
    return {
        column: tuple(
            text
            for text in header.headings(column)
            if is_name(text) and uses[text.casefold()] == 1 and text != header.name(column)
        )
        for column in header.columns
    }


def _chosen(
    grid: Grid, name: str, series: list[Series], header: Header, labels: RowLabels, stamps: Stamps
) -> list[Series]:
    """What the recipe calls `name`. Its keys choose a column and, in a panel, some of the rows."""
    wanted = grid.recipe.series[name]
    corners = {fold(grid.text(row, stamps.places[0][1])) for row in header.rows if stamps.places}
    of_rows = {k: text for k, text in wanted.items() if k in labels and fold(k) not in corners}
    of_column = {k: text for k, text in wanted.items() if k not in of_rows} or {ANY_HEADING: name}
    columns = [
        one
        for one in series
        if all(header.has(one.line, key, text) for key, text in of_column.items())
    ]
    if not columns:
        raise DataError(
            f"{grid.source} has no column for {name}, that is with {of_column}. It has "
            f"{listing(one.name for one in series)}. Correct the recipe."
        )
    rows = set(labels.select({row for row, _ in stamps.places}, of_rows))
    return [
        dataclasses.replace(
            one,
            name=name,
            stamps=[stamp for stamp in one.stamps if stamps.places[stamp][0] in rows],
            aliases=(),
        )
        for one in columns
    ]
