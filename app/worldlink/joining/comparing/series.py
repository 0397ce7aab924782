"""A model's series against the world's own history of the same country.

The two may have any units, base years and vintages. So paths are compared by their *miss*,

    miss(a, b) = the standard deviation of log(a / b) over the last ten years,

which is 0 for the same series in other units. A slip, such as a rate that is upside down, is taken
as found only if undoing it makes the miss clearly smaller.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from worldlink.joining.conventions import IN_PERCENT, SHARES, VOLUMES, WORDS, Conventions
from worldlink.joining.draft import DraftNode
from worldlink.joining.place import Place
from worldlink_common.periods import Span

_FEWEST_PERIODS = 4
_CLEARLY = 0.4
"""A miss is clearly smaller than another if it is at most this part of it."""
_NOISE = 0.02
"""A miss that revisions of the data could explain."""
_CLOSE = 0.06
_FRACTION = 0.05
"""Of the world's figure. A fraction is a hundredth of it, give or take the vintage."""
_NEAR = 1.5
_FAR = 3.0
_LARGEST_PERCENT = {"R": 100.0, "CA": 40.0, "FB": 40.0, "DEBT": 400.0}
_LARGEST_FRACTION = {"R": 0.5, "CA": 0.3, "FB": 0.3, "DEBT": 3.0}
_PRICE_OF = {"X": "PX", "M": "PM"}


@dataclass(frozen=True)
class Finding:
    """A fault would give wrong numbers. Anything else is a doubt."""

    text: str
    is_fault: bool = False


def is_clearly_less(miss: float, other: float, noise: float = _NOISE) -> bool:
    return bool(miss < _CLEARLY * other and other > noise)


def rms(values: pd.Series) -> float:
    return float(np.sqrt((values**2).mean()))


def paired(first: pd.Series, second: pd.Series, span: Span) -> tuple[pd.Series, pd.Series]:
    """Both, in those periods of `span` in which both have values."""
    first = first.reindex(span.index)
    second = second.reindex(span.index)
    both = first.notna() & second.notna()
    return first[both], second[both]


