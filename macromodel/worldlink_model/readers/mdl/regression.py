"""What MDL says about a regression: TSRANGE, RESTRICT>, PDL>, ERROR> and IV>."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from worldlink_common.errors import ModelError
from worldlink_common.periods import PER_YEAR, Frequency, Span, make_period
from worldlink_model.expression import (
    Call,
    Coefficient,
    Expression,
    Number,
    add,
    lag,
    leaves,
    multiply,
    replace_part,
    subtract,
    summands,
    to_text,
)
from worldlink_model.readers.builder import ModelBuilder
from worldlink_model.readers.functions import LONGEST_LAG
from worldlink_model.readers.mdl.definitions import NAME, Clause, Definition
from worldlink_model.readers.syntax import Reader
from worldlink_model.specification import Autoregression, Restriction, Specification

_PDL = re.compile(rf"({NAME})\s+(\d{{1,4}})\s+(\d{{1,4}})((?:\s+[NF])*)", re.I)
_AUTO = re.compile(r"AUTO\s*\(\s*([1-9]\d?)\s*\)", re.I)
_LAGGED_COEFFICIENT = re.compile(rf"\b(?:TS)?LAG\s*\(\s*({NAME})\s*,\s*(\d+)\s*\)", re.I)
_LAST_YEAR = 9999
_BROKEN = 1e-4
"""Given values that miss a restriction by this share of its terms are not just rounded."""


@dataclass(frozen=True)
class _DistributedLag:
    """Almon's lag: a regressor's lags have coefficients, `names`, that lie on a polynomial.

    `zero_ends` are the positions in `names` that are tied to 0.
    """

    names: list[str]
    degree: int
    zero_ends: list[int]


def implied_coefficients(clause: Clause) -> list[str]:
    """Those that a PDL> or an ERROR> adds to the COEFF> of its equation."""
    if clause.keyword == "PDL":
        return [name for one in _distributed_lags(clause) for name in one.names[1:]]
    return _error_coefficients(clause) if clause.keyword == "ERROR" else []


def read_regression(
    builder: ModelBuilder,
    reader: Reader,
    definition: Definition,
    scope: Mapping[str, Coefficient],
    sides: tuple[Expression, Expression],
) -> tuple[Expression, Specification]:
    """The right side with its distributed lags and its error's past, and how to estimate it."""
    left, right = sides
    restrictions: list[Restriction] = []
    for clause in definition.having("PDL"):
        with builder.statement(clause.line):
            for distributed in _distributed_lags(clause):
                right = _with_lags(right, distributed, scope)
                restrictions += _on_polynomial(distributed, scope, clause.line)
    in_equation = {leaf.name for leaf in leaves(subtract(left, right))}
    for clause in definition.having("RESTRICT"):
        with builder.statement(clause.line):
            for text in _items(clause):
                restrictions.append(_restriction(reader, text, in_equation, clause.line))
    instruments: dict[str, Expression] = {}
    for clause in definition.having("IV"):
        with builder.statement(clause.line):
            instruments |= {text: _instrument(reader, text) for text in _items(clause)}
    builder.line = definition.line

    autoregression = _autoregression(definition, scope, subtract(left, right))
    if autoregression is not None:
        past = enumerate(autoregression.coefficients, start=1)
        error = autoregression.error
        right = add(right, *[multiply(Coefficient(rho), lag(error, k)) for k, rho in past])
    builder.used.update(leaf.name for leaf in leaves(right) if isinstance(leaf, Coefficient))
    _warn_if_broken(builder, definition, restrictions)
    sample = _sample(definition, builder.frequency)
    return right, Specification(sample, tuple(restrictions), instruments, autoregression)


def _items(clause: Clause) -> Iterator[str]:
    """One for each line, unless a line is plainly unfinished."""
    pending = ""
    for line in clause.lines:
        pending = f"{pending} {line}".strip()
        is_open = pending.count("(") > pending.count(")") or pending.endswith(tuple("+-*/=,"))
        if pending and not is_open and (clause.keyword != "RESTRICT" or "=" in pending):
            yield pending
            pending = ""
    if pending:
        yield pending


def _sample(definition: Definition, frequency: Frequency) -> Span | None:
    numbers = definition.time_range
    if not numbers or not definition.having("COEFF"):
        return None
    years = numbers[::2]
    parts = numbers[1::2]
    is_dated = all(1 <= part <= PER_YEAR[frequency] for part in parts) and max(years) <= _LAST_YEAR
    if len(numbers) != 4 or not is_dated or numbers[2:] < numbers[:2]:
        raise ModelError(
            f"TSRANGE {' '.join(map(str, numbers))} is no sample of {frequency} data. Give the "
            "first year and period, and then the last, as in TSRANGE 2001 1 2020 1."
        )
    return Span(make_period(frequency, *numbers[:2]), make_period(frequency, *numbers[2:]))


def _name_at_lag(coefficient: str, periods: int) -> str:
    return f"{coefficient}_PDL_{periods}" if periods else coefficient


def _distributed_lags(clause: Clause) -> Iterator[_DistributedLag]:
    for text in _items(clause):
        found = _PDL.fullmatch(text)
        if found is None or not int(found[2]) < int(found[3]) <= LONGEST_LAG:
            raise ModelError(
                f"'PDL> {text}' cannot be read. Give a coefficient, a degree, a length above the "
                "degree, and N or F to tie the near or the far end to 0, as in PDL> c3 2 8 F."
            )
        names = [_name_at_lag(found[1], periods) for periods in range(int(found[3]))]
        zero_ends = [end for letter, end in (("N", 0), ("F", -1)) if letter in found[4].upper()]
        yield _DistributedLag(names, int(found[2]), zero_ends)


