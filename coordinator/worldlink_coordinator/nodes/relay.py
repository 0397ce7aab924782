"""Countries that are reached through their regions, which pass the requests on as they are."""

from __future__ import annotations

from collections.abc import Mapping

from pydantic import ValidationError

from worldlink_common.errors import NodeError
from worldlink_coordinator.nodes.group import Asker
from worldlink_protocol.messages import Relay
from worldlink_protocol.messages.relay import Content, content_of
from worldlink_protocol.operations import RELAY, Answer, Operation, Request


class RelayGroup:
    """Wraps a node group. `regions` has the region of each country that is reached through one."""

    def __init__(self, node_group: Asker, regions: Mapping[str, str]) -> None:
        self._node_group = node_group
        self._regions = regions

    def ask(
        self, operation: Operation[Request, Answer], requests: Mapping[str, Request]
    ) -> dict[str, Answer]:
        direct = {node: request for node, request in requests.items() if node not in self._regions}
        replies = dict(self._node_group.ask(operation, direct)) if direct else {}
        bundles: dict[str, dict[str, Content]] = {}
        for country in (country for country in requests if country in self._regions):
            bundles.setdefault(self._regions[country], {})[country] = content_of(requests[country])
        if bundles:
            round_id = getattr(next(iter(requests.values())), "round", "adhoc")
            relays = {
                region: Relay(round=round_id, operation=operation.name, requests=bundle)
                for region, bundle in bundles.items()
            }
            for region, relayed in self._node_group.ask(RELAY, relays).items():
                for country in bundles[region]:
                    replies[country] = _reply_of(country, region, operation, relayed.replies)
        return {node: replies[node] for node in requests}


def _reply_of(
    country: str, region: str, operation: Operation[Request, Answer], replies: Mapping[str, Content]
) -> Answer:
    try:
        return operation.reply.model_validate(replies.get(country))
    except ValidationError:
        raise NodeError(
            f"Node {region} breaks the protocol: it relays no valid reply of {country}.",
            node=region,
        ) from None
