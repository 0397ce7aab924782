"""Which of the rivals' variables are the same.

The country goes by the names of its first rival. Link variables are matched by their
roles or links, so one rival's `XGS` can be another's `EXPORTS`. Published ones are matched by name.
"""

from __future__ import annotations

from collections.abc import Mapping

from worldlink_common.errors import InputError
from worldlink_common.names import Names, listing
from worldlink_coordinator.world.definition import WorldDefinition
from worldlink_protocol.messages import TARIFF_RATE, NodeInfo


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
