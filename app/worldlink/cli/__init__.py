"""The command line. Commands import what they need when they run, so that `--help` is quick."""

from __future__ import annotations

import gc
import io
import logging
import signal
import sys

import typer

from worldlink.cli import analysis, files, models, systems, worlds
from worldlink.cli.ending import ending_cleanly
from worldlink.cli.serving import backups, coordinator, members, nodes, tokens
from worldlink_common.errors import WorldlinkError

app = typer.Typer(
    help="Link national macroeconometric models into one consistent world forecast.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for commands in (worlds, analysis, models, files, systems, nodes, coordinator, backups):
    app.add_typer(commands.app)
app.add_typer(members.app, name="member", rich_help_panel="Servers")
app.add_typer(tokens.app, name="token", rich_help_panel="Servers")


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("worldlink"))
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, is_eager=True, help="Show the version."
    ),
) -> None:
    pass


@ending_cleanly()
def main() -> None:
    # On Windows, redirected output is in a code page, which may lack letters of a name or a path.
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")
    logging.basicConfig(level=logging.WARNING, format="Warning: %(message)s")
    # An ordinary exit runs the clean-up that stops child processes and removes scratch files.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))
    # Models and libraries are many objects that live to the end, so tracing them is time lost.
    gc.set_threshold(50_000)
    try:
        app(prog_name="worldlink")
    except WorldlinkError as error:
        sys.exit(f"Error: {error}")
    except MemoryError:
        sys.exit("Error: there is not enough memory. Shorten the horizon, or ask for less.")
    finally:
        gc.freeze()
