"""The third step: the periods of a table, settled from all its period cells together."""

from __future__ import annotations

import datetime
from collections import defaultdict
from collections.abc import Sequence

import pandas as pd

from worldlink_common.errors import DataError
from worldlink_common.periods import Frequency, frequency_of, make_period
from worldlink_common.tables.dates.days import full_years, period_of, read_dates, spacing
from worldlink_common.tables.dates.labels import Kind, Label, read_label
from worldlink_common.tables.dates.stamps import Stamps, read_stamps, stamp_text
from worldlink_common.tables.grid import Grid, Place
from worldlink_common.tables.recipe import ambiguity

__all__ = ["Stamps", "looks_like_period", "read_periods", "settle_periods", "unusable_frequency"]

Settled = pd.Period | DataError | None
"""A period, or why a cell is none. None is for a frequency that no model has, such as weeks."""

_Labels = dict[Label, Place]
"""The distinct labels, each with the first place where it stands."""


def looks_like_period(grid: Grid, row: int, column: int) -> bool:
    return read_label(stamp_text(grid, (row, column))) is not None


def read_periods(
    grid: Grid, places: Sequence[Place] | Stamps, *, mixed: bool = False
) -> list[pd.Period]:
    """The period in each place. All must have one frequency, unless they may be `mixed`."""
    stamps = places if isinstance(places, Stamps) else Stamps(places)
    periods: list[pd.Period] = []
    for place, period in zip(stamps.places, settle_periods(grid, stamps), strict=True):
        if not isinstance(period, pd.Period):
            raise period or unusable_frequency(grid, place)
        if periods and not mixed and period.freq != periods[0].freq:
            raise DataError(
                f"{grid.where(*place)}: '{grid.text(*place)}' is {frequency_of(period)}, but "
                f"'{grid.text(*stamps.places[0])}' is {frequency_of(periods[0])}. This table must "
                "have one frequency."
            )
        periods.append(period)
    return periods


def unusable_frequency(grid: Grid, place: Place) -> DataError:
    return DataError(
        f"{grid.where(*place)}: '{grid.text(*place)}' is not a year, a quarter or a month. "
        "Convert the data to one of those."
    )


def settle_periods(grid: Grid, stamps: Stamps, needed: Frequency | None = None) -> list[Settled]:
    """What each stamp stands for. The frequency that is `needed` only ever breaks a tie."""
    labels = read_stamps(grid, stamps)
    distinct: _Labels = {}
    for label, place in zip(labels, stamps.places, strict=True):
        if isinstance(label, Label) and label not in distinct:
            distinct[label] = place

    centuries = full_years(label.year or 0 for label in distinct if label.style == "short year")
    plain = {label: _with_century(label, centuries) for label in distinct}
    wanted = grid.recipe.frequency or needed
    plain = _with_numbers_settled(plain, grid.recipe.frequency)
    plain = _with_look_alikes_settled(plain, wanted)

    groups: defaultdict[tuple[str, Frequency | None], _Labels] = defaultdict(dict)
    for label, place in distinct.items():
        groups[plain[label].kind, label.frequency].setdefault(plain[label], place)
    periods: dict[Label, Settled] = {}
    for group in groups.values():
        periods |= _periods_of_one_kind(grid, group, needed, is_alone=len(groups) == 1)
    by_label = {label: periods[plain[label]] for label in distinct}
    return [by_label[label] if isinstance(label, Label) else label for label in labels]


def _with_century(label: Label, centuries: dict[int, int]) -> Label:
    if label.style != "short year":
        return label
    return label._replace(year=centuries[label.year or 0], style="")


