"""The global world as it could have been built in April 2015, and its bands out of sample.

Shares, flows, coefficients and errors use only years that were known by then, though as they stand
today. Outturns are those of the next autumn's World Economic Outlook.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

import worldlink
from examples.support import Tables, reference, show
from scripts.global_world.past_errors import WORLD, coverage
from scripts.global_world.sources import Sources
from scripts.global_world.tables import make_tables
from worldlink.global_world import WorldTables, build_world

YEARS = list(range(2015, 2020))
INDICATORS = {"growth": "NGDP_RPCH", "inflation": "PCPIPCH"}


def world_of_2015(folder: Path, sources: Sources) -> Path:
    return build_world(make_tables(sources, seasons=("spring",))).write(folder)


def runs(world: worldlink.World, sources: Sources) -> dict[str, worldlink.Result]:
    true_oil = {"node": "OIL", "variable": "PRICE", "from": 2015, "to": 2019, "exogenise": True}
    true_oil["set"] = sources.oil_prices[YEARS].tolist()
    return {
        "As tracked": world.run(),
        "Method 3, not tracked": world.run("anticipation", track=False),
        "Given the true oil price": world.run(scenario={"change": [true_oil]}),
    }


def errors_table(
    results: dict[str, worldlink.Result], sources: Sources, measure: str, weights: pd.Series[float]
) -> pd.DataFrame:
    """The mean absolute error in points, weighted by GDP, for each year and for all five."""
    indicator = INDICATORS[measure]
    outturns = sources.table("weo_history_outturns").query("indicator == @indicator")
    actual = outturns.pivot_table("fall_next", "iso3", "year")[YEARS].dropna()
    forecasts = {"IMF": sources.outlook.series[indicator].T}
    for name, result in results.items():
        forecasts[name] = result.forecast(measure).droplevel("name").rename(columns=_year)
    # A hyperinflation would outweigh all the rest.
    codes = weights.index.intersection(actual.index[actual.max(axis="columns") < 100])
    rows = {}
    for name, forecast in forecasts.items():
        misses = (actual.loc[codes] - forecast.loc[codes, YEARS]).abs()
        by_year = weights[codes] @ misses / weights[codes].sum()
        rows[name] = {**by_year, "all": by_year.mean(), "unweighted": np.mean(misses.to_numpy())}
    return pd.DataFrame(rows).T.rename_axis(f"{len(codes)} economies")


def _year(period: object) -> int:
    return int(str(period))


def band_coverage(sources: Sources) -> pd.DataFrame:
    """Percent of the IMF's errors in growth that lay inside the 90% bands, by years ahead."""
    is_advanced = WorldTables.read().economies["groups"].str.contains("ADVANCED")
    errors = coverage(sources, is_advanced, range(2003, 2024)).query("horizon <= 3")
    is_world = errors["iso3"] == WORLD
    of_economies = errors[~is_world]
    parts = {
        "All economies": of_economies,
        "Advanced economies": of_economies[of_economies["iso3"].map(is_advanced)],
        "World growth": errors[is_world],
    }
    inside = {name: part.groupby("horizon")["is_inside"] for name, part in parts.items()}
    table = pd.DataFrame({name: 100 * grouped.mean() for name, grouped in inside.items()}).T
    return table.assign(forecasts=[len(part) for part in parts.values()])


def main(folder: Path) -> Tables:
    sources = Sources(reference("data", "world"), "2015-04")
    folder = world_of_2015(folder / "global", sources)
    results = runs(worldlink.World(folder), sources)
    weights = pd.read_csv(folder / "weights" / "ppp.csv", index_col="period").loc[2015]
    exchanges = pd.DataFrame({"exchanges": {name: r.exchanges for name, r in results.items()}})
    return {
        "Convergence": exchanges,
        **{
            f"Errors in {measure}": errors_table(results, sources, measure, weights)
            for measure in INDICATORS
        },
        "Coverage of 90% bands, forecasts of 2003 to 2023": band_coverage(sources),
    }


if __name__ == "__main__":
    show(main, __doc__)
