"""Errors that say which equation, which term, which variable and which period."""

from __future__ import annotations

import math

import numpy as np

from worldlink_common.errors import DomainError
from worldlink_model.compiler import graph
from worldlink_model.expression import Call, Expression, Leaf, Variable, leaves, to_text, variables
from worldlink_model.model import Equation
from worldlink_model.problem import Leaves, Problem

_NEEDS = {
    "log": "needs a positive value",
    "/": "divides by zero",
    "^": "needs a positive base",
    "asin": "needs a value from -1 to 1",
    "acos": "needs a value from -1 to 1",
}
_MOST_CULPRITS = 4


def domain_error(
    problem: Problem, equation: Equation, period: int, expression: Expression | None = None
) -> DomainError:
    """Explain why `expression`, by default the equation, has no value in the span's `period`."""
    expression = expression or equation.residual
    used = Leaves(problem.model, leaves(expression))
    numbers = problem.flat[problem.positions(used)[period]].tolist()
    values = dict(zip(used.leaves, numbers, strict=True))
    term = _innermost_fault(expression, values)
    what, culprits = _explain(term, values)
    advice = "Correct the equation." if culprits is None else _advice(problem, culprits)
    when = problem.span.labels[period]
    return DomainError(
        f"{problem.model.where(equation)}, {when}: {what}.\n{advice}",
        variable=equation.variable,
        period=when,
    )


def _value(expression: Expression, values: dict[Leaf, float]) -> float:
    with graph.BUILDING:
        symbols = graph.Symbols()
        built = graph.build(expression, symbols.__getitem__)
        compiled = graph.Compiled(list(symbols.values()), built)
    return float(compiled.map(np.array([[values[leaf] for leaf in symbols]]))[0, 0])


def _innermost_fault(term: Expression, values: dict[Leaf, float]) -> Expression:
    """The smallest part of `term` that has no value although its own arguments do."""
    while isinstance(term, Call):
        parts = term.arguments
        if term.function == "recode":
            # The branch that is not taken may be invalid, or lack data, without harm.
            condition, if_true, if_false = parts
            parts = (condition, if_true if _value(condition, values) else if_false)
        faulty = next((part for part in parts if not math.isfinite(_value(part, values))), None)
        if faulty is None:
            break
        term = faulty
    return term


def _explain(term: Expression, values: dict[Leaf, float]) -> tuple[str, list[Variable] | None]:
    """What is wrong with `term`, and the variables most likely to blame: None if it has none."""
    if not isinstance(term, Call):
        return f"{to_text(term)} is needed, but has no value", []
    argument = term.arguments[1 if term.function == "/" else 0]
    need = _NEEDS.get(term.function)
    if need is None or (term.function in "/^" and _value(argument, values) > 0):
        need = "is too large to compute, or has no finite derivative"
        argument = term
    if not leaves(argument):
        return f"{_short(term)} {need}, whatever the data", None
    used = list(dict.fromkeys(variables(argument)))
    suspects = [leaf for leaf in used if values[leaf] <= 0 and not leaf.name.startswith("add ")]
    culprits = (suspects or used)[:_MOST_CULPRITS]
    facts = [f"{to_text(leaf)} is {values[leaf]:.6g}" for leaf in culprits]
    if argument not in (term, *culprits):
        facts.append(f"{_short(argument)} is {_value(argument, values):.6g}")
    return f"{_short(term)} {need}, but {', and '.join(facts) or 'it has none'}", culprits


def _short(term: Expression) -> str:
    text = to_text(term)
    return text if len(text) <= 100 else f"{text[:60]} ... {text[-30:]}"


def _advice(problem: Problem, culprits: list[Variable]) -> str:
    for leaf in culprits:
        if leaf.shift == 0 and (equation := problem.model.equation_of.get(leaf.name)):
            return (
                f"{leaf.name} is determined on line {equation.line}. "
                "Check its add factor, the data, or the scenario."
            )
    return "Check the data, or the scenario."
