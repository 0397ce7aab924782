"""One compilation for all equations that differ only in the numbers written in them.

Models that a script writes for many countries are like that, and compiling a small model takes as
long as solving it twenty times. So `C = 0.61*Y + 1.5` is compiled as the *template* `C = a*Y + b`.
Its *blanks*, `a` and `b`, are the function's last inputs, and each model fills in its own.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np

from worldlink_common.types import Floats
from worldlink_model.compiler import graph
from worldlink_model.expression import Call, Coefficient, Expression, Number

Built = TypeVar("Built")

_MOST_EXPRESSIONS = 60
"""A larger model seldom has a twin, so it is compiled as it stands."""


def from_template(
    build: Callable[..., Built], expressions: Sequence[Expression], *arguments: Hashable
) -> tuple[Built, Floats]:
    """`build(template, blanks, *arguments)`, perhaps from an earlier call, and these numbers."""
    with graph.BUILDING:
        if len(expressions) > _MOST_EXPRESSIONS:
            return build(tuple(expressions), (), *arguments), np.zeros(0)
        blanks: dict[float, Coefficient] = {}
        template = tuple(_with_blanks(expression, blanks) for expression in expressions)
        return _built(build, template, tuple(blanks.values()), *arguments), np.array(list(blanks))


@lru_cache(maxsize=128)
def _built(build: Callable[..., Any], *arguments: Hashable) -> Any:
    return build(*arguments)


def _with_blanks(expression: Expression, blanks: dict[float, Coefficient]) -> Expression:
    """Whole numbers and exponents stay, as the compiler simplifies by them."""
    if isinstance(expression, Number) and not float(expression.value).is_integer():
        # With a space in its name, a blank is no coefficient of the user's.
        return blanks.setdefault(expression.value, Coefficient(f"blank {len(blanks)}"))
    if not isinstance(expression, Call):
        return expression
    if expression.function == "^":
        base, exponent = expression.arguments
        return Call("^", (_with_blanks(base, blanks), exponent))
    parts = [_with_blanks(argument, blanks) for argument in expression.arguments]
    return Call(expression.function, tuple(parts))
