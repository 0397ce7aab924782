"""Flows as a matrix, with countries down its side and across its top."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from worldlink_common.errors import DataError
from worldlink_common.names import Names, listing
from worldlink_common.periods import label, match_period
from worldlink_common.tables import Grid
from worldlink_common.tables.numbers import NumberReader, is_number
from worldlink_common.tables.records import HEADER_SEARCH, is_remark
from worldlink_coordinator.world.flows.cleaning.units import unit_in
from worldlink_coordinator.world.flows.countries.areas import identify
from worldlink_coordinator.world.flows.layouts.orientation import (
    Captions,
    Orientation,
    find_orientation,
)
from worldlink_coordinator.world.flows.layouts.sources import DOTS_TITLE
from worldlink_coordinator.world.flows.reports import (
    PARTIES,
    Remarks,
    Reports,
    categorical,
    constant,
    flows_remedy,
    negative_flow,
)

_NONE = ("-", "\u2013")
_NEARLY = 5e-3


@dataclass(frozen=True)
class Matrix:
    """`header` is the row, and `side` the column, with the names in `down` and in `across`."""

    grid: Grid
    header: int
    side: int
    down: dict[int, str]
    across: dict[int, str]

    def captions(self) -> Captions:
        grid = self.grid
        captions = Captions([], [], [], [])
        for row, cells in enumerate(grid.rows):
            width = len(cells)
            if row in self.down:
                width = self.side
            elif row == self.header:
                width = self.side + 1
            for column in (c for c in range(width) if grid.text(row, c)):
                self._part(captions, row, column).append(grid.text(row, column))
        return captions

    def _part(self, captions: Captions, row: int, column: int) -> list[str]:
        if row == self.header:
            return captions.corner
        if self.header < row <= max(self.down) and column <= self.side:
            return captions.above_rows
        if row == self.header - 1 and column > self.side:
            return captions.above_columns
        return captions.others


def find_matrix(grid: Grid) -> Matrix | None:
    """Under the first row whose names are mostly those of the rows of numbers below it."""
    numeric = [
        row
        for row, cells in enumerate(grid.rows)
        if any(map(is_number, cells)) and len(grid.filled(row)) > 1 and not is_remark(grid, row)
    ]
    for header in range(min(len(grid.rows), HEADER_SEARCH)):
        below = [row for row in numeric if row > header]
        if not below:
            break
        # A caption for the rows may stand left of their names.
        for side in grid.filled(below[0])[:2]:
            down = {row: grid.text(row, side) for row in below}
            across = {c: grid.text(header, c) for c in grid.filled(header) if c > side}
            if _mostly_the_same(list(down.values()), list(across.values())):
                return Matrix(grid, header, side, down, across)
            if is_number(grid.cell(below[0], side + 1)):
                break
    return None


def read_matrix(matrix: Matrix, remarks: Remarks) -> Reports:
    grid = matrix.grid
    captions = matrix.captions()
    orientation = find_orientation(grid, captions)
    is_download = bool(orientation.reported_by) or any(map(DOTS_TITLE.search, captions.texts))
    _check_names(matrix, must_be_square=not is_download)
    frame, are_percent = _cells(matrix, orientation, is_download)
    if orientation.is_assumed:
        _check_not_export_shares(grid, frame)
    if not orientation.exporters_in_rows:
        remarks.note(f"{grid.source}: took the rows as importers, and the columns as exporters.")
    elif orientation.is_assumed and (is_download or captions.corner_is_divided):
        remarks.note(f"{grid.source}: took the rows as exporters, which it does not say.")

    dates = {period for text in captions.texts if (period := match_period(text))}
    for_all = {
        "reported_by": orientation.reported_by,
        "group": "",
        "period": label(dates.pop()) if is_download and len(dates) == 1 else "",
        "unit": unit_in(captions.texts),
    }
    return Reports(
        head=grid,
        frame=frame.assign(**{name: constant(text, len(frame)) for name, text in for_all.items()}),
        layout="a matrix",
        columns={"rows": "exporters" if orientation.exporters_in_rows else "importers"},
        is_download=is_download,
        are_shares=are_percent,
        may_be_transposed=orientation.is_assumed,
    )


def _key(name: str) -> str:
    area = identify(name)
    return area.code if area.kind == "country" else name.casefold()


def _is_sum(name: str) -> bool:
    return identify(name).kind in ("total", "world", "aggregate")


def _could_be_name(text: str) -> bool:
    """A country's number has up to three digits. Other numbers, dates and marks name none."""
    return any(map(str.isalpha, text)) or (text.isdecimal() and len(text) <= 3)


