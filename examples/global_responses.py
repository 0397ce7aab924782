"""The global world's answers to the usual questions, from the scenarios that come with it."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

import worldlink
from examples.support import Tables, show

SCENARIOS = ("us_rate", "oil_price", "us_tariff", "strong_dollar", "china_slowdown", "us_fiscal")
GROUPS = ["WORLD", "ADVANCED_EX_US", "EMERGING"]
SHOWN = [*GROUPS, "USA", "DEU", "JPN", "CHN", "IND", "MEX", "CAN", "VNM", "SAU", "RUS"]


def spending_multipliers(world: worldlink.World) -> pd.DataFrame:
    """By year and economy: its GDP in percent, when its own purchases rise by 1% of GDP."""
    wishes = {"shock": "G", "of": "Y", "variables": ["Y"]}
    table = world.run(spillovers=wishes).tables["spillovers"]
    return table[table["node"] == table["origin"]].pivot_table("percent", "period", "node")


def main(folder: Path) -> Tables:
    folder = worldlink.init(folder / "global", "global")
    world = worldlink.World(folder)
    tables = {}
    for name in SCENARIOS:
        result = world.run(scenario=folder / "scenarios" / f"{name}.toml")
        gdp = result.forecast("growth", "percent").droplevel("name").loc[SHOWN]
        others = {
            "World inflation, points": result.forecast("inflation", "difference").iloc[0],
            "US consumer prices": result.paths("CPI", "percent")["USA"],
            "US exports": result.paths("X", "percent")["USA"],
            "Dollar against the euro": result.paths("ER", "percent")["ECB"],
            "Saudi consumption": result.paths("C", "percent")["SAU"],
            "Saudi current account, points": result.paths("CA", "difference")["SAU"],
            "Oil price": result.paths("PRICE", "percent")["OIL"],
        }
        rows = pd.DataFrame({title: path.rename(str) for title, path in others.items()}).T
        table = pd.concat([gdp.rename(columns=str), rows])
        title = f"{name}, in {result.exchanges} exchanges: GDP and more, percent from the baseline"
        tables[title] = table[["2026", "2027", "2028"]]
    multipliers = spending_multipliers(world)
    spread = multipliers.quantile(np.array([0, 0.5, 1]), axis="columns")
    return tables | {"Spending multipliers: the least, the median and the largest": spread}


if __name__ == "__main__":
    show(main, __doc__)
