"""Commands for policy, and for a model or a world as a linear system."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

import worldlink
from worldlink.cli import options as o

if TYPE_CHECKING:
    from worldlink_model.dynamics.tables import Tables

app = typer.Typer()
_PANEL = "Dynamics and policy"

_PLAN_HELP = "A TOML file of targets and instruments."
_Inputs = Annotated[
    list[str] | None,
    typer.Option("--input", help="An input, beside a node's links. May be repeated."),
]
_Outputs = Annotated[list[str] | None, typer.Option("--output", help="An output, likewise.")]
_Method = Annotated[
    Literal["balanced", "roots", "davison", "fisher", "matrix", "milne"],
    typer.Option(help="How to reduce."),
]
_Order = Annotated[int | None, typer.Option(help="The number of states to keep.")]
_Keep = Annotated[
    list[str] | None,
    typer.Option(help="For davison and milne: a variable to keep. May be repeated."),
]
_Matrix = Annotated[
    Path | None, typer.Option(help="For matrix: a table of aggregate, variable and weight.")
]


def _show(tables: "Tables", name: str, out: Path) -> None:
    from worldlink.cli.display import print_table, save_tables

    print_table(tables[name], digits=".4g")
    save_tables(tables, out)


@app.command(rich_help_panel=_PANEL)
def control(
    world: o.World,
    plan: Annotated[Path, typer.Argument(help=_PLAN_HELP)],
    out: o.OutFolder,
    nash: Annotated[
        bool, typer.Option("--nash", help="Each country minds only its own loss.")
    ] = False,
    http: o.Http = False,
    report: o.Report = False,
) -> None:
    """Find the instruments that best meet the targets in the linked world."""
    from worldlink.cli.display import print_table, save_result, showing_progress

    with showing_progress() as progress:
        result = worldlink.control(world, plan, nash=nash, http=http, progress=progress)
    print_table(result.tables["losses"], digits=".5g")
    save_result(result, out, report)


@app.command(rich_help_panel=_PANEL)
def dynamics(
    target: Annotated[Path, typer.Argument(help="A model, a node's folder, or a world.")],
    out: o.OutFolder,
    data: o.Data = None,
    first: o.OptionalFirst = None,
    last: o.OptionalLast = None,
    inputs: _Inputs = None,
    outputs: _Outputs = None,
    settings: o.Settings = None,
    model_name: o.ModelName = None,
    page: o.Page = None,
    track: o.Track = False,
) -> None:
    """Roots, cycles, long-run multipliers, controllability and canonical forms."""
    _show(
        worldlink.dynamics(
            target,
            data,
            first,
            last,
            inputs=inputs or (),
            outputs=outputs or (),
            settings=settings,
            model_name=model_name,
            page=page,
            track=track or None,
        ),
        "summary",
        out,
    )


@app.command(rich_help_panel=_PANEL)
def reduce(
    target: Annotated[Path, typer.Argument(help="A model, or a node's folder.")],
    first: o.First,
    last: o.Last,
    out: o.OutFolder,
    data: o.Data = None,
    method: _Method = "balanced",
    order: _Order = None,
    keep: _Keep = None,
    matrix: _Matrix = None,
    inputs: _Inputs = None,
    outputs: _Outputs = None,
    settings: o.Settings = None,
    model_name: o.ModelName = None,
    page: o.Page = None,
    track: o.Track = False,
) -> None:
    """Write a reduced model: a small one that behaves much like a large one."""
    from worldlink.cli.display import print_table

    tables = worldlink.reduce(
        target,
        data,
        first,
        last,
        method=method,
        order=order,
        keep=keep or (),
        matrix=matrix,
        inputs=inputs or (),
        outputs=outputs or (),
        settings=settings,
        model_name=model_name,
        page=page,
        track=track or None,
        out=out,
    )
    print_table(tables["summary"], digits=".4g")
    print(f"The reduced model is in {out}.")


@app.command(rich_help_panel=_PANEL)
def blocs(
    target: Annotated[Path, typer.Argument(help="A world, a table of flows, or a model.")],
    out: o.OutFolder,
    data: o.Data = None,
    first: o.OptionalFirst = None,
    last: o.OptionalLast = None,
    count: Annotated[int | None, typer.Option(help="Default: as many as fit best.")] = None,
    settings: o.Settings = None,
    model_name: o.ModelName = None,
    page: o.Page = None,
    track: o.Track = False,
) -> None:
    """Find weakly coupled blocs of countries, or of variables."""
    _show(
        worldlink.blocs(
            target,
            data,
            first,
            last,
            count=count,
            settings=settings,
            model_name=model_name,
            page=page,
            track=track or None,
        ),
        "members",
        out,
    )


@app.command("feedback-rule", rich_help_panel=_PANEL)
def feedback_rule(
    model: o.Model,
    first: o.First,
    last: o.Last,
    out: o.OutFolder,
    data: o.Data = None,
    plan: Annotated[Path | None, typer.Argument(help=_PLAN_HELP)] = None,
    method: _Method = "balanced",
    order: _Order = None,
    keep: _Keep = None,
    matrix: _Matrix = None,
    discount: Annotated[
        float, typer.Option(help="The weight of each period against the one before.")
    ] = 1.0,
    settings: o.Settings = None,
    model_name: o.ModelName = None,
    page: o.Page = None,
    track: o.Track = False,
) -> None:
    """Design a feedback rule on a reduced model, and try it on the full one."""
    if plan is None:
        # The data were left out, so the plan stands in their place.
        plan = data
        data = None
    tables = worldlink.feedback_rule(
        model,
        data,
        first,
        last,
        plan,
        method=method,
        order=order,
        keep=keep or (),
        matrix=matrix,
        discount=discount,
        settings=settings,
        model_name=model_name,
        page=page,
        track=track or None,
    )
    _show(tables, "summary", out)
