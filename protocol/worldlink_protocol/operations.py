"""What a node can be asked. Every transport carries these same operations."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

from worldlink_common.errors import RefusedError
from worldlink_protocol.arrays import Message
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
    Relay,
    Relayed,
    Reply,
    Task,
)
from worldlink_protocol.problems import ProblemDetails

Request = TypeVar("Request", bound=Message)
Answer = TypeVar("Answer", bound=Reply)


class Hello(Message):
    """The handshake's request, which has no content."""


@dataclass(frozen=True)
class Operation(Generic[Request, Answer]):
    """`name` is on the wire and in stored messages. `method` is a responder's, if it differs."""

    name: str
    request: type[Request]
    reply: type[Answer]
    summary: str
    method: str | None = None

    @property
    def path(self) -> str:
        return f"/v1/{self.name}"


INFO = Operation("info", Hello, NodeInfo, "The node's link variables, and what it gives out")
REACTION = Operation("reaction", ReactionRequest, Reaction, "Solve, and send the reaction function")
DISCLOSURE = Operation("disclosure", Task, Disclosure, "Send the model itself, if it is disclosed")
SOLUTION = Operation("solution", Mailing, Reaction, "Receive a round's solution, and keep it")
DRAWS = Operation("draws", DrawRequest, DrawReply, "Solve many draws of a stochastic simulation")
DECOMPOSITION = Operation(
    "account",
    DecompositionRequest,
    Decomposition,
    "Account for an error, or a revision",
    method="decomposition",
)
REDUCTION = Operation("reduction", ReductionRequest, ReducedModel, "Send a reduced linear model")
RELAY = Operation("relay", Relay, Relayed, "Pass requests on to a region's countries")

OPERATIONS: dict[str, Operation[Any, Any]] = {
    operation.name: operation
    for operation in (INFO, REACTION, DISCLOSURE, SOLUTION, DRAWS, DECOMPOSITION, REDUCTION, RELAY)
}


class Service(Protocol):
    """Anything that answers as a node does. It may block."""

    @property
    def name(self) -> str: ...

    @property
    def waits_for_others(self) -> bool:
        """Whether it spends its time waiting for other processes, and not computing."""

    def answer(
        self, operation: Operation[Request, Answer], request: Request, caller: str | None = "local"
    ) -> Answer: ...


class Responder:
    """A service that answers each operation with the method that is named after it."""

    @property
    def waits_for_others(self) -> bool:
        return False

    def answer(
        self, operation: Operation[Request, Answer], request: Request, caller: str | None = "local"
    ) -> Answer:
        method = getattr(self, operation.method or operation.name, None)
        if method is None:
            raise RefusedError(f"This kind of node does not offer '{operation.name}'.")
        reply: Answer = method(request)
        return reply


class Work(Message):
    """A request fetched by a node that dials out. It answers under the same round and step."""

    round: str
    step: int
    operation: str
    request: dict[str, Any]


class WorkDone(Message):
    """Either the operation's reply or a problem."""

    reply: dict[str, Any] | None = None
    problem: ProblemDetails | None = None
