"""The periods of the flows: one frequency, within the recipe's span."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Sequence

import pandas as pd

from worldlink_common.errors import DataError
from worldlink_common.names import listing
from worldlink_common.periods import PER_YEAR, Frequency, Span, frequency_of, label, parse_period
from worldlink_common.tables import Grid
from worldlink_common.tables.dates import Stamps, read_periods
from worldlink_common.tables.grid import Place
from worldlink_common.tables.recipe import AmbiguousError
from worldlink_coordinator.world.flows.reports import FLOW, PARTIES, Remarks, added_up, relabelled


def periods_as_written(
    grid: Grid, stamps: Sequence[Place] | Stamps, numbers_months: bool
) -> list[pd.Period]:
    """The recipe's `frequency` is what flows are added up to, so it must not turn months to years.

    With `numbers_months`, 202203 is March, whatever other periods there are.
    """

    def read(frequency: Frequency | None) -> list[pd.Period]:
        recipe = grid.recipe.model_copy(update={"frequency": frequency})
        return read_periods(dataclasses.replace(grid, recipe=recipe), stamps, mixed=True)

    stated = grid.recipe.frequency
    try:
        return read("monthly" if numbers_months or stated == "monthly" else None)
    except AmbiguousError as question:
        if question.key != "frequency" or stated is None:
            raise
        return read(stated)


def choose_periods(periods: Sequence[pd.Period], grid: Grid, remarks: Remarks) -> set[pd.Period]:
    """Those of the recipe's frequency, or else the longest that add up to it. By default, years."""
    recipe = grid.recipe
    held = sorted({frequency_of(period) for period in periods}, key=PER_YEAR.__getitem__)
    usable = [found for found in held if PER_YEAR[found] >= PER_YEAR[recipe.frequency or "annual"]]
    if not usable:
        raise DataError(
            f"{grid.source} has {listing(held)} flows, but its recipe asks for {recipe.frequency} "
            "ones. Remove 'frequency'."
        )
    if len(held) > 1:
        remarks.note(f"{grid.source}: of its {listing(held)} flows, took the {usable[0]} ones.")
    first = recipe.flows.first
    last = recipe.flows.last
    chosen = {
        period
        for period in periods
        if frequency_of(period) == usable[0]
        and (first is None or period.start_time >= first.start_time)
        and (last is None or period.end_time <= last.end_time)
    }
    if not chosen:
        raise DataError(
            f"{grid.source} has no flows between its recipe's 'from' and 'to'. Widen them."
        )
    return chosen


def at_stated_frequency(frame: pd.DataFrame, grid: Grid, remarks: Remarks) -> pd.DataFrame:
    """Months or quarters added up to the recipe's `frequency`, where the file has all of them."""
    wanted = grid.recipe.frequency
    periods = {text: parse_period(text) for text in frame["period"].unique() if text}
    held = {frequency_of(period) for period in periods.values()}
    if len(held) > 1:
        raise DataError(
            f"{grid.source} and its other files differ in frequency. Leave one kind out."
        )
    if wanted is None or held <= {wanted}:
        return frame
    frequency = held.pop()
    within = {text: label(Span(p, p).at(wanted).first) for text, p in periods.items()}
    parts = Counter(within.values())
    partial = sorted(
        name for name in parts if parts[name] < PER_YEAR[frequency] // PER_YEAR[wanted]
    )
    if len(partial) == len(parts):
        raise DataError(
            f"{grid.source} has only a part of {listing(partial)}, so its {frequency} flows cannot "
            f"be added up to {wanted} ones. Download the rest, or remove 'frequency'."
        )
    left_out = f", and left out {listing(partial)} as incomplete" if partial else ""
    remarks.note(f"{grid.source}: added its {frequency} flows up to {wanted} ones{left_out}.")
    longer = frame.assign(period=relabelled(frame["period"], within.__getitem__))
    is_whole = ~longer["period"].isin(partial)
    _doubt_short_reports(frame[is_whole], within, parts, grid, remarks)
    return added_up(longer[is_whole], [*FLOW, "group"])


def _doubt_short_reports(
    frame: pd.DataFrame, within: dict[str, str], parts: Counter[str], grid: Grid, remarks: Remarks
) -> None:
    """Countries report with different delays, so a year may be whole for only some of them."""
    short = []
    for side in PARTIES:
        reported = frame.loc[frame["reported_by"] == side, [side, "period"]].drop_duplicates()
        counts = Counter((name, within[period]) for name, period in reported.to_numpy())
        short += [f"{name} in {whole}" for (name, whole), n in counts.items() if n < parts[whole]]
    if short:
        remarks.doubt(
            f"{grid.source} has only a part of the reports of {listing(dict.fromkeys(short))}, so "
            "those sums are too small. End the flows earlier, with 'to' under [flows]."
        )
