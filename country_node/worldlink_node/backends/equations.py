"""A model whose equations the node has."""

from __future__ import annotations

import copy
import threading
from collections import OrderedDict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from worldlink_common.errors import InputError, RequestError, SolveError
from worldlink_common.names import Names
from worldlink_common.periods import Span
from worldlink_common.tables import SeriesTable
from worldlink_common.types import Floats, Indices
from worldlink_model import transfer
from worldlink_model.dynamics.state_space import StateSpace, linearise, relative_variables
from worldlink_model.forecast.decomposition import as_solution, complete_outturn, decompose
from worldlink_model.forecast.revision import Revision, SurveyFit, fit_surveys, revise
from worldlink_model.forecast.totals import Total, meeting_totals
from worldlink_model.loaded import LoadedModel
from worldlink_model.model import Equation, ParsedModel
from worldlink_model.problem import Problem
from worldlink_model.solver import missing_data
from worldlink_model.solver.linearisation import Linearisation, selection, spread_over
from worldlink_model.stochastic.batch import SolvedDraws
from worldlink_model.stochastic.cluster import lasting_cluster
from worldlink_model.stochastic.disturbances import Disturbances, conditioned
from worldlink_model.stochastic.simulator import Simulator
from worldlink_node.backends.equation_planner import EquationPlanner
from worldlink_node.backends.interface import Draws, Evidence, ModelDecomposition, Setup
from worldlink_node.settings import NodeSettings
from worldlink_protocol.messages import INPUT_ROLES, OUTPUT_ROLES, NodeInfo
from worldlink_protocol.package import ModelPackage

_PROBLEMS_KEPT = 8


def _with_series_from_data(
    model: ParsedModel, table: SeriesTable, settings: NodeSettings
) -> ParsedModel:
    """An exchange rate, say, may be linked or published though no equation reads it."""
    named = [link.variable for link in settings.link.links]
    named += [receipt.variable for receipt in settings.receipts] + settings.listed
    unused = Names(name for name in named if name not in model.variables)
    return model.taking_as_given(name for name in table.names if name in unused)


def _check_inputs_are_free(
    model: ParsedModel, inputs: list[str], aside: list[str], source: str
) -> None:
    for name in inputs:
        if name in model.equation_of and name not in aside:
            raise InputError(
                f"{source}: {name} is mailed to the node, but "
                f"{model.where(model.equation_of[name])} "
                f'determines it. Add set_aside = ["{name}"] under [link], or link the '
                "exogenous variable that drives it, such as an export market."
            )


