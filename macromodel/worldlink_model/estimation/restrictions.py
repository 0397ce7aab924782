"""Linear restrictions `R b = r` on an equation's coefficients, met by substitution.

Each independent restriction makes one coefficient *dependent*: a function of the *free* ones. Then

    b = offset + loadings b

where `loadings` has zeros in the columns of the dependent coefficients, and rows of the identity
for the free ones. Least squares on the free coefficients is restricted least squares.
"""

from __future__ import annotations

from collections.abc import Container, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from worldlink_common.errors import ModelError
from worldlink_common.names import listing
from worldlink_common.types import Floats, Mask
from worldlink_model.specification import Restriction

_ROUNDING = 1e-11


@dataclass(frozen=True)
class Substitution:
    offset: Floats
    loadings: Floats
    is_dependent: Mask


def substitution(
    restrictions: Sequence[Restriction], names: list[str], kept_free: Container[str], where: str
) -> Substitution:
    """`kept_free` are the coefficients that have a prior, and so must not become dependent."""
    offset = np.zeros(len(names))
    loadings = np.eye(len(names))
    is_dependent = np.zeros(len(names), dtype=bool)
    if not restrictions:
        return Substitution(offset, loadings, is_dependent)

    weights = np.array([[one.weights.get(name, 0.0) for name in names] for one in restrictions])
    values = np.array([one.value for one in restrictions])
    lines = listing(dict.fromkeys(str(one.line) for one in restrictions))
    rank = np.linalg.matrix_rank(weights)
    if np.linalg.matrix_rank(np.column_stack([weights, values])) > rank:
        raise ModelError(f"{where}: the restrictions on line {lines} cannot all hold. Remove one.")
    candidates = weights * [name not in kept_free for name in names]
    if np.linalg.matrix_rank(candidates) < rank:
        raise ModelError(
            f"{where}: the restrictions on line {lines} settle a coefficient that has a prior too. "
            "For each restriction, leave one of its coefficients without a prior."
        )

    # Pivoting puts first the columns that are furthest from depending on one another.
    *_, order = linalg.qr(candidates, pivoting=True)
    is_dependent[order[:rank]] = True
    inverse = np.linalg.pinv(weights[:, is_dependent])
    offset[is_dependent] = inverse @ values
    loadings[is_dependent] = -inverse @ weights
    loadings[:, is_dependent] = 0
    # A coefficient that the restrictions fix has no standard error, rather than one of 1e-17.
    loadings[np.abs(loadings) < _ROUNDING] = 0
    return Substitution(offset, loadings, is_dependent)
