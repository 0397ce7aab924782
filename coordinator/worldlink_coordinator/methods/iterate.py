"""The classic loop between countries and trade, one period after another (Fair 7.5.2).

In each period, the nodes solve for their outputs `y` at the inputs `x`, and then

    x <- x + damping * (g(y) - x)

until the trade system `g` agrees. It needs no multipliers, but many more exchanges than Method 2.
"""

from __future__ import annotations

import numpy as np

from worldlink_common.numerics.scale import is_near_zero, relative_miss
from worldlink_common.types import Floats, Indices
from worldlink_coordinator.case import Case, Outcome, Point
from worldlink_coordinator.links.system import Gap
from worldlink_coordinator.methods.linearised import linearise, mail_with_spread

_MOST_PASSES = 500
"""The limit for each period, unless `max_exchanges` sets one for the whole case."""
_MARGIN = 0.1
"""The loop closes in from one side, so its error exceeds its gap. Aim below the tolerance."""
_ROUNDING = 1e-14
"""But do not aim below this gap, which rounding alone can leave."""
_VANISHED = 1e-8
"""Once the gap is closed, a value below this share of its terms may be on its way to zero."""
_EXPLODED = 1e100
"""A loop that reaches such values diverges. Stop it before they overflow."""


def solve(case: Case) -> Outcome:
    """Solve a case period by period."""
    layout = case.layout
    # The loop needs no multipliers, but among many solutions it would pick one in silence.
    are_cheap = not any(info.costly_multipliers for info in layout.infos.values())
    control = case.ask(multipliers=are_cheap)
    if are_cheap:
        linearise(case, control).check_regular()
    case.report(case.trade.gap(control.x, control.y))

    x, y = control.x.copy(), control.y.copy()
    for t in range(len(layout.horizon)):
        if t > 0:
            _guess_period(case, t, x)
        _solve_period(case, t, x, y)
    return mail_with_spread(case, Point(x))


def _guess_period(case: Case, t: int, x: Floats) -> None:
    """Start period `t` of `x` in the ratio to the nodes' assumptions at which the last ended."""
    now = case.layout.x.by_period[t]
    before = case.layout.x.by_period[t - 1]
    assumed = case.control.x[before]
    # The ratio to an assumption near zero says nothing.
    has_ratio = (assumed * x[before] > 0) & ~is_near_zero(assumed, _terms(case, before))
    x[now] *= np.divide(x[before], assumed, out=np.ones(len(assumed)), where=has_ratio)


def _terms(case: Case, positions: Indices) -> Floats:
    return np.broadcast_to(case.trade.x_terms, case.layout.x.size)[positions]


def _solve_period(case: Case, t: int, x: Floats, y: Floats) -> None:
    """Loop until period `t` agrees with trade. That period of `x` and `y` is changed in place."""
    layout = case.layout
    options = case.options
    now = layout.x.by_period[t]
    period = layout.horizon.first + t
    limit = options.max_exchanges or case.count + _MOST_PASSES
    damping = options.damping or 1.0
    aim = max(_MARGIN * options.tolerance, _ROUNDING)
    terms = _terms(case, now)
    last_gap = np.inf
    has_tried_zero = False
    while True:
        # The control solutions serve as the very first pass.
        if t > 0 or not np.array_equal(x, case.control.x):
            replies = case.ask(Point(x.copy()), multipliers=False, through=period)
            y[layout.y.by_period[t]] = replies.outputs_in(t)
        implied = case.trade(y)[now]
        misses = relative_miss(x[now], implied, terms)
        gap = case.report(Gap(float(misses.max()), *layout.x.locate(now[misses.argmax()])))
        if relative_miss(x[now], implied).max() <= aim:
            return
        # The terms are those of the control solutions, and may have shrunk since. So values near
        # zero are pursued for as long as that helps.
        if gap.size <= aim and (case.count >= limit or (has_tried_zero and gap.size >= last_gap)):
            return
        last_gap = gap.size
        is_bounded = np.abs(implied).max() < _EXPLODED
        if case.count >= limit or not is_bounded:
            raise case.convergence_error(
                gap, "Lower 'damping', raise 'max_exchanges', or use the method condensed."
            )
        # A country that sells nothing must export exactly nothing, whatever the damping.
        x[now] = np.where(implied == 0, 0, x[now] + damping * (implied - x[now]))
        if gap.size <= aim and not has_tried_zero:
            # A loop whose solution is exactly zero would only ever approach it.
            x[now[np.abs(x[now]) < _VANISHED * terms]] = 0
            has_tried_zero = True
            last_gap = np.inf
