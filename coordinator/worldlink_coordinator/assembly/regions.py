"""Which regions condense their members' trade, and which are opened.

A region condenses its members into one reaction function, which is all that a forecast needs. For
anything more it relays, and the round then treats its members as nodes of their own.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping

from worldlink_common.errors import InputError
from worldlink_common.names import Names
from worldlink_coordinator.assembly.offers import Afterwards, what_needs_members
from worldlink_coordinator.world.definition import WorldDefinition
from worldlink_coordinator.world.options import RoundOptions
from worldlink_coordinator.world.settings import NodeEntry
from worldlink_protocol.messages import TARIFF_RATE, NodeInfo


def check_members(world: WorldDefinition, infos: Mapping[str, NodeInfo]) -> None:
    for node, info in infos.items():
        listed = world.settings.by_country[node].members
        if sorted(map(str.casefold, listed)) != sorted(map(str.casefold, info.members)):
            raise InputError(
                f"Node {node} has the members {info.members}, but its entry lists {listed}. "
                "Correct 'members'.",
                node=node,
            )
        if info.relays_to is not None and (odd := sorted({*listed} - {*info.members})):
            raise InputError(
                f"Node {node} spells its member {odd[0]} as {Names(info.members).find(odd[0])}. "
                "Correct 'members'.",
                node=node,
            )


def regions_to_open(
    world: WorldDefinition,
    infos: Mapping[str, NodeInfo],
    options: RoundOptions,
    afterwards: Afterwards | None,
) -> list[str]:
    has_errors = options.sd or options.method == "anticipation"
    has_leads = any(info.has_leads for info in infos.values())
    wants_all = (
        what_needs_members(options, afterwards) is not None
        or options.plan is not None
        or world.is_tracked(options.track)
        or (has_errors and has_leads and not options.foresight)
    )
    return [
        node
        for node, info in infos.items()
        if info.relays_to is not None
        if wants_all or any(_is_linked_beyond_trade(world, m) for m in info.relayed.values())
    ]


def _is_linked_beyond_trade(world: WorldDefinition, member: NodeInfo) -> bool:
    links = world.settings.links
    mailed = Names([*links, TARIFF_RATE])
    public = Names(member.public)
    receives = any(receipt.link in mailed for receipt in member.receipts)
    return receives or not member.links or any(link.source in public for link in links.values())


def opened(
    world: WorldDefinition, infos: Mapping[str, NodeInfo], regions: Collection[str]
) -> tuple[WorldDefinition, dict[str, NodeInfo]]:
    """The world and the handshakes, with these regions' members in their places."""
    entries: dict[str, NodeEntry] = {}
    for node, entry in world.settings.nodes.items():
        members = entry.members if node in regions else [node]
        update: dict[str, object] = {"members": []} if node in regions else {}
        entries |= dict.fromkeys(members, entry.model_copy(update=update))
    flat: dict[str, NodeInfo] = {}
    for node, info in infos.items():
        flat |= info.relayed if node in regions else {node: info}
    if not regions:
        return world, flat
    # A region's name still stands for its members in a scenario.
    groups = world.settings.groups | {region: world.entries[region].members for region in regions}
    settings = world.settings.model_copy(update={"nodes": entries, "groups": groups})
    return WorldDefinition(**dict(world) | {"settings": settings}), flat
