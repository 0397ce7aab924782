"""`world.toml` of the global world."""

from __future__ import annotations

import json
import textwrap
from collections.abc import Mapping

import pandas as pd

from worldlink.global_world.economies import members_by_group
from worldlink.global_world.links import Links, receipts
from worldlink.global_world.outlook import Calendar
from worldlink.global_world.tables import ECB, OIL, REST

GROUPS = {
    "ADVANCED": "Advanced economies",
    "ADVANCED_EX_US": "Advanced, without the US",
    "G7": "G7",
    "EURO": "Euro area",
    "EU": "European Union",
    "EMERGING": "Emerging economies",
    "EM_ASIA": "Emerging Asia",
    "EM_EUROPE": "Emerging Europe",
    "LATIN_AMERICA": "Latin America, Caribbean",
    "MIDDLE_EAST": "Middle East, Central Asia",
    "AFRICA": "Sub-Saharan Africa",
    "FUEL": "Fuel exporters",
}
_WHOLE_GROUP = 0.9
"""With less of its GDP than this in nodes of their own, a group's name says how many it has."""

_VOLUME = "billions of {base} US dollars"
_PRICE = "local currency, {base} = 100"
_OF_GDP = "percent of GDP"
_VARIABLES = {
    "Y": ("Real GDP", _VOLUME),
    "C": ("Private consumption", _VOLUME),
    "I": ("Investment", _VOLUME),
    "G": ("Government purchases", _VOLUME),
    "X": ("Exports", _VOLUME),
    "M": ("Imports", _VOLUME),
    "CPI": ("Consumer prices", _PRICE),
    "P": ("GDP deflator", _PRICE),
    "PX": ("Export prices", _PRICE),
    "PM": ("Import prices, before tariffs", _PRICE),
    "R": ("Policy rate", "percent"),
    "ER": ("Exchange rate per dollar", "local currency per dollar"),
    "CA": ("Current account", _OF_GDP),
    "FB": ("Fiscal balance", _OF_GDP),
    "DEBT": ("Public debt", _OF_GDP),
    "YP": ("Potential output", _VOLUME),
    "GAP": ("Output gap, from the baseline's", "percent"),
    "TAX": ("Extra taxes", _OF_GDP),
    "SPREAD": ("Extra risk premium", "points"),
    "SURPRISE": ("Lasting surprise in demand and capacity", "points of private demand growth"),
    "PUSH": ("Cost push", "points of inflation"),
    "CYCLE": ("The world's common surprise", "points of growth"),
    "PF": ("Fuel prices", _PRICE),
    "PXN": ("Export prices without fuel", _PRICE),
    "PMN": ("Import prices without fuel, with tariffs", _PRICE),
    "TARIFF": ("Extra tariff on imports other than fuel", "percent"),
    "TARIFF_FUEL": ("Extra tariff on fuel", "percent"),
    "OIL": ("Oil price, as received", "dollars a barrel"),
    "US_R": ("US policy rate, as received", "percent"),
    "US_Y": ("US GDP, as received", _VOLUME),
    "TIGHTNESS": ("Tightness of US money", "points"),
    "US_P": ("US prices, as received", "{base} = 100"),
    "ANCHOR_R": ("The anchor's policy rate", "percent"),
    "ANCHOR_ER": ("The anchor's exchange rate", "its currency per dollar"),
    "ANCHOR_P": ("The anchor's prices", "{base} = 100"),
    "PRICE": ("Oil price", "dollars a barrel"),
    "SUPPLY": ("Oil supply", "{base} = 100"),
    "WORLD_Y": ("World output", "{base} = 100"),
    f"{OIL}/SURPRISE": ("Surprise in the oil price", "percent"),
    "AREA_Y": ("The euro area's output", "{base} = 100"),
    "AREA_CPI": ("The euro area's consumer prices", "{base} = 100"),
}
_LINKS = {
    "oil_price": ("The oil price", "PRICE", "{ OIL = 1 }", "ratio"),
    "us_rate": ("The US policy rate", "R", "{ USA = 1 }", "difference"),
    "us_output": ("US GDP", "Y", "{ USA = 1 }", "ratio"),
    "us_prices": ("US prices", "P", "{ USA = 1 }", "ratio"),
    "anchor_rate": ("Its anchor's rate", "R", '"weights/anchor_rate.csv"', "difference"),
    "anchor_currency": ("Its anchor's currency", "ER", '"weights/anchor_currency.csv"', "ratio"),
    "anchor_prices": ("Its anchor's prices", "P", '"weights/anchor_prices.csv"', "ratio"),
    "euro_output": ("The euro area's GDP", "Y", '"weights/euro.csv"', "geometric"),
    "euro_prices": ("The euro area's prices", "CPI", '"weights/euro.csv"', "geometric"),
    "world_output": ("World GDP", "Y", '"weights/world.csv"', "geometric"),
    "tightness": ("US financial conditions", "TIGHTNESS", "{ ROW = 1 }", "level"),
    "world_surprise": ("The world cycle", "CYCLE", "{ ROW = 1 }", "level"),
}
_LINK = '{} = {{ name = "{}", source = "{}", weights = {}, form = "{}" }}'
_TEXT = """\
# README.md gives the sources, and imputed.csv what had to be filled in.
from = {first}
to = {last}
source = "worldlink's global model on the IMF's World Economic Outlook of {vintage}"
# The baseline is the IMF's forecast, and only departures from it travel between the nodes.
track = true

[nodes]
{nodes}

[trade]
flows = "trade.csv"
base = {base}
# Market shares answer to relative prices, and go this part of the way in each year.
substitution = 2
adjustment = 0.4
# No seller of fuel is cheaper than another, so only tariffs move its shares.
one_price = ["fuel"]
errors = "trade_errors.csv"

[links]
{links}

[groups]
{groups}

# As in the WEO, growth and inflation are weighted by GDP at purchasing power parity, and the
# balances by GDP in dollars, which a scenario moves.
[measures]
growth = {{ name = "Real GDP growth", source = "Y", form = "growth", weights = "weights/ppp.csv" }}
inflation = {{ name = "Inflation", source = "CPI", form = "growth", weights = "weights/ppp.csv", total = "geometric" }}
current_account = {{ name = "Current account", source = "CA", weights = "weights/dollars.csv", weights_follow = "Y*P/ER" }}
policy_rate = {{ name = "Policy rate", source = "R" }}
fiscal_balance = {{ name = "Fiscal balance", source = "FB", weights = "weights/dollars.csv", weights_follow = "Y*P/ER" }}
public_debt = {{ name = "Public debt", source = "DEBT", weights = "weights/dollars.csv", weights_follow = "Y*P/ER" }}
exchange_rate = {{ name = "Exchange rate", source = "ER", unit = "local currency per dollar" }}
oil_price = {{ name = "Oil price", source = "PRICE" }}

[names]
{names}

[variable_names]
{variable_names}

[units]
{units}

# The yearly miss of market shares, in percent of exports.
[trade.error_sd]
{trade_errors}
"""  # noqa: E501


