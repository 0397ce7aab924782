"""One measure, from the levels of its source: for each country and total, and in each draw."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from worldlink_common.periods import Span
from worldlink_common.types import Floats
from worldlink_coordinator.forecast.levels import Levels, RoundLevels
from worldlink_coordinator.forecast.omissions import Omissions
from worldlink_coordinator.forecast.totals import Totalled, Totals
from worldlink_coordinator.world.definition import WorldDefinition
from worldlink_coordinator.world.measures import Measure


@dataclass(frozen=True)
class Measured:
    """A measure of `nodes`, which are any totals and then the countries. NaN is left out.

    Attributes:
        past: By period and node.
        ahead: By case, path, period and node, with the paths as in `Levels`.
        percent: For growth in a scenario, the level's distance from the baseline, by path, period
            and node.
    """

    nodes: list[str]
    past: Floats
    ahead: Floats
    percent: Floats | None
    omissions: Omissions | None = None


def measured(
    world: WorldDefinition, key: str, measure: Measure, round_levels: RoundLevels
) -> Measured:
    levels = round_levels.of(measure.source)
    span = round_levels.span
    past = _in_form(measure, levels.past)
    ahead = _in_form(measure, levels.ahead)
    percent = None
    if measure.form == "growth" and len(ahead) > 1:
        baseline, scenario = levels.ahead[:, :, 1:]
        percent = _percent_above(scenario, baseline)
    if not measure.has_totals:
        return Measured(levels.countries, past, ahead, percent)

    first = world.horizon.first
    totals = Totals(world, key, levels.countries, Span(span.first - 1, span.last))
    past_totals = _totalled(measure, totals, levels.past, span.first)
    if measure.weights_follow:
        totals_ahead = totals.of(ahead, first, _moves_of_weights(measure, levels, round_levels))
    else:
        totals_ahead = _totalled(measure, totals, levels.ahead, first)
    if percent is not None:
        percent = _beside(_percent_of_totals(measure, totals, levels.ahead, first), percent)
    lacking = np.concatenate([past_totals.lacking, totals_ahead.lacking])
    has_no_row = np.isnan(np.concatenate([past_totals.values, totals_ahead.values[-1].sum(axis=0)]))
    # A period of history that nobody has is no omission.
    is_expected = (span.index >= first) | ~lacking.all(axis=1)
    omissions = Omissions(
        members=pd.DataFrame(lacking, span.index, totals.members)[is_expected],
        totals=pd.DataFrame(has_no_row, span.index, totals.names)[is_expected],
    )
    return Measured(
        [*totals.names, *levels.countries],
        _beside(past_totals.values, past),
        _beside(totals_ahead.values, ahead),
        percent,
        omissions,
    )


def _moves_of_weights(measure: Measure, levels: Levels, round_levels: RoundLevels) -> Floats:
    """In each case and draw, as multiples of the baseline's. What a country lacks does not move."""
    moves = np.ones(levels.ahead[:, :, 1:].shape)
    for name, power in measure.weight_factors:
        factor = round_levels.of(name)
        paths = np.where(factor.ahead > 0, factor.ahead, np.nan)[:, :, 1:]
        ratios = np.nan_to_num(paths / paths[0, 0], nan=1.0)
        places = pd.Index(levels.countries).get_indexer(pd.Index(factor.countries))
        moves[..., places[places >= 0]] *= ratios[..., places >= 0] ** power
    return moves


def _in_form(measure: Measure, levels: Floats) -> Floats:
    """The measure in all periods of `levels` but the first."""
    if measure.form == "level":
        return levels[..., 1:, :]
    return _percent_above(levels[..., 1:, :], levels[..., :-1, :])


def _percent_above(values: Floats, reference: Floats) -> Floats:
    """NaN where the reference is not positive."""
    percent: Floats = 100 * (values - reference) / np.where(reference > 0, reference, np.nan)
    return percent


def _totalled(measure: Measure, totals: Totals, levels: Floats, first: pd.Period) -> Totalled:
    """From `first` on, where `levels` start a period earlier."""
    if measure.total == "sum" and measure.form == "growth":
        # Growth rates do not add up, so this is the growth of the sum.
        sums, lacking = totals.of(levels, first - 1)
        return Totalled(_in_form(measure, sums), lacking[1:] | lacking[:-1])
    return totals.of(_in_form(measure, levels), first)


def _percent_of_totals(
    measure: Measure, totals: Totals, levels: Floats, first: pd.Period
) -> Floats:
    """How far the totals' levels lie from the baseline, as cumulated from their growth."""
    if measure.total == "sum":
        baseline, scenario = totals.of(levels[:, :, 1:], first).values
    else:
        growth = _in_form(measure, levels)
        # A member that joined late would bring the end of an effect without its beginning.
        has_had_gap = np.logical_or.accumulate(np.isnan(growth), axis=2)
        rates = totals.of(np.where(has_had_gap, np.nan, growth), first).values
        baseline, scenario = np.cumprod(1 + rates / 100, axis=2)
    return _percent_above(scenario, baseline)


def _beside(totals: Floats, countries: Floats) -> Floats:
    return np.concatenate([totals, countries], axis=-1)
