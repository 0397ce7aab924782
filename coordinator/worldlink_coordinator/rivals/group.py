"""A node group in which each country replies once, however many institutions model it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, cast

from worldlink_common.names import listing
from worldlink_coordinator.nodes.group import Asker
from worldlink_coordinator.replies import checking
from worldlink_coordinator.rivals import accounts, draws
from worldlink_coordinator.rivals.mixture import Mixture
from worldlink_coordinator.rivals.rival import Rival
from worldlink_protocol.messages import Disclosure, ReactionRequest, Task
from worldlink_protocol.operations import (
    DECOMPOSITION,
    DISCLOSURE,
    DRAWS,
    REACTION,
    REDUCTION,
    SOLUTION,
    Answer,
    Operation,
    Request,
)


class _Mixing(NamedTuple):
    """`split` gives each rival's request. `merge` takes the country's, and the rivals' replies."""

    split: Callable[[Mixture, Any], Mapping[str, Any]]
    merge: Callable[[Mixture, Any, Mapping[str, Any]], Any]


_MIXINGS = {
    REACTION.name: _Mixing(Mixture.split, Mixture.merge),
    SOLUTION.name: _Mixing(Mixture.split, Mixture.merge),
    DRAWS.name: _Mixing(draws.split, draws.merge),
    DECOMPOSITION.name: _Mixing(accounts.split_decomposition, accounts.merge_decompositions),
    REDUCTION.name: _Mixing(Mixture.split, accounts.merge_reductions),
}


class RivalsDisclosure(Disclosure):
    """Equations cannot be mixed, so each rival's stay apart. It is never sent."""

    rivals: list[tuple[Rival, Disclosure]]


class RivalGroup:
    """Wraps a node group, so that a request to a country in `mixtures` reaches all its rivals."""

    def __init__(self, node_group: Asker, mixtures: Mapping[str, Mixture]) -> None:
        self._node_group = node_group
        self._mixtures = mixtures

    def ask(
        self, operation: Operation[Request, Answer], requests: Mapping[str, Request]
    ) -> dict[str, Answer]:
        """Ask all nodes at once, rivals included, and give one reply for each request."""
        mixtures = {country: m for country, m in self._mixtures.items() if country in requests}
        if not mixtures:
            return self._node_group.ask(operation, requests)
        mixing = _MIXINGS.get(operation.name)
        if mixing is None:
            assert operation.name == DISCLOSURE.name
            mixing = self._for_disclosures(cast("Mapping[str, Task]", requests))

        split = {country: mixing.split(m, requests[country]) for country, m in mixtures.items()}
        outgoing = {node: request for node, request in requests.items() if node not in split}
        for to_rivals in split.values():
            outgoing |= to_rivals
        replies = dict(self._node_group.ask(operation, outgoing))
        for country, to_rivals in split.items():
            from_rivals = {rival: replies[rival] for rival in to_rivals}
            with checking(listing(to_rivals, "or"), "reply"):
                replies[country] = mixing.merge(mixtures[country], requests[country], from_rivals)
        return {node: replies[node] for node in requests}

    def _for_disclosures(self, tasks: Mapping[str, Task]) -> _Mixing:
        """A mixture's control solution needs its rivals' multipliers, and so an exchange more."""
        requests = {
            country: ReactionRequest.model_construct(**dict(tasks[country]), publish=True)
            for country in self._mixtures
        }
        controls = self.ask(REACTION, requests)

        def merge(mixture: Mixture, task: Task, replies: Mapping[str, Disclosure]) -> Disclosure:
            rivals = [(rival, replies[rival.name]) for rival in mixture.rivals]
            control = controls[mixture.country]
            return RivalsDisclosure.model_construct(fingerprint="", control=control, rivals=rivals)

        return _Mixing(Mixture.split, merge)
