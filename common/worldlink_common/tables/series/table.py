"""Time series, with periods down, periods across, or in long form."""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import pandas as pd

from worldlink_common.errors import DataError, LimitError
from worldlink_common.names import Names, listing
from worldlink_common.periods import PER_YEAR, Frequency, Span, frequency_of
from worldlink_common.tables.dates import Settled, settle_periods, unusable_frequency
from worldlink_common.tables.decoding import load_grid
from worldlink_common.tables.grid import Grid, Table
from worldlink_common.tables.layout import Layout, Series, find_layout
from worldlink_common.tables.numbers import NumberReader, PercentAs, is_missing, is_value
from worldlink_common.tables.recipe import AmbiguousError, ambiguity, series_line
from worldlink_common.tables.series.values import BadCells, ValueReader, Values

logger = logging.getLogger("worldlink.tables")

_LONGEST_SPARSE_SPAN = 6000
"""Five centuries of months. An upload that spans more must have a row for most of them."""


class SeriesTable:
    """A table of time series. Each is read only on request, so columns of remarks do no harm.

    Of several frequencies it takes the one that the recipe states, or else the one that is
    `needed`. A table whose series have no names is refused, unless it is only for `inspection`.
    `own_names` has one name for each series, and `names` has those in other rows of a header too.
    """

    def __init__(
        self, table: Table, needed: Frequency | None = None, *, inspection: bool = False
    ) -> None:
        self.grid = load_grid(table)
        self.source = self.grid.source
        self.files = self.grid.files
        needed = needed or self.grid.needed
        self.layout = find_layout(self.grid, needed)
        if not self.layout.stamps.places:
            raise DataError(f"{self.source} has a header but no periods. Add them.")
        settled = settle_periods(self.grid, self.layout.stamps, needed)
        frequencies = _frequency_of_each(settled)
        frequency = _choose_frequency(self.grid, self.layout, settled, frequencies, needed)
        self.other_frequencies = [f for f in PER_YEAR if f != frequency and f in frequencies]

        ordinals = [
            period.ordinal if isinstance(period, pd.Period) and found == frequency else None
            for period, found in zip(settled, frequencies, strict=True)
        ]
        self.span = _span_of(settled, ordinals)
        _check_span(self.grid, self.layout, self.span)
        start = self.span.first.ordinal
        offsets = [-1 if ordinal is None else ordinal - start for ordinal in ordinals]
        undated = {n: fault for n, fault in enumerate(settled) if isinstance(fault, DataError)}
        self._values = ValueReader(self.grid, self.layout, self.span, offsets, undated)
        self._warned: set[str] = set()
        self._columns: dict[str, pd.DataFrame] = {}

        self.series = [series for series in self.layout.series if self._belongs(series)]
        self._by_name: defaultdict[str, list[Series]] = defaultdict(list)
        for series in self.series:
            self._by_name[series.name.casefold()].append(series)
        self._aliases = {alias.casefold(): one for one in self.series for alias in one.aliases}
        self.own_names = Names(series.name for series in self.series if series.name)
        self.names = Names([*self.own_names, *(a for one in self.series for a in one.aliases)])
        if not self.series and self.layout.kind == "across":
            raise DataError(f"{self.source} has periods, but no values under them. Add them.")
        if self.series and not self.names and not inspection:
            raise self._unnamed()

    def read(
        self, names: Iterable[str] | None = None, percent: PercentAs | None = None
    ) -> pd.DataFrame:
        """Those of `names` that it has, spelled as asked, over every period of its span.

        Any bad cell in them is refused. `percent` is for a table in which 5% has a set meaning.
        """
        values = self._read(self.own_names if names is None else names, percent)
        for series in values.values():
            if faults := series.bad.all():
                raise faults[0]
        return self._frame(values, warn=percent is None)

    def column(self, name: str) -> pd.DataFrame:
        """As `read` gives one series. It is kept for the next call, so do not change it."""
        if name not in self._columns:
            self._columns[name] = self.read([name])
        return self._columns[name]

    def read_usable(self, names: Iterable[str]) -> tuple[pd.DataFrame, dict[str, BadCells]]:
        """As `read`, but bad cells are left empty. Whoever uses a period must refuse them there."""
        values = self._read(names)
        bad = {name: series.bad for name, series in values.items() if series.bad.all()}
        frame = self._frame(values)
        for name, cells in bad.items():
            more = len(cells.all()) - 1
            others = f" {more} more of its cells cannot be read." if more else ""
            self._warn(f"{cells.all()[0]}{others} This stops only what needs {name} there.")
        return frame, bad

    def read_all(self) -> pd.DataFrame:
        """Every series that can be read, as far as it can. Columns of remarks are left out."""
        try:
            values = self._read(self.names)
        except DataError:
            values = {}
            for name in self.names:
                try:
                    values |= self._read([name])
                except DataError:
                    continue
        usable = {
            name: series
            for name, series in values.items()
            if not series.bad.all() or pd.notna(series.numbers).any()
        }
        return self._frame(usable, warn=False)

    def inspect(self, series: Series) -> Values:
        """One of its `series`, whether or not that has a name of its own."""
        reader = NumberReader(self.grid, self._values.places(series))
        percent = self.grid.recipe.percent or "shown"
        return self._values.read(series.name or "this series", series, reader, percent)

    def _read(self, names: Iterable[str], percent: PercentAs | None = None) -> dict[str, Values]:
        wanted = Names(name for name in names if name in self.names)
        chosen = {wanted.add(name): self._find(name) for name in self.names if name in wanted}
        places = (place for series in chosen.values() for place in self._values.places(series))
        reader = NumberReader(self.grid, places)
        percent = percent or self.grid.recipe.percent or "shown"
        values = {}
        for name, series in chosen.items():
            values[name] = self._values.read(name, series, reader, percent)
            if name.casefold() not in self._by_name:
                values[name].warnings.append(
                    f"{self.source} has several rows of headings. {name} is taken to be the column "
                    f"that is also headed '{series.name}'."
                )
        return values

    def _frame(self, values: dict[str, Values], warn: bool = True) -> pd.DataFrame:
        if warn:
            for doubt in self.layout.doubts:
                self._warn(f"{self.source}: {doubt}, and was skipped.")
            for warning in (text for series in values.values() for text in series.warnings):
                self._warn(warning)
        if not values:
            return pd.DataFrame({}, index=self.span.index)
        by_series = np.array([series.numbers for series in values.values()])
        return pd.DataFrame(by_series.T, self.span.index, list(values), copy=False)

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            logger.warning("%s", message)

    def _belongs(self, series: Series) -> bool:
        """A download may have a row for each frequency, of which only one is this series."""
        if not self.other_frequencies:
            return True
        places = self._values.places(series)
        if any(not is_missing(self.grid.cell(*place)) for place in places):
            return True
        everywhere = self.layout.places(series, series.stamps)
        return all(is_missing(self.grid.cell(*place)) for place in everywhere) and bool(places)

    def _find(self, name: str) -> Series:
        found = self._by_name.get(name.casefold()) or [self._aliases[name.casefold()]]
        if len(found) == 1:
            return found[0]
        first, second = found[:2]
        place = self.layout.place(second, second.stamps[0])
        differing = [
            key for key, text in first.selector.items() if second.selector.get(key) != text
        ]
        cause = f"{self.grid.where(*place)}: the series {name} is given a second time."
        if not differing:
            raise DataError(f"{cause} Remove one.")
        held = Names(series.selector.get(differing[0], "") for series in found)
        if self.layout.kind != "down":
            cause += f" {differing[0]} has {len(held)} values for it: {listing(held)}."
        setting = f"under [series] a line like {series_line(name, first.selector)}"
        raise AmbiguousError(
            f"{cause} Remove the others, or {self.grid.remedy(setting)}.", "series"
        )

    def _unnamed(self) -> DataError:
        example = series_line("Y", self.series[0].selector)
        setting = self.grid.remedy(f"a [series] table with lines like {example}")
        return AmbiguousError(
            f"{self.source} does not say which series is which variable. Head a column "
            f"'variable', or {setting}. 'worldlink peek' writes such a recipe.",
            "series",
        )


