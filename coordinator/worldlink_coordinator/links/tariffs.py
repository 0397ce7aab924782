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
        sells, named_sellers = _masks(world, tariff.exporter, what)
        buys, named_buyers = _masks(world, tariff.importer, what)
        pairs = np.outer(sells, buys)
        if pairs.sum() > 1:
            np.fill_diagonal(pairs, False)
        pairs &= is_traded[rows].any(axis=0)
        is_idle = (named_sellers & ~pairs.any(axis=1)) | (named_buyers & ~pairs.any(axis=0))
        if not pairs.any() or (is_idle & ~(sells & buys)).any():
            idle = listing(np.array(world.flows.countries)[is_idle]) if pairs.any() else ""
            where = f" for {idle}" if idle else ""
            raise InputError(f"{what} has no effect{where}, as the flows hold no such trade.")
        acts = is_felt[rows].any(axis=0) & pairs.any(axis=0)
        if not acts.any() or (named_buyers & pairs.any(axis=0) & ~acts).any():
            raise InputError(
                f"{what} has no effect: shares are fixed, and the importer links no import "
                "price. Add 'substitution' under [trade], or link 'import_price'."
            )
        for row in rows:
            factor = factors.setdefault(row, np.ones((len(world.horizon), size, size)))
            factor[tariff.rows(world.horizon, what)] += pairs * tariff.percent / 100
    return factors


def _masks(world: WorldDefinition, nodes: Nodes, what: str) -> tuple[Mask, Mask]:
    """Over the countries that trade: those that are meant, and those that are named one by one."""
    chosen = world.choose(nodes, what)
    countries = world.flows.countries
    if apart := [node for node in chosen.named if node not in countries]:
        raise InputError(f"{what} has no effect, as {listing(apart)} has no trade.")
    return np.isin(countries, chosen.all), np.isin(countries, chosen.named)


def _in_words(nodes: Nodes) -> str:
    return nodes if isinstance(nodes, str) else listing(nodes)
