"""Each economy's series: the WEO's growth rates, laid on its shares of GDP in the base year.

The WEO has no consumption, government purchases, trade prices or interest rates. So government
purchases keep their share of GDP, and consumption is what remains of it. Trade prices other than
fuel's move with US prices in dollars. Interest rates go from their last observation to a neutral
level. Potential output is the baseline itself, so the output gap is a distance from it.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from worldlink.global_world.outlook import EURO_REFERENCE, Forecasts, Imputations, chained
from worldlink.global_world.tables import ECB, REFERENCE_OIL_PRICE, US, WorldTables

Accounts = dict[str, pd.DataFrame]
"""By series, a frame by year and economy. Volumes are billions of the base year's dollars."""

VOLUMES = ("Y", "C", "I", "G", "X", "M")
PRICES = ("CPI", "P", "ER")
RATES = ("R", "CA", "FB", "DEBT")
FUEL_SHARES = ("fuel_x", "fuel_m")

_LEAST_CONSUMPTION = 15.0
_INVESTMENT_RANGE = (3.0, 60.0)
"""In percent of GDP."""
_CONSUMPTION_DRIFT = 1.5
"""The factor by which consumption's share may leave that of the base year."""
_MOST_FUEL = 0.92
_NEUTRAL_REAL_RATE = {True: 0.75, False: 2.5}
"""In percent, for advanced economies and for the others."""
_RATE_SPEED = 0.4
"""The part of the way to the neutral rate that is gone in a year."""


def build_accounts(forecasts: Forecasts, tables: WorldTables, imputed: Imputations) -> Accounts:
    base = forecasts.calendar.base
    economies = tables.economies
    gdp = chained(forecasts.growth, base) * forecasts.dollar_gdp
    exchange_rate = chained(forecasts.depreciation, base) * forecasts.exchange_rate
    for member in economies.index[economies["regime"] == "euro"]:
        exchange_rate[member] = exchange_rate[EURO_REFERENCE]
    exchange_rate[US] = 1.0
    shares = _expenditure_shares(forecasts, economies, imputed)
    return {
        "Y": gdp,
        **{name: gdp * share / 100 for name, share in shares.items()},
        "CPI": 100 * chained(forecasts.inflation, base),
        "P": 100 * chained(forecasts.deflator, base),
        "ER": exchange_rate,
        "R": _policy_rates(forecasts, tables, imputed),
        "CA": forecasts.current_account,
        "FB": forecasts.fiscal_balance,
        "DEBT": forecasts.debt,
        "PPP": forecasts.ppp_gdp,
    }


def _expenditure_shares(
    forecasts: Forecasts, economies: pd.DataFrame, imputed: Imputations
) -> dict[str, pd.DataFrame]:
    """In percent of GDP, year by year outwards from the base year.

    Some small economies' trade volumes would soon leave nothing for consumption. In a year in which
    they would move it that far, all shares stay as they were.
    """
    years = forecasts.calendar.years
    base = forecasts.calendar.base
    government = economies["government"]
    most = 100 - _LEAST_CONSUMPTION - government - economies["exports"] + economies["imports"]
    investment = forecasts.investment.clip(*_INVESTMENT_RANGE).clip(upper=most, axis=1)
    imputed.note(investment != forecasts.investment, "investment", "kept within plausible bounds")
    openness = {
        name: chained(growth, base) / chained(forecasts.growth, base)
        for name, growth in (("X", forecasts.exports), ("M", forecasts.imports))
    }

    def consumption(shares: pd.DataFrame) -> pd.Series[float]:
        return 100 - shares["I"] - government - shares["X"] + shares["M"]

    start = {"X": economies["exports"], "M": economies["imports"], "I": investment.loc[base]}
    by_year = {base: pd.DataFrame(start)}
    held = pd.DataFrame(False, years, economies.index)
    for year in sorted(years, key=lambda year: abs(year - base))[1:]:
        nearer = year + 1 if year < base else year - 1
        known = by_year[nearer]
        moved = {
            name: known[name] * path.loc[year] / path.loc[nearer] for name, path in openness.items()
        }
        shares = pd.DataFrame(moved | {"I": investment.loc[year]})
        drift = consumption(shares) / consumption(by_year[base])
        is_held = ~drift.between(1 / _CONSUMPTION_DRIFT, _CONSUMPTION_DRIFT)
        shares.loc[is_held] = known.loc[is_held]
        held.loc[year] = is_held
        by_year[year] = shares
    rule = "move with GDP, as the WEO's would leave an implausible consumption"
    imputed.note(held, "trade volumes and investment", rule)

    def by_series(read: str) -> pd.DataFrame:
        return pd.DataFrame([by_year[year][read] for year in years], index=years)

    paths = {name: by_series(name) for name in ("I", "X", "M")}
    paths["G"] = 0 * paths["I"] + government
    return paths | {"C": 100 - paths["I"] - paths["G"] - paths["X"] + paths["M"]}


