"""The coordinator's HTTP service."""

from __future__ import annotations

from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager
from typing import get_args

import anyio
import sqlalchemy as sa
from fastapi import APIRouter, FastAPI, Request, Response
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from worldlink_coordinator.results import Status
from worldlink_coordinator.service.access import Gate
from worldlink_coordinator.service.context import Limit, Offset, TheRunner
from worldlink_coordinator.service.node_routes import add_node_routes
from worldlink_coordinator.service.pages import add_page_routes
from worldlink_coordinator.service.round_routes import add_round_routes
from worldlink_coordinator.service.runner import Runner
from worldlink_coordinator.store.messages import NodeState
from worldlink_coordinator.store.rounds import Rounds
from worldlink_coordinator.store.schema import audit
from worldlink_coordinator.store.tokens import Tokens
from worldlink_protocol.arrays import Message
from worldlink_protocol.http.app import Health, Web, problem_response
from worldlink_protocol.http.logs import timestamp
from worldlink_protocol.problems import ProblemDetails


class AuditEntry(Message):
    time: str
    actor: str
    action: str
    round: str | None


def create_app(runner: Runner) -> FastAPI:
    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        runner.start()
        yield
        await anyio.to_thread.run_sync(runner.stop)

    web = Web("worldlink coordinator", Gate(Tokens(runner.store.database)), lifespan=lifespan)
    web.app.state.runner = runner
    web.app.add_exception_handler(sa.exc.OperationalError, _database_is_down)
    web.metrics.register(_RoundCounts(runner.store))
    for add_routes in (_add_overview_routes, add_round_routes, add_node_routes, add_page_routes):
        add_routes(web.router)
    return web.finish()


def _add_overview_routes(router: APIRouter) -> None:
    @router.get("/v1/ready")
    def ready(runner: TheRunner) -> Health:
        """The database answers."""
        runner.store.counts()
        return Health()

    @router.get("/v1/nodes")
    def list_nodes(runner: TheRunner) -> list[NodeState]:
        """The registered nodes."""
        return runner.messages.node_states(runner.world)

    @router.get("/v1/audit")
    def list_audit(runner: TheRunner, limit: Limit = 1000, offset: Offset = 0) -> list[AuditEntry]:
        """Who did what and when, the latest first. Each round's messages have their own log."""
        rows = runner.store.database.read(
            sa.select(audit).order_by(audit.c.id.desc()).limit(limit).offset(offset)
        )
        return [
            AuditEntry.model_validate(row._asdict() | {"time": timestamp(row.time)}) for row in rows
        ]


async def _database_is_down(request: Request, error: Exception) -> Response:
    detail = "The database cannot be reached. Try again later."
    return problem_response(ProblemDetails(title="Unavailable", status=503, detail=detail))


class _RoundCounts(Collector):
    def __init__(self, store: Rounds) -> None:
        self._store = store

    def collect(self) -> Iterator[GaugeMetricFamily]:
        gauge = GaugeMetricFamily("worldlink_rounds", "Stored rounds", labels=["status"])
        counts = self._store.counts()
        for status in get_args(Status):
            gauge.add_metric([status], counts.get(status, 0))
        yield gauge
