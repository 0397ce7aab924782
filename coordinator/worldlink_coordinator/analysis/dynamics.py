"""The linked world as one linear system, from the reduced models that its nodes choose to send.

The result is a state-space form (Han, section 1), whose roots say how fast the world returns to
its path after a shock, and whether it cycles. Unlike elsewhere in the coordinator, vectors here
hold one period. All are deviations from the solved case:

    z   the states of all nodes' reduced models
    x   what the nodes receive, and y what they send
    u   the chosen instruments, and q the chosen targets
    s   what past prices still do to x, through trade shares that adjust slowly

The nodes' models, side by side, have block-diagonal matrices. They carry the usual letters of a
state-space form, so `B` is not the multipliers here, nor `s` the trade shares:

    z(t)       = A z(t-1) + B (x, u)(t)
    (y, q)(t)  = C z(t-1) + D (x, u)(t)

Trade has an effect `G0` at once and `G1` a period later. Shares close `adjustment` of their
distance in each period, so the effect then fades by `decay = 1 - adjustment`:

    x(t) = G0 y(t) + s(t-1)
    s(t) = G1 y(t) + decay s(t-1)

Within a period `x` and `y` depend on each other. With `Cy`, `Dyx` and `Dyu` for the rows of `y`
and the columns of `x` and `u`, putting one into the other gives

    (I - G0 Dyx) x(t) = G0 Cy z(t-1) + s(t-1) + G0 Dyu u(t)

That eliminates `x`, and leaves a system with the states `(z, s)`, inputs `u` and outputs `q`.
With fixed shares, `G1` is zero and there is no `s`.

A nonlinear node states each variable that stays well above zero relative to its path, and gives
the path's level as the variable's unit. `G0` and `G1` are brought to those units. `decay` needs no
such change: it acts on the trade shares, whose effect on `x` grows with `x` itself.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from worldlink_common.errors import InputError
from worldlink_common.names import Names
from worldlink_common.types import Floats, Mask
from worldlink_coordinator.case import Case, Outcome
from worldlink_coordinator.linear.layout import Layout, Side
from worldlink_coordinator.replies import checking
from worldlink_model.dynamics.state_space import StateSpace
from worldlink_model.dynamics.tables import Tables, describe_dynamics
from worldlink_protocol.messages import (
    MEMBER_MARK,
    NodeInfo,
    ReducedModel,
    ReductionRequest,
    Wanted,
)
from worldlink_protocol.operations import REDUCTION

_STEPS = 20
"""The tables follow a shock for so many periods."""


@dataclass(frozen=True)
class _Nodes:
    """The nodes' models side by side, and where `x`, `u`, `y` and `q` stand in them."""

    a: Floats
    b: Floats
    c: Floats
    d: Floats
    x_columns: list[int]
    u_columns: list[int]
    y_rows: list[int]
    q_rows: list[int]


@dataclass(frozen=True)
class _Trade:
    """`G0` and `G1`, with a row for each of `x` and a column for each of `y`, and `decay`."""

    at_once: Floats
    a_period_later: Floats
    decay: float

    @property
    def has_lag(self) -> Mask:
        """The entries of `x` that need a state in `s`."""
        return np.asarray(np.any(self.a_period_later, axis=1))


def world_dynamics(
    case: Case, outcome: Outcome, instruments: Sequence[str], targets: Sequence[str]
) -> Tables:
    system, relative = world_state_space(case, outcome, instruments, targets)
    return describe_dynamics(system, _STEPS, relative)


