"""Scaled LU factors. Real models mix units from 1e-6 to 1e12.

In place of `A x = b` this solves `(R A C) y = R b`, and `x = C y`. `R` and `C` are diagonal: the
row scales and the column scales.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse import csgraph, linalg

from worldlink_common.numerics.entries import Entries
from worldlink_common.numerics.scale import as_units, carried, scale_of
from worldlink_common.types import Floats, Indices
from worldlink_model.compiler.ordering import simultaneous_order

MOST_BANDED = 256
CANCELLED = 1e-12
"""A pivot this small, against the terms that it was summed from, is rounding error."""
_PIVOT_THRESHOLD = 0.1
"""SuperLU keeps a diagonal pivot that is at least this share of the largest in its column."""
_DWARFED = 1e-10
"""An unknown with less than this part in its own equation is too near zero to give its units."""
_NUDGE = 1e-9
"""Added to the diagonal of a singular matrix, so that it can be factored."""
_INVOLVED = 1e-4
"""A row is part of a dependence if its weight is above this share of the largest."""


def _scaled_entries(matrix: Entries, size: Floats) -> tuple[Floats, Floats, Floats]:
    """Those of `R A C`, and the diagonals of `R` and `C`. `size` is the scale of each unknown.

    Derivatives become elasticities, and then rows and columns are scaled to a largest entry of 1.
    """
    row_of = matrix.rows
    column_of = matrix.columns
    units = as_units(size)
    entries = matrix.values * units[column_of]
    row_scale = _inverse_of_largest(entries, row_of, len(size))
    entries = entries * row_scale[row_of]
    column_scale = _inverse_of_largest(entries, column_of, len(size))
    return entries * column_scale[column_of], row_scale, units * column_scale


def _with_entries(matrix: Entries, entries: Floats) -> sparse.csc_array:
    return matrix._replace(values=entries).as_sparse().tocsc()


def _inverse_of_largest(entries: Floats, group_of: Indices, groups: int) -> Floats:
    largest = np.zeros(groups)
    np.maximum.at(largest, group_of, np.abs(entries))
    return 1 / np.where(largest > 1e-300, largest, 1)


def _solve(lu: linalg.SuperLU, right: Floats, transposed: bool) -> Floats:
    return lu.solve(right, "T" if transposed else "N")  # type: ignore[call-overload]


class _Scaled(ABC):
    """The factors of a square matrix. Raises `LinAlgError` if it is exactly singular."""

    def __init__(self, matrix: sparse.csr_array | Entries, values: Floats) -> None:
        matrix = matrix if isinstance(matrix, Entries) else Entries.of(matrix)
        sizes = np.abs(values)
        self._scale_and_decompose(matrix, sizes)
        units = as_units(sizes)
        own_parts = np.abs(matrix.diagonal()) * units * self._row_scale
        if ((own_parts > 0) & (own_parts < _DWARFED)).any():
            terms = carried(self.solve, abs(matrix.as_sparse()) @ sizes)
            self._scale_and_decompose(matrix, scale_of(values, terms=terms))

    def _scale_and_decompose(self, matrix: Entries, scale: Floats) -> None:
        entries, self._row_scale, self._column_scale = _scaled_entries(matrix, scale)
        self._decompose(matrix, entries)

    @abstractmethod
    def _decompose(self, matrix: Entries, entries: Floats) -> None:
        """Factor the matrix that has these entries in the place of its own."""

    @abstractmethod
    def _solve_scaled(self, right: Floats, transposed: bool) -> Floats: ...

    def solve(self, right: Floats, transposed: bool = False) -> Floats:
        """`A^-1 right`, or `A'^-1 right`. `right` is a vector, or has a column for each system."""
        before = self._column_scale if transposed else self._row_scale
        after = self._row_scale if transposed else self._column_scale
        return (self._solve_scaled((right.T * before).T, transposed).T * after).T


class Factor(_Scaled):
    """By SuperLU, for a matrix of any size."""

    def _decompose(self, matrix: Entries, entries: Floats) -> None:
        try:
            self._lu = linalg.splu(
                _with_entries(matrix, entries), diag_pivot_thresh=_PIVOT_THRESHOLD
            )
        except RuntimeError:
            raise np.linalg.LinAlgError from None

    def _solve_scaled(self, right: Floats, transposed: bool) -> Floats:
        return _solve(self._lu, right, transposed)

    def is_singular(self) -> bool:
        """Whether it is singular but for rounding."""
        lower = abs(self._lu.L)
        upper = abs(self._lu.U)
        # The diagonal of |L| |U|: the size of the terms that each pivot was summed from.
        summed = np.asarray(lower.multiply(upper.T).sum(axis=1)).ravel()
        return bool((upper.diagonal() < CANCELLED * summed).any())

    def relative(self, step: Floats) -> Floats:
        """A change in the unknowns, in units that can be compared with one another."""
        return step / self._column_scale

    def absolute(self, relative: Floats) -> Floats:
        """The reverse of `relative`."""
        return relative * self._column_scale


class BandFactor(_Scaled):
    """By LAPACK, which is several times as fast up to `MOST_BANDED` unknowns.

    Equations read only a few periods back, so all entries lie in a band along the diagonal.

    Pivoting across simultaneous blocks would turn exact zeros into rounding error. So the matrix is
    first put in block-triangular order, where each column's pivot can only come from its own block.
    """

    def _decompose(self, matrix: Entries, entries: Floats) -> None:
        size = matrix.shape[0]
        is_stored = entries != 0
        rows = matrix.rows[is_stored]
        columns = matrix.columns[is_stored]
        self._row_at, self._column_at = _triangular_order(size, rows.tobytes(), columns.tobytes())
        columns = self._column_at[columns]
        offsets = self._row_at[rows] - columns
        self._below = below = int(offsets.max(initial=0))
        self._above = above = -int(offsets.min(initial=0))
        # LAPACK keeps each diagonal as a row, under some spare ones for what pivoting fills in.
        height = 2 * below + above + 1
        places = columns * height + (below + above + offsets)
        band = np.bincount(places, entries[is_stored], size * height).reshape(size, height).T
        self._lu, self._pivots, zero_pivot = lapack.dgbtrf(band, below, above, overwrite_ab=True)
        if zero_pivot:
            raise np.linalg.LinAlgError

    def _solve_scaled(self, right: Floats, transposed: bool) -> Floats:
        before = self._column_at if transposed else self._row_at
        after = self._row_at if transposed else self._column_at
        ordered = np.empty(right.shape, order="F")
        ordered[before] = right
        if right.size:
            pivots = self._pivots.copy()  # SciPy changes them while it works.
            ordered, _ = lapack.dgbtrs(
                self._lu,
                self._below,
                self._above,
                ordered,
                pivots,
                int(transposed),
                overwrite_b=True,
            )
        return ordered[after]


@lru_cache(maxsize=256)
def _triangular_order(size: int, rows: bytes, columns: bytes) -> tuple[Indices, Indices]:
    """Where each row and each column of a matrix with these entries must go."""
    places = (np.frombuffer(rows, np.intp), np.frombuffer(columns, np.intp))
    pattern = sparse.csr_array((np.ones(len(places[0])), places), shape=(size, size))
    paired = csgraph.maximum_bipartite_matching(pattern, perm_type="column")
    if (paired < 0).any():
        raise np.linalg.LinAlgError
    last_first = np.array(simultaneous_order(pattern[:, paired])[::-1])
    return last_first.argsort(), paired[last_first].argsort()


def dependent_rows(matrix: sparse.csr_array, values: Floats) -> list[int]:
    """The rows of a singular matrix that are combinations of one another, by inverse iteration."""
    entries = Entries.of(matrix)
    scaled = _with_entries(entries, _scaled_entries(entries, np.abs(values))[0])
    nudge = np.random.default_rng(0).uniform(1, 2, len(values))
    lu = linalg.splu(sparse.csc_array(scaled + sparse.diags_array(_NUDGE * nudge)))
    # Each solve magnifies the weights `w` for which `w' A = 0`, until nothing else is left.
    weights = _solve(lu, nudge, transposed=True)
    weights = _solve(lu, weights, transposed=False)
    weights = np.abs(_solve(lu, weights, transposed=True))
    return [int(row) for row in np.flatnonzero(weights > _INVOLVED * weights.max())]
