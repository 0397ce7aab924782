"""Commands for users' files."""

from pathlib import Path
from typing import Annotated

import typer

import worldlink
from worldlink.cli import options as o

app = typer.Typer()


@app.command(rich_help_panel="Files")
def peek(
    file: Annotated[Path, typer.Argument(help="A table, a workfile, or a recipe for one.")],
    series: Annotated[
        list[str] | None,
        typer.Option(help="Show only series whose name or label holds this. May be repeated."),
    ] = None,
    most: Annotated[int, typer.Option(min=1, help="How many series to list.")] = 20,
) -> None:
    """Show how a file is read, and what is skipped. If it is ambiguous, draft a recipe."""
    print(worldlink.peek(file, series=series, most=most))


@app.command(rich_help_panel="Worlds")
def join(
    world: o.World,
    country: Annotated[
        str, typer.Argument(help="Its code or its name in the world.", show_default=False)
    ],
    node: Annotated[Path, typer.Argument(help="A folder with your node.toml.", show_default=False)],
    accept: Annotated[
        bool, typer.Option("--accept", help="Add the suggested links to node.toml, and go on.")
    ] = False,
    last: Annotated[
        str | None, typer.Option("--to", help="A new last period for the world.")
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Go on even if a check of the units finds a fault.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check everything, and change no file.")
    ] = False,
) -> None:
    """Put your own model in a country's place: suggest its links, and check its units."""
    print(
        worldlink.join(world, country, node, accept=accept, last=last, force=force, dry_run=dry_run)
    )
