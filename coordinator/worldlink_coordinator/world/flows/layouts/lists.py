"""A list of flows, long or with periods across, as one row for each of its numbers."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from worldlink_common.errors import DataError
from worldlink_common.names import Names, listing
from worldlink_common.periods import label
from worldlink_common.tables.dates import Stamps
from worldlink_common.tables.dates.part_years import part_years
from worldlink_common.tables.decoding.sdmx import code
from worldlink_common.tables.grid import column_letters
from worldlink_common.types import Floats, Indices, Mask
from worldlink_coordinator.world.flows.cleaning.periods import choose_periods, periods_as_written
from worldlink_coordinator.world.flows.countries.areas import identify
from worldlink_coordinator.world.flows.layouts.body import Batch, excerpt
from worldlink_coordinator.world.flows.layouts.header import COUNTRY_ROLES, Header, Measure
from worldlink_coordinator.world.flows.layouts.sources import (
    PARTS_OF_A_YEAR,
    direction_of,
    is_other_measure,
)
from worldlink_coordinator.world.flows.reports import (
    Remarks,
    categorical,
    constant,
    flows_remedy,
    negative_flow,
    oriented,
    relabelled,
    stacked,
)


class ListReader:
    """Its frames have the columns of `Reports.frame`, and one for each further role in the file.

    Under a reporter they also have `rank`: of several measures of one flow, the lowest is best.
    """

    def __init__(self, header: Header, remarks: Remarks) -> None:
        self._header = header
        self._grid = header.grid
        self._remarks = remarks
        self._numbers_months = header.source.numbers_months
        self._other_measures = Names()
        self.spellings: dict[str, Sequence[str]] = {}
        self.measures = self._wanted_measures()
        self._units = [header.unit_of(measure) for measure in self.measures]

    def read(self, batches: Iterable[Batch]) -> pd.DataFrame:
        frame = stacked([self._read_batch(batch) for batch in batches])
        others = listing(f"'{text}'" for text in self._other_measures)
        if frame.empty and others:
            raise DataError(
                f"{self._grid.source} has {others}, but no values of exports or imports. "
                "Download those."
            )
        if frame.empty:
            advice = "Check 'where' in its recipe" if self._grid.recipe.where else "Add them"
            raise DataError(f"{self._grid.source} has a header but no rows with trade. {advice}.")
        if others:
            self._remarks.note(
                f"{self._grid.source}: left out {others}, as part of exports and imports or "
                "derived from them."
            )
        return self._dated(frame) if "period" in self._header.columns else frame

    def _wanted_measures(self) -> dict[Measure, str]:
        """Each column of numbers that is needed, with what its heading says."""
        measures = self._header.measures()
        if measures[0].role != "period":
            return {measure: self._header.text(measure.column) for measure in measures}
        row = self._header.row
        cut_short = part_years(self._grid, [(row, measure.column) for measure in measures])
        for place, caption in cut_short.items():
            self._remarks.note(
                f"{self._grid.source}: left out {self._grid.text(*place)}, of which it has only "
                f"'{caption}'."
            )
        measures = [measure for measure in measures if (row, measure.column) not in cut_short]
        places = [(row, measure.column) for measure in measures]
        periods = periods_as_written(self._grid, places, self._numbers_months)
        wanted = choose_periods(periods, self._grid, self._remarks)
        return {m: label(p) for m, p in zip(measures, periods, strict=True) if p in wanted}

    def _read_batch(self, batch: Batch) -> pd.DataFrame:
        labels = self._labels(batch)
        rows = np.flatnonzero(self._holds_trade(labels))
        columns = [measure.column for measure in self.measures]
        values = batch.numbers(
            rows, columns, "shown" if "share" in self._header.columns else "refused"
        )
        self._check_present(values, labels["line"].to_numpy()[rows])

        row, column = np.nonzero(~np.isnan(values))
        frame = labels.iloc[rows[row]].reset_index(drop=True).assign(value=values[row, column])
        if role := next(iter(self.measures)).role:
            frame[role] = categorical(self.measures.values()).take(column)
        if "unit" not in self._header.columns and any(self._units):
            frame["unit"] = categorical(self._units).take(column)
        frame = self._named(frame)
        if self._header.has_reporters:
            frame = self._directed(frame)
        frame = self._without_negatives(frame, np.array(columns)[column[frame.index]])
        return frame.drop(columns=["attribute", "action"], errors="ignore")

    def _labels(self, batch: Batch) -> pd.DataFrame:
        header = self._header
        lines = batch.lines.astype(np.int32)
        for_all = {"reported_by": "", "group": "", "period": "", "unit": header.source.unit}
        labels = {
            role: constant(text, len(lines)) for role, text in (for_all | header.given).items()
        }
        for role, columns in header.columns.items():
            if role in COUNTRY_ROLES:
                labels[role] = self._countries([batch.labels(column) for column in columns])
            elif role not in ("value", "share"):
                labels[role] = batch.labels(columns[0])
        return pd.DataFrame({**labels, "line": lines})

    def _countries(self, columns: list[pd.Categorical]) -> pd.Categorical:
        """One label for a country that has a name and codes. All are kept in `spellings`."""
        if len(columns) == 1:
            return columns[0]
        together = pd.DataFrame(dict(enumerate(columns)))
        combination = together.groupby(list(together.columns), observed=True, sort=False).ngroup()
        chosen = []
        for texts in together[~combination.duplicated()].itertuples(index=False):
            spellings = [text for text in texts if text] or [""]
            chosen.append(spellings[0])
            self.spellings[spellings[0]] = spellings
        return categorical(chosen).take(combination.to_numpy())

    def _holds_trade(self, labels: pd.DataFrame) -> Mask:
        kept = np.ones(len(labels), dtype=bool)
        if "attribute" in labels:
            kept &= relabelled(labels["attribute"], str.casefold) == "value"
        if "direction" in labels:
            texts = labels["direction"][kept].unique()
            others = [text for text in texts if is_other_measure(self._in_words(text))]
            for text in others:
                self._other_measures.add(text)
            kept &= ~labels["direction"].isin(others).to_numpy()
        if "action" in labels and (relabelled(labels["action"], code) == "D").any():
            raise DataError(
                f"{self._grid.source} is a large SDMX message that deletes rows. Download the "
                "data as they stand, and not their updates."
            )
        return kept

    def _check_present(self, values: Floats, lines: Indices) -> None:
        """In a download, and under periods, an empty cell only means that none was reported."""
        measure = next(iter(self.measures))
        if self._header.is_download or measure.role or not np.isnan(values).any():
            return
        place = self._place(lines[np.isnan(values[:, 0]).argmax()], measure.column)
        raise DataError(
            f"{place}: '{self.measures[measure].casefold()}' is missing. Give a number."
        )

    def _named(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Refuse a number that lacks a label, unless its row is a spreadsheet's subtotal."""
        first, second = (role for role in COUNTRY_ROLES if role in frame)
        is_subtotal = np.zeros(len(frame), dtype=bool)
        for empty, other in ((first, second), (second, first)):
            captions = frame[other][frame[empty] == ""].unique()
            totals = [caption for caption in captions if _is_subtotal(caption)]
            is_subtotal |= ((frame[empty] == "") & frame[other].isin(totals)).to_numpy()
        if is_subtotal.any():
            self._remarks.note(f"{self._grid.source}: left out the rows of subtotals.")
            frame = frame[~is_subtotal]
        for role in (first, second, "group", "direction"):
            if role in self._header.columns and (frame[role] == "").any():
                line = frame["line"][frame[role] == ""].iloc[0]
                place = self._place(line, self._header.columns[role][0])
                raise DataError(f"{place}: the {role} is empty. Add it.")
        return frame

    def _directed(self, frame: pd.DataFrame) -> pd.DataFrame:
        is_export = np.zeros(len(frame), dtype=bool)
        ranks = np.zeros(len(frame), dtype=np.int8)
        for text in frame["direction"].unique():
            rows = (frame["direction"] == text).to_numpy()
            found = direction_of(self._in_words(text))
            if found is None:
                setting = f'directions = {{ "{text}" = "..." }}'
                raise DataError(
                    f"{self._grid.source} line {frame['line'][rows].iloc[0]}: '{text}' is not "
                    "known to mean exports or imports. To say which of the two it is, "
                    f"{flows_remedy(self._grid, setting)}. Or select other rows with 'where'."
                )
            direction, ranks[rows] = found
            is_export[rows] = direction == "exports"
        return oriented(frame, is_export).assign(rank=ranks)

    def _in_words(self, direction: str) -> str:
        stated = {k.casefold(): v for k, v in self._grid.recipe.flows.directions.items()}
        codes = self._header.source.direction_codes
        return stated.get(direction.casefold()) or codes.get(direction, direction)

    def _without_negatives(self, frame: pd.DataFrame, columns: Indices) -> pd.DataFrame:
        is_negative = frame["value"].to_numpy() < 0
        if not is_negative.any():
            return frame
        first = frame[is_negative].iloc[0]
        place = self._place(first["line"], columns[is_negative][0])
        # A source's balancing item for partners that it cannot name may well be below zero.
        names = {*frame["exporter"][is_negative], *frame["importer"][is_negative]}
        balancing = [name for name in names if identify(name).kind == "unspecified"]
        is_balancing = frame["exporter"].isin(balancing) | frame["importer"].isin(balancing)
        if self._header.is_download and is_balancing[is_negative].all():
            self._remarks.note(
                f"{self._grid.source}: left out negative trade with {listing(balancing)}."
            )
            return frame[~is_negative]
        raise negative_flow(place, first["exporter"], first["importer"], first["value"])

    def _dated(self, frame: pd.DataFrame) -> pd.DataFrame:
        """With each period under one label, though the year and its part may be in two columns."""
        roles = [role for role in ("period", *PARTS_OF_A_YEAR) if role in self._header.columns]
        columns = {role: self._header.columns[role][0] for role in roles}
        dates = frame.groupby(roles, observed=True, sort=False).ngroup()
        first = frame[~dates.duplicated()]
        texts = {column: list(first[role]) for role, column in columns.items()}
        grid = excerpt(self._grid, texts, list(first["line"]))
        places = {role: [(row, c) for row in range(len(first))] for role, c in columns.items()}
        stamps = Stamps(places["period"])
        for role in roles[1:]:
            stamps = Stamps(places["period"], places[role], PARTS_OF_A_YEAR[role])
        periods = periods_as_written(grid, stamps, self._numbers_months)
        wanted = choose_periods(periods, self._grid, self._remarks)
        labels = categorical(map(label, periods)).take(dates.to_numpy())
        is_wanted = np.array([period in wanted for period in periods])[dates]
        return frame.drop(columns=roles).assign(period=labels)[is_wanted]

    def _place(self, line: int, column: int) -> str:
        return f"{self._grid.source} line {line}, cell {column_letters(column)}{line}"


def _is_subtotal(caption: str) -> bool:
    return caption.casefold().endswith(" total") or identify(caption).kind in ("total", "world")
