"""From expression trees to CasADi graphs, and fast calls into them.

An invalid term must never turn back into a number, as `exp(log(0))` or `max(log(-1), 0)` would in
plain floating point. So every primitive gives NaN outside its domain, and passes NaN on. Only
`isna`, which asks about it, and the branch of a `recode` that is not taken, do not.
"""

from __future__ import annotations

import copy
import math
import threading
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, TypeAlias

import casadi
import numpy as np

from worldlink_common.types import Floats
from worldlink_model.expression import Call, Expression, Leaf, Number

Symbolic: TypeAlias = Any
"""A scalar `casadi.SX`."""

BUILDING = threading.RLock()
"""Graphs share their constants, so only one thread may build at a time."""

# These two skip CasADi's overload resolution, and are seven times as fast as its operators.
_unary = casadi.SX.unary
_binary = casadi.SX.binary

constant: Callable[[float], Symbolic] = casadi.SX
ZERO = constant(0.0)
_ONE = constant(1.0)
_NAN = constant(math.nan)
_NEGLIGIBLE = constant(1e-30)


def _of_two(code: int) -> Callable[[Symbolic, Symbolic], Symbolic]:
    return lambda a, b: _binary(code, a, b)


def _of_one(code: int) -> Callable[[Symbolic], Symbolic]:
    return lambda a: _unary(code, a)


plus = _of_two(casadi.OP_ADD)
minus = _of_two(casadi.OP_SUB)
times = _of_two(casadi.OP_MUL)
over = _of_two(casadi.OP_DIV)
absolute = _of_one(casadi.OP_FABS)
square = _of_one(casadi.OP_SQ)
_only_if = _of_two(casadi.OP_IF_ELSE_ZERO)
_equal = _of_two(casadi.OP_EQ)
_less = _of_two(casadi.OP_LT)
_at_most = _of_two(casadi.OP_LE)
_not = _of_one(casadi.OP_NOT)
_exp = _of_one(casadi.OP_EXP)


def symbol() -> Symbolic:
    return casadi.SX.sym("z")


def total(terms: Sequence[Symbolic]) -> Symbolic:
    return reduce(plus, terms, ZERO)


def _either(first: Symbolic, a: Symbolic, second: Symbolic, b: Symbolic) -> Symbolic:
    """`a` if `first` holds, `b` if `second` does, and NaN if neither: their input was NaN."""
    neither = _not(_binary(casadi.OP_OR, first, second))
    return plus(plus(_only_if(first, a), _only_if(second, b)), _only_if(neither, _NAN))


def _is_never_valid(value: Symbolic) -> bool:
    """As `X/0` or `log(0)`. CasADi would take such a term less itself for 0, and over itself 1."""
    return bool(value.is_constant()) and not math.isfinite(float(value))


def _finite(value: Symbolic) -> Symbolic:
    """NaN in place of an infinity, as this difference gives. Any other value is kept."""
    return _NAN if _is_never_valid(value) else minus(value, times(value, _NEGLIGIBLE))


def _holds(condition: Symbolic) -> Symbolic:
    """1 if `condition` is a number other than 0. NaN neither holds nor passes `_not`."""
    return _less(ZERO, absolute(condition))


def _truth(a: Symbolic) -> Symbolic:
    return _either(_holds(a), _ONE, _not(a), ZERO)


def _power(base: Symbolic, exponent: Symbolic) -> Symbolic:
    """At a base of 0 the derivative of a root is taken as 0; see `Linearisation` for the check."""
    if exponent.is_constant() and float(exponent).is_integer():
        value = _binary(casadi.OP_POW, base, exponent)
        return value if float(exponent) >= 0 else _finite(value)
    at_zero = _not(base)
    # Both branches are differentiated, so the idle one gets a harmless base of 1.
    elsewhere = _binary(casadi.OP_POW, plus(base, at_zero), exponent)
    limit = plus(_only_if(_equal(exponent, _ONE), base), _only_if(_less(exponent, ZERO), _NAN))
    return _either(_holds(base), elsewhere, at_zero, plus(limit, _not(exponent)))


def _differs(a: Symbolic, b: Symbolic) -> Symbolic:
    return _truth(minus(a, b))


_PRIMITIVES: dict[str, Callable[..., Symbolic]] = {
    "neg": _of_one(casadi.OP_NEG),
    "*": times,
    "/": lambda a, b: _NAN if _is_never_valid(b) else _finite(over(a, b)),
    "^": _power,
    "log": lambda a: _finite(_unary(casadi.OP_LOG, a)),
    "exp": _exp,
    "abs": absolute,
    "logit": lambda a: over(_ONE, plus(_ONE, _exp(minus(ZERO, a)))),
    "cnorm": lambda a: 0.5 + 0.5 * casadi.erf(a / math.sqrt(2)),
    "min": lambda a, b: _either(_at_most(a, b), a, _less(b, a), b),
    "max": lambda a, b: _either(_at_most(b, a), a, _less(a, b), b),
    "<": lambda a, b: _either(_less(a, b), _ONE, _at_most(b, a), ZERO),
    "<=": lambda a, b: _either(_at_most(a, b), _ONE, _less(b, a), ZERO),
    "=": lambda a, b: minus(_ONE, _differs(a, b)),
    "<>": _differs,
    "isna": lambda a: _not(_binary(casadi.OP_OR, _holds(a), _not(a))),
    "and": lambda a, b: _either(_holds(a), _truth(b), _not(a), ZERO),
    "or": lambda a, b: _either(_holds(a), _ONE, _not(a), _truth(b)),
    "ceiling": _of_one(casadi.OP_CEIL),
    **{
        name: _of_one(getattr(casadi, f"OP_{name.upper()}"))
        for name in ("sin", "cos", "tan", "asin", "acos", "atan", "tanh", "floor", "sign")
    },
}


