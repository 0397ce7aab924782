"""Numbers on the wire, each labelled by variable and period."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Self

import numpy as np
import pybase64
from pydantic import (
    BaseModel,
    ConfigDict,
    PlainSerializer,
    PlainValidator,
    SerializationInfo,
    WithJsonSchema,
    model_validator,
)

from worldlink_common.types import Floats, Indices, Mask

COMPACT = {"compact": True}
"""The serialisation context that packs matrices as base64."""


class Message(BaseModel):
    """Something that a program sends. Unknown fields are ignored, so versions can be mixed."""

    naming_fields: ClassVar[tuple[str, ...]] = ()
    """Those that hold the names of variables (see `messages/renaming.py`)."""

    model_config = ConfigDict(
        frozen=True, allow_inf_nan=False, validate_by_name=True, serialize_by_alias=True
    )

    def encode(self) -> bytes:
        """The JSON in which worldlink itself sends and stores the message."""
        return self.model_dump_json(exclude_none=True, context=COMPACT).encode()


def _array(value: Any, dimensions: int) -> Floats:
    try:
        if isinstance(value, dict):
            packed = pybase64.b64decode(value["float64"], validate=True)
            value = np.frombuffer(packed, "<f8").reshape(value["shape"])
        array = np.asarray(value)
    except (KeyError, TypeError, ValueError, OverflowError):
        raise ValueError("must be an array of numbers, with rows of one length") from None
    if array.ndim != dimensions or array.dtype.kind not in "fiu":
        raise ValueError(f"must be a list of {'lists of ' * (dimensions - 1)}numbers")
    if not np.isfinite(array).all():
        raise ValueError("must hold only finite numbers, not NaN or Infinity")
    return array.astype(float, copy=False)


def _write(array: Floats, info: SerializationInfo) -> Any:
    if array.ndim == 2 and (info.context or {}).get("compact"):
        packed = pybase64.b64encode_as_string(array.astype("<f8", copy=False).tobytes())
        return {"shape": array.shape, "float64": packed}
    return array.tolist()


_NUMBERS = {"type": "array", "items": {"type": "number"}}
_PACKED = {
    "type": "object",
    "description": "Little-endian doubles, row after row, in base64.",
    "properties": {
        "shape": {"type": "array", "items": {"type": "integer"}, "minItems": 2, "maxItems": 2},
        "float64": {"type": "string"},
    },
    "required": ["shape", "float64"],
}

Vector = Annotated[
    Floats,
    PlainValidator(lambda value: _array(value, 1)),
    PlainSerializer(_write),
    WithJsonSchema(_NUMBERS),
]
Rows = Annotated[
    Floats,
    PlainValidator(lambda value: _array(value, 2)),
    PlainSerializer(_write),
    WithJsonSchema({"anyOf": [{"type": "array", "items": _NUMBERS}, _PACKED]}),
]


class Axis(Message):
    """Labels for a stacked vector: all variables in the first period, then all in the second."""

    naming_fields = ("variables",)

    variables: list[str]
    periods: list[str]

    def __len__(self) -> int:
        return len(self.variables) * len(self.periods)

    @property
    def labels(self) -> list[str]:
        return [f"{name} in {period}" for period in self.periods for name in self.variables]

    def precedes(self, other: Axis) -> Mask:
        """For each entry (rows) and each of `other` (columns), whether its period is earlier."""
        steps = np.arange(len(self.periods))
        return np.less.outer(steps.repeat(len(self.variables)), steps.repeat(len(other.variables)))

    def positions(self, wanted: Axis, others: bool = False) -> Indices:
        """Where each entry of `wanted` stands on this axis, which with `others` may hold more."""
        spare = [name for name in self.variables if name not in wanted.variables] if others else []
        order = _order(self.variables, wanted.variables + spare, "variables")
        variables = order[: len(wanted.variables)]
        periods = _order(self.periods, wanted.periods, "periods")
        return (periods[:, None] * len(self.variables) + variables).ravel()


def _order(given: Sequence[str], wanted: Sequence[str], what: str) -> Indices:
    if sorted(given) != sorted(wanted):
        raise ValueError(f"has the {what} {list(given)}, where {list(wanted)} are expected")
    position = {name: index for index, name in enumerate(given)}
    return np.array([position[name] for name in wanted], dtype=np.intp)


class Paths(Message):
    """A value for each variable in each period."""

    naming_fields = ("series",)

    periods: list[str]
    series: dict[str, Vector]

    @model_validator(mode="after")
    def _series_fit_periods(self) -> Self:
        for name, values in self.series.items():
            if len(values) != len(self.periods):
                raise ValueError(f"{name} has {len(values)} values for {len(self.periods)} periods")
        return self

    @classmethod
    def of(cls, axis: Axis, stacked: Floats) -> Paths:
        by_variable = stacked.reshape(len(axis.periods), len(axis.variables)).T
        series = dict(zip(axis.variables, by_variable, strict=True))
        if stacked.dtype == float and np.isfinite(stacked).all():
            # That is all that validation would find, series by series.
            return cls.model_construct(periods=list(axis.periods), series=series)
        return cls(periods=axis.periods, series=series)

    def stacked(self, axis: Axis) -> Floats:
        """The values in the order of `axis`. Raises `ValueError` if the labels differ."""
        variables = list(self.series)
        values = np.array(list(self.series.values())).T.ravel()
        if variables == axis.variables and self.periods == axis.periods:
            return values
        return values[Axis(variables=variables, periods=self.periods).positions(axis)]


class Matrix(Message):
    rows: Axis
    columns: Axis
    values: Rows

    @model_validator(mode="after")
    def _values_fit_axes(self) -> Self:
        shape = (len(self.rows), len(self.columns))
        if self.values.shape != shape:
            raise ValueError(f"values have the shape {self.values.shape}, but the labels {shape}")
        return self

    def ordered(self, rows: Axis, columns: Axis) -> Floats:
        """The values in the given order. Raises `ValueError` if the labels differ."""
        if (rows, columns) == (self.rows, self.columns):
            return self.values
        return self.values[np.ix_(self.rows.positions(rows), self.columns.positions(columns))]

    @classmethod
    def of_blocks(cls, first: Axis, second: Axis, values: Floats) -> Matrix:
        """A square matrix whose `values` run over all of `first`, and then all of `second`."""
        joint, order = _joined(first, second)
        back = order.argsort()
        return cls(rows=joint, columns=joint, values=values[np.ix_(back, back)])

    def by_blocks(self, first: Axis, second: Axis) -> Floats:
        """The reverse of `of_blocks`."""
        joint, order = _joined(first, second)
        return self.ordered(joint, joint)[np.ix_(order, order)]


def _joined(first: Axis, second: Axis) -> tuple[Axis, Indices]:
    """The axis of both sets of variables, and where on it `first` and then `second` stand."""
    joint = Axis(variables=first.variables + second.variables, periods=first.periods)
    table = np.arange(len(joint)).reshape(len(joint.periods), -1)
    count = len(first.variables)
    return joint, np.concatenate([table[:, :count].ravel(), table[:, count:].ravel()])
