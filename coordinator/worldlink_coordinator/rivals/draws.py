"""A mixture's draws. Each goes to one rival, picked with the probability of its weight.

Under Method 3 a draw's revision `v` must move its outputs by the mixture's `M v`. The rival moves
them by its own `M[r] v`, so the rest is added here. The same holds for what is published.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from worldlink_common.errors import RefusedError
from worldlink_common.types import Floats, Indices
from worldlink_coordinator.rivals.mixture import Mixture
from worldlink_protocol.arrays import Axis
from worldlink_protocol.messages import DrawReply, DrawRequest


def split(mixture: Mixture, request: DrawRequest) -> dict[str, DrawRequest]:
    picked = _pick_rivals(mixture, request)
    requests = {}
    for index, rival in enumerate(mixture.rivals):
        rows = picked == index
        if not rows.any():
            continue
        own = {
            "draws": np.array(request.draws)[rows].tolist(),
            "stream": rival.name,
            "drawn_inputs": rival.to_own(mixture.x, request.drawn_inputs[rows]),
        }
        if request.drawn_revisions is not None:
            own["drawn_revisions"] = request.drawn_revisions[rows] / rival.units_along(mixture.y)
        requests[rival.name] = rival.translated(request).model_copy(update=own)
    return requests


def _pick_rivals(mixture: Mixture, request: DrawRequest) -> Indices:
    """The rival of each draw. The seed and the draw's number fix it, for every exchange."""
    uniform = request.sampling.uniform(f"rivals of {mixture.country}", np.array(request.draws), 1)
    return np.cumsum(mixture.weights)[:-1].searchsorted(uniform[:, 0])


def merge(mixture: Mixture, request: DrawRequest, replies: Mapping[str, DrawReply]) -> DrawReply:
    axis = mixture.solved if request.publish else mixture.y
    picked = _pick_rivals(mixture, request)
    revisions = _revisions(mixture, request)
    values = np.zeros((len(picked), len(axis)))
    failures: dict[int, str] = {}
    for index, rival in enumerate(mixture.rivals):
        if rival.name not in replies:
            continue
        reply = replies[rival.name]
        rows = picked == index
        values[rows] = rival.to_common(axis, reply.ordered(rival.renamed(axis), int(rows.sum())))
        if revisions.any():
            values[rows] += revisions[rows] @ _shortfall(mixture, index, axis).T
        failures |= {draw: f"{rival.name}: {cause}" for draw, cause in reply.failures.items()}
    # History is the first rival's, and it may have no draw in this request.
    if mixture.rivals[0].name in replies:
        mixture.before = replies[mixture.rivals[0].name].before
    return DrawReply(
        fingerprint="", columns=axis, values=values, failures=failures, before=mixture.before
    )


def _revisions(mixture: Mixture, request: DrawRequest) -> Floats:
    revisions = np.zeros((len(request.draws), len(mixture.y)))
    if request.revision is not None:
        revisions += request.revision.stacked(mixture.y)
    return revisions if request.drawn_revisions is None else revisions + request.drawn_revisions


def _shortfall(mixture: Mixture, index: int, axis: Axis) -> Floats:
    """The covariance of `axis` with the outputs: the mixture's less the rival's."""
    if axis is mixture.y:
        return mixture.latest.covariance - mixture.latest.rival_covariances[index]
    if mixture.public_moments is None:
        raise RefusedError(
            f"A rival for {mixture.country} is of an earlier release, whose draws cannot be "
            "conditioned. Its owner should upgrade it. Or use the method condensed.",
            node=mixture.country,
        )
    moments = mixture.public_moments
    return moments.with_outputs - moments.rivals_with_outputs[index]