class EquationBackend:
    """`whole` is the model as written. `loaded` lacks the equations that are set aside.

    An equation is set aside when its variable, such as exports, is mailed to the node instead.
    """

    costly_multipliers = False
    replans = True

    def __init__(
        self,
        whole: ParsedModel,
        table: SeriesTable,
        settings: NodeSettings,
        fixed: Mapping[str, float],
        source: str,
        scheduler: str | None,
    ) -> None:
        self.table = table
        assert settings.model is not None
        self.files = [settings.model, *self.table.files, *settings.other_files]
        whole = _with_series_from_data(whole, table, settings)
        self.inputs = settings.link.variables(INPUT_ROLES, lambda name: whole.find(name, source))
        self.outputs = settings.link.variables(OUTPUT_ROLES, lambda name: whole.find(name, source))
        aside = [whole.find_equation(name, source).variable for name in settings.link.set_aside]
        receivable = [whole.find(receipt.variable, source) for receipt in settings.receipts]
        _check_inputs_are_free(whole, [*self.inputs, *receivable], aside, source)
        self._aside = aside
        self._whole = LoadedModel(whole, self.table, settings, fixed=fixed) if aside else None
        self.loaded = LoadedModel(
            whole.taking_as_given(aside), self.table, settings, self.inputs, fixed=fixed
        )
        self.variables = self.loaded.model.variables
        self.has_leads = whole.has_leads
        self.data = self.loaded.data
        self.endogenous = self.loaded.model.endogenous
        self.equation_of: Mapping[str, Equation] = self.loaded.model.equation_of
        self.exogenous = [
            name for name in self.loaded.model.exogenous if name not in whole.optional
        ]
        self._cluster = None if scheduler is None else lasting_cluster(scheduler)
        self.simulator = Simulator(self.loaded, self._cluster)
        self.residual_sample = self.loaded.errors.sample
        estimates = self.loaded.estimates
        self.estimates: Mapping[str, pd.DataFrame] = estimates.tables if estimates else {}
        self._problems: OrderedDict[str, Problem] = OrderedDict()
        self._lock = threading.Lock()

    def with_links(self, wired: NodeInfo) -> EquationBackend:
        other = copy.copy(self)
        other.inputs = wired.inputs
        other.outputs = wired.outputs
        other.loaded = self.loaded.with_replaced(wired.inputs)
        other.simulator = Simulator(other.loaded, self._cluster)
        other._problems = OrderedDict()
        return other

    def problem(self, setup: Setup) -> Problem:
        """The model on the node's own assumptions. It is shared, so copy it before changing it."""
        key = f"{setup.span} {setup.changes} {setup.anticipation}"
        with self._lock:
            if key not in self._problems:
                self._problems[key] = self._prepare(setup)
                if len(self._problems) > _PROBLEMS_KEPT:
                    self._problems.popitem(last=False)
            return self._problems[key]

    def _prepare(self, setup: Setup) -> Problem:
        loaded = self.loaded
        problem = loaded.problem(setup.span)
        self._assume_set_aside(problem)
        inputs = problem.stacked(self.inputs)
        needed = np.concatenate(
            [inputs, np.setdiff1d(problem.stacked(self.outputs), problem.unknowns)]
        )
        loaded.engine.check_data(problem)
        missing = needed[np.isnan(problem.flat[needed])]
        missing_data.report_missing(problem, missing, "link", self.table.source, self.table.names)
        if not setup.anticipation:
            # Otherwise `solve` weighs the surveys, at the mailed inputs.
            problem = loaded.surveyed(problem)
        problem = loaded.changed(problem, setup.changes)
        if np.isin(inputs, problem.unknowns).any():
            raise RequestError("A variable that is mailed to the node cannot be an instrument.")
        return problem

    def _assume_set_aside(self, problem: Problem) -> None:
        """Where the data hold no assumption for such a variable, its own equation gives one."""
        names = self._aside
        positions = problem.stacked(names)
        empty = np.isnan(problem.flat[positions])
        if self._whole is not None and empty.any():
            unlinked = self._whole.solve(problem.span)
            problem.flat[positions[empty]] = unlinked.flat[unlinked.stacked(names)][empty]

    def surveyed(self, span: Span) -> Problem | None:
        """The solution at which Methods 1 and 2 weigh the surveys, if the span has any.

        It has the node's own assumptions, and no scenario.
        """
        if not self.loaded.surveys(span):
            return None
        return self.loaded.engine.solve(self.problem(Setup(span, [])))

    def own_inputs(self, setup: Setup) -> Floats:
        problem = self.problem(setup)
        return problem.flat[problem.stacked(self.inputs)]

    def solve(
        self, setup: Setup, inputs: Floats, pull: Floats | None, periods: int
    ) -> EquationState:
        loaded = self.loaded
        problem = self.problem(setup).copy()
        problem.flat[problem.stacked(self.inputs)] = inputs
        if periods < len(setup.span):
            if not loaded.engine.is_causal(problem):
                raise RequestError("The model has leads, so it cannot be solved period by period.")
            problem = problem.head(periods)
        if setup.surprises or not setup.anticipation:
            solution = loaded.engine.solve(problem)
            return EquationState(self, solution, None, fixed_surveys=not setup.anticipation)
        weights = None
        if pull is not None:
            weights = np.zeros(problem.values.size)
            weights[problem.stacked(self.outputs)] = pull
        revision = revise(
            loaded.engine,
            problem,
            loaded.errors.shocks(problem),
            loaded.surveys(setup.span),
            weights,
        )
        return EquationState(self, revision.solution, revision)

    def decompose(
        self,
        span: Span,
        forecast: pd.DataFrame,
        reference: pd.DataFrame,
        is_outturn: bool,
        names: Sequence[str],
        directions: sparse.csr_array,
        totals: Sequence[Total],
    ) -> ModelDecomposition:
        engine = self.loaded.engine
        # Trends count from where the data begin, so the kept periods are put among the data's.
        data = forecast.reindex(forecast.index.union(self.data.index))
        problem = Problem.from_data(engine.model, data, span)
        solution = as_solution(engine, replace(problem, terminal=self.loaded.settings.terminal))
        if totals:
            reference = meeting_totals(engine, solution, reference, totals)
        other = complete_outturn(engine, solution, reference, declared_too=not is_outturn)
        return ModelDecomposition(
            EquationState(self, solution, None).multipliers(names, directions),
            other.problem.flat[solution.stacked(names)],
            other.values(names),
            decompose(engine, solution, other.problem, names, self.inputs, is_outturn),
        )

    def package(self, setup: Setup) -> ModelPackage:
        return transfer.pack(self.problem(setup))


