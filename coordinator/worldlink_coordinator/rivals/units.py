"""How a rival's units compare with those of the first rival, which are the country's.

Its `scale` in `world.toml` may say so. Otherwise they are told from the control solutions.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from worldlink_common.errors import InputError
from worldlink_common.names import Names, listing, suggestion
from worldlink_common.types import Floats
from worldlink_coordinator.links.connections import Connection
from worldlink_coordinator.rivals.rival import Rival
from worldlink_coordinator.world.definition import WorldDefinition
from worldlink_protocol.messages import NodeInfo, Reaction

_OTHER_UNITS = 2.0
"""Trade that differs by more than this factor is in other units, and not just other data."""
_SAME = 1.1
"""Ratios within this factor of one another are one change of units."""
_UNRELATED = 10.0
"""No two forecasts of one steady level differ by this factor, unless their units do."""
_LARGEST_RATE = 25.0
"""Smaller values may be rates, whose ratio says little about their units."""


@dataclass(frozen=True)
class _Pair:
    """One variable, as a rival has it and as the first one does. An unknown base value is 0."""

    paths: tuple[Floats, Floats]
    bases: tuple[float, float]

    @property
    def has_bases(self) -> bool:
        return self.bases[0] * self.bases[1] > 0

    @property
    def sizes(self) -> list[float]:
        return [float(np.abs(path).max()) for path in self.paths]

    @property
    def ratio_of_sizes(self) -> float:
        return self.sizes[0] / self.sizes[1] if all(self.sizes) else 1.0

    @property
    def ratio(self) -> float:
        return self.bases[0] / self.bases[1] if self.has_bases else self.ratio_of_sizes

    @property
    def is_steady(self) -> bool:
        return all(path.min() > 0 and path.max() < 2 * path.min() for path in self.paths)

    def likely_unit(self, known_units: Sequence[float]) -> float:
        """Nothing says what it measures, so its unit is one that trade has, a power of ten, or 1.

        The plain ratio would do for a level, but would hide a disagreement on a rate.
        """

        def nearest(units: Iterable[float]) -> float:
            return min(units, key=lambda unit: abs(np.log(self.ratio / unit)))

        may_be_a_rate = max(self.sizes) <= _LARGEST_RATE
        if self.has_bases or self.is_steady:
            unit = nearest(known_units)
            evidence = [self.ratio, self.ratio_of_sizes] if may_be_a_rate else [self.ratio]
            if all(_within(ratio / unit, _SAME) for ratio in evidence):
                return unit
            if power := _power_of_ten(self.ratio):
                return power
        if may_be_a_rate:
            return 1.0
        unit = nearest([1.0, *(unit for unit in known_units if not _within(unit, _OTHER_UNITS))])
        is_unrelated = not _within(self.ratio / unit, _UNRELATED)
        return self.ratio if self.has_bases and self.is_steady and is_unrelated else unit


class Units:
    """They set each rival's `units` and `offsets`. `info` is the country's wired handshake."""

    def __init__(
        self, country: str, world: WorldDefinition, info: NodeInfo, links: Sequence[Connection]
    ) -> None:
        self._country = country
        self._of_trade = [link.variable for link in info.links]
        self._forms = {k.received[country]: k.form for k in links if country in k.received}
        self._sent_in_points = {
            k.sent[country] for k in links if country in k.sent and k.form == "difference"
        }
        linked = {*self._of_trade, *info.wiring.receives}
        self._only_published = [name for name in info.published if name not in linked]
        self._additive = info.wiring.additive
        self._first, *others = world.rival_weights[country]
        self._stated: dict[str, dict[str, float]] = {self._first: {}} | {
            node: _stated_units(node, world.entries[node].scale, info) for node in others
        }
        if world.entries[self._first].scale:
            raise InputError(
                f"{self._first} has a 'scale', but as the first rival it sets the units of "
                f"{country}. State it for the others.",
                node=self._first,
            )

    def measure(self, rival: Rival, own: Reaction, first: Reaction) -> list[str]:
        """From its `own` control solution and the `first` rival's. Gives notes on any guesses."""
        base = {
            ours: own.base[theirs]
            for ours, theirs in rival.names.items()
            if own.base and theirs in own.base
        }
        first_base = first.base or {}
        stated = self._stated[rival.name]
        rival.units |= self._of_linked(base, first_base) | stated
        for name, form in self._forms.items():
            if form == "difference" and name in first_base:
                rival.offsets[name] = base[name] - rival.units[name] * first_base[name]

        known_units = [1.0, *(rival.units.get(name, 1.0) for name in self._of_trade)]
        doubtful = []
        for name in self._only_published:
            if name in stated or name not in first.public or rival.names[name] not in own.public:
                continue
            pair = _Pair(
                (own.public[rival.names[name]], first.public[name]),
                (base.get(name, 0.0), first_base.get(name, 0.0)),
            )
            unit = rival.units[name] = (
                _power_of_ten(pair.ratio) or 1.0
                if name in self._sent_in_points and max(pair.sizes) <= _LARGEST_RATE
                else pair.likely_unit(known_units)
            )
            if pair.is_steady and not _within(pair.ratio_of_sizes / unit, _OTHER_UNITS):
                doubtful.append(name)
        return list(self._notes(rival, doubtful))

    def _of_linked(
        self, base: Mapping[str, float], first_base: Mapping[str, float]
    ) -> dict[str, float]:
        """Trade, and links in proportion, compare as their base values do."""
        units = {}
        for name in self._of_trade if first_base else []:
            if not (base.get(name, 0) > 0 and first_base.get(name, 0) > 0):
                raise ValueError("needs positive values in the base period")
            units[name] = base[name] / first_base[name]
        for name, form in self._forms.items():
            if form == "level" or name not in first_base:
                continue
            if name not in base:
                raise ValueError(f"lacks {name} in the base period")
            ratio = base[name] / (first_base[name] or np.inf)
            # One may have a rate in percent, and the other as a fraction.
            units[name] = (_power_of_ten(ratio) if form == "difference" else ratio) or 1.0
        return units

    def _notes(self, rival: Rival, doubtful: Sequence[str]) -> Iterator[str]:
        by_unit: dict[str, list[str]] = {}
        for name in (*self._only_published, *self._additive):
            if (unit := rival.units.get(name, 1.0)) != 1 and name not in self._stated[rival.name]:
                by_unit.setdefault(f"{unit:.4g}", []).append(name)
        for unit_text, names in by_unit.items():
            yield (
                f"{self._country} is in the units of {self._first}. To get there, {rival.name}'s "
                f"{listing(names)} were divided by {unit_text}. If that is wrong, state 'scale'."
            )
        if doubtful:
            yield (
                f"{rival.name} and {self._first} are more than twofold apart in "
                f"{listing(doubtful)}. That counts as a disagreement: if it comes from their "
                "units, state 'scale'."
            )


def _stated_units(node: str, scale: Mapping[str, float], info: NodeInfo) -> dict[str, float]:
    shown = Names(info.public)
    units = {}
    for name, unit in scale.items():
        found = shown.find(name)
        if found is None:
            hint = suggestion(name, shown) or " Use the first rival's name for it."
            raise InputError(
                f"The 'scale' of {node} names {name}, which the rivals do not all show.{hint}",
                node=node,
            )
        units[found] = unit
    return units


def _power_of_ten(ratio: float) -> float | None:
    """The one from a hundred up, or from a hundredth down, that `ratio` nearly is."""
    if ratio <= 0:
        return None
    exponent = round(np.log10(ratio))
    return 10.0**exponent if abs(exponent) > 1 and _within(ratio / 10.0**exponent, _SAME) else None


def _within(ratio: float, factor: float) -> bool:
    return 1 / factor <= ratio <= factor
