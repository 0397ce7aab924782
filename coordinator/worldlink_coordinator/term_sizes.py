"""The size of the terms that each link variable is computed from (`numerics/scale.py`).

An output's terms are its own value, its node's inputs times the multipliers `B`, and whatever the
node states of the terms inside its model. An input's are its own value, and the outputs' terms
times the derivatives `G` of the link equations.
"""

from __future__ import annotations

import numpy as np

from worldlink_common.numerics.scale import carried, is_near_zero, over_horizon
from worldlink_common.types import Floats
from worldlink_coordinator.linear.layout import Side
from worldlink_coordinator.linear.operators import Operator
from worldlink_coordinator.replies import Replies


def own_term_sizes(replies: Replies) -> tuple[Floats, Floats]:
    """Those of `x` and of `y`, as far as each node's own reply shows them."""
    layout = replies.layout
    of_y = np.maximum(_with_horizon(layout.y, replies.y), _stated(replies))
    return _with_horizon(layout.x, replies.x), of_y


def term_sizes(
    replies: Replies, trade: Operator, multipliers: Operator | None, errors: Floats | float = 0.0
) -> tuple[Floats, Floats]:
    """Those of `x` and of `y`, at the point of `replies`. `trade` is `G`.

    `errors` are the standard deviations of `y`. Where they are estimated, they are terms too: a
    shock whose baseline is zero has no other.
    """
    layout = replies.layout
    of_x, of_y = own_term_sizes(replies)
    of_y = np.maximum(of_y, errors)
    was_raised = np.zeros(layout.x.size, dtype=bool)
    while True:
        if multipliers is not None:
            of_y = np.maximum(of_y, carried(multipliers.__matmul__, of_x))
        passed_on = _with_horizon(layout.x, carried(trade.__matmul__, of_y))
        # An input near zero hands its terms on to the next node, which takes another trip round
        # the world. Each is raised only once, or a strong feedback would inflate them for ever.
        to_raise = is_near_zero(of_x, passed_on) & ~was_raised
        if not to_raise.any():
            return np.maximum(of_x, passed_on), _with_horizon(layout.y, of_y)
        of_x = np.where(to_raise, passed_on, of_x)
        was_raised |= to_raise


def _with_horizon(side: Side, sizes: Floats) -> Floats:
    """Each entry's size, but no less than its variable's over the whole horizon."""
    return np.maximum(np.abs(sizes), over_horizon(sizes[side.by_period])[side.within_period])


def _stated(replies: Replies) -> Floats:
    y = replies.layout.y
    sizes = [(replies.by_node[node].term_sizes or {}).get(name, 0.0) for node, name in y.columns]
    return np.array(sizes)[y.within_period]