def _with_numbers_settled(
    labels: dict[Label, Label], stated: Frequency | None
) -> dict[Label, Label]:
    """Whether 2020:1, 202001 and I-2020 are quarters or months. All are used for both."""
    numbered = [label for label in labels.values() if label.kind == "numbered"]
    parts = {label.part for label in numbered}
    if not parts:
        return labels
    is_one_year = len({label.year for label in numbered}) == 1
    styles = {label.style for label in numbered}
    kind: Kind
    if max(parts) > 4:
        kind = "dated month"
    elif stated is not None:
        kind = "quarter" if stated == "quarterly" else "dated month"
    elif is_one_year and styles & {"padded", "padded colon"}:
        kind = "month"
    else:
        kind = "dated month" if parts == {1} and styles == {"padded"} else "quarter"
    return {
        written: label._replace(kind=kind) if label.kind == "numbered" else label
        for written, label in labels.items()
    }


def _with_look_alikes_settled(
    labels: dict[Label, Label], wanted: Frequency | None
) -> dict[Label, Label]:
    """2004-05 is a month, unless all such labels are fiscal years, or all are quarters."""
    iso = [label for label in labels.values() if label.style == "iso"]
    years = {label.year for label in iso}
    has_fiscal = any(label.kind == "fiscal" for label in labels.values())
    could_be_fiscal = all(label.part == ((label.year or 0) + 1) % 100 for label in iso)
    if could_be_fiscal and (has_fiscal or len(years) > 1 or wanted == "annual"):
        settled = {label: Label("fiscal", label.year) for label in iso}
    elif len(years) > 1 and {label.part for label in iso} == {1, 2, 3, 4} and wanted != "monthly":
        settled = {label: Label("quarter", label.year, label.part) for label in iso}
    else:
        settled = {}
    return {written: settled.get(label, label) for written, label in labels.items()}


def _periods_of_one_kind(
    grid: Grid, labels: _Labels, needed: Frequency | None, is_alone: bool
) -> dict[Label, Settled]:
    first = next(iter(labels))
    stated = first.frequency or grid.recipe.frequency
    if first.kind == "other":
        return dict.fromkeys(labels)
    if first.kind == "date":
        try:
            places = {label.text: place for label, place in labels.items()}
            periods = read_dates(grid, places, stated, needed if is_alone else None)
        except DataError as fault:
            if is_alone or len(labels) > 1:
                raise
            return {first: fault}
        return {label: periods[label.text] for label in labels}
    if first.kind == "dated month":
        months = [label.part for label in labels]
        if is_alone:
            frequency = stated or _frequency_of_months(months, needed)
        else:
            # Beside years or quarters, `frequency` chooses among them and says nothing of these.
            frequency = first.frequency or (spacing(months) if len(months) > 2 else "monthly")
        days = {label: datetime.date(label.year or 0, label.part, 1) for label in labels}
        return {label: period_of(day, frequency) for label, day in days.items()}

    shift = _fiscal_shift(grid, labels[first], first) if first.kind == "fiscal" else 0
    within_year: Frequency = "monthly" if first.kind == "month" else "quarterly"
    return {
        label: make_period(within_year, (label.year or 0) + shift, label.part)
        if label.part
        else make_period("annual", (label.year or 0) + shift)
        for label in labels
    }


def _frequency_of_months(months: list[int], needed: Frequency | None) -> Frequency:
    """Mar, Jun, Sep and Dec are quarters. Two months alone could be any two of a monthly series."""
    spaced = spacing(months)
    if needed == "monthly" or (len(months) < 3 and needed is None):
        return "monthly"
    return needed if needed and len(months) == 1 else spaced


def _fiscal_shift(grid: Grid, place: Place, label: Label) -> int:
    """Some countries name a fiscal year by the year in which it starts, and some by its end."""
    if grid.recipe.fiscal_years is None:
        start = label.year or 0
        cause = (
            f"{grid.where(*place)}: '{grid.text(*place)}' is a fiscal year, which a model may call "
            f"{start + 1}, by its end, or {start}, by its start."
        )
        raise ambiguity(cause, grid.source, grid.recipe, "fiscal_years", ["end", "start"])
    return int(grid.recipe.fiscal_years == "end")
