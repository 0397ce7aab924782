"""The results of an estimation, which EViews lays out alike in both kinds of workfile."""

from __future__ import annotations

from collections.abc import Sequence

STANDARD_ERROR = 4
"""Where the standard error of the regression stands among an equation's summary statistics."""


def by_symbol(symbols: str, values: Sequence[float]) -> dict[str, float]:
    """Values by symbols like 'C(2) C(1) C(10)'. Empty unless they pair off."""
    names = symbols.upper().split()
    if not len(set(names)) == len(names) == len(values):
        return {}
    return dict(zip(names, values, strict=True))


def standard_errors(statistics: Sequence[float], equations: int) -> list[float]:
    """From a table that has all the statistics of one equation, and then those of the next."""
    each = len(statistics) // equations if equations > 0 else 0
    return list(statistics[STANDARD_ERROR::each]) if each > STANDARD_ERROR else []
