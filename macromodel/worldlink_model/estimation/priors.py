"""What is believed of an equation's coefficients before the data: Athans's (3.10) to (3.13)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from worldlink_common.errors import InputError
from worldlink_common.numerics.covariance import check_covariance
from worldlink_common.types import Floats
from worldlink_model.estimation.regression import Regression
from worldlink_model.estimation.restrictions import substitution
from worldlink_model.settings import Prior

_ROUNDING = 1e-12


@dataclass(frozen=True)
class JointPrior:
    """The coefficients are `b = mean + basis u`, where the `u` are independent, around 0.

    `sd` is that of each `u`: infinite for a coefficient with no prior, and 0 for what is known
    exactly. Without covariances and restrictions, `basis` is the identity.
    """

    mean: Floats
    basis: Floats
    sd: Floats

    @classmethod
    def of(cls, regression: Regression, priors: Mapping[str, Prior]) -> JointPrior:
        stated = [priors.get(name) for name in regression.names]
        mean = np.array([0.0 if prior is None else prior.mean for prior in stated], dtype=float)
        sd = np.array([np.inf if prior is None else prior.sd for prior in stated], dtype=float)
        basis = np.eye(len(mean))
        correlation = _correlation(regression, priors)
        tied = np.count_nonzero(correlation, axis=0) > 1
        if tied.any():
            check_covariance(correlation, regression.names, f"{regression.where}: the prior")
            variances, directions = np.linalg.eigh(correlation[np.ix_(tied, tied)])
            basis[np.ix_(tied, tied)] = sd[tied, None] * directions
            sd[tied] = np.sqrt(np.where(variances > _ROUNDING, variances, 0))
        restricted = substitution(
            regression.restrictions, regression.names, priors, regression.where
        )
        dependent = restricted.is_dependent
        sd[dependent] = 0
        # Their columns stay, though nothing moves along them, so that `basis` has an inverse.
        basis = restricted.loadings @ basis + np.diag(dependent)
        return cls(restricted.offset + restricted.loadings @ mean, basis, sd)

    def coordinates(self, changes: Floats) -> Floats:
        """Columns of changes in `b` as changes in `u`, with exact zeros where one is not moved."""
        solved = np.linalg.solve(self.basis, changes)
        return np.where(np.abs(solved) > _ROUNDING * np.abs(solved).max(axis=0), solved, 0.0)


def replace_priors(priors: Mapping[str, Prior], new: Mapping[str, Prior]) -> dict[str, Prior]:
    """`priors` with `new` ones in the place of some, whose earlier covariances no longer hold."""
    kept = {}
    for name, prior in priors.items():
        covariance = {other: c for other, c in (prior.covariance or {}).items() if other not in new}
        kept[name] = prior.model_copy(update={"covariance": covariance})
    return kept | dict(new)


def _correlation(regression: Regression, priors: Mapping[str, Prior]) -> Floats:
    """A covariance may be stated with either of its two coefficients, or alike with both."""
    names = regression.names
    correlation = np.eye(len(names))
    for row, name in enumerate(names):
        covariances = priors[name].covariance if name in priors else None
        for other, covariance in (covariances or {}).items():
            if fault := _fault(name, other, covariance, names, priors):
                raise InputError(
                    f"{regression.where}: the prior covariance of {name} with {other} {fault}"
                )
            if covariance:
                column = names.index(other)
                value = covariance / priors[name].sd / priors[other].sd
                correlation[row, column] = value
                correlation[column, row] = value
    return correlation


def _fault(
    name: str, other: str, covariance: float, names: list[str], priors: Mapping[str, Prior]
) -> str | None:
    if other == name:
        return "is its variance. State that by 'sd' alone."
    if other not in names:
        return "joins two equations, but they are estimated one at a time. Remove it."
    if other not in priors:
        return f"needs a prior for {other}. State a mean and an sd."
    if (priors[other].covariance or {}).get(name, covariance) != covariance:
        return "is stated twice, with different values. Remove one."
    largest = priors[name].sd * priors[other].sd
    if abs(covariance) > largest * (1 + _ROUNDING):
        return f"cannot be larger in size than {largest:.6g}, the product of their sds. Reduce it."
    return None
