"""The mean, multipliers and covariance of a mixture of rival models (after Athans, section 5).

With inputs `x` of length n and outputs `y` of length m, stacked over all periods, rival r has

    p[r]           its weight, the probability that it is the right model
    y[r]   (m)     its outputs at the common inputs
    B[r]   (m, n)  its multipliers dy/dx
    M[r]   (m, m)  the covariance of its outputs' errors, given the inputs
    d[r]   (m)     its disagreement with the others, y[r] - sum p y

Their mixture has

    y = sum p[r] y[r]
    B = sum p[r] B[r]
    M = sum p[r] M[r] + sum p[r] d[r] d[r]'

so a country is as uncertain as its models are on average, plus what they disagree on.

Method 3 mails a revision `v`, of length m, which must move the outputs by `M v`:

    M v = sum p[r] M[r] v + sum p[r] (d[r]' v) d[r]

The first sum comes about when every rival solves with the same `v`. The second is what a change
of the weights to `p[r] (1 + d[r]' v)` does. So a revision also shifts weight towards the rivals
that lie in its direction. Here `d` is measured without the revision, from `y[r] - M[r] v`.

All arrays are in the country's units. Those of the rivals have a first axis over r.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from worldlink_common.types import Floats

_DEPENDENT = 1e-12
"""A direction with less than this share of the largest variance is rounding, and is left out."""


@dataclass(frozen=True)
class Mean:
    """The mixture's outputs under a revision.

    Attributes:
        outputs: `y`, including the revision's effect `M v`.
        revised_weights: `p[r] (1 + d[r]' v)`. They still sum to 1, as `sum p d` is zero, but
            a large revision can take one below 0.
        disagreements: `d`, a row for each rival.
    """

    outputs: Floats
    revised_weights: Floats
    disagreements: Floats


def mix_outputs(weights: Floats, outputs: Floats, unrevised: Floats, revision: Floats) -> Mean:
    """Average the rivals' `outputs`, which would be `unrevised` without the `revision`."""
    disagreements = unrevised - weights @ unrevised
    revised_weights = weights * (1 + disagreements @ revision)
    mean = weights @ outputs + (revised_weights - weights) @ unrevised
    return Mean(mean, revised_weights, disagreements)


def mix_covariances(weights: Floats, covariances: Floats, disagreements: Floats) -> Floats:
    """`M`, from each `M[r]` and `d[r]`."""
    within = np.tensordot(weights, covariances, 1)
    between: Floats = (disagreements.T * weights) @ disagreements
    return within + between


def mix_standard_deviations(weights: Floats, values: Floats, sds: Floats) -> Floats:
    """The root of the diagonal of `M`, for variables of which only each rival's `sds` are known."""
    disagreements = values - weights @ values
    return np.asarray(np.sqrt(weights @ (sds**2 + disagreements**2)))


@dataclass(frozen=True)
class Linearisation:
    """The mixture around one point.

    Attributes:
        multipliers: `B`.
        covariance: `M`.
        rival_covariances: Each `M[r]`.
        disagreements: Each `d[r]`.
    """

    multipliers: Floats
    covariance: Floats
    rival_covariances: Floats
    disagreements: Floats

    def regression_on_errors(self, covariance: Floats) -> Floats:
        """`covariance M^-1`: the slopes on `e` of variables that have this `covariance` with it."""
        # `M` may be singular and mixes units, so solve by least squares on its correlations.
        variances = np.diag(self.covariance)
        scale = np.sqrt(np.where(variances > 0, variances, 1))
        correlation = self.covariance / scale / scale[:, None]
        slopes = linalg.lstsq(correlation, covariance.T / scale[:, None], cond=_DEPENDENT)[0]
        return np.asarray(slopes.T / scale)

    def output_sds(self, mailed: Floats) -> Floats:
        """The standard deviations of `y = B x + e`, given the `mailed` covariance of `(x, e)`.

        `e` is the error of the mixture's outputs at given inputs, whose prior covariance is `M`.
        """
        to_outputs = np.hstack([self.multipliers, np.eye(len(self.covariance))])
        variances = np.diag(to_outputs @ mailed @ to_outputs.T)
        return np.asarray(np.sqrt(np.maximum(variances, 0)))

    def covariance_for_rival(self, index: int, mailed: Floats) -> Floats:
        """From the `mailed` covariance of `(x, e)`, that of `(x, e[r])`. Both are n + m square.

        The round learns only about the mixture's error `e`. The rival's error is regressed on it,

            e[r] = K e + rest,   K = M[r] M^-1

        and the rest keeps its prior covariance, `M[r] - K M K'`. `K` takes this form because, when
        rival r is the right one, `e` is `e[r]` plus a disagreement that is unrelated to it.
        """
        of_mixture = self.covariance
        of_rival = self.rival_covariances[index]
        slopes = self.regression_on_errors(of_rival)

        n = self.multipliers.shape[1]
        to_rival = linalg.block_diag(np.eye(n), slopes)
        joint: Floats = to_rival @ mailed @ to_rival.T
        joint[n:, n:] += of_rival - slopes @ of_mixture @ slopes.T
        return joint


@dataclass(frozen=True)
class PublicMoments:
    """The mixture of any variables `q`. Their moments mix as the outputs' do.

    Attributes:
        mean: Including the revision's effect `C v`.
        multipliers: `dq/dx`.
        with_outputs: `C`, their covariance with the outputs' errors `e`, given the inputs.
        rivals_with_outputs: Each `C[r]`.
        variances: Given the inputs.
    """

    mean: Floats
    multipliers: Floats
    with_outputs: Floats
    rivals_with_outputs: Floats
    variances: Floats

    @classmethod
    def mixed(
        cls,
        weights: Floats,
        values: Floats,
        multipliers: Floats,
        with_outputs: Floats,
        variances: Floats,
        disagreements: Floats,
        revision: Floats,
    ) -> PublicMoments:
        """From each rival's own, whose `values` hold its `C[r] v`. `disagreements` are `d`."""
        unrevised = values - with_outputs @ revision
        apart = unrevised - weights @ unrevised
        covariance = np.tensordot(weights, with_outputs, 1) + (apart.T * weights) @ disagreements
        return cls(
            mean=weights @ unrevised + covariance @ revision,
            multipliers=np.tensordot(weights, multipliers, 1),
            with_outputs=covariance,
            rivals_with_outputs=with_outputs,
            variances=weights @ (variances + apart**2),
        )

    def standard_deviations(self, linear: Linearisation, mailed: Floats) -> Floats:
        """Given the `mailed` covariance of `(x, e)`. What `e` does not explain keeps its variance.

        q = (dq/dx) x + K e + rest,   K = C M^-1
        """
        slopes = linear.regression_on_errors(self.with_outputs)
        effects = np.hstack([self.multipliers, slopes])
        rest = self.variances - (slopes * self.with_outputs).sum(axis=1)
        rest[rest < _DEPENDENT * self.variances] = 0
        return np.asarray(np.sqrt(np.maximum(((effects @ mailed) * effects).sum(axis=1), 0) + rest))
