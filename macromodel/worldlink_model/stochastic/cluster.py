"""Draws spread over a Dask cluster. Its workers get the whole model, so it must be the owner's."""

from __future__ import annotations

import dataclasses
import logging
import math
import threading
import time
from collections.abc import Callable, Sequence
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd

from worldlink_common.errors import InputError, NodeError
from worldlink_common.periods import Span
from worldlink_common.types import Floats, Indices
from worldlink_model import transfer
from worldlink_model.problem import Problem
from worldlink_model.solver.engine import Engine
from worldlink_model.stochastic.batch import SolvedDraws, chunk_size, solve_draws
from worldlink_model.surprises.plans import News, plan_chunk_size, solve_plans
from worldlink_protocol.package import ModelPackage

logger = logging.getLogger("worldlink.model")

Task = Callable[[Engine, Problem], SolvedDraws]
"""Solves some draws around a solution."""

_PLANS_WORTH_A_TASK = 100
_TIMEOUT = 30
"""Seconds to wait for the scheduler, and for its first worker."""
_SHARED_FAILURE = 2
"""For so many seconds after a wait in vain, the nodes that queued behind it do not wait again."""


class Cluster:
    """The one whose scheduler is at `address`. Connecting takes longer than many a task."""

    def __init__(self, address: str) -> None:
        self._address = address
        self._client: Any = None
        self._last_failure = (-math.inf, "")
        self._lock = threading.Lock()

    def solve_draws(
        self, solution: Problem, series: Sequence[str], changes: Floats, names: Sequence[str]
    ) -> SolvedDraws:
        def task(draws: Indices) -> Task:
            return partial(
                solve_draws, series=list(series), changes=changes[draws], names=list(names)
            )

        return self._distribute(solution, task, len(changes), chunk_size(solution, series))

    def solve_plans(
        self, solution: Problem, news: Sequence[News], names: Sequence[str], periods: Sequence[int]
    ) -> SolvedDraws:
        def task(draws: Indices) -> Task:
            own_news = [item.of(draws) for item in news]
            return partial(solve_plans, news=own_news, names=list(names), periods=list(periods))

        chunk = min(plan_chunk_size(solution), _PLANS_WORTH_A_TASK)
        return self._distribute(solution, task, len(news[0].changes), chunk)

    def close(self) -> None:
        with self._lock:
            if self._client is not None:
                self._client.close()
                self._client = None

    def _distribute(
        self, solution: Problem, task: Callable[[Indices], Task], draws: int, chunk: int
    ) -> SolvedDraws:
        """A task holds all that it needs, so the scheduler can give a lost worker's to another."""
        try:
            import distributed
        except ImportError:
            raise InputError("A scheduler needs Dask. Install worldlink[dask].") from None
        run = partial(
            _run, transfer.pack(solution).encode(), solution.span, solution.lagged_targets
        )
        try:
            client = self._ready_client()
            tasks = [
                client.submit(run, task(rows), pure=False)
                for rows in np.array_split(np.arange(draws), math.ceil(draws / chunk))
            ]
            return SolvedDraws.joined(client.gather(tasks))
        except (OSError, ValueError, distributed.KilledWorker, distributed.CancelledError) as error:
            raise NodeError(
                f"The Dask cluster at {self._address} could not do the work: {error}"
            ) from None

    def _ready_client(self) -> Any:
        """One whose cluster has a worker."""
        import distributed

        with self._lock:
            failed_at, cause = self._last_failure
            if time.monotonic() - failed_at < _SHARED_FAILURE:
                raise OSError(cause)
            try:
                if self._client is None or self._client.status != "running":
                    self._client = distributed.Client(
                        self._address, timeout=_TIMEOUT, set_as_default=False
                    )
                if not self._client.nthreads():
                    logger.warning("Waiting for a worker of the Dask cluster at %s.", self._address)
                    self._client.wait_for_workers(1, timeout=_TIMEOUT)
            except OSError as error:
                self._last_failure = time.monotonic(), str(error)
                raise
            return self._client


@cache
def lasting_cluster(address: str) -> Cluster:
    """One connection for all the nodes of a server, for as long as it runs."""
    return Cluster(address)


def _run(
    package: bytes, span: Span, lagged_targets: list[tuple[int, pd.Period, int]], task: Task
) -> SolvedDraws:
    engine, solution = _unpacked(package, span)
    return task(engine, dataclasses.replace(solution, lagged_targets=lagged_targets))


@lru_cache(maxsize=4)
def _unpacked(package: bytes, span: Span) -> tuple[Engine, Problem]:
    solution = transfer.unpack(ModelPackage.model_validate_json(package), span, "The model")
    return Engine(solution.model), solution
