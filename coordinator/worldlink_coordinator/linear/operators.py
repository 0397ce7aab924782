"""The two factors of the condensed system `I - G B`, which are applied and never multiplied out.

`B`, the nodes' multipliers, links all periods but no two nodes: a `BlockDiagonal`. `G`, the
derivative of trade, links all nodes but few periods: a `TradeDerivative`. Their product would link
everything with everything, which for hundreds of nodes is too large to hold.

Vectors have a row for each entry of `x` or `y` (see `layout.py`), and any number of columns.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from worldlink_common.numerics.covariance import square_root
from worldlink_common.types import Floats, Indices
from worldlink_coordinator.linear.layout import Side


class Operator:
    """A matrix that can be applied whole, with `@`, or to some periods at a time."""

    def __init__(self, rows: Side, columns: Side) -> None:
        self.rows = rows
        self.columns = columns
        self.all_periods = range(len(rows.periods))

    def add_to(self, result: Floats, vectors: Floats, rows: range, columns: range) -> None:
        """Add the effect of the periods `columns` of `vectors` to those `rows` of `result`."""
        raise NotImplementedError

    def __matmul__(self, vectors: Floats) -> Floats:
        columns = np.ascontiguousarray(vectors).reshape(len(vectors), -1)
        result = np.zeros((self.rows.size, columns.shape[1]))
        self.add_to(result, columns, self.all_periods, self.all_periods)
        return result.reshape(self.rows.size, *vectors.shape[1:])


@dataclass(frozen=True)
class _Batch:
    """Neighbouring nodes' matrices of one shape, stacked so that one product serves them all."""

    rows: slice
    columns: slice
    matrices: Floats