def _mostly_the_same(down: list[str], across: list[str]) -> bool:
    rows = {_key(name) for name in down if _could_be_name(name) and not _is_total(name)}
    columns = [_key(name) for name in across if not _is_total(name)]
    shared = sum(key in rows for key in columns)
    if shared > len(columns) / 2:
        return True
    # A download may have a few reporters down, and all their partners across.
    countries = sum(identify(name).kind == "country" for name in across)
    return shared > len(rows) / 2 and countries > max(len(across) / 2, 2)


def _check_names(matrix: Matrix, must_be_square: bool) -> None:
    down = [name for name in matrix.down.values() if not _is_sum(name)]
    across = [name for name in matrix.across.values() if not _is_sum(name)]
    in_both = {*map(_key, down)} & {*map(_key, across)}
    odd = {name for name in down + across if must_be_square and _key(name) not in in_both}
    is_repeated = len(Names(down)) < len(down) or len(Names(across)) < len(across)
    if odd or is_repeated or "" in down:
        names = listing(sorted(odd - {""})) or "one of them"
        raise DataError(
            f"{matrix.grid.source}: every country needs one row and one column. Check {names}."
        )


def _cells(
    matrix: Matrix, orientation: Orientation, may_be_empty: bool
) -> tuple[pd.DataFrame, bool]:
    """The flows, and whether they are written as percentages."""
    grid = matrix.grid
    for row in matrix.down:
        grid.check_width(row, matrix.header)
    places = list(itertools.product(matrix.down, matrix.across))
    reader = NumberReader(grid, places)
    are_percent = all(grid.text(*p).endswith("%") for p in places if _is_positive(grid.text(*p)))
    flows = []
    for row, column in places:
        value = reader.read(row, column, "shown" if are_percent else "refused")
        pair = (matrix.down[row], matrix.across[column])
        exporter, importer = pair if orientation.exporters_in_rows else pair[::-1]
        if value < 0:
            raise negative_flow(grid.where(row, column), exporter, importer, value)
        if not math.isnan(value):
            flows.append((exporter, importer, value, grid.line(row)))
        elif grid.text(row, column) in _NONE:
            flows.append((exporter, importer, 0.0, grid.line(row)))
        elif not (
            may_be_empty
            or _key(exporter) == _key(importer)
            or _is_total(exporter)
            or _is_total(importer)
        ):
            raise DataError(
                f"{grid.where(row, column)}: the flow from {exporter} to {importer} is missing. "
                "Write 0 if there is none."
            )
    frame = pd.DataFrame(flows, columns=["exporter", "importer", "value", "line"])
    parties = {party: categorical(frame[party]) for party in PARTIES}
    return frame.assign(**parties), are_percent


def _is_total(name: str) -> bool:
    return identify(name).kind == "total"


def _is_positive(text: str) -> bool:
    return any(digit in text for digit in "123456789")


def _check_not_export_shares(grid: Grid, frame: pd.DataFrame) -> None:
    """Shares are of an importer's purchases. If the rows add up to one, the rows are importers."""
    totals = [name for name in {*frame["exporter"], *frame["importer"]} if _is_total(name)]
    inner = frame[~frame["exporter"].isin(totals) & ~frame["importer"].isin(totals)]
    by_row = inner.groupby("exporter", observed=True)["value"].sum()
    by_column = inner.groupby("importer", observed=True)["value"].sum()
    for whole in (1, 100):
        rows_add_up = len(by_row) > 2 and np.allclose(by_row, whole, rtol=_NEARLY)
        if rows_add_up and not np.allclose(by_column, whole, rtol=_NEARLY):
            setting = flows_remedy(grid, 'rows = "importers" or "exporters"')
            raise DataError(
                f"{grid.source}: each row adds up to {whole}, as an importer's shares do, but rows "
                f"are taken as exporters. Write 'importer' or 'exporter' in its corner, or "
                f"{setting}."
            )