def world_state_space(
    case: Case, outcome: Outcome, instrument_names: Sequence[str], target_names: Sequence[str]
) -> tuple[StateSpace, list[str]]:
    """The world's state-space form in the horizon's first period.

    Args:
        case: The case whose nodes are asked for their reduced models.
        outcome: Its solution, around which they linearise.
        instrument_names: Those of `u`. A name stands for that variable in every node that
            publishes it, and NODE/NAME for one node's.
        target_names: Those of `q`, likewise.

    Returns:
        The form, and the names of the variables that are relative to their paths.
    """
    wanted = _wanted_by_node(case.layout, instrument_names, target_names)
    models = _ask_for_models(case, outcome, wanted)
    instruments = [(node, name) for node in wanted for name in wanted[node].instruments]
    targets = [(node, name) for node in wanted for name in wanted[node].targets]

    nodes = _side_by_side(models, case.layout, instruments, targets)
    trade = _linearise_trade(case, outcome, models)
    to_states, to_targets = _link(nodes, trade)

    states = _state_names(models, case.layout.x, trade)
    size = len(states)
    form = StateSpace(
        to_states[:, :size],
        to_states[:, size:],
        to_targets[:, :size],
        to_targets[:, size:],
        states,
        [_label(node, name) for node, name in instruments],
        [_label(node, name) for node, name in targets],
    )
    relative = [_label(node, name) for node, model in models.items() for name in model.units]
    return form, relative


def _link(nodes: _Nodes, trade: _Trade) -> tuple[Floats, Floats]:
    """Eliminate `x`, and give the matrices that lead to `(z, s)(t)` and to `q(t)`.

    Each variable below is a matrix that gives it from `z(t-1)`, `s(t-1)` and `u(t)`, which are
    its columns in that order.
    """
    z_count = len(nodes.a)
    s_count = int(trade.has_lag.sum())
    identity = np.eye(len(nodes.x_columns))
    s_into_x = identity[:, trade.has_lag]

    c_y = nodes.c[nodes.y_rows]
    d_yx = nodes.d[np.ix_(nodes.y_rows, nodes.x_columns)]
    d_yu = nodes.d[np.ix_(nodes.y_rows, nodes.u_columns)]
    g0 = trade.at_once
    x = np.linalg.solve(identity - g0 @ d_yx, np.hstack([g0 @ c_y, s_into_x, g0 @ d_yu]))

    def with_x_eliminated(on_states: Floats, on_inputs: Floats) -> Floats:
        on_s = np.zeros((len(on_states), s_count))  # The nodes feel `s` only through `x`.
        direct = np.hstack([on_states, on_s, on_inputs[:, nodes.u_columns]])
        return np.asarray(direct + on_inputs[:, nodes.x_columns] @ x)

    z = with_x_eliminated(nodes.a, nodes.b)
    y_and_q = with_x_eliminated(nodes.c, nodes.d)
    s_before = np.eye(s_count, x.shape[1], k=z_count)  # Picks `s(t-1)` out of `(z, s, u)`.
    s = s_into_x.T @ trade.a_period_later @ y_and_q[nodes.y_rows] + trade.decay * s_before
    return np.vstack([z, s]), y_and_q[nodes.q_rows]


def _wanted_by_node(
    layout: Layout, instruments: Sequence[str], targets: Sequence[str]
) -> dict[str, Wanted]:
    """Share out the names among the nodes, and refuse any that none of them has."""
    wanted = {
        node: Wanted(
            instruments=_variables_meant(node, info, instruments),
            targets=_variables_meant(node, info, targets),
        )
        for node, info in layout.infos.items()
    }
    found = Names(
        _label(node, name)
        for node, chosen in wanted.items()
        for name in (*chosen.instruments, *chosen.targets)
    )
    for name in (*instruments, *targets):
        if name not in found and not any(_label(node, name) in found for node in wanted):
            raise InputError(
                f"No node publishes {name}, or it is mailed to the node. "
                "Name a published variable, or write NODE/NAME."
            )
    return wanted


def _variables_meant(node: str, info: NodeInfo, names: Sequence[str]) -> list[str]:
    """Those of `names` that mean a variable of this node, once each and as it spells them."""
    # What a node receives is eliminated, so it can be neither an instrument nor a target.
    eligible = Names(name for name in info.public if name not in info.inputs)
    meant = []
    for name in names:
        owner, _, variable = name.rpartition(MEMBER_MARK)
        spelled = eligible.find(variable)
        if spelled is not None and owner.casefold() in ("", node.casefold()):
            meant.append(spelled)
    return list(Names(meant))


