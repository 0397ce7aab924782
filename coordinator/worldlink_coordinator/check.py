"""Tests of one node against the protocol, and a rehearsal of a world. Neither mails a solution."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from worldlink_common.errors import NodeError, RequestError, WorldlinkError
from worldlink_common.numerics.scale import relative_miss, scale_of
from worldlink_common.types import Floats
from worldlink_coordinator.assembly import assemble
from worldlink_coordinator.case import Case
from worldlink_coordinator.linear.layout import Layout
from worldlink_coordinator.methods.linearised import linearise
from worldlink_coordinator.methods.measurements import gather_measurements, node_statements
from worldlink_coordinator.nodes.group import NodeGroup, open_node_group
from worldlink_coordinator.nodes.transports import Transport
from worldlink_coordinator.notes.export_prices import notes_on_export_prices
from worldlink_coordinator.notes.feedback import EXPLOSIVE, note_on_feedback
from worldlink_coordinator.notes.fit import notes_on_fit
from worldlink_coordinator.notes.links import notes_on_fractions
from worldlink_coordinator.replies import Replies
from worldlink_coordinator.term_sizes import own_term_sizes
from worldlink_coordinator.world.definition import WorldDefinition
from worldlink_coordinator.world.options import RoundOptions
from worldlink_protocol.messages import PROTOCOL_VERSION, NodeInfo, ReactionRequest, Task, Wiring
from worldlink_protocol.operations import INFO, REACTION, Hello
from worldlink_protocol.scenario import Change

_STEP = 1e-4
"""The relative move of the inputs by which multipliers are tested."""
_AGREEMENT = 1e-2
"""The share of their effect by which multipliers may differ from the solutions."""
_SOLVER_NOISE = 1e-9
"""How far two solutions at the same inputs may differ, relative to their size."""
_ROUNDING = 1e-12


def conformance(node: str, transport: Transport, task: Task | None) -> list[str]:
    """What is wrong with a node. Without a task, only its handshake is tested."""
    findings: list[str] = []
    with open_node_group({node: transport}) as node_group:
        try:
            info = node_group.ask(INFO, {node: Hello()})[node]
            if info.protocol != PROTOCOL_VERSION:
                return [f"Node {node} speaks protocol {info.protocol}, not {PROTOCOL_VERSION}."]
            # A region needs the flows inside it, so only a rehearsal of its world can try it.
            if (
                task is None
                or info.members
                or not (info.links or (info.receipts and info.published))
            ):
                return []
            probe = _Probe(node, node_group, info, task)
        except WorldlinkError as error:
            return [str(error)]
        for test in probe.tests():
            try:
                findings += [f"Node {node}: {finding}" for finding in test]
            except WorldlinkError as error:
                findings.append(str(error))
    return list(dict.fromkeys(findings))


class _Probe:
    """Each test yields what it finds wrong, and asks the node only once it is iterated."""

    def __init__(self, node: str, node_group: NodeGroup, info: NodeInfo, task: Task) -> None:
        self._node = node
        self._node_group = node_group
        self._task = task
        if not info.links:
            # With no trade to test, it is tried on all that it can receive.
            receives = [receipt.variable for receipt in info.receipts]
            wiring = Wiring(receives=receives, sends=info.published, additive=receives)
            info = info.wired(wiring)
            self._task = task.model_copy(update={"wiring": wiring})
        self._info = info
        self._layout = Layout({node: info}, task.horizon)
        self._control = self._ask(publish=True)
        self._x_terms, self._y_terms = own_term_sizes(self._control)

    def _ask(self, x: Floats | None = None, **wishes: object) -> Replies:
        inputs = None if x is None else self._layout.x.paths(self._node, x)
        request = ReactionRequest.model_validate(dict(self._task) | {"inputs": inputs} | wishes)
        return Replies(self._layout, self._node_group.ask(REACTION, {self._node: request}))

    def tests(self) -> list[Iterator[str]]:
        return [
            self._purity(),
            self._multipliers(),
            self._precision(),
            self._privacy(),
            self._base(),
        ]

    def _purity(self) -> Iterator[str]:
        again = self._ask(self._control.x, multipliers=False)
        if relative_miss(again.y, self._control.y, self._y_terms).max() > _SOLVER_NOISE:
            yield "mailed its own assumptions, it gives other outputs than its control solution."

    def _multipliers(self) -> Iterator[str]:
        control = self._control
        side = self._layout.y
        if not self._info.has_leads and not control.multipliers.is_causal:
            yield "later inputs move earlier outputs, but it does not declare 'has_leads'."
        scale = scale_of(control.x, terms=self._x_terms)
        move = (
            _STEP
            * np.copysign(scale, control.x)
            * np.random.default_rng(0).uniform(0.5, 1, len(control.x))
        )
        up = self._ask(control.x + move, multipliers=False)
        down = self._ask(control.x - move, multipliers=False)
        if relative_miss(up.x, control.x + move, self._x_terms).max() > _ROUNDING:
            yield "its reply does not repeat the mailed inputs."
        actual = (up.y - down.y) / 2
        stated = control.multipliers @ move
        size = np.abs(control.multipliers.blocks[self._node]) @ np.abs(move)
        noise = _SOLVER_NOISE * scale_of(control.y, terms=self._y_terms)
        excess = np.abs(actual - stated) / (_AGREEMENT * size + noise)
        worst = int(excess.argmax())
        if excess[worst] > 1:
            _, variable, period = side.locate(worst)
            yield (
                f"for a small change in its inputs, its multipliers move {variable} in {period} by "
                f"{stated[worst]:.4g}, but its solutions by {actual[worst]:.4g}."
            )

    def _precision(self) -> Iterator[str]:
        replies = self._ask(multipliers=False, covariance=True, anticipation=True)
        node_statements(replies)
        if replies.covariance and relative_miss(replies.x, self._control.x).any():
            yield "its own assumptions differ from one request to the next."

    def _privacy(self) -> Iterator[str]:
        info = self._info
        reply = self._control.by_node[self._node]
        declared = set(info.public)
        if reply.published and (extra := reply.published.series.keys() - declared):
            yield f"it sends {min(extra)}, which its handshake does not list as published."
        try:
            self._ask(multipliers=False, changes=[Change(variable="not_published_", add=[1.0])])
        except (RequestError, NodeError):
            return
        yield "it accepts a change to a variable that it does not publish, and must refuse one."

    def _base(self) -> Iterator[str]:
        if not self._task.base:
            return
        base = self._control.by_node[self._node].base or {}
        for name in dict.fromkeys(link.variable for link in self._info.links):
            if not base.get(name, 0) > 0:
                yield f"it sends no positive value of {name} for the base period."


def rehearse(world: WorldDefinition, node_group: NodeGroup) -> tuple[list[str], list[str]]:
    """Take a round as far as its first condensed system, raising whatever stands in its way.

    Returns:
        What would let the round finish, but make its result meaningless. And notes on links.
    """
    options = RoundOptions(method="anticipation")
    assembly = assemble(world, node_group, options)
    countries = assembly.countries(node_group)
    case = Case("check", assembly.world, options, countries, assembly.layout, None, lambda *_: None)
    control = case.ask()
    case.trade_covariance(control.y)
    gather_measurements(case, control)
    linearise(case, control).check_regular()
    findings = [
        f"Node {node}: {caveat.text}"
        for node, reply in control.by_node.items()
        for caveat in reply.caveats or []
        if caveat.text.startswith(EXPLOSIVE)
    ]
    if note := note_on_feedback(case):
        findings.append(note)
    findings += notes_on_export_prices(case)
    return [*findings, *notes_on_fit(case)], [*assembly.notes, *notes_on_fractions(case)]
