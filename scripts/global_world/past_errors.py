"""How wrong the IMF's forecasts have been, as the standard deviations of normal errors.

An economy's scale is its mean absolute error, shrunk towards the median of its group. All errors,
each divided by the scale that its economy's other errors give, then show how many scales hold 90%
of them. The standard deviation is that of the normal band of the same width. Real errors have
fatter tails beyond it.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.stats import norm, t

from scripts.global_world.sources import Sources

COVERAGE = 0.9
WIDTH = float(norm.ppf((1 + COVERAGE) / 2))
"""The half-width of that band, in standard deviations."""
WORLD = "G001"
HORIZONS = range(6)
_YEARS = 25
_SHRINKAGE = 5
"""The group's median counts as much as this many of an economy's own errors."""
_LARGEST = {"NGDP_RPCH": 7.0, "PCPIPCH": 12.0}
"""Wars and hyperinflations are no guide to the next five years, nor can the model draw them."""


def past_errors(sources: Sources, indicator: str) -> pd.DataFrame:
    """Outturn less forecast, with `iso3, season, made, horizon, year, error`.

    The outturn is that of the next autumn's WEO. Errors in inflation are in points of logarithms.
    """
    forecasts = sources.table("weo_history_forecasts").query("indicator == @indicator")
    table = forecasts.melt(["iso3", "vintage"], [f"h{h}" for h in HORIZONS], "horizon", "forecast")
    table["horizon"] = table["horizon"].str[1:].astype(int)
    table["made"] = table["vintage"].str[:4].astype(int)
    table["season"] = table["vintage"].str[4].map({"S": "spring", "F": "autumn"})
    table["year"] = table["made"] + table["horizon"]
    outturns = sources.table("weo_history_outturns").query("indicator == @indicator")
    table = table.merge(outturns[["iso3", "year", "fall_next"]])
    table["error"] = table["fall_next"] - table["forecast"]
    if indicator == "PCPIPCH":
        ratio = (100 + table["fall_next"]) / (100 + table["forecast"])
        table["error"] = 100 * np.log(ratio.where(ratio > 0))
    return table.dropna(subset="error")[["iso3", "season", "made", "horizon", "year", "error"]]


def error_sizes(
    errors: pd.DataFrame, indicator: str, is_advanced: pd.Series[bool], last_outturn: int
) -> pd.Series[float]:
    """For the economies of `is_advanced` and the world, from errors of one season and horizon."""
    known = errors[errors["year"].between(last_outturn - _YEARS + 1, last_outturn)]
    absolute = known["error"].abs().groupby(known["iso3"])
    own = absolute.mean().reindex(is_advanced.index)
    count = absolute.count().reindex(is_advanced.index).fillna(0)
    typical = own.groupby(is_advanced).transform("median")
    scale = (count * own.fillna(0) + _SHRINKAGE * typical) / (count + _SHRINKAGE)
    # An error that has helped to set its scale looks smaller than a new one will.
    size = known["error"].abs()
    weight = known["iso3"].map(count + _SHRINKAGE)
    without_it = (weight * known["iso3"].map(scale) - size) / (weight - 1)
    scales_needed = (size / without_it).quantile(COVERAGE)
    # The errors of one year go together, so the sample is only as large as its number of years.
    scales_needed *= t.ppf((1 + COVERAGE) / 2, known["year"].nunique() - 1) / WIDTH
    scale[WORLD] = absolute.mean()[WORLD]
    return (scale * scales_needed / WIDTH).clip(upper=_LARGEST[indicator])


def band_targets(sources: Sources, is_advanced: pd.Series[bool], season: str) -> pd.DataFrame:
    """`growth` and `inflation`, by step into the horizon and by economy."""
    horizons = HORIZONS[1:] if season == "autumn" else HORIZONS
    columns = {}
    for name, indicator in (("growth", "NGDP_RPCH"), ("inflation", "PCPIPCH")):
        errors = past_errors(sources, indicator).query("season == @season")
        by_step = {
            step: error_sizes(
                errors[errors["horizon"] == horizon], indicator, is_advanced, sources.last_outturn
            )
            for step, horizon in enumerate(horizons, start=1)
        }
        columns[name] = pd.concat(by_step, names=["step", "iso3"])
    return pd.DataFrame(columns)


def coverage(sources: Sources, is_advanced: pd.Series[bool], made: range) -> pd.DataFrame:
    """The errors in growth of these years' forecasts, each with the band that was known by then."""
    errors = past_errors(sources, "NGDP_RPCH")
    parts = []
    for (season, _), alike in errors.groupby(["season", "horizon"]):
        for year in made:
            last_outturn = year - (1 if season == "autumn" else 2)
            sd = error_sizes(alike, "NGDP_RPCH", is_advanced, last_outturn)
            then = alike[(alike["made"] == year) & alike["iso3"].isin(sd.index)]
            parts.append(then.assign(is_inside=then["error"].abs() <= WIDTH * then["iso3"].map(sd)))
    return pd.concat(parts)


def oil_error(sources: Sources) -> float:
    """The typical yearly change in the oil price, in percent. The IMF assumes almost none."""
    changes = np.log(sources.oil_prices.loc[: sources.last_outturn]).diff().tail(_YEARS)
    return float(100 * changes.abs().quantile(COVERAGE) / WIDTH)
