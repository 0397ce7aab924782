"""The spread of draws that are made from past residuals, which all nodes mix alike."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from tests.generated.reference import evidence
from tests.generated.reference.calculus import derivative, gain
from tests.generated.reference.errors import errors_of


def drawn_from_residuals(reference, solution, resamples):
    """`solution`, with those errors in the place of the normal ones.

    A survey narrows only its own node's errors, though others share their numbers `u`. So that node
    gets a copy of its own, `(I - K H) u + K noise`, in the symbols of `evidence.posterior_mode`.
    """
    cells = reference.cells
    errors = errors_of(reference.world, cells, from_residuals=True)
    count = len(errors.learnt)

    def responses_of(point, loadings):
        learnt = reference.learnt(errors)
        return point.system.with_errors(point.values, loadings, np.zeros(count), learnt)[1]

    shared = errors.loadings.copy()
    responses = []
    by_shared = []
    by_noise = []
    surveyed = [node for node in cells.nodes if node.surveys]
    for node, survey in zip(surveyed, evidence.surveys(cells), strict=True):
        own = errors.loadings * (cells.owners == node.name)[:, None]
        own[:, errors.owners == "trade"] = 0
        shared -= own
        unlinked = reference.unlinked
        slopes = derivative(survey.measure, unlinked.values, responses_of(unlinked, own))
        weights = gain(slopes, survey.root @ survey.root.T)
        responses.append(responses_of(solution, own))
        by_shared.append(np.eye(count) - weights @ slopes)
        by_noise.append(weights @ survey.root)
    mixing = np.vstack([*by_shared, np.eye(count)])
    noise = block_diag(*by_noise, np.zeros((count, 0)))
    responses = np.hstack([*responses, responses_of(solution, shared)])
    mean, covariance = _moments(errors, resamples)
    return replace(
        solution,
        values=solution.values + responses @ mixing @ mean,
        responses=responses,
        covariance=mixing @ covariance @ mixing.T + noise @ noise.T,
    )


def _moments(errors, resamples):
    """Those of `u`. Resampling sets one of each year's `T` numbers to `sqrt(T)`, and the rest to 0.

    Residuals have a mean of zero over all periods, but not over each quarter or month alone.
    """
    mean = np.zeros(len(errors.learnt))
    covariance = np.eye(len(mean))
    for year in np.unique(errors.learnt) if resamples else []:
        is_past_year = (errors.owners == "all") & (errors.learnt == year)
        shift = is_past_year / np.sqrt(is_past_year.sum())
        mean += shift
        covariance -= np.outer(shift, shift)
    return mean, covariance
