"""Commands that explain and test a world's forecasts."""

from pathlib import Path
from typing import Annotated

import typer

import worldlink
from worldlink.cli import options as o
from worldlink_common.errors import InputError

app = typer.Typer()
_PANEL = "Analysis"


def _components(given: list[str]) -> dict[str, dict[str, str]]:
    components: dict[str, dict[str, str]] = {}
    for text in given:
        value, _, product = text.replace(" ", "").partition("=")
        volume, _, price = product.partition("*")
        if not (value and volume and price):
            raise InputError(
                f"--component {text} needs three names. Write it like GNP=C*PC, or GNP=-M*PM."
            )
        if volume in components.setdefault(value, {}):
            raise InputError(f"--component names {volume} twice for {value}. Remove one.")
        components[value][volume] = price
    return components


@app.command(rich_help_panel=_PANEL)
def explain(
    target: Annotated[
        Path, typer.Argument(metavar="WORLD", help="A world, a workfile, or a model with --data.")
    ],
    out: o.OutFolder,
    outturn: Annotated[
        Path | None, typer.Option(help="What happened. Default: the nodes' own.")
    ] = None,
    against: Annotated[
        Path | None, typer.Option(help="An earlier world, to explain the revision.")
    ] = None,
    scenario: o.Scenario = None,
    method: o.Method = "condensed",
    nominal: Annotated[
        list[str] | None, typer.Option(metavar="VALUE=PRICE", help="Set the price effect apart.")
    ] = None,
    component: Annotated[
        list[str] | None,
        typer.Option(
            metavar="VALUE=VOLUME*PRICE", help="Split the price effect by component. Repeat it."
        ),
    ] = None,
    http: o.Http = False,
    data: Annotated[
        Path | None, typer.Option(help="One model's data, as the forecaster had them.")
    ] = None,
    first: o.OptionalFirst = None,
    last: o.OptionalLast = None,
    settings: o.Settings = None,
    model_name: o.ModelName = None,
    page: o.Page = None,
    coefficients: o.Coefficients = None,
    alternative: Annotated[
        Path | None, typer.Option(help="Settings that give a second kind of add factor.")
    ] = None,
    report: o.Report = False,
) -> None:
    """Split a forecast's error, or its revision, by source and origin."""
    from worldlink.cli.display import save_tables
    from worldlink_model.containers import is_container_file

    prices = o.pairs(nominal, "--nominal", "GNP=P")
    is_world = data is None and not is_container_file(target)
    if is_world:
        tables = worldlink.explain(
            target,
            outturn,
            against=against,
            scenario=scenario,
            method=method,
            nominal=prices,
            components=_components(component or []),
            http=http,
        )
    elif first is None or last is None or outturn is None:
        raise InputError("One model needs --from, --to and --outturn.")
    else:
        tables = worldlink.explain_model(
            target,
            data,
            first,
            last,
            outturn,
            nominal=prices,
            components=_components(component or []),
            alternative=alternative,
            scenario=scenario,
            settings=settings,
            model_name=model_name,
            page=page,
            coefficients=coefficients,
        )
    save_tables(tables, out, report, target if is_world else None)


@app.command(rich_help_panel=_PANEL)
def compare(
    results: Annotated[Path, typer.Argument(help="A folder of results.", show_default=False)],
    against: Annotated[
        Path, typer.Argument(help="The folder to measure them from.", show_default=False)
    ],
    out: Annotated[Path | None, typer.Option(help="A folder for the differences.")] = None,
    report: o.Report = False,
) -> None:
    """Compare two rounds, in percent and in units."""
    from worldlink.cli.display import print_notes
    from worldlink.cli.forecast_display import print_differences

    if out is None and report:
        raise InputError("--report writes files. Name their folder with --out.")
    if out is not None and out.resolve() in (results.resolve(), against.resolve()):
        raise InputError(f"{out} holds a round that is being compared. Give --out another folder.")
    comparison = worldlink.compare(results, against)
    print_notes(comparison)
    print_differences(comparison)
    if out is not None:
        comparison.save(out, report=report)
        print(f"The differences are in {out}.")


@app.command(rich_help_panel=_PANEL)
def spillovers(
    world: o.World,
    out: o.OutFolder,
    shock: Annotated[
        str | None, typer.Option(help="A published variable. Default: imports.")
    ] = None,
    percent: Annotated[float, typer.Option(help="The size of the shock, in every period.")] = 1.0,
    of: Annotated[
        str | None, typer.Option(help="What it is a percentage of. Default: itself.")
    ] = None,
    variables: Annotated[
        list[str] | None, typer.Option("--variable", help="What to report. Default: exports.")
    ] = None,
    http: o.Http = False,
    report: o.Report = False,
) -> None:
    """The effect of a standard shock in each country on every other."""
    from worldlink.cli.display import print_spillovers, save_result

    wishes = {"shock": shock, "percent": percent, "of": of, "variables": variables or []}
    save_result(worldlink.run(world, http=http, spillovers=wishes), out, report, print_spillovers)


@app.command(rich_help_panel=_PANEL)
def backtest(
    world: o.World,
    first: Annotated[str, typer.Option("--from", help="The first origin: the last period known.")],
    last: Annotated[str, typer.Option("--to", help="The last origin.")],
    out: o.OutFolder,
    horizon: Annotated[int, typer.Option(min=1, help="Periods to forecast from each origin.")] = 3,
    http: o.Http = False,
    report: o.Report = False,
) -> None:
    """Forecast from past origins, and compare the methods' accuracy."""
    from rich.console import Console

    from worldlink.cli.display import print_table, save_tables

    with Console(stderr=True).status("Starting") as status:
        tables = worldlink.backtest(world, first, last, horizon, http=http, progress=status.update)
    rmse = tables["accuracy"].pivot_table("rmse", ["variable", "horizon"], "method", sort=False)
    print_table(rmse.reset_index(), "Root mean square error, in percent:")
    save_tables(tables, out, report)
