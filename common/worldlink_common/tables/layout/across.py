"""A table with its periods across the top and a row for each series."""

from __future__ import annotations

from collections.abc import Iterator

from worldlink_common.tables.dates import Stamps
from worldlink_common.tables.grid import Grid, Place
from worldlink_common.tables.layout.parts import (
    ALL_PERIOD_HEADINGS,
    Layout,
    Series,
    describe_row,
    has_values,
    is_name,
    is_remark,
    plain_heading,
)
from worldlink_common.tables.layout.period_row import PeriodRow, as_period_row
from worldlink_common.tables.layout.selection import Key, RowLabels
from worldlink_common.tables.numbers import is_missing, is_number, is_value
from worldlink_common.tables.spellings import KEY_HEADINGS, NAME_HEADINGS

_LONGEST_CODE = 30


def across_layout(grid: Grid, found: PeriodRow) -> Layout:
    filled = [row for row in range(len(grid.rows)) if any(cell != "" for cell in grid.rows[row])]
    below = [row for row in filled if row > found.rows[-1]]
    skipped = [describe_row(grid, row) for row in filled if row < found.rows[0]]

    places: list[Place] = []
    parts: list[Place] = []
    stamps_of: dict[int, range] = {}
    period_columns: set[int] = set()
    for block, body in _blocks(grid, found, below):
        columns, skipped_columns = block.columns(grid, body)
        period_columns.update(columns)
        skipped += skipped_columns
        stamps = block.stamps(columns)
        picks = range(len(places), len(places) + len(columns))
        places += stamps.places
        parts += stamps.parts or stamps.places
        for row in body:
            if _is_series(grid, row, columns):
                stamps_of[row] = picks
            else:
                skipped.append(describe_row(grid, row))

    # Eurostat heads its labels in a row of their own, under that of the periods.
    headers = found.rows + [row for row in below[:1] if grid.filled(row)[-1] < found.start]
    beside = {*range(found.start), *grid.filled(found.row)} - period_columns
    labels = RowLabels(grid, headers, sorted(beside))
    rows = labels.select(stamps_of, grid.recipe.where)
    series, doubts = _named(grid, labels, rows, stamps_of, found)
    stamped = Stamps(places, None if found.parts is None else parts, found.unit)
    widest = max(found.rows, key=lambda row: len(grid.rows[row]))
    return Layout("across", widest, stamped, series, skipped, doubts)


def _blocks(
    grid: Grid, first: PeriodRow, below: list[int]
) -> Iterator[tuple[PeriodRow, list[int]]]:
    """A sheet may stack several tables, each under its own periods."""
    corners = [plain_heading(grid, first.row, column) for column in range(first.start)]
    block = first
    body: list[int] = []
    for position, row in enumerate(below):
        if row == block.parts:
            continue
        own = [plain_heading(grid, row, column) for column in range(first.start)]
        # A series of years, such as a trend, has a name of its own and no gap above it.
        has_no_name = own == corners or set(own) <= {"", *NAME_HEADINGS}
        follows_gap = row - 1 not in below[position - 1 : position]
        is_spelt = not is_value(grid.cell(row, first.start))
        could_be_header = has_no_name or is_spelt or (follows_gap and position > 0)
        another = could_be_header and as_period_row(grid, row, below[position + 1 : position + 2])
        if another and another.labels != block.labels:
            yield block, body
            block = another
            body = []
        elif not (another and (has_no_name or is_spelt)):
            body.append(row)
    yield block, body


def _is_series(grid: Grid, row: int, columns: list[int]) -> bool:
    """A row of nothing but marks for missing values is one. A row of units is not."""
    cells = [grid.cell(row, column) for column in columns]
    holds_data = any(is_value(cell) or (cell != "" and is_missing(cell)) for cell in cells)
    return holds_data and not is_remark(grid, row)


def _named(
    grid: Grid, labels: RowLabels, rows: list[int], stamps_of: dict[int, range], found: PeriodRow
) -> tuple[list[Series], list[str]]:
    """The series under the recipe's names, or under those in a column of names, or with none."""
    # What stands to the right of the periods is mostly sums and remarks.
    keys = [k for k in labels.keys if k.column < found.start or k.heading.lower() in NAME_HEADINGS]
    if grid.recipe.series:
        series = []
        for name, wanted in grid.recipe.series.items():
            chosen = labels.select(rows, wanted)
            selectors = _selectors(labels, chosen, keys)
            series += [Series(name, row, stamps_of[row], wanted | selectors[row]) for row in chosen]
        return series, []

    name_key = _name_key(labels, rows, keys)
    selectors = _selectors(labels, rows, sorted(keys, key=lambda key: key != name_key))
    if name_key is None:
        return [Series("", row, stamps_of[row], selectors[row]) for row in rows], []
    names = {row: labels.text(row, name_key) for row in rows}
    doubts = [
        f"line {grid.line(row)} has numbers but no name"
        for row, name in names.items()
        if not name and has_values(grid, row)
    ]
    named = [
        Series(name, row, stamps_of[row], selectors[row]) for row, name in names.items() if name
    ]
    return named, doubts


def _name_key(labels: RowLabels, rows: list[int], keys: list[Key]) -> Key | None:
    """By its heading; or as the only column of labels; or as the only one of names that differ."""
    by_heading = {key.heading.casefold().replace(" ", "_"): key for key in keys}
    if headed := [by_heading[heading] for heading in NAME_HEADINGS if heading in by_heading]:
        return headed[0]
    held = {key: [text for row in rows if (text := labels.text(row, key))] for key in keys}
    filled = [key for key in keys if held[key]]
    words = [key for key in filled if not all(map(is_number, held[key]))] or filled
    if len(words) == 1:
        return words[0]
    not_names = {by_heading.get(heading) for heading in (*KEY_HEADINGS, *ALL_PERIOD_HEADINGS)}
    names = [
        key
        for key in words
        if key not in not_names and len(set(held[key])) == len(rows)
        if all(map(is_name, held[key]))
    ]
    return names[0] if len(names) == 1 else None


def _selectors(labels: RowLabels, rows: list[int], keys: list[Key]) -> dict[int, dict[str, str]]:
    """For each row, a few labels that tell it from the others: codes sooner than descriptions."""

    def distinct(by: list[Key]) -> int:
        return len({tuple(labels.text(row, key) for key in by) for row in rows})

    samples = {key: [labels.text(row, key) for row in rows[:100]] for key in keys}
    longest = {key: max(map(len, texts), default=0) for key, texts in samples.items()}
    keys = [key for key in keys if longest[key]]

    def awkwardness(key: Key) -> tuple[bool, int]:
        return "" in samples[key] or all(map(is_number, samples[key])), longest[key]

    chosen: list[Key] = []
    count = 0
    while count < len(rows):
        unused = [key for key in keys if key.heading not in {used.heading for used in chosen}]
        gains = {key: gain for key in unused if (gain := distinct([*chosen, key])) > count}
        if not gains:
            break
        best = min(gains, key=lambda k: (longest[k] > _LONGEST_CODE, -gains[k], awkwardness(k)))
        chosen.append(best)
        count = gains[best]
    return {row: {key.heading: labels.text(row, key) for key in chosen} for row in rows}
