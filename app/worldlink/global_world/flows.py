"""Who sells to whom: the tables' pattern, folded to the nodes and balanced to their accounts."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from worldlink.global_world.economies import Economy
from worldlink.global_world.tables import REST
from worldlink_common.types import Floats

GROUPS = ("fuel", "other")
_UNSEEN = 0.01
"""The part of trade that is spread over all partners, so that any totals can be met."""
_SMALLEST = 5e-4
"""A flow is left out if it is below this share of both the exporter's and the importer's trade."""
_PASSES = 300


def balanced_flows(
    pattern: pd.DataFrame, economies: Mapping[str, Economy], base: int
) -> pd.DataFrame:
    """A list of flows in billions of dollars, whose sums are each node's trade in the base year.

    World exports exceed world imports in the national accounts, so both meet half-way.
    """
    codes = list(economies)
    ends = pattern[["exporter", "importer"]]
    folded = pattern.assign(**ends.where(ends.isin(codes), REST))
    fuel = pd.DataFrame(
        [e.coefficients[["fuel_x", "fuel_m"]] for e in economies.values()]
    ).to_numpy()
    trade = np.array([e.accounts.loc[base, ["X", "M"]] for e in economies.values()], dtype=float)
    parts = []
    for group, totals in zip(GROUPS, (trade * fuel, trade * (1 - fuel)), strict=True):
        seen = folded.pivot_table(group, "exporter", "importer", "sum")
        matrix = _balanced(seen.reindex(index=codes, columns=codes).fillna(0).to_numpy(), totals)
        exporter, importer = matrix.nonzero()
        columns = {"exporter": np.take(codes, exporter), "importer": np.take(codes, importer)}
        parts.append(pd.DataFrame(columns | {"group": group, "value": matrix[matrix != 0]}))
    return pd.concat(parts, ignore_index=True)


def _balanced(seen: Floats, totals: Floats) -> Floats:
    """The last row and column are the rest of the world's, which alone trades with itself."""
    exports, imports = (totals * totals.sum() / 2 / totals.sum(axis=0)).T
    partners = np.outer(exports, imports) / exports.sum()
    partners[np.diag_indices(len(seen) - 1)] = 0
    matrix = _fitted(seen * exports.sum() / seen.sum() + _UNSEEN * partners, exports, imports)
    is_small = matrix < _SMALLEST * np.minimum.outer(exports, imports)
    return _fitted(np.where(is_small, 0, matrix), exports, imports)


def _fitted(matrix: Floats, exports: Floats, imports: Floats) -> Floats:
    """Rows and columns are scaled in turn until they add up (the RAS method)."""
    tiny = np.finfo(float).tiny
    for _ in range(_PASSES):
        matrix = matrix / np.maximum(matrix.sum(axis=1), tiny)[:, None] * exports[:, None]
        matrix = matrix / np.maximum(matrix.sum(axis=0), tiny) * imports
    return matrix
