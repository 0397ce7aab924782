"""EViews' JSON workfile, .wf2.

The format is not published. The keys here are those found in real workfiles. EViews leaves
out a key whose value is zero or empty, so each has that as its default.
"""

from __future__ import annotations

import datetime
from collections.abc import Callable
from typing import Any

import numpy as np
from pydantic import AliasPath, BaseModel, Field, StrictFloat, ValidationError

from worldlink_common.containers import dating
from worldlink_common.containers.contents import (
    Container,
    Estimated,
    Page,
    Skipped,
    StoredModel,
    StoredScenario,
    damaged,
)
from worldlink_common.containers.estimates import by_symbol, standard_errors
from worldlink_common.periods import Frequency, Span
from worldlink_common.toml import describe_faults

KEY = "_pages"

_FREQUENCIES: dict[str, Frequency] = {"A": "annual", "Q": "quarterly", "M": "monthly"}
_DESCRIPTIONS = {
    "seriesalpha": "a series of text",
    "serieslist": "a group",
    "stringobj": "a string",
    "vecalpha": "a vector of text",
    "densetable": "a table",
    "graph6": "a graph",
    "text": "a text object",
}


def _at(*keys: str, default: Any) -> Any:
    """A field that is stored under these keys, each inside the one before."""
    return Field(default, validation_alias=AliasPath(*keys))


class _Object(BaseModel, extra="allow"):
    name: str = Field(alias="_name")
    long_name: str = _at("_longname", default="")
    type: str = Field(alias="_type")
    base_type: str = _at("_basetype", default="")


class _Page(BaseModel):
    name: str = _at("page name", default="")
    length: int = _at("range", default=0)
    frequency: str = _at("frequency", "value", default="U")
    start: str = _at("frequency", "start", default="")
    end: str = _at("structure", "last max", default="")
    objects: list[_Object] = _at("_objects", default=[])


class _Workfile(BaseModel):
    pages: list[_Page] = Field(alias=KEY, min_length=1)


class _Numbers(BaseModel):
    data: list[StrictFloat | None] = []


class _Series(_Numbers):
    kind: str = _at("series type", default="numeric")
    second_kind: str = _at("series type 2", default="")
    formula: str = _at("dependency spec", default="")

    @property
    def is_computed(self) -> bool:
        # A 'dslink' only remembers the file that the values were imported from.
        return (
            self.kind != "numeric" or self.second_kind not in ("", "dslink") or self.formula != ""
        )


class _Scalar(BaseModel):
    value: StrictFloat | None = 0.0


class _Statistic(BaseModel):
    token: str = ""
    value: float = 0.0


class _Equation(BaseModel):
    specification: str = ""
    dependent: str = ""
    text: str = _at("est string", default="")
    symbols: str = _at("coef string", default="")
    is_valid: bool = _at("valid estimates", default=False)
    values: list[StrictFloat] = _at("results", "data", default=[])
    sample: str = _at("results", "est smpl string", default="")
    statistics: list[_Statistic] = _at("results", "summary", "summary stats", default=[])


class _System(BaseModel):
    data: list[str] = []
    symbols: str = _at("coef names", default="")
    is_valid: bool = _at("has valid estimates", default=False)
    values: list[StrictFloat] = _at("coefs", "data", default=[])
    statistics: list[float] = _at("summary", "data", default=[])
    equations: int = _at("summary", "columns", default=1)


class _Scenario(BaseModel):
    name: str = _at("sim name", default="")
    excludes: str = ""
    overrides: str = _at("override series", default="")


class _Model(BaseModel):
    data: list[str] = []
    scenarios: list[_Scenario] = []
    exclusion_rules: list[int] = _at("scenario exclusions", default=[])


def read(document: object, source: str) -> Container:
    try:
        workfile = _Workfile.model_validate(document)
    except ValidationError as error:
        fault = describe_faults(error.errors()[:1])[0].removesuffix(" Add it.").rstrip(".")
        raise damaged(source, fault) from None
    pages = [_read_page(page, number, source) for number, page in enumerate(workfile.pages, 1)]
    return Container(source, "EViews workfile (.wf2)", pages)


