"""Lines like ':EQ1', which stand for an equation object, a system, or another model."""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Iterator

from worldlink_common.containers import Page
from worldlink_common.containers.contents import Estimated, StoredModel
from worldlink_common.names import listing, suggestion
from worldlink_model.containers.statement import TERM, Statement, numbered_statements
from worldlink_model.model import Place

_DEEPEST = 50
_UNLINK = "In EViews, write the links out with MODEL.unlink @all, and save the workfile again."
_FOR_ESTIMATION_ONLY = re.compile(r"(@?inst|@stackinst|param)\s[^=]*", re.I)
_INSTRUMENTS = re.compile(r"\s@\s.*")
_ERROR_TERM = re.compile(r"(?<![\w.])s?(?:ar|ma)\s*\(\s*\d", re.I)
_POLYNOMIAL_LAG = re.compile(r"(?<![\w.])@?pdl\s*\(", re.I)


def expand_links(page: Page, model: StoredModel, source: str) -> list[Statement]:
    """The model's statements, with each link replaced by the statements that it stands for."""
    expander = _Expander(page, {model.name})
    statements = [
        expanded
        for line, text in numbered_statements(model.text)
        for expanded in expander.expand(Statement(text, source, Place(line)))
    ]
    # A linked equation brings the standard error of its regression, unless the text states one.
    stated = {statement.variable(page) for statement in statements if statement.keyword == "innov"}
    return statements + [error for error in expander.errors if error.variable(page) not in stated]


@dataclasses.dataclass
class _Expander:
    """`linked` are the objects met so far, and `errors` an `@innov` for each linked equation."""

    page: Page
    linked: set[str]
    errors: list[Statement] = dataclasses.field(default_factory=list)

    def expand(self, statement: Statement, depth: int = 0) -> Iterator[Statement]:
        if not statement.text.startswith(":"):
            yield statement
            return
        name = statement.text[1:].strip().upper()
        if name in self.linked:
            raise statement.fault(f"{name} is already part of the model. Remove one link to it.")
        if depth > _DEEPEST:
            raise statement.fault(f"models link each other more than {_DEEPEST} deep. {_UNLINK}")
        self.linked.add(name)
        if name in self.page.models:
            for line, text in numbered_statements(self.page.models[name].text):
                inner = _inside(statement, text, f"model {name} line {line}")
                yield from self.expand(inner, depth + 1)
        elif name in self.page.estimated:
            yield from self._equations(name, statement)
        else:
            raise statement.fault(self._why_not_linked(name))

    def _equations(self, name: str, link: Statement) -> Iterator[Statement]:
        estimated = self.page.estimated[name]
        texts = [
            _INSTRUMENTS.sub("", text)
            for _, text in numbered_statements(estimated.text)
            if not _FOR_ESTIMATION_ONLY.fullmatch(text)
        ]
        if not estimated.coefficients:
            raise link.fault(
                f"the {estimated.kind} {name} has no estimates. Estimate it in EViews, and save "
                "the workfile again."
            )
        if obstacle := _obstacle(estimated, texts):
            raise link.fault(f"the {estimated.kind} {name} {obstacle}. {_UNLINK}")
        equations = [
            _inside(link, _with_own_coefficients(text, name, estimated), f"{estimated.kind} {name}")
            for text in texts
        ]
        yield from equations
        if len(estimated.standard_errors) == len(equations):
            for equation, sd in zip(equations, estimated.standard_errors, strict=True):
                if math.isfinite(sd) and (variable := equation.variable(self.page)):
                    text = f"@innov {variable} {sd}"
                    self.errors.append(dataclasses.replace(equation, text=text))

    def _why_not_linked(self, name: str) -> str:
        if name in self.page.skipped:
            return f"it links to {name}, which is {self.page.skipped[name].what}. {_UNLINK}"
        hint = suggestion(name, [*self.page.estimated, *self.page.models])
        return (
            f"it links to {name}, but the page has no such equation, system or model.{hint} "
            "Copy the object to this page in EViews, or remove the link."
        )


def _inside(link: Statement, text: str, linked: str) -> Statement:
    place = Place(link.place.line, f"in the linked {linked}, ")
    return Statement(text, link.source, place)


def _obstacle(estimated: Estimated, texts: list[str]) -> str | None:
    """Why the text as it was estimated is not the equation that a model would solve, if so."""
    whole = "\n".join(texts)
    if _POLYNOMIAL_LAG.search(f"{estimated.specification} {whole}"):
        return "has a polynomial distributed lag, whose weights the workfile does not hold"
    if not texts or not all("=" in text.partition("[")[0] for text in texts):
        return "is not stored with a left and a right side"
    if estimated.dependent and _bare(whole.partition("=")[0]) != _bare(estimated.dependent):
        return f"explains an index, and not {estimated.dependent} itself"
    has_error_terms = _ERROR_TERM.search(whole) is not None
    if _ERROR_TERM.search(estimated.specification) and not has_error_terms:
        return "has AR or MA terms that its stored text leaves out"
    used = {_symbol(term) for term in TERM.finditer(whole)}
    symbols = list(estimated.coefficients)
    # With such terms, maximum likelihood reports the error's variance as a last coefficient.
    needed = symbols[:-1] if has_error_terms else symbols
    if unused := [symbol for symbol in needed if symbol not in used]:
        return f"has the coefficients {listing(unused)}, which its stored text leaves out"
    vectors = {symbol.partition("(")[0] for symbol in symbols}
    if lacking := sorted(s for s in used - {*symbols} if s.partition("(")[0] in vectors):
        return f"has no estimate of {listing(lacking)}"
    return None


def _bare(expression: str) -> str:
    return re.sub(r"[\s()]", "", expression).upper()


def _symbol(term: re.Match[str]) -> str:
    """A term like 'c( 2 )' as C(2). Empty for any other."""
    if term["index"] is None or term["member"]:
        return ""
    return f"{term['name'].upper()}({term['index']})"


def _with_own_coefficients(text: str, name: str, estimated: Estimated) -> str:
    """C(1) as EQ1.C(1): many equations share the vector C, but each keeps its own estimates."""

    def renamed(term: re.Match[str]) -> str:
        symbol = _symbol(term)
        return f"{name}.{symbol}" if symbol in estimated.coefficients else term[0]

    return TERM.sub(renamed, text)
