"""Choosing rows by what they hold under given headings, as a recipe asks."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from worldlink_common.errors import DataError
from worldlink_common.names import Names, listing, suggestion
from worldlink_common.tables.decoding import sdmx
from worldlink_common.tables.grid import Grid

ANY_HEADING = "heading"
"""A recipe's key for any label of a row, or any heading of a column."""

_PACKED = re.compile(r"(\w+(?:,\w+)*)\\time(?:_period)?", re.IGNORECASE)
"""Eurostat's first column, as in 'unit,na_item,geo\\time'."""


class Key(NamedTuple):
    """A column of labels or, where one packs several, the `piece` between its commas."""

    heading: str
    column: int
    piece: int | None = None


class RowLabels:
    """The labels that these `columns` give to each row, by their headings in any of `headers`."""

    def __init__(
        self, grid: Grid, headers: Sequence[int], columns: Iterable[int] | None = None
    ) -> None:
        self._grid = grid
        self._columns = list(grid.filled(headers[0]) if columns is None else columns)
        self._by_heading: dict[str, Key] = {}
        self.keys: list[Key] = []
        """One for each label, under its nearest heading or else under `ANY_HEADING`."""
        for column in self._columns:
            headings = [text for row in headers if (text := grid.text(row, column))]
            keys = [Key(heading, column) for heading in headings]
            pieces = []
            if packed := _PACKED.fullmatch(headings[0] if headings else ""):
                pieces = [Key(name, column, n) for n, name in enumerate(packed[1].split(","))]
            for key in (*keys, *pieces):
                self._by_heading.setdefault(key.heading.casefold(), key)
            self.keys += pieces or keys[-1:] or [Key(ANY_HEADING, column)]

    def __contains__(self, heading: str) -> bool:
        return self._find(heading) is not None

    def text(self, row: int, key: Key) -> str:
        text = self._grid.text(row, key.column)
        if key.piece is None:
            return text
        pieces = text.split(",")
        return pieces[key.piece].strip() if key.piece < len(pieces) else ""

    def select(self, rows: Iterable[int], wanted: Mapping[str, str]) -> list[int]:
        """Those of `rows` that hold each wanted text under its heading."""
        kept = list(rows)
        for heading, text in wanted.items():
            keys = self._keys_called(heading)
            folded = fold(text)
            held = {self.text(row, key) for row in kept for key in keys}
            matching = {label for label in held if folded in self._readings(label)}
            if kept and not matching:
                raise self._no_match(heading, text, held)
            kept = [row for row in kept if any(self.text(row, key) in matching for key in keys)]
        return kept

    def _find(self, heading: str) -> Key | None:
        plain = sdmx.code(heading) if self._grid.is_sdmx else heading
        return self._by_heading.get(plain.casefold())

    def _keys_called(self, heading: str) -> list[Key]:
        if key := self._find(heading):
            return [key]
        if heading == ANY_HEADING:
            return self.keys
        known = Names(key.heading for key in self._by_heading.values())
        raise DataError(
            f"{self._grid.source} has no column '{heading}' to select by. "
            f"It has {listing(known) or 'none'}."
        )

    def _readings(self, label: str) -> set[str]:
        return sdmx.readings(fold(label)) if self._grid.is_sdmx else {fold(label)}

    def _no_match(self, heading: str, text: str, held: set[str]) -> DataError:
        labels = sorted(held - {""})
        hint = suggestion(text, labels[:5000]) or f" Those in question have {listing(labels)}."
        return DataError(
            f"{self._grid.source} has no values where {heading} is '{text}', as its recipe asks."
            f"{hint}"
        )


def fold(text: str) -> str:
    """A label in the form that it is compared in."""
    return " ".join(text.casefold().split())
