"""Estimate the bundled G20 world, and write it to app/worldlink/worlds/g20.

    python scripts/build_g20.py [--data FOLDER] [--out FOLDER]

Least squares on 21 years gives an explosive world, so each country's data update stated priors.
"""

from __future__ import annotations

import argparse
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from worldlink_common.files import write_files
from worldlink_common.periods import Span, parse_period
from worldlink_common.tables import SeriesTable, to_csv
from worldlink_model.estimation.estimator import Estimator
from worldlink_model.forecast.add_factors import past_residuals
from worldlink_model.model import ModelText
from worldlink_model.readers import parse_model
from worldlink_model.settings import Estimation, Prior
from worldlink_model.solver.engine import Engine

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("WORLDLINK_REFERENCE", ROOT.parent / "shared")) / "data" / "bundle"
SAMPLE, HORIZON, BASE = Span.parse(1999, 2019), Span.parse(2022, 2027), 2021

EQUATIONS = """\
' Consumption and investment follow output, and return slowly to their shares of it.
dlog(C) = c0 + c_y*dlog(Y) + c_tot*dlog(PX/PM) + c_ec*log(C(-1)/Y(-1))
dlog(I) = i0 + i_y*dlog(Y) + i_ec*log(I(-1)/Y(-1))
' Imports follow total demand and their relative price.
dlog(M) = m0 + m_d*dlog(Y + M) + m_p*dlog(PM/P) + m_ec*log(M(-1)/(Y(-1) + M(-1)))
' Inflation has inertia, and answers to import prices and to growth.
dlog(P) = p0 + p_lag*dlog(P(-1)) + p_m*dlog(PM) + p_y*dlog(Y)
' Export prices are an average of domestic and import prices.
dlog(PX/P) = x0 + x_m*dlog(PM/P) + x_ec*log(PX(-1)/P(-1))
@identity Y = C + I + G + X - M
"""
BEHAVIOURAL = ["C", "I", "M", "P", "PX"]
CONSTANTS = ["c0", "i0", "m0", "p0", "x0"]
PRIORS = {
    "c_y": Prior(mean=0.35, sd=0.05),
    "c_tot": Prior(mean=0.03, sd=0.02),
    "c_ec": Prior(mean=-0.08, sd=0.02),
    "i_y": Prior(mean=0.9, sd=0.12),
    "i_ec": Prior(mean=-0.08, sd=0.02),
    "m_d": Prior(mean=1.5, sd=0.2),
    "m_p": Prior(mean=-0.3, sd=0.04),
    "m_ec": Prior(mean=-0.08, sd=0.02),
    "p_lag": Prior(mean=0.3, sd=0.06),
    "p_m": Prior(mean=0.12, sd=0.03),
    "p_y": Prior(mean=0.15, sd=0.04),
    "x_m": Prior(mean=0.45, sd=0.06),
    "x_ec": Prior(mean=-0.08, sd=0.02),
}
COLUMNS = {
    "gdp": "Y",
    "consumption": "C",
    "investment": "I",
    "government": "G",
    "exports": "X",
    "imports": "M",
    "gdp_deflator": "P",
    "export_price": "PX",
    "import_price": "PM",
    "exchange_rate": "ER",
}
UNITS = {
    "Y C I G X M flows": "billions of 2019 US dollars",
    "P PX PM": "local currency, 2019 = 1",
    "ER": "local currency per dollar, 2019 = 1",
}
NAMES = {
    "ARG": "Argentina",
    "AUS": "Australia",
    "BRA": "Brazil",
    "CAN": "Canada",
    "CHN": "China",
    "DEU": "Germany",
    "FRA": "France",
    "GBR": "United Kingdom",
    "IDN": "Indonesia",
    "IND": "India",
    "ITA": "Italy",
    "JPN": "Japan",
    "KOR": "Korea",
    "MEX": "Mexico",
    "ROW": "Rest of the world",
    "RUS": "Russia",
    "SAU": "Saudi Arabia",
    "TUR": "Turkey",
    "USA": "United States",
    "ZAF": "South Africa",
}
NODE = """\
model = "model.txt"
data = "data.csv"
publish = ["Y", "C", "I", "G", "X", "M", "P", "PX", "PM", "ER"]
disclose = true
history = 5

[link]
exports = "X"
imports = "M"
export_price = "PX"
import_price = "PM"
exchange_rate = "ER"

# Exports in data.csv are the IMF's projection. Its yearly error is taken to be that of a forecast
# of the average growth of {sample}.
[anticipation]
exports_sd = {{ percent = {exports_sd:.2f}, cumulative = true }}

# How model.txt was estimated. It serves draws of coefficients and of residuals, and backtests.
[estimation]
to = "2019"

[estimation.priors]
{priors}
"""
WORLD = """\
# An illustration, not anyone's forecast. See README.md for the sources.
from = "{first}"
to = "{last}"
source = "illustrative models on IMF, OECD and Penn World Table data"

[units]
{units}

[names]
{names}

[variable_names]
Y = "Real GDP"
C = "Private consumption"
I = "Investment"
G = "Government purchases"
X = "Exports"
M = "Imports"
P = "GDP deflator"
PX = "Export prices"
PM = "Import prices"
ER = "Exchange rate"

# Each year's weight is the GDP of the year before, in 2019 US dollars at market exchange rates.
[measures.growth]
name = "Real GDP growth"
source = "Y"
form = "growth"
weights = "weights.csv"

[measures.inflation]
name = "Inflation, GDP deflator"
source = "P"
form = "growth"
weights = "weights.csv"
total = "geometric"

[trade]
flows = "trade.csv"
base = "{base}"
# Commodity groups are added up, unless a scenario names one.
by_group = false
{shares}
# The yearly miss of fixed shares over {sample}, in percent of exports.
[trade.error_sd]
{errors}

[nodes]
{nodes}
"""
RESPONSIVE = """\
# Shares answer to relative prices, and go this part of the way in each year.
substitution = 1.0
adjustment = 0.4
"""