def build(
    expression: Expression,
    leaf: Callable[[Leaf], Symbolic],
    each_result: Callable[[Symbolic], Symbolic] | None = None,
) -> Symbolic:
    """The graph of `expression`, where `leaf` gives that of each variable and coefficient.

    `each_result` may replace the graph of every part, which is how rounding errors are put in.
    """
    if not isinstance(expression, Call):
        result = constant(expression.value) if isinstance(expression, Number) else leaf(expression)
    elif expression.function == "sum":
        first, *rest = expression.arguments
        result = build(first, leaf, each_result)
        for term in rest:
            if isinstance(term, Call) and term.function == "neg":
                taken = build(term.arguments[0], leaf, each_result)
                result = _NAN if _is_never_valid(taken) else minus(result, taken)
            else:
                result = plus(result, build(term, leaf, each_result))
    elif expression.function == "recode":
        condition = build(expression.arguments[0], leaf)
        yes = _holds(condition)
        no = _not(condition)
        # Guarding the leaves keeps an invalid value in the idle branch out of the derivatives.
        a = build(expression.arguments[1], lambda inner: _only_if(yes, leaf(inner)), each_result)
        b = build(expression.arguments[2], lambda inner: _only_if(no, leaf(inner)), each_result)
        result = _either(yes, a, no, b)
    else:
        arguments = [build(part, leaf, each_result) for part in expression.arguments]
        result = _PRIMITIVES[expression.function](*arguments)
    return result if each_result is None else each_result(result)


def vector(scalars: Sequence[Symbolic]) -> Symbolic:
    return casadi.vcat(list(scalars)) if scalars else casadi.SX(0, 1)


def gradient(rows: Sequence[Symbolic], symbols: Sequence[Symbolic]) -> Symbolic:
    """Each symbol's derivative in its row, by one reverse sweep. No two rows may share a symbol."""
    return casadi.densify(casadi.gradient(total(rows), vector(symbols)))


def at_zero(expressions: Symbolic, symbols: Sequence[Symbolic]) -> Symbolic:
    return casadi.substitute(expressions, vector(symbols), casadi.SX.zeros(len(symbols)))


class Symbols(dict[Leaf, Symbolic]):
    """A symbol for each leaf, made on first use."""

    def __missing__(self, leaf: Leaf) -> Symbolic:
        self[leaf] = symbol()
        return self[leaf]


class _ThreadBuffers(threading.local):
    """One thread's arrays for a compiled function. `buffer` must outlive the calls through it."""

    def __init__(self) -> None:
        self.buffer: Any = None
        self.bound: tuple[Floats, Floats, Callable[[], None]] | None = None


class Compiled:
    """A function from one vector to another, called through preallocated buffers."""

    def __init__(self, inputs: Sequence[Symbolic], outputs: Symbolic) -> None:
        self._function = _function(vector(inputs), outputs)
        self._input_count = len(inputs)
        self._output_count = outputs.numel()
        self._filled = np.zeros(0)
        self._local = _ThreadBuffers()

    def filled_with(self, numbers: Floats) -> Compiled:
        """The function of the first inputs alone, when the last ones are these `numbers`."""
        other = copy.copy(self)
        other._filled = numbers
        return other

    def function(self) -> Any:
        """As a CasADi function, in which what was filled in is constant."""
        if not self._filled.size:
            return self._function
        inputs = casadi.SX.sym("z", self._input_count - self._filled.size)
        return _function(inputs, self._function(casadi.vertcat(inputs, self._filled)))

    def buffers(self) -> tuple[Floats, Floats, Callable[[], None]]:
        """This thread's input and output arrays, and the call that fills the one from the other.

        Functions of one template share the arrays, so ask again after calling another.
        """
        local = self._local
        if local.bound is None:
            inputs = np.zeros(self._input_count)
            outputs = np.zeros(self._output_count)
            with BUILDING:
                local.buffer, evaluate = self._function.buffer()
            local.buffer.set_arg(0, inputs.data)
            local.buffer.set_res(0, outputs.data)
            local.bound = (inputs, outputs, evaluate)
        filled = len(self._filled)
        if not filled:
            return local.bound
        inputs, outputs, evaluate = local.bound
        inputs[-filled:] = self._filled
        return inputs[:-filled], outputs, evaluate

    def map(self, rows: Floats) -> Floats:
        """A row of outputs for each row of inputs."""
        inputs, outputs, evaluate = self.buffers()
        results = np.empty((len(rows), len(outputs)))
        for row, result in zip(rows, results, strict=True):
            inputs[:] = row
            evaluate()
            result[:] = outputs
        return results


def _function(inputs: Symbolic, outputs: Symbolic) -> Any:
    return casadi.Function("f", [inputs], [casadi.densify(outputs)], {"cse": True})
