"""A table as rows of cells, whatever it was saved as."""

from __future__ import annotations

import datetime
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from worldlink_common.errors import DataError
from worldlink_common.tables.recipe import Recipe

Cell = str | float | datetime.date


@dataclass(frozen=True)
class Upload:
    """A file that is not on disk."""

    name: str
    content: bytes


@dataclass(frozen=True)
class Grid:
    """Trimmed cells, with '' for an empty one. Rows may differ in length."""

    source: str
    rows: list[list[Cell]]
    recipe: Recipe = field(default_factory=Recipe)
    delimiter: str | None = None
    files: tuple[Path, ...] = ()

    def __str__(self) -> str:
        return self.source

    def cell(self, row: int, column: int) -> Cell:
        cells = self.rows[row]
        return cells[column] if column < len(cells) else ""

    def text(self, row: int, column: int) -> str:
        cell = self.cell(row, column)
        return f"{cell:.15g}" if isinstance(cell, float) else str(cell)

    def heading(self, row: int, column: int) -> str:
        """A header cell in the form that column names are compared in."""
        return re.sub(r"[\s-]+", "_", self.text(row, column).casefold())

    def line(self, row: int) -> int:
        """The row's number as the user sees it."""
        return row + 1

    def where(self, row: int, column: int) -> str:
        letters = ""
        rest = column + 1
        while rest:
            rest, digit = divmod(rest - 1, 26)
            letters = chr(ord("A") + digit) + letters
        return f"{self.source} line {row + 1}, cell {letters}{row + 1}"

    def remedy(self, setting: str) -> str:
        """How to settle an ambiguity."""
        return (
            f'name a .toml file in its place, with path = "{Path(self.source).name}" and {setting}'
        )

    def check_width(self, row: int, header: int) -> None:
        """Refuse cells beyond the header, which mean that a row has been split in a wrong place."""
        for column in range(len(self.rows[header]), len(self.rows[row])):
            if self.cell(row, column) != "":
                raise DataError(
                    f"{self.where(row, column)}: '{self.text(row, column)}' has no heading above "
                    "it. Remove it, or put quotes around a number or name that holds the separator."
                )


Table = str | os.PathLike[str] | pd.DataFrame | Mapping[str, Any] | Upload | Grid
"""A table in any form that a user may give: a file, a data frame, or a dictionary of columns."""
