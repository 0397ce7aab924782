"""Years that a caption beside them cuts short, as 'Jan-Sep' under the latest one does."""

from __future__ import annotations

from collections.abc import Sequence

from worldlink_common.tables.dates.labels import read_label, read_part
from worldlink_common.tables.grid import Grid, Place
from worldlink_common.tables.spellings import YEAR_TO_DATE


def part_years(grid: Grid, places: Sequence[Place]) -> dict[Place, str]:
    """Those of these periods' places that hold only a part of a year, with what says so."""
    runs_across = len({row for row, _ in places}) < len({column for _, column in places})
    found: dict[Place, str] = {}
    for down, right in [(-1, 0), (1, 0)] if runs_across else [(0, -1), (0, 1)]:
        captions = {
            (row, column): cell
            for row, column in places
            if 0 <= row + down < len(grid.rows) and column + right >= 0
            if (cell := grid.cell(row + down, column + right)) != ""
        }
        for place, caption in captions.items():
            is_alone = len(captions) == 1 < len(places)
            if isinstance(caption, str) and _cuts_short(caption, is_alone):
                label = read_label(grid.text(*place))
                if label is not None and label.kind in ("year", "fiscal"):
                    found[place] = caption
    return found


def _cuts_short(caption: str, is_alone: bool) -> bool:
    """Among other labels, Q1 or MAR may well name a series or a country."""
    text = caption.strip("()* ")
    if not any(map(str.isalpha, text)):
        return False
    if YEAR_TO_DATE.fullmatch(text):
        return True
    part = read_part(text)
    if part is None or part.kind in ("year", "numbered"):
        return False
    return is_alone or "-" in text or "\u2013" in text
