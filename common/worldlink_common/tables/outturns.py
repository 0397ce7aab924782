"""What really happened: a table of node, variable, period and value."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from worldlink_common.errors import DataError
from worldlink_common.names import Names
from worldlink_common.periods import label
from worldlink_common.tables import Table, read_records


def read_outturns(table: Table) -> pd.DataFrame:
    """Rows without a value are left out. An `sd` column is ignored, so results can serve too."""
    records = read_records(table, ["node", "variable", "period", "value"], ["sd"])
    keys = {name: records.names(name) for name in ("node", "variable")} | {
        "period": [*map(label, records.periods(mixed=True))]
    }
    frame = pd.DataFrame(keys).assign(value=records.numbers("value", percent="shown"))
    repeated = np.flatnonzero(frame[list(keys)].map(str.casefold).duplicated())
    if repeated.size:
        row = repeated[0]
        node, variable, period = frame.iloc[row, :3]
        raise DataError(
            f"{records.where(row, 'value')}: {variable} of {node} in {period} is given twice. "
            "Remove one."
        )
    return frame.dropna()


def by_node(table: Table) -> dict[str, dict[str, dict[str, float]]]:
    """The outturns by node, variable and period."""
    nested: dict[str, dict[str, dict[str, float]]] = {}
    nodes = Names()
    names = Names()
    for node, variable, period, value in read_outturns(table).itertuples(index=False):
        nested.setdefault(nodes.add(node), {}).setdefault(names.add(variable), {})[period] = value
    return nested


def price_and_volume(compared: pd.DataFrame, nominal: Mapping[str, str]) -> pd.DataFrame:
    """The error in each nominal value `V = P Y`, as `(Y + dY) dP + P dY` (Haitovsky, 4.27)."""
    keys = [key for key in ("node", "period") if key in compared]
    tables = []
    for pair in nominal.items():
        value, price = (
            compared[compared["variable"].str.casefold() == name.casefold()] for name in pair
        )
        both = value.merge(price, on=keys, suffixes=("", "_price"))
        if both.empty:
            raise DataError(
                f"The price effect needs forecasts and outturns of both {pair[0]} and {pair[1]}."
            )
        effect = both["forecast"] / both["forecast_price"] * both["difference_price"]
        tables.append(
            both[list(compared.columns)].assign(price=effect, volume=both["difference"] - effect)
        )
    return pd.concat(tables, ignore_index=True)
