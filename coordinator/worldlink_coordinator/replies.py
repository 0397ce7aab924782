"""The nodes' replies in one exchange, checked and stacked into the world's vectors and matrices.

A node is someone else's program, so nothing in its reply is taken on trust. Each part is checked
when it is first read, and a fault is reported as that node's.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from worldlink_common.errors import NodeError
from worldlink_common.numerics.covariance import check_covariance
from worldlink_common.types import Floats
from worldlink_coordinator.linear.layout import Layout, Side
from worldlink_coordinator.linear.operators import BlockDiagonal
from worldlink_protocol.arrays import Axis, Matrix, Paths
from worldlink_protocol.messages import Reaction


@contextmanager
def checking(node: str, part: str) -> Iterator[None]:
    """Turn a `ValueError` about a `part` of a reply into an error that names the node."""
    try:
        yield
    except ValueError as error:
        raise NodeError(
            f"Node {node} breaks the protocol: '{part}' {error}. Try 'worldlink check' on it.",
            node=node,
        ) from None


@dataclass(frozen=True)
class Replies:
    """Every node's reaction in one exchange. `layout` says where each stands in `x` and `y`."""

    layout: Layout
    by_node: Mapping[str, Reaction]

    @cached_property
    def x(self) -> Floats:
        """The inputs on which the nodes solved."""
        inputs = {node: reply.inputs for node, reply in self.by_node.items()}
        return _stack(self.layout.x, inputs, "inputs")

    @cached_property
    def y(self) -> Floats:
        """The outputs that they found."""
        outputs = {node: reply.outputs for node, reply in self.by_node.items()}
        return _stack(self.layout.y, outputs, "outputs")

    @cached_property
    def multipliers(self) -> BlockDiagonal:
        """`B = dy/dx`. A node's outputs depend on its own inputs only, hence the blocks."""
        blocks = {node: self.multipliers_of(node) for node in self.by_node}
        return BlockDiagonal.of(self.layout.y, self.layout.x, blocks)

    @cached_property
    def covariance(self) -> BlockDiagonal:
        """`M`, the covariance of the errors in `y` at given `x`. Nodes err independently."""
        y = self.layout.y
        blocks = {
            node: self._block(node, "covariance", reply.covariance, columns=y)
            for node, reply in self.by_node.items()
        }
        for node, block in blocks.items():
            check_covariance(block, y[node].axis.labels, f"Node {node}: its covariance")
        return BlockDiagonal.of(y, y, blocks)

    @property
    def output_sd(self) -> Floats:
        """The standard deviations of those errors."""
        variances = [np.diag(block) for block in self.covariance.blocks.values()]
        return np.sqrt(np.abs(np.concatenate(variances)))

    def multipliers_of(self, node: str) -> Floats:
        """One node's block of `B`, for exchanges in which not all send theirs."""
        return self._block(node, "multipliers", self.by_node[node].multipliers, self.layout.x)

    def outputs_in(self, period: int) -> Floats:
        """`y` in the last period of replies that stop there, in the order of `Side.by_period`."""
        parts = []
        for node, stretch in self.layout.y.stretches.items():
            variables = stretch.axis.variables
            so_far = Axis(variables=variables, periods=stretch.axis.periods[: period + 1])
            with checking(node, "outputs"):
                parts.append(self.by_node[node].outputs.stacked(so_far)[-len(variables) :])
        return np.concatenate(parts)

    def _block(self, node: str, part: str, matrix: Matrix | None, columns: Side) -> Floats:
        with checking(node, part):
            if matrix is None:
                raise ValueError("is missing")
            return matrix.ordered(self.layout.y[node].axis, columns[node].axis)


def _stack(side: Side, paths: Mapping[str, Paths], part: str) -> Floats:
    vectors = []
    for node, stretch in side.stretches.items():
        with checking(node, part):
            vectors.append(paths[node].stacked(stretch.axis))
    return np.concatenate(vectors)
