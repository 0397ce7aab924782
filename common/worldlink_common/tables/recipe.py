"""A recipe: the TOML file that settles what a table leaves open."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from worldlink_common.errors import DataError
from worldlink_common.names import listing
from worldlink_common.periods import Frequency
from worldlink_common.toml import RelativePath, Settings


def _whole_number_as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


CellText = Annotated[str, BeforeValidator(_whole_number_as_text)]
"""What a cell holds. A code such as 156 may be written without quotes."""


class Recipe(Settings):
    """A TOML file that stands in for a table, and settles what the table leaves open."""

    path: RelativePath = Path()
    sheet: str | None = None
    page: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    percent: Literal["shown", "fraction"] | None = None
    dates: Literal["day-first", "month-first", "year-first"] | None = None
    timezone: str | None = None
    fiscal_years: Literal["start", "end"] | None = None
    frequency: Frequency | None = None
    where: dict[str, CellText] = {}
    series: dict[str, dict[str, CellText]] = {}


class AmbiguousError(DataError):
    """A table has several readings, and a recipe must give `key` one of the `choices`."""

    def __init__(self, message: str, key: str = "", choices: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.key = key
        self.choices = choices


def ambiguity(
    cause: str, source: str, recipe: Recipe, key: str, choices: Sequence[str]
) -> AmbiguousError:
    """`cause` is a whole sentence. The remedy follows it."""
    settings = [f"{key} = {quoted(choice)}" for choice in choices]
    if len(choices) > 2:
        settings[1:] = map(quoted, choices[1:])
    setting = listing(settings, "or")
    return AmbiguousError(f"{cause} To say which, {remedy(source, recipe, setting)}.", key, choices)


def remedy(source: str, recipe: Recipe, setting: str) -> str:
    if "path" in recipe.model_fields_set:
        return f"give its recipe {setting}"
    return f"name a .toml file in its place, with path = {quoted(Path(source).name)} and {setting}"


def series_line(name: str, selector: Mapping[str, str]) -> str:
    """A line of a recipe's [series] table."""
    pairs = ", ".join(f"{toml_key(key)} = {quoted(text)}" for key, text in selector.items())
    return f"{toml_key(name)} = {{ {pairs} }}" if pairs else f"{toml_key(name)} = {{}}"


def toml_key(text: str) -> str:
    return text if re.fullmatch(r"[A-Za-z0-9_-]+", text) else quoted(text)


def quoted(text: str) -> str:
    """As a string in TOML."""
    return json.dumps(text, ensure_ascii=False)
