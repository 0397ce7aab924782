"""The expression tree that every model syntax is read into."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import IntEnum

import pandas as pd

from worldlink_common.periods import label


@dataclass(frozen=True, slots=True)
class Number:
    value: float


@dataclass(frozen=True, slots=True)
class Coefficient:
    name: str


@dataclass(frozen=True, slots=True)
class Variable:
    """A series, `shift` periods ahead (so a lag is negative), or in the fixed period `at`."""

    name: str
    shift: int = 0
    at: pd.Period | None = None


@dataclass(frozen=True, slots=True)
class Call:
    """One of the primitive functions that `compiler.graph` knows."""

    function: str
    arguments: tuple[Expression, ...]


Leaf = Variable | Coefficient
Expression = Number | Coefficient | Variable | Call

ZERO = Number(0.0)
ONE = Number(1.0)


def call(function: str, *arguments: Expression) -> Expression:
    return Call(function, arguments)


def add(*terms: Expression) -> Expression:
    return terms[0] if len(terms) == 1 else Call("sum", terms)


def negate(term: Expression) -> Expression:
    match term:
        case Number(value):
            return Number(-value)
        case Call("neg", (inner,)):
            return inner
    return Call("neg", (term,))


def subtract(left: Expression, right: Expression) -> Expression:
    return add(left, negate(right))


def multiply(left: Expression, right: Expression) -> Expression:
    return Call("*", (left, right))


def divide(left: Expression, right: Expression) -> Expression:
    return Call("/", (left, right))


def walk(expression: Expression) -> Iterator[Expression]:
    """The expression and all its parts, from left to right."""
    pending = [expression]
    while pending:
        part = pending.pop()
        yield part
        if isinstance(part, Call):
            pending.extend(reversed(part.arguments))


def leaves(expression: Expression) -> list[Leaf]:
    return [part for part in walk(expression) if isinstance(part, Variable | Coefficient)]


def variables(expression: Expression) -> list[Variable]:
    return [part for part in walk(expression) if isinstance(part, Variable)]


def summands(expression: Expression) -> list[Expression]:
    """The terms that add up to `expression`, signs included."""
    match expression:
        case Call("sum", terms):
            return [inner for term in terms for inner in summands(term)]
        case Call("neg", (term,)):
            return [negate(inner) for inner in summands(term)]
    return [expression]


def map_variables(expression: Expression, new: Callable[[Variable], Expression]) -> Expression:
    if isinstance(expression, Call):
        arguments = tuple([map_variables(argument, new) for argument in expression.arguments])
        return Call(expression.function, arguments)
    return new(expression) if isinstance(expression, Variable) else expression


def replace_part(expression: Expression, old: Expression, new: Expression) -> Expression:
    if expression == old:
        return new
    if isinstance(expression, Call):
        arguments = tuple(replace_part(argument, old, new) for argument in expression.arguments)
        return Call(expression.function, arguments)
    return expression


def lag(expression: Expression, periods: int) -> Expression:
    if not periods:
        return expression
    return map_variables(
        expression, lambda v: Variable(v.name, v.shift - periods) if v.at is None else v
    )


def anchor(expression: Expression, period: pd.Period) -> Expression:
    """The value that `expression` takes in `period`."""
    return map_variables(
        expression, lambda v: Variable(v.name, at=period + v.shift) if v.at is None else v
    )


def isolate(left: Expression, right: Expression, unknown: Variable) -> Expression | None:
    """Solve `left = right` for the single occurrence of `unknown` on the left, if that is safe.

    Powers are not undone, as a root would pick one solution among several.
    """
    if variables(left).count(unknown) != 1:
        return None
    while isinstance(left, Call):
        parts = left.arguments
        inner = next(i for i, part in enumerate(parts) if unknown in variables(part))
        others = parts[:inner] + parts[inner + 1 :]
        match left.function, inner:
            case "sum", _:
                right = add(right, *map(negate, others))
            case "neg", _:
                right = negate(right)
            case "*", _:
                right = divide(right, others[0])
            case "/", 0:
                # Dividing by the reciprocal keeps a zero denominator an error.
                right = divide(right, divide(ONE, others[0]))
            case "log", _:
                right = call("exp", right)
            case "exp", _:
                right = call("log", right)
            case _:
                return None
        left = parts[inner]
    return right


class _Binding(IntEnum):
    """How tightly an operator holds its arguments, loosest first."""

    LOGIC = 1
    COMPARISON = 2
    SUM = 3
    PRODUCT = 4
    POWER = 6
    ATOM = 7


_BINDING = {
    **dict.fromkeys(["or", "and"], _Binding.LOGIC),
    **dict.fromkeys(["<", "<=", "=", "<>"], _Binding.COMPARISON),
    **dict.fromkeys(["sum", "neg"], _Binding.SUM),
    **dict.fromkeys(["*", "/"], _Binding.PRODUCT),
    "^": _Binding.POWER,
}
_BARE_FUNCTIONS = ("log", "exp", "abs", "min", "max")


def to_text(expression: Expression, binding: int = 0) -> str:
    """The expression in the model language, in brackets if it binds less than `binding`."""
    match expression:
        case Number(value):
            text = repr(value).removesuffix(".0")
            return f"({text})" if value < 0 and binding > _Binding.SUM else text
        case Coefficient(name) | Variable(name, 0, None):
            return name
        case Variable(name, shift, at):
            return f"{name}({shift})" if at is None else f'@elem({name}, "{label(at)}")'
        case Call("^", (base, Number(0.5))):
            return f"sqrt({to_text(base)})"
        case Call(function, arguments) if function not in _BINDING:
            mark = "" if function in _BARE_FUNCTIONS else "@"
            return f"{mark}{function}({', '.join(map(to_text, arguments))})"
    strength = _BINDING[expression.function]
    first, *rest = expression.arguments
    if expression.function == "neg":
        # In EViews a minus sign binds more tightly than a power, so powers get brackets here.
        text = f"-{to_text(first, _Binding.ATOM)}"
    elif expression.function == "sum":
        text = to_text(first, strength) + "".join(map(_signed_term, rest))
    else:
        sign = f" {expression.function} " if strength < _Binding.SUM else expression.function
        # Only products group from the left in every language, so other chains get brackets.
        on_left = strength if strength == _Binding.PRODUCT else strength + 1
        text = to_text(first, on_left) + sign + to_text(rest[0], strength + 1)
    return f"({text})" if strength < binding else text


def _signed_term(term: Expression) -> str:
    negative = (isinstance(term, Call) and term.function == "neg") or (
        isinstance(term, Number) and term.value < 0
    )
    if negative:
        return f" - {to_text(negate(term), _Binding.PRODUCT)}"
    return f" + {to_text(term, _Binding.PRODUCT)}"
