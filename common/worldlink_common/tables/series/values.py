"""One series' numbers, and the cells that gave none. A bad cell stops only what needs it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from worldlink_common.errors import DataError
from worldlink_common.periods import Span
from worldlink_common.tables.grid import Grid, Place
from worldlink_common.tables.layout import Layout, Series
from worldlink_common.tables.layout.parts import headed
from worldlink_common.tables.numbers import (
    NumberReader,
    PercentAs,
    is_missing,
    is_number,
    is_percentage,
)
from worldlink_common.tables.recipe import AmbiguousError, ambiguity, toml_key
from worldlink_common.types import Floats

_MOST_SLIPS = 2
"""With more periods repeated than this, the rows are not one series at all."""


@dataclass
class BadCells:
    """Of one series. Those that are `undated` have no period, so they may be for any it lacks."""

    by_period: dict[pd.Period, DataError] = field(default_factory=dict)
    undated: list[DataError] = field(default_factory=list)
    dated: frozenset[pd.Period] = frozenset()

    def all(self) -> list[DataError]:
        return [*self.undated, *self.by_period.values()]

    def refuse_in(self, periods: Set[pd.Period]) -> None:
        for period, fault in self.by_period.items():
            if period in periods:
                raise fault
        if self.undated and not periods <= self.dated:
            raise self.undated[0]


@dataclass(frozen=True)
class Values:
    """Over the table's span. `warnings` say what was made of the numbers."""

    numbers: Floats
    bad: BadCells
    warnings: list[str]


@dataclass(frozen=True)
class ValueReader:
    """`offsets` has each stamp's position in the span, or -1 if it has none there."""

    grid: Grid
    layout: Layout
    span: Span
    offsets: Sequence[int]
    undated: Mapping[int, DataError]

    def places(self, series: Series) -> list[Place]:
        return self.layout.places(series, [s for s in series.stamps if self.offsets[s] >= 0])

    @cached_property
    def _has_one_cell_a_period(self) -> bool:
        """Whether only a cell's own content can be at fault, as in most tables."""
        width = len(self.grid.rows[self.layout.header])
        return (
            self.layout.kind != "long"
            and min(self.offsets) >= 0
            and len({*self.offsets}) == len(self.offsets)
            and max(map(len, self.grid.rows)) <= width
        )

    def read(self, name: str, series: Series, reader: NumberReader, percent: PercentAs) -> Values:
        grid = self.grid
        numbers = np.full(len(self.span), np.nan)
        bad = BadCells()
        if self._has_one_cell_a_period:
            plain = reader.read_if_plain(self.places(series))
            if plain is not None:
                numbers[[self.offsets[stamp] for stamp in series.stamps]] = plain
                return Values(numbers, bad, [])
        taken: dict[int, Place] = {}
        repeats: list[tuple[int, Place]] = []
        width = len(grid.rows[self.layout.header])
        for stamp in series.stamps:
            offset = self.offsets[stamp]
            place = self.layout.place(series, stamp)
            if offset < 0:
                if stamp in self.undated and not is_missing(grid.cell(*place)):
                    bad.undated.append(self.undated[stamp])
                continue
            try:
                if len(grid.rows[place[0]]) > width:
                    grid.check_width(place[0], self.layout.header)
                number = reader.read(*place, percent)
            except AmbiguousError:
                raise
            except DataError as fault:
                bad.by_period.setdefault(self.span.first + offset, fault)
                continue
            if math.isnan(number):
                continue
            if taken.setdefault(offset, place) == place:
                numbers[offset] = number
            elif number != numbers[offset]:
                repeats.append((offset, place))

        self._mark_repeats(name, repeats, taken, bad)
        warnings = self._percent_warnings(name, taken, numbers, bad)
        warnings += self._rescale(name, taken, numbers)
        for period in bad.by_period:
            numbers[self.span.offset(period)] = np.nan
        if bad.undated:
            offsets = {self.offsets[stamp] for stamp in series.stamps} - {-1}
            bad.dated = frozenset(self.span.first + offset for offset in offsets)
        return Values(numbers, bad, warnings)

    def _mark_repeats(
        self, name: str, repeats: list[tuple[int, Place]], taken: dict[int, Place], bad: BadCells
    ) -> None:
        grid = self.grid
        is_no_slip = len(repeats) > _MOST_SLIPS or 2 * len(repeats) >= len(taken)
        for offset, place in repeats:
            first = taken[offset]
            cause = (
                f"{grid.where(*place)}: {name} has a second value for {self.span.labels[offset]}. "
                f"The first is on line {grid.line(first[0])}, cell {grid.address(*first)}."
            )
            if is_no_slip:
                raise self._several_series(cause, first[0], place[0])
            bad.by_period[self.span.first + offset] = DataError(f"{cause} Remove one.")

    def _several_series(self, cause: str, first: int, second: int) -> DataError:
        """A panel holds many countries' rows, and a label in some column tells them apart."""
        grid = self.grid
        header = self.layout.header
        periods = self.layout.stamps.places[0][1]
        for column in grid.filled(header) if self.layout.kind == "down" else []:
            labels = [grid.text(row, column) for row in (first, second)]
            if column != periods and labels[0] != labels[1] and not any(map(is_number, labels)):
                key = f"where.{toml_key(grid.text(header, column))}"
                held = dict.fromkeys(grid.text(row, column) for row, _ in self.layout.stamps.places)
                cause += f" The rows differ in {grid.text(header, column)}, and only one is meant."
                return ambiguity(cause, grid.source, grid.recipe, key, [*filter(None, held)])
        return DataError(f"{cause} Give one for each period.")

    def _percent_warnings(
        self, name: str, taken: dict[int, Place], numbers: Floats, bad: BadCells
    ) -> list[str]:
        """Plain numbers among percentages could be on either scale, so they count as bad."""
        grid = self.grid
        plain = {n: place for n, place in taken.items() if not is_percentage(grid.cell(*place))}
        if len(plain) == len(taken) or grid.recipe.percent:
            return []
        example = next(place for offset, place in taken.items() if offset not in plain)
        for offset, place in plain.items():
            if numbers[offset] != 0:
                bad.by_period[self.span.first + offset] = DataError(
                    f"{grid.where(*place)}: {grid.text(*place)} has no percent sign, but cell "
                    f"{grid.address(*example)} of {name} has. Give them all one format."
                )
        setting = grid.remedy('percent = "fraction"')
        return [
            f"{grid.where(*example)}: {name} is in percent, and is read as it is shown, so that 5% "
            f"is 5. If the model needs 0.05, {setting}."
        ]

    def _rescale(self, name: str, taken: dict[int, Place], numbers: Floats) -> list[str]:
        """SDMX gives each observation's power of ten, which may change within a series."""
        grid = self.grid
        columns = (
            headed(grid, self.layout.header, ["unit_mult"]) if self.layout.kind == "long" else []
        )
        if not columns:
            return []
        powers = {n: grid.text(taken[n][0], columns[0]).partition(":")[0] for n in sorted(taken)}
        if len(set(powers.values()) - {""}) < 2:
            return []
        for offset, power in powers.items():
            if not power.removeprefix("-").isdecimal():
                raise DataError(
                    f"{grid.where(taken[offset][0], columns[0])}: the UNIT_MULT of {name} changes, "
                    "but is not a whole number here. Fill it in."
                )
        first = int(next(iter(powers.values())))
        for offset, power in powers.items():
            numbers[offset] *= 10.0 ** (int(power) - first)
        return [
            f"{grid.source}: the UNIT_MULT of {name} changes. All its values were put on the scale "
            f"of the first, which is {first}."
        ]
