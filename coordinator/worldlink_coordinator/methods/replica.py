"""The coordinator's copy of a disclosed model, which Method 1 solves in its node's place."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from worldlink_common.errors import NodeError
from worldlink_common.numerics.scale import stated_terms
from worldlink_common.periods import Span
from worldlink_common.types import Floats
from worldlink_coordinator.replies import Replies, checking
from worldlink_coordinator.rivals import RivalsDisclosure
from worldlink_model import transfer
from worldlink_model.solver.engine import Engine
from worldlink_model.solver.linearisation import Linearisation, selection, spread_over
from worldlink_protocol.arrays import Axis, Matrix, Paths
from worldlink_protocol.conversion import Converter
from worldlink_protocol.messages import Disclosure, Reaction
from worldlink_protocol.messages.renaming import renamed
from worldlink_protocol.package import ModelPackage


class Replica:
    """Replies as `node` would, from its `disclosure`. `control` are all control solutions."""

    def __init__(self, node: str, control: Replies, disclosure: Disclosure) -> None:
        self._x = control.layout.x[node].axis
        self._y = control.layout.y[node].axis
        self._model = _model_of(node, disclosure, self._x, self._y, control.layout.horizon)

    def react(self, x: Floats) -> Reaction:
        """The outputs and multipliers at the node's inputs `x`."""
        y, multipliers, terms = self._model.solve(x)
        return Reaction(
            fingerprint="",
            inputs=Paths.of(self._x, x),
            outputs=Paths.of(self._y, y),
            multipliers=Matrix(rows=self._y, columns=self._x, values=multipliers),
            term_sizes=stated_terms(self._y.variables, y, terms),
        )


def _model_of(node: str, disclosure: Disclosure, x: Axis, y: Axis, horizon: Span) -> _Model:
    if isinstance(disclosure, RivalsDisclosure):
        return _Rivals(disclosure, x, y, horizon)
    if disclosure.model is None:
        return _ReactionFunction(node, disclosure.control, x, y)
    own_names = disclosure.own_names or {}
    x, y = (renamed(axis, lambda name: own_names.get(name, name)) for axis in (x, y))
    converter = Converter(horizon, disclosure.model.frequency, disclosure.conversion)
    return _Equations(node, disclosure.model, converter, x, y)


class _Model(Protocol):
    def solve(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """The outputs, their multipliers, and the sizes of their terms."""


class _Rivals:
    """The weighted mean of a country's rivals."""

    def __init__(self, disclosure: RivalsDisclosure, x: Axis, y: Axis, horizon: Span) -> None:
        self._x = x
        self._y = y
        self._models = [
            (rival, _model_of(rival.name, own, rival.renamed(x), rival.renamed(y), horizon))
            for rival, own in disclosure.rivals
        ]

    def solve(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        outputs = np.zeros(len(self._y))
        multipliers = np.zeros((len(self._y), len(self._x)))
        terms = np.zeros(len(self._y))
        for rival, model in self._models:
            own_outputs, own_multipliers, own_terms = model.solve(rival.to_own(self._x, x))
            shares = rival.weight / rival.units_along(self._y)
            outputs += rival.weight * rival.to_common(self._y, own_outputs)
            multipliers += shares[:, None] * own_multipliers * rival.units_along(self._x)
            terms += np.abs(shares) * own_terms
        return outputs, multipliers, terms


class _ReactionFunction:
    """`y = y0 + B (x - x0)`, which is all the model that a stand-in or a mailbox has."""

    def __init__(self, node: str, control: Reaction, x: Axis, y: Axis) -> None:
        with checking(node, "control"):
            if control.multipliers is None:
                raise ValueError("lacks its multipliers")
            self._x0 = control.inputs.stacked(x)
            self._y0 = control.outputs.stacked(y)
            self._multipliers = control.multipliers.ordered(y, x)

    def solve(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        return self._y0 + self._multipliers @ (x - self._x0), self._multipliers, abs(self._y0)


class _Equations:
    """A model with its data. `x` and `y` have its own names. Its periods may be shorter."""

    def __init__(
        self, node: str, package: ModelPackage, converter: Converter, x: Axis, y: Axis
    ) -> None:
        self._x = x
        self._y = y
        self._converter = converter
        self._problem = transfer.unpack(package, self._converter.span, f"The model of {node}")
        model = self._problem.model
        has_inputs = all(name in model.exogenous for name in self._x.variables)
        has_outputs = set(self._y.variables) <= set(model.variables)
        if not (has_inputs and has_outputs):
            raise NodeError(
                f"Node {node} disclosed a model that lacks its link variables.", node=node
            )
        self._engine = Engine(model, source=f"The data of {node}", available=package.series)
        # Where the link variables stand among the problem's values.
        self._inputs = self._problem.stacked(self._x.variables)
        self._outputs = self._problem.stacked(self._y.variables)
        # A row for each entry of `x`: how it is spread over the model's own periods.
        assumed = self._problem.flat[self._inputs]
        self._spreading = converter.spreading(x.variables, assumed)
        self._kept_shape = converter.kept_shape(x.variables, assumed)

    def solve(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        problem = self._problem.copy()
        problem.flat[self._inputs] = self._spreading.T @ x + self._kept_shape
        solution = self._engine.solve(problem)
        linearisation = Linearisation(self._engine, solution)
        effects = linearisation.multipliers(
            selection(solution, self._outputs),
            spread_over(solution, self._inputs, self._spreading),
        )
        multipliers = self._converter.gather(self._y.variables, effects)
        if self._engine.is_causal(solution):
            # Exact zeros, not rounding, let the world be solved period by period.
            multipliers[self._y.precedes(self._x)] = 0
        y = self._converter.gather(self._y.variables, solution.flat[self._outputs])
        terms = self._converter.gather(self._y.variables, linearisation.term_sizes(self._outputs))
        return y, multipliers, terms
