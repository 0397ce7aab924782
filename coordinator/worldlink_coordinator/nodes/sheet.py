"""The 1976 use: one sheet of countries' forecasts, with no models and no servers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from worldlink_common.errors import DataError
from worldlink_common.names import Names, listing
from worldlink_common.periods import Span, describe_periods, label
from worldlink_common.tables import Records, Table, read_records
from worldlink_common.toml import check_settings
from worldlink_common.types import Floats
from worldlink_coordinator.nodes.formula import FormulaNode, Value
from worldlink_coordinator.nodes.linear import LinearNode
from worldlink_coordinator.nodes.stand_ins import (
    DEFAULT_MULTIPLIER,
    stand_in,
)
from worldlink_coordinator.world.definition import WorldDefinition
from worldlink_coordinator.world.flows import load_reports
from worldlink_coordinator.world.loading import assemble_world
from worldlink_coordinator.world.settings import StandIn, WorldSettings
from worldlink_protocol.messages import Anticipation, Link

_REQUIRED = ("node", "period", "exports", "imports")
_SD_DEFAULTS = {"exports_sd": 4.0, "imports_sd": 3.0, "trade_sd": 0.0}
"""In percent of the level or, for growth rates, in percentage points."""
_UNITS_OF_GROWTH = {"exports": "percent change", "imports": "percent change"}
_NO_ANTICIPATION = ("none", "inf")
_REMEDY = (
    "no forecast. Add its rows; or stand in for it, with --stand-in NAME=fixed or NAME=reaction; "
    "or fold it into a rest of the world, with --fold-into ROW."
)


@dataclass(frozen=True, kw_only=True)
class GrowthNode(FormulaNode):
    """Import growth answers to export growth. The trade holds in levels, grown from the flows.

    With `x` the level of exports, `u` unit errors, and the sheet's columns in quotes:

        g[t]     = 100 (x[t] / x[t-1] - 1)
        m[t]     = 'imports' + 'multiplier' (g[t] - 'exports') + (loadings u)[t]
        level[t] = level[t-1] (1 + m[t] / 100)

    Before the first period, `x` is `sales` and `level` is `purchases`. A country that sells nothing
    is mailed its import price instead, and takes no notice of it.
    """

    sheet: Mapping[str, Floats]
    loadings: Floats
    sales: float
    purchases: float

    def _export_growth(self, x: Floats) -> tuple[Floats, Floats]:
        """`g`, and `dg/dx`."""
        if not self.sales:
            return self.sheet["exports"], np.zeros((len(x), len(x)))
        return _growth_of(x, self.sales)

    def evaluate(self, x: Floats, errors: Floats | None) -> dict[str, Value]:
        sheet = self.sheet
        (exports, slopes) = self._export_growth(x)
        growth = sheet["imports"] + sheet["multiplier"] * (exports - sheet["exports"])
        growth = growth if errors is None else growth + self.loadings @ errors
        imports = Value(growth, sheet["multiplier"][:, None] * slopes, self.loadings)
        level = self.purchases * np.cumprod(1 + growth / 100)
        level_by_growth = np.tril(np.outer(level, 1 / (100 + growth)))
        no_errors = np.zeros(self.loadings.shape)
        sold = {"exports": Value(exports, slopes, no_errors)} if self.sales else {}
        return sold | {
            "imports": imports,
            "imports_level": Value(
                level, level_by_growth @ imports.by_inputs, level_by_growth @ imports.by_errors
            ),
        }

    def anticipations(self, x: Floats) -> list[Anticipation]:
        if not self.sales:
            return []
        growth, slopes = self._export_growth(x)
        # The sheet anticipates growth. Linearised at x, that is a statement on levels.
        values = self.sheet["exports"] - growth + slopes @ x
        return _anticipation(
            self.horizon, "exports_level", slopes, values, self.sheet["exports_sd"]
        )


@dataclass(frozen=True, kw_only=True)
class GrowthStandIn(FormulaNode):
    """A stand-in among growth rates. Its rule holds in levels, and it reports their growth."""

    in_levels: LinearNode

    def evaluate(self, x: Floats, errors: Floats | None) -> dict[str, Value]:
        before = self.in_levels.base or {}
        level = self.in_levels.evaluate(x, errors)["imports"]
        values = {"imports_level": level}
        if self.in_levels.control.any():
            growth, slopes = _growth_of(level.path, before["imports"])
            values["imports"] = Value(growth, slopes @ level.by_inputs, slopes @ level.by_errors)
        if "exports" in before:
            growth, slopes = _growth_of(x, before["exports"])
            values["exports"] = Value(growth, slopes, np.zeros(level.by_errors.shape))
        return values

    def anticipations(self, x: Floats) -> list[Anticipation]:
        return []


def _growth_of(levels: Floats, before: float) -> tuple[Floats, Floats]:
    """The percent changes of a path, and their derivatives by it. After a level of 0 they are 0."""
    previous = np.append(before, levels[:-1])
    inverse = np.divide(1, previous, out=np.zeros(len(levels)), where=previous != 0)
    slopes = np.diag(inverse) - np.diag((levels * inverse**2)[1:], -1)
    return 100 * (levels - previous) * inverse, 100 * slopes


def _anticipation(
    horizon: Span, variable: str, weights: Floats, values: Floats, sd: Floats
) -> list[Anticipation]:
    stated = np.isfinite(sd)
    statement = Anticipation(
        labels=[f"exports in {period}" for period in np.array(horizon.labels)[stated]],
        inputs=[(variable, period) for period in horizon.labels],
        weights=weights[stated],
        values=values[stated],
        covariance=np.diag(sd[stated] ** 2),
    )
    return [statement] if stated.any() else []


def read_sheet(
    forecasts: Table,
    trade: Table,
    growth: bool,
    stand_ins: Mapping[str, object],
    fold_into: str | None,
    method: str,
) -> tuple[WorldDefinition, dict[str, FormulaNode]]:
    """The sheet's world, and a node for each of its countries, stand-ins included."""
    records = read_records(forecasts, _REQUIRED, [*_SD_DEFAULTS, "multiplier"])
    source = records.grid.source
    horizon, rows = _rows_by_node(records)
    columns, notes = _columns(records, growth)
    sheets = {
        node: {name: values[lines] for name, values in columns.items()}
        for node, lines in rows.items()
    }
    if both := [name for name in stand_ins if name in Names(rows)]:
        raise DataError(f"{source} has a forecast for {listing(both)}, so it needs no stand-in.")
    error_sd = {
        node: {"percent": sheet["trade_sd"].tolist(), "cumulative": True}
        if growth
        else sheet["trade_sd"].tolist()
        for node, sheet in sheets.items()
    }
    content = {
        "from": horizon.first,
        "to": horizon.last,
        "units": _UNITS_OF_GROWTH if growth else {},
        "trade": {
            "flows": Path(),
            "base": horizon.first - 1 if growth else None,
            "error_sd": error_sd,
            "fold_others_into": fold_into,
        },
        "nodes": {node: {"mailbox": True} for node in rows}
        | {node: {"stand_in": rule} for node, rule in stand_ins.items()},
    }
    settings = check_settings(content, WorldSettings, "reconcile")
    world = assemble_world(settings, load_reports(trade), source, remedy=_REMEDY)
    if method != "anticipation" and "exports_sd" in records:
        notes.append("'exports_sd' was not used, as only the method anticipation does.")
    world = world.model_copy(update={"notes": [*world.notes, *notes]})

    nodes: dict[str, FormulaNode] = {}
    for node, sheet in sheets.items():
        if growth:
            nodes[node] = _growth_node(world, node, sheet, np.diag(sheet["imports_sd"]))
        else:
            nodes[node] = _level_node(world, node, sheet)
    for node, rule in world.stand_ins.items():
        nodes[node] = (_growth_stand_in if growth else stand_in)(world, node, rule)
    return world, nodes


