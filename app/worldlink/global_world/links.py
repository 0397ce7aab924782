"""The links beyond trade: who receives what from whom, and the baseline of what is mailed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from worldlink.global_world.accounts import Accounts
from worldlink.global_world.economies import Economy
from worldlink.global_world.outlook import EURO_REFERENCE
from worldlink.global_world.tables import ECB, REST, US, WorldTables, row


def receipts(economy: Economy) -> dict[str, str]:
    """By link, the template's variable that takes it. A node receives only what moves it."""
    receives = {"oil_price": "OIL"}
    if economy.code == REST:
        receives |= {"us_rate": "US_R", "us_output": "US_Y"}
    else:
        receives["world_surprise"] = "CYCLE"
        if economy.coefficients["r_us"]:
            receives["tightness"] = "TIGHTNESS"
    if economy.code != US:
        receives["anchor_rate"] = "ANCHOR_R"
    if economy.anchor != US:
        receives["anchor_currency"] = "ANCHOR_ER"
    if economy.coefficients["floats"]:
        receives["anchor_prices"] = "ANCHOR_P"
    return receives


@dataclass(frozen=True)
class Links:
    """The weights of the euro area and of the world, and the series of the nodes that use them.

    `ecb` is None in a world in which no currency follows the euro.
    """

    economies: Mapping[str, Economy]
    euro_weights: pd.Series[float]
    world_weights: pd.Series[float]
    ecb: pd.DataFrame | None
    oil: pd.DataFrame

    @classmethod
    def of(
        cls,
        economies: Mapping[str, Economy],
        accounts: Accounts,
        oil_price: pd.Series[float],
        tables: WorldTables,
        base: int,
    ) -> Links:
        def mean(name: str, weights: pd.Series[float]) -> pd.Series[float]:
            paths = pd.DataFrame({code: economies[code].accounts[name] for code in weights.index})
            return 100 * np.exp(np.log(paths / paths.loc[base]) @ weights)

        us = economies[US].accounts
        # Members that are folded keep their weight, so the bank does not serve the others alone.
        members = row(accounts["Y"], base)[tables.economies["regime"] == "euro"]
        euro = (
            members.groupby(lambda code: code if code in economies else REST).sum() / members.sum()
        )
        world = pd.Series({code: e.accounts.at[base, "PPP"] for code, e in economies.items()})
        world /= world.sum()
        ecb = None
        if any(economy.anchor == ECB for economy in economies.values()):
            ecb = pd.DataFrame({name: accounts[name][EURO_REFERENCE] for name in ("R", "ER")})
            ecb = ecb.assign(AREA_Y=mean("Y", euro), AREA_CPI=mean("CPI", euro))
            ecb = ecb.assign(YP=ecb["AREA_Y"], P=ecb["AREA_CPI"], PAR=ecb["ER"])
            ecb = ecb.assign(US_R=us["R"], US_P=us["P"])
        oil = pd.DataFrame({"PRICE": oil_price, "WORLD_Y": mean("Y", world), "US_P": us["P"]})
        oil = oil.assign(SUPPLY=oil["WORLD_Y"], SURPRISE=0.0)
        return cls(economies, euro, world, ecb, oil)

    def mailed_to(self, economy: Economy) -> pd.DataFrame:
        """The baseline of what an economy takes from the others, beside trade."""
        us = self.economies[US].accounts
        anchor = self.ecb if economy.anchor == ECB else self.economies[economy.anchor].accounts
        assert anchor is not None
        shared = {"OIL": self.oil["PRICE"], "US_P": us["P"]}
        if economy.code == REST:
            shared |= {"US_R": us["R"], "US_Y": us["Y"], "US_TREND": us["Y"]}
        return pd.DataFrame(shared | {f"ANCHOR_{name}": anchor[name] for name in ("R", "ER", "P")})

    def weight_tables(self) -> dict[str, pd.DataFrame]:
        """By file name, tables of `receiver,sender,weight`."""
        tables = {"world.csv": _for_all(self.world_weights)}
        if self.ecb is not None:
            tables["euro.csv"] = _for_all(self.euro_weights)
        for link in ("anchor_rate", "anchor_currency", "anchor_prices"):
            rows = [(c, e.anchor, 1) for c, e in self.economies.items() if link in receipts(e)]
            if rows:
                tables[f"{link}.csv"] = pd.DataFrame(rows, columns=["receiver", "sender", "weight"])
        return tables


def _for_all(weights: pd.Series[float]) -> pd.DataFrame:
    return pd.DataFrame({"receiver": "*", "sender": weights.index, "weight": weights.to_numpy()})