def world_text(links: Links, facts: pd.DataFrame, calendar: Calendar, edition: str) -> str:
    """`facts` is the table of all economies, the folded ones too."""
    economies = links.economies
    others = {OIL: "Oil market"} | ({} if links.ecb is None else {ECB: "European Central Bank"})
    used = {link for economy in economies.values() for link in receipts(economy)}
    used |= {"world_output", "us_prices"}
    used |= set() if links.ecb is None else {"euro_output", "euro_prices"}
    groups, group_names = _groups(facts, [code for code in economies if code != REST])
    names = {"WORLD": "World"} | group_names | {code: e.name for code, e in economies.items()}
    units = {key: unit.format(base=calendar.base) for key, (_, unit) in _VARIABLES.items()}
    units |= {f"{REST}/ER": f"{calendar.base} = 1", "flows": _VOLUME.format(base=calendar.base)}
    return _TEXT.format(
        first=calendar.first,
        last=calendar.last,
        base=calendar.base,
        vintage=edition,
        nodes="\n".join(f'{code} = {{ path = "{code}" }}' for code in [*economies, *others]),
        links="\n".join(_LINK.format(key, *entry) for key, entry in _LINKS.items() if key in used),
        groups="\n".join(f"{group} = {toml_list(members)}" for group, members in groups.items()),
        names=_entries(names | others),
        variable_names=_entries({key: name for key, (name, _) in _VARIABLES.items()}),
        units=_entries(units),
        trade_errors="\n".join(
            f'{code} = {{ series = "{code}", relative = true, cumulative = true }}'
            for code in economies
        ),
    )


def _groups(facts: pd.DataFrame, kept: list[str]) -> tuple[dict[str, list[str]], dict[str, str]]:
    """Each group's nodes, and its name. A few members must not pass for the whole group."""
    everyone = members_by_group(facts)
    groups = {}
    names = {}
    for group, name in GROUPS.items():
        if members := [code for code in everyone[group] if code in kept]:
            groups[group] = members
            share = facts.loc[members, "gdp"].sum() / facts.loc[everyone[group], "gdp"].sum()
            count = f" ({len(members)} of {len(everyone[group])})"
            names[group] = name + (count if share < _WHOLE_GROUP else "")
    return groups, names


def toml_list(names: list[str]) -> str:
    lines = textwrap.wrap(", ".join(f'"{name}"' for name in names), 84)
    return f"[{lines[0]}]" if len(lines) == 1 else "[\n  " + "\n  ".join(lines) + ",\n]"


def _entries(texts: Mapping[str, str]) -> str:
    keys = [f'"{key}"' if "/" in key else key for key in texts]
    quoted = [json.dumps(text, ensure_ascii=False) for text in texts.values()]
    return "\n".join(f"{key} = {text}" for key, text in zip(keys, quoted, strict=True))
