"""Translation between one rival's names and units and those of its country.

    the rival's value = unit * the country's value + offset

Every `Axis` that is passed in here has the country's names.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from worldlink_common.errors import RefusedError
from worldlink_common.names import Names
from worldlink_common.types import Floats
from worldlink_protocol.arrays import Axis, Matrix, Message, Paths
from worldlink_protocol.messages import Anticipation, Task
from worldlink_protocol.messages.renaming import renamed
from worldlink_protocol.scenario import Change

T = TypeVar("T", bound=Message)


@dataclass
class Rival:
    """One institution's model of a country.

    Attributes:
        name: Its node.
        weight: The probability that it is the right model. A country's weights sum to 1.
        names: Its name for each of the country's variables.
        in_levels: Those of its own whose add factors are in their units. None if it does not say.
        units: By the country's names, as are the `offsets`. Any that is absent is 1, or 0.
    """

    name: str
    weight: float
    names: dict[str, str]
    in_levels: Sequence[str] | None = None
    units: dict[str, float] = field(default_factory=dict)
    offsets: dict[str, float] = field(default_factory=dict)

    def own_name(self, name: str) -> str:
        return self.names.get(Names(self.names).find(name) or name, name)

    def renamed(self, axis: Axis) -> Axis:
        """The same axis under the rival's names."""
        variables = [self.names.get(name, name) for name in axis.variables]
        return Axis(variables=variables, periods=axis.periods)

    def units_along(self, axis: Axis, instruments: Sequence[str] = ()) -> Floats:
        """The unit of each entry of a stacked vector. `instruments` stand for their add factors."""
        units = [
            self.add_factor_unit(name) if name in instruments else self.units.get(name, 1.0)
            for name in axis.variables
        ]
        return np.tile(units, len(axis.periods))

    def add_factor_unit(self, name: str) -> float:
        """An equation in logarithms or in shares has the same add factor in any units."""
        unit = self.units.get(name, 1.0)
        if self.in_levels is None and unit != 1:
            raise RefusedError(
                f"{self.name} has {name} in other units than its rivals, and is of an earlier "
                "release, which does not tell the units of its add factor. Its owner should "
                "upgrade it.",
                node=self.name,
            )
        return unit if self.names.get(name) in (self.in_levels or ()) else 1.0

    def to_own(self, axis: Axis, values: Floats) -> Floats:
        return values * self.units_along(axis) + self._offsets_along(axis)

    def to_common(self, axis: Axis, values: Floats) -> Floats:
        return (values - self._offsets_along(axis)) / self.units_along(axis)

    def _offsets_along(self, axis: Axis) -> Floats:
        return np.tile([self.offsets.get(name, 0.0) for name in axis.variables], len(axis.periods))

    # What is sent to it.

    def translated(self, request: T) -> T:
        """The country's request, with its point and its changes in the rival's terms."""
        return renamed(self._in_own_units(request), self.own_name)

    def _in_own_units(self, request: T) -> T:
        fields: dict[str, Any] = {}
        if isinstance(request, Task):
            fields["changes"] = [self._change(change) for change in request.changes]
            fields["baseline"] = request.baseline and self._in_own_units(request.baseline)
        if inputs := getattr(request, "inputs", None):
            axis = _axis_of(inputs)
            fields["inputs"] = Paths.of(axis, self.to_own(axis, inputs.stacked(axis)))
        if revision := getattr(request, "revision", None):
            # `M v` is in the outputs' units and `M` in their square, so `v` is in their inverse.
            axis = _axis_of(revision)
            fields["revision"] = Paths.of(axis, revision.stacked(axis) / self.units_along(axis))
        return request.model_copy(update=fields)

    def _change(self, change: Change) -> Change:
        name = Names(self.names).find(change.names[0]) or change.names[0]
        if change.percent is not None or not change.amounts:
            return change
        unit = self.units.get(name, 1.0) if change.equation is None else self.add_factor_unit(name)
        if change.set is None:
            return change.model_copy(update={"add": [unit * a for a in change.amounts[0]]})
        offset = self.offsets.get(name, 0.0)
        return change.model_copy(update={"set": [unit * value + offset for value in change.set]})

    # What it replies.

    def read_paths(self, paths: Paths, axis: Axis) -> Floats:
        """The rival's paths as a stacked vector in the country's units."""
        return self.to_common(axis, self.own_stacked(paths, axis))

    def own_stacked(self, paths: Paths, axis: Axis) -> Floats:
        own = self.renamed(axis)
        series = {name: paths.series[name] for name in own.variables if name in paths.series}
        return Paths(periods=paths.periods, series=series).stacked(own)

    def read_values(self, by_name: Mapping[str, Any], name: str) -> Floats:
        """One variable from a table by the rival's names, with NaN for what it lacks."""
        values = np.array(by_name.get(self.names[name], np.nan), dtype=float)
        return (values - self.offsets.get(name, 0.0)) / self.units.get(name, 1.0)

    def read_multipliers(
        self, matrix: Matrix | None, rows: Axis, columns: Axis, instruments: Sequence[str] = ()
    ) -> Floats:
        """In the country's units."""
        by_units = self.units_along(columns, instruments) / self.units_along(rows)[:, None]
        return self._picked(matrix, rows, columns) * by_units

    def read_covariance(self, matrix: Matrix | None, rows: Axis, columns: Axis) -> Floats:
        """In the country's units."""
        units = np.outer(self.units_along(rows), self.units_along(columns))
        return self._picked(matrix, rows, columns) / units

    def _picked(self, matrix: Matrix | None, rows: Axis, columns: Axis) -> Floats:
        if matrix is None:
            raise ValueError("lacks its multipliers or its covariance")
        down = matrix.rows.positions(self.renamed(rows), others=True)
        across = matrix.columns.positions(self.renamed(columns), others=True)
        return matrix.values[np.ix_(down, across)]

    def read_anticipation(self, stated: Anticipation) -> Anticipation:
        """The rival's anticipation as one of the country's.

        Its precision is multiplied by the rival's weight. So all rivals together count as one
        witness, and a country does not gain influence by having more models.
        """
        country_names = {theirs: ours for ours, theirs in self.names.items()}
        inputs = [(country_names.get(name, name), period) for name, period in stated.inputs]
        coefficients = np.eye(len(inputs)) if stated.weights is None else stated.weights
        return Anticipation(
            labels=[f"{label} ({self.name})" for label in stated.labels],
            inputs=inputs,
            weights=coefficients * [self.units.get(name, 1.0) for name, _ in inputs],
            values=stated.values - coefficients @ [self.offsets.get(n, 0.0) for n, _ in inputs],
            covariance=stated.covariance / self.weight,
        )


def _axis_of(paths: Paths) -> Axis:
    return Axis(variables=list(paths.series), periods=paths.periods)
