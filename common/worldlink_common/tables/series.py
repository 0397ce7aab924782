"""Time series, with periods down, periods across, or in long form."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from worldlink_common.errors import DataError
from worldlink_common.names import Names
from worldlink_common.periods import ACCEPTED_FORMS, Span
from worldlink_common.tables.dates import Place, looks_like_period, read_periods
from worldlink_common.tables.decoding import load_grid
from worldlink_common.tables.grid import Grid, Table
from worldlink_common.tables.numbers import NumberReader, is_number
from worldlink_common.tables.records import HEADER_SEARCH, PERIOD_HEADINGS, is_remark, matching_rows
from worldlink_common.types import Floats

_NAME_HEADINGS = ("variable", "series", "name", "mnemonic", "indicator", "code")
_VALUE_HEADINGS = ("value", "obs_value")


@dataclass(frozen=True)
class _Layout:
    """Where a table keeps its periods, and each series' values in the order of `picks`."""

    periods: list[Place]
    series: list[tuple[str, list[int], list[Place]]]


class SeriesTable:
    """A table of time series. Each is read only on request, so columns of remarks do no harm."""

    def __init__(self, table: Table) -> None:
        self._grid = load_grid(table)
        self._layout = _find_layout(self._grid)
        self.source = self._grid.source
        self.files = self._grid.files
        if not self._layout.periods:
            raise DataError(f"{self.source} has a header but no periods. Add them.")
        periods = read_periods(self._grid, self._layout.periods)
        self.span = Span(min(periods), max(periods))
        self.names = Names(name for name, _, _ in self._layout.series)
        self._offsets = np.array([self.span.offset(period) for period in periods])

    @property
    def grid(self) -> Grid:
        return self._grid

    def read_all(self) -> pd.DataFrame:
        """Every series that can be read. Columns of remarks are left out."""
        with suppress(DataError):
            return self.read()
        readable = [pd.DataFrame(index=self.span.index)]
        for name in self.names:
            with suppress(DataError):
                readable.append(self.read([name]))
        return pd.concat(readable, axis="columns")

    def read(self, names: Iterable[str] | None = None) -> pd.DataFrame:
        """Those of `names` that it has, spelled as asked, over every period of its span."""
        wanted = self.names if names is None else Names(names)
        entries = [entry for entry in self._layout.series if entry[0] in wanted]
        reader = NumberReader(self._grid, (place for *_, places in entries for place in places))
        columns: dict[str, Floats] = {}
        for written, picks, places in entries:
            name = wanted.add(written)
            if name in columns:
                setting = self._grid.remedy("a [series] table that says which rows to read")
                raise DataError(
                    f"{self._grid.where(*places[0])}: the series {name} is given a second time. "
                    f"Remove one, or {setting}."
                )
            self._refuse_repeats(name, self._offsets[picks].tolist(), places)
            columns[name] = np.full(len(self.span), np.nan)
            columns[name][self._offsets[picks]] = [reader.read(*place) for place in places]
        return pd.DataFrame(columns, index=self.span.index)

    def _refuse_repeats(self, name: str, offsets: list[int], places: list[Place]) -> None:
        if len(set(offsets)) == len(offsets):
            return
        first: dict[int, Place] = {}
        for offset, place in zip(offsets, places, strict=True):
            if first.setdefault(offset, place) != place:
                raise DataError(
                    f"{self._grid.where(*place)}: {name} has a second value for "
                    f"{self.span.labels[offset]}. The first is on line {first[offset][0] + 1}. "
                    "Remove one."
                )


def _find_layout(grid: Grid) -> _Layout:
    filled = [row for row in range(min(len(grid.rows), HEADER_SEARCH)) if _width(grid, row)]
    for position, header in enumerate(filled):
        columns = range(len(grid.rows[header]))
        across = [column for column in columns if looks_like_period(grid, header, column)]
        if len(across) > 1 and across[0] > 0:
            return _across(grid, header, range(across[0], across[-1] + 1))
        period = _period_column(grid, header, filled[position + 1 : position + 2])
        if period is not None:
            value = _column(grid, header, _VALUE_HEADINGS)
            named = _column(grid, header, _NAME_HEADINGS) is not None
            downloaded = _column(grid, header, ["obs_value"]) is not None
            if value is not None and (named or downloaded or grid.recipe.series):
                return _long(grid, header, period, value)
            return _down(grid, header, period)
    raise DataError(
        f"{grid.source}: no periods were found. Head the first column 'period', and fill it with "
        f"periods like {ACCEPTED_FORMS}."
    )


