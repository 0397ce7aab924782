"""A statement of a workfile's model, and the names in it."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

from worldlink_common.containers import Page
from worldlink_common.errors import ModelError
from worldlink_model.model import Place
from worldlink_model.readers import functions
from worldlink_model.readers.eviews import split_statements

TERM = re.compile(
    r"""
    "[^"]*" | @add\s*\(\s*[iv]\s*\) | \d[\w.]*    # These only look as if they held names.
    | (?P<name>@?[^\W\d]\w*)
      (?:\.(?P<member>@?\w+))?                    # As in EQ1.@coef(2).
      (?:\s*\(\s*(?P<index>\d+)\s*\) | (?=(?P<bracket>\s*\()))?
    """,
    re.I | re.X,
)
_DECLARATION = re.compile(r"@(?P<keyword>add|innov)\b\s*(?:\(\s*\w\s*\))?\s*(?P<name>\w+)", re.I)
_EQUATION = re.compile(r"(?:@identity\b)?\s*(?:(?P<label>\w+)\s*:)?(?P<left>[^=]*)=", re.I)


@dataclass(frozen=True)
class Statement:
    """`source` names the model object that was asked for, and `place` is in its text."""

    text: str
    source: str
    place: Place

    def fault(self, message: str) -> ModelError:
        return ModelError(f"{self.source} line {self.place.line}: {self.place.within}{message}")

    @property
    def keyword(self) -> str | None:
        """'add' or 'innov', if it is one of those."""
        found = _DECLARATION.match(self.text)
        return None if found is None else found["keyword"].casefold()

    def variable(self, page: Page) -> str | None:
        """The variable that it determines, or whose add factor or error it declares."""
        if declaration := _DECLARATION.match(self.text):
            return declaration["name"].upper()
        on_left = (name for name in self.names_on_left(page) if name not in page.scalars)
        return next(on_left, None)

    def names_on_left(self, page: Page) -> list[str]:
        """The series and scalars on the left of an equation, or else just its label."""
        equation = _EQUATION.match(self.text)
        if equation is None:
            return []
        terms = TERM.finditer(equation["label"] or equation["left"])
        names = [term["name"].upper() for term in terms if is_object(term) and not term["member"]]
        return [name for name in names if name not in page.vectors]


def is_object(term: re.Match[str]) -> bool:
    """Whether a match of `TERM` names an object of the workfile, and not a function."""
    name = term["name"]
    if name is None or name.startswith("@"):
        return False
    return term["bracket"] is None or name.casefold() not in functions.EVIEWS


def numbered_statements(text: str) -> Iterator[tuple[int, str]]:
    return split_statements(text.replace("\r\n", "\n").replace("\r", "\n"))
