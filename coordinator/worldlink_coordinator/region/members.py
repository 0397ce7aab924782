"""A region's members, solved together for one request from the world above.

The members form a small world of their own, with the trade system `x = g(y) + outside`. The
request gives `outside`. The members are solved on it by Newton's method, or by Gauss-Newton if they
have anticipations, and `linear/condensing.py` turns their last linearisation into the reply.

Vectors come in two orders. The members' `Layout` stacks them node by node, and that is the order
of every array here. The region's messages stack them period by period, like any node's.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from worldlink_common.errors import ConvergenceError, RequestError
from worldlink_common.names import listing
from worldlink_common.numerics.scale import stated_terms
from worldlink_common.types import Floats, Indices
from worldlink_coordinator.case import Case, Point
from worldlink_coordinator.linear.combination import Measurements
from worldlink_coordinator.linear.condensing import CondensedRegion
from worldlink_coordinator.linear.layout import Layout, Side
from worldlink_coordinator.methods.linearised import linearise
from worldlink_coordinator.methods.measurements import node_statements, stack_statements
from worldlink_coordinator.nodes.group import NodeGroup
from worldlink_coordinator.notes.feedback import note_on_feedback
from worldlink_coordinator.region.naming import region_info, world_name
from worldlink_coordinator.replies import Replies
from worldlink_coordinator.world.definition import WorldDefinition
from worldlink_coordinator.world.flows import Flows
from worldlink_coordinator.world.options import RoundOptions
from worldlink_coordinator.world.settings import RegionSettings, Trade, WorldSettings
from worldlink_protocol.arrays import Axis, Matrix, Paths
from worldlink_protocol.messages import (
    SILENT_ON_HINDSIGHT,
    Anticipation,
    Caveat,
    Inputs,
    LinkedBaseline,
    Mailing,
    NodeInfo,
    PastSolution,
    Reaction,
    ReactionRequest,
)
from worldlink_protocol.scenario import Scenario

_TOLERANCE = 1e-12
"""The world above takes the reply as exact, so the steps go on until about rounding is left."""
_GOOD_ENOUGH = 1e-8
"""Steps this small that no longer shrink have met the accuracy of the members' own solvers."""
_FINAL_TOLERANCE = 1e-7
"""The gap that the members' complete solutions may leave."""
_MOST_EXCHANGES = 60


@dataclass(frozen=True)
class _Estimate:
    """The members' solution according to one linearisation.

    Attributes:
        outside: The part of `x` that comes from outside.
        x: The members' whole inputs.
        y: Their outputs.
        revision: The revision of their errors.
        region: The linearisation, condensed.
        measurements: Their anticipations.
        surprise: How far those lie from the solution without any revision.
    """

    outside: Floats
    x: Floats
    y: Floats
    revision: Floats
    region: CondensedRegion
    measurements: Measurements
    surprise: Floats