class BlockDiagonal(Operator):
    """A matrix for each node: its multipliers, or a covariance."""

    def __init__(self, rows: Side, columns: Side, batches: list[_Batch]) -> None:
        super().__init__(rows, columns)
        self._batches = batches

    @classmethod
    def of(cls, rows: Side, columns: Side, blocks: Mapping[str, Floats]) -> Self:
        """From each node's matrix."""
        batches = []
        for _, same_shape in itertools.groupby(rows.stretches, lambda node: blocks[node].shape):
            nodes = list(same_shape)
            matrices = np.stack([blocks[node] for node in nodes])
            batches.append(_Batch(rows.place_of(nodes), columns.place_of(nodes), matrices))
        return cls(rows, columns, batches)

    @cached_property
    def blocks(self) -> dict[str, Floats]:
        matrices = (matrix for batch in self._batches for matrix in batch.matrices)
        return dict(zip(self.rows.stretches, matrices, strict=True))

    @cached_property
    def T(self) -> BlockDiagonal:
        flipped = [_Batch(b.columns, b.rows, b.matrices.transpose(0, 2, 1)) for b in self._batches]
        return BlockDiagonal(self.columns, self.rows, flipped)

    @cached_property
    def square_root(self) -> BlockDiagonal:
        """For a covariance: the matrix that turns standard normal numbers into draws from it."""
        roots = {node: square_root(block) for node, block in self.blocks.items()}
        return BlockDiagonal.of(self.rows, self.columns, roots)

    def _by_period(self, batch: _Batch) -> Floats:
        """Indexed by node, row period, row variable, column period and column variable."""
        count, height, width = batch.matrices.shape
        periods = len(self.all_periods)
        return batch.matrices.reshape(count, periods, height // periods, periods, width // periods)

    @cached_property
    def is_causal(self) -> bool:
        """Whether no period acts on an earlier one, as holds unless a model has leads."""
        return not any(
            self._by_period(batch)[:, t, :, t + 1 :].any()
            for batch in self._batches
            for t in self.all_periods
        )

    def add_to(self, result: Floats, vectors: Floats, rows: range, columns: range) -> None:
        if not columns:
            return
        for batch in self._batches:
            nodes, height, width = batch.matrices.shape
            if not height or not width:
                continue
            down = self._entries(rows, height)
            across = self._entries(columns, width)
            sources = vectors[batch.columns].reshape(nodes, width, -1)
            targets = result[batch.rows].reshape(nodes, height, -1)  # A view into `result`.
            targets[:, down] += batch.matrices[:, down, across] @ sources[:, across]

    def _entries(self, periods: range, length: int) -> slice:
        """Where `periods` stand in a node's stretch of this `length`."""
        per_period = length // len(self.all_periods)
        return slice(periods.start * per_period, periods.stop * per_period)

    def within(self, period: int) -> sparse.csr_array:
        """The effect of one period on itself, in the order of `Side.columns`.

        This is `sparse.block_diag`, built from arrays to spare its overhead for every block.
        """
        blocks = [
            block
            for batch in self._batches
            for block in self._by_period(batch)[:, period, :, period]
        ]
        heights, widths = np.array([block.shape for block in blocks]).T
        # Every row holds one run of entries, which starts at its block's first column.
        first_columns = np.repeat(widths.cumsum() - widths, heights)
        row_lengths = np.repeat(widths, heights)
        row_ends = row_lengths.cumsum()
        row_starts = row_ends - row_lengths
        columns = np.arange(row_ends[-1]) + np.repeat(first_columns - row_starts, row_lengths)
        entries = np.concatenate([block.ravel() for block in blocks])
        shape = (len(row_ends), widths.sum())
        return sparse.csr_array((entries, columns, np.append(0, row_ends)), shape=shape)


@dataclass(frozen=True)
class Term:
    """One way in which trade carries `y` to `x`, such as from imports to exports.

    For each period t, it is the shares between two diagonal scalings:

        result[rows[t]] += left[t] * (matrix[t] @ (right[t] * vectors[columns[t]]))

    Attributes:
        rows: Periods by n, the positions that are affected.
        left: Periods by n.
        matrix: Periods by n by m. It may have one period for all, or be None for the identity.
        right: Periods by m.
        columns: Periods by m, the positions that act.
        first_row: The period of `rows[0]`. In a lagged effect it is later than `first_column`.
        first_column: The period of `columns[0]`.
    """

    rows: Indices
    left: Floats
    matrix: Floats | None
    right: Floats
    columns: Indices
    first_row: int = 0
    first_column: int = 0

    def times(self, factors: Floats) -> Term:
        """The term of equations that are multiplied by `factors`, which are like `x`."""
        return dataclasses.replace(self, left=self.left * factors[self.rows])

    def differs_only_in_source(self, other: Term) -> bool:
        """As the effects of an export price and of its exchange rate do."""
        return (
            self.matrix is not None
            and self.matrix is other.matrix
            and (self.first_row, self.first_column) == (other.first_row, other.first_column)
            and np.array_equal(self.rows, other.rows)
            and np.array_equal(self.left, other.left)
        )

    def transposed(self) -> Term:
        matrix = None if self.matrix is None else self.matrix.transpose(0, 2, 1)
        return Term(
            rows=self.columns,
            left=self.right,
            matrix=matrix,
            right=self.left,
            columns=self.rows,
            first_row=self.first_column,
            first_column=self.first_row,
        )


class TradeDerivative(Operator):
    """`G = dx/dy`, as a sum of terms."""

    def __init__(self, rows: Side, columns: Side, terms: list[Term]) -> None:
        super().__init__(rows, columns)
        self._terms = terms

    @cached_property
    def T(self) -> TradeDerivative:
        return TradeDerivative(self.columns, self.rows, [t.transposed() for t in self._terms])

    @cached_property
    def _bundles(self) -> list[list[Term]]:
        """The terms, with those together that one product with their matrix can serve."""
        bundles: list[list[Term]] = []
        for term in self._terms:
            if bundles and term.differs_only_in_source(bundles[-1][0]):
                bundles[-1].append(term)
            else:
                bundles.append([term])
        return bundles

    def add_to(self, result: Floats, vectors: Floats, rows: range, columns: range) -> None:
        for term, *others in self._bundles:
            # The term's periods whose cause lies in `columns`, and whose effect in `rows`.
            start = max(rows.start - term.first_row, columns.start - term.first_column, 0)
            stop = min(rows.stop - term.first_row, columns.stop - term.first_column, len(term.rows))
            if start >= stop:
                continue
            periods = slice(start, stop)
            values = vectors[term.columns[periods]]
            values *= term.right[periods, :, None]
            for other in others:
                values += vectors[other.columns[periods]] * other.right[periods, :, None]
            if term.matrix is not None:
                values = _times_matrix(term.matrix, periods, values)
            values *= term.left[periods, :, None]
            result[term.rows[periods]] += values

    def repeats(self, period: int) -> tuple[Indices, sparse.csr_array]:
        """The distinct rows of `within`, and the matrix that makes all its rows from those.

        All who receive a link with the same weights, as of the oil price, move in proportion. What
        no term reaches, such as a tariff rate without tariffs, does not move at all.
        """
        size = self.rows.by_period.shape[1]
        now = [term for term in self._terms if term.first_row == term.first_column]
        places = [self.rows.within_period[term.rows[period]] for term in now]
        terms_of_row = np.bincount(np.concatenate([np.arange(0), *places]), minlength=size)
        original = np.arange(size)
        ratio = (terms_of_row > 0).astype(float)
        for term, rows in zip(now, places, strict=True):
            if term.matrix is None or (terms_of_row[rows] > 1).any():
                continue
            left = term.left[period]
            first_with: dict[bytes, int] = {}
            for row in np.flatnonzero(left).tolist():
                weights = term.matrix[min(period, len(term.matrix) - 1), row]
                first = first_with.setdefault(weights.tobytes(), row)
                original[rows[row]] = rows[first]
                ratio[rows[row]] = left[row] / left[first]
        moved = np.flatnonzero(ratio)
        distinct, copied = np.unique(original[moved], return_inverse=True)
        return distinct, sparse.csr_array((ratio[moved], (moved, copied)), (size, len(distinct)))

    def within(self, period: int) -> Floats:
        """The effect of one period on itself, in the order of `Side.columns`."""
        block = np.zeros((self.rows.by_period.shape[1], self.columns.by_period.shape[1]))
        for term in self._terms:
            if term.first_row == term.first_column:
                rows = self.rows.within_period[term.rows[period]]
                columns = self.columns.within_period[term.columns[period]]
                left, right = term.left[period], term.right[period]
                if term.matrix is None:
                    block[rows, columns] += left * right
                else:
                    matrix = term.matrix[min(period, len(term.matrix) - 1)]
                    block[np.ix_(rows, columns)] += left[:, None] * matrix * right
        return block


def _times_matrix(matrix: Floats, periods: slice, values: Floats) -> Floats:
    """Each period's matrix times that period's `values`, which are periods by m by columns."""
    if len(matrix) > 1:
        return matrix[periods] @ values
    if values.shape[2] == 1:
        # One matrix and one column: a single product then serves all periods.
        return (values[..., 0] @ matrix[0].T)[..., None]
    return matrix @ values
