"""The messages by which a forecast's error, or its revision, is explained."""

from __future__ import annotations

import math

from pydantic import Field

from worldlink_common.types import Floats
from worldlink_protocol.arrays import Axis, Matrix, Message, Paths
from worldlink_protocol.messages import PastSolution, Reply

Outturns = dict[str, dict[str, float]]
"""Values by variable and period."""


class DecompositionRequest(Message):
    """Explain `subject` less `reference` or, without one, less what happened."""

    naming_fields = ("outturns",)

    subject: PastSolution
    reference: PastSolution | None = None
    outturns: Outturns = Field({}, description="For a node that has none of its own.")

    @property
    def round(self) -> str:
        return self.subject.mailing.round


class Part(Message):
    source: str
    paths: Paths


class Decomposition(Reply):
    """A node's public variables: what its own causes did to them, and their answer to inputs."""

    naming_fields = ("known",)

    multipliers: Matrix
    reference: Paths = Field(description="With values that were not known filled in.")
    known: dict[str, list[float | None]] = Field(description="The same, with null for those.")
    parts: list[Part] | None = Field(None, description="Null if the model cannot be looked into.")
    unpublished_missing: int = 0


def sparse_series(axis: Axis, stacked: Floats) -> dict[str, list[float | None]]:
    columns = stacked.reshape(len(axis.periods), -1).T.tolist()
    return {
        name: [None if math.isnan(v) else v for v in path]
        for name, path in zip(axis.variables, columns, strict=True)
    }
