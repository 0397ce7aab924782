"""A table like a calendar: a row for each year, and a column for each of its months or quarters."""

from __future__ import annotations

from collections import defaultdict

from worldlink_common.periods import PER_YEAR, Frequency
from worldlink_common.tables.dates import Stamps
from worldlink_common.tables.dates.labels import read_part
from worldlink_common.tables.grid import Grid, Place
from worldlink_common.tables.layout.parts import Layout, Series, describe_row
from worldlink_common.tables.layout.period_column import PeriodColumn, data_rows, sample_labels
from worldlink_common.tables.layout.selection import RowLabels

_KINDS: dict[Frequency, tuple[str, ...]] = {
    "monthly": ("month", "dated month"),
    "quarterly": ("quarter",),
}


def part_columns(
    grid: Grid, found: PeriodColumn, header: int, wanted: Frequency | None
) -> list[int]:
    """The columns of all twelve months, or of all four quarters, if it is such a table.

    Q1 to Q4 may as well be four annual series, so they count only where quarters are `wanted`.
    """
    years = sample_labels(grid, found.first, found.column)[:1]
    if found.parts is not None or not any(year and year.kind == "year" for year in years):
        return []
    frequency = wanted or "monthly"
    parts = {column: read_part(grid.text(header, column)) for column in grid.filled(header)}
    kinds = _KINDS.get(frequency, ())
    numbers = {column: part.part for column, part in parts.items() if part and part.kind in kinds}
    is_whole_year = list(numbers.values()) == list(range(1, PER_YEAR[frequency] + 1))
    return list(numbers) if is_whole_year else []


def calendar_layout(grid: Grid, found: PeriodColumn, header: int, parts: list[int]) -> Layout:
    """Any columns left of the first part tell its series apart. A lone series has no name."""
    data = data_rows(grid, found, [])
    beside = [column for column in grid.filled(header) if column != found.column]
    labels = RowLabels(grid, [header], [column for column in beside if column < parts[0]])
    rows = labels.select(data.rows, grid.recipe.where)
    picks = grid.recipe.series.items()
    named = [(name, labels.select(rows, wanted)) for name, wanted in picks] or [("", rows)]

    years: list[Place] = []
    months: list[Place] = []
    series = []
    for name, its_rows in named:
        groups = defaultdict(list)
        for row in its_rows:
            groups[tuple(labels.text(row, key) for key in labels.keys)].append(row)
        for texts, group in groups.items():
            start = len(years)
            years += [(row, found.column) for row in group for _ in parts]
            months += [(header, column) for _ in group for column in parts]
            selector = {key.heading: text for key, text in zip(labels.keys, texts, strict=True)}
            own_name = texts[0] if len(texts) == 1 else ""
            series.append(Series(name or own_name, parts[0], range(start, len(years)), selector))

    titles = [describe_row(grid, row) for row in found.headers if row != header]
    others = [c for c in beside if c > parts[0] and c not in parts]
    skipped = [*titles, *(f"the column '{grid.text(header, c)}'" for c in others), *data.skipped]
    return Layout("calendar", header, Stamps(years, months), series, skipped, data.doubts)
