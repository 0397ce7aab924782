"""A compiled model. It solves any problem over that model, from any thread.

Where no period depends on a later one, the periods are solved in turn, each by its *schedule*: a
list of compiled stages. Otherwise the equations of all periods are *stacked* into one system.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from worldlink_common.errors import InputError, ModelError, SolveError
from worldlink_common.names import Names, listing
from worldlink_common.types import Floats, Indices, Mask
from worldlink_model.compiler.ordering import unpaired
from worldlink_model.compiler.restatement import hold_restated
from worldlink_model.compiler.terms import Terms
from worldlink_model.model import Equation, ParsedModel
from worldlink_model.problem import Problem
from worldlink_model.settings import Solver
from worldlink_model.solver import missing_data, terminal
from worldlink_model.solver.diagnosis import domain_error
from worldlink_model.solver.engine.compiled import CompiledEquations, Stage
from worldlink_model.solver.newton import System, solve_system

__all__ = ["Engine", "Stage"]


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
        self.compiled = CompiledEquations.of(model, self._solver)

    @property
    def residuals(self) -> Terms:
        return self.compiled.residuals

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
        uses = self.compiled.needs.leaves
        if not (self.model.has_leads or uses.dated.any()):
            return True
        positions = problem.positions(uses)
        rows = np.arange(problem.rows.start, problem.rows.stop)[:, None]
        elsewhere = (positions // problem.values.shape[1] > rows) | uses.dated
        return not (elsewhere & missing_data.solved_cells(problem)[positions]).any()

    def _report_missing(
        self, problem: Problem, wanted: Mask, is_solved: missing_data.IsSolved, purpose: str
    ) -> None:
        needs = self.compiled.needs
        lacking = needs.lacking(problem, is_solved, self._available)
        lacking &= wanted[:, needs.rows]
        if lacking.any():
            missing = np.unique(problem.positions(needs.leaves)[lacking])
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
        schedule = self.compiled.schedule(free, active)
        if schedule is None and not self.model.has_leads:
            equations, names = self.compiled.chosen(free, active)
            if names == self.model.endogenous:
                raise self._undetermined(equations, names)
        return schedule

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
        for row, lacking in enumerate(_lacking_guesses(problem), start=problem.start):
            _fill_row(problem, row, lacking)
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


def _lacking_guesses(problem: Problem) -> Mask:
    """By period and column, the unknowns for which the data give no starting value."""
    return np.asarray(problem.free & np.isnan(problem.values[problem.rows]))


def _fill_row(problem: Problem, row: int, lacking: Mask) -> None:
    """Start from the period before, or else from 1."""
    before = problem.values[row - 1]
    np.copyto(problem.values[row], np.where(np.isnan(before), 1.0, before), where=lacking)


def _solve_periods(problem: Problem, schedules: list[list[Stage]], static: bool) -> None:
    """Solve in place. If `static`, each period's data are put back for later ones to read."""
    data = problem.values.copy() if static else problem.values
    solved = np.empty_like(problem.values[problem.rows])
    positions: dict[Stage, Indices] = {}
    start = problem.start
    lacking = _lacking_guesses(problem)
    lacks_guesses = lacking.any()
    for period, stages in enumerate(schedules):
        if lacks_guesses:
            _fill_row(problem, start + period, lacking[period])
        for stage in stages:
            if stage not in positions:
                positions[stage] = problem.positions(stage.leaves)
            stage.solve(problem, period, positions[stage][period])
        if static:
            solved[period] = problem.values[start + period]
            problem.values[start + period] = data[start + period]
    if static:
        problem.values[problem.rows] = solved
