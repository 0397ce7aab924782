"""Which of the rivals' variables are the same, and how their units compare.

The country goes by the names and units of its first rival. Link variables are matched by their
roles or links, so one rival's `XGS` can be another's `EXPORTS`. Published ones are matched by name.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from worldlink_common.errors import InputError
from worldlink_common.names import Names, listing
from worldlink_common.types import Floats
from worldlink_coordinator.rivals.rival import Rival
from worldlink_coordinator.world.definition import WorldDefinition
from worldlink_coordinator.world.links import Form
from worldlink_protocol.messages import TARIFF_RATE, NodeInfo, Reaction

_OTHER_UNITS = 2.0
"""Trade that differs by more than this factor is in other units, and not just other data."""
_SAME = 1.1
"""Ratios within this factor of one another are one change of units."""
_UNRELATED = 10.0
"""No two forecasts of one steady level differ by this factor, unless their units do."""


def by_role(info: NodeInfo) -> dict[tuple[str, str | None], str]:
    """The variable that plays each role, or takes each link, in each commodity group."""
    of_trade = {(str(link.role), link.group): link.variable for link in info.links}
    return of_trade | {(r.link.casefold(), r.group): r.variable for r in info.receipts}


def mix_handshakes(country: str, world: WorldDefinition, infos: Mapping[str, NodeInfo]) -> NodeInfo:
    """The first rival's handshake, with only what all of them have and offer.

    The sample of residuals stays the first rival's. Multipliers are never reused, as every merge
    needs each rival's own.
    """
    rivals = {name: infos[name] for name in world.rival_weights[country]}
    _check_same_links(country, world, rivals)
    first, *_ = every = list(rivals.values())
    common = set.intersection(*({*by_role(info)} for info in every))
    offers = None
    if all(info.offers is not None for info in every):
        offers = [offer for offer in first.offers or [] if not any(i.lacks(offer) for i in every)]
    return first.model_copy(
        update={
            "published": [
                n for n in first.published if all(n in Names(i.published) for i in every)
            ],
            "receipts": [r for r in first.receipts if (r.link.casefold(), r.group) in common],
            "frequencies": [f for f in first.frequencies if all(f in i.frequencies for i in every)],
            "offers": offers,
            "disclose": all(info.disclose for info in every),
            "converts_changes": all(info.converts_changes for info in every),
            "has_errors": None,
            "has_kinks": any(info.has_kinks for info in every) or None,
            "has_leads": any(info.has_leads for info in every),
            "costly_multipliers": False,
        }
    )


def _check_same_links(country: str, world: WorldDefinition, infos: Mapping[str, NodeInfo]) -> None:
    """A link that the world lacks does not count."""
    mailed = Names([*world.settings.links, TARIFF_RATE])
    linked = {
        name: {(str(link.role), link.group) for link in info.links}
        | {(r.link.casefold(), r.group) for r in info.receipts if r.link in mailed}
        for name, info in infos.items()
    }
    for name, own in linked.items():
        if lacking := sorted({role for role, _ in set.union(*linked.values()) - own}):
            raise InputError(
                f"The rivals {listing(infos)} for {country} must link the same roles, but {name} "
                f"lacks {listing(lacking)}. Add that to its node.toml, or remove the others'.",
                node=name,
            )


def match_names(country: NodeInfo, rival: NodeInfo) -> dict[str, str]:
    """The rival's name for each of the country's variables."""
    published = Names(rival.published)
    theirs = by_role(rival)
    by_name = {name: published.add(name) for name in country.published}
    return by_name | {ours: theirs[role] for role, ours in by_role(country).items()}


def measure_units(
    rival: Rival, info: NodeInfo, forms: Mapping[str, Form], own: Reaction, first: Reaction
) -> None:
    """Set the rival's units and offsets, from its `own` control solution and the `first` rival's.

    Trade, and links in proportion, compare as their base values do. A link in differences has the
    distance between those as its offset. `forms` are by the variables that receive links.
    """
    base = own.base or {}
    first_base = first.base or {}
    of_trade = [link.variable for link in info.links] if first_base else []
    for name in of_trade:
        if not (base.get(rival.names[name], 0) > 0 and first_base.get(name, 0) > 0):
            raise ValueError("needs positive values in the base period")
        rival.units[name] = base[rival.names[name]] / first_base[name]
    known_units = [1.0, *rival.units.values()]

    for name, form in forms.items():
        if form == "level" or name not in first_base:
            continue
        if rival.names[name] not in base:
            raise ValueError(f"lacks {rival.names[name]} in the base period")
        if form == "difference":
            # One may have a rate in percent, and the other as a fraction.
            ratio = base[rival.names[name]] / (first_base[name] or np.inf)
            unit = rival.units[name] = _power_of_ten(ratio) or 1.0
            rival.offsets[name] = base[rival.names[name]] - unit * first_base[name]
        elif first_base[name]:
            rival.units[name] = base[rival.names[name]] / first_base[name]

    for name in only_published(info):
        if name in first.public and rival.names[name] in own.public:
            paths = (own.public[rival.names[name]], first.public[name])
            bases = (base.get(rival.names[name], 0.0), first_base.get(name, 0.0))
            rival.units[name] = _published_unit(paths, bases, known_units)


def only_published(info: NodeInfo) -> list[str]:
    linked = {*(link.variable for link in info.links), *info.wiring.receives}
    return [name for name in info.published if name not in linked]


def _published_unit(
    paths: tuple[Floats, Floats], bases: tuple[float, float], known_units: Sequence[float]
) -> float:
    """Nothing says what it measures, so its unit is one that trade has, a power of ten, or 1.

    The plain ratio of its values would do for a level, but would hide a disagreement on a rate.
    """
    sizes = [float(np.abs(path).max()) for path in paths]
    has_bases = bases[0] * bases[1] > 0
    if not has_bases and not all(sizes):
        return 1.0
    ratio = bases[0] / bases[1] if has_bases else sizes[0] / sizes[1]
    is_steady = all(path.min() > 0 and path.max() < 2 * path.min() for path in paths)

    def nearest(units: Iterable[float]) -> float:
        return min(units, key=lambda unit: abs(np.log(ratio / unit)))

    if has_bases or is_steady:
        if _within(ratio / nearest(known_units), _SAME):
            return nearest(known_units)
        if power := _power_of_ten(ratio):
            return power
    unit = nearest([1.0, *(unit for unit in known_units if not _within(unit, _OTHER_UNITS))])
    return ratio if has_bases and is_steady and not _within(ratio / unit, _UNRELATED) else unit


def _power_of_ten(ratio: float) -> float | None:
    """The one from a hundred up, or from a hundredth down, that `ratio` nearly is."""
    if ratio <= 0:
        return None
    exponent = round(np.log10(ratio))
    return 10.0**exponent if abs(exponent) > 1 and _within(ratio / 10.0**exponent, _SAME) else None


def notes_on_units(country: str, rivals: Sequence[Rival], info: NodeInfo) -> Iterator[str]:
    for rival in rivals:
        by_unit: dict[str, list[str]] = {}
        for name in (*only_published(info), *info.wiring.additive):
            if (unit := rival.units.get(name, 1.0)) != 1:
                by_unit.setdefault(f"{unit:.4g}", []).append(name)
        for unit_text, names in by_unit.items():
            yield (
                f"{country} is in the units of {rivals[0].name}. To get there, {rival.name}'s "
                f"{listing(names)} were divided by {unit_text}."
            )


def _within(ratio: float, factor: float) -> bool:
    return 1 / factor <= ratio <= factor
