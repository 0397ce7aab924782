"""A note on export prices that only mirror the mailed volume.

Many models have a deflator as the value of exports over their volume. If the volume is mailed and
the value is not made from it, fewer exports raise the price, which loses yet more of them.
"""

from __future__ import annotations

from collections.abc import Iterator

from worldlink_coordinator.case import Case

MIRRORED = "mirrors the exports that it is mailed"
_MOST_NEGATIVE = -0.5
"""The elasticity of the price to the volume. A supply curve gives a positive one."""


def notes_on_export_prices(case: Case) -> Iterator[str]:
    replies = case.latest
    if replies is None:
        return
    for node, info in case.layout.infos.items():
        x, y = case.layout.x[node], case.layout.y[node]
        volumes = [link for link in info.links if link.role == "exports" and not link.member]
        prices = [link for link in info.links if link.role == "export_price" and not link.member]
        if len(volumes) != 1:
            continue
        column = x.positions(volumes[0].variable)[0]
        for price in prices:
            row = y.positions(price.variable)[0]
            slope = replies.multipliers_of(node)[row - y.place.start, column - x.place.start]
            if replies.y[row] > 0 and slope * replies.x[column] < _MOST_NEGATIVE * replies.y[row]:
                elasticity = -slope * replies.x[column] / replies.y[row]
                yield (
                    f"The export price of {node} {MIRRORED}: {price.variable} rises by "
                    f"{elasticity:.1f}% for each 1% less of {volumes[0].variable}. So a loss of "
                    "exports feeds on itself. Link a price that has its own equation, or none."
                )
