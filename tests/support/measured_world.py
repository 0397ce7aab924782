"""A world with names, measures and history, whose numbers can be worked out by hand.

Each country has `0.7 Y = G + X` and `M = 0.3 Y`. AAA and BBB trade with each other, and so do CCC
and DDD. For such a pair, `Y[a] = (0.7 G[a] + 0.3 G[b]) / 0.4`.
"""

import pandas as pd

from tests.support.files import write
from tests.support.small_worlds import KEYNES, write_node, write_world

YEARS = [2022, 2023, 2024, 2025, 2026]
SPENDING = {"AAA": [44, 48], "BBB": [40, 40], "CCC": [20, 24], "DDD": [20, 20]}
GDP = pd.DataFrame(
    {
        "AAA": [80, 90, 100, 107, 114],
        "BBB": [100, 95, 100, 103, 106],
        "CCC": [40, 50, 40, 50, 57],
        "DDD": [50, 50, 50, 50, 53],
    },
    index=YEARS,
    dtype=float,
)
GROWTH = 100 * (GDP / GDP.shift() - 1).iloc[1:]
WEIGHTS = pd.DataFrame(
    {"AAA": [50, 50, 52, 54, 56], "BBB": 30, "CCC": [15, 15, 14, 13, 12], "DDD": 5}, index=YEARS
)
MEASURES = """
[groups]
SOUTH = ["DDD", "ccc"]
NORTH = ["AAA", "BBB"]

[names]
aaa = "Atlantis"
SOUTH = "The south"

[variable_names]
Y = "Real GDP"

[measures.growth]
name = "Real GDP growth"
source = "y"
form = "growth"
weights = "weights.csv"
"""


def write_measured_world(folder, measures=MEASURES, trade=""):
    for name, spending in SPENDING.items():
        past = GDP[name].loc[:2024]
        data = pd.DataFrame({"Y": past, "G": pd.Series(spending, [2025, 2026])})
        write_node(folder / name, data.assign(X=30.0, M=30.0), KEYNES, keys="history = 3")
    pairs = [("AAA", "BBB"), ("BBB", "AAA"), ("CCC", "DDD"), ("DDD", "CCC")]
    write_world(folder, 2025, 2026, dict.fromkeys(pairs, 30), trade=trade)
    WEIGHTS.to_csv(folder / "weights.csv", index_label="period")
    settings = (folder / "world.toml").read_text().replace("[nodes]", f"{measures}\n[nodes]")
    write(folder / "world.toml", f'source = "Made up, April 2025"\n{settings}')
    return folder


def mean_growth(members, growth=GROWTH):
    weights = WEIGHTS.loc[growth.index, members]
    return (growth[members] * weights).sum(axis=1) / weights.sum(axis=1)
