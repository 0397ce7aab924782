"""Slips in how a series moves: a rate for an index, a break, a shift, another currency."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from worldlink.joining.comparing.series import Comparison, Finding, is_clearly_less, rms
from worldlink.joining.conventions import VOLUMES, WORDS
from worldlink_common.periods import Span, label

_INDICES = ("CPI", "P", "PX", "PM")
_BREAK = 3.0
"""The factor by which a series may outrun the world's in one period."""
_STEPS = {"Y": 0.08, "C": 0.1, "CPI": 0.12, "P": 0.12, "X": 0.25, "M": 0.25}
"""In logarithms, how far one period's change may stand out in a forecast."""
_LOGARITHMS = (3.0, 50.0)
_UNSTEADY = 0.15
"""In logarithms, more than a price index strays from the world's in a typical period."""
_MOSTLY = 0.75
_GROWTH_NOISE = 0.015
_OTHER_RATE = 0.08
_FEWEST_PERIODS = 4


def slips_in_paths(comparison: Comparison) -> Iterator[Finding]:
    node = comparison.node
    for meaning in (*VOLUMES, *_INDICES, "ER"):
        if variable := node.stated_as(meaning):
            checks = (_not_an_index, _in_logarithms, _break, _rebased)
            slips = (check(comparison, meaning, variable) for check in checks)
            if slip := next(filter(None, slips), None):
                yield Finding(slip, is_fault=True)
    if gdp := node.stated_as("Y"):
        yield from _shift(comparison, gdp)
    if rate := node.stated_as("ER"):
        yield from _other_currency(comparison, rate)


def _changes(series: pd.Series, span: Span) -> pd.Series:
    """In logarithms. NaN where a value is missing or not positive."""
    values = series.reindex(span.index)
    return values.where(values > 0).apply(np.log).diff()


def _excess(comparison: Comparison, meaning: str, series: pd.Series, span: Span) -> pd.Series:
    return (_changes(series, span) - _changes(comparison.place.known(meaning), span)).dropna()


def _not_an_index(comparison: Comparison, meaning: str, variable: str) -> str | None:
    past = comparison.place.past
    series = comparison.node.series(variable).reindex(past.index).dropna()
    if meaning not in _INDICES or series.empty:
        return None
    excess = _excess(comparison, meaning, series, past).abs()
    is_unsteady = len(excess) >= _FEWEST_PERIODS and excess.median() > _UNSTEADY
    # Under high inflation an index strays from the world's too, but it seldom falls.
    mostly_rises = (series.diff().dropna() > 0).mean() >= _MOSTLY
    if (series > 0).all() and (mostly_rises or not is_unsteady):
        return None
    return (
        f"{variable} does not move as an index of {WORDS[meaning]} does, and may be its rate of "
        "change. Add an equation that gives the level, and name that variable."
    )


def _break(comparison: Comparison, meaning: str, variable: str) -> str | None:
    place = comparison.place
    series = comparison.node.series(variable)
    excess = _excess(comparison, meaning, series, Span(place.past.first, place.horizon.last))
    if not (excess.abs() > np.log(_BREAK)).any():
        return None
    period = excess.index[int(excess.abs().argmax())]
    return (
        f"{variable} jumps from {series[period - 1]:.4g} to {series[period]:.4g} in "
        f"{label(period)}. Give all its periods in one unit, and on one base."
    )


def _rebased(comparison: Comparison, meaning: str, variable: str) -> str | None:
    """A forecast is smooth. One period's change that stands out in it comes from another base."""
    if meaning not in _STEPS:
        return None
    place = comparison.place
    series = comparison.node.series(variable)
    span = Span(place.horizon.first - 1, place.horizon.last)
    own = _changes(series, span).dropna()
    excess = _excess(comparison, meaning, series, span)
    if len(own) < _FEWEST_PERIODS or excess.empty:
        return None
    # It must stand out both from the model's other changes and from the world's in that period.
    steps = np.minimum((own - own.median()).abs(), (excess - excess.median()).abs()).dropna()
    period = steps.index[int(steps.argmax())]
    if steps[period] < _STEPS[meaning]:
        return None
    return (
        f"{variable} changes by {np.expm1(own[period]):+.0%} in {label(period)}, and by about "
        f"{np.expm1(own.median()):+.0%} in the other periods of its forecast. Give its history and "
        "its forecast on one base."
    )


def _in_logarithms(comparison: Comparison, meaning: str, variable: str) -> str | None:
    series = comparison.node.series(variable)
    known = comparison.place.known(meaning)
    # Near 1, a series and its exponential move alike.
    if not (len(series) and series.between(*_LOGARITHMS).all()):
        return None
    if not is_clearly_less(
        comparison.miss(series.apply(np.exp), known), comparison.miss(series, known)
    ):
        return None
    return (
        f"{variable} seems to be the logarithm of {WORDS[meaning]}. Add an equation for "
        f"exp({variable}), and name that variable."
    )


def _shift(comparison: Comparison, gdp: str) -> Iterator[Finding]:
    series = comparison.node.series(gdp)

    def miss(periods: int) -> float:
        moved = series.set_axis(series.index + periods)
        excess = _excess(comparison, "Y", moved, comparison.place.past)
        return rms(excess) if len(excess) >= _FEWEST_PERIODS else np.nan

    for periods, side in ((-1, "late"), (1, "early")):
        if is_clearly_less(miss(periods), miss(0), _GROWTH_NOISE):
            yield Finding(
                f"The data seem to be dated one period too {side}: the growth of {gdp} then fits "
                "the replaced node's far better. Check their periods.",
                is_fault=True,
            )


def _other_currency(comparison: Comparison, rate: str) -> Iterator[Finding]:
    """A rate that the data have as an index, or of another vintage, is no fault."""
    place = comparison.place
    series = comparison.node.series(rate)
    as_quoted = comparison.miss(series, place.known("ER"))
    for offer in place.offers:
        if offer.source == "ER" and is_clearly_less(
            comparison.miss(series * offer.sent, place.known("ER")), as_quoted
        ):
            yield Finding(
                f"{rate} seems to be quoted against the currency of {offer.senders[0]}, but it "
                "must be in local currency per dollar. Add an equation that converts it.",
                is_fault=True,
            )
            return
    period = place.anchor_period
    stated, known = series.get(period, np.nan), place.known("ER").get(period, np.nan)
    if stated > 0 and _OTHER_RATE < abs(np.log(stated / known)) < np.log(2):
        yield Finding(
            f"{rate} is {stated:.4g} in {label(period)}, against this world's {known:.4g} to the "
            "dollar. See that it is quoted against the dollar."
        )