def _rows_by_node(records: Records) -> tuple[Span, dict[str, list[int]]]:
    periods = records.periods()
    names = Names()
    horizon = Span(min(periods), max(periods))
    found: dict[str, dict[int, int]] = {}
    for row, (node, period) in enumerate(zip(records.names("node"), periods, strict=True)):
        first = found.setdefault(names.add(node), {}).setdefault(horizon.offset(period), row)
        if first != row:
            raise DataError(
                f"{records.where(row, 'node')}: {node} in {label(period)} is already on line "
                f"{records.grid.line(records.rows[first])}. Remove one."
            )
    missing = [
        f"{node} in {describe_periods(p for p in horizon if horizon.offset(p) not in row_of)}"
        for node, row_of in found.items()
        if len(row_of) < len(horizon)
    ]
    if missing:
        raise DataError(f"{records.grid.source} has no row for {listing(missing)}. Add them.")
    return horizon, {
        node: [row_of[t] for t in range(len(horizon))] for node, row_of in found.items()
    }


def _columns(records: Records, growth: bool) -> tuple[dict[str, Floats], list[str]]:
    """Every column with its defaults filled in, and a note on each default that was used."""
    columns = {
        name: records.numbers(name, required=True, percent="shown" if growth else "refused")
        for name in _REQUIRED[2:]
    }
    for name, values in columns.items():
        impossible = values <= -100 if growth else values < 0
        if impossible.any():
            row = int(impossible.argmax())
            advice = "Give growth in percent" if growth else "For growth rates, add --growth"
            raise DataError(
                f"{records.where(row, name)}: {name} cannot be {values[row]:g}. {advice}."
            )
    notes = []

    def filled(name: str, values: Floats, default: Floats | float, text: str) -> Floats:
        if empty := int(np.isnan(values).sum()):
            notes.append(f"'{name}' is taken as {text} in {empty} of {len(values)} rows.")
        return np.where(np.isnan(values), default, values)

    multiplier = records.numbers("multiplier", percent="fraction")
    columns["multiplier"] = filled(
        "multiplier", multiplier, DEFAULT_MULTIPLIER, str(DEFAULT_MULTIPLIER)
    )
    for name, default in _SD_DEFAULTS.items():
        percent = 1.0 if growth else columns["imports" if name == "imports_sd" else "exports"] / 100
        texts = np.array([text.casefold() for text in records.texts(name)])
        absent = np.isin(texts, _NO_ANTICIPATION) & (name == "exports_sd")
        values = np.full(len(records), np.inf)
        values[~absent] = records.only(~absent).numbers(name, percent="shown")
        if (values < 0).any():
            row = int((values < 0).argmax())
            raise DataError(
                f"{records.where(row, name)}: the {name} of {records.texts('node')[row]} is "
                f"{values[row]:g}. A standard deviation must be zero or more."
            )
        values = np.where(np.char.endswith(texts, "%"), values * percent, values)
        columns[name] = filled(
            name, values, default * percent, f"{default:g}{' points' if growth else '%'}"
        )
    return columns, notes


