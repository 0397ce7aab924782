"""Method 1, the overall system (Schleicher 3.2): the coordinator holds every node's equations.

It solves them together with the trade system by Newton's method, and eliminates each country's
block first, as the paper advises (3.3.4, remark 6). That is Method 2's iteration, on the
coordinator's own replicas of the models. So it takes one exchange.
"""

from __future__ import annotations

from collections.abc import Collection

from worldlink_common.errors import WorldlinkError
from worldlink_common.numerics.scale import relative_miss
from worldlink_coordinator.case import Case, Outcome, Point
from worldlink_coordinator.methods.condensed import converge
from worldlink_coordinator.methods.linearised import mail_with_spread
from worldlink_coordinator.replies import Replies, checking
from worldlink_protocol.operations import DISCLOSURE

_REPRODUCED = 1e-7
"""A replica must give its node's control solution to this share of each variable's scale."""


def solve(case: Case) -> Outcome:
    """Solve a case by Method 1."""
    # Imported here, as no other method needs the model solver, which is slow to load.
    from worldlink_coordinator.methods.replica import Replica

    layout = case.layout
    # Steps 1 and 2: the equations with all their inputs, and the trade system.
    case.count += 1
    disclosed = case.node_group.ask(DISCLOSURE, {node: case.task(node) for node in layout.infos})
    control = Replies(layout, {node: reply.control for node, reply in disclosed.items()})
    case.adopt(control)
    replicas = {node: Replica(node, control, reply) for node, reply in disclosed.items()}

    def solve_here(point: Point, fresh: Collection[str]) -> Replies:
        """An exchange with the replicas, whose multipliers are always fresh."""
        reactions = {}
        for node, replica in replicas.items():
            try:
                reactions[node] = replica.react(point.x[layout.x[node].place])
            except WorldlinkError as error:
                error.node = node
                raise
        replies = Replies(layout, reactions)
        case.latest = replies
        case.rescale(replies, replies.multipliers)
        return replies

    reproduced = solve_here(Point(control.x), ())
    _check_transmission(case, control, reproduced)
    # Step 3: the whole system. Step 4: each node receives its part.
    return mail_with_spread(case, *converge(case, reproduced, solve_here))


def _check_transmission(case: Case, control: Replies, reproduced: Replies) -> None:
    """Each control solution must come out of its equations again (Schleicher 3.2.3)."""
    y = control.layout.y
    differs = relative_miss(reproduced.y, control.y, case.trade.y_terms) > _REPRODUCED
    for country in case.world.rival_weights:
        # Rivals' control solutions were moved to common inputs, which holds only to first order.
        differs[y[country].place] = False
    if differs.any():
        position = int(differs.argmax())
        node, variable, period = y.locate(position)
        with checking(node, "control"):
            raise ValueError(
                f"gives {variable} = {control.y[position]:.9g} in {period}, but the equations that "
                f"came with it give {reproduced.y[position]:.9g}"
            )
