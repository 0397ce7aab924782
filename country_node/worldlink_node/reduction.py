"""The linear model that a node sends for a world's dynamics, in the world's periods."""

from __future__ import annotations

import dataclasses

import numpy as np

from worldlink_common.types import Floats
from worldlink_model.dynamics.aggregation import by_balancing
from worldlink_model.dynamics.state_space import StateSpace
from worldlink_node.response import Response
from worldlink_node.scenario import is_shared_out
from worldlink_protocol.messages import ReducedModel, Wanted


def reduced_model(response: Response, wanted: Wanted) -> ReducedModel:
    """The model's state-space form, cut down to the order that its owner allows."""
    response.check_public(wanted)
    inputs = [*response.backend.inputs, *wanted.instruments]
    outputs = response.outputs_and_targets(wanted)
    system, relative = response.state.state_space(inputs, outputs)
    units = {name: float(response.values([name])[0]) for name in relative}
    if response.converter.ratio > 1:
        system = _in_longer_periods(
            system, _spreading(response, inputs, units), _gathering(response, outputs, units)
        )
    if (order := response.node.settings.reduced_order) is not None:
        steps = max(response.periods, 2 * order)
        system = by_balancing(system, min(order, len(system.states)), steps).reduced
    return ReducedModel(
        fingerprint=response.node.info.fingerprint,
        order=len(system.states),
        inputs=inputs,
        outputs=outputs,
        matrix=np.block([[system.transition, system.impact], [system.memory, system.direct]]),
        units=units,
    )


def _in_longer_periods(system: StateSpace, spreading: Floats, gathering: Floats) -> StateSpace:
    """One step for all the short periods of a long one. The arrays have a row for each of those."""
    count = len(system.states)
    # Both are matrices on the states before the long period, and then on its inputs.
    states = np.eye(count, count + len(system.inputs))
    outputs = np.zeros((len(system.outputs), states.shape[1]))
    for shares, weights in zip(spreading, gathering, strict=True):
        inputs = np.hstack([np.zeros((len(shares), count)), np.diag(shares)])
        outputs += weights[:, None] * (system.memory @ states + system.direct @ inputs)
        states = system.transition @ states + system.impact @ inputs
    transition, impact = np.hsplit(states, [count])
    memory, direct = np.hsplit(outputs, [count])
    return dataclasses.replace(
        system, transition=transition, impact=impact, memory=memory, direct=direct
    )


def _spreading(response: Response, inputs: list[str], units: dict[str, float]) -> Floats:
    """By short period and input, what one unit in the first long period comes to."""
    backend = response.backend
    ratio = response.converter.ratio
    mailed = len(backend.inputs)
    directions = response.directions[:mailed, : mailed * ratio].sum(axis=0).reshape(ratio, mailed)
    shares = np.ones((ratio, len(inputs)))
    for column, name in enumerate(inputs):
        if column < mailed:
            shares[:, column] = directions[:, column] / _levels(response, name, units)
        elif name not in units or name in backend.equation_of:
            is_divided = is_shared_out(backend, response.converter, name, of_equation=True)
            shares[:, column] = 1 / ratio if is_divided else 1
    return shares


def _gathering(response: Response, outputs: list[str], units: dict[str, float]) -> Floats:
    """By short period and output, what one unit there adds to the first long period."""
    identity = np.eye(response.converter.ratio)
    weights = [
        response.converter.gather([name], identity)[0] * _levels(response, name, units)
        for name in outputs
    ]
    return np.array(weights).T


def _levels(response: Response, name: str, units: dict[str, float]) -> Floats | float:
    """A variable's unit in each short period, in its unit for the long one."""
    if name not in units:
        return 1.0
    return response.state.paths([name])[: response.converter.ratio] / units[name]
