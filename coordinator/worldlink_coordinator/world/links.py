"""`[links.NAME]` of `world.toml`: a weighted sum of what some nodes publish, mailed to others."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    WithJsonSchema,
)

from worldlink_common.errors import DataError
from worldlink_common.precision import Precision
from worldlink_common.tables import Grid, read_records
from worldlink_common.tables.setting import path_or_table
from worldlink_common.toml import Settings, later_option
from worldlink_protocol.scenario import EVERY_NODE

Form = Literal["level", "difference", "ratio", "geometric"]
FlowWeights = Literal["exports", "imports", "trade"]
Weights = dict[str, dict[str, float]]
"""By receiver and sender. The receiver `EVERY_NODE` stands for all that have none of their own."""

ADDITIVE: tuple[Form, ...] = ("level", "difference")
"""The forms whose values may be zero or negative, and so move by points and not in proportion."""


def _weights(value: Any, info: ValidationInfo) -> str | dict[str, float] | Path | Grid:
    if isinstance(value, str) and value in get_args(FlowWeights):
        return value
    is_table = isinstance(value, Mapping) and "sender" in value and "weight" in value
    if isinstance(value, Mapping) and not is_table:
        if value and all(map(is_a_number, value.values())):
            return {str(sender): float(weight) for sender, weight in value.items()}
    elif not isinstance(value, str) or Path(value).suffix:
        return path_or_table(value, info)
    raise ValueError(
        'give "exports", "imports" or "trade"; a number for each sender, as in { USA = 1 }; or a '
        "file of receiver,sender,weight"
    )


def is_a_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


StatedWeights = Annotated[
    FlowWeights | dict[str, float] | Path | Grid,
    PlainValidator(_weights),
    PlainSerializer(lambda w: w if isinstance(w, str | dict) else _file_name(w), when_used="json"),
    WithJsonSchema({"anyOf": [{"type": "string"}, {"type": "object"}]}),
]


def _file_name(table: Path | Grid) -> str:
    """A stored world has the weights themselves, and keeps this only to say where they were."""
    return str(table) if Path(str(table)).suffix else f"{table}.csv"


def _one_for_all(value: Any) -> Any:
    is_by_node = isinstance(value, dict) and not (
        value and value.keys() <= {*Precision.model_fields}
    )
    return value if is_by_node else {EVERY_NODE: value}


PrecisionByNode = Annotated[dict[str, Precision], BeforeValidator(_one_for_all)]
"""A table by node, where one precision may stand for all."""


class LinkSettings(Settings):
    source: str = Field(description="The public name of what the senders send.")
    weights: StatedWeights
    form: Form = "level"
    name: str | None = later_option(None, "What pages call it, as a route of a shock.")
    error_sd: PrecisionByNode = Field({}, description="Of what is received: by node, or * for all.")

    def stated_weights(self, name: str, find: Callable[[str, str], str]) -> Weights | None:
        """None if they come from the flows. `find` gives the world's spelling of a node."""
        if isinstance(self.weights, str):
            return None
        if not isinstance(self.weights, dict):
            return _read_weights(self.weights, name, find)
        senders = {find(sender, f"The link {name}"): w for sender, w in self.weights.items()}
        if len(senders) < len(self.weights):
            raise DataError(f"The link {name} names a sender twice. Remove one.")
        return {EVERY_NODE: senders}


def _read_weights(table: Path | Grid, link: str, find: Callable[[str, str], str]) -> Weights:
    records = read_records(table, ["receiver", "sender", "weight"])
    numbers = records.numbers("weight", required=True, percent="fraction")
    weights: Weights = {}
    for row, pair in enumerate(
        zip(records.names("receiver"), records.names("sender"), strict=True)
    ):
        what = f"{records.where(row, 'receiver')}: the link {link}"
        receiver = pair[0] if pair[0] == EVERY_NODE else find(pair[0], what)
        sender = find(pair[1], f"{records.where(row, 'sender')}: the link {link}")
        if sender in weights.setdefault(receiver, {}):
            raise DataError(f"{what} has a second weight of {sender} for {receiver}. Remove one.")
        weights[receiver][sender] = float(numbers[row])
    return weights
