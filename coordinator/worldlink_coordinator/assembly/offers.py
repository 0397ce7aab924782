"""The one place where a round is refused for the kind of one of its nodes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal

from worldlink_common.errors import RefusedError, RequestError
from worldlink_common.names import listing
from worldlink_coordinator.world.options import RoundOptions
from worldlink_protocol.messages import NodeInfo
from worldlink_protocol.operations import DECOMPOSITION, DRAWS, REDUCTION

Afterwards = Literal["an explanation", "the dynamics"]


def what_needs_members(options: RoundOptions, afterwards: Afterwards | None) -> str | None:
    """What is asked for that no region's condensed reaction function can give, if anything."""
    if options.method == "overall":
        return "the method overall"
    if options.draws:
        return "a simulation with draws"
    return "the spillover table" if options.spillovers else afterwards


def check_offers(
    infos: Mapping[str, NodeInfo], options: RoundOptions, afterwards: Afterwards | None
) -> None:
    """`infos` are the handshakes once every region that relays has been opened, if it must be."""

    def lacking(offer: str) -> list[str]:
        return [node for node, info in infos.items() if info.lacks(offer)]

    if purpose := what_needs_members(options, afterwards):
        _refuse(
            [node for node, info in infos.items() if info.members],
            f"For {purpose}, the members of the region {{}} must be reached one by one, but it "
            "does not relay requests to them. Its operator can upgrade it, or set relay = true.",
        )
    if options.method == "overall":
        _refuse(
            [node for node, info in infos.items() if not info.disclose],
            "The method overall needs every node's equations, but {} will not disclose them. Use "
            "the method condensed, which gives the same result, or ask the owners to set "
            "disclose = true.",
        )
    leading = [node for node, info in infos.items() if info.has_leads]
    if options.method == "iterate" and leading:
        raise RequestError(
            f"The model of {listing(leading)} has leads, so the world cannot be solved period by "
            "period. Use the method condensed.",
            node=leading[0],
        )
    if options.draws:
        _refuse(lacking(DRAWS.name), "Draws are not offered by {}. Use 'sd'.")
    if afterwards == "an explanation":
        _refuse(lacking(DECOMPOSITION.name), "An account of its errors is not offered by {}.")
    if afterwards == "the dynamics":
        _refuse(leading, "The model of {} has leads, so it has no state-space form.")
        _refuse(
            lacking(REDUCTION.name),
            "The dynamics need a linear model of every node, but {} sends no reduced model. An "
            "owner can set 'reduced_order', unless the model is closed, and so shows no state.",
        )


def _refuse(nodes: list[str], message: str) -> None:
    if nodes:
        raise RefusedError(message.format(listing(nodes, most=300)), node=nodes[0])
