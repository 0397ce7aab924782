"""Signing in, and the lists of rounds and of nodes."""

from __future__ import annotations

from typing import Annotated, Any

from fastapi import APIRouter, Body, Request, Response
from fastapi.responses import HTMLResponse

from worldlink_common.errors import UnauthenticatedError
from worldlink_common.pages.rendering import HEADERS, render
from worldlink_coordinator.report.answer.shock import label_of
from worldlink_coordinator.service.access import COOKIE
from worldlink_coordinator.service.context import Offset, TheRunner, View
from worldlink_coordinator.service.pages.catalogue import Shipped
from worldlink_coordinator.store.tokens import Tokens
from worldlink_protocol.http.app import add_static_route

ROUNDS_A_PAGE = 50


def html_page(request: Request, template: str, **context: Any) -> HTMLResponse:
    shared = {"caller": request.state.caller, "has_tokens": COOKIE in request.cookies}
    shared["label_of"] = label_of
    return HTMLResponse(
        render("worldlink_coordinator.report", template, **shared, **context), headers=HEADERS
    )


def add_site_pages(router: APIRouter) -> None:
    add_static_route(router)
    _add_sign_in(router)
    _add_overviews(router)


def _add_sign_in(router: APIRouter) -> None:
    @router.get("/sign-in", include_in_schema=False)
    def sign_in_page(request: Request) -> HTMLResponse:
        return html_page(request, "sign_in.html")

    @router.post("/sign-in", include_in_schema=False, status_code=204)
    def sign_in(
        request: Request,
        response: Response,
        runner: TheRunner,
        token: Annotated[str, Body(embed=True, pattern=r"^[!-~]+$")],
    ) -> None:
        if Tokens(runner.store.database).holder(token) is None:
            raise UnauthenticatedError("That token is not known, or has been revoked.")
        response.set_cookie(
            COOKIE, token, httponly=True, samesite="strict", secure=request.url.scheme == "https"
        )

    @router.post("/sign-out", include_in_schema=False, status_code=204)
    def sign_out(response: Response) -> None:
        response.delete_cookie(COOKIE)


def _add_overviews(router: APIRouter) -> None:
    @router.get("/", include_in_schema=False)
    def rounds_page(
        request: Request, runner: TheRunner, view: View, offset: Offset = 0
    ) -> HTMLResponse:
        rounds = [view.screened(summary) for summary in view.store.latest(ROUNDS_A_PAGE, offset)]
        older = offset + ROUNDS_A_PAGE if len(rounds) == ROUNDS_A_PAGE else 0
        listed = {"rounds": rounds, "older": older, "offset": offset}
        shipped = Shipped.read(runner.folder)
        return html_page(request, "rounds.html", world=runner.world, shipped=shipped, **listed)

    @router.get("/nodes", include_in_schema=False)
    def nodes_page(request: Request, runner: TheRunner) -> HTMLResponse:
        nodes = runner.messages.node_states(runner.world)
        return html_page(request, "nodes.html", nodes=nodes, names=runner.world.settings.names)
