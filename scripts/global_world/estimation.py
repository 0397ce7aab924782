"""The template's coefficients: stated by kind of economy, and five of them updated with its data.

Least squares on twenty years gives explosive worlds. So each of the five has a tight prior, and
stays within two of its standard deviations. Samples end in 2019, before the pandemic.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from scripts.global_world.economies import net_fuel_exports
from worldlink.global_world.accounts import build_accounts, model_data
from worldlink.global_world.economies import describe_economies
from worldlink.global_world.links import Links
from worldlink.global_world.nodes import template
from worldlink.global_world.outlook import Imputations, calendar_of, complete
from worldlink.global_world.tables import REST, US, WorldTables
from worldlink_common.periods import parse_period
from worldlink_common.tables import SeriesTable
from worldlink_model.estimation.estimator import Estimator
from worldlink_model.model import ModelText, ParsedModel
from worldlink_model.readers import parse_model
from worldlink_model.settings import Estimation, Prior, Sample

FIRST, LAST = 2000, 2019
HIGH_INFLATION = 20.0
"""In percent a year. Prices then follow other laws, and the sample says little of them."""

KINDS = ("advanced", "emerging", "fuel", "high inflation")
_BY_KIND = {
    # Demand
    "c_y": (0.33, 0.42, 0.30, 0.42),
    "c_ec": (0.25, 0.25, 0.20, 0.25),
    "c_r": (0.20, 0.15, 0.12, 0.06),
    "i_y": (0.80, 0.60, 0.55, 0.60),
    "i_p": (0.30, 0.30, 0.70, 0.30),
    "i_imports": (0.80, 0.80, 0.80, 0.80),
    "i_ec": (0.35, 0.35, 0.35, 0.35),
    "i_r": (0.80, 0.60, 0.50, 0.25),
    "m_swing": (0.60, 0.60, 0.60, 0.60),
    "m_elasticity": (0.70, 0.70, 0.60, 0.70),
    "m_ec": (0.45, 0.45, 0.45, 0.45),
    # Supply
    "y_lag": (0.55, 0.55, 0.55, 0.55),
    "y_oil": (0.018, 0.022, 0.0, 0.022),
    "y_duty": (0.60, 0.60, 0.60, 0.60),
    # Prices
    "p_lag": (0.35, 0.40, 0.35, 0.45),
    "p_world": (0.00, 0.00, 0.00, 0.30),
    "p_gap": (0.20, 0.25, 0.20, 0.35),
    "pass_through": (0.70, 0.85, 0.85, 1.20),
    "w_fuel": (0.032, 0.038, 0.012, 0.038),
    "x_world": (0.25, 0.35, 0.35, 0.50),
    # Money
    "r_lag": (0.50, 0.50, 0.50, 0.50),
    "r_p": (1.30, 1.20, 1.20, 1.10),
    "r_gap": (0.50, 0.40, 0.40, 0.30),
    "r_expected": (0.40, 0.45, 0.45, 0.70),
    "r_us": (0.50, 0.95, 0.95, 1.80),
    "e_r": (2.50, 2.00, 2.00, 1.00),
    "e_p": (0.20, 0.30, 0.30, 0.70),
    "e_exports": (0.60, 0.60, 0.60, 0.60),
    # Public finance
    "transfers": (0.22, 0.12, 0.12, 0.12),
    "t_lag": (0.50, 0.50, 0.50, 0.50),
    "t_debt": (0.05, 0.07, 0.08, 0.07),
    "t_rent": (0.20, 0.20, 0.20, 0.20),
    "d_roll": (0.18, 0.22, 0.22, 0.30),
    "d_foreign": (0.00, 0.30, 0.30, 0.55),
}
_PRIOR_SD = {"c_y": 0.03, "i_y": 0.08, "m_p": 0.02, "p_lag": 0.04, "p_gap": 0.025}
_EQUATION_OF = {"c_y": "C", "i_y": "I", "m_p": "M", "p_lag": "PD", "p_gap": "PD"}
_CONSTANTS = ("c_0", "i_0", "m_0", "p_0")
_STATE_SHARE_OF_RENTS = {True: 0.6, False: 0.3}
_CAPACITY_FROM_FUEL = 0.4
"""The elasticity of potential output to the price of fuel, over net fuel exports' share of GDP."""
_MOST_SOLD = 25.0
"""In percent of GDP. Larger gains are saved abroad, and build no more capacity."""
_CURRENCY_FROM_FUEL = 0.2
"""The elasticity of a floating currency to that price, over their share of all exports."""
_BY_REGIME = {"float": (1, 1.0), "managed": (1, 0.5), "peg": (0, 0.0), "euro": (0, 0.0)}
"""`own_rate` and `floats`."""
_SMOOTHING = 100
"""Hodrick and Prescott's lambda for annual data."""


