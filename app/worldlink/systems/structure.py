"""The dynamics of a model or a world, and its blocs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from worldlink.systems.solved import SolvedModel
from worldlink_coordinator.nodes.stand_ins import DEFAULT_MULTIPLIER
from worldlink_coordinator.world.flows import Flows
from worldlink_model.dynamics.blocs import find_blocs
from worldlink_model.dynamics.tables import Tables, describe_blocs, describe_dynamics

_STEPS = 20
"""The tables follow a shock for at least this many periods."""


def model_dynamics(solved: SolvedModel, inputs: Sequence[str], outputs: Sequence[str]) -> Tables:
    steps = max(len(solved.span), _STEPS)
    return describe_dynamics(solved.system(inputs, outputs), steps, solved.relative)


def model_blocs(solved: SolvedModel, count: int | None) -> Tables:
    system = solved.system([], [])
    blocs = find_blocs(system.transition, count)
    return describe_blocs(system.transition, system.states, blocs, _STEPS)


def country_blocs(flows: Flows, count: int | None) -> Tables:
    latest = flows.dense()[:, -1].sum(axis=0)
    sales = latest.sum(axis=1, keepdims=True)
    # Each country's exports depend on its partners' exports, through their imports.
    coupling = DEFAULT_MULTIPLIER * latest / np.where(sales > 0, sales, 1)
    return describe_blocs(coupling, flows.countries, find_blocs(latest, count), _STEPS)
