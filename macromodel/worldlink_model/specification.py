"""What a model's text says about estimating one of its equations."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from worldlink_common.periods import Span
from worldlink_model.expression import Expression


@dataclass(frozen=True)
class Restriction:
    """The coefficients, each times its weight, add up to `value`."""

    weights: Mapping[str, float]
    value: float
    line: int


@dataclass(frozen=True)
class Autoregression:
    """`error` follows its own past, with one of `coefficients` for each lag in turn.

    The equation's right side already has those terms.
    """

    error: Expression
    coefficients: tuple[str, ...]


@dataclass(frozen=True)
class Specification:
    """`instruments` are by their text, and are complete: no constant is added to them."""

    sample: Span | None = None
    restrictions: tuple[Restriction, ...] = ()
    instruments: Mapping[str, Expression] = field(default_factory=dict)
    autoregression: Autoregression | None = None