def prior_means(economies: pd.DataFrame, inflation: pd.Series[float]) -> pd.DataFrame:
    """`inflation` is each economy's in recent years."""
    is_advanced = economies["groups"].str.contains("ADVANCED")
    is_fuel = economies["groups"].str.contains("FUEL")
    is_high = inflation.reindex(economies.index) > HIGH_INFLATION
    kind = np.select([is_high, is_fuel, is_advanced], [3, 2, 0], 1)
    means = pd.DataFrame(_BY_KIND).iloc[kind].set_axis(economies.index)
    means[["own_rate", "floats"]] = [_BY_REGIME[regime] for regime in economies["regime"]]
    # Refiners and entrepots export fuel without earning rents on it.
    from_own_wells = net_fuel_exports(economies) / (economies["fuel_x"] * economies["exports"])
    means["rent"] = is_fuel.map(_STATE_SHARE_OF_RENTS) * from_own_wells.clip(lower=0)
    of_fuel = ["i_p", "y_oil", "w_fuel"]
    means.loc[is_fuel, of_fuel] = [_BY_KIND[name][2] for name in of_fuel]
    sold = net_fuel_exports(economies).clip(lower=0)
    means["y_oil"] -= _CAPACITY_FROM_FUEL * sold.clip(upper=_MOST_SOLD) / 100
    means["e_oil"] = _CURRENCY_FROM_FUEL * sold / economies["exports"]
    means.loc[is_advanced, ["r_us", "d_foreign"]] = [_BY_KIND[n][0] for n in ("r_us", "d_foreign")]
    # A dollar peg has the US rate as its own, and the dollar's price is in the others' equations.
    means.loc[(economies["regime"] == "peg") & (economies["anchor"] == US), "r_us"] = 0.0
    means.loc[US, ["floats", "r_us", "x_world"]] = [0.0, 0.0, 0.1]
    means[list(_CONSTANTS)] = 0.0
    return means


def estimate(tables: WorldTables) -> pd.DataFrame:
    """The prior means in `tables`, updated with the history of its edition."""
    short = calendar_of(tables.outlook)
    calendar = calendar_of(tables.outlook, history=short.first - FIRST + 2)
    imputed = Imputations()
    forecasts = complete(tables.outlook, tables, calendar, imputed)
    accounts = build_accounts(forecasts, tables, imputed)
    kept = [code for code in forecasts.forecast if tables.economies.at[code, "has_trade"]]
    economies = describe_economies(kept, forecasts, accounts, tables)
    links = Links.of(economies, accounts, forecasts.oil, tables, calendar.base)
    model = parse_model(ModelText(template("economy.txt"), "economy.txt"), "annual")
    last = min(LAST, calendar.base)

    updated = tables.coefficients.copy()
    for code, economy in economies.items():
        history = tables.outlook.series["NGDP_RPCH"].loc[FIRST - 1 : last].get(code)
        if code == REST or history is None or history.isna().any():
            continue
        means = economy.coefficients
        data = model_data(economy.accounts, means, links.mailed_to(economy), calendar.base)
        data = data.loc[:last]
        data["YP"] = np.exp(_trend(np.log(data["Y"].to_numpy())))
        data["GAP"] = 100 * np.log(data["Y"] / data["YP"])
        highest = forecasts.inflation.loc[FIRST:last, code].max()
        has_high_inflation = highest > 2 * HIGH_INFLATION or means["p_world"] > 0
        free = [n for n in _PRIOR_SD if not (has_high_inflation and _EQUATION_OF[n] == "PD")]
        posterior = _posterior(model, data, means, free)
        # The table has the elasticity behind m_p, which `init` scales by the economy's shares.
        updated.loc[code, "m_elasticity"] *= posterior.pop("m_p") / means["m_p"]
        updated.loc[code, posterior.index] = posterior
    return updated


def _posterior(
    model: ParsedModel, data: pd.DataFrame, means: pd.Series[float], free: list[str]
) -> pd.Series[float]:
    sds = pd.Series(_PRIOR_SD)[free].clip(upper=means[free] / 5)
    priors = {
        name: Prior(mean=mean, sd=sds.get(name, 0.0))
        for name, mean in means.items()
        if name not in _CONSTANTS
    }
    sample = Sample(first=parse_period(FIRST))
    settings = Estimation(priors=priors, equations={_EQUATION_OF[name]: sample for name in free})
    table = SeriesTable(data.rename_axis("period").reset_index())
    fitted = Estimator(model, table, settings).run().tables["coefficients"]
    return fitted.set_index("name")["value"][free].clip(
        means[free] - 2 * sds, means[free] + 2 * sds
    )


def _trend(path: np.ndarray) -> np.ndarray:
    curvature = np.diff(np.eye(len(path)), 2, axis=0)
    return np.linalg.solve(np.eye(len(path)) + _SMOOTHING * curvature.T @ curvature, path)
