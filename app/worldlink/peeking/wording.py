"""The pieces of text that every kind of file is described with."""

from __future__ import annotations

from collections.abc import Sequence

from worldlink_common.tables import Grid

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}


def what_it_is(grid: Grid, what: str = "a table of series") -> str:
    saved = ""
    if grid.delimiter is not None:
        separator = _SEPARATORS.get(grid.delimiter, repr(grid.delimiter))
        saved = f", as {'SDMX-CSV' if grid.is_sdmx else 'text'} with {separator} between its cells"
    return f"{grid.source} is {what}{saved}."


def section(title: str, entries: Sequence[str], most: int) -> str:
    """Nothing, if there are no entries."""
    lines = list(entries[:most])
    if len(entries) > most:
        lines.append(f"And {len(entries) - most} more.")
    return "\n  ".join([f"{title}:", *lines]) if lines else ""


def columns(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    return "\n".join(f"  {line}" for line in lines)
