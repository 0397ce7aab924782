"""A solved model, around which the linear system is taken."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from worldlink_common.names import Names
from worldlink_common.periods import Span
from worldlink_common.types import Floats
from worldlink_model.dynamics.aggregation import Reduction
from worldlink_model.dynamics.state_space import StateSpace, linearise, relative_variables
from worldlink_model.loaded import LoadedModel
from worldlink_model.problem import Problem
from worldlink_model.solver.linearisation import Linearisation, selection
from worldlink_node.backends.equations import EquationBackend
from worldlink_node.backends.interface import Setup
from worldlink_node.loaded import LoadedNode


class SolvedModel:
    """`relative` are the variables that the linear system takes as shares of their own paths."""

    def __init__(self, loaded: LoadedModel, solution: Problem, node: LoadedNode | None) -> None:
        self.loaded = loaded
        self.solution = solution
        self.node = node
        self.span = solution.span
        self.relative = relative_variables(loaded.engine, solution)

    @classmethod
    def alone(cls, loaded: LoadedModel, span: Span) -> SolvedModel:
        return cls(loaded, loaded.solve(span), None)

    @classmethod
    def of_node(cls, node: LoadedNode, span: Span) -> SolvedModel:
        """The node's control solution. `span` may be in a world's longer periods."""
        backend = node.backend
        assert isinstance(backend, EquationBackend)
        problem = backend.problem(Setup(span.at(node.frequency), []))
        return cls(backend.loaded, backend.loaded.engine.solve(problem), node)

    def find(self, names: Sequence[str]) -> list[str]:
        return list(Names(self.loaded.model.find(name, "The request") for name in names))

    def system(self, inputs: Sequence[str], outputs: Sequence[str]) -> StateSpace:
        """A node's link variables come first. The form is that of the middle period."""
        if self.node is not None:
            received = [receipt.variable for receipt in self.node.info.receipts]
            inputs = [*self.node.backend.inputs, *received, *inputs]
            outputs = [*self.node.backend.outputs, *outputs]
        model = self.loaded.model
        return linearise(
            self.loaded.engine,
            self.solution,
            self.find(inputs or model.exogenous),
            self.find(outputs or model.endogenous),
            self.relative,
            len(self.span) // 2,
        )

    def error_effects(self, reduction: Reduction) -> Floats:
        """How the equations' errors move the reduced states and outputs, as `R` for errors of 1.

        With `E` the effects of the add factors and `V` their covariance, `R R' = E V E'`. So `R`
        needs no more columns than it has rows, however many equations have errors.
        """
        model = self.loaded.model
        full = reduction.full
        middle = len(self.span) // 2
        cells = self.solution.stacked(model.add_factors).reshape(len(self.span), -1)[middle]
        shocks = self.loaded.errors.shocks(self.solution)[:, cells]
        shocks = shocks[np.unique(shocks.nonzero()[0])]
        # The real inputs are named too, so that the states are the same.
        inputs = list(dict.fromkeys([*model.endogenous, *full.inputs]))
        wider = linearise(
            self.loaded.engine, self.solution, inputs, full.outputs, self.relative, middle
        )
        effects = reduction.effects_of(wider)[:, : len(model.endogenous)]
        return np.asarray(np.linalg.qr(shocks @ effects.T, mode="r")).T

    def units(self, names: Sequence[str], as_inputs: bool = False) -> Floats:
        """By period and name, what one unit of the linear system stands for."""
        scaled = [
            n in self.relative and not (as_inputs and n in self.loaded.model.equation_of)
            for n in names
        ]
        return np.where(scaled, self.solution.frame(names), 1.0)

    def step_response(self, system: StateSpace) -> Floats:
        """The true model's response to a lasting unit, by period, output and input."""
        solution, periods = self.solution, len(self.span)
        carriers = [solution.model.carrier(name) for name in system.inputs]
        exact = Linearisation(self.loaded.engine, solution).multipliers(
            selection(solution, solution.stacked(system.outputs)),
            selection(solution, solution.stacked(carriers)),
        )
        lasting = (
            exact.reshape(periods, len(system.outputs), periods, -1)
            * self.units(system.inputs, True)
        ).sum(axis=2)
        return np.asarray(lasting / self.units(system.outputs)[:, :, None])