def _with_lags(
    right: Expression, distributed: _DistributedLag, scope: Mapping[str, Coefficient]
) -> Expression:
    """`right` with the lags of the terms that the coefficient multiplies."""
    name, *later = distributed.names
    first = scope.get(name)
    terms = [term for term in summands(right) if first in leaves(term)]
    found = {leaf for term in terms for leaf in leaves(term) if isinstance(leaf, Coefficient)}
    if first is None or found != {first}:
        raise ModelError(
            f"PDL> needs {name} to be in COEFF>, and to have a term of its own in the EQ>, such "
            f"as {name}*X. Correct one of them."
        )
    lagged = [
        replace_part(lag(add(*terms), periods), first, scope[at_lag])
        for periods, at_lag in enumerate(later, start=1)
    ]
    return add(right, *lagged)


def _on_polynomial(
    distributed: _DistributedLag, scope: Mapping[str, Coefficient], line: int
) -> Iterator[Restriction]:
    """Numbers lie on a polynomial of degree `d` if their differences of order `d + 1` are 0."""
    names = [scope[name].name for name in distributed.names]
    order = distributed.degree + 1
    weights = [(-1.0) ** k * math.comb(order, k) for k in range(order + 1)]
    for start in range(len(names) - order):
        yield Restriction(dict(zip(names[start:], weights, strict=False)), 0.0, line)
    for end in distributed.zero_ends:
        yield Restriction({names[end]: 1.0}, 0.0, line)


def _restriction(reader: Reader, text: str, in_equation: set[str], line: int) -> Restriction:
    """In it, LAG(c, 2) is the coefficient two periods into the distributed lag of `c`."""
    named = _LAGGED_COEFFICIENT.sub(lambda found: _name_at_lag(found[1], int(found[2])), text)
    difference = subtract(*reader.equation(named))
    for leaf in leaves(difference):
        if not isinstance(leaf, Coefficient) or leaf.name not in in_equation:
            raise ModelError(
                f"the restriction '{text}' names {leaf.name}, which is no coefficient of this "
                "equation. Check it against COEFF>, PDL> and the EQ>."
            )
    weights, constant = _linear_form(difference)
    return Restriction(weights, -constant, line)


def _linear_form(term: Expression) -> tuple[dict[str, float], float]:
    """The weight of each coefficient in `term`, and its constant."""

    def scaled(part: Expression, factor: float) -> tuple[dict[str, float], float]:
        weights, constant = _linear_form(part)
        return {name: factor * weight for name, weight in weights.items()}, factor * constant

    match term:
        case Number(value):
            return {}, value
        case Coefficient(name):
            return {name: 1.0}, 0.0
        case Call("neg", (part,)):
            return scaled(part, -1.0)
        case Call("*", (factor, part)) if not leaves(factor):
            return scaled(part, _linear_form(factor)[1])
        case Call("*", (part, factor)) if not leaves(factor):
            return scaled(part, _linear_form(factor)[1])
        case Call("/", (part, Number(divisor))) if divisor:
            return scaled(part, 1 / divisor)
        case Call("sum", parts):
            forms = [_linear_form(part) for part in parts]
            total: dict[str, float] = {}
            for weights, _ in forms:
                for name, weight in weights.items():
                    total[name] = total.get(name, 0.0) + weight
            return total, sum(constant for _, constant in forms)
    raise ModelError(
        f"a restriction must be linear, but it has {to_text(term)}. Write it like c1 + 2*c2 = 1."
    )


def _warn_if_broken(
    builder: ModelBuilder, definition: Definition, restrictions: list[Restriction]
) -> None:
    for restriction in restrictions:
        weights = restriction.weights
        terms = [weight * builder.coefficients[name] for name, weight in weights.items()]
        if abs(sum(terms) - restriction.value) > _BROKEN * sum(map(abs, terms)):
            builder.warn(
                f"the values that are given for the coefficients of {definition.name} break the "
                f"restriction on line {restriction.line}. They are used as they are."
            )


def _instrument(reader: Reader, text: str) -> Expression:
    instrument = reader.expression(text)
    if any(isinstance(leaf, Coefficient) for leaf in leaves(instrument)):
        raise ModelError(f"the instrument '{text}' holds a coefficient. Put a number in its place.")
    return instrument


def _error_coefficients(clause: Clause) -> list[str]:
    found = _AUTO.fullmatch(clause.text)
    if found is None:
        raise ModelError(
            f"'ERROR> {clause.text}' is not supported: only autoregressive errors are. Give their "
            "order, as in ERROR> AUTO(2)."
        )
    return [f"RHO_{periods}" for periods in range(1, int(found[1]) + 1)]


def _autoregression(
    definition: Definition, scope: Mapping[str, Coefficient], error: Expression
) -> Autoregression | None:
    clauses = definition.having("ERROR")
    if not clauses:
        return None
    if len(clauses) > 1:
        raise ModelError(f"{definition.name} has more than one ERROR>. Keep one.")
    return Autoregression(error, tuple(scope[rho].name for rho in _error_coefficients(clauses[0])))
