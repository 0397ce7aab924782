"""Add factors on the equations `x = g(y)`: those of tracking, and a scenario's on links."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from worldlink_common.errors import InputError
from worldlink_common.names import Names, listing, suggestion
from worldlink_common.types import Floats, Mask
from worldlink_coordinator.linear.layout import Layout
from worldlink_coordinator.links.connections import Connection
from worldlink_coordinator.world.definition import WorldDefinition
from worldlink_coordinator.world.links import ADDITIVE
from worldlink_protocol.scenario import CONVERTED_ROLES, ConversionChange

_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class AddFactors:
    """They make the equations `x = factors * g(y) + terms`. Both are like `x`."""

    factors: Floats
    terms: Floats


@dataclass(frozen=True)
class Tracking(AddFactors):
    """Each equation has either a factor or, where `is_term`, a term."""

    is_term: Mask


def tracking(layout: Layout, own: Floats, implied: Floats, terms: Floats) -> Tracking:
    """They turn what the control solutions have `implied` into the nodes' `own` assumptions.

    `terms` are the sizes of the terms that those come from, which tell rounding from a value.
    """
    is_rate = np.array([name in layout.infos[n].wiring.additive for n, name in layout.x.columns])
    # No factor leads from zero, and none should change a sign.
    is_zero = np.minimum(np.abs(own), np.abs(implied)) <= _NEGLIGIBLE * terms
    is_term = is_rate[layout.x.within_period] | is_zero | (own * implied < 0)
    factors = np.divide(own, implied, out=np.ones(len(own)), where=~is_term)
    return Tracking(factors, np.where(is_term, own - implied, 0.0), is_term)


def on_links(
    world: WorldDefinition,
    layout: Layout,
    links: Sequence[Connection],
    changes: Iterable[ConversionChange],
    replaced: Collection[str],
) -> AddFactors:
    """What `[[conversion]]` tables do to links. Those about trade are passed over.

    For a level or a difference they act on what is received. For the other forms they act on a
    factor that starts at 1, as they do for trade. `replaced` missed the deadline.
    """
    horizon = layout.horizon
    made = AddFactors(np.ones(layout.x.size), np.zeros(layout.x.size))
    absence = f" {listing(replaced)} did not answer, which may have cut it." if replaced else ""
    for change in (change for change in changes if change.link not in CONVERTED_ROLES):
        what = f"The change to the link {change.link}"
        link = _link_of(change, world, links, what, absence)
        for node in _receivers_meant(change, world, link, what, absence):
            positions = layout.x[node].positions(link.received[node])
            factors = made.factors[positions]
            terms = made.terms[positions]
            if link.form not in ADDITIVE:
                change.apply(factors, horizon, what)
                if (factors <= 0).any():
                    raise InputError(f"{what} must stay above zero.")
            else:
                rows = change.apply(terms, horizon, what)
                if change.percent is not None:
                    change.apply(factors, horizon, what)
                elif change.set is not None:
                    factors[rows] = 0
            made.factors[positions] = factors
            made.terms[positions] = terms
    return made


def _link_of(
    change: ConversionChange,
    world: WorldDefinition,
    links: Sequence[Connection],
    what: str,
    absence: str,
) -> Connection:
    defined = Names(world.settings.links)
    if change.link not in defined:
        known = [*CONVERTED_ROLES, *defined]
        hint = suggestion(change.link, known) or f" Name one of {listing(known, 'or')}."
        raise InputError(
            f"A [[conversion]] names the link {change.link}, which this world lacks.{hint}"
        )
    if change.group is not None:
        raise InputError(f"{what} names a group, which only trade has. Remove it.")
    for link in links:
        if link.name == defined.find(change.link):
            return link
    raise InputError(f"{what} has no effect, as no node receives it.{absence}")


def _receivers_meant(
    change: ConversionChange, world: WorldDefinition, link: Connection, what: str, absence: str
) -> list[str]:
    chosen = world.choose(change.node, what)
    receivers = [node for node in chosen.all if node in link.received]
    if deaf := chosen.missed_by(receivers):
        raise InputError(
            f"{what} has no effect on {listing(deaf)}: it is not received there.{absence}"
        )
    return receivers
