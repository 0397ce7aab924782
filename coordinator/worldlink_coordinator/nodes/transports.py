"""The ways in which a request reaches a node. All carry the same messages."""

from __future__ import annotations

import atexit
import math
import threading
import time
from collections.abc import Awaitable, Callable
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Protocol

import anyio

from worldlink_common.errors import NodeDiskError, UnreachableError
from worldlink_protocol.http.pauses import pauses
from worldlink_protocol.operations import Answer, Operation, Request, Service


class Transport(Protocol):
    async def send(
        self, operation: Operation[Request, Answer], request: Request, step: int
    ) -> Answer:
        """The reply, or a `WorldlinkError`. `step` numbers the requests of a round."""

    async def close(self) -> None: ...


def computing_service(transport: Transport) -> Service | None:
    """What stands behind it, if that is in this process and only computes."""
    return getattr(transport, "computing_service", None)


_turn = threading.Lock()
_SECONDS_TO_FINISH = 2


@atexit.register
def _let_the_answer_finish() -> None:
    """An interrupted round leaves one under way, and Python may crash if it ends beneath that."""
    if _turn.acquire(timeout=_SECONDS_TO_FINISH):
        _turn.release()


def answer_in_turn(
    service: Service, operation: Operation[Request, Answer], request: Request
) -> Answer:
    """Services that only compute take turns, as threads would just fight over the interpreter."""
    with nullcontext() if service.waits_for_others else _turn:
        return service.answer(operation, request)


@dataclass(frozen=True)
class Waits:
    """In seconds: `timeout` bounds one call, and no new attempt starts after `deadline`.

    A node that says that its disk is full is tried for `disk_deadline` at most.
    """

    timeout: float
    deadline: float
    disk_deadline: float = math.inf

    def without_timeout(self) -> Waits:
        """As defaults for a node on this machine, whose slow work is no sign of trouble."""
        return Waits(math.inf, self.deadline, self.disk_deadline)


async def until_deadline(
    attempt: Callable[[], Awaitable[Answer]], waits: Waits, remedy: str
) -> Answer:
    """A node's answer depends only on the request, so one that broke off is simply asked again."""
    started = time.monotonic()
    back_off = pauses()
    while True:
        try:
            return await attempt()
        except UnreachableError as error:
            deadline = waits.deadline
            if isinstance(error, NodeDiskError):
                deadline = min(deadline, waits.disk_deadline)
            left = started + deadline - time.monotonic()
            if left <= 0:
                raise UnreachableError(
                    f"{error} The deadline of {deadline:g} s has passed. "
                    f"{remedy}, or raise 'deadline'."
                ) from None
            await anyio.sleep(min(next(back_off), left))


def may_hang(service: Service) -> bool:
    """Whether it says that its model runs on another server, which need never answer."""
    return getattr(service, "may_hang", False)


class InProcess:
    """A service in this process.

    With `waits`, a passing fault is tried again until the deadline, and a service that `may_hang`
    is given up on once both the timeout and the deadline have passed.
    """

    def __init__(self, service: Service, waits: Waits | None = None) -> None:
        self._service = service
        self._waits = waits

    async def send(
        self, operation: Operation[Request, Answer], request: Request, step: int
    ) -> Answer:
        async def attempt() -> Answer:
            return await anyio.to_thread.run_sync(
                answer_in_turn, self._service, operation, request, abandon_on_cancel=True
            )

        waits = self._waits
        if waits is None:
            return await attempt()
        give_up = time.monotonic() + waits.deadline

        async def attempt_in_time() -> Answer:
            # A thread cannot be stopped, so a second attempt would only queue behind a slow one.
            seconds = max(waits.timeout, give_up - time.monotonic())
            with anyio.move_on_after(seconds if may_hang(self._service) else None):
                return await attempt()
            raise UnreachableError(f"Its closed model gave no answer in {seconds:.3g} s.")

        return await until_deadline(attempt_in_time, waits, "Mend that")

    @property
    def computing_service(self) -> Service | None:
        return None if self._service.waits_for_others else self._service

    async def close(self) -> None:
        pass
