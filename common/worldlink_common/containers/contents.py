"""What a container holds, in one form for every kind of file."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

from worldlink_common.errors import DataError
from worldlink_common.periods import Span
from worldlink_common.types import Floats

SAVE_AS_WF2 = "Open it in EViews 12 or later, and save it as a .wf2 file: wfsave(jf) NAME.wf2"


def damaged(source: str, sign: str) -> DataError:
    return DataError(
        f"{source} is damaged or cut short: {sign}. Copy it again, or save it again from the "
        "program that made it."
    )


@dataclass(frozen=True)
class Estimated:
    """An equation object, or a system of equations.

    `text` has the coefficients as symbols, such as C(1). `coefficients` has their values in the
    order in which EViews reports them, and is empty if there are no estimates. `standard_errors`
    are those of the regression, one for each equation. `specification` is what the user typed,
    which may be a list of regressors. `sample` is the one used, after any lack of data.
    """

    kind: Literal["equation", "system"]
    text: str
    coefficients: dict[str, float]
    standard_errors: list[float]
    specification: str = ""
    dependent: str = ""
    sample: str = ""


@dataclass(frozen=True)
class StoredScenario:
    """`excludes` and `overrides` are lists of variables, as EViews writes them.

    `has_exclusion_rule` says that variables are also excluded by an option, and not by name.
    """

    name: str
    excludes: str = ""
    overrides: str = ""
    has_exclusion_rule: bool = False


@dataclass(frozen=True)
class StoredModel:
    """`scenarios` is None if they are stored in a form that cannot be read."""

    name: str
    text: str
    scenarios: list[StoredScenario] | None = field(default_factory=list)


@dataclass(frozen=True)
class Skipped:
    """An object that is not read. `what` completes the sentence 'NAME is ...'.

    `is_series` marks a series of numbers, which must not be taken for one that does not exist.
    """

    what: str
    is_series: bool = False


@dataclass
class Page:
    """Objects that share their periods, by their names in capitals.

    A page without a `span` has no usable dates, and `undated` then completes the sentence 'The
    page ...'. `computed` names the series whose stored values came from a formula or a link.
    """

    name: str
    span: Span | None
    undated: str = ""
    series: dict[str, Floats] = field(default_factory=dict)
    computed: set[str] = field(default_factory=set)
    scalars: dict[str, float] = field(default_factory=dict)
    vectors: dict[str, Floats] = field(default_factory=dict)
    estimated: dict[str, Estimated] = field(default_factory=dict)
    models: dict[str, StoredModel] = field(default_factory=dict)
    skipped: dict[str, Skipped] = field(default_factory=dict)

    def __contains__(self, name: str) -> bool:
        kinds = (self.series, self.scalars, self.vectors, self.estimated, self.models, self.skipped)
        return any(name in objects for objects in kinds)


@dataclass(frozen=True)
class Container:
    source: str
    kind: Literal["EViews workfile (.wf1)", "EViews workfile (.wf2)", "ModelFlow dump (.pcim)"]
    pages: list[Page]

    @property
    def is_workfile(self) -> bool:
        return self.kind.startswith("EViews")

    def where(self, page: Page) -> str:
        return self.source if len(self.pages) == 1 else f"{self.source} page {page.name}"
