"""A scenario's tariffs, as factors on the prices that importers pay."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from worldlink_common.errors import InputError
from worldlink_common.names import listing
from worldlink_common.types import Floats, Mask
from worldlink_coordinator.world.definition import WorldDefinition
from worldlink_protocol.scenario import Nodes, Tariff


def tariff_factors(
    world: WorldDefinition,
    tariffs: Iterable[Tariff],
    is_traded: Mask,
    is_felt: Mask,
    group_rows: Callable[[str | None, str], list[int]],
) -> dict[int, Floats]:
    """For each group that has tariffs, `1 + rate` by period, exporter and importer.

    Args:
        world: Its flows' countries are the exporters and importers.
        tariffs: Those on one pair add up.
        is_traded: By group, exporter and importer.
        is_felt: By group and importer, whether a tariff there moves anything.
        group_rows: Gives the rows of a commodity group, or of all.
    """
    factors: dict[int, Floats] = {}
    size = len(world.flows.countries)
    for tariff in tariffs:
        what = f"The tariff of {_in_words(tariff.importer)} on {_in_words(tariff.exporter)}"
        rows = group_rows(tariff.group, what)
        pairs = np.outer(_meant(world, tariff.exporter, what), _meant(world, tariff.importer, what))
        if pairs.sum() > 1:
            np.fill_diagonal(pairs, False)
        pairs &= is_traded[rows].any(axis=0)
        if not pairs.any():
            raise InputError(f"{what} has no effect, as the flows hold no such trade.")
        if not (is_felt[rows] & pairs.any(axis=0)).any():
            raise InputError(
                f"{what} has no effect: shares are fixed, and the importer links no import "
                "price. Add 'substitution' under [trade], or link 'import_price'."
            )
        for row in rows:
            factor = factors.setdefault(row, np.ones((len(world.horizon), size, size)))
            factor[tariff.rows(world.horizon, what)] += pairs * tariff.percent / 100
    return factors


def _meant(world: WorldDefinition, nodes: Nodes, what: str) -> Mask:
    """Over the countries that trade."""
    chosen = world.choose(nodes, what)
    countries = world.flows.countries
    if apart := [node for node in chosen.named if node not in countries]:
        raise InputError(f"{what} has no effect, as {listing(apart)} has no trade.")
    return np.isin(countries, chosen.all)


def _in_words(nodes: Nodes) -> str:
    return nodes if isinstance(nodes, str) else listing(nodes)
