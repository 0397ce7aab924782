"""A compiled model. It solves any problem over that model, from any thread.

Where no period depends on a later one, the periods are solved in turn, each by its *schedule*: a
list of compiled stages. Otherwise the equations of all periods are *stacked* into one system.
"""

from __future__ import annotations

import copy
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from worldlink_common.errors import InputError, ModelError, SolveError
from worldlink_common.names import Names, listing
from worldlink_common.types import Floats, Indices, Mask
from worldlink_model.compiler.ordering import order_blocks, unpaired
from worldlink_model.compiler.restatement import hold_restated
from worldlink_model.compiler.terms import Terms
from worldlink_model.model import Equation, ParsedModel
from worldlink_model.problem import Problem
from worldlink_model.settings import Solver
from worldlink_model.solver import missing_data, terminal
from worldlink_model.solver.diagnosis import domain_error
from worldlink_model.solver.gauss_seidel import Relaxation
from worldlink_model.solver.newton import System, solve_system
from worldlink_model.solver.stages import Recursive, Simultaneous

Stage = Recursive | Simultaneous | Relaxation


class Engine:
    """`source` and `available` name the data and their series, for messages about missing data."""

    def __init__(
        self,
        model: ParsedModel,
        solver: Solver | None = None,
        source: str = "The data",
        available: Iterable[str] = (),
    ) -> None:
        self.model = model
        self._solver = solver or Solver()
        self._source = source
        self._available = Names(available)
        for name in self._solver.variables:
            model.find_equation(name, "solver.variables")
        self._schedules: dict[bytes, list[Stage] | None] = {}
        # What each equation reads, in one list, so that data are checked in a few array operations.
        self._needs = missing_data.Needs(model, (equation.residual for equation in model.equations))
        self._uses = self._needs.leaves

    def shared_with(self, model: ParsedModel, source: str, available: Iterable[str]) -> Engine:
        """An engine for the same equations with other coefficients or data, compiled only once.

        That is safe because compiled code reads every number, coefficients too, from the problem.
        """
        engine = copy.copy(self)
        engine.model = model
        engine._source = source
        engine._available = Names(available)
        return engine

    @cached_property
    def residuals(self) -> Terms:
        """Each equation's left side, less its right side and its add factor."""
        return Terms(self.model, [equation.residual for equation in self.model.equations])

    @cached_property
    def root_parts(self) -> Terms:
        """The base and the exponent of each of the model's roots in turn."""
        return Terms(self.model, [part for _, root in self.model.roots for part in root.arguments])

    def solve(self, problem: Problem, *, static: bool = False) -> Problem:
        """The solution. A static one takes all lags and leads from the data (Fair 7.1)."""
        problem = hold_restated(problem)
        self.check_data(problem, static=static)
        solution = problem.copy()
        schedules = self.schedules(problem)
        if schedules is None and static:
            raise InputError("An instrument that acts with a lag needs a dynamic solution.")
        if schedules is not None and (static or self.is_causal(problem)):
            _solve_periods(solution, schedules, static)
        else:
            self._solve_stacked(solution, schedules)
        return solution

    def check_data(self, problem: Problem, *, static: bool = False) -> None:
        """Raise an error that lists every value that a solve would need and cannot find."""
        is_solved = missing_data.in_static_solution if static else missing_data.in_dynamic_solution
        self._report_missing(problem, problem.active, is_solved, "solve")

    def measure(self, problem: Problem, wanted: Mask, purpose: str) -> Floats:
        """The residuals on the problem's own values, by period and equation, where `wanted`."""
        wanted = np.broadcast_to(wanted, problem.active.shape)
        self._report_missing(problem, wanted, missing_data.nothing_solved, purpose)
        residuals = np.where(wanted, self.residuals.values(problem), 0.0)
        invalid = ~np.isfinite(residuals)
        if invalid.any():
            period, index = np.argwhere(invalid)[0]
            raise domain_error(problem, self.model.equations[index], period)
        return residuals

    def is_causal(self, problem: Problem) -> bool:
        """Whether the periods can be solved one after another."""
        if self.schedules(problem) is None:
            return False
        if not (self.model.has_leads or self._uses.dated.any()):
            return True
        positions = problem.positions(self._uses)
        rows = np.arange(problem.rows.start, problem.rows.stop)[:, None]
        elsewhere = (positions // problem.values.shape[1] > rows) | self._uses.dated
        return not (elsewhere & missing_data.solved_cells(problem)[positions]).any()

    def _report_missing(
        self, problem: Problem, wanted: Mask, is_solved: missing_data.IsSolved, purpose: str
    ) -> None:
        lacking = self._needs.lacking(problem, is_solved, self._available)
        lacking &= wanted[:, self._needs.rows]
        if lacking.any():
            missing = np.unique(problem.positions(self._uses)[lacking])
            missing_data.report_missing(problem, missing, purpose, self._source, self._available)

    def schedules(self, problem: Problem) -> list[list[Stage]] | None:
        """The stages of each period, or None if some period cannot be solved by itself."""
        free, active = problem.free, problem.active
        if (free == free[0]).all() and (active == active[0]).all():
            schedule = self._schedule(free[0], active[0])
            return None if schedule is None else [schedule] * len(problem.span)
        schedules = []
        for period in range(len(free)):
            schedule = self._schedule(free[period], active[period])
            if schedule is None:
                return None
            schedules.append(schedule)
        return schedules

    def _schedule(self, free: Mask, active: Mask) -> list[Stage] | None:
        """The stages for one choice of unknowns and equations, compiled when it is first met."""
        key = free.tobytes() + active.tobytes()
        if key not in self._schedules:
            self._schedules[key] = self._compile_schedule(free, active)
        return self._schedules[key]

    def _compile_schedule(self, free: Mask, active: Mask) -> list[Stage] | None:
        equations = [e for e, holds in zip(self.model.equations, active, strict=True) if holds]
        names = [name for name, is_free in zip(self.model.columns, free, strict=True) if is_free]
        if not equations:
            return []
        blocks = order_blocks(equations, names) if len(names) == len(equations) else None
        if blocks is None:
            if names == self.model.endogenous and not self.model.has_leads:
                raise self._undetermined(equations, names)
            return None
        stages: list[Stage] = []
        for block in blocks:
            if block.formulas:
                stages.append(Recursive(self.model, block))
            elif self._solver.method == "newton":
                stages.append(Simultaneous(self.model, block))
            else:
                stages.append(Relaxation(Simultaneous(self.model, block), self._solver))
        return stages

    def _undetermined(self, equations: Sequence[Equation], names: Sequence[str]) -> ModelError:
        left = unpaired(equations, names)
        lines = listing(str(self.model.equation_of[name].line) for name in left)
        return ModelError(
            f"{self.model.source} line {lines}: no equation is left to determine {listing(left)}. "
            "A variable must appear without a lag. Check the labels and the left sides.",
            variable=left[0],
        )

    def _solve_stacked(self, problem: Problem, schedules: list[list[Stage]] | None) -> None:
        if self._solver.method != "newton":
            raise InputError(
                f"{self.model.source}: {self._solver.method} solves one period at a time, but here "
                "later periods act on earlier ones. Use the solver newton."
            )
        for row, free in enumerate(problem.free, start=problem.start):
            _fill_row(problem, row, np.flatnonzero(free))
        terminal.extend(problem)
        system = System(
            problem,
            self.model.equations,
            self.residuals,
            periods=slice(0, len(problem.span)),
            rows=np.flatnonzero(problem.active),
            unknowns=problem.unknowns,
            extends=True,
        )
        start = problem.copy()
        try:
            solve_system(system, problem.flat[problem.unknowns])
        except SolveError as failure:
            # One pass through the periods, with the leads held, often gives a better start.
            start.active[:] = True
            start.free[:] = False
            start.free[:, : len(self.model.equations)] = True
            schedules = schedules or self.schedules(start)
            try:
                _solve_periods(start, schedules or [], static=False)
            except SolveError:
                raise failure from None
            solve_system(system, start.flat[problem.unknowns])


def _fill_row(problem: Problem, row: int, columns: Indices) -> None:
    """Where the data give no starting value, start from the period before, or else from 1."""
    values = problem.values[row]
    empty = columns[np.isnan(values[columns])]
    if empty.size:
        values[empty] = np.nan_to_num(problem.values[row - 1, empty], nan=1.0)


def _solve_periods(problem: Problem, schedules: list[list[Stage]], static: bool) -> None:
    """Solve in place. If `static`, each period's data are put back for later ones to read."""
    data = problem.values.copy() if static else problem.values
    solved = np.empty_like(problem.values[problem.rows])
    positions: dict[Stage, Indices] = {}
    start = problem.start
    lacks_guesses = np.isnan(problem.flat[problem.unknowns]).any()
    for period, stages in enumerate(schedules):
        if lacks_guesses:
            _fill_row(problem, start + period, problem.free[period].nonzero()[0])
        for stage in stages:
            if stage not in positions:
                positions[stage] = problem.positions(stage.leaves)
            stage.solve(problem, period, positions[stage][period])
        if static:
            solved[period] = problem.values[start + period]
            problem.values[start + period] = data[start + period]
    if static:
        problem.values[problem.rows] = solved
