"""Least squares, two-stage least squares, and the update of stated priors.

The regression is `y = X b + e`. `y` is the target, by period, `X` the regressors, by period and
coefficient, and the errors `e` are independent with standard deviation `sigma`.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from worldlink_common.errors import DataError
from worldlink_common.names import listing
from worldlink_common.types import Floats
from worldlink_model.estimation.priors import JointPrior
from worldlink_model.estimation.regression import Regression
from worldlink_model.settings import Prior

_MOST_ITERATIONS = 200
_COLLINEAR = 1e-10
"""The smallest singular value that regressors of length 1 may have."""


@dataclass(frozen=True)
class Estimate:
    """`paths` and `path_sds` are a filter's estimates after each period."""

    regression: Regression
    coefficients: Floats
    covariance: Floats
    sigma: float
    paths: Floats | None = None
    path_sds: Floats | None = None

    @property
    def residuals(self) -> Floats:
        return self.regression.target - self.regression.regressors @ self.coefficients

    @property
    def standard_errors(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))


def check_length(regression: Regression, unknown: int) -> int:
    count = len(regression.target)
    if count <= unknown:
        raise DataError(
            f"{regression.where}: {regression.sample} has {count} periods, too few for {unknown} "
            "coefficients. Lengthen the sample, or state priors."
        )
    return count


def two_stage(regression: Regression) -> Estimate:
    """Least squares of `Q' y` on `Q' X`, where `Q` is an orthonormal basis of the instruments.

    That gives `b = (X' Q Q' X)^-1 X' Q Q' y`. Under restrictions, `b` are the free coefficients.
    """
    space = JointPrior.of(regression, {})
    free = space.sd > 0
    directions = space.basis[:, free]
    names = [name for name, is_free in zip(regression.names, free, strict=True) if is_free]
    count = check_length(regression, len(names))
    instruments = regression.instruments
    basis = linalg.orth(instruments / np.maximum(np.linalg.norm(instruments, axis=0), 1e-300))
    if not len(names) <= basis.shape[1] < count:
        raise DataError(
            f"{regression.where}: there are {basis.shape[1]} independent instruments. It needs "
            f"at least its {len(names)} coefficients, and fewer than its {count} periods."
        )
    step, root = _least_squares(
        basis.T @ regression.regressors @ directions,
        basis.T @ (regression.target - regression.regressors @ space.mean),
        names,
        regression.where,
    )
    coefficients = space.mean + directions @ step
    residuals = regression.target - regression.regressors @ coefficients
    sigma = float(np.sqrt(residuals @ residuals / (count - len(names))))
    root = directions @ root
    return Estimate(regression, coefficients, sigma**2 * root @ root.T, sigma)


def update_priors(regression: Regression, priors: Mapping[str, Prior]) -> Estimate:
    """Least squares if there are no priors. One with no prior has a flat one; a zero `sd` fixes it.

    A prior counts as one more observation. With `V` the priors' covariance, `b` minimises

        |y - X b|^2 + sigma^2 (b - mean)' V^-1 (b - mean)

    `sigma` is the one that the residuals of `b` give, so the two are found by turns. This is where
    Athans's filter ends when coefficients do not drift.
    """
    prior = JointPrior.of(regression, priors)
    sd = prior.sd
    moving = sd > 0
    count = check_length(regression, int(np.isinf(sd).sum()))
    basis = prior.basis[:, moving]
    regressors = regression.regressors @ basis
    surprise = regression.target - regression.regressors @ prior.mean
    names = [name for name, moves in zip(regression.names, moving, strict=True) if moves]
    sigma = float(np.sqrt(np.mean(surprise**2))) or 1.0
    for _ in range(_MOST_ITERATIONS):
        stacked = np.vstack([regressors, np.diag(sigma / sd[moving])])
        step, root = _least_squares(
            stacked, np.pad(surprise, (0, len(names))), names, regression.where
        )
        residuals = surprise - regressors @ step
        # The degrees of freedom that the fit uses: 1 for a flat prior, and less for a tighter one.
        used = float(((regressors @ root) ** 2).sum())
        previous = sigma
        sigma = float(np.sqrt(residuals @ residuals / max(count - used, 1e-9)))
        if abs(sigma - previous) <= 1e-13 * previous:
            break
    root = basis @ root
    return Estimate(regression, prior.mean + basis @ step, sigma**2 * root @ root.T, sigma)


def _least_squares(
    regressors: Floats, target: Floats, names: list[str], where: str
) -> tuple[Floats, Floats]:
    """The least-squares solution, and a square root of `(X'X)^-1`."""
    scale = np.linalg.norm(regressors, axis=0)
    scale[scale == 0] = 1
    left, singular, right = linalg.svd(regressors / scale, full_matrices=False)
    if singular.size and singular[-1] < _COLLINEAR:
        involved = [
            name for name, weight in zip(names, right[-1], strict=True) if abs(weight) > 1e-6
        ]
        raise DataError(
            f"{where}: the terms of {listing(involved)} are collinear, or zero throughout the "
            "sample. Drop one, or state a prior for it."
        )
    root = right.T / singular / scale[:, None]
    return root @ (left.T @ target), root