@dataclass(frozen=True)
class Country:
    model: str
    data: pd.DataFrame


def read_accounts(folder: Path) -> dict[str, pd.DataFrame]:
    accounts = pd.read_csv(folder / "g20_accounts.csv").rename(columns=COLUMNS)
    # The file has trade prices in dollars, and the price link expects local currency.
    accounts[["PX", "PM"]] = accounts[["PX", "PM"]].mul(accounts["ER"], axis="index")
    accounts.index = pd.PeriodIndex([parse_period(year) for year in accounts["period"]])
    return {str(name): own[list(COLUMNS.values())] for name, own in accounts.groupby("node")}


def read_flows(folder: Path) -> pd.DataFrame:
    return pd.read_csv(folder / "g20_trade_2019.csv")


def estimate_country(name: str, history: pd.DataFrame, sample: Span) -> str:
    """The model's text, with each equation's posterior mean and the spread of its residuals."""
    declared = f"@coef {', '.join([*CONSTANTS, *PRIORS])}\n{EQUATIONS}"
    model = parse_model(ModelText(declared, name), "annual")
    # The data begin in 1998, so the equation with a second lag starts a year later.
    settings = Estimation(last=sample.last, priors=PRIORS)
    tables = Estimator(model, SeriesTable(history), settings).run().tables
    coefficients = [
        "@coef " + ", ".join(f"{row.name} = {row.value:.6g}" for row in own.itertuples())
        for _, own in tables["coefficients"].groupby("equation", sort=False)
    ]
    innovations = [f"@innov {row.equation} {row.sigma:.4g}" for row in tables["fit"].itertuples()]
    heading = (
        f"' {name}. Volumes are billions of 2019 US dollars. "
        "Prices are in local currency, 2019 = 1.\n"
        f"' Stated priors, updated with the data of {sample}."
    )
    return "\n".join([heading, *coefficients, "", EQUATIONS, *innovations, ""])


