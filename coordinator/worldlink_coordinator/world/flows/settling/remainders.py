"""The rest of the world, as what a country's total leaves after its named partners."""

from __future__ import annotations

from collections.abc import Collection

import pandas as pd

from worldlink_coordinator.world.flows.reports import categorical, constant, preferred
from worldlink_coordinator.world.flows.settling.sums import ROUNDING

_FLOW = ["exporter", "importer", "period", "group"]


def remainders(
    totals: pd.DataFrame,
    reported: pd.DataFrame,
    taken: pd.DataFrame,
    worlds: Collection[str],
    rest: str,
) -> pd.DataFrame:
    """The flows between each country and `rest`.

    Args:
        totals: The reports that have one of `worlds` on either side.
        reported: Those between countries, from both sides.
        taken: The one number that was taken for each flow between countries.
    """
    found = []
    for side, other in (("exporter", "importer"), ("importer", "exporter")):
        own = totals[~totals[side].isin(worlds)]
        # A total is set against the same reporter's figures, as its partners' are valued otherwise.
        named = pd.concat([reported[reported["reported_by"] == side], taken]).drop_duplicates(_FLOW)
        left = _left_over(own, named, side)
        found.append(left.assign(**{other: rest}))
    everything = totals[totals["exporter"].isin(worlds) & totals["importer"].isin(worlds)]
    within = _left_over(everything, pd.concat([taken, *found]), None)
    frame = pd.concat([*found, within.assign(exporter=rest, importer=rest)], ignore_index=True)
    labels = {column: categorical(frame[column]) for column in _FLOW}
    return frame.assign(**labels, reported_by=constant("", len(frame)))


def _left_over(totals: pd.DataFrame, parts: pd.DataFrame, side: str | None) -> pd.DataFrame:
    """By the country on `side`, or with none for the world, what its total has beyond its parts."""
    keys = [*([side] if side else []), "period", "group"]
    totals = totals[preferred(totals, totals["reported_by"] != (side or "importer"), keys)]
    whole = totals.drop_duplicates(keys)[[*keys, "value"]].astype(dict.fromkeys(keys, object))
    named = parts.groupby(keys, observed=True)["value"].sum().rename("named").reset_index()
    both = whole.merge(named.astype(dict.fromkeys(keys, object)), on=keys, how="left")
    left = both["value"] - both["named"].fillna(0.0)
    return both[keys].assign(value=left)[left > ROUNDING * both["value"]]
