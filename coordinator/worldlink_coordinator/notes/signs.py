"""A note on exports or imports that come out negative, as nothing in a linear model forbids."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from worldlink_common.names import listing
from worldlink_coordinator.case import Case, Outcome
from worldlink_protocol.messages import OUTSIDE

_NOISE = 1e-9
"""Relative to the node's own forecast, what is only a zero that was not solved exactly."""


def notes_on_signs(case: Case, outcome: Outcome) -> Iterator[str]:
    sides = {
        "imports": (case.layout.y, case.control.y, outcome.final.y),
        "exports": (case.layout.x, case.control.x, outcome.final.x),
    }
    found = {}
    for node, info in case.layout.infos.items():
        for link in info.links:
            if link.role not in sides or link.variable.endswith(OUTSIDE):
                continue
            side, control, final = sides[link.role]
            positions = side[node].positions(link.variable)
            own = control[positions]
            linked = final[positions]
            # A variable that the node itself has below zero is no level, but a deviation.
            is_negative = linked < -_NOISE * np.abs(own).max()
            if is_negative.any() and (own >= 0).all():
                first = int(is_negative.argmax())
                found[node, link.variable] = (
                    f"the {link.role} of {link.member or node} "
                    f"({linked[first]:.4g} in {side.periods[first]})"
                )
    if found:
        yield (
            f"Some trade comes out negative: {listing(found.values())}. That cannot be, so the "
            "forecasts or changes are too far apart for these reactions and standard deviations. "
            "Check them."
        )
