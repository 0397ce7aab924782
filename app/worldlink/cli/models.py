"""Commands for one model."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

import worldlink
from worldlink.cli import options as o
from worldlink_common.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

app = typer.Typer()
_PANEL = "One model"


def write_table(
    table: "pd.DataFrame", out: Path, beside: "Mapping[str, pd.DataFrame] | None" = None
) -> None:
    """Tables `beside` go to files named after `out`, such as results_spread.csv."""
    from worldlink_common.files import write_files
    from worldlink_common.tables import to_csv

    files = {out.name: to_csv(table)} | {
        f"{out.stem}_{name}.csv": to_csv(other) for name, other in (beside or {}).items()
    }
    write_files(out.parent, files)
    print(f"The results are in {', '.join(str(out.with_name(name)) for name in files)}.")


@app.command(rich_help_panel=_PANEL)
def solve(
    context: typer.Context,
    model: o.Model,
    first: o.First,
    last: o.Last,
    out: o.OutFile,
    data: o.Data = None,
    static: Annotated[bool, typer.Option("--static", help="Take lags from the data.")] = False,
    track: o.Track = False,
    scenario: o.Scenario = None,
    coefficients: o.Coefficients = None,
    settings: o.Settings = None,
    model_name: o.ModelName = None,
    page: o.Page = None,
    solver: Annotated[
        Literal["newton", "gauss-seidel", "jacobi"] | None, typer.Option(help="Default: newton.")
    ] = None,
    damping: o.Damping = None,
    terminal: Annotated[
        Literal["data", "level", "difference", "growth"] | None,
        typer.Option(help="Leads beyond --to. Default: data."),
    ] = None,
    complete: Annotated[
        bool, typer.Option("--complete", help="Write inputs and add factors too.")
    ] = False,
    draws: o.Draws = None,
    seed: o.Seed = None,
    errors: o.Errors = None,
    coefficient_draws: o.CoefficientDraws = None,
    sample: o.Sample = None,
    quantiles: o.Quantiles = None,
    events: o.Events = None,
    max_failed: o.MaxFailed = None,
    foresight: o.Foresight = False,
    scheduler: o.Scheduler = None,
) -> None:
    """Solve a model over a span of periods."""
    method = {
        name: value
        for name, value in (("method", solver), ("damping", damping))
        if value is not None
    }
    shared: dict[str, Any] = {"scenario": scenario, "settings": settings, "track": track or None}
    shared |= {"coefficients": coefficients, "solver": method, "terminal": terminal}
    shared |= {"model_name": model_name, "page": page}
    if not (drawing := o.simulation(context)).keys() - {"seed"}:
        table = worldlink.solve(
            model, data, first, last, static=static, complete=complete, **shared
        )
        write_table(table, out)
        return
    if draws is None or static or complete:
        raise InputError(
            "Stochastic simulation needs --draws, and takes neither --static nor --complete."
        )
    tables = worldlink.simulate(model, data, first, last, scheduler=scheduler, **drawing, **shared)
    if failed := len(tables["failures"]):
        print(f"Note: {failed} of {draws} draws failed and were dropped.", file=sys.stderr)
    write_table(tables.pop("mean"), out, tables)


@app.command(rich_help_panel=_PANEL)
def estimate(
    model: Annotated[Path, typer.Argument(help="A model file, or a node's folder.")],
    out: o.OutFolder,
    data: o.Data = None,
    first: Annotated[
        str | None, typer.Option("--from", help="Default: as early as the data allow.")
    ] = None,
    last: Annotated[
        str | None, typer.Option("--to", help="Default: as late as the data allow.")
    ] = None,
    method: Annotated[
        Literal["ols", "2sls", "filter"] | None, typer.Option(help="Default: ols.")
    ] = None,
    instruments: Annotated[
        list[str] | None, typer.Option("--instrument", help="An expression. May be repeated.")
    ] = None,
    settings: o.Settings = None,
    model_name: o.ModelName = None,
    page: o.Page = None,
) -> None:
    """Estimate coefficients, and save them where a node can read them."""
    from worldlink.cli.display import print_table

    tables = worldlink.estimate(
        model,
        data,
        first,
        last,
        settings=settings,
        model_name=model_name,
        page=page,
        out=out,
        method=method,
        instruments=instruments,
    )
    print_table(tables["coefficients"], digits=".5g")
    print_table(tables["fit"], "Fit:", ".4g")
    print(f"The results are in {out}.")


@app.command(rich_help_panel=_PANEL)
def multipliers(
    model: o.Model,
    first: o.First,
    last: o.Last,
    out: o.OutFile,
    inputs: Annotated[
        list[str], typer.Option("--input", help="A variable to change. May be repeated.")
    ],
    data: o.Data = None,
    outputs: Annotated[
        list[str] | None, typer.Option("--output", help="Default: all endogenous.")
    ] = None,
    track: o.Track = False,
    scenario: o.Scenario = None,
    coefficients: o.Coefficients = None,
    settings: o.Settings = None,
    model_name: o.ModelName = None,
    page: o.Page = None,
) -> None:
    """Exact impact and interim multipliers, for every pair of periods."""
    table = worldlink.multipliers(
        model,
        data,
        first,
        last,
        inputs,
        outputs,
        scenario=scenario,
        settings=settings,
        model_name=model_name,
        page=page,
        track=track or None,
        coefficients=coefficients,
    )
    long = table.rename_axis(columns=["input", "input_period"]).melt(ignore_index=False)
    write_table(long.reset_index(), out)
