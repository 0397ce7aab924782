"""A note on holds in a round with draws."""

from __future__ import annotations

from collections.abc import Iterator

from worldlink_common.names import Names, listing
from worldlink_coordinator.case import Case

HELD_IN_DRAWS = "has the same value in every draw"


def notes_on_holds_in_draws(case: Case) -> Iterator[str]:
    if not case.options.draws:
        return
    changes = [change for of_node in case.changes.values() for change in of_node]
    if held := Names(change.names[0] for change in changes if change.holds):
        yield (
            f"What the scenario holds ({listing(held)}) {HELD_IN_DRAWS}, while it varies in the "
            "baseline's. So the differences between the means also hold that lost uncertainty, and "
            "chance. For the effect of the shock alone, run it without draws."
        )
