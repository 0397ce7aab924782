"""A table in long form, with a row for each series and period."""

from __future__ import annotations

import itertools
from collections import defaultdict

from worldlink_common.errors import DataError
from worldlink_common.names import Names
from worldlink_common.tables import spellings
from worldlink_common.tables.decoding import sdmx
from worldlink_common.tables.grid import Grid
from worldlink_common.tables.layout.parts import Layout, Series, describe_row, headed, plain_heading
from worldlink_common.tables.layout.period_column import PeriodColumn, data_rows
from worldlink_common.tables.layout.selection import ANY_HEADING, Key, RowLabels
from worldlink_common.tables.numbers import is_number

_SAMPLE = 5000


def value_column(grid: Grid, found: PeriodColumn, header: int) -> int | None:
    """The one column of values, if the table is in long form."""
    if any(ANY_HEADING in wanted for wanted in grid.recipe.series.values()):
        return None
    rows = range(found.first, min(found.first + _SAMPLE, len(grid.rows)))
    periods = [_period_texts(grid, found, row) for row in rows if grid.cell(row, found.column)]
    repeat = len(set(periods)) < len(periods)
    is_named = bool(_name_columns(grid, header, found))
    if values := headed(grid, header, spellings.VALUE_HEADINGS):
        is_download = plain_heading(grid, header, values[0]) == "obs_value"
        return values[0] if is_named or is_download or repeat or grid.recipe.series else None
    if not (is_named and repeat) or grid.recipe.where:
        return None
    beside = set(grid.filled(header)) - {found.column, found.parts}
    numeric = [c for c in beside if any(is_number(grid.cell(row, c)) for row in rows)]
    return numeric[0] if len(numeric) == 1 else None


def long_layout(grid: Grid, found: PeriodColumn, header: int, value: int) -> Layout:
    data = data_rows(grid, found, [])
    labels = RowLabels(grid, [header])
    rows = labels.select(data.rows, grid.recipe.where)
    splitter = _Splitter(grid, found, header, value, labels)

    named: dict[str, tuple[list[int], dict[str, str]]]
    if grid.recipe.series:
        named = {
            name: (labels.select(rows, wanted), wanted)
            for name, wanted in grid.recipe.series.items()
        }
    elif columns := _name_columns(grid, header, found):
        heading = grid.text(header, columns[0])
        by_name = _rows_by_name(grid, rows, columns[0])
        named = {name: (its_rows, {heading: name}) for name, its_rows in by_name.items()}
    else:
        named = {"": (rows, {})}

    ordered: list[int] = []
    series = []
    for name, (its_rows, wanted) in named.items():
        for selector, group in splitter.split(its_rows):
            stamps = range(len(ordered), len(ordered) + len(group))
            ordered += group
            series.append(Series(name or splitter.name(selector), value, stamps, wanted | selector))
    stated = next(iter(headed(grid, header, spellings.FREQUENCY_HEADINGS)), None)
    titles = [describe_row(grid, row) for row in found.headers if row != header]
    stamped = found.stamps(ordered, stated)
    return Layout("long", header, stamped, series, titles + data.skipped, data.doubts)


def _name_columns(grid: Grid, header: int, found: PeriodColumn) -> list[int]:
    return [c for c in headed(grid, header, spellings.NAME_HEADINGS) if c != found.column]


def _period_texts(grid: Grid, found: PeriodColumn, row: int) -> tuple[str, str]:
    return grid.text(row, found.column), "" if found.parts is None else grid.text(row, found.parts)


def _rows_by_name(grid: Grid, rows: list[int], column: int) -> dict[str, list[int]]:
    names = Names()
    groups = defaultdict(list)
    for row in rows:
        text = grid.text(row, column)
        if not text:
            raise DataError(f"{grid.where(row, column)}: these values have no name. Add it.")
        groups[names.add(sdmx.code(text) if grid.is_sdmx else text)].append(row)
    return groups


class _Splitter:
    """Tells apart the series that share a name, so that two are never joined into one."""

    def __init__(
        self, grid: Grid, found: PeriodColumn, header: int, value: int, labels: RowLabels
    ) -> None:
        self._grid = grid
        self._found = found
        self._labels = labels
        beside = [k for k in labels.keys if k.column not in (found.column, found.parts, value)]
        if grid.is_sdmx:
            columns = sdmx.dimensions([str(cell) for cell in grid.rows[header]])
        else:
            columns = headed(grid, header, (*spellings.KEY_HEADINGS, *spellings.FREQUENCY_HEADINGS))
        self._dimensions = [key for key in beside if key.column in columns]
        self._others = [key for key in beside if key.column not in columns]

    def split(self, rows: list[int]) -> list[tuple[dict[str, str], list[int]]]:
        """Each series' rows, with the labels in which it differs from the others."""
        keys = [key for key in self._dimensions if len(self._held(rows, key) - {""}) > 1]
        repeats = self._repeats(rows, keys) if self._others else 0
        for key in self._others:
            # A few repeats are slips, for which a column of remarks must not be blamed.
            if 4 * repeats < len(rows):
                break
            is_label = len(self._held(rows, key)) < len(rows) or not self._is_numeric(rows, key)
            if is_label and (fewer := self._repeats(rows, [*keys, key])) < repeats:
                keys.append(key)
                repeats = fewer
        if not keys:
            return [({}, rows)]
        groups = defaultdict(list)
        for row in rows:
            groups[self._texts(row, keys)].append(row)
        headings = [key.heading for key in keys]
        return [(dict(zip(headings, texts, strict=True)), group) for texts, group in groups.items()]

    def name(self, selector: dict[str, str]) -> str:
        """The one label that tells series apart names them, unless it is a country or the like."""
        if len(selector) != 1 or self._grid.is_sdmx:
            return ""
        ((heading, text),) = selector.items()
        return "" if any(key.heading == heading for key in self._dimensions) else text

    def _held(self, rows: list[int], key: Key) -> set[str]:
        return {self._labels.text(row, key).casefold() for row in rows}

    def _is_numeric(self, rows: list[int], key: Key) -> bool:
        return all(map(is_number, itertools.islice(self._held(rows, key), 10)))

    def _texts(self, row: int, keys: list[Key]) -> tuple[str, ...]:
        texts = (self._labels.text(row, key) for key in keys)
        return tuple(map(sdmx.code, texts) if self._grid.is_sdmx else texts)

    def _repeats(self, rows: list[int], keys: list[Key]) -> int:
        cells = {(_period_texts(self._grid, self._found, r), self._texts(r, keys)) for r in rows}
        return len(rows) - len(cells)
