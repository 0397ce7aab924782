"""The files of each node's folder."""

from __future__ import annotations

import pandas as pd

from worldlink.global_world.accounts import model_data
from worldlink.global_world.economies import Economy
from worldlink.global_world.links import Links, receipts
from worldlink.global_world.outlook import Calendar
from worldlink.global_world.tables import FOLDER, REST

Files = dict[str, str]

_SHOWN_HISTORY = 5
_OPENING = f"""\
model = "model.txt"
data = "data.csv"
# The model reproduces data.csv, whatever its coefficients. To depart from that, run a scenario.
track = true
history = {_SHOWN_HISTORY}
disclose = true
"""
_ECONOMY = """\
# {name}
{opening}coefficients = "coefficients.csv"
publish = [
  "Y", "C", "I", "G", "X", "M", "CPI", "P", "PX", "PM", "R", "ER", "CA", "FB", "DEBT",
  "PXN", "YP", "GAP", "TAX", "SPREAD", "SURPRISE", "PUSH",{cycle}
]

[link]
exports = "X"
imports = "M"
exchange_rate = "ER"
groups.fuel = {{ export_price = "PF", tariff_rate = "TARIFF_FUEL" }}
groups.other = {{ export_price = "PXN", import_price = "PMN", tariff_rate = "TARIFF" }}

[receive]
{receive}

# With these, the bands of growth and inflation are as wide as the IMF's past errors.
[uncertain]
{uncertain}

# For Method 3: how far the IMF's forecast of exports may be off.
[anticipation]
exports_sd = {{ series = "EXPORTS_SD", relative = true, cumulative = true }}
"""
_ECB = f"""\
# The European Central Bank
{_OPENING}publish = ["R", "ER", "P"]

[receive]
euro_output = "AREA_Y"
euro_prices = "AREA_CPI"
us_rate = "US_R"
us_prices = "US_P"
"""
_OIL = f"""\
# The oil market
{_OPENING}publish = ["PRICE", "SUPPLY", "SURPRISE"]

[receive]
world_output = "WORLD_Y"
us_prices = "US_P"

[uncertain]
SURPRISE = "SURPRISE_SD"
"""


def template(name: str) -> str:
    return (FOLDER / name).read_text(encoding="utf-8")


def economy_files(economy: Economy, links: Links, calendar: Calendar) -> Files:
    errors = economy.errors
    sizes = {"SURPRISE": errors["surprise"], "PUSH": errors["push"]}
    # The surprise that all economies share is drawn here, and mailed to the others.
    if economy.code == REST:
        sizes["CYCLE"] = errors["cycle"]
    coefficients = economy.coefficients.copy()
    coefficients["cycle_weight"] = errors["cycle_weight"].iloc[0]
    data = model_data(economy.accounts, coefficients, links.mailed_to(economy), calendar.base)
    spreads = pd.DataFrame(sizes | {"EXPORTS": errors["exports"]}).add_suffix("_SD")
    settings = _ECONOMY.format(
        name=economy.name,
        opening=_OPENING,
        cycle=' "CYCLE", "TIGHTNESS",' if economy.code == REST else "",
        receive="\n".join(f'{link} = "{name}"' for link, name in receipts(economy).items()),
        uncertain="\n".join(f'{name} = "{name}_SD"' for name in sizes),
    )
    listed = coefficients.sort_index().rename_axis("name").rename("value")
    return {
        "model.txt": template("economy.txt")
        + (template("rest.txt") if economy.code == REST else ""),
        "coefficients.csv": listed.to_csv(float_format="%.6g", lineterminator="\n"),
        "data.csv": series_file(data.join(spreads)),
        "node.toml": settings,
    }


def ecb_files(data: pd.DataFrame) -> Files:
    return {"model.txt": template("ecb.txt"), "data.csv": series_file(data), "node.toml": _ECB}


def oil_files(data: pd.DataFrame, sd: pd.Series[float]) -> Files:
    with_errors = series_file(data.assign(SURPRISE_SD=sd))
    return {"model.txt": template("oil.txt"), "data.csv": with_errors, "node.toml": _OIL}


def series_file(by_year: pd.DataFrame) -> str:
    return by_year.rename_axis("period").to_csv(float_format="%.10g", lineterminator="\n")
