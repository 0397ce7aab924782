"""`[measures.NAME]` of `world.toml`: what the forecast table shows, and the weights of totals."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import (
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)

from worldlink_common.errors import DataError
from worldlink_common.periods import PER_YEAR, Span, describe_periods, frequency_of, label
from worldlink_common.tables import Grid, SeriesTable
from worldlink_common.tables.setting import path_or_table
from worldlink_common.toml import Period, Settings, later_option
from worldlink_coordinator.world.links import is_a_number
from worldlink_protocol.arrays import Message

WORLD = "WORLD"
"""The forecast table's node for the total over all countries."""

MeasureForm = Literal["level", "growth"]
FindCountry = Callable[[str, str], str | None]
"""From a name and where it stands to the world's spelling, or to None if the country is folded."""


def _weights(value: Any, info: ValidationInfo) -> dict[str, float] | Path | Grid:
    if isinstance(value, Mapping):
        if value and all(map(is_a_number, value.values())):
            return {str(node): float(weight) for node, weight in value.items()}
        is_table = any(not np.isscalar(column) for column in value.values())
    else:
        is_table = not np.isscalar(value) or isinstance(value, str)
    if not is_table:
        raise ValueError(
            "give a number for each node, as in { USA = 3, DEU = 1 }; or a file with a series for "
            "each node"
        )
    return path_or_table(value, info)


StatedWeights = Annotated[
    dict[str, float] | Path | Grid,
    PlainValidator(_weights),
    PlainSerializer(lambda w: w if isinstance(w, dict) else str(w), when_used="json"),
    WithJsonSchema({"anyOf": [{"type": "string"}, {"type": "object"}]}),
]


class Measure(Settings):
    name: str | None = Field(None, description="By default, its key.")
    source: str = Field(min_length=1, description="A public name.")
    form: MeasureForm = Field("level", description="Growth is in percent on the period before.")
    unit: str | None = Field(None, description="By default percent for growth, or as in [units].")
    weights: StatedWeights | None = Field(None, description="For a sum, conversion factors.")
    total: Literal["mean", "geometric", "sum"] = "mean"
    weights_follow: Annotated[str, Field(pattern=r"^[^*/]+([*/][^*/]+)*$")] | None = later_option(
        None, "Public names, such as Y*P/ER, with which the weights move from the baseline's."
    )

    @property
    def weight_factors(self) -> list[tuple[str, int]]:
        """Each name in `weights_follow`, with its power."""
        terms = re.findall(r"([*/]?)([^*/]+)", self.weights_follow or "")
        return [(name.strip(), -1 if sign == "/" else 1) for sign, name in terms]

    @property
    def has_totals(self) -> bool:
        """Whether the world and the groups get rows."""
        return self.weights is not None or self.total == "sum"

    @model_validator(mode="after")
    def _a_geometric_mean_has_weights(self) -> Self:
        if self.total == "geometric" and self.weights is None:
            raise ValueError("a geometric mean needs 'weights'. Add them, or remove 'total'")
        is_mean_of_levels = (
            self.weights is not None and self.total != "sum" and self.form == "level"
        )
        if self.weights_follow and not is_mean_of_levels:
            raise ValueError("'weights_follow' is for a weighted mean of levels. Remove it")
        return self


class MeasureWeights(Message):
    """Each country's weights from the period `first` on. Without one, a weight holds throughout."""

    first: Period | None = None
    by_country: dict[str, list[float | None]]

    def over(self, span: Span) -> pd.DataFrame:
        """By period and country, with NaN where none is stated. A year's holds in its quarters."""
        stated = pd.DataFrame(self.by_country, dtype=float)
        rows = np.zeros(len(span), dtype=int)
        if self.first is not None:
            ratio = PER_YEAR[span.frequency] // PER_YEAR[frequency_of(self.first)]
            start = Span(self.first, self.first).at(span.frequency)
            rows = (start.offset(span.first) + np.arange(len(span))) // ratio
        return stated.reindex(rows).set_axis(span.index)


def read_weights(
    stated: dict[str, float] | Path | Grid, horizon: Span, find: FindCountry, what: str
) -> MeasureWeights:
    """The weights of the world's own countries. `what` names the measure in messages."""
    if isinstance(stated, dict):
        first = None
        countries = _countries(list(stated), find, what)
        values = pd.DataFrame([stated])
    else:
        table = SeriesTable(stated, horizon.frequency)
        what = f"{what} ({table.source})"
        if PER_YEAR[table.span.frequency] > PER_YEAR[horizon.frequency]:
            raise DataError(
                f"{what} has {table.span.frequency} weights, but the world is "
                f"{horizon.frequency}. Convert them."
            )
        first = table.span.first
        countries = _countries(list(table.own_names), find, what)
        values = table.read(countries)
    by_country = {
        country: [None if np.isnan(weight) else weight for weight in values[written].tolist()]
        for written, country in countries.items()
    }
    _check_signs(values[list(countries)], what)
    weights = MeasureWeights(first=first, by_country=by_country)
    _check_cover(weights.over(horizon), what)
    return weights


def _countries(names: list[str], find: FindCountry, what: str) -> dict[str, str]:
    """The country behind each name as it is written. Folded ones are passed over."""
    countries: dict[str, str] = {}
    for written in names:
        country = find(written, what)
        if country in countries.values():
            raise DataError(f"{what} has two weights for {country}. Remove one.")
        if country is not None:
            countries[written] = country
    if not countries:
        raise DataError(f"{what} has no weight for any node of this world. Add them.")
    return countries


def _check_signs(values: pd.DataFrame, what: str) -> None:
    is_negative = values < 0
    if (has_some := is_negative.any()).any():
        name = has_some.idxmax()
        first = is_negative[name].idxmax()
        when = f" in {label(first)}" if isinstance(first, pd.Period) else ""
        raise DataError(f"{what} has a negative weight for {name}{when}. Correct it.")


def _check_cover(in_horizon: pd.DataFrame, what: str) -> None:
    periods = in_horizon.index
    if (uncovered := in_horizon.isna().all(axis="columns")).any():
        raise DataError(
            f"{what} has no weights for {describe_periods(periods[uncovered])}. They must cover "
            "the horizon: add those periods, if need be with the nearest weights again."
        )
    if (has_gaps := in_horizon.isna().any()).any():
        country = has_gaps.idxmax()
        raise DataError(
            f"{what} has no weight for {country} in "
            f"{describe_periods(periods[in_horizon[country].isna()])}. Add it, or remove {country} "
            "to leave it out of the totals."
        )
    if (all_zero := in_horizon.eq(0).all(axis="columns")).any():
        raise DataError(
            f"{what} has only weights of zero in {describe_periods(periods[all_zero])}. "
            "Give some node a weight."
        )