class Members:
    """The members of the region `name`, set up for one `request`."""

    def __init__(
        self,
        name: str,
        settings: RegionSettings,
        node_group: NodeGroup,
        infos: dict[str, NodeInfo],
        request: Inputs,
    ) -> None:
        self._case = _case_inside(settings, node_group, infos, request)
        self._request = request
        self._infos = infos
        self._info = region_info(name, infos, settings.relay)
        layout = self._case.layout
        self._x = Axis(variables=self._info.inputs, periods=layout.x.periods)
        self._y = Axis(variables=self._info.outputs, periods=layout.y.periods)
        self._x_order = self._order(layout.x, self._x, is_input=True)
        self._y_order = self._order(layout.y, self._y, is_input=False)
        if request.baseline is not None:
            unchanged: dict[str, object] = {"changes": [], "baseline": None} | dict(
                request.baseline
            )
            baseline = Members(
                name, settings, node_group, infos, request.model_copy(update=unchanged)
            )
            self._case.baselines = baseline._mailed_to_members()

    def _mailed_to_members(self) -> dict[str, LinkedBaseline]:
        """What each member receives at the request's inputs."""
        point = self._point(self._solve(with_errors=self._request.anticipation))
        return {
            node: LinkedBaseline.model_validate(dict(self._case.inputs(node, point)))
            for node in self._infos
        }

    def _order(self, side: Side, axis: Axis, is_input: bool) -> Indices:
        """Where each entry of the region's `axis` stands in the members' stacked vector."""
        names = [world_name(node, self._infos[node], name, is_input) for node, name in side.columns]
        return side.by_period[:, [names.index(name) for name in axis.variables]].ravel()

    def reaction(self, request: ReactionRequest) -> Reaction:
        """The region's solution, and its reaction function around it."""
        estimate = self._solve(with_errors=request.covariance or request.anticipation)
        fields: dict[str, object] = {}
        if request.multipliers:
            fields["multipliers"] = self._multipliers(estimate)
        if request.covariance:
            covariance = estimate.region.covariance[np.ix_(self._y_order, self._y_order)]
            fields["covariance"] = Matrix(rows=self._y, columns=self._y, values=covariance)
        if request.through is not None:
            periods = self._y.periods[: request.horizon.offset(request.through) + 1]
            so_far = Axis(variables=self._y.variables, periods=periods)
            fields["outputs"] = Paths.of(so_far, estimate.y[self._y_order][: len(so_far)])
        if len(estimate.measurements):
            fields["anticipations"] = [self._anticipation(estimate)]
        if request.inputs is None:
            fields["caveats"] = list(self._caveats())
            fields["notes"] = self._case.notes_on_changes()
            fields["history"] = self._history() or None
            if request.known_through is not None:
                fields["actual"] = self._actual()
        # The members published their variables with their control solutions only.
        published = self._case.control.by_node if request.inputs is None else {}
        return self._reply(estimate.outside, estimate.y, published).model_copy(update=fields)

    def solution(self, mailing: Mailing) -> Reaction:
        """Pass the world's solution on to the members, and gather their complete solutions."""
        estimate = self._solve(with_errors=mailing.covariance is not None or mailing.anticipation)
        covariances = None
        if mailing.covariance is not None:
            covariances = self._covariances(estimate.region, mailing.covariance)
        self._case.name = mailing.case
        final = self._case.mail(self._point(estimate), covariances=covariances).final
        reply = self._reply(estimate.outside, final.y, final.by_node)
        if self._info.relays_to is None:
            return reply
        passed_on: dict[str, PastSolution] = {}
        for node, own in final.by_node.items():
            passed_on |= own.passed_on or {node: own.as_past(self._case.mailings[node])}
        return reply.model_copy(update={"passed_on": passed_on})

    # Solving the trade inside.

    def _solve(self, with_errors: bool) -> _Estimate:
        """Iterate from the members' own assumptions. `with_errors` asks for their covariances."""
        case = self._case
        replies = case.ask(covariance=with_errors)
        outside, mailed_revision = self._read_request(replies)
        case.set_outside_trade(outside)
        revision = np.zeros(len(replies.y))
        last_step = np.inf
        while True:
            estimate = self._estimate(replies, with_errors, revision, outside, mailed_revision)
            if self._request.inputs is None:
                return estimate  # The members' own assumptions define `outside`, and so they fit.
            step = case.trade.distance(estimate.x, replies.x, estimate.y, replies.y)
            if step <= _TOLERANCE or last_step <= step <= _GOOD_ENOUGH:
                return estimate
            if case.count > _MOST_EXCHANGES:
                raise ConvergenceError(
                    "The trade inside did not converge. "
                    f"The gap is {case.trade.gap(replies.x, replies.y)}."
                )
            replies = case.ask(self._point(estimate), covariance=with_errors)
            revision = estimate.revision
            last_step = step

    def _read_request(self, control: Replies) -> tuple[Floats, Floats]:
        """`outside`, by default as the members assume it, and the revision mailed to the region."""
        request = self._request
        outside = control.x - self._case.trade(control.y)
        revision = np.zeros(len(control.y))
        try:
            if request.inputs is not None:
                outside[self._x_order] = request.inputs.stacked(self._x)
            if request.revision is not None:
                revision[self._y_order] = request.revision.stacked(self._y)
        except ValueError as error:
            raise RequestError(f"'inputs' or 'revision' {error}.") from None
        return outside, revision

    def _estimate(
        self,
        replies: Replies,
        with_errors: bool,
        revision: Floats,
        outside: Floats,
        mailed_revision: Floats,
    ) -> _Estimate:
        """One step from the `replies`, which the members solved with `revision`."""
        case = self._case
        size = len(replies.y)
        covariance = replies.covariance @ np.eye(size) if with_errors else np.zeros((size, size))
        measurements = stack_statements(case.layout, node_statements(replies))
        region = CondensedRegion(linearise(case, replies), covariance, measurements)

        # As in Method 3, the prior is the solution with the last revision taken out again.
        x_by_revision = region.x_by_errors @ covariance
        newton_step = region.x_by_outside @ (case.trade(replies.y) - replies.x)
        prior = replies.x + newton_step - x_by_revision @ revision
        surprise = measurements.observed - measurements.of_x @ prior

        revised = region.members_revision(mailed_revision, surprise)
        x = prior + x_by_revision @ revised
        y = replies.y + replies.multipliers @ (x - replies.x) + covariance @ (revised - revision)
        return _Estimate(outside, x, y, revised, region, measurements, surprise)

    def _point(self, estimate: _Estimate) -> Point:
        return Point(estimate.x, estimate.revision if self._request.anticipation else None)

    def _covariances(self, region: CondensedRegion, mailed: Matrix) -> dict[str, Floats]:
        """From the covariance mailed to the region, that of each member's `x` and errors."""
        x, y = self._case.layout.x, self._case.layout.y
        order = np.concatenate([self._x_order, x.size + self._y_order]).argsort()
        joint = region.members_covariance(mailed.by_blocks(self._x, self._y)[np.ix_(order, order)])
        x_rows = np.arange(x.size)
        y_rows = x.size + np.arange(y.size)
        covariances = {}
        for node in self._case.layout.infos:
            rows = np.append(x_rows[x[node].place], y_rows[y[node].place])
            covariances[node] = joint[np.ix_(rows, rows)]
        return covariances

    # The parts of the reply.

    def _reply(self, outside: Floats, y: Floats, members: Mapping[str, Reaction]) -> Reaction:
        """What every reply holds, with whatever was published in the replies of `members`."""
        base = {
            world_name(node, info, name, is_input=name in info.inputs): value
            for node, info in self._infos.items()
            for name, value in self._case.base[node].items()
        }
        terms = np.broadcast_to(self._case.trade.y_terms, y.shape)[self._y_order]
        return Reaction(
            fingerprint=self._info.fingerprint,
            inputs=Paths.of(self._x, outside[self._x_order]),
            outputs=Paths.of(self._y, y[self._y_order]),
            term_sizes=stated_terms(self._y.variables, y[self._y_order], terms),
            base=base,
            published=self._side_by_side({n: reply.published for n, reply in members.items()}),
            sd=self._side_by_side({n: reply.sd for n, reply in members.items()}),
        )

    def _actual(self) -> dict[str, list[float | None]]:
        return {
            world_name(node, self._infos[node], name): series
            for node, reply in self._case.control.by_node.items()
            for name, series in (reply.actual or {}).items()
        }

    def _history(self) -> dict[str, dict[str, float]]:
        return {
            world_name(node, self._infos[node], name): by_period
            for node, reply in self._case.control.by_node.items()
            for name, by_period in (reply.history or {}).items()
        }

    def _caveats(self) -> Iterator[Caveat]:
        """The members' own, and a warning of feedback that the world above cannot see."""
        for node, reply in self._case.control.by_node.items():
            if reply.caveats is None and self._request.known_through is not None:
                yield Caveat(text=SILENT_ON_HINDSIGHT, member=node)
            for caveat in reply.caveats or []:
                yield Caveat(text=caveat.text, member=caveat.member or node)
        for node, info in self._infos.items() if self._info.relays_to is None else ():
            if links := listing(dict.fromkeys(receipt.link for receipt in info.receipts)):
                text = (
                    f"Its region does not relay, so {links} cannot reach it, and stays as assumed."
                )
                yield Caveat(text=text, member=node)
        if note := note_on_feedback(self._case):
            yield Caveat(text=note)

    def _side_by_side(self, by_member: Mapping[str, Paths | None]) -> Paths | None:
        series = {
            world_name(node, self._infos[node], name): path
            for node, paths in by_member.items()
            if paths is not None
            for name, path in paths.series.items()
        }
        return Paths(periods=self._x.periods, series=series) if series else None

    def _multipliers(self, estimate: _Estimate) -> Matrix:
        values = estimate.region.multipliers[np.ix_(self._y_order, self._x_order)]
        # Exact zeros, not rounding, let the world be solved period by period. With anticipations
        # there are none, as news about a later period revises the errors of earlier ones.
        if self._case.control.multipliers.is_causal and not len(estimate.measurements):
            values[self._y.precedes(self._x)] = 0
        return Matrix(rows=self._y, columns=self._x, values=values)

    def _anticipation(self, estimate: _Estimate) -> Anticipation:
        """What the members' anticipations say about `outside`. Their errors add to its noise."""
        region = estimate.region
        stated = zip(estimate.measurements.owners, estimate.measurements.labels, strict=True)
        return Anticipation(
            labels=[f"{owner}: {label}" for owner, label in stated],
            inputs=[(name, period) for period in self._x.periods for name in self._x.variables],
            weights=region.measured_by_outside[:, self._x_order],
            values=region.measured_by_outside @ estimate.outside + estimate.surprise,
            covariance=(region.surprise_covariance + region.surprise_covariance.T) / 2,
        )