def _width(grid: Grid, row: int) -> int:
    return sum(cell != "" for cell in grid.rows[row])


def _column(grid: Grid, header: int, headings: Iterable[str]) -> int | None:
    present = [grid.heading(header, column) for column in range(len(grid.rows[header]))]
    return next((present.index(heading) for heading in headings if heading in present), None)


def _period_column(grid: Grid, header: int, below: list[int]) -> int | None:
    """The column of periods, if `header` is the header: known by its heading, or by its cells."""
    if any(is_number(cell) for cell in grid.rows[header]):
        return None
    for row in below:
        first = next(column for column, cell in enumerate(grid.rows[row]) if cell != "")
        if looks_like_period(grid, row, first) and not any(grid.rows[header][:first]):
            named = _column(grid, header, PERIOD_HEADINGS[:3])
            return first if named is None else named
    return _column(grid, header, PERIOD_HEADINGS) if _width(grid, header) > 1 else None


def _data_rows(grid: Grid, header: int, period: int, wanted: dict[str, str]) -> list[int]:
    """The rows with a period or a number. Others are empty, or notes."""
    rows = [
        row
        for row in matching_rows(grid, header, grid.recipe.where | wanted)
        if looks_like_period(grid, row, period) or any(map(is_number, grid.rows[row]))
        if not is_remark(grid, row)
    ]
    for row in rows:
        grid.check_width(row, header)
    return rows


def _down(grid: Grid, header: int, period: int) -> _Layout:
    rows = _data_rows(grid, header, period, {})
    picks = list(range(len(rows)))
    series = [
        (grid.text(header, column), picks, [(row, column) for row in rows])
        for column in range(len(grid.rows[header]))
        if column != period and grid.text(header, column) and rows
    ]
    return _Layout([(row, period) for row in rows], series)


def _across(grid: Grid, header: int, reach: range) -> _Layout:
    # A mistyped period at either end must not pass for a heading of something else.
    columns = [
        column
        for column in range(1, len(grid.rows[header]))
        if grid.text(header, column) and (column in reach or grid.text(header, column)[0].isdigit())
    ]

    def has_numbers(row: int) -> bool:
        return any(is_number(grid.cell(row, c)) for c in columns) and not is_remark(grid, row)

    rows = list(filter(has_numbers, matching_rows(grid, header, grid.recipe.where)))
    series = []
    for name, named_rows in _rows_by_name(grid, header, rows, reach[0]).items():
        for row in named_rows:
            grid.check_width(row, header)
            series.append((name, list(range(len(columns))), [(row, column) for column in columns]))
    return _Layout([(header, column) for column in columns], series)


def _long(grid: Grid, header: int, period: int, value: int) -> _Layout:
    periods: list[Place] = []
    series = []
    for name, rows in _rows_by_name(grid, header, _data_rows(grid, header, period, {}), 0).items():
        picks = list(range(len(periods), len(periods) + len(rows)))
        periods += [(row, period) for row in rows]
        series.append((name, picks, [(row, value) for row in rows]))
    return _Layout(periods, series)


def _rows_by_name(grid: Grid, header: int, rows: list[int], labels: int) -> dict[str, list[int]]:
    """Each series' rows, by the recipe, a column of names, or the only one of `labels` columns."""
    groups: dict[str, list[int]] = {}
    for name, wanted in grid.recipe.series.items():
        groups[name] = sorted(set(rows) & set(matching_rows(grid, header, wanted)))
        if not groups[name]:
            raise DataError(
                f"{grid.source} has no values for {name}, that is {wanted}. Correct it."
            )
    if groups:
        return groups
    column = _column(grid, header, _NAME_HEADINGS)
    if column is None:
        filled = [c for c in range(labels) if any(grid.cell(row, c) != "" for row in rows)]
        if len(filled) != 1:
            setting = 'a [series] table with lines like Y = { "Indicator Code" = "NY.GDP.MKTP.KN" }'
            raise DataError(
                f"{grid.source} does not say which series is which variable. Head a column "
                f"'variable', or {grid.remedy(setting)}."
            )
        column = filled[0]
    names = Names()
    for row in rows:
        if not grid.text(row, column):
            raise DataError(f"{grid.where(row, column)}: these values have no name. Add it.")
        groups.setdefault(names.add(grid.text(row, column)), []).append(row)
    return groups
