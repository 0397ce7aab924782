"""The rows under a list's header, column by column.

A small table is a grid already. A large one would not fit in memory as Python cells, so pandas
reads only the columns that are needed, a batch at a time.
"""

from __future__ import annotations

import dataclasses
import io
import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np
import pandas as pd

from worldlink_common.errors import DataError
from worldlink_common.tables import Grid
from worldlink_common.tables.decoding.cells import trim
from worldlink_common.tables.decoding.sdmx import readings
from worldlink_common.tables.grid import Cell
from worldlink_common.tables.numbers import NumberReader, PercentAs, is_number
from worldlink_common.tables.records import is_remark, matching_rows
from worldlink_common.types import Floats, Indices
from worldlink_coordinator.world.flows.layouts.header import Header
from worldlink_coordinator.world.flows.reports import categorical

logger = logging.getLogger("worldlink.tables")

_CELLS_IN_A_BATCH = 3_000_000


class Batch(Protocol):
    """Rows that the recipe's `where` has selected."""

    @property
    def lines(self) -> Indices: ...

    def labels(self, column: int) -> pd.Categorical: ...

    def numbers(self, rows: Indices, columns: Sequence[int], percent: PercentAs) -> Floats:
        """By row and column, with NaN for what is missing. Other rows may hold anything."""


@dataclass(frozen=True)
class GridBatch:
    grid: Grid
    rows: list[int]

    @classmethod
    def under(cls, header: Header) -> GridBatch:
        """Without empty rows, notes, and the header where it is repeated."""
        grid = header.grid
        rows = []
        for row in matching_rows(grid, header.row, grid.recipe.where):
            if _is_a_record(grid, row) and grid.rows[row] != grid.rows[header.row]:
                grid.check_width(row, header.row)
                rows.append(row)
        return cls(grid, rows)

    @property
    def lines(self) -> Indices:
        return np.array([self.grid.line(row) for row in self.rows], dtype=np.intp)

    def labels(self, column: int) -> pd.Categorical:
        return categorical(self.grid.text(row, column) for row in self.rows)

    def numbers(self, rows: Indices, columns: Sequence[int], percent: PercentAs) -> Floats:
        places = [(self.rows[row], column) for row in rows for column in columns]
        reader = NumberReader(self.grid, places)
        values = reader.read_if_plain(places) or [reader.read(*place, percent) for place in places]
        return np.reshape(values, (len(rows), len(columns)))


@dataclass(frozen=True)
class LargeFile:
    """Delimited text, on disk or unpacked. `top` has its first lines, and its recipe."""

    top: Grid
    content: Path | bytes
    encoding: str

    def batches(self, header: Header, numeric: Sequence[int]) -> Iterator[Batch]:
        wanted = self._selection(header)
        labelled = {*wanted, *(c for found in header.columns.values() for c in found)} - {*numeric}
        # Where a comma may be the decimal mark, only the reader of numbers can tell what 1.234 is.
        is_plain = self.top.delimiter != ";" and self.top.recipe.decimal != ","
        used = sorted({*labelled, *numeric})
        # As categories, pandas would take the product 0101 for the number 101.
        types = dict.fromkeys(labelled if is_plain else used, object)
        try:
            with pd.read_csv(
                self.content if isinstance(self.content, Path) else io.BytesIO(self.content),
                sep=self.top.delimiter,
                encoding=self.encoding,
                encoding_errors="replace",
                compression=None,
                skiprows=header.row + 1,
                names=range(len(self.top.rows[header.row])),
                index_col=False,
                usecols=used,
                dtype=types,
                keep_default_na=False,
                na_values=[""],
                skipinitialspace=True,
                skip_blank_lines=False,
                low_memory=False,
                chunksize=_CELLS_IN_A_BATCH // len(self.top.rows[header.row]),
            ) as chunks:
                for chunk in chunks:
                    chunk.index += header.row + 2
                    yield _FrameBatch(self.top, chunk, is_plain).selected(wanted)
        except pd.errors.ParserError as error:
            raise DataError(
                f"{self.top.source} cannot be split into cells ({error}). Download it again."
            ) from None

    def _selection(self, header: Header) -> dict[int, str]:
        where = self.top.recipe.where
        headings = [header.text(c).casefold() for c in range(len(self.top.rows[header.row]))]
        if lacking := [heading for heading in where if heading.casefold() not in headings]:
            raise DataError(
                f"{self.top.source} has no column '{lacking[0]}' to select by. Correct 'where'."
            )
        return {headings.index(heading.casefold()): text for heading, text in where.items()}


@dataclass(frozen=True)
class _FrameBatch:
    """The frame's index is the line, and its columns are numbered as the file's are."""

    top: Grid
    frame: pd.DataFrame
    has_decimal_points: bool

    def selected(self, wanted: dict[int, str]) -> _FrameBatch:
        kept = np.ones(len(self.frame), dtype=bool)
        for column, text in wanted.items():
            labels = self.labels(column)
            kept &= labels.isin(
                [x for x in labels.categories if text.casefold() in readings(x.casefold())]
            )
        return dataclasses.replace(self, frame=self.frame[kept])

    @property
    def lines(self) -> Indices:
        return self.frame.index.to_numpy()

    def labels(self, column: int) -> pd.Categorical:
        codes, distinct = pd.factorize(self.frame[column].to_numpy())
        # An empty cell has the code -1, and so takes the last label.
        return categorical([*map(trim, distinct), ""]).take(codes % (len(distinct) + 1))

    def numbers(self, rows: Indices, columns: Sequence[int], percent: PercentAs) -> Floats:
        return np.column_stack(
            [self._column(self.frame[c].iloc[rows], c, percent) for c in columns]
        )

    def _column(self, cells: pd.Series, column: int, percent: PercentAs) -> Floats:
        values = np.full(len(cells), np.nan)
        if self.has_decimal_points:
            values[:] = pd.to_numeric(cells, errors="coerce")
        is_odd = ~np.isfinite(values) & cells.notna().to_numpy()
        odd = cells[is_odd].astype(str)
        distinct = odd.drop_duplicates()
        grid = excerpt(self.top, {column: [trim(text) for text in distinct]}, list(distinct.index))
        read = GridBatch(grid, list(range(len(distinct)))).numbers(
            np.arange(len(distinct)), [column], percent
        )
        values[is_odd] = odd.map(dict(zip(distinct, read[:, 0], strict=True)))
        return values


def excerpt(grid: Grid, columns: Mapping[int, Sequence[str]], lines: Sequence[int]) -> Grid:
    """Some cells of some columns as a grid, in which a fault still has its place in the file."""
    rows: list[list[Cell]] = [
        [columns[c][row] if c in columns else "" for c in range(max(columns) + 1)]
        for row in range(len(lines))
    ]
    return dataclasses.replace(grid, rows=rows, lines=lines, merged={})


def _is_a_record(grid: Grid, row: int) -> bool:
    """A lone cell is a caption or a stray. Only a lone number among the rows is a broken record."""
    filled = grid.filled(row)
    if len(filled) != 1:
        return bool(filled) and not is_remark(grid, row)
    if not is_number(grid.cell(row, filled[0])):
        return False
    if is_apart := not grid.filled(row - 1):
        logger.warning("%s: a number outside the table was skipped.", grid.where(row, filled[0]))
    return not is_apart
