"""The members' variables as the world knows them: `DEU/M`, and for an input `DEU/X (outside)`."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping

from worldlink_protocol.messages import INPUT_ROLES, MEMBER_MARK, OUTSIDE, Link, NodeInfo
from worldlink_protocol.operations import REACTION, RELAY, SOLUTION


def world_name(node: str, info: NodeInfo, variable: str, is_input: bool = False) -> str:
    """The name of a member's variable. `is_input` asks for that of its part from outside."""
    if info.members:
        return variable  # The member is itself a region, and has named its variables already.
    name = f"{node}{MEMBER_MARK}{variable}"
    return name + OUTSIDE if is_input else name


def region_info(name: str, infos: Mapping[str, NodeInfo], relays: bool) -> NodeInfo:
    """The region's handshake, from those of its members."""
    links = [
        Link(
            role=link.role,
            variable=world_name(node, info, link.variable, is_input=link.role in INPUT_ROLES),
            group=link.group,
            member=link.member or node,
        )
        for node, info in infos.items()
        for link in info.links
    ]
    published = [
        world_name(node, info, variable)
        for node, info in infos.items()
        for variable in info.published
    ]
    members = list(infos.values())
    frequencies = [
        frequency
        for frequency in members[0].frequencies
        if all(frequency in info.frequencies for info in members)
    ]
    # It can reach every country only if the regions inside it relay too.
    countries: dict[str, NodeInfo] = {}
    for node, info in infos.items():
        countries |= info.relayed or {node: info}
    relays = relays and not any(info.members for info in countries.values())
    fingerprints = " ".join(info.fingerprint for info in members)
    return NodeInfo(
        fingerprint=hashlib.sha256(fingerprints.encode()).hexdigest(),
        name=name,
        frequencies=frequencies,
        links=links,
        published=published,
        offers=[REACTION.name, SOLUTION.name, *([RELAY.name] if relays else [])],
        relays_to={**countries} if relays else None,
        has_kinks=any(info.has_kinks for info in members) or None,
        converts_changes=all(info.converts_changes for info in members),
        has_leads=any(info.has_leads for info in members),
    )
