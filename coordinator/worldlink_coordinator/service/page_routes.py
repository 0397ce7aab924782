"""The coordinator's pages. They show what the API would give the same caller."""

from __future__ import annotations

from typing import Annotated, Any

from fastapi import APIRouter, Body, Request, Response
from fastapi.responses import HTMLResponse

from worldlink_common.errors import UnauthenticatedError
from worldlink_common.pages.rendering import HEADERS, render
from worldlink_coordinator.report.sections import Sections, convergence_chart
from worldlink_coordinator.service.access import COOKIE
from worldlink_coordinator.service.context import Offset, RoundId, TheRunner, View
from worldlink_coordinator.store.tokens import Tokens
from worldlink_protocol.http.app import add_static_route

_ROUNDS_A_PAGE = 50
_COUNTRIES_A_PAGE = 12
_MESSAGES_A_PAGE = 500
_UNCHARTED = (
    "bilateral_trade",
    "add_factors",
    "forecast",
    "forecast_bands",
    "baseline",
    "compared",
    "missing",
    "failures",
    "chi_square",
    "share_estimates",
    "trade_inputs",
    "submissions",
)


def _page(request: Request, template: str, **context: Any) -> HTMLResponse:
    shared = {"caller": request.state.caller, "has_tokens": COOKIE in request.cookies}
    return HTMLResponse(
        render("worldlink_coordinator.report", template, **shared, **context), headers=HEADERS
    )


def add_page_routes(router: APIRouter) -> None:
    add_static_route(router)
    _add_sign_in(router)
    _add_overviews(router)
    _add_round_pages(router)


def _add_sign_in(router: APIRouter) -> None:
    @router.get("/sign-in", include_in_schema=False)
    def sign_in_page(request: Request) -> HTMLResponse:
        return _page(request, "sign_in.html")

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
        rounds = [view.screened(summary) for summary in view.store.latest(_ROUNDS_A_PAGE, offset)]
        known = runner.messages.published(rounds[0].id) if rounds else []
        older = offset + _ROUNDS_A_PAGE if len(rounds) == _ROUNDS_A_PAGE else 0
        world = {"countries": list(runner.world.node_of), "periods": runner.world.horizon.labels}
        return _page(request, "rounds.html", rounds=rounds, older=older, variables=known, **world)

    @router.get("/nodes", include_in_schema=False)
    def nodes_page(request: Request, runner: TheRunner) -> HTMLResponse:
        return _page(request, "nodes.html", nodes=runner.messages.node_states(runner.world))


def _add_round_pages(router: APIRouter) -> None:
    @router.get("/rounds/{round_id}", include_in_schema=False)
    def round_page(
        request: Request,
        runner: TheRunner,
        view: View,
        round_id: RoundId,
        variable: str = "",
        page: Offset = 0,
    ) -> HTMLResponse:
        summary = view.summary(round_id)
        sections = Sections(
            {name: view.frame(round_id, name) for name in summary.tables if name not in _UNCHARTED},
            summary,
        )
        variable = variable if variable in sections.variables else sections.default_variable()
        nodes = sections.nodes(variable)
        pages = [
            nodes[start : start + _COUNTRIES_A_PAGE]
            for start in range(0, len(nodes), _COUNTRIES_A_PAGE)
        ]
        page = page if page < len(pages) else 0
        finished = view.store.latest(_ROUNDS_A_PAGE, status="finished") if view.node is None else []
        is_forecast = summary.status != "finished" or "results" in summary.tables
        return _page(
            request,
            "round.html",
            summary=summary,
            sections=[
                *(sections.of_variable(variable, pages[page]) if pages else ()),
                *sections.of_round(),
            ],
            variables=sections.variables,
            variable=variable,
            pages=pages,
            page=page,
            convergence=convergence_chart(summary.gaps),
            mailboxes=[
                node
                for node, entry in runner.world.entries.items()
                if entry.mailbox and view.node in (None, node) and is_forecast
            ],
            others=[
                other for other in finished if other.id != round_id and "results" in other.tables
            ],
        )

    @router.get("/rounds/{round_id}/messages", include_in_schema=False)
    def messages_page(
        request: Request, runner: TheRunner, view: View, round_id: RoundId, offset: Offset = 0
    ) -> HTMLResponse:
        summary = view.summary(round_id)
        entries = runner.messages.log(round_id, view.node, _MESSAGES_A_PAGE, offset)
        later = offset + _MESSAGES_A_PAGE if len(entries) == _MESSAGES_A_PAGE else 0
        return _page(request, "messages.html", summary=summary, entries=entries, later=later)