def _ask_for_models(
    case: Case, outcome: Outcome, wanted: Mapping[str, Wanted]
) -> dict[str, ReducedModel]:
    requests = {
        node: ReductionRequest.model_construct(
            **dict(case.inputs(node, outcome.point)), wanted=wanted[node]
        )
        for node in wanted
    }
    models = case.node_group.ask(REDUCTION, requests)
    for node, model in models.items():
        info = case.layout.infos[node]
        inputs = [*info.inputs, *wanted[node].instruments]
        outputs = list(Names([*info.outputs, *wanted[node].targets]))
        with checking(node, "reduction"):
            if model.inputs != inputs or model.outputs != outputs:
                raise ValueError("does not have the inputs and outputs that were asked for")
    return models


def _side_by_side(
    models: Mapping[str, ReducedModel],
    layout: Layout,
    instruments: Sequence[tuple[str, str]],
    targets: Sequence[tuple[str, str]],
) -> _Nodes:
    columns = [(node, name) for node, model in models.items() for name in model.inputs]
    rows = [(node, name) for node, model in models.items() for name in model.outputs]
    # Each node sends one matrix [[A, B], [C, D]], in which A has as many rows as it has states.
    sent = [(model.matrix, model.order) for model in models.values()]
    return _Nodes(
        a=linalg.block_diag(*(matrix[:order, :order] for matrix, order in sent)),
        b=linalg.block_diag(*(matrix[:order, order:] for matrix, order in sent)),
        c=linalg.block_diag(*(matrix[order:, :order] for matrix, order in sent)),
        d=linalg.block_diag(*(matrix[order:, order:] for matrix, order in sent)),
        x_columns=[columns.index(variable) for variable in layout.x.columns],
        u_columns=[columns.index(variable) for variable in instruments],
        y_rows=[rows.index(variable) for variable in layout.y.columns],
        q_rows=[rows.index(variable) for variable in targets],
    )


def _linearise_trade(case: Case, outcome: Outcome, models: Mapping[str, ReducedModel]) -> _Trade:
    """Move each of `y` by one unit in the first period, and read off `x` in the first two."""
    x, y = case.layout.x, case.layout.y
    world = case.world
    x_units = _units(x, models)
    pulses = np.zeros((y.size, len(y.columns)))
    pulses[y.by_period[0]] = np.diag(_units(y, models))
    effects = case.trade.derivative(outcome.final.y) @ pulses
    at_once = effects[x.by_period[0]] / x_units[:, None]

    if len(x.periods) < 2:
        if world.substitution and 0 < world.adjustment < 1:
            raise InputError(
                "The dynamics of responsive shares need a horizon of two periods or more."
            )
        return _Trade(at_once, np.zeros_like(at_once), decay=0.0)

    # The unit of a variable that is relative to its path has grown with that path.
    first = outcome.point.x[x.by_period[0]]
    second = outcome.point.x[x.by_period[1]]
    is_relative = np.array([name in models[node].units for node, name in x.columns])
    growth = np.divide(second, first, out=np.ones(len(first)), where=is_relative)
    a_period_later = effects[x.by_period[1]] / (x_units * growth)[:, None]
    return _Trade(at_once, a_period_later, decay=1 - (world.adjustment or 1.0))


def _units(side: Side, models: Mapping[str, ReducedModel]) -> Floats:
    return np.array([models[node].units.get(name, 1.0) for node, name in side.columns])


def _state_names(models: Mapping[str, ReducedModel], x: Side, trade: _Trade) -> list[str]:
    of_nodes = [
        _label(node, f"Z{number}")
        for node, model in models.items()
        for number in range(1, model.order + 1)
    ]
    of_shares = [
        _label(node, f"shares in {name}")
        for (node, name), has_lag in zip(x.columns, trade.has_lag, strict=True)
        if has_lag
    ]
    return of_nodes + of_shares


def _label(node: str, name: str) -> str:
    return f"{node}{MEMBER_MARK}{name}"
