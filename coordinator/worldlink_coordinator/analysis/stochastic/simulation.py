"""A whole stochastic simulation: solve the draws chunk by chunk, and summarise them."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np

from worldlink_common.names import Names
from worldlink_common.types import Floats, Indices
from worldlink_coordinator.analysis.stochastic.solver import DrawSolver
from worldlink_coordinator.case import Case, Outcome
from worldlink_coordinator.methods.chunks import ChunkSolver
from worldlink_coordinator.methods.linearised import prior_of
from worldlink_coordinator.methods.surprises.anticipation import PlannedOutcome
from worldlink_coordinator.methods.surprises.choice import takes_surprises
from worldlink_coordinator.methods.surprises.linearising import ask_for_news, news_world
from worldlink_coordinator.methods.surprises.solver import PlanSolver
from worldlink_coordinator.replies import checking
from worldlink_model.stochastic.statistics import (
    Drawn,
    Failure,
    refuse_too_many_failures,
    summarise,
)
from worldlink_protocol.arrays import Axis
from worldlink_protocol.draws import Sampling

_MOST_VALUES = 7_000_000
"""The link values of one chunk. Some 20 arrays of about half that size are held at a time."""
_FEWER_VALUES = 2_000_000
"""Rounds on record without `uses_more_memory` must ask for the same chunks when they resume."""
_LARGEST_CHUNK = 1000
"""The most draws in one request to a node."""


class WorldSimulation:
    """Draws around the deterministic `outcome` of a case.

    `sampling` comes from `check_simulation`. A draw that fails in any node is dropped in all.

    Attributes:
        failures: Once it has run, the first failure of each draw that had one.
    """

    def __init__(self, case: Case, outcome: Outcome, sampling: Sampling) -> None:
        self._case = case
        self._outcome = outcome
        self._solver = _solver_for(case, outcome, sampling)
        self._count = case.options.draws or 0
        self._axes = {node: self._public_axis(node) for node in case.world.members}
        self._values: dict[str, Floats] = {}
        self._before: dict[str, dict[str, float]] = {}
        self.failures: list[Failure] = []

    def run(self) -> None:
        """Solve all the draws, and keep them until they are summarised."""
        for node, axis in self._axes.items():
            self._values[node] = np.full((self._count, len(axis)), np.nan)
        for draws in self._chunks():
            solved, unsolved = self._solver.solve(self._solver.start(draws))
            failures = [*self.failures, *unsolved]
            for node, reply in self._solver.publish(solved).items():
                with checking(node, "draws"):
                    self._values[node][solved.draws] = reply.ordered(self._axes[node], len(solved))
                self._before[node] = reply.before
                failures += [Failure(draw, node, cause) for draw, cause in reply.failures.items()]
            self.failures = _first_of_each_draw(failures)
            # Checked after every chunk, so that a hopeless simulation ends early.
            refuse_too_many_failures(self.failures, self._case.options)

    def summarised(self, failures: list[Failure]) -> Outcome:
        """The outcome, with the tables and counts of all draws but those in `failures`."""
        refuse_too_many_failures(failures, self._case.options)
        used = np.setdiff1d(np.arange(self._count), [failure.draw for failure in failures])
        # `pop` frees each node's array as soon as its used rows are copied.
        drawn = {
            node: self._drawn(node, self._values.pop(node)[used], self._before[node])
            for node in self._axes
        }
        tables = summarise(drawn, self._case.layout.x.periods, failures, self._case.options)
        summary = {
            "draws": {"requested": self._count, "used": len(used), "failed": len(failures)},
            "sd_samples": None,  # The draws' sd take the place of the linearised ones.
        }
        return dataclasses.replace(
            self._outcome,
            gap=self._solver.largest_gap,
            tables=self._outcome.tables | tables,
            summary=self._outcome.summary | summary,
            draws=self._sources_of_measures(drawn),
        )

    def _sources_of_measures(self, drawn: Mapping[str, Drawn]) -> dict[tuple[str, str], Floats]:
        """Copies, so that the draws of all other variables can be freed."""
        measures = self._case.world.settings.measures.values()
        factors = [name for measure in measures for name, _ in measure.weight_factors]
        sources = Names([*(measure.source for measure in measures), *factors])
        return {
            (node, name): results.values[:, :, column].copy()
            for node, results in drawn.items()
            for column, name in enumerate(results.variables)
            if name in sources
        }

    def _chunks(self) -> list[Indices]:
        """The draws' numbers, in chunks of about equal size that fit in memory."""
        most = _MOST_VALUES if self._case.world.uses_more_memory else _FEWER_VALUES
        fitting = most // self._solver.values_per_draw
        size = max(1, min(_LARGEST_CHUNK, fitting))
        return np.array_split(np.arange(self._count), math.ceil(self._count / size))

    def _public_axis(self, node: str) -> Axis:
        """The variables of the node's final solution, which its draws must have too."""
        layout = self._case.layout
        published = self._outcome.final.by_node[node].published
        names = [] if published is None else list(published.series)
        names += layout.x[node].axis.variables + layout.y[node].axis.variables
        return Axis(variables=list(dict.fromkeys(names)), periods=layout.x.periods)

    def _drawn(self, node: str, values: Floats, before: dict[str, float]) -> Drawn:
        """A node's draws, indexed by draw, period and variable, beside its deterministic paths."""
        names = self._axes[node].variables
        series = self._outcome.final.by_node[node].public
        deterministic = np.column_stack([series[name] for name in names])
        return Drawn(
            names,
            values.reshape(len(values), *deterministic.shape),
            deterministic,
            np.array([before.get(name, np.nan) for name in names]),
        )


def _solver_for(case: Case, outcome: Outcome, sampling: Sampling) -> ChunkSolver:
    """Draws need the world linearised at the solution, which the method may have at hand."""
    if outcome.combination is not None:
        return DrawSolver(case, outcome, sampling, outcome.combination)
    if isinstance(outcome, PlannedOutcome):
        return PlanSolver(case, outcome.world, sampling, outcome.gap)
    if takes_surprises(case):
        # Each node narrows its drawn errors by its own surveys.
        world = news_world(case, ask_for_news(case, outcome.point), with_surveys=False)
        return PlanSolver(case, world, sampling, outcome.gap)
    is_at_hand = case.options.method == "condensed"
    replies = case.latest if case.latest and is_at_hand else case.ask(outcome.point)
    return DrawSolver(case, outcome, sampling, prior_of(case, replies, with_errors=False))


def summarise_cases(simulations: Sequence[WorldSimulation]) -> list[Outcome]:
    """The baseline and any scenario, both over the draws that succeeded in both.

    Otherwise their difference would partly be one between two sets of random numbers.
    """
    failures = _first_of_each_draw([failure for own in simulations for failure in own.failures])
    outcomes = [simulation.summarised(failures) for simulation in simulations]
    if len(simulations) > 1:
        table = outcomes[-1].tables["failures"]
        in_baseline, in_scenario = (
            table["draw"].isin([failure.draw for failure in own.failures]) for own in simulations
        )
        table["case"] = np.select([~in_scenario, ~in_baseline], ["baseline", "scenario"], "both")
    return outcomes


def _first_of_each_draw(failures: list[Failure]) -> list[Failure]:
    # In reverse, an earlier failure overwrites a later one of the same draw.
    by_draw = {failure.draw: failure for failure in reversed(failures)}
    return list(by_draw.values())