def _policy_rates(forecasts: Forecasts, tables: WorldTables, imputed: Imputations) -> pd.DataFrame:
    """A currency that is pegged keeps its last distance from its anchor's rate."""
    economies = tables.economies
    calendar = forecasts.calendar
    is_euro = economies["regime"] == "euro"
    euro_weights = forecasts.dollar_gdp[is_euro] / forecasts.dollar_gdp[is_euro].sum()
    inflation = forecasts.inflation.assign(
        **{ECB: forecasts.inflation.loc[:, is_euro] @ euro_weights}
    )
    is_advanced = (
        economies["groups"].str.contains("ADVANCED").reindex(inflation.columns, fill_value=True)
    )
    neutral = inflation.clip(lower=0) + is_advanced.map(_NEUTRAL_REAL_RATE)

    observed = tables.rates.loc[: calendar.base].reindex_like(neutral)
    rates = observed.copy()
    for year in calendar.years:
        before = rates.loc[year - 1] if year - 1 in rates.index else neutral.loc[year]
        rates.loc[year] = rates.loc[year].fillna(
            before + _RATE_SPEED * (neutral.loc[year] - before)
        )
    for code, anchor in economies.loc[economies["regime"] == "peg", "anchor"].items():
        distance = (observed[code] - rates[anchor]).ffill().bfill().fillna(0.0)
        rates[code] = rates[anchor] + distance
    for member in economies.index[is_euro]:
        rates[member] = rates[ECB]
    unobserved = observed.loc[: calendar.base, economies.index[~is_euro]].isna()
    imputed.note(unobserved, "policy rate", "its anchor's, or moving towards a neutral rate")
    return rates[economies.index]


def fuel_shares(economies: pd.DataFrame, oil_price: float) -> pd.DataFrame:
    """Fuel's share of exports and of imports, when oil costs so many dollars."""
    stated = economies[list(FUEL_SHARES)]
    fuel = stated * oil_price / REFERENCE_OIL_PRICE
    return (fuel / (fuel + 1 - stated)).clip(upper=_MOST_FUEL)


def model_data(
    own: pd.DataFrame, coefficients: pd.Series[float], world: pd.DataFrame, base: int
) -> pd.DataFrame:
    """Every variable of the template, from an economy's accounts.

    `world` has what it is mailed beside trade: OIL, the anchor's series, and those of the US.
    """
    k = coefficients
    data = own[[*VOLUMES, *PRICES, *RATES]].copy()
    currency = own["ER"] / own["ER"][base]
    traded = currency * world["US_P"]
    fuel = 100 * currency * world["OIL"] / world["OIL"][base]
    data["PX"] = k["fuel_x"] * fuel + (1 - k["fuel_x"]) * traded
    data["PM"] = k["fuel_m"] * fuel + (1 - k["fuel_m"]) * traded
    nominal_gdp = own["P"] * own["Y"]
    nominal_growth = 100 * (nominal_gdp / nominal_gdp.shift() - 1).bfill()
    contents = sum(k[f"content_{name.lower()}"] * own[name] for name in "CIGX")
    inflation = 100 * np.log(own["CPI"]).diff()
    derived = {
        "YP": own["Y"],
        "TREND": own["Y"],
        "INCOME": (nominal_gdp - k["rent"] * k["fuel_x"] * fuel * own["X"]) / own["CPI"],
        "MD": contents,
        "PD": own["CPI"],
        "PF": fuel,
        "PXN": traded,
        "PMN": traded,
        "PW": traded,
        "RR": own["R"].rolling(2).mean() - k["r_expected"] * inflation,
        "RULE": k["r_p"] * inflation,
        "PAR": own["CPI"] / world["ANCHOR_P"],
        "OTHER": own["CA"] - 100 * (data["PX"] * own["X"] - data["PM"] * own["M"]) / nominal_gdp,
        # Above the growth of GDP, the rate would make any departure of debt feed on itself.
        "RD": np.minimum(own["R"], nominal_growth),
    }
    zeros = ("GAP", "TAX", "SPREAD", "SURPRISE", "PUSH", "NEWS", "DUTY")
    mailed = ("CYCLE", "TIGHTNESS", "TARIFF", "TARIFF_FUEL")
    more = pd.DataFrame(derived | dict.fromkeys([*zeros, *mailed], 0.0))
    return pd.concat([data, more, world.drop(columns="US_P")], axis="columns")
