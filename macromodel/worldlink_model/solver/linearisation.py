"""Exact multipliers around a solution, for every pair of periods."""

from __future__ import annotations

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from worldlink_common.errors import DomainError, SingularError
from worldlink_common.numerics.entries import Entries
from worldlink_common.numerics.scale import carried
from worldlink_common.types import Floats, Indices
from worldlink_model.compiler.terms import Terms
from worldlink_model.expression import Call, Variable, add, replace_part, to_text
from worldlink_model.model import Equation
from worldlink_model.problem import Problem
from worldlink_model.solver import terminal
from worldlink_model.solver.engine import Engine
from worldlink_model.solver.factor import MOST_BANDED, BandFactor, Factor

_CHUNK = 400
"""Periods are factored together up to about this many unknowns, to spread the cost of a call."""
_LONGEST_KEPT = 1000
_MOST_CELLS = 200_000
"""Inputs or outputs are written out in full up to this size."""


def selection(problem: Problem, positions: Indices) -> sparse.csr_array:
    """The matrix that picks `positions` out of the flattened values. It may be shared."""
    select = _kept_selection if len(positions) <= _LONGEST_KEPT else _selection
    return select(positions.astype(np.intp, copy=False).tobytes(), problem.values.size)


def _selection(positions: bytes, size: int) -> sparse.csr_array:
    columns = np.frombuffer(positions, np.intp).copy()
    count = len(columns)
    return sparse.csr_array((np.ones(count), columns, np.arange(count + 1)), shape=(count, size))


_kept_selection = lru_cache(maxsize=64)(_selection)


def spread_over(problem: Problem, positions: Indices, rows: sparse.csr_array) -> sparse.csr_array:
    """`rows`, whose columns stand for `positions`, as rows over all the flattened values."""
    return sparse.csr_array(
        (rows.data.copy(), positions[rows.indices], rows.indptr),
        shape=(rows.shape[0], problem.values.size),
    )


def _as_columns(rows: sparse.csr_array) -> Floats:
    """The dense transpose."""
    entries = Entries.of(rows)
    dense = np.zeros(rows.shape[::-1])
    np.add.at(dense, (entries.columns, entries.rows), entries.values)
    return dense


def _without_lags_and_leads(slopes: Entries, solution: Problem) -> Entries:
    """With zeros for the derivatives by values of any period but the equation's own."""
    equation_period = slopes.rows // len(solution.model.equations)
    value_period = slopes.columns // solution.values.shape[1] - solution.start
    return slopes._replace(values=np.where(value_period == equation_period, slopes.values, 0.0))


class _Chunk(NamedTuple):
    """Some periods' unknowns, with their rows of `A` and the factors of their own block of it.

    The first chunk has no past to read from its rows, and does without them.
    """

    unknowns: slice
    rows: sparse.csr_array | None
    factor: Factor | BandFactor


