"""Which of a model's variables is which: from their names, and from their past."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from worldlink.joining.comparing import Comparison, is_clearly_less
from worldlink.joining.conventions import (
    IN_PERCENT,
    PRICES,
    SHARES,
    VOLUMES,
    WORDS,
    Conventions,
    Named,
)
from worldlink.joining.draft import DraftNode
from worldlink.joining.place import Offer, Place
from worldlink_common.names import listing

_SAME = 0.015
"""The miss within which the data alone show two series to be the same."""
_ALIKE = 0.05
_CONTRADICTED = 0.2
"""The miss beyond which a plain name, such as M, must stand for something else."""
_POINTS_PER_MISS = 4.0
"""Rates and balances are revised, and differ by definition, so much more than levels."""
_OTHER_SHARE = 2.0
_STEADY = 1e-6
_OF_ONES_OWN = ("Y", "M", "C", "I", "P", "CPI", *SHARES)
"""What a model must determine itself, if the data alone are to tell which variable it is."""


@dataclass(frozen=True)
class Match:
    variable: str
    reason: str


class Recognition:
    """`matches` has the variable of each meaning. `doubts` say why another has none.

    What node.toml states is taken as it stands.
    """

    def __init__(self, node: DraftNode, place: Place) -> None:
        self._node = node
        self._place = place
        self.matches: dict[str, Match] = {}
        self.doubts: dict[str, str] = {}
        self._meanings: dict[str, str] = {}
        self.comparison = Comparison(node, place, self._meanings)
        wanted = dict.fromkeys([*VOLUMES, "ER", *PRICES, *IN_PERCENT, "MARKET", *place.needs])
        for meaning in wanted:
            variable = node.stated_as(meaning)
            if variable and not self.comparison.conventions.means(variable, "MARKET"):
                self._keep(meaning, Match(variable, "as node.toml has it"))
        for meaning in wanted:
            if meaning == "ER" and place.has_common_currency and meaning not in place.needs:
                continue
            if meaning not in self.matches and (match := self._find(meaning)):
                self._keep(meaning, match)

    def _keep(self, meaning: str, match: Match) -> None:
        self.matches[meaning] = match
        self._meanings[meaning] = match.variable

    def _find(self, meaning: str) -> Match | None:
        taken = set(self._meanings.values())
        named = self.comparison.conventions.named(meaning)
        if meaning == "PMN" and not named:
            return None
        if meaning == "ER" and not named:
            # Trade can convert prices at a rate that is in the data, but in no equation.
            in_data = Conventions(
                self._node.table.names, self._node.endogenous, self._place.country
            )
            named = in_data.named(meaning)
        free = self._node.endogenous if meaning in _OF_ONES_OWN else self._node.variables
        # Two price indices may be alike, but one that is called CPI is not the deflator.
        conventions = self.comparison.conventions
        spoken_for = {name.variable for other in PRICES for name in conventions.named(other)}
        spoken_for -= {name.variable for name in named}
        return self._choose(
            meaning,
            _Search(self.comparison, meaning),
            [name for name in named if name.variable not in taken],
            [name for name in free if name not in taken | spoken_for],
        )

    def receiver(self, offer: Offer, taken: Collection[str]) -> Match | None:
        """The variable that should be mailed a link."""
        if match := self._shared_with_sender(offer):
            return None if match.variable in taken else match
        conventions = self.comparison.conventions
        meaning = _meaning_of(offer)
        reference = self._place.reference
        as_before = reference.received.get(offer.name.casefold()) if reference else None
        named = conventions.named(meaning)
        named += [
            Named(self._node.spelled(name), None)
            for name in (offer.name, as_before)
            if name and name in self._node.variables
        ]
        used = {*taken, *self._meanings.values()}
        unused = [name for name in self._node.variables if name not in used]
        exogenous = [name for name in unused if name not in self._node.endogenous]
        return self._choose(
            offer.name,
            _Search(self.comparison, meaning, offer),
            [name for name in dict.fromkeys(named) if name.variable in unused],
            exogenous if meaning in WORDS else [],
        )

    def _shared_with_sender(self, offer: Offer) -> Match | None:
        """A member of a currency union has its interest rate and its currency from the sender."""
        match = self.matches.get(offer.source)
        if match is None or not self._place.shares(offer):
            return None
        return Match(match.variable, f"{WORDS[offer.source]} follows {offer.senders[0]}'s")

    def _choose(
        self, key: str, search: _Search, named: list[Named], others: list[str]
    ) -> Match | None:
        found = search.among(named, others)
        if isinstance(found, str):
            self.doubts[key] = found
            return None
        return found


class _Search:
    """For the variable with one meaning: of the country's own or, with an `offer`, from abroad."""

    def __init__(self, comparison: Comparison, meaning: str, offer: Offer | None = None) -> None:
        self._comparison = comparison
        self._meaning = meaning
        self._offer = offer
        self._known = offer.sent if offer else comparison.place.known(meaning)
        self._whose = "the sender's" if offer else "the replaced node's"

    def among(self, named: list[Named], others: list[str]) -> Match | str | None:
        """A code decides, then a clear likeness of the data, then a plain name. Text is a doubt."""
        usable = [name for name in named if self._objection(name) is None]
        if usable and usable[0].code:
            return self._match(usable[0].variable, usable[0].code)
        alike = self._alike(others)
        misses = [self._miss(name) for name in alike[:2]]
        is_unique = len(misses) == 1 or (
            len(misses) == 2 and is_clearly_less(misses[0], misses[1], _STEADY)
        )
        found = alike[0] if is_unique and misses[0] < _SAME else None
        if usable:
            variables = [name.variable for name in usable]
            best = min(variables, key=lambda name: np.nan_to_num(self._miss(name), nan=np.inf))
            if len(usable) > 1 and np.isnan(self._miss(best)):
                return f"It may be {listing(variables, 'or')}, and there are no data to tell which."
            if found is None or not is_clearly_less(misses[0], self._miss(best)):
                return self._match(best, "a usual name")
        if found:
            return self._match(found, "by its data alone")
        if named:
            return self._objection(named[0])
        return f"By their data, it may be {listing(alike[:3], 'or')}." if alike else None

    def _alike(self, variables: list[str]) -> list[str]:
        """The likest first. A steady series is like any other that is steady, so none is."""
        if self._known.nunique() < 3 or self._comparison.conventions.is_frbus:
            return []
        close = sorted((name for name in variables if self._miss(name) < _ALIKE), key=self._miss)
        return [name for name in close if self._objection(Named(name, None)) is None]

    def _miss(self, variable: str) -> float:
        series = self._comparison.node.series(variable)
        if self._offer.is_additive if self._offer else self._meaning in IN_PERCENT:
            return self._comparison.miss_in_points(series, self._known) / _POINTS_PER_MISS
        return self._comparison.miss(series, self._known)

    def _objection(self, name: Named) -> str | None:
        variable = name.variable
        slips = []
        if self._offer is None:
            slips = self._comparison.slips(self._meaning, variable)
        elif self._offer.source == "R" and self._offer.is_additive:
            slips = list(self._comparison.not_in_percent("R", variable, self._known))
        if objections := [slip.text for slip in slips if slip.is_fault or not name.code]:
            return objections[0]
        in_model, in_world = self._shares(variable)
        has_other_share = in_model > _OTHER_SHARE * in_world or in_model < in_world / _OTHER_SHARE
        if name.code is None and (has_other_share or self._miss(variable) > _CONTRADICTED):
            return f"{variable} has a usual name, but its data are not like {self._whose}."
        return None

    def _shares(self, variable: str) -> tuple[float, float]:
        if self._meaning not in VOLUMES:
            return np.nan, np.nan
        return self._comparison.share_of_gdp(self._meaning, variable)

    def _match(self, variable: str, ground: str) -> Match:
        in_model, in_world = self._shares(variable)
        miss = self._miss(variable)
        if np.isfinite(in_model + in_world):
            evidence = f"{in_model:.0f}% of GDP, against {self._whose} {in_world:.0f}%"
        elif np.isnan(miss):
            evidence = "no data to confirm it"
        else:
            evidence = f"its past {'is like' if miss < _ALIKE else 'differs from'} {self._whose}"
        return Match(variable, f"{WORDS.get(self._meaning, self._meaning)}: {ground}; {evidence}")


def _meaning_of(offer: Offer) -> str:
    if offer.is_oil:
        return "OIL"
    if (offer.source, offer.senders) == ("R", ["USA"]):
        return "US_R"
    return "FOREIGN_Y" if (offer.source, offer.senders) == ("Y", []) else offer.name
