"""Whether a round treats errors as surprises."""

from __future__ import annotations

from worldlink_common.names import listing
from worldlink_coordinator.case import Case

_MOST_VALUES = 100_000_000
"""Each period has a dense condensed system of its own. Together they may take 800 MB."""
_AT_THE_PRIOR = (
    "With leads, the anticipations are weighed on the multipliers of the models' own solution. "
    "That is exact in a linear world. In others, values and bands are approximate, the more so the "
    "further the anticipations move them."
)


def takes_surprises(case: Case) -> bool:
    return _wants_surprises(case) and not _obstacles(case)


def notes_on_foresight(case: Case) -> list[str]:
    """A warning if errors ought to be surprises and cannot, or if that costs precision."""
    if not _wants_surprises(case):
        return []
    obstacles = _obstacles(case)
    if not obstacles:
        return [_AT_THE_PRIOR] if case.options.method == "anticipation" else []
    results = "values and bands" if case.options.method == "anticipation" else "bands"
    return [
        f"The models of {listing(_with_leads(case))} have leads, and here foresee all later "
        f"errors, which distorts the {results}. Errors could not be made surprises, as "
        f"{'; and '.join(obstacles)}."
    ]


def _with_leads(case: Case) -> list[str]:
    return [node for node, info in case.layout.infos.items() if info.has_leads]


def _wants_surprises(case: Case) -> bool:
    options = case.options
    has_errors = options.sd or options.draws or options.method == "anticipation"
    return bool(has_errors and _with_leads(case) and not options.foresight)


def _obstacles(case: Case) -> list[str]:
    layout = case.layout
    obstacles = []
    for node, info in layout.infos.items():
        if node in case.world.rival_weights:
            obstacles.append(f"{node} has rival models")
        elif info.members:
            obstacles.append(f"{node} is a region that does not relay")
        elif not info.replans:
            obstacles.append(
                f"{node} cannot plan anew in each period (it is of an earlier release, or it has "
                "leads and no equations)"
            )
    if len(layout.horizon) * layout.x.size**2 > _MOST_VALUES:
        obstacles.append("the world is too large for that over this horizon")
    return obstacles