class EquationState:
    """A solution, with exact derivatives. Under Method 3 it comes with its errors' `revision`.

    With `fixed_surveys`, its add factors hold what the surveys say at the node's own assumptions.
    """

    def __init__(
        self,
        backend: EquationBackend,
        solution: Problem,
        revision: Revision | None,
        fixed_surveys: bool = False,
    ) -> None:
        self._backend = backend
        self._loaded = backend.loaded
        self._inputs = backend.inputs
        self.solution = solution
        self._revision = revision
        self._fixed_surveys = fixed_surveys

    @cached_property
    def _linear(self) -> Linearisation | Revision:
        return self._revision or Linearisation(self._loaded.engine, self.solution)

    @cached_property
    def _surveyed(self) -> Problem | None:
        return self._backend.surveyed(self.solution.span) if self._fixed_surveys else None

    @cached_property
    def _fixed_fit(self) -> SurveyFit | None:
        """The surveys as Methods 1 and 2 have them: they tell of the errors, at given inputs."""
        loaded = self._loaded
        surveys = loaded.surveys(self.solution.span)
        if surveys is None or (surveyed := self._surveyed) is None:
            return None
        shocks = loaded.errors.shocks(surveyed)
        linear = Linearisation(loaded.engine, surveyed)
        return fit_surveys(surveys, surveyed, linear, shocks, np.zeros(shocks.shape[0]))

    @property
    def is_causal(self) -> bool:
        has_surveys = self._revision is not None and self._revision.fit is not None
        # The engine can solve period by period with a lead of a given series, but that lead acts.
        looks_ahead = not self.solution.model.structure.read_ahead.isdisjoint(self._inputs)
        return not (has_surveys or looks_ahead) and self._loaded.engine.is_causal(self.solution)

    def _read(self, names: Sequence[str]) -> sparse.csr_array:
        """The matrix that picks these variables' stacked paths out of all the model's values."""
        return selection(self.solution, self.solution.stacked(names))

    def _moves(self, directions: sparse.csr_array) -> sparse.csr_array:
        """Changes in the stacked inputs, as changes in all the model's values."""
        return spread_over(self.solution, self.solution.stacked(self._inputs), directions)

    def paths(self, names: Sequence[str]) -> Floats:
        return self.solution.flat[self.solution.stacked(names)]

    def complete(self) -> pd.DataFrame:
        return self.solution.frame(self.solution.series_in_use())

    def with_history(self) -> pd.DataFrame:
        names = list(self.solution.model.variables)
        return pd.DataFrame(
            self.solution.values[:, : len(names)], self.solution.window.index, names
        )

    def policy_multipliers(self, names: Sequence[str], instruments: Sequence[str]) -> Floats:
        carriers = [self.solution.model.carrier(name) for name in instruments]
        return self._linear.multipliers(self._read(names), self._read(carriers))

    def state_space(self, inputs: list[str], outputs: list[str]) -> tuple[StateSpace, list[str]]:
        relative = relative_variables(self._loaded.engine, self.solution)
        system = linearise(self._loaded.engine, self.solution, inputs, outputs, relative, 0)
        return system, [name for name in dict.fromkeys([*inputs, *outputs]) if name in relative]

    def multipliers(self, names: Sequence[str], directions: sparse.csr_array) -> Floats:
        return self._linear.multipliers(self._read(names), self._moves(directions))

    def term_sizes(self, names: Sequence[str]) -> Floats:
        try:
            linear = self._linear
        except SolveError:
            return np.abs(self.paths(names))  # A solution stands, even if it has no derivatives.
        linearisation = linear.linearisation if isinstance(linear, Revision) else linear
        return linearisation.term_sizes(self.solution.stacked(names))

    def loadings(self, names: Sequence[str]) -> Floats:
        if self._revision is not None:
            return self._revision.loadings(self._read(names))
        shocks = self._loaded.errors.shocks(self.solution)
        prior = self._linear.multipliers(self._read(names), shocks)
        return prior if self._fixed_fit is None else self._fixed_fit.narrowed(prior)

    def simulate(self, draws: Draws, names: Sequence[str]) -> SolvedDraws:
        simulator = self._backend.simulator
        if self._revision is None:
            drawn = simulator.draw(
                self.solution,
                draws.sampling,
                draws.stream,
                draws.numbers,
                draws.ratio,
                surveyed=self._surveyed,
            )
        else:
            drawn = self._conditioned(self._revision, draws)
        return simulator.solve(self.solution, drawn, names, [(self._inputs, draws.moves)])

    def _conditioned(self, revision: Revision, draws: Draws) -> Disturbances:
        """Each draw's errors: drawn, pulled by the outside, and held to the node's own surveys.

            u = e + L' pull

        `e` is standard normal, and `L` the outputs' loadings. The columns after the model's own are
        the surveys' errors. The surveys hold at each draw's own inputs.
        """
        loadings = self.loadings(self._backend.outputs)
        errors = draws.sampling.normal(
            f"errors of {draws.stream}", draws.numbers, loadings.shape[1]
        )
        if draws.pulls is not None:
            errors += draws.pulls @ loadings
        of_model, of_surveys = np.hsplit(errors, [revision.shocks.shape[0]])
        drawn = Disturbances.independent(
            self._loaded.errors.series, of_model, revision.shocks, None
        )
        if revision.fit is None or not revision.fit.surveys:
            return drawn
        surveys = revision.fit.surveys

        def solve(trial: Disturbances, rows: Indices) -> SolvedDraws:
            moves = [(self._inputs, draws.moves[rows])]
            return self._backend.simulator.solve(self.solution, trial, surveys.names, moves)

        return conditioned(self._loaded.engine, self.solution, surveys, drawn, -of_surveys, solve)

    def planner(self, directions: sparse.csr_array, ratio: int) -> EquationPlanner:
        return EquationPlanner(
            self._loaded,
            self._backend.simulator,
            self.solution,
            self._surveyed,
            self._moves(directions),
            ratio,
            as_state=lambda solution: EquationState(self._backend, solution, None),
        )

    def evidence(self, directions: sparse.csr_array) -> Evidence | None:
        if self._revision is None or self._revision.fit is None:
            return None
        fit = self._revision.fit
        weights = self._revision.linearisation.multipliers(fit.rows, self._moves(directions))
        return Evidence(weights, fit.surprise, fit.loadings @ fit.loadings.T)
