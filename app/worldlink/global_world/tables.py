"""The tables from which the global world is made. `scripts/global_world` writes them."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import cast

import pandas as pd

from worldlink.outlook import Outlook, read_outlook

FOLDER = Path(__file__).parents[1] / "worlds" / "global"
REFERENCE_OIL_PRICE = 70.0
"""Dollars a barrel. The tables give fuel's share of trade as it would be at this price."""

US = "USA"
REST = "ROW"
ECB = "ECB"
OIL = "OIL"


@dataclass(frozen=True)
class WorldTables:
    """All that is known beside a user's own edition of the WEO.

    Attributes
    ----------
    outlook
        The edition that serves by default, and that fills the gaps of another.
    economies
        By ISO3 code: name, groups, currency regime, and shares of GDP and of trade.
    coefficients
        By ISO3 code, a column for each coefficient that does not follow from those shares.
    rates
        Policy rates as observed, by year and by ISO3 code or ECB.
    flows
        The pattern of trade: `exporter`, `importer`, and values of `fuel` and `other`.
    errors
        The sizes of the surprises, by `season` of the edition, `step` into the horizon and code.
    """

    outlook: Outlook
    economies: pd.DataFrame
    coefficients: pd.DataFrame
    rates: pd.DataFrame
    flows: pd.DataFrame
    errors: pd.DataFrame

    @classmethod
    def read(cls, folder: Path = FOLDER / "tables") -> WorldTables:
        (edition,) = folder.glob("weo_*.csv")
        return cls(
            outlook=read_outlook(edition),
            economies=pd.read_csv(folder / "economies.csv", index_col="iso3").fillna(
                {"anchor": "", "groups": "", "imputed": ""}
            ),
            coefficients=pd.read_csv(folder / "coefficients.csv", index_col="iso3"),
            rates=pd.read_csv(folder / "rates.csv", index_col="year"),
            flows=pd.read_csv(folder / "flows.csv"),
            errors=pd.read_csv(folder / "errors.csv", index_col=["season", "step", "iso3"]),
        )


def row(table: pd.DataFrame, label: int | str) -> pd.Series[float]:
    """One year, or one economy, of a table in which each occurs once."""
    return cast("pd.Series[float]", table.loc[label])
