"""Taking part by workbook: a control solution and multipliers, filled in by a person."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from worldlink_common.errors import DataError
from worldlink_common.names import listing, suggestion
from worldlink_common.periods import Span, describe_periods, label
from worldlink_common.tables import SeriesTable, Table
from worldlink_common.tables.writing import to_workbook
from worldlink_common.types import Floats
from worldlink_coordinator.nodes.formula import LinearNode
from worldlink_coordinator.world.definition import WorldDefinition
from worldlink_protocol.arrays import Message
from worldlink_protocol.messages import (
    INPUT_ROLES,
    OUTPUT_ROLES,
    Anticipation,
    Caveat,
    Link,
    NodeInfo,
    Reaction,
    ReactionRequest,
)

_ROLES = (*INPUT_ROLES, *OUTPUT_ROLES)
_REQUIRED = ("exports", "imports", "imports on exports")
_MULTIPLIER = re.compile(rf"({'|'.join(OUTPUT_ROLES)}) on ({'|'.join(INPUT_ROLES)})(?: lag (\d+))?")
_LAGS_OFFERED = 8
_GUIDE = {
    "period": (
        "One row for each period. A row before the horizon is the base period: give its levels."
    ),
    "exports": "Required. The exports that your forecast assumes.",
    "imports": "Required. The imports that your model gives on those assumptions.",
    "imports on exports": (
        "Required. The rise in imports for one more unit of exports, in the same period."
    ),
    "imports on exports lag 1": (
        "The same, for one more unit a period earlier and then no more. "
        "Add columns for longer lags."
    ),
    "import_price, export_price, exchange_rate": (
        "Optional. Prices in your currency; the rate in yours per common currency."
    ),
    "imports on import_price, and so on": (
        "Optional multipliers, of what you send on what you receive. Empty means 0."
    ),
    "exports_sd": "Optional, for the method anticipation. How sure you are of your exports.",
    "imports_sd": "Optional. The standard deviation of your imports, were exports known.",
}


class Submission(Message):
    info: NodeInfo
    control: Reaction

    def node(self, horizon: Span) -> LinearNode:
        linear = LinearNode.from_reaction(self.info, self.control, horizon)
        return dataclasses.replace(linear, caveats=self.control.caveats)


def template(world: WorldDefinition, node: str) -> bytes:
    horizon = world.horizon
    base = world.settings.trade.base
    periods = horizon.labels
    if base is not None and base not in horizon:
        periods = [label(base), *periods]
    columns = [
        *_REQUIRED,
        *(
            f"imports on exports lag {lag}"
            for lag in range(1, min(len(horizon), _LAGS_OFFERED + 1))
        ),
        *("import_price", "export_price", "exchange_rate"),
        *("imports on import_price", "export_price on import_price", "export_price on exports"),
        *("exports_sd", "imports_sd"),
    ]
    guide = pd.DataFrame(
        {f"Column, for {node} over {horizon}": _GUIDE.keys(), "Meaning": _GUIDE.values()}
    )
    return to_workbook(
        {
            "Data": pd.DataFrame({"period": periods}).reindex(columns=["period", *columns]),
            "Guide": guide,
        }
    )


def _filled_columns(sheet: SeriesTable) -> pd.DataFrame:
    """The columns that hold anything, under their names in lower case."""
    spelt = {name: " ".join(name.casefold().split()) for name in sheet.own_names}
    ratios = [name for name, plain in spelt.items() if _MULTIPLIER.fullmatch(plain)]
    levels = sheet.read([name for name in spelt if name not in ratios], percent="refused")
    data = levels.join(sheet.read(ratios, percent="fraction"))
    data = data.dropna(axis="columns", how="all").rename(columns=spelt)
    known = [*_ROLES, *(f"{role}_sd" for role in _ROLES)]
    for name in data.columns:
        if name not in known and not _MULTIPLIER.fullmatch(name):
            hint = suggestion(name, [*known, *_REQUIRED]) or " Remove it."
            raise DataError(f"{sheet.source}: '{name}' is not a known column.{hint}")
    return data


def read_submission(world: WorldDefinition, node: str, table: Table) -> Submission:
    """A filled-in template, as the handshake and the control solution of a linear node."""
    horizon = world.horizon
    sheet = SeriesTable(table, horizon.frequency)
    base = world.settings.trade.base
    if sheet.span.frequency != horizon.frequency:
        raise DataError(
            f"{sheet.source} is {sheet.span.frequency}, but the round is {horizon.frequency}."
        )
    data = _filled_columns(sheet)

    def column(name: str, span: Span = horizon) -> Floats:
        values = data.reindex(index=span.index, columns=[name])[name]
        if empty := list(span.index[values.isna() | (name.endswith("_sd") & (values < 0))]):
            raise DataError(
                f"{sheet.source}: '{name}' is missing or negative in {describe_periods(empty)}. "
                "Fill it in."
            )
        return values.to_numpy(float)

    for name in _REQUIRED:
        column(name)
    inputs = [role for role in INPUT_ROLES if role in data]
    outputs = [role for role in OUTPUT_ROLES if role in data]
    sds = [column(f"{r}_sd") if f"{r}_sd" in data else np.zeros(len(horizon)) for r in outputs]
    linear = LinearNode(
        name=node,
        horizon=horizon,
        links=[Link(role=role, variable=role) for role in (*inputs, *outputs)],
        own_inputs=np.column_stack([column(role) for role in inputs]).ravel(),
        base=None
        if base is None
        else {role: float(column(role, Span(base, base))[0]) for role in (*inputs, *outputs)},
        control=np.column_stack([column(role) for role in outputs]).ravel(),
        multipliers=_multipliers(data.reindex(horizon.index), [*inputs], [*outputs], sheet.source),
        caveats=[Caveat(text=text) for text in _defaults(data.reindex(horizon.index))],
        loadings=np.diag(np.column_stack(sds).ravel()),
        stated=[
            Anticipation(
                labels=[f"{role} in {period}" for period in horizon.labels],
                inputs=[(role, period) for period in horizon.labels],
                values=column(role),
                covariance=np.diag(column(f"{role}_sd") ** 2),
            )
            for role in INPUT_ROLES
            if f"{role}_sd" in data
        ],
    )
    everything = ReactionRequest(
        first=horizon.first, last=horizon.last, covariance=True, anticipation=True
    )
    return Submission(info=linear.info(), control=linear.reaction(everything))


def _defaults(data: pd.DataFrame) -> Iterator[str]:
    """The multipliers that were left empty over the horizon, and so count as 0."""
    stated = [found for found in map(_MULTIPLIER.fullmatch, data.columns) if found]
    # The first rows of a lagged multiplier have no cause within the horizon, and are not read.
    partly = [
        found[0] for found in stated if data[found[0]].iloc[int(found[3] or 0) :].isna().any()
    ]
    if partly:
        yield f"The workbook's empty cells under {listing(map(repr, partly))} count as 0."
    if len(data) > 1 and not any(int(found[3] or 0) for found in stated):
        yield "The workbook gives no lagged multipliers, so no effect outlasts its period."
    causes = {found[2] for found in stated}
    if idle := [role for role in INPUT_ROLES if role in data and role not in causes]:
        yield f"The workbook gives no multiplier on {listing(idle)}, so nothing answers to it."


def _multipliers(data: pd.DataFrame, inputs: list[str], outputs: list[str], source: str) -> Floats:
    """`dy/dx`, from columns such as 'imports on exports lag 1'. A row is the effect's period."""
    multipliers = np.zeros((len(data), len(outputs), len(data), len(inputs)))
    for found in filter(None, map(_MULTIPLIER.fullmatch, data.columns)):
        output = found[1]
        cause = found[2]
        lag = int(found[3] or 0)
        if output not in outputs or cause not in inputs:
            raise DataError(
                f"{source}: '{found[0]}' needs the columns {output} and {cause}. Fill them in."
            )
        periods = np.arange(lag, len(data))
        values = data[found[0]].fillna(0).to_numpy()[lag:]
        multipliers[periods, outputs.index(output), periods - lag, inputs.index(cause)] = values
    return multipliers.reshape(len(data) * len(outputs), -1)
