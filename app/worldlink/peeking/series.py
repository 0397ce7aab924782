"""A table of time series, in words."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

import numpy as np

from worldlink.peeking.draft import DraftRecipe
from worldlink.peeking.wording import columns, section, what_it_is
from worldlink_common.errors import DataError
from worldlink_common.names import Names, listing
from worldlink_common.periods import Span
from worldlink_common.tables import Grid, SeriesTable
from worldlink_common.tables.grid import column_letters
from worldlink_common.tables.layout import Series
from worldlink_common.tables.layout.parts import is_name
from worldlink_common.tables.recipe import AmbiguousError, series_line
from worldlink_common.tables.series.values import Values

_FIRST_VALUES = 4
_WIDEST_NAME = 44
_LONGEST_NEW_NAME = 24


def describe_series(grid: Grid, draft: DraftRecipe, wanted: Sequence[str], most: int) -> list[str]:
    table = SeriesTable(grid, inspection=True)
    uses = Counter(series.name.casefold() for series in table.series)
    chosen = [series for series in table.series if _is_wanted(series, wanted)]
    listed: list[Series] = []
    rows = []
    words = []
    warnings = [f"{doubt}, and was skipped." for doubt in table.layout.doubts]
    faults = []
    # Every series is read, so that a bad cell shows even in one that is not listed.
    for series in chosen:
        title = _title(series, is_unique=uses[series.name.casefold()] == 1)
        try:
            values = table.inspect(series)
        except AmbiguousError:
            raise
        except DataError as fault:
            faults.append(str(fault))
            continue
        if _is_text(table, series, values):
            words.append(title)
            continue
        warnings += values.warnings
        faults += map(str, values.bad.all())
        if len(listed) < most:
            listed.append(series)
            rows.append([title, *_extent(table, values)])

    has_names = any(is_name(series.name) for series in listed)
    are_unique = all(uses[series.name.casefold()] == 1 for series in listed)
    if listed and not (has_names and are_unique):
        draft.lines += ["", "[series]  # Keep those that you need, under the model's names."]
        draft.lines += _recipe_lines(listed)

    count = len(chosen) - len(words)
    more = f"\n  And {count - len(rows)} more: see --series and --most." if count > most else ""
    heading = f"{count} series"
    if wanted:
        heading += f" with {listing(map(repr, wanted), 'or')}"
    skipped = [*grid.notes, *table.layout.skipped, *(f"{name}, which is text" for name in words)]
    return [
        f"{what_it_is(grid)}\n{_shape(table)}",
        f"{heading}:\n{columns([['Name', 'Has values for', 'First values'], *rows])}{more}",
        section("Skipped", skipped, most),
        section("Warnings", warnings, most),
        section("Cannot be read", list(dict.fromkeys(faults)), most),
    ]


def _is_wanted(series: Series, wanted: Sequence[str]) -> bool:
    labels = " ".join([series.name, *series.aliases, *series.selector.values()]).casefold()
    return not wanted or any(text.casefold() in labels for text in wanted)


def _is_text(table: SeriesTable, series: Series, values: Values) -> bool:
    is_own_column = table.layout.kind == "down" and series.name not in table.grid.recipe.series
    return is_own_column and bool(values.bad.all()) and bool(np.isnan(values.numbers).all())


def _shape(table: SeriesTable) -> str:
    layout = table.layout
    row, column = layout.stamps.places[0]
    place = {
        "down": f"with periods down column {column_letters(column)}",
        "across": f"with periods across line {table.grid.line(row)}",
        "long": f"in long form, with periods in column {column_letters(column)}",
        "calendar": f"with years down column {column_letters(column)} and their parts across",
    }[layout.kind]
    first, last = table.span.labels[0], table.span.labels[-1]
    others = ""
    if table.other_frequencies:
        others = f" Its {listing(table.other_frequencies)} periods are left out."
    return f"It is {table.span.frequency}, from {first} to {last}, {place}.{others}"


def _title(series: Series, is_unique: bool) -> str:
    labels = [series.name] if series.name and is_unique else series.selector.values()
    title = " ".join(", ".join(labels).split()) or "(no name)"
    return title if len(title) <= _WIDEST_NAME else f"{title[: _WIDEST_NAME - 3]}..."


def _extent(table: SeriesTable, values: Values) -> list[str]:
    known = np.flatnonzero(~np.isnan(values.numbers))
    if not known.size:
        return ["nothing", ""]
    span = Span(table.span.index[known[0]], table.span.index[known[-1]])
    extent = f"{span}, {len(span) - known.size} missing" if len(span) > known.size else str(span)
    return [extent, ", ".join(f"{value:.10g}" for value in values.numbers[known[:_FIRST_VALUES]])]


def _recipe_lines(listed: list[Series]) -> list[str]:
    taken = Names()
    lines = []
    for number, series in enumerate(listed, start=1):
        labels = unicodedata.normalize("NFKD", " ".join(series.selector.values()) or series.name)
        unaccented = "".join(letter for letter in labels if not unicodedata.combining(letter))
        words = re.findall(r"[A-Za-z0-9]+", unaccented)
        name = "_".join(words)[:_LONGEST_NEW_NAME].rstrip("_")
        if not is_name(name) or name in taken:
            name = f"SERIES_{number}"
        lines.append(series_line(taken.add(name), series.selector))
    return lines