class Linearisation:
    """The equations `f(z) = 0`, differentiated at a solution.

    With `A` their derivatives by the unknowns and `J` those by all values, a change `d` in the
    given values moves the unknowns by `-A^-1 J d`. Without leads `A` is block lower-triangular,
    and is solved a few periods at a time.
    """

    def __init__(self, engine: Engine, solution: Problem, static: bool = False) -> None:
        """If `static`, lags and leads are held, so that effects stay within their period."""
        self._engine = engine
        self._solution = solution
        self._unknowns = solution.unknowns
        self._rows = np.flatnonzero(solution.active)
        residuals = engine.residuals
        slopes = residuals.slopes_at(solution.flat, solution.positions(residuals.leaves))
        if static:
            slopes = _without_lags_and_leads(slopes, solution)
        if not solution.active.all():
            slopes = slopes.in_rows(solution.active.ravel())
        if solution.model.has_leads:
            slopes = Entries.of(terminal.chain(solution, slopes.as_sparse()))
        self._slopes = slopes
        square = slopes.in_columns(self._unknowns)
        self._refuse_infinite(square)
        chunks = self._chunk_bounds(engine.is_causal(solution))
        self._chunks = [self._factor(square, chunk) for chunk in chunks]

    @cached_property
    def _jacobian(self) -> sparse.csr_array:
        return self._slopes.as_sparse()

    def _factor(self, square: Entries, chunk: slice) -> _Chunk:
        rows = diagonal = square
        if chunk != slice(0, len(self._rows)):
            rows = square.between_rows(chunk.start, chunk.stop)
            diagonal = rows.in_columns(np.arange(chunk.start, chunk.stop))
        kind = BandFactor if diagonal.shape[0] <= MOST_BANDED else Factor
        try:
            factor = kind(diagonal, self._solution.flat[self._unknowns[chunk]])
        except np.linalg.LinAlgError:
            raise SingularError(
                f"{self._solution.model.source}: the multipliers do not exist, as the equations "
                "are singular at the solution. Check the coefficients."
            ) from None
        return _Chunk(chunk, rows.as_sparse() if chunk.start else None, factor)

    def _chunk_bounds(self, causal: bool) -> list[slice]:
        """The runs of unknowns that are factored together. Each ends where a period does."""
        ends = self._solution.active.sum(axis=1).cumsum().tolist()
        if not causal:
            ends = ends[-1:]
        chunks = []
        start = 0
        for end in ends:
            if end > start and (end - start >= _CHUNK or end == ends[-1]):
                chunks.append(slice(start, end))
                start = end
        return chunks

    def multipliers(self, outputs: sparse.csr_array, inputs: sparse.csr_array) -> Floats:
        """The effect of each row of `inputs` (columns) on each row of `outputs` (rows).

        A row of either is a combination of positions: a change in given values, or a thing to read.
        """
        self._refuse_infinite_roots(outputs, inputs)
        return self._multipliers(outputs, inputs)

    def gradient(self, weights: Floats) -> Floats:
        """The derivatives of one weighted sum of positions by every given position."""
        through_equations = self._solve_transposed(weights[self._unknowns, None])[:, 0]
        slopes = self._slopes
        parts = through_equations[slopes.rows] * slopes.values
        return weights - np.bincount(slopes.columns, parts, len(weights))

    def term_sizes(self, positions: Indices) -> Floats:
        """The size of the terms that each of these values is computed from, directly or not."""
        return self._all_term_sizes[positions]

    @cached_property
    def _all_term_sizes(self) -> Floats:
        solution = self._solution
        residuals = self._engine.residuals
        of_equations = residuals.sizes_at(solution.flat, solution.positions(residuals.leaves))
        sizes = np.abs(solution.flat)
        if self._chunks:
            sizes[self._unknowns] = carried(self._solve, of_equations.ravel()[self._rows])
        return sizes

    def _multipliers(self, outputs: sparse.csr_array, inputs: sparse.csr_array) -> Floats:
        """`O D - O[:, unknowns] A^-1 J D`, where `O` is `outputs` and `D'` is `inputs`."""
        is_small = min(inputs.shape[0], outputs.shape[0]) * inputs.shape[1] <= _MOST_CELLS
        # A dense product would let an infinite slope spoil results that do not depend on it.
        slopes = (self._slopes.values, outputs.data, inputs.data)
        if is_small and all(np.isfinite(some).all() for some in slopes):
            return self._dense_multipliers(outputs, inputs)
        changes = inputs.T.tocsr()
        shocks = self._jacobian @ changes
        self._refuse_infinite(Entries.of(shocks))
        read = outputs[:, self._unknowns]
        # It takes a solve for each input or, with `A` transposed, for each output.
        if inputs.shape[0] <= outputs.shape[0]:
            effect = read @ self._solve(shocks.toarray())
        else:
            effect = (shocks.T @ self._solve_transposed(read.T.toarray())).T
        result: Floats = (outputs @ changes).toarray() - effect
        return result

    def _dense_multipliers(self, outputs: sparse.csr_array, inputs: sparse.csr_array) -> Floats:
        """The same, with `D` or `O` written out in full, which spares most sparse products."""
        if inputs.shape[0] <= outputs.shape[0]:
            moved = _as_columns(inputs)
            moved[self._unknowns] -= self._solve(self._jacobian @ moved)
            return outputs @ moved
        weights = _as_columns(outputs)
        weights -= self._jacobian.T @ self._solve_transposed(weights[self._unknowns])
        return np.ascontiguousarray((inputs @ weights).T)

    def _solve(self, right: Floats) -> Floats:
        """`A^-1 right`, from the first chunk to the last."""
        solved = np.zeros(right.shape)
        for chunk, rows, factor in self._chunks:
            remaining = right[chunk] if rows is None else right[chunk] - rows @ solved
            solved[chunk] = factor.solve(remaining)
        return solved

    def _solve_transposed(self, right: Floats) -> Floats:
        """`A'^-1 right`, from the last chunk to the first. It overwrites `right`."""
        solved = np.zeros(right.shape)
        for chunk, rows, factor in reversed(self._chunks):
            solved[chunk] = factor.solve(right[chunk], transposed=True)
            if rows is not None:
                reached = np.unique(rows.indices[rows.indices < chunk.start])
                right[reached] -= rows[:, reached].T @ solved[chunk]
        return solved

    def _refuse_infinite(self, matrix: Entries) -> None:
        if not np.isfinite(matrix.values).all():
            row = self._rows[matrix.rows[np.isfinite(matrix.values).argmin()]]
            period, index = divmod(int(row), len(self._solution.model.equations))
            raise self._infinite(self._solution.model.equations[index], period, "a term")

    def _refuse_infinite_roots(self, outputs: sparse.csr_array, inputs: sparse.csr_array) -> None:
        """A root of 0 has derivative 0 if its base stays 0, and is otherwise infinitely steep."""
        solution = self._solution
        roots = solution.model.roots
        if not roots:
            return
        parts = self._engine.compiled.root_parts
        values = parts.values(solution)
        base = values[:, 0::2]
        exponent = values[:, 1::2]
        at_zero = np.flatnonzero((base == 0) & (exponent > 0) & (exponent < 1))
        if not at_zero.size:
            return
        slopes = parts.jacobian(solution)[2 * at_zero]  # The even rows are those of the bases.
        moved = np.abs(self._multipliers(slopes, inputs)).max(axis=1, initial=0)
        for entry in at_zero[moved > 1e-13 * (abs(slopes) @ np.ones(solution.values.size))]:
            period, index = divmod(int(entry), len(roots))
            equation, root = roots[index]
            if self._matters(equation, root, period, outputs):
                raise self._infinite(equation, period, to_text(root))

    def _matters(
        self, equation: Equation, root: Call, period: int, outputs: sparse.csr_array
    ) -> bool:
        """Whether a change in the term `root` in this period would reach any of `outputs`."""
        solution = self._solution
        # The add factor serves as a probe. Adding it to the residual cancels its usual part, so
        # the derivative by it is the derivative by the root.
        probe = Variable(equation.add_factor)
        probed = add(replace_part(equation.residual, root, add(root, probe)), probe)
        position = solution.stacked([probe.name])[period : period + 1]
        weight = Terms(solution.model, [probed]).jacobian(solution)[[period]][:, position].sum()
        return bool(weight != 0 and self._multipliers(outputs, selection(solution, position)).any())

    def _infinite(self, equation: Equation, period: int, term: str) -> DomainError:
        when = self._solution.span.labels[period]
        return DomainError(
            f"{self._solution.model.where(equation)}, {when}: "
            f"the multiplier is infinite, as {term} "
            "is infinitely steep at the solution. Move its argument away from zero.",
            variable=equation.variable,
            period=when,
        )
