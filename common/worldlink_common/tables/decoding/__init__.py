"""From a file, a data frame or a dictionary, to rows of cells."""

from __future__ import annotations

import csv
import datetime
import io
import numbers
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from worldlink_common.containers import is_container
from worldlink_common.errors import DataError
from worldlink_common.files import decode, read_bytes
from worldlink_common.names import Names, listing
from worldlink_common.tables.decoding.containers import container_grid
from worldlink_common.tables.grid import Cell, Grid, Table, Upload
from worldlink_common.tables.recipe import Recipe
from worldlink_common.toml import read_settings

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_DELIMITERS = "\t;|,"
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200c\u200d\u200e\u200f\u2060\ufeff"))


def load_grid(table: Table) -> Grid:
    """The table's cells as they are now. Later changes to its source do not reach them."""
    if isinstance(table, Grid):
        return table
    if isinstance(table, pd.DataFrame):
        return _from_frame(table)
    if isinstance(table, Mapping):
        return _from_columns(table)
    if not isinstance(table, str | os.PathLike | Upload):
        raise DataError(
            f"A {type(table).__name__} is not a table. Give a file's path, a data frame, or a "
            "dictionary of columns."
        )
    if isinstance(table, Upload):
        return _from_bytes(table.content, table.name, Recipe(), ())
    path = Path(table)
    if path.suffix.casefold() != ".toml":
        return _from_bytes(read_bytes(path), str(path), Recipe(), (path,))
    recipe = read_settings(path, Recipe)
    return _from_bytes(read_bytes(recipe.path), str(recipe.path), recipe, (path, recipe.path))


def _from_bytes(raw: bytes, path: str, recipe: Recipe, files: tuple[Path, ...]) -> Grid:
    if is_container(raw):
        return container_grid(raw, path, recipe, files)
    if raw.startswith(_WORKBOOK_MARKS):
        return Grid(path, _workbook_rows(raw, path, recipe), recipe, None, files)
    text = decode(raw, path, recipe.encoding)
    delimiter = _delimiter(text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows: list[list[Cell]] = [[_trim(cell) for cell in row] for row in reader]
    except csv.Error as error:
        raise DataError(
            f"{path} line {reader.line_num} cannot be split into cells ({error}). "
            "Look for a quote that is not closed."
        ) from None
    _refuse_swallowed_rows(rows, path, delimiter)
    return Grid(path, rows, recipe, delimiter, files)


def _trim(text: str) -> str:
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE)).strip()


def _delimiter(text: str) -> str:
    """The separator that splits most lines into one same number of cells."""
    if declared := re.match(r'"?sep=(.)"?\n', text):
        return declared[1]
    lines = [line for line in text[:200_000].split("\n")[:200] if line.strip()]

    def agreement(delimiter: str) -> int:
        widths = Counter(len(row) for row in csv.reader(lines, delimiter=delimiter))
        return sum(count for width, count in widths.items() if width > 1)

    try:
        scores = {delimiter: agreement(delimiter) for delimiter in _DELIMITERS}
    except csv.Error:
        return ","
    # Commas also occur in titles and as decimal marks, so any rarer separator in wide use wins.
    return next(d for d in _DELIMITERS if scores[d] > 0.5 * max(scores.values()) or d == ",")


def _refuse_swallowed_rows(rows: list[list[Cell]], path: str, delimiter: str) -> None:
    last = str(rows[-1][-1]) if rows and rows[-1] else ""
    if "\n" in last and delimiter in last:
        raise DataError(f"{path} line {len(rows)} opens a quote that is never closed. Remove it.")


def _cell(value: object) -> Cell:
    if value is None or value is pd.NaT or value is pd.NA or value != value:
        return ""
    if isinstance(value, datetime.date):
        return value.date() if isinstance(value, datetime.datetime) else value
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return float(value)
    return _trim(str(value))


def _workbook_rows(raw: bytes, path: str, recipe: Recipe) -> list[list[Cell]]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        sheets = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in book.sheet_names
        }
    except CalamineError as error:
        raise DataError(f"{path} is not a readable workbook ({error}). Save it again.") from None
    filled = Names(name for name, rows in sheets.items() if any(any(row) for row in rows))
    only = next(iter(filled), None) if len(filled) == 1 else filled.find("data")
    chosen = only if recipe.sheet is None else filled.find(recipe.sheet)
    if chosen is None:
        setting = Grid(path, []).remedy('sheet = "..."')
        raise DataError(
            f"{path} has data on the sheets: {listing(filled) or 'none'}. To choose one, call it "
            f"Data, or {setting}."
        )
    return [[_cell(value) for value in row] for row in sheets[chosen]]


def _from_columns(columns: Mapping[str, Any]) -> Grid:
    try:
        frame = pd.DataFrame(dict(columns))
    except (TypeError, ValueError) as error:
        raise DataError(
            f"The dictionary is not a table ({error}). Give each column a list of the same "
            'length, as in {"period": [2024, 2025], "G": [20, 21]}.'
        ) from None
    return _from_frame(frame, "the dictionary")


def _from_frame(frame: pd.DataFrame, source: str = "the data frame") -> Grid:
    if not isinstance(frame.index, pd.RangeIndex) or frame.index.name or frame.index.start:
        unnamed = frame.index.names == [None]
        frame = frame.reset_index(names="index" if unnamed else None, allow_duplicates=True)
    rows = [list(frame.columns), *frame.itertuples(index=False)]
    return Grid(source, [[_cell(value) for value in row] for row in rows])
