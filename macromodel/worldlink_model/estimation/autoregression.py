"""Least squares with autoregressive errors, by Cochrane and Orcutt's iteration.

    y(t) = x(t)' b + u(t)        u(t) = rho_1 u(t-1) + ... + rho_n u(t-n) + e(t)

Given `b`, the `rho` are the regression of `u` on its lags. Given the `rho`, `b` is the regression
of `y(t) - rho_1 y(t-1) - ...` on `x(t) - rho_1 x(t-1) - ...`. The two are taken by turns.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np
from scipy import linalg

from worldlink_common.errors import DataError
from worldlink_common.types import Floats
from worldlink_model.estimation.fit import Estimate, check_length, update_priors
from worldlink_model.estimation.regression import Regression

_SETTLED = 0.005
"""The turns end when no `rho` moves by this much. It is bimets' rule, so the estimates agree."""
_MOST_TURNS = 200


def cochrane_orcutt(regression: Regression, rho_names: Sequence[str]) -> Estimate:
    """The estimate of `b` and then the `rho`. Each part's covariance takes the other as known."""
    unknown = regression.free_count + len(rho_names)
    count = check_length(regression, unknown)
    first_fit = update_priors(_with_earlier_periods(regression), {})
    of_errors = _fit_errors(regression, first_fit.coefficients, rho_names)
    for _ in range(_MOST_TURNS):
        rho = of_errors.coefficients
        fit = update_priors(_filtered(regression, rho), {})
        of_errors = _fit_errors(regression, fit.coefficients, rho_names)
        if np.abs(of_errors.coefficients - rho).max() < _SETTLED:
            break
    else:
        raise DataError(
            f"{regression.where}: the autocorrelation of its errors did not settle over "
            f"{regression.sample}. Lower its order, or lengthen the sample."
        )
    rho = of_errors.coefficients
    fit = update_priors(_filtered(regression, rho), {})

    sigma = float(np.sqrt(fit.residuals @ fit.residuals / (count - unknown)))
    # Each of the two fits counted only its own coefficients against the degrees of freedom.
    covariance = linalg.block_diag(
        fit.covariance * (count - regression.free_count),
        of_errors.covariance * (count - len(rho_names)),
    ) / (count - unknown)
    # As one regression on all the coefficients, whose residuals are the `e`.
    past_errors = _past_errors(regression, fit.coefficients)
    whole = dataclasses.replace(
        fit.regression,
        names=[*regression.names, *rho_names],
        target=fit.regression.target + past_errors @ rho,
        regressors=np.hstack([fit.regression.regressors, past_errors]),
    )
    return Estimate(whole, np.concatenate([fit.coefficients, rho]), covariance, sigma)


def _with_earlier_periods(regression: Regression) -> Regression:
    """With the `n` periods before its sample too, on which the first fit is made."""
    earliest_first = regression.lagged[::-1]
    return dataclasses.replace(
        regression,
        target=np.concatenate([[y[0] for y, _ in earliest_first], regression.target]),
        regressors=np.vstack([*(x[0] for _, x in earliest_first), regression.regressors]),
    )


def _past_errors(regression: Regression, coefficients: Floats) -> Floats:
    return np.column_stack([y - x @ coefficients for y, x in regression.lagged])


def _fit_errors(regression: Regression, coefficients: Floats, names: Sequence[str]) -> Estimate:
    on_lags = dataclasses.replace(
        regression,
        names=list(names),
        target=regression.target - regression.regressors @ coefficients,
        regressors=_past_errors(regression, coefficients),
        restrictions=(),
    )
    return update_priors(on_lags, {})


def _filtered(regression: Regression, rho: Floats) -> Regression:
    targets = np.array([y for y, _ in regression.lagged])
    regressors = np.array([x for _, x in regression.lagged])
    return dataclasses.replace(
        regression,
        target=regression.target - rho @ targets,
        regressors=regression.regressors - np.tensordot(rho, regressors, 1),
    )
