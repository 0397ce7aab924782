"""Outturns for longer periods than the model's, such as annual ones for a quarterly model.

They do not say what happened within the year. So each variable's add factor or, if it is exogenous,
the variable itself moves by the same amount in every quarter that has no outturn, until the year's
value is met. An equation that held in truth, as an identity does, thus gets no residual.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from worldlink_common.errors import ConvergenceError
from worldlink_common.periods import Span
from worldlink_common.types import Floats, Mask
from worldlink_model.forecast.decomposition import with_outturns
from worldlink_model.problem import Problem
from worldlink_model.solver.engine import Engine
from worldlink_model.solver.linearisation import Linearisation, spread_over

_MOST_STEPS = 30
_TOLERANCE = 1e-12
_GOOD_ENOUGH = 1e-7
"""A miss this small that no longer shrinks has met the accuracy of the model's solver."""


@dataclass(frozen=True)
class Total:
    """`weights @ path = value`, where `path` is that of `variable` over the span.

    `open` marks the periods of this total that have no outturn of their own.
    """

    variable: str
    weights: Floats
    value: float
    open: Mask


def shifted_to_totals(
    span: Span, forecast: pd.DataFrame, actual: pd.DataFrame, totals: Sequence[Total]
) -> pd.DataFrame:
    """`actual`, with the forecast in the open periods, shifted evenly to meet the `totals`."""
    for total in totals:
        name = total.variable
        given = actual.reindex(index=span.index, columns=[name])[name]
        path = given.fillna(forecast[name].reindex(span.index))
        shift = (total.value - total.weights @ path.fillna(0)) / total.weights[total.open].sum()
        actual = actual.combine_first((path + shift)[total.open].to_frame())
    return actual


def meeting_totals(
    engine: Engine, forecast: Problem, actual: pd.DataFrame, totals: Sequence[Total]
) -> pd.DataFrame:
    """`actual`, with values in the open periods that meet the `totals`, by Newton's method."""
    model = engine.model
    problem = with_outturns(engine, forecast, actual)[0]
    reads = _rows(problem, [(total.variable, total.weights) for total in totals])
    moves = _rows(problem, [(model.carrier(total.variable), total.open) for total in totals])
    wanted = np.array([total.value for total in totals])
    # A gap that is zero but for rounding is judged by the terms that it comes from.
    terms = Linearisation(engine, problem).term_sizes(np.arange(problem.flat.size))
    sizes = np.maximum(np.abs(wanted), abs(reads) @ np.nan_to_num(terms))
    last_miss = np.inf
    for _ in range(_MOST_STEPS):
        misses = wanted - reads @ np.nan_to_num(problem.flat)
        step = np.linalg.solve(Linearisation(engine, problem).multipliers(reads, moves), misses)
        problem.flat[:] += moves.T @ step
        problem = engine.solve(problem)
        miss = np.abs(misses / np.where(sizes > 0, sizes, 1)).max()
        if miss <= _TOLERANCE or last_miss <= miss <= _GOOD_ENOUGH:
            return _filled(actual, problem, totals)
        last_miss = miss
    raise ConvergenceError(
        f"No {model.frequency} path was found that meets the outturns. Check them, or give them "
        "at the model's frequency."
    )


def _rows(problem: Problem, paths: Sequence[tuple[str, Floats | Mask]]) -> sparse.csr_array:
    """A row over all the problem's values for each series' path."""
    rows = [
        spread_over(problem, problem.stacked([name]), sparse.csr_array(path[None].astype(float)))
        for name, path in paths
    ]
    return sparse.csr_array(sparse.vstack(rows))


def _filled(actual: pd.DataFrame, solution: Problem, totals: Sequence[Total]) -> pd.DataFrame:
    names = list(dict.fromkeys(total.variable for total in totals))
    is_open = np.zeros((len(solution.span), len(names)), dtype=bool)
    for total in totals:
        is_open[:, names.index(total.variable)] |= total.open
    return actual.combine_first(solution.frame(names).where(is_open))
