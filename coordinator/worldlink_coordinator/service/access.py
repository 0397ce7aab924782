"""Who may call which route. A route without a rule is closed to everyone."""

from __future__ import annotations

from enum import Enum

import anyio
from fastapi import HTTPException, Request

from worldlink_common.errors import RefusedError, UnauthenticatedError
from worldlink_coordinator.store.tokens import Caller, Tokens
from worldlink_protocol.http.app import bearer_token, refuse_foreign_origin, refuse_foreigners

COOKIE = "worldlink_token"


class Audience(Enum):
    """Who may call a route. The values are the words of a refusal."""

    OPEN = "anyone"
    MEMBERS = "any token; a node sees only its own part"
    READERS = "readers and operators"
    OPERATORS = "operators"
    READ_OWN = "the node in the path, readers and operators"
    SUBMIT = "the node in the path, and operators on its behalf"
    OWN = "the node in the path"


ROUTE_AUDIENCES: dict[tuple[str, str], Audience] = {
    ("GET", "/v1/health"): Audience.OPEN,
    ("GET", "/v1/ready"): Audience.OPEN,
    ("GET", "/openapi.json"): Audience.OPEN,
    ("GET", "/static/{name}"): Audience.OPEN,
    ("GET", "/sign-in"): Audience.OPEN,
    ("POST", "/sign-in"): Audience.OPEN,
    ("POST", "/sign-out"): Audience.OPEN,
    ("GET", "/"): Audience.MEMBERS,
    ("GET", "/nodes"): Audience.READERS,
    ("GET", "/rounds/{round_id}"): Audience.MEMBERS,
    ("GET", "/rounds/{round_id}/country"): Audience.MEMBERS,
    ("GET", "/new"): Audience.OPERATORS,
    ("POST", "/new/check"): Audience.OPERATORS,
    ("GET", "/rounds/{round_id}/messages"): Audience.MEMBERS,
    ("GET", "/metrics"): Audience.READERS,
    ("GET", "/v1/nodes"): Audience.READERS,
    ("GET", "/v1/audit"): Audience.OPERATORS,
    ("POST", "/v1/rounds"): Audience.OPERATORS,
    ("POST", "/v1/rounds/{round_id}/explanation"): Audience.OPERATORS,
    ("GET", "/v1/rounds"): Audience.MEMBERS,
    ("GET", "/v1/rounds/{round_id}"): Audience.MEMBERS,
    ("GET", "/v1/rounds/{round_id}/events"): Audience.MEMBERS,
    ("GET", "/v1/rounds/{round_id}/{table}.csv"): Audience.MEMBERS,
    ("GET", "/v1/rounds/{round_id}/results.xlsx"): Audience.MEMBERS,
    ("GET", "/v1/rounds/{round_id}/report.html"): Audience.MEMBERS,
    ("POST", "/v1/rounds/{round_id}/explanation/upload"): Audience.OPERATORS,
    ("POST", "/v1/rounds/{round_id}/cancel"): Audience.OPERATORS,
    ("GET", "/v1/rounds/{round_id}/messages"): Audience.MEMBERS,
    ("GET", "/v1/rounds/{round_id}/messages/{step}/{node}"): Audience.READ_OWN,
    ("GET", "/v1/rounds/{round_id}/mailbox/{node}/template.xlsx"): Audience.READ_OWN,
    ("PUT", "/v1/rounds/{round_id}/mailbox/{node}/submission"): Audience.SUBMIT,
    ("GET", "/v1/rounds/{round_id}/mailbox/{node}/solution.xlsx"): Audience.READ_OWN,
    ("GET", "/v1/nodes/{node}/work"): Audience.OWN,
    ("PUT", "/v1/nodes/{node}/work/{round_id}/{step}"): Audience.OWN,
}

_ROLES = {
    Audience.MEMBERS: {"operator", "reader", "node"},
    Audience.READERS: {"operator", "reader"},
    Audience.OPERATORS: {"operator"},
    Audience.READ_OWN: {"operator", "reader", "own"},
    Audience.SUBMIT: {"operator", "own"},
    Audience.OWN: {"own"},
}


class Gate:
    def __init__(self, tokens: Tokens) -> None:
        self._tokens = tokens

    async def __call__(self, request: Request, route: str) -> None:
        audience = ROUTE_AUDIENCES.get((request.method, route))
        if audience is None:
            raise RefusedError("This route has no access rule.")
        request.state.caller = await anyio.to_thread.run_sync(self._admit, request, audience)

    def _admit(self, request: Request, audience: Audience) -> Caller | None:
        if not self._tokens.exist():
            refuse_foreigners(request)
            return Caller("operator", "on this machine")
        token = bearer_token(request)
        if token is None:
            # A browser sends the cookie of its own accord, so the page that asks must be ours.
            refuse_foreign_origin(request)
            token = request.cookies.get(COOKIE)
        caller = self._tokens.holder(token) if token else None
        if audience is Audience.OPEN:
            return caller
        if caller is None and "text/html" in request.headers.get("accept", ""):
            raise HTTPException(303, headers={"Location": "/sign-in"})
        if caller is None:
            raise UnauthenticatedError("Send a valid token, as 'Authorization: Bearer TOKEN'.")
        is_own = caller.role == "node" and caller.name == request.path_params.get("node")
        if ("own" if is_own else caller.role) not in _ROLES[audience]:
            raise RefusedError(f"This route is only for {audience.value}.")
        return caller
