"""Where each node's link variables stand in the world's stacked vectors.

`x` is what nodes receive, and `y` what they send. Each node has one stretch of each, ordered
period by period. If A receives X and PM, and B only X, then over two periods `x` is

    position   0     1      2     3      4     5
    entry      X(1)  PM(1)  X(2)  PM(2)  X(1)  X(2)
    stretch    A                         B

Nodes of one shape stand together, so that their matrices can be batched.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from worldlink_common.periods import Span
from worldlink_common.types import Floats, Indices
from worldlink_protocol.arrays import Axis, Paths
from worldlink_protocol.messages import NodeInfo


@dataclass(frozen=True)
class Stretch:
    """One node's part of a stacked vector: its labels, and where it stands."""

    axis: Axis
    place: slice

    def positions(self, variable: str) -> Indices:
        """Where one variable stands, period by period."""
        first = self.place.start + self.axis.variables.index(variable)
        return np.arange(first, self.place.stop, len(self.axis.variables))


class Side:
    """One of the two vectors. The examples are for the one above.

    Attributes:
        periods: The horizon's labels.
        stretches: Each node's part.
        size: The vector's length, 6.
        columns: The node and variable of each entry of one period: (A, X), (A, PM), (B, X).
        by_period: The positions, as a table of periods by columns: [[0, 1, 4], [2, 3, 5]].
        within_period: The column of each position: [0, 1, 0, 1, 2, 2].
        links: The link beyond trade that each column is received on, if any.
    """

    def __init__(
        self,
        variables: Mapping[str, list[str]],
        horizon: Span,
        links: Mapping[tuple[str, str], str] | None = None,
    ) -> None:
        self.links = links or {}
        self.periods = horizon.labels
        self.stretches: dict[str, Stretch] = {}
        self.size = 0
        for node, names in variables.items():
            axis = Axis(variables=names, periods=self.periods)
            self.stretches[node] = Stretch(axis, slice(self.size, self.size + len(axis)))
            self.size += len(axis)
        tables = [np.arange(s.place.start, s.place.stop) for s in self.stretches.values()]
        self.by_period: Indices = np.hstack(
            [table.reshape(len(horizon), len(table) // len(horizon)) for table in tables]
        )
        self.within_period = np.empty(self.size, dtype=np.intp)
        self.within_period[self.by_period] = np.arange(self.by_period.shape[1])
        self.columns = [(node, name) for node, names in variables.items() for name in names]

    def __getitem__(self, node: str) -> Stretch:
        return self.stretches[node]

    def place_of(self, nodes: Sequence[str]) -> slice:
        """Where a run of neighbouring nodes stands."""
        return slice(self[nodes[0]].place.start, self[nodes[-1]].place.stop)

    def paths(self, node: str, vector: Floats) -> Paths:
        """The node's part of `vector`, labelled for a message."""
        return Paths.of(self[node].axis, vector[self[node].place])

    def locate(self, position: int) -> tuple[str, str, str]:
        """The node, the variable and the period at a position."""
        column = self.within_period[position]
        node, variable = self.columns[column]
        return node, variable, self.periods[self.by_period[:, column].searchsorted(position)]


class Layout:
    """Both vectors, and the nodes' handshakes in the order in which they are stacked."""

    def __init__(self, infos: Mapping[str, NodeInfo], horizon: Span) -> None:
        order = sorted(infos, key=lambda n: (len(infos[n].inputs), len(infos[n].outputs), n))
        self.horizon = horizon
        self.infos = {node: infos[node] for node in order}
        links = {(n, r.variable): r.link for n, info in infos.items() for r in info.receipts}
        self.x = Side({node: info.inputs for node, info in self.infos.items()}, horizon, links)
        self.y = Side({node: info.outputs for node, info in self.infos.items()}, horizon)