def _case_inside(
    settings: RegionSettings, node_group: NodeGroup, infos: dict[str, NodeInfo], request: Inputs
) -> Case:
    """The members as a world of their own, with the flows that came in the request."""
    inside = request.inside
    if inside is None:
        raise RequestError("This is a region. In world.toml, list its countries under 'members'.")
    if apart := [node for node, info in infos.items() if not info.links]:
        raise RequestError(
            f"{apart[0]} has no trade, so it can take part only if its region relays. Set "
            "relay = true, or make it a node of the world."
        )
    nodes = {
        node: entry.model_copy(update={"members": infos[node].members})
        for node, entry in settings.nodes.items()
    }
    world = WorldDefinition(
        settings=WorldSettings(
            first=request.first,
            last=request.last,
            known_through=request.known_through,
            trade=Trade(flows=Path(), base=inside.base, conversion=inside.conversion),
            nodes=nodes,
        ),
        flows=Flows(source="The flows inside", **dict(inside.flows)),
        is_region=True,
    )
    options = RoundOptions(
        method="anticipation" if request.anticipation else "condensed", tolerance=_FINAL_TOLERANCE
    )
    return Case(
        request.round,
        world,
        options,
        node_group,
        Layout(infos, request.horizon),
        Scenario(change=request.changes),
        progress=lambda *_: None,
    )
