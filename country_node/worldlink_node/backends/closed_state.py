"""One run of a closed model, and its multipliers by finite differences."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from worldlink_common.errors import RefusedError, RequestError, SolveError
from worldlink_common.numerics.causal import causal_root
from worldlink_common.numerics.covariance import square_root
from worldlink_common.numerics.scale import ROUNDING, is_near_zero, over_horizon
from worldlink_common.periods import Span
from worldlink_common.types import Floats, Indices
from worldlink_model.dynamics.state_space import StateSpace
from worldlink_model.stochastic.batch import SolvedDraws
from worldlink_model.surprises.linked import Effects
from worldlink_node.backends.interface import (
    Draws,
    Evidence,
    PlannedDraws,
)
from worldlink_protocol.draws import Sampling

if TYPE_CHECKING:
    from worldlink_node.backends.closed import ClosedBackend

_STRAIGHT = 1e-3
"""Slopes over two steps that differ by less than this share show no curvature."""

_MOST_REVISIONS = 40
_SETTLED = 0.1
"""Errors have settled when they change by this many `step`s, in standard deviations."""
_NOISE = 0.05
"""A change this small that no longer shrinks is the noise of the finite differences."""
_MOST_TRIALS = 5
_SIZE_PER_SD = 10.0
"""An error is a small part of what it moves, so a step by its own size would drown in rounding."""
_LEEWAY = 100.0
"""A step in an instrument may move the results by this factor more or less than `step`."""


class ClosedState:
    """One run of the model. If its errors were revised, `unrevised` is the run before that."""

    def __init__(
        self,
        backend: ClosedBackend,
        data: pd.DataFrame,
        span: Span,
        periods: int,
        unrevised: ClosedState | None = None,
    ) -> None:
        self._backend = backend
        self._data = data
        self._span = span
        self._periods = periods
        self._unrevised = unrevised or self
        self._solved = backend.run(data, span)
        self.is_causal = not backend.has_leads
        self._by_inputs: Floats | None = None

    def revised(self, pull: Floats) -> ClosedState:
        """The run with the most likely errors, `u = L(u)' pull`, found by repeating that.

        The loadings `L` are those at `u` itself, so a linear model has them measured twice.
        """
        backend = self._backend
        errors = self.loadings(backend.outputs).T @ pull
        last_change = np.inf
        for _ in range(_MOST_REVISIONS):
            data = _moved(self._data, self._span, list(backend.errors), self.shocks.T @ errors)
            state = ClosedState(backend, data, self._span, self._periods, self)
            wanted = state.loadings(backend.outputs).T @ pull
            change = np.abs(wanted - errors).max() / max(np.abs(errors).max(), 1.0)
            if change <= _SETTLED * backend.closed.step or last_change <= change <= _NOISE:
                return state
            if change >= last_change:
                break
            errors = wanted
            last_change = change
        raise SolveError(
            "The closed model's most likely errors did not settle. Widen anticipations that lie "
            "far off or, if its output is rounded, raise 'step'."
        )

    def paths(self, names: Sequence[str]) -> Floats:
        return stacked(self._solved.iloc[: self._periods], names)

    def complete(self) -> pd.DataFrame:
        return self._solved

    def with_history(self) -> pd.DataFrame:
        return self._solved.combine_first(self._data)

    def policy_multipliers(self, names: Sequence[str], instruments: Sequence[str]) -> Floats:
        if any(name in self._backend.closed.returns for name in instruments):
            raise RequestError("A closed model's instruments must be among its inputs.")
        sizes = np.column_stack([self._sizes_of_instrument(name) for name in instruments]).ravel()
        effects = self._differences(list(instruments), np.eye(len(sizes)), sizes)
        return self._pick(effects, names)

    def state_space(self, inputs: list[str], outputs: list[str]) -> tuple[StateSpace, list[str]]:
        raise RefusedError("A closed model has no state that can be seen.")

    def multipliers(self, names: Sequence[str], directions: sparse.csr_array) -> Floats:
        if self._by_inputs is None:
            inputs = self._backend.inputs
            floors = np.tile([name in self._backend.rates for name in inputs], len(self._span))
            sizes = np.maximum(self._levels(inputs), floors)
            self._by_inputs = self._differences(inputs, directions.toarray(), sizes)
        return self._pick(self._by_inputs, names)

    def term_sizes(self, names: Sequence[str]) -> Floats:
        return np.abs(self.paths(names))

    def loadings(self, names: Sequence[str]) -> Floats:
        return self._pick(self._by_errors, names)

    def simulate(self, draws: Draws, names: Sequence[str]) -> SolvedDraws:
        """One run of the model for each draw."""
        shocks = self._unrevised.shocks
        errors = _normal_errors(draws.sampling, draws.stream, draws.numbers, len(shocks))
        if draws.pulls is not None:
            errors += draws.pulls @ self.loadings(self._backend.outputs)
        return self.run_each(draws.moves, errors @ shocks, names)

    def run_each(self, moves: Floats, errors: Floats, names: Sequence[str]) -> SolvedDraws:
        """A run for each row of changes in the stacked inputs and in the stacked error series."""
        solved = SolvedDraws(np.full((len(errors), len(self._span) * len(names)), np.nan), {})
        for row, (move, error) in enumerate(zip(moves, errors, strict=True)):
            try:
                solved.values[row] = self.moved(move, error).paths(names)
            except SolveError as failure:
                solved.failures[row] = failure
        return solved

    def moved(self, move: Floats, error: Floats) -> ClosedState:
        backend = self._backend
        data = _moved(self._data, self._span, backend.inputs, move)
        data = _moved(data, self._span, list(backend.errors), error)
        return ClosedState(backend, data, self._span, len(self._span))

    def planner(self, directions: sparse.csr_array, ratio: int) -> ClosedPlanner:
        if not self._backend.replans:
            raise RequestError("A closed model with leads cannot treat errors as surprises.")
        shocks = self._shocks_by(causal_root)
        by_errors = cache(lambda: self._effects_of(shocks))
        periods = np.tile(np.arange(len(self._span)) // ratio, len(self._backend.errors))
        return ClosedPlanner(
            self,
            directions,
            shocks,
            periods,
            lambda names: self._pick(by_errors(), names),
            len(self._span) // ratio,
        )

    def evidence(self, directions: sparse.csr_array) -> Evidence | None:
        return None

    @cached_property
    def shocks(self) -> Floats:
        """A row for each independent error: its effect on the stacked error series."""
        return self._shocks_by(square_root)

    def _shocks_by(self, root: Callable[[Floats], Floats]) -> Floats:
        backend = self._backend
        span = self._span
        roots = [
            root(stated.matrix(self.paths([name]), span, backend.table, f"The error in {name}"))
            for name, stated in backend.errors.items()
        ]
        by_series = linalg.block_diag(np.zeros((0, 0)), *roots)
        # The blocks are series by series, and paths are stacked period by period.
        order = np.arange(len(by_series)).reshape(-1, len(span)).T.ravel()
        return np.asarray(by_series[order].T)

    @cached_property
    def _by_errors(self) -> Floats:
        return self._effects_of(self._unrevised.shocks)

    def _effects_of(self, shocks: Floats) -> Floats:
        names = list(self._backend.errors)
        # An error often stands at zero, and then its standard deviation tells its size.
        sds = np.abs(shocks).max(axis=0, initial=0)
        sizes = np.maximum(self._levels(names), _SIZE_PER_SD * sds)
        return self._differences(names, shocks, sizes)

    def _levels(self, names: list[str]) -> Floats:
        """The stacked sizes of these variables. Near zero, it is their size in the data."""
        levels = np.abs(self._solved[names].to_numpy(float))
        usual = over_horizon(self._backend.data.reindex(columns=names).fillna(0).to_numpy(float))
        return np.where(is_near_zero(levels, usual), usual, levels).ravel()

    def _sizes_of_instrument(self, name: str) -> Floats:
        """Its own sizes, unless a trial shows that a step of them is too short or too long.

        An instrument may be zero throughout, or so small a part of the model that rounding would
        swallow the step. Its size is then what would move the results by about their own.
        """
        step = self._backend.closed.step
        levels = self._levels([name])
        has_size = bool(levels.any())
        sizes = np.where(levels > 0, levels, levels.max() or 1.0)
        # Where nothing moves, the instrument may be in the units of the largest result.
        largest = float(self._solved[self._backend.closed.returns].abs().to_numpy().max())
        for _ in range(_MOST_TRIALS):
            moves = self._relative_moves(name, step * sizes) / step
            if not moves.size and sizes.max() < largest:
                sizes = np.full(len(sizes), largest)
                has_size = False
            elif moves.size and moves.max() < 1 / _LEEWAY:
                sizes = sizes / moves.max()
            elif moves.size and not has_size and np.median(moves) > _LEEWAY:
                sizes = sizes / min(np.median(moves), 1 / step)
            else:
                break
        return sizes

    def _relative_moves(self, name: str, change: Floats) -> Floats:
        """For each result that `change` moves, its largest move as a share of its largest value."""
        returns = self._backend.closed.returns
        moved = self._backend.run(_moved(self._data, self._span, [name], change), self._span)
        moves = (moved[returns] - self._solved[returns]).abs().max().to_numpy()
        levels = self._solved[returns].abs().max().to_numpy()
        counted = (moves > 0) & (levels > 0)
        return np.asarray(moves[counted] / levels[counted])

    def _differences(self, names: list[str], directions: Floats, sizes: Floats) -> Floats:
        """The effect of each direction in `names`, by period, variable and direction.

        Each costs one run: `(f(data + h * direction) - f(data)) / h`, where `h` moves the stacked
        series by the share `step` of their `sizes`.
        """
        effects = np.zeros((*self._solved.shape, len(directions)))
        step = self._backend.closed.step
        for index, direction in enumerate(directions):
            moving = direction != 0
            if not moving.any():
                continue
            size = sizes[moving].max() / np.abs(direction).max()
            if 0 < size < step:
                effects[..., index] = self._slopes_near_zero(names, direction, size)
            else:
                effects[..., index] = self._slopes(names, direction, step * size or step)
        return np.nan_to_num(effects)

    def _slopes(self, names: list[str], direction: Floats, h: float) -> Floats:
        moved = _moved(self._data, self._span, names, h * direction)
        changes = (self._backend.run(moved, self._span) - self._solved).to_numpy(float)
        return np.where(np.abs(changes) <= self._rounding, 0.0, changes) / h

    @cached_property
    def _rounding(self) -> Floats:
        """By period and variable, the change that rounding explains, if the value is near zero."""
        values = self._solved.to_numpy(float)
        levels = self._levels(list(self._solved.columns)).reshape(values.shape)
        return np.where(np.abs(values) <= ROUNDING * levels, ROUNDING * levels, 0.0)

    def _slopes_near_zero(self, names: list[str], direction: Floats, size: float) -> Floats:
        """For a tiny value, which is either rounding or in tiny units. The terms are hidden here.

        A step in proportion to rounding would be lost. So the step that a zero gets is tried first,
        and stands if the model is straight over it, which makes it right in any units.
        """
        step = self._backend.closed.step
        with suppress(SolveError):
            near = np.nan_to_num(self._slopes(names, direction, step))
            far = np.nan_to_num(self._slopes(names, direction, 2 * step))
            if (np.abs(far - near) <= _STRAIGHT * np.abs(near).max(axis=0)).all():
                return near
        return self._slopes(names, direction, step * size)

    def _pick(self, effects: Floats, names: Sequence[str]) -> Floats:
        """The stacked rows of these variables, from what `_differences` gives."""
        columns = self._solved.columns.get_indexer(pd.Index(names))
        return effects[:, columns].reshape(len(effects) * len(names), effects.shape[2])


@dataclass
class ClosedPlanner:
    """Without leads, a plan is an ordinary run, with the inputs and errors known by then."""

    state: ClosedState
    directions: sparse.csr_array
    shocks: Floats
    error_periods: Indices
    loadings: Callable[[Sequence[str]], Floats]
    periods: int
    surveys: None = None

    def effects(self, names: Sequence[str]) -> Effects:
        multipliers = self.state.multipliers(names, self.directions)
        return Effects.without_leads(multipliers, self.loadings(names), self.periods)

    def simulate(self, draws: PlannedDraws, names: Sequence[str]) -> tuple[SolvedDraws, None]:
        errors = _normal_errors(draws.sampling, draws.stream, draws.numbers, len(self.shocks))
        if draws.revised is not None:
            errors += draws.revised
        inputs = draws.moves.cumsum(axis=1)
        plans = [
            self.state.run_each(
                inputs[:, s] @ self.directions,
                (errors * (self.error_periods <= s)) @ self.shocks,
                names,
            )
            for s in range(0 if draws.every_plan else self.periods - 1, self.periods)
        ]
        return SolvedDraws.side_by_side(plans), None

    def realised(self, moves: Floats, errors: Floats) -> ClosedState:
        return self.state.moved(moves.sum(axis=0) @ self.directions, errors @ self.shocks)


def _normal_errors(sampling: Sampling, stream: str, numbers: Indices, size: int) -> Floats:
    if not sampling.is_normal:
        raise RequestError("A closed model can draw only normal errors.")
    return sampling.normal_errors(f"errors of {stream}", numbers, size)


def stacked(frame: pd.DataFrame, names: Sequence[str]) -> Floats:
    return frame[list(names)].to_numpy(float).flatten()


def _moved(data: pd.DataFrame, span: Span, names: list[str], change: Floats) -> pd.DataFrame:
    moved = data.copy()
    moved.loc[span.index, names] += change.reshape(len(span), len(names))
    return moved
