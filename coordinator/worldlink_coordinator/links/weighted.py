"""A weighted link, and its exact derivatives. With 0 for the base period, each receiver gets

    level        x = sum w y
    difference   x = x0 + sum w (y - y0)
    ratio        x = x0 * sum w (y / y0)
    geometric    x = x0 * product (y / y0)^w

Arrays end in (period, node). Values, though not derivatives, also take a first axis of draws.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from worldlink_common.errors import DataError
from worldlink_common.names import listing
from worldlink_common.periods import label
from worldlink_common.types import Floats, Indices
from worldlink_coordinator.linear.layout import Layout, Side
from worldlink_coordinator.linear.operators import Term
from worldlink_coordinator.links.connections import Connection
from worldlink_coordinator.world.links import Form

BaseValues = Mapping[str, Mapping[str, float]]
"""By node and variable."""


@dataclass(frozen=True)
class WeightedLink:
    """`receivers` are positions in `x`, and `senders` in `y`. `weights` is by both."""

    name: str
    form: Form
    receivers: Indices
    senders: Indices
    weights: Floats
    x0: Floats
    y0: Floats

    @classmethod
    def of(
        cls, link: Connection, layout: Layout, base: BaseValues, period: pd.Period | None
    ) -> WeightedLink:
        weights = [[link.weights[to].get(by, 0.0) for by in link.sent] for to in link.received]
        return cls(
            link.name,
            link.form,
            _positions(layout.x, link.received),
            _positions(layout.y, link.sent),
            np.array(weights),
            _base_values(link, link.received, base, period),
            _base_values(link, link.sent, base, period),
        )

    @property
    def must_be_positive(self) -> Indices:
        return self.senders.ravel() if self.form == "geometric" else np.arange(0)

    @property
    def constant_sizes(self) -> Floats:
        """For each receiver, the size of the base values among which a result near zero is lost."""
        if self.form != "difference":
            return np.zeros(len(self.x0))
        return np.abs(self.x0) + np.abs(self.weights) @ np.abs(self.y0)

    def add_to(self, x: Floats, y: Floats) -> None:
        x[..., self.receivers] += self._received(y[..., self.senders])

    def _received(self, sent: Floats) -> Floats:
        if self.form == "ratio":
            return self.x0 * ((sent / self.y0) @ self.weights.T)
        if self.form == "geometric":
            return self.x0 * np.exp(np.log(sent / self.y0) @ self.weights.T)
        return self.x0 + (sent - self.y0) @ self.weights.T

    def derivative(self, y: Floats) -> Iterator[Term]:
        sent = y[self.senders]
        left = np.ones(self.receivers.shape)
        right = np.ones(sent.shape)
        if self.form == "ratio":
            left, right = left * self.x0, right / self.y0
        elif self.form == "geometric":
            left, right = self._received(sent), right / sent
        yield Term(self.receivers, left, self.weights[None], right, self.senders)


def _positions(side: Side, variables: Mapping[str, str]) -> Indices:
    return np.column_stack([side[node].positions(name) for node, name in variables.items()])


def _base_values(
    link: Connection, variables: Mapping[str, str], base: BaseValues, period: pd.Period | None
) -> Floats:
    """A level is a difference from bases of zero."""
    if link.form == "level":
        return np.zeros(len(variables))
    assert period is not None, "a world with such a link has a base"
    values = {node: base[node].get(name, np.nan) for node, name in variables.items()}

    def refuse(nodes: list[str], fault: str, remedy: str) -> None:
        if nodes:
            raise DataError(
                f"The link {link.name} starts from the base period {label(period)}, but there "
                f"{listing(f'{variables[node]} of {node}' for node in nodes)} {fault}. {remedy}.",
                node=nodes[0],
                variable=variables[nodes[0]],
                period=label(period),
            )

    other_form = 'Correct it or, for a rate, use form = "difference"'
    refuse([n for n, v in values.items() if np.isnan(v)], "has no value", "Add it to the data")
    if link.form != "difference":
        refuse([n for n, v in values.items() if v == 0], "is 0, and has no ratio", other_form)
    if link.form == "geometric" and variables is link.sent:
        refuse([n for n, v in values.items() if v < 0], "is negative", other_form)
    return np.array(list(values.values()))
