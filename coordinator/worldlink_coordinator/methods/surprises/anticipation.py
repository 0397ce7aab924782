"""Method 3 when errors are surprises.

The prior is Method 2's solution, with the covariance that all periods' news give it. The most
likely errors are surprises too: the anticipations tell the forecaster of them, but not the people
in the models. So the estimate is a sequence of plans, like a draw without random numbers.

The weights are adjusted until the true models meet the anticipations' equation. The errors answer
to them through the multipliers of the prior. In a linear world that is exactly the Kalman update.
In any other it differs from the posterior mode by terms of the second order.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from worldlink_common.errors import ConvergenceError
from worldlink_common.types import Floats
from worldlink_coordinator.case import Case, Outcome, Point
from worldlink_coordinator.methods.chunks import Chunk
from worldlink_coordinator.methods.condensed import converge
from worldlink_coordinator.methods.discrepancy import Fit, describe_combination
from worldlink_coordinator.methods.measurements import node_statements, view_statements
from worldlink_coordinator.methods.surprises.linearising import ask_for_news, news_world
from worldlink_coordinator.methods.surprises.solver import PlanSolver, before_news
from worldlink_coordinator.methods.surprises.spread import news_spreads
from worldlink_coordinator.methods.surprises.world import NewsWorld
from worldlink_coordinator.replies import Replies
from worldlink_protocol.draws import Sampling
from worldlink_protocol.surprises import Surprises

_MOST_LINEARISATIONS = 30


@dataclasses.dataclass(frozen=True, kw_only=True)
class PlannedOutcome(Outcome):
    """With the linearised `world`, which the draws use again."""

    world: NewsWorld


def solve(case: Case) -> Outcome:
    """Solve a case by Method 3."""
    # Steps 1 and 2, and the prior: the world with no errors, and none of its surveys.
    control = case.ask(covariance=True)
    start = case.ask(before_news(case, control.x))
    prior, _ = converge(
        case, start, lambda point, fresh: case.ask(before_news(case, point.x), multipliers=fresh)
    )
    # Step 3: combine it with the anticipations.
    world, solver, estimate = _estimate(case, ask_for_news(case, before_news(case, prior.x)))
    # Steps 4 and 5: each node receives its sequence of plans.
    point = _point(case, world, solver, estimate)
    case.calibration.errors.inputs.require_positive(
        np.asarray(point.trade_inputs), case.layout.x.periods
    )
    outcome = case.mail(point, spreads=news_spreads(case.layout, world))
    tables, summary = describe_combination(case, outcome, _fit(world, solver.weights(estimate)))
    return PlannedOutcome(point, outcome.final, outcome.gap, tables, summary, world=world)


def _estimate(case: Case, replies: Replies) -> tuple[NewsWorld, PlanSolver, Chunk]:
    """A view on growth is not linear, so it is linearised anew at each estimate."""
    gap = case.trade.gap(replies.x, replies.y)
    has_growth = any(view.growth for view in case.world.settings.view)
    x, y = replies.x, replies.y
    for _ in range(_MOST_LINEARISATIONS):
        statements = [*node_statements(replies), *view_statements(case, x, y)]
        world = news_world(case, replies, statements)
        world.refuse_contradictions()
        solver = PlanSolver(case, world, Sampling(errors="none"), gap)
        if case.options.single_pass:
            return world, solver, solver.without_errors()
        estimate, failures = solver.solve(solver.without_errors())
        if failures:
            raise ConvergenceError(
                f"The {case.name} could not be made to agree with the anticipations. "
                f"{failures[0].node}: {failures[0].cause} Widen anticipations that lie far off.",
                node=failures[0].node,
            )
        if not has_growth:
            return world, solver, estimate
        new_x, new_y = solver.realised(estimate)
        if case.trade.distance(x, new_x, y, new_y) <= case.options.tolerance:
            return world, solver, estimate
        x, y = new_x, new_y
    raise case.convergence_error(gap, "Widen views on growth that lie far off.")


def _point(case: Case, world: NewsWorld, solver: PlanSolver, estimate: Chunk) -> Point:
    """What happens, with the plans that lead to it."""
    sequences = solver.sequences(estimate)
    surprises = {
        node: Surprises(expected=case.layout.x.paths(node, world.x), plans=plans)
        for node, plans in sequences.plans.items()
    }
    return Point(
        x=sequences.x[0, -1],
        trade_errors=sequences.trade_errors[0, -1],
        trade_inputs=sequences.trade_inputs[0, -1],
        surprises=surprises,
    )


def _fit(world: NewsWorld, weights: Floats) -> Fit:
    shifts = world.shifts(weights)
    measurements = world.measurements
    # Nothing in `x` or `y` is a survey's value. Restated so, its revision is its estimated noise.
    observed = np.where(
        world.is_survey, (measurements.noise @ weights)[:, 0], measurements.observed
    )
    direct = weights * world.direct_effects(weights, shifts)
    return Fit(
        measurements=dataclasses.replace(measurements, observed=observed),
        rank=world.factor.rank,
        weights=weights,
        weight_variances=(world.factor.whiten(np.eye(len(weights))) ** 2).sum(axis=0),
        shifts=shifts,
        trade_covariances=[period.trade_covariance for period in world.periods],
        surveyed_errors={node: direct[rows].sum() for node, rows in world.survey_rows.items()},
    )
