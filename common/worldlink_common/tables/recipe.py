"""A recipe: the TOML file that settles what a table leaves open."""

from __future__ import annotations

from pathlib import Path
from typing import Literal

from worldlink_common.periods import Frequency
from worldlink_common.toml import RelativePath, Settings


class Recipe(Settings):
    """A TOML file that stands in for a table, and settles what the table leaves open."""

    path: RelativePath = Path()
    sheet: str | None = None
    page: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    dates: Literal["day-first", "month-first"] | None = None
    frequency: Frequency | None = None
    where: dict[str, str] = {}
    series: dict[str, dict[str, str]] = {}
