"""The form that starts a round, from nothing, a shipped scenario or an earlier round."""

from __future__ import annotations

from dataclasses import asdict
from typing import Annotated, Any

from fastapi import APIRouter, Body, Query, Request
from fastapi.responses import HTMLResponse

from worldlink_common.errors import NotFoundError
from worldlink_coordinator.service.context import TheRunner
from worldlink_coordinator.service.pages.catalogue import Catalogue, Shipped
from worldlink_coordinator.service.pages.faults import Fault, fault_of_round, faults_of
from worldlink_coordinator.service.pages.site import ROUNDS_A_PAGE, html_page
from worldlink_coordinator.service.runner import Runner
from worldlink_coordinator.world.options import RoundOptions

_IN_THE_FORM = ("name", "scenario", "method", "draws", "seed", "spillovers")
"""An earlier round's other options are kept as they were."""
_BLANK = "blank"


def _starting_point(
    source: str, runner: Runner, shipped: Shipped
) -> tuple[RoundOptions, list[Fault]]:
    kind, _, key = source.partition(":")
    if kind == "scenario":
        if key not in shipped.scenarios:
            raise NotFoundError("The world's folder 'scenarios' has no such file, or it is faulty.")
        return RoundOptions(scenario=shipped.scenarios[key]), []
    if kind != "round":
        return RoundOptions(), []
    summary = runner.store.get(key)
    options = summary.options or RoundOptions()
    return options, [fault_of_round(summary.error, options, runner.world)] if summary.error else []


def add_form_pages(router: APIRouter) -> None:
    @router.get("/new", include_in_schema=False)
    def form_page(
        request: Request,
        runner: TheRunner,
        source: Annotated[str, Query(pattern=r"^[^\x00]{0,300}$")] = "",
    ) -> HTMLResponse:
        """`source` is `scenario:NAME`, `round:ID` or `blank`."""
        shipped = Shipped.read(runner.folder)
        options, faults = _starting_point(source, runner, shipped)
        stated = options.model_dump(mode="json", exclude_defaults=True)
        if source == _BLANK:
            stated["scenario"] = {"change": [{}]}
        kept = {key: value for key, value in stated.items() if key not in _IN_THE_FORM}
        earlier = runner.store.latest(ROUNDS_A_PAGE)
        return html_page(
            request,
            "new.html",
            world=runner.world,
            catalogue=Catalogue.of(runner),
            shipped=shipped,
            earlier=[
                summary for summary in earlier if summary.options and summary.options.scenario
            ],
            source=source,
            name=options.name or (options.scenario and options.scenario.name) or "",
            started={"options": stated, "kept": kept, "faults": list(map(asdict, faults))},
        )

    @router.post("/new/check", include_in_schema=False)
    def check_form(runner: TheRunner, options: Annotated[Any, Body()] = None) -> list[Fault]:
        return faults_of(options, Catalogue.of(runner))
