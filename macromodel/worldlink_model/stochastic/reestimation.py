"""Draws of coefficients, by simulating the sample with drawn errors and estimating again.

In a *dynamic* history, each period reads the simulated values of the earlier ones. In a *static*
one, which is Fair's (7.3), each period is solved with lags and leads from the data. They stay the
data when the equations are estimated again, because they are what the simulated values came from.
With simulated lags in their place, a coefficient `a` on a lag would be drawn around `a^3`.
"""

from __future__ import annotations

import dataclasses

import numpy as np
import pandas as pd
from scipy import sparse

from worldlink_common.errors import DataError, RequestError, SolveError
from worldlink_common.periods import Span
from worldlink_common.types import Floats, Indices
from worldlink_model.estimation.estimator import Estimator
from worldlink_model.loaded import LoadedModel
from worldlink_model.problem import Problem
from worldlink_model.stochastic.batch import SolvedDraws, solve_draws
from worldlink_model.stochastic.disturbances import Disturbances
from worldlink_model.surprises.plans import solve_plans
from worldlink_protocol.draws import Sampling

_HISTORY_SEED = 0x5EED
"""Mixed into the seed, so that a history shares no random numbers with the horizon."""


def reestimate(
    loaded: LoadedModel,
    estimator: Estimator,
    sampling: Sampling,
    stream: str,
    draws: Indices,
    surprises: bool,
) -> Floats:
    """New estimates by draw and coefficient. A row is NaN if its history or its fit failed."""
    model = loaded.model
    static = sampling.coefficient_draws == "reestimate-static"
    span = Span(max(s.first for s in estimator.samples), min(s.last for s in estimator.samples))
    data = model.without_adjustments(loaded.data)
    history = loaded.engine.solve(Problem.from_data(model, data, span), static=static)
    errors = _equation_errors(loaded, history, sampling, stream, draws)
    changes = errors.changes(history)
    if static:
        solved = _static_histories(loaded, data, span, changes)
    elif surprises:
        periods = [len(span) - 1]
        solved = solve_plans(
            loaded.engine, history, errors.news(history), model.endogenous, periods
        )
    else:
        solved = solve_draws(loaded.engine, history, errors.series, changes, model.endogenous)
    actual = [estimator.history(design, span) for design in estimator.designs]
    count = sum(len(design.names) for design in estimator.designs)
    estimates = np.full((len(draws), count), np.nan)
    for row in set(range(len(draws))) - solved.failures.keys():
        simulated = [
            dataclasses.replace(problem, values=problem.values.copy()) for problem in actual
        ]
        for problem in simulated:
            problem.flat[problem.stacked(model.endogenous)] = solved.values[row]
        try:
            fits, _ = estimator.fit(simulated, lags_from=actual if static else None)
        except (DataError, SolveError):
            continue
        estimates[row] = np.concatenate([fit.coefficients for fit in fits])
    return estimates


def _equation_errors(
    loaded: LoadedModel, history: Problem, sampling: Sampling, stream: str, draws: Indices
) -> Disturbances:
    """The errors of the equations alone, as the exogenous variables' past is known."""
    # Histories have errors of their own, whatever is drawn over the horizon.
    kind = "normal" if sampling.errors == "none" else sampling.errors
    past = sampling.model_copy(update={"errors": kind, "seed": sampling.seed ^ _HISTORY_SEED})
    errors = loaded.errors.draw(history, past, f"history of {stream}", draws, surprises=True)
    may_move = np.ones(history.values.size)
    may_move[history.stacked(loaded.model.exogenous)] = 0
    errors = dataclasses.replace(errors, shocks=errors.shocks @ sparse.diags_array(may_move))
    if not errors.changes(history).any():
        raise RequestError("Re-estimating needs errors to draw. Give @innov, or an [errors] table.")
    return errors


def _static_histories(
    loaded: LoadedModel, data: pd.DataFrame, span: Span, errors: Floats
) -> SolvedDraws:
    """Each period is a problem of its own, which takes all other periods from the data."""
    model = loaded.model
    by_period = errors.reshape(len(errors), len(span), -1)
    periods = []
    for row, period in enumerate(span):
        solution = loaded.engine.solve(Problem.from_data(model, data, Span(period, period)))
        solved = solve_draws(
            loaded.engine, solution, loaded.errors.series, by_period[:, row], model.endogenous
        )
        periods.append(solved)
    return SolvedDraws.side_by_side(periods)