def _read_page(stored: _Page, number: int, source: str) -> Page:
    page = Page(stored.name or str(number), None)
    try:
        page.span = _span(stored)
    except dating.UndatedError as reason:
        page.undated = str(reason)
    for item in stored.objects:
        name = (item.long_name or item.name).upper()
        if name in page:
            raise damaged(source, f"the page {page.name} has two objects called {name}")
        if item.type != "index":
            _read_object(page, name, item)
    return page


def _span(page: _Page) -> Span:
    if page.frequency.upper() not in _FREQUENCIES:
        is_undated = page.frequency.upper() == "U"
        raise dating.UndatedError(dating.UNDATED if is_undated else dating.OTHER_FREQUENCY)
    frequency = _FREQUENCIES[page.frequency.upper()]
    end = _day(page.end) if page.end else None
    span = dating.page_span(frequency, _day(page.start), page.length, end)
    # The observations are labelled too. Any index but their dates tells the members of a panel.
    for index in (item for item in page.objects if item.type == "index"):
        labels = (index.model_extra or {}).get("data")
        if index.name.casefold() != "@date" or not isinstance(labels, list):
            raise dating.UndatedError(dating.NOT_CONSECUTIVE)
        if [dating.period_of(_day(text), frequency) for text in labels] != list(span):
            raise dating.UndatedError(dating.NOT_CONSECUTIVE)
    return span


def _day(stamp: object) -> datetime.date:
    try:
        return datetime.date.fromisoformat(str(stamp)[:10])
    except ValueError:
        raise dating.UndatedError(dating.UNDATED) from None


def _read_object(page: Page, name: str, item: _Object) -> None:
    # The type has a variant or a version after it, as in series_double and equation7.
    kind = "series" if item.base_type == "series" else item.type.split("_")[0].rstrip("0123456789")
    if kind not in _READERS:
        page.skipped[name] = Skipped(_DESCRIPTIONS.get(item.type, f"an object of type {item.type}"))
        return
    try:
        _READERS[kind](page, name, item.model_extra)
    except ValidationError:
        page.skipped[name] = Skipped(f"a {kind} object in an unknown form", kind == "series")


def _read_series(page: Page, name: str, keys: object) -> None:
    series = _Series.model_validate(keys)
    values = np.array(series.data, dtype=float)
    if series.is_computed and np.isnan(values).all():
        page.skipped[name] = Skipped("a formula or a link whose values are not stored", True)
    elif page.span is not None and len(values) != len(page.span):
        what = f"a series with {len(values)} values for {len(page.span)} periods"
        page.skipped[name] = Skipped(what, True)
    else:
        page.series[name] = values
        if series.is_computed:
            page.computed.add(name)


def _read_scalar(page: Page, name: str, keys: object) -> None:
    value = _Scalar.model_validate(keys).value
    page.scalars[name] = np.nan if value is None else value


def _read_vector(page: Page, name: str, keys: object) -> None:
    page.vectors[name] = np.array(_Numbers.model_validate(keys).data, dtype=float)


def _read_equation(page: Page, name: str, keys: object) -> None:
    equation = _Equation.model_validate(keys)
    page.estimated[name] = Estimated(
        "equation",
        equation.text or equation.specification,
        by_symbol(equation.symbols, equation.values) if equation.is_valid else {},
        [statistic.value for statistic in equation.statistics if statistic.token == "@SE"],
        equation.specification,
        equation.dependent,
        equation.sample.strip(),
    )


def _read_system(page: Page, name: str, keys: object) -> None:
    system = _System.model_validate(keys)
    page.estimated[name] = Estimated(
        "system",
        "\n".join(system.data),
        by_symbol(system.symbols, system.values) if system.is_valid else {},
        standard_errors(system.statistics, system.equations),
    )


def _read_model(page: Page, name: str, keys: object) -> None:
    model = _Model.model_validate(keys)
    rules = dict(enumerate(model.exclusion_rules))
    scenarios = [
        StoredScenario(stored.name, stored.excludes, stored.overrides, bool(rules.get(position)))
        for position, stored in enumerate(model.scenarios)
    ]
    page.models[name] = StoredModel(name, "\n".join(model.data), scenarios)


_READERS: dict[str, Callable[[Page, str, object], None]] = {
    "series": _read_series,
    "scalar": _read_scalar,
    "coefficient": _read_vector,
    "vector": _read_vector,
    "equation": _read_equation,
    "system": _read_system,
    "model": _read_model,
}
