"""A recipe: the TOML file that settles what a table leaves open."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from worldlink_common.errors import DataError
from worldlink_common.names import listing
from worldlink_common.periods import Frequency
from worldlink_common.toml import Number, Period, RelativePath, Settings


def _whole_number_as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


CellText = Annotated[str, BeforeValidator(_whole_number_as_text)]
"""What a cell holds. A code such as 156 may be written without quotes."""


Direction = Literal["exports", "imports"]
Numbering = Literal["m49", "imf"]


class FlowColumns(Settings):
    """The headings that play each role. Several under `value` are commodity groups."""

    exporter: str | None = None
    importer: str | None = None
    reporter: str | None = None
    partner: str | None = None
    direction: str | None = None
    period: str | None = None
    group: str | None = None
    product: str | None = None
    value: CellText | list[str] | None = None
    share: str | None = None
    unit: str | None = None

    def by_role(self) -> dict[str, list[str]]:
        return {role: [named] if isinstance(named, str) else named for role, named in self if named}


class FlowRecipe(Settings):
    """`[flows]`: what a table of bilateral trade leaves open."""

    more_paths: list[str] = []
    columns: FlowColumns = FlowColumns()
    rows: Literal["exporters", "importers", "reporters", "partners"] | None = None
    reporter: CellText | None = None
    direction: Direction | None = None
    directions: dict[str, Direction] = {}
    mirror: Literal["importer", "exporter", "mean"] | None = None
    numbering: Numbering | None = None
    countries: dict[str, str] = {}
    leave_out: list[CellText] = []
    keep: list[CellText] = []
    groups: dict[str, Annotated[list[str], Field(min_length=1)]] = {}
    first: Period | None = Field(None, alias="from")
    last: Period | None = Field(None, alias="to")
    scale: Annotated[Number, Field(gt=0)] | None = None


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
    flows: FlowRecipe = FlowRecipe()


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
