"""Commands for users' files."""

from pathlib import Path
from typing import Annotated

import typer

import worldlink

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
