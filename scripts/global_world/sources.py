"""The source files, cut to what was known when an edition of the WEO came out."""

from __future__ import annotations

import dataclasses
import os
from functools import cached_property
from pathlib import Path

import pandas as pd

from worldlink.global_world.outlook import Calendar, calendar_of
from worldlink.outlook import Outlook, Vintage, read_outlook

_SHARED = Path(__file__).parents[3] / "shared"
DATA = Path(os.environ.get("WORLDLINK_REFERENCE", _SHARED)) / "data" / "world"
_TRADE_LAG = 2
"""Bilateral trade is published this many years late."""


class Sources:
    """Older years are as they stand today, revisions included. Only the WEO is a true vintage."""

    def __init__(self, folder: Path, vintage: str) -> None:
        self.folder = folder
        self.vintage = Vintage.parse(vintage)
        self.trade_year = self.vintage.year - _TRADE_LAG

    def table(self, name: str) -> pd.DataFrame:
        return pd.read_csv(self.folder / f"{name}.csv", keep_default_na=False, na_values="")

    @cached_property
    def outlook(self) -> Outlook:
        year, month = self.vintage.year, self.vintage.month
        edition = read_outlook(self.folder / f"weo_{year}_{month:02}_countries.csv", self.vintage)
        assumed = self.oil_assumptions.loc[f"{year}-{month:02}"].dropna()
        return dataclasses.replace(
            edition, oil=assumed.combine_first(self.oil_prices.loc[: year - 1])
        )

    @cached_property
    def calendar(self) -> Calendar:
        return calendar_of(self.outlook)

    @property
    def last_outturn(self) -> int:
        """The last year whose national accounts were out."""
        return self.calendar.base - 1

    @cached_property
    def oil_prices(self) -> pd.Series[float]:
        world = self.table("weo_2025_10_groups").set_index(["group", "indicator"])
        prices = world.loc[("G001", "POILAPSP")].drop(["name", "scale"]).astype(float)
        return prices.rename(int).dropna()

    @cached_property
    def oil_assumptions(self) -> pd.DataFrame:
        """By vintage and year."""
        world = self.table("weo_world_by_vintage").query("indicator == 'POILAPSP'")
        return world.drop(columns="indicator").set_index("vintage").rename(columns=int)

    def latest(self, name: str, last: int, oldest: int) -> pd.DataFrame:
        """By country, each column's last value in a table with `iso3` and `year`."""
        table = self.table(name)
        return table[table["year"].between(oldest, last)].groupby("iso3").last()