class Comparison:
    """`meanings` are the model's variables by public name, as far as they are known."""

    def __init__(self, node: DraftNode, place: Place, meanings: Mapping[str, str]) -> None:
        self.node = node
        self.place = place
        self.meanings = meanings
        self.conventions = Conventions(node.variables, node.endogenous, place.country)
        self._past_and_horizon = Span(place.past.first, place.horizon.last)

    def miss(self, series: pd.Series, known: pd.Series) -> float:
        """NaN if too few periods can be compared, and infinite if only `known` is positive."""
        series, known = paired(series, known, self.place.past)
        if len(series) < _FEWEST_PERIODS or (known <= 0).any():
            return np.nan
        return float(np.std(np.log(series / known))) if (series > 0).all() else np.inf

    def miss_in_points(self, series: pd.Series, known: pd.Series) -> float:
        """For series in percent: their typical distance, as a part of the size of `known`."""
        series, known = paired(series, known, self.place.past)
        if len(series) < _FEWEST_PERIODS or not known.any():
            return np.nan
        return rms(series - known) / rms(known)

    def share_of_gdp(self, meaning: str, variable: str) -> tuple[float, float]:
        """In percent, in the model and in the world. NaN where either lacks it."""
        period = self.place.anchor_period
        in_model = self.node.series(variable) / self.node.series(self.meanings.get("Y"))
        in_world = self.place.known(meaning) / self.place.known("Y")
        return 100 * in_model.get(period, np.nan), 100 * in_world.get(period, np.nan)

    def slips(self, meaning: str, variable: str) -> list[Finding]:
        """Why this variable is not in the units that go with that public name."""
        if meaning in VOLUMES:
            return list(self._at_current_prices(meaning, variable))
        if meaning in IN_PERCENT:
            return list(self.not_in_percent(meaning, variable, self.place.known(meaning)))
        return list(self._upside_down(variable)) if meaning == "ER" else []

    def _at_current_prices(self, meaning: str, variable: str) -> Iterator[Finding]:
        remedy = "Name the series at constant prices, or add an equation that deflates this one."
        by_name = self.conventions.is_at_current_prices(variable)
        if by_name:
            yield Finding(f"{variable} is at current prices, by its name. {remedy}", True)
        if by_name is not None:
            return
        series = self.node.series(variable)
        volume = self.place.known(meaning)
        price = self.place.known(_PRICE_OF.get(meaning, "P"))
        value = volume * (self.place.known("P") if price.empty else price)
        as_value = np.fmin(
            self.miss(series, value), self.miss(series, value / self.place.known("ER"))
        )
        as_volume = self.miss(series, volume)
        if is_clearly_less(as_value, as_volume):
            yield Finding(
                f"{variable} seems to be at current prices: its past follows the replaced node's "
                f"value within {as_value:.1%}, and its volume within {as_volume:.1%}. "
                f"{remedy}",
                is_fault=bool(as_value < _CLOSE),
            )

    def not_in_percent(self, meaning: str, variable: str, known: pd.Series) -> Iterator[Finding]:
        unit = "percent of GDP" if meaning in SHARES else "percent"
        series = self.node.series(variable).reindex(self._past_and_horizon.index).dropna()
        if not series.any():
            return
        if self.node.periods_in_one > 1 and self.node.rule(variable) == "sum":
            yield Finding(
                f"{variable} is in {unit}, but [conversion] adds up its periods. List it under "
                "'mean'.",
                is_fault=True,
            )
            return
        common, known = paired(series, known, self._past_and_horizon)
        ratio = rms(common) / rms(known) if known.any() else np.nan
        sizes = f"it is about {series.abs().mean():.3g}"
        if known.any():
            sizes += f", where this world has {known.abs().mean():.3g}"
        remedy = f"Add an equation that gives it in {unit}, and name that variable."
        may_be_fraction = series.abs().max() < _LARGEST_FRACTION[meaning]
        if may_be_fraction and not ratio > _FRACTION:
            text = f"{variable} seems to be a fraction, and not in {unit}: {sizes}. {remedy}"
            yield Finding(text, is_fault=bool(known.any()) or meaning != "R")
        elif (not 1 / _NEAR < ratio < _NEAR and self._is_amount(meaning, series, known)) or (
            series.abs().median() > _LARGEST_PERCENT[meaning] and not ratio < _FAR
        ):
            yield Finding(f"{variable} is not in {unit}: {sizes}. {remedy}", is_fault=True)
        elif is_clearly_less(
            self.miss_in_points(-series, known), self.miss_in_points(series, known)
        ):
            yield Finding(
                f"{variable} has the opposite sign to the world's figures, in which a deficit is "
                "negative. Add an equation that turns it round, and name that variable.",
                is_fault=True,
            )
        elif ratio > _FAR or ratio < 1 / _FAR:
            yield Finding(f"{variable} may not be in {unit}: {sizes}. See that it is.")

    def _is_amount(self, meaning: str, series: pd.Series, known: pd.Series) -> bool:
        """Whether it follows the share times GDP, in either currency, better than the share."""
        if meaning not in SHARES:
            return False

        def miss_in_any_scale(path: pd.Series) -> float:
            values, path = paired(series, path, self.place.past)
            if len(values) < _FEWEST_PERIODS or not (values.any() and path.any()):
                return np.nan
            return rms(values - path * (values @ path) / (path @ path)) / rms(values)

        amount = known * self.place.known("Y") * self.place.known("P")
        in_dollars = amount / self.place.known("ER")
        as_amount = np.fmin(miss_in_any_scale(amount), miss_in_any_scale(in_dollars))
        return is_clearly_less(as_amount, miss_in_any_scale(known))

    def _upside_down(self, variable: str) -> Iterator[Finding]:
        rate = self.node.series(variable)
        known = self.place.known("ER")
        if self.place.has_common_currency:
            if rate.nunique() > 1:
                yield Finding(
                    f"{variable} moves, but the world's common currency is {self.place.country}'s "
                    "own, so its exchange rate is always 1. Leave it out.",
                    is_fault=True,
                )
            return
        as_quoted = self.miss(rate, known)
        inverted = self.miss(1 / rate, known)
        if is_clearly_less(as_quoted, inverted):
            return
        period = self.place.anchor_period
        level = rate.get(period, np.nan)
        known_level = known.get(period, np.nan)
        # Under a peg, or with data of another vintage, only the level tells.
        by_level = level > 0 and is_clearly_less(
            abs(np.log(level * known_level)), abs(np.log(level / known_level)), noise=0.5
        )
        if by_level or is_clearly_less(inverted, as_quoted):
            yield Finding(
                f"{variable} is quoted the wrong way round: {WORDS['ER']} must be in local "
                "currency per dollar, and so rise when the currency weakens. Add an equation for "
                f"1/{variable}, and name that variable.",
                is_fault=True,
            )

    def currency_of(self, meaning: str, variable: str) -> Literal["local", "dollars"] | None:
        """That of a trade price, or None if neither its name nor its past tells."""
        if self.place.has_common_currency:
            return None
        if variable in (self.meanings.get("CPI"), self.meanings.get("P")):
            return "local"
        if (by_name := self.conventions.is_in_dollars(variable)) is not None:
            return "dollars" if by_name else "local"
        price = self.node.series(variable)
        known = self.place.known(meaning)
        rate = self.node.series(self.meanings.get("ER"))
        deflator = self.node.series(self.meanings.get("P"))
        if rate.empty:
            rate = self.place.known("ER")
        elif not (deflator.empty or self.place.known("P").empty):
            # Relative prices differ less between vintages than their levels do.
            price = price / deflator
            known = known / self.place.known("P")
        as_local = self.miss(price, known)
        as_dollars = self.miss(price * rate, known)
        if is_clearly_less(as_dollars, as_local):
            return "dollars"
        return "local" if is_clearly_less(as_local, as_dollars) else None
