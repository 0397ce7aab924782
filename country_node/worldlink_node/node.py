"""One institution's node: it answers the coordinator, and keeps the rest to itself."""

from __future__ import annotations

import logging
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from worldlink_common.errors import DomainError, RefusedError, RequestError, WorldlinkError
from worldlink_common.limits import check_limit
from worldlink_common.periods import label
from worldlink_node.archive import Archive
from worldlink_node.explaining.decomposition import decompose_difference
from worldlink_node.folder import NodeLoader
from worldlink_node.loaded import LoadedNode
from worldlink_node.reduction import reduced_model
from worldlink_node.response import CheckedTask, Response
from worldlink_node.scenario import check_names, notes_on
from worldlink_protocol.arrays import Paths
from worldlink_protocol.decomposition import Decomposition, DecompositionRequest
from worldlink_protocol.messages import (
    Disclosure,
    DrawReply,
    DrawRequest,
    Mailing,
    NodeInfo,
    Reaction,
    ReactionRequest,
    ReducedModel,
    ReductionRequest,
    Task,
)
from worldlink_protocol.operations import Answer, Hello, Operation, Request, Responder
from worldlink_protocol.problems import ProblemDetails

logger = logging.getLogger("worldlink.node")


class Node(Responder):
    """Each reply is a pure function of the request and what the node was made from.

    With `keep`, solutions and an audit trail are written there. An error normally leaves without
    the details of the model, which go to the log; `frank` is for a caller who owns the files.
    """

    def __init__(
        self, loader: NodeLoader, keep: Path | None = None, *, frank: bool = False
    ) -> None:
        self.name = loader.name
        self.loader = loader
        self.archive = None if keep is None else Archive(keep)
        self._frank = frank

    @property
    def waits_for_others(self) -> bool:
        return self.loader.loaded is not None and self.loader.loaded.settings.closed is not None

    def answer(
        self, operation: Operation[Request, Answer], request: Request, caller: str | None = "local"
    ) -> Answer:
        """Without a `caller`, the request is the node's own, and stays out of the audit trail."""
        reply: Answer | WorldlinkError
        try:
            reply = self._answer(operation, request)
        except WorldlinkError as error:
            reply = error if self._frank else self._discreet(error)
        if self.archive is not None and caller is not None:
            sent = ProblemDetails.of(reply) if isinstance(reply, WorldlinkError) else reply
            self.archive.note(caller, operation.name, request, sent)
        if isinstance(reply, WorldlinkError):
            raise reply
        return reply

    def _answer(self, operation: Operation[Request, Answer], request: Request) -> Answer:
        """The operations see the model's own names, and the caller the public ones."""
        node = self.loader.current()
        if isinstance(request, Task):
            check_names(node, request.changes, is_open=self._frank)
        try:
            with np.errstate(all="ignore"):
                return node.names.outward(super().answer(operation, node.names.inward(request)))
        except RequestError as error:
            raise type(error)(
                node.names.in_text(str(error)),
                node=error.node,
                variable=error.variable and node.names.public(error.variable),
                period=error.period,
            ) from None
        except (ValidationError, np.linalg.LinAlgError) as error:
            raise DomainError(
                f"The solution at these inputs is too large to compute: {error}"
            ) from None

    def _node_for(self, task: Task) -> LoadedNode:
        return self.loader.current().wired(task.wiring)

    def info(self, request: Hello) -> NodeInfo:
        return self.loader.current().info

    def reaction(self, request: ReactionRequest) -> Reaction:
        """Step 1: the control solution, and as much of the reaction function as is asked for."""
        node = self._node_for(request)
        response = Response(node, request, _periods_wanted(request))
        # Term sizes take derivatives, which the many passes of the method iterate do without.
        is_linearised = request.multipliers or request.inputs is None
        is_past_control = request.known_through is not None and request.inputs is None
        return Reaction(
            fingerprint=node.info.fingerprint,
            inputs=Paths.of(response.axis(node.backend.inputs), response.inputs),
            outputs=response.paths(node.backend.outputs),
            term_sizes=response.term_sizes(request.wanted) if is_linearised else None,
            base=response.base(),
            multipliers=response.reaction_function() if request.multipliers else None,
            covariance=response.covariance() if request.covariance else None,
            news=response.replanning.linear.news_effects() if request.news else None,
            effects=response.effects(request.wanted) if request.wanted else None,
            add_factors=response.add_factors(request.wanted) if request.wanted else {},
            notes=[
                node.names.in_text(note)
                for note in notes_on(node, response.converter, request.changes, self._frank)
            ],
            actual=response.actual() if is_past_control else None,
            history=response.history() if request.inputs is None else None,
            caveats=node.backtest_caveats if is_past_control else None,
            anticipations=response.anticipations() if request.anticipation else [],
            published=response.published() if request.publish else None,
        )

    def solution(self, mailing: Mailing) -> Reaction:
        """Step 5: the complete model, solved on the mailed inputs."""
        node = self._node_for(mailing)
        response = Response(node, mailing)
        public = response.with_values(list(node.public))
        sd = None
        if mailing.covariance is not None or mailing.spread is not None:
            # The owner's archive gets every variable's, unless periods must be converted.
            unconverted = self.archive is not None and response.converter.ratio == 1
            names = response.with_values(list(node.backend.variables)) if unconverted else public
            sd = response.standard_deviations(names, mailing)
        public_sd = None
        if sd is not None:
            public_sd = Paths(periods=sd.periods, series={name: sd.series[name] for name in public})
        reply = Reaction(
            fingerprint=node.info.fingerprint,
            inputs=mailing.inputs,
            outputs=response.paths(node.backend.outputs),
            term_sizes=response.term_sizes(),
            published=response.paths(public),
            sd=public_sd,
            moments=response.moments(public) if mailing.moments else None,
        )
        if self.archive is not None:
            self.archive.keep(mailing, response.state, sd, reply, response.backend.estimates)
        return reply

    def draws(self, request: DrawRequest) -> DrawReply:
        """Solve a chunk of draws. One that fails is sent as zeros, and listed with its cause."""
        check_limit("draws", len(request.draws))
        node = self._node_for(request)
        response = Response(node, request)
        names = response.with_values(list(node.public)) if request.publish else node.backend.outputs
        misses = None
        if request.plans is None:
            solved = response.simulate(request, names)
        else:
            solved, misses = response.replanning.simulate(request, request.plans, names)
        axis = response.axis(names)
        return DrawReply(
            fingerprint=node.info.fingerprint,
            columns=axis,
            values=np.nan_to_num(solved.values).reshape(-1, len(axis)),
            survey_misses=None if misses is None else np.nan_to_num(misses),
            failures={
                request.draws[row]: str(error if self._frank else self._discreet(error))
                for row, error in solved.failures.items()
            },
            before=response.data_in(request.first - 1, names) if request.publish else {},
        )

    def decomposition(self, request: DecompositionRequest) -> Decomposition:
        return decompose_difference(
            self._node_for(request.subject.mailing), self.archive, request, is_owner=self._frank
        )

    def reduction(self, request: ReductionRequest) -> ReducedModel:
        """A node that discloses its equations sends all its states, unless it states an order."""
        node = self._node_for(request)
        if node.settings.reduced_order is None and not node.settings.disclose:
            raise RefusedError(
                "The node sends no reduced model. Its owner can set 'reduced_order'."
            )
        return reduced_model(Response(node, request), request.wanted)

    def disclosure(self, task: Task) -> Disclosure:
        node = self._node_for(task)
        if not node.settings.disclose:
            raise RefusedError("The node does not disclose its equations.")
        checked = CheckedTask(node, task)
        request = ReactionRequest(**dict(task), multipliers=False, publish=True)
        return Disclosure(
            fingerprint=node.info.fingerprint,
            model=checked.backend.package(checked.setup),
            conversion=node.conversion,
            own_names={
                public: own for public, own in node.names.own_names.items() if own in node.public
            }
            or None,
            control=self.reaction(request),
        )

    def _discreet(self, error: WorldlinkError) -> WorldlinkError:
        """The error as outsiders may see it: its kind, its period, and its variable if public."""
        try:
            node = self.loader.current()
        except WorldlinkError:
            node = None
        if node and (node.settings.disclose or isinstance(error, RequestError)):
            return error
        logger.error("%s", error, extra={"node": self.name})
        variable = node.public.find(error.variable) if node and error.variable else None
        variable = node.names.public(variable) if node and variable else None
        place = f" at {variable or 'an unpublished variable'}" if error.variable else ""
        when = f" in {error.period}" if error.period else ""
        return type(error)(
            f"{error.summary}{place}{when}. The node's log has the details: ask its owner.",
            variable=variable,
            period=error.period,
        )


def _periods_wanted(request: ReactionRequest) -> int | None:
    """How many periods to solve, for a method that goes period by period. None is all."""
    if request.through is None:
        return None
    if label(request.through) not in request.horizon.labels:
        raise RequestError(f"'through' must lie in {request.horizon}.")
    if request.multipliers or request.covariance or request.anticipation or request.news:
        raise RequestError("'through' gives a solution only. Set 'multipliers' to false.")
    return request.horizon.offset(request.through) + 1
