"""What a model's text takes from the page around it: coefficients, scalars, and the first date."""

from __future__ import annotations

import math
import re

from worldlink_common.containers import Page
from worldlink_common.containers.contents import SAVE_AS_WF2
from worldlink_common.names import Names
from worldlink_common.periods import label
from worldlink_model.containers.statement import TERM, Statement, is_object
from worldlink_model.model import ModelText

_NAMES_OUTPUT = re.compile(r"(assign|@trace)\s[^=]*", re.I)
_COUNTER = re.compile(r"@(trend|obsnum)\b(?:\s*\(\s*\)|(?!\s*\())", re.I)


class References:
    """Resolves the names in statements, and gathers the `series` that they use.

    `other_series` are the names in the data, unless the data are the page itself.
    """

    def __init__(self, page: Page, other_series: Names | None) -> None:
        self._page = page
        self._other_series = other_series
        self._coefficients: dict[str, float] = {}
        self.series = Names()
        self.replaced_scalars = Names()

    def text_of(self, statements: list[Statement], source: str) -> ModelText:
        """A line for each statement, and then one to declare each coefficient."""
        lines = [self._resolved(statement) for statement in statements]
        for name, value in self._coefficients.items():
            lines.append(f"@coef {name} = {value}" if math.isfinite(value) else f"@coef {name}")
        span = self._page.span
        return ModelText(
            "\n".join(lines),
            source,
            frequency=None if span is None else span.frequency,
            places=tuple(statement.place for statement in statements),
            samples={name: e.sample for name, e in self._page.estimated.items() if e.sample},
        )

    def _resolved(self, statement: Statement) -> str:
        if _NAMES_OUTPUT.fullmatch(statement.text):
            return statement.text
        text = TERM.sub(lambda term: self._term(term, statement), statement.text)
        text = _COUNTER.sub(self._counter, text)
        on_left = statement.names_on_left(self._page)
        if on_left and on_left[0] in self._page.scalars:
            # The first name on the left would be taken for the variable that is determined.
            variable = statement.variable(self._page)
            if variable is None:
                raise statement.fault(f"{on_left[0]} is a scalar. Put a series on the left.")
            text = f"{variable}: {text}"
        return text

    def _term(self, term: re.Match[str], statement: Statement) -> str:
        if not is_object(term):
            return term[0]
        page = self._page
        name = term["name"].upper()
        if term["member"]:
            return self._estimate(name, term, statement)
        if name in page.vectors and term["index"]:
            return self._element(name, int(term["index"]), statement)
        if self._other_series is not None and name in self._other_series:
            if name in page.scalars:
                self.replaced_scalars.add(name)
            return term[0]
        if name in page.scalars:
            return self._scalar(name, term, statement)
        if name in page and name not in page.series:
            raise statement.fault(self._why_not_a_series(name))
        self.series.add(name)
        return term[0]

    def _estimate(self, name: str, term: re.Match[str], statement: Statement) -> str:
        """EQ1.@coef(2) is the second coefficient that EQ1 reports, which need not be its C(2)."""
        estimated = self._page.estimated.get(name)
        if estimated is None or not estimated.coefficients:
            raise statement.fault(
                f"{term[0]} needs the estimates of {name}, which the page does not hold. Estimate "
                "it in EViews and save the workfile again, or write the number in its place."
            )
        symbols = list(estimated.coefficients)
        member = term["member"].upper()
        index = int(term["index"] or 0)
        symbol = f"{member}({index})"
        if member in ("@COEF", "@COEFS") and 1 <= index <= len(symbols):
            symbol = symbols[index - 1]
        if symbol not in estimated.coefficients:
            raise statement.fault(
                f"{term[0]} is none of the {len(symbols)} coefficients of {name}. Name one, as in "
                f"{name}.@coef(1), or write the number in its place."
            )
        self._coefficients[f"{name}.{symbol}"] = estimated.coefficients[symbol]
        return f"{name}.{symbol}"

    def _element(self, name: str, index: int, statement: Statement) -> str:
        values = self._page.vectors[name]
        if not 1 <= index <= len(values):
            raise statement.fault(
                f"there is no {name}({index}), as {name} has {len(values)} elements. Correct it."
            )
        self._coefficients[f"{name}({index})"] = float(values[index - 1])
        return f"{name}({index})"

    def _scalar(self, name: str, term: re.Match[str], statement: Statement) -> str:
        """The page's data have it as a series, which a scenario can change. Other data lack it."""
        value = self._page.scalars[name]
        if not math.isfinite(value):
            raise statement.fault(f"the scalar {name} has no value. Give it one in EViews.")
        if term["index"] or term["bracket"]:
            raise statement.fault(f"{name} is a scalar, so it has no lag. Is a '*' missing?")
        return term[0] if self._other_series is None else f"({value})"

    def _why_not_a_series(self, name: str) -> str:
        page = self._page
        if name in page.vectors:
            return f"{name} is a vector of coefficients. Name one of them, as in {name}(1)."
        if name not in page.skipped:
            return f"{name} is an equation or a model, not a series. To link it, write :{name}."
        skipped = page.skipped[name]
        remedy = "In EViews, put its values in an ordinary series, and save the workfile again."
        if ".wf2" in skipped.what:
            remedy = SAVE_AS_WF2
        return f"{name} is {skipped.what}. {remedy}"

    def _counter(self, found: re.Match[str]) -> str:
        """These count from the page's first period, wherever other data may begin."""
        if self._page.span is None:
            return found[0]
        trend = f'@trend("{label(self._page.span.first)}")'
        return trend if found[1].casefold() == "trend" else f"({trend} + 1)"
