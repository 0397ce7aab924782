"""A sparse matrix as the list of its entries.

SciPy checks each sparse matrix that it makes, also the result of a slice or a transpose. For a
small model that takes longer than the arithmetic, so these few operations do without it.
"""

from __future__ import annotations

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from worldlink_common.types import Floats, Indices, Mask


class Entries(NamedTuple):
    """They are in the order of their rows. Several at one place add up."""

    rows: Indices
    columns: Indices
    values: Floats
    shape: tuple[int, int]

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> Self:
        rows = np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr))
        return cls(rows, matrix.indices.astype(np.intp, copy=False), matrix.data, matrix.shape)

    def as_sparse(self) -> sparse.csr_array:
        """With arrays of its own, as SciPy sorts and merges entries in place."""
        starts = self.rows.searchsorted(np.arange(self.shape[0] + 1))
        return sparse.csr_array((self.values.copy(), self.columns.copy(), starts), shape=self.shape)

    def in_rows(self, wanted: Mask) -> Entries:
        kept = wanted[self.rows]
        rows = (wanted.cumsum() - 1)[self.rows[kept]]
        shape = (int(wanted.sum()), self.shape[1])
        return Entries(rows, self.columns[kept], self.values[kept], shape)

    def in_columns(self, wanted: Indices) -> Entries:
        """The matrix of these columns, none of which may be wanted twice."""
        place_of = np.full(self.shape[1], -1)
        place_of[wanted] = np.arange(len(wanted))
        places = place_of[self.columns]
        kept = np.flatnonzero(places >= 0)
        shape = (self.shape[0], len(wanted))
        return Entries(self.rows[kept], places[kept], self.values[kept], shape)

    def between_rows(self, start: int, stop: int) -> Entries:
        kept = slice(*self.rows.searchsorted([start, stop]))
        shape = (stop - start, self.shape[1])
        return Entries(self.rows[kept] - start, self.columns[kept], self.values[kept], shape)

    def diagonal(self) -> Floats:
        is_on_it = self.rows == self.columns
        sums = np.bincount(self.rows[is_on_it], self.values[is_on_it], min(self.shape))
        return sums.astype(float, copy=False)
