"""Surveys, anticipations and views, and the errors that they make most likely."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import block_diag

from tests.generated.reference.calculus import derivative, gain, root_of


@dataclass(frozen=True)
class Statement:
    """`observed = measure(values) + noise`, where the noise has the covariance `root root'`."""

    measure: Callable
    observed: np.ndarray
    root: np.ndarray


def surveys(cells):
    return [
        Statement(
            partial(
                cells.evaluate,
                node=node,
                expression=survey.expression,
                rows=cells.horizon(node)[[survey.period]],
            ),
            np.array([survey.value]),
            np.array([[survey.sd]]),
        )
        for node in cells.nodes
        for survey in node.surveys
    ]


def anticipations(cells):
    statements = []
    for node in cells.nodes:
        for link, precision in node.anticipations.items():
            measure = partial(cells.yearly, node=node, name=node.routes[link])
            assumed = measure(cells.data)
            statements.append(Statement(measure, assumed, root_of(precision, assumed)))
    return statements


def views(world, trade):
    def measure(values, view):
        totals = trade.total(values, view.link, view.nodes)
        index = world.years.index(view.year)
        if view.measure == "value":
            return totals[[index]]
        before = totals[index - 1] if index else trade.total_in_flows(view.link, view.nodes)
        return 100 * (totals[[index]] / before - 1)

    return [
        Statement(partial(measure, view=view), np.array([view.stated]), np.array([[view.sd]]))
        for view in world.views
    ]


def covariance_given(statements, values, responses):
    """That of the errors, `I - K H`, in the symbols of `posterior_mode`."""
    identity = np.eye(responses.shape[1])
    if not statements:
        return identity
    slopes = derivative(partial(_measures, statements), values, responses)
    return identity - gain(slopes, _noise(statements)) @ slopes


def _measures(statements, points):
    return np.concatenate([statement.measure(points) for statement in statements])


def _noise(statements):
    return block_diag(*(statement.root @ statement.root.T for statement in statements))


def posterior_mode(system, start, loadings, statements, learnt=None):
    """The solution with the most likely errors, and its derivative by them.

    With `h(u)` the measures of the solution for errors `u`, `H` their derivative, and `R` the
    covariance of the noise, Gauss-Newton on `u'u + (z - h)' R^-1 (z - h)` repeats

        u = K (z - h(u) + H u),   K = H' (H H' + R)^-1

    The covariance is `I - K H` (Schleicher 4.9 to 4.11). Where errors are surprises that are
    `learnt` in some year, the manual has the solution's derivatives stay those of the prior.
    """
    errors = np.zeros(loadings.shape[1])
    values, responses = system.with_errors(start, loadings, errors, learnt)
    if not statements:
        return values, responses
    measures = partial(_measures, statements)
    observed = np.concatenate([statement.observed for statement in statements])
    for _ in range(100):
        slopes = derivative(measures, values, responses)
        weights = gain(slopes, _noise(statements))
        surprise = observed - measures(values[:, None])[:, 0] + slopes @ errors
        step = weights @ surprise - errors
        errors += step
        values, latest = system.with_errors(start, loadings, errors, learnt)
        if learnt is None:
            responses = latest
        if np.abs(step).max() < 1e-8:
            return values, responses
    raise ArithmeticError("The reference's most likely errors did not converge.")