def with_projection(name: str, text: str, accounts: pd.DataFrame) -> Country:
    """Add the add factors with which the model, on its own, gives the IMF's projection."""
    engine = Engine(parse_model(ModelText(text, name), "annual"))
    factors = past_residuals(engine, accounts, HORIZON, BEHAVIOURAL, "track")
    names = [f"{variable}_A" for variable in BEHAVIOURAL]
    data = accounts.join(pd.DataFrame(factors.round(9), HORIZON.index, names))
    data.loc[HORIZON.index, [*BEHAVIOURAL, "Y"]] = np.nan
    lines = "".join(f"@add {variable} {variable}_A\n" for variable in BEHAVIOURAL)
    note = (
        "\n' With these add factors the model, unlinked, gives the IMF's April 2022 projection.\n"
    )
    return Country(text + note + lines, data.map(lambda value: float(f"{value:.9g}")))


def growth(accounts: dict[str, pd.DataFrame], variable: str, sample: Span) -> pd.DataFrame:
    levels = pd.DataFrame({name: own[variable] for name, own in accounts.items()})
    return 100 * (levels / levels.shift() - 1).loc[sample.index]


def trade_errors(accounts: dict[str, pd.DataFrame], flows: pd.DataFrame, sample: Span) -> pd.Series:
    """The root mean square of export growth less the growth of export markets."""
    sales = flows.pivot_table("value", "exporter", "importer", "sum", fill_value=0)
    markets = growth(accounts, "M", sample) @ sales.div(sales.sum(axis=1), axis=0).T
    return ((growth(accounts, "X", sample) - markets) ** 2).mean() ** 0.5


def gdp_weights(accounts: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Last year's GDP, with which the mean of growth rates is the growth of the sum."""
    gdp = pd.DataFrame({name: own["Y"] for name, own in accounts.items()})
    return gdp.shift().dropna().round(1)


def world_text(errors: pd.Series, shares: str) -> str:
    return WORLD.format(
        first=HORIZON.first,
        last=HORIZON.last,
        base=BASE,
        sample=SAMPLE,
        shares=shares,
        units="\n".join(
            f'{name} = "{unit}"' for names, unit in UNITS.items() for name in names.split()
        ),
        names="\n".join(f'{node} = "{NAMES[node]}"' for node in errors.index),
        errors="\n".join(
            f"{n} = {{ percent = {sd:.2f}, cumulative = true }}" for n, sd in errors.items()
        ),
        nodes="\n".join(f'{name} = {{ path = "{name}" }}' for name in errors.index),
    )


def fiscal_scenario(accounts: pd.DataFrame) -> str:
    amounts = ", ".join(f"{gdp / 100:.1f}" for gdp in accounts.loc[HORIZON.index, "Y"])
    return (
        'name = "US government spending rises by 1% of GDP"\n\n[[change]]\nnode = "USA"\n'
        f'variable = "G"\nfrom = "{HORIZON.first}"\nto = "{HORIZON.last}"\nadd = [{amounts}]\n'
    )


def build(data: Path, out: Path) -> None:
    accounts, flows = read_accounts(data), read_flows(data)
    priors = "\n".join(f"{n} = {{ mean = {p.mean}, sd = {p.sd} }}" for n, p in PRIORS.items())
    exports_sd = growth(accounts, "X", SAMPLE).std()
    for name, own in accounts.items():
        country = with_projection(name, estimate_country(name, own, SAMPLE), own)
        node = NODE.format(sample=SAMPLE, exports_sd=exports_sd[name], priors=priors)
        write_files(
            out / name,
            {"model.txt": country.model, "data.csv": to_csv(country.data), "node.toml": node},
        )
    world = world_text(trade_errors(accounts, flows, SAMPLE), RESPONSIVE)
    weights = to_csv(gdp_weights(accounts))
    write_files(out, {"trade.csv": to_csv(flows), "weights.csv": weights, "world.toml": world})
    write_files(out / "scenarios", {"us_fiscal.toml": fiscal_scenario(accounts["USA"])})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA)
    parser.add_argument("--out", type=Path, default=ROOT / "app" / "worldlink" / "worlds" / "g20")
    arguments = parser.parse_args()
    build(arguments.data, arguments.out)