def _level_node(world: WorldDefinition, node: str, sheet: Mapping[str, Floats]) -> FormulaNode:
    horizon = world.horizon
    return LinearNode(
        name=node,
        horizon=horizon,
        links=[Link(role="exports", variable="exports"), Link(role="imports", variable="imports")],
        own_inputs=sheet["exports"],
        control=sheet["imports"],
        multipliers=np.diag(sheet["multiplier"]),
        loadings=np.diag(sheet["imports_sd"]),
        stated=_anticipation(
            horizon, "exports", np.eye(len(horizon)), sheet["exports"], sheet["exports_sd"]
        ),
    )


def _growth_node(
    world: WorldDefinition, node: str, sheet: Mapping[str, Floats], loadings: Floats
) -> FormulaNode:
    sales, purchases = world.flows.totals(node, world.horizon.first - 1)
    if sales:
        mailed = Link(role="exports", variable="exports_level")
        own_inputs = sales * np.cumprod(1 + sheet["exports"] / 100)
    else:
        mailed = Link(role="import_price", variable="import_price")
        own_inputs = np.ones(len(world.horizon))
    return GrowthNode(
        name=node,
        horizon=world.horizon,
        links=[mailed, Link(role="imports", variable="imports_level")],
        own_inputs=own_inputs,
        base={mailed.variable: sales or 1.0, "imports_level": purchases or 1.0},
        sheet=sheet,
        loadings=loadings,
        sales=sales,
        purchases=purchases,
    )


def _growth_stand_in(world: WorldDefinition, node: str, rule: StandIn) -> FormulaNode:
    in_levels = stand_in(world, node, rule)
    assert in_levels.base is not None
    names = {"exports": "exports_level", "imports": "imports_level"}
    return GrowthStandIn(
        name=node,
        horizon=world.horizon,
        links=[
            Link(role=link.role, variable=names.get(link.variable, link.variable))
            for link in in_levels.links
        ],
        own_inputs=in_levels.own_inputs,
        base={names.get(name, name): value for name, value in in_levels.base.items()},
        in_levels=in_levels,
    )