def _frequency_of_each(settled: list[Settled]) -> list[Frequency | None]:
    # A long table has a million stamps, which share a few hundred period objects.
    distinct = {id(period): period for period in settled if isinstance(period, pd.Period)}
    known = {identity: frequency_of(period) for identity, period in distinct.items()}
    return [known.get(id(period)) for period in settled]


def _span_of(settled: list[Settled], ordinals: list[int | None]) -> Span:
    periods = {
        ordinal: period
        for ordinal, period in zip(ordinals, settled, strict=True)
        if ordinal is not None and isinstance(period, pd.Period)
    }
    return Span(periods[min(periods)], periods[max(periods)])


def _check_span(grid: Grid, layout: Layout, span: Span) -> None:
    """Each series gets a value for every period, however few of them an upload mentions."""
    if grid.most_cells is None:
        return
    is_sparse = len(span) > max(_LONGEST_SPARSE_SPAN, 2 * len(layout.stamps.places))
    if is_sparse or len(span) * len(layout.series) > grid.most_cells:
        raise LimitError(
            f"{grid.source} has {len(layout.series):,} series from {span}, which is too much for "
            "a file of its size. Check its first and its last period."
        )


def _choose_frequency(
    grid: Grid,
    layout: Layout,
    settled: list[Settled],
    frequencies: list[Frequency | None],
    needed: Frequency | None,
) -> Frequency:
    present = [frequency for frequency in PER_YEAR if frequency in frequencies]
    if not present:
        fault = settled[0] if isinstance(settled[0], DataError) else None
        raise fault or unusable_frequency(grid, layout.stamps.places[0])
    if len(present) > 1:
        # A year may only head its quarters, and a download may have empty annual columns.
        with_values = [f for f in present if _has_values(grid, layout, frequencies, f)]
        present = with_values or present
    stated = grid.recipe.frequency
    if stated is not None and stated not in present:
        raise DataError(
            f"{grid.source} has {listing(present)} values, but its recipe says {stated}. "
            "Correct the recipe, or convert the data."
        )
    wanted = stated or needed
    if wanted is not None and wanted in present:
        return wanted
    if len(present) == 1:
        return present[0]
    cause = f"{grid.source} has {listing(present)} values, and only one frequency can be used."
    if needed is not None:
        raise DataError(f"{grid.source} has {listing(present)} values, but none that are {needed}.")
    raise ambiguity(cause, grid.source, grid.recipe, "frequency", present)


def _has_values(
    grid: Grid, layout: Layout, frequencies: list[Frequency | None], frequency: Frequency
) -> bool:
    return any(
        is_value(grid.cell(*layout.place(series, stamp)))
        for series in layout.series
        for stamp in series.stamps
        if frequencies[stamp] == frequency
    )
