"""Many draws of one problem, solved together. Those that resist are solved one by one."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from worldlink_common.errors import SolveError
from worldlink_common.numerics.scale import is_near_zero, scale_of
from worldlink_common.types import Floats, Indices, Mask
from worldlink_model.compiler import graph
from worldlink_model.problem import Problem
from worldlink_model.solver.engine import Engine, Stage
from worldlink_model.solver.newton import RESIDUAL_TOLERANCE, unknowns_terms
from worldlink_model.solver.stages import Recursive, Simultaneous
from worldlink_model.stochastic.program import BoundProgram, Phase, Program

_MOST_VALUES = 20_000_000
"""The draws of one chunk hold about this many numbers."""
_LARGEST_CHUNK = 2000
_FEWEST = 8
"""With fewer draws than this, solving them one by one is quicker."""
_MOST_ITERATIONS = 12
_FIRST_TESTED = 3
"""No start is close enough to pass the test of convergence before its third step."""

_programs: WeakKeyDictionary[Stage, Program] = WeakKeyDictionary()


@dataclass(frozen=True)
class SolvedDraws:
    """A row of stacked values for each draw. Failed rows are NaN, and have their error here."""

    values: Floats
    failures: dict[int, SolveError]

    @classmethod
    def joined(cls, parts: Sequence[SolvedDraws]) -> SolvedDraws:
        if len(parts) == 1:
            return parts[0]
        failures = {}
        first_row = 0
        for part in parts:
            for row, error in part.failures.items():
                failures[first_row + row] = error
            first_row += len(part.values)
        return cls(np.vstack([part.values for part in parts]), failures)

    @classmethod
    def side_by_side(cls, parts: Sequence[SolvedDraws]) -> SolvedDraws:
        """Several solutions of the same draws. A draw that failed in one has failed."""
        failures = {row: error for part in reversed(parts) for row, error in part.failures.items()}
        values = np.hstack([part.values for part in parts])
        values[list(failures)] = np.nan
        return cls(values, failures)


def chunk_size(solution: Problem, series: Sequence[str]) -> int:
    per_draw = len(solution.span) * (len(solution.model.equations) + len(series))
    return max(1, min(_LARGEST_CHUNK, _MOST_VALUES // per_draw))


def solve_draws(
    engine: Engine, solution: Problem, series: Sequence[str], changes: Floats, names: Sequence[str]
) -> SolvedDraws:
    """Solve again with each row of `changes` added to the stacked `series`, and read `names`."""
    cells = solution.stacked(series)
    wanted = solution.stacked(names)
    chunks = np.array_split(changes, math.ceil(len(changes) / chunk_size(solution, series)))
    return SolvedDraws.joined(
        [_solve_chunk(engine, solution, cells, chunk, wanted) for chunk in chunks]
    )


def _solve_chunk(
    engine: Engine, solution: Problem, cells: Indices, changes: Floats, wanted: Indices
) -> SolvedDraws:
    schedules = engine.schedules(solution) or []
    values = np.empty((len(changes), len(wanted)), order="F")
    pending = np.ones(len(changes), dtype=bool)
    stages = [stage for schedule in schedules for stage in schedule]
    is_compiled = all(
        isinstance(stage, Recursive | Simultaneous) and stage.compiled for stage in stages
    )
    if len(changes) >= _FEWEST and is_compiled and engine.is_causal(solution):
        table = _Table(solution, cells, changes)
        with np.errstate(all="ignore"):
            pending = ~table.solve(schedules)
        table.gather(wanted, values.T)
    failures = {}
    for draw in np.flatnonzero(pending).tolist():
        problem = solution.copy()
        problem.flat[cells] += changes[draw]
        try:
            values[draw] = engine.solve(problem).flat[wanted]
        except SolveError as error:
            values[draw] = np.nan
            failures[draw] = error
    return SolvedDraws(values, failures)


class _Table:
    """The cells that differ between draws, with a row for each cell and a column for each draw."""

    def __init__(self, solution: Problem, cells: Indices, changes: Floats) -> None:
        self._solution = solution
        self._base = solution.flat
        varying = np.union1d(solution.unknowns, cells)
        self._row_of = np.full(len(self._base), -1)
        self._row_of[varying] = np.arange(len(varying))
        self._values = np.empty((len(varying), len(changes)))
        self._values[self._row_of[cells]] = self._base[cells, None] + changes.T

    def gather(self, positions: Indices, out: Floats) -> None:
        """Fill `out`, by position and draw. A cell that has no row is the same in all draws."""
        rows = self._row_of[positions]
        is_fixed = rows < 0
        if out.flags.c_contiguous:
            # Only in this mode does NumPy write straight to `out`.
            self._values.take(rows, axis=0, out=out, mode="clip")
        else:
            out[~is_fixed] = self._values[rows[~is_fixed]]
        out[is_fixed] = self._base[positions[is_fixed], None]

    def solve(self, schedules: list[list[Stage]]) -> Mask:
        """Whether each draw was solved."""
        valid = np.ones(self._values.shape[1], dtype=bool)
        programs: dict[Stage, BoundProgram] = {}
        positions: dict[Stage, Indices] = {}
        for period, stages in enumerate(schedules):
            for stage in stages:
                assert isinstance(stage, Recursive | Simultaneous)
                if stage not in programs:
                    programs[stage] = _program(stage).bind_again(len(valid))
                    positions[stage] = self._solution.positions(stage.leaves)
                program = programs[stage]
                size = len(stage.block.unknowns)
                unknowns = positions[stage][period, :size]
                given = positions[stage][period, size:]
                if isinstance(stage, Simultaneous):
                    self.gather(given, program.inputs[size:])
                    program.run(Phase.SETUP)
                    converged = self._iterate(program, unknowns, valid)
                    if (valid & (program.outputs[-1] > 1)).any():
                        converged |= self._settled(program, stage, period, positions[stage][period])
                    valid &= converged
                else:
                    self.gather(given, program.inputs)
                    program.run(Phase.SETUP)
                    valid &= np.isfinite(program.outputs.sum(axis=0))
                self._values[self._row_of[unknowns]] = program.outputs[:size]
        return valid

    def _iterate(self, program: BoundProgram, unknowns: Indices, valid: Mask) -> Mask:
        """Newton's method on all draws at once. Gives whether each converged.

        A draw starts as far from the deterministic solution as it ended the period before.
        """
        guess = program.inputs[: len(unknowns)]
        improved = program.outputs[:-1]
        miss = program.outputs[-1]
        earlier = unknowns - self._solution.values.shape[1]
        self.gather(earlier, guess)
        guess += (self._base[unknowns] - self._base[earlier])[:, None]
        np.copyto(guess, self._base[unknowns, None], where=np.isnan(guess))
        last_valid = self._base[unknowns, None]
        for iteration in range(1, _MOST_ITERATIONS + 1):
            is_tested = iteration >= _FIRST_TESTED
            program.run(Phase.TESTED_STEP if is_tested else Phase.STEP)
            if iteration == _MOST_ITERATIONS or (is_tested and (miss[valid] <= 1).all()):
                break
            # A draw that has stepped out of the equations' domain goes half-way back.
            outside = ~np.isfinite(improved.sum(axis=0))
            if outside.any():
                improved[:, outside] = (last_valid + guess)[:, outside] / 2
                np.copyto(guess, last_valid, where=outside)
            last_valid = guess.copy()
            guess[:] = improved
        return np.asarray(miss <= 1)

    def _settled(
        self, program: BoundProgram, stage: Simultaneous, period: int, positions: Indices
    ) -> Mask:
        """Whether each draw's last step was only rounding, in a block with values near zero.

        Those values are judged by their terms in the deterministic solution.
        """
        size = len(stage.block.unknowns)
        solved = self._base[positions[:size]]
        # The system writes `solved` to its problem, and other threads may be reading this one.
        terms = unknowns_terms(stage.system(self._solution.copy(), period, positions), solved)
        near_zero = is_near_zero(solved, terms)
        guess = program.inputs[:size]
        scale = scale_of(guess, terms=np.where(near_zero, terms, 0)[:, None])
        is_small = np.abs(program.outputs[:size] - guess) <= RESIDUAL_TOLERANCE * scale
        return np.asarray(near_zero.any() & is_small.all(axis=0) & np.isfinite(program.outputs[-1]))


def _program(stage: Recursive | Simultaneous) -> Program:
    # A cached property has a lock of its own, which must never be awaited while `BUILDING` is held.
    compiled = stage.compiled
    assert compiled is not None
    with graph.BUILDING:
        if stage not in _programs:
            guessed = len(stage.block.unknowns) if isinstance(stage, Simultaneous) else 0
            _programs[stage] = Program(compiled, guessed)
        return _programs[stage]
