"""A mixture's account of its errors, and its reduced model: its rivals', weighted."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy import linalg

from worldlink_common.names import Names
from worldlink_common.types import Floats
from worldlink_coordinator.rivals.mixture import Mixture
from worldlink_coordinator.rivals.rival import Rival
from worldlink_protocol.arrays import Axis, Matrix, Paths
from worldlink_protocol.decomposition import (
    Decomposition,
    DecompositionRequest,
    Outturns,
    Part,
    sparse_series,
)
from worldlink_protocol.messages import PastSolution, ReducedModel, ReductionRequest


class RivalsSolution(PastSolution):
    """A mixture's solution, with each of its rivals' own. It is never sent."""

    rivals: dict[str, PastSolution]


def split_decomposition(
    mixture: Mixture, request: DecompositionRequest
) -> dict[str, DecompositionRequest]:
    assert isinstance(request.subject, RivalsSolution)
    references = request.reference.rivals if isinstance(request.reference, RivalsSolution) else {}
    return {
        rival.name: DecompositionRequest(
            subject=request.subject.rivals[rival.name],
            reference=references.get(rival.name),
            outturns=_own_outturns(rival, request.outturns),
        )
        for rival in mixture.rivals
    }


def _own_outturns(rival: Rival, outturns: Outturns) -> Outturns:
    """Only those of the country's public variables have known units."""
    common = Names(rival.names)
    translated = {}
    for written, values in outturns.items():
        name = common.find(written) or written
        axis = Axis(variables=[name], periods=list(values))
        own = rival.to_own(axis, np.array(list(values.values())))
        translated[rival.own_name(name)] = dict(zip(values, own.tolist(), strict=True))
    return translated


def merge_decompositions(
    mixture: Mixture, request: DecompositionRequest, replies: Mapping[str, Decomposition]
) -> Decomposition:
    pairs = [(rival, replies[rival.name]) for rival in mixture.rivals]
    axis = mixture.common_axis([reply.reference for _, reply in pairs])
    multipliers = [r.read_multipliers(reply.multipliers, axis, mixture.x) for r, reply in pairs]
    reference = mixture.weights @ [r.read_paths(reply.reference, axis) for r, reply in pairs]
    is_known = np.any([~np.isnan(_known(r, reply, axis)) for r, reply in pairs], axis=0)
    if request.reference is not None:
        # That round may have had other weights, which then shows as a remainder.
        given = request.outturns
        earlier = [given.get(n, {}).get(t, np.nan) for t in axis.periods for n in axis.variables]
        reference = np.where(np.isnan(earlier), reference, earlier)

    parts: dict[str, Floats] = {}
    for rival, reply in pairs:
        for part in reply.parts or []:
            values = rival.own_stacked(part.paths, axis) / rival.units_along(axis)
            parts[part.source] = parts.get(part.source, 0) + rival.weight * values
    is_itemised = all(reply.parts is not None for _, reply in pairs)
    mixed = np.tensordot(mixture.weights, multipliers, 1)
    return Decomposition(
        fingerprint="",
        multipliers=Matrix(rows=axis, columns=mixture.x, values=mixed),
        reference=Paths.of(axis, reference),
        known=sparse_series(axis, np.where(is_known, reference, np.nan)),
        parts=[
            Part(source=source, paths=Paths.of(axis, values)) for source, values in parts.items()
        ]
        if is_itemised
        else None,
        unpublished_missing=max(reply.unpublished_missing for _, reply in pairs),
    )


def _known(rival: Rival, reply: Decomposition, axis: Axis) -> Floats:
    return np.column_stack([rival.read_values(reply.known, n) for n in axis.variables]).ravel()


def merge_reductions(
    mixture: Mixture, request: ReductionRequest, replies: Mapping[str, ReducedModel]
) -> ReducedModel:
    """The rivals run side by side on the same inputs, and their outputs are averaged."""
    inputs = [*mixture.x.variables, *request.wanted.instruments]
    outputs = list(dict.fromkeys([*mixture.y.variables, *request.wanted.targets]))
    pairs = [(rival, replies[rival.name]) for rival in mixture.rivals]
    # A variable is relative to its path only if every rival has it so.
    units = {
        name: float(sum(r.weight * r.read_values(model.units, name) for r, model in pairs))
        for name in (*inputs, *outputs)
        if all(r.names[name] in model.units for r, model in pairs)
    }
    transitions, impacts, memories = [], [], []
    direct = np.zeros((len(outputs), len(inputs)))
    for rival, model in pairs:
        if (model.inputs, model.outputs) != (
            [rival.names[name] for name in inputs],
            [rival.names[name] for name in outputs],
        ):
            raise ValueError("does not have the inputs and outputs that were asked for")
        into = _in_its_units(rival, model, units, inputs)
        out = rival.weight / _in_its_units(rival, model, units, outputs)[:, None]
        order = model.order
        transitions.append(model.matrix[:order, :order])
        impacts.append(model.matrix[:order, order:] * into)
        memories.append(out * model.matrix[order:, :order])
        direct += out * model.matrix[order:, order:] * into
    states = np.hstack([linalg.block_diag(*transitions), np.vstack(impacts)])
    return ReducedModel(
        fingerprint="",
        order=len(states),
        inputs=inputs,
        outputs=outputs,
        matrix=np.vstack([states, np.hstack([*memories, direct])]),
        units=units,
    )


def _in_its_units(
    rival: Rival, model: ReducedModel, units: Mapping[str, float], names: list[str]
) -> Floats:
    """What one unit of the mixture's reduced model is in the rival's."""
    return np.array(
        [
            units.get(name, 1.0)
            * rival.units.get(name, 1.0)
            / model.units.get(rival.names[name], 1)
            for name in names
        ]
    )
