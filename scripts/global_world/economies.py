"""What the WEO does not say of an economy: its shares, its policy rate, and whom it trades with."""

from __future__ import annotations

import numpy as np
import pandas as pd

from scripts.global_world.facts import stated_facts
from scripts.global_world.sources import Sources
from worldlink.global_world.tables import ECB, REFERENCE_OIL_PRICE

_OLDEST = 10
"""Shares from more years back than this are not used."""
_SERVICES = 1.2
"""Trade with services, as a multiple of that in goods, where only the latter is known."""
_MOST_GUESSED_TRADE = 80.0
_LEAST_CREDIBLE_TRADE = 3.0
_MOST_GOVERNMENT = 30.0
_TYPICAL = {"government": 15.0, "investment": 23.0, "trade": 35.0, "fuel_x": 0.02, "fuel_m": 0.15}
_MOST_NET_FUEL_IMPORTS = 8.0
_FIRST_RATE = 2000
_SMALLEST_FLOW = 2e-4
"""Of both the exporter's and the importer's trade in the group."""
_ICIO_YEAR = 2022


class _Gaps:
    """Fills columns by country, and remembers how."""

    def __init__(self, codes: pd.Index) -> None:
        self.rules: dict[str, list[str]] = {code: [] for code in codes}

    def fill(
        self, values: pd.Series[float], other: pd.Series[float] | float, rule: str
    ) -> pd.Series[float]:
        filled = values.fillna(other)
        for code in values.index[values.isna() & filled.notna()]:
            if rule not in self.rules[code]:
                self.rules[code].append(rule)
        return filled


def economies_table(sources: Sources, flows: pd.DataFrame) -> pd.DataFrame:
    """Every economy whose GDP the edition gives for some recent year."""
    weo = sources.outlook.series
    base = sources.calendar.base
    gdp = weo["NGDPD"].loc[base - 4 : base].ffill().loc[base].dropna()
    table = stated_facts(sources.table("countries"), sources.calendar.first)
    table = table.join(gdp.rename("gdp"), how="inner").sort_index()
    codes = table.index
    gaps = _Gaps(codes)

    last = sources.last_outturn
    wdi = sources.latest("wdi", last, last - _OLDEST).reindex(codes)
    year = sources.trade_year
    totals = sources.latest("trade_goods_totals_fuel_1995_2023", year, year).reindex(codes)
    goods = totals.div(10 * weo["NGDPD"].loc[year].reindex(codes), axis=0)
    surplus = weo["BCA_NGDPD"].loc[last].reindex(codes).fillna(0).clip(-15, 15)
    table["exports"], table["imports"] = _trade_shares(wdi, goods, surplus, gaps)
    table["government"] = gaps.fill(
        wdi["NE.CON.GOVT.ZS"], _TYPICAL["government"], "government's share: a typical value"
    ).clip(upper=_MOST_GOVERNMENT)
    table["investment"] = wdi["NE.GDI.TOTL.ZS"].fillna(_TYPICAL["investment"])
    fuel = _fuel_shares(table, wdi, goods, gaps)
    at_reference = fuel * REFERENCE_OIL_PRICE / sources.oil_prices[year]
    table = table.join(at_reference / (at_reference + 1 - fuel))
    table["groups"] += np.where(_exports_fuel(table), " FUEL", "")
    prices = sources.latest("pwt110", year, year)["pl_gdpo"].reindex(codes)
    table["price_level"] = (prices / prices["USA"]).fillna((prices / prices["USA"]).median())
    table["has_trade"] = codes.isin(flows["exporter"]) & codes.isin(flows["importer"])
    table["imputed"] = ["; ".join(gaps.rules[code]) for code in codes]
    return table


def _trade_shares(
    wdi: pd.DataFrame, goods: pd.DataFrame, surplus: pd.Series[float], gaps: _Gaps
) -> tuple[pd.Series[float], pd.Series[float]]:
    """Exports and imports in percent of GDP. A guess takes the current account for the balance."""
    mean = _SERVICES * (goods["exports_total"] + goods["imports_total"]) / 2
    mean = mean.clip(upper=_MOST_GUESSED_TRADE).fillna(_TYPICAL["trade"])
    half_surplus = (surplus / 2).clip(-mean / 2, mean / 2)
    is_credible = wdi["NE.IMP.GNFS.ZS"] > _LEAST_CREDIBLE_TRADE
    rule = "trade's shares of GDP: from trade in goods and the current account"
    return (
        gaps.fill(wdi["NE.EXP.GNFS.ZS"].where(is_credible), mean + half_surplus, rule),
        gaps.fill(wdi["NE.IMP.GNFS.ZS"].where(is_credible), mean - half_surplus, rule),
    )


def _fuel_shares(
    table: pd.DataFrame, wdi: pd.DataFrame, goods: pd.DataFrame, gaps: _Gaps
) -> pd.DataFrame:
    """Of trade with services. Where customs count more than the accounts, of the customs' total."""
    exports = goods["exports_fuel"] / np.maximum(table["exports"], goods["exports_total"])
    imports = goods["imports_fuel"] / np.maximum(table["imports"], goods["imports_total"])
    # Fuel that ships and neighbours take away again is seldom recorded.
    most = (goods["exports_fuel"] + _MOST_NET_FUEL_IMPORTS) / table["imports"]
    imports = imports.clip(upper=most)
    # Partners report little of a sanctioned country's oil.
    by_itself = wdi["TX.VAL.FUEL.ZS.UN"] / 100
    is_hidden = (
        (by_itself > 0.5) & (exports < 0.1) & (goods["exports_total"] < table["exports"] / 4)
    )
    is_hidden &= ~table["groups"].str.contains("ADVANCED")
    rule = "fuel's share of exports: the country's own report"
    exports = gaps.fill(exports.mask(is_hidden), by_itself.where(is_hidden) / _SERVICES, rule)
    rule = "fuel's shares of trade: typical values"
    return pd.DataFrame(
        {
            "fuel_x": gaps.fill(exports, _TYPICAL["fuel_x"], rule).clip(1e-4, 0.95),
            "fuel_m": gaps.fill(imports, _TYPICAL["fuel_m"], rule).clip(0.01, 0.5),
        }
    )


def net_fuel_exports(table: pd.DataFrame) -> pd.Series[float]:
    """In percent of GDP."""
    return table["fuel_x"] * table["exports"] - table["fuel_m"] * table["imports"]


def _exports_fuel(table: pd.DataFrame) -> pd.Series[bool]:
    net = net_fuel_exports(table)
    return (net >= 10) | ((net >= 4) & (table["fuel_x"] >= 0.35))


def policy_rates(sources: Sources, codes: pd.Index) -> pd.DataFrame:
    """Yearly means of the BIS's rates, or else the nearest rate that the IMF or the OECD has."""
    monthly = sources.table("policy_rates_bis_monthly").rename(columns={"EA": ECB})
    years = monthly.pop("month").str[:4].astype(int).rename("year")
    rates = monthly.groupby(years).mean()
    annual = sources.table("interest_rates_annual")
    for name in ("imf_policy", "imf_tbill", "oecd_3m"):
        other = annual.pivot_table(name, "year", "iso3")
        rates = rates.join(other[other.columns.difference(rates.columns)])
    known = rates.loc[_FIRST_RATE : sources.calendar.base, rates.columns.isin([*codes, ECB])]
    return known.dropna(axis="columns", how="all").sort_index(axis="columns")


def trade_pattern(sources: Sources) -> pd.DataFrame:
    """Millions of dollars. Only the pattern counts, as `init` balances it to the accounts."""
    year = str(sources.trade_year)

    def flows(name: str, column: str) -> pd.Series[float]:
        return sources.table(name).set_index(["exporter", "importer"])[column].dropna()

    if year == "2023":
        goods = flows("trade_goods_baci_2023", "usd_mn")
    else:
        goods = flows("trade_goods_baci_2000_2020", year)
    goods = goods.combine_first(flows("trade_goods_gap_fill", year))
    largest = flows("trade_fuel_top_flows_2000_2023", year).reindex(goods.index).clip(upper=goods)
    totals = sources.latest("trade_goods_totals_fuel_1995_2023", int(year), int(year))
    # Outside an exporter's largest flows, the rest of its fuel goes where its other goods go.
    unplaced = totals["exports_fuel"].sub(largest.groupby("exporter").sum(), fill_value=0)
    elsewhere = goods.where(largest.isna(), 0.0)
    share = (unplaced / elsewhere.groupby("exporter").sum()).clip(0, 0.9).fillna(0)
    fuel = largest.fillna(0) + elsewhere.mul(share, level="exporter").fillna(0)
    other = goods - fuel
    if sources.trade_year >= _ICIO_YEAR:
        other = other.add(flows("trade_icio_2022_intermediates", "services"), fill_value=0)
    table = pd.DataFrame({"fuel": _thinned(fuel), "other": _thinned(other)}).fillna(0)
    codes = sources.table("countries")["iso3"]
    table = table[table.any(axis="columns")].reset_index()
    is_known = table["exporter"].isin(codes) & table["importer"].isin(codes)
    return table[is_known & (table["exporter"] != table["importer"])]


def _thinned(flows: pd.Series[float]) -> pd.Series[float]:
    sides = [flows.groupby(side).transform("sum") for side in ("exporter", "importer")]
    return flows.where(flows >= _SMALLEST_FLOW * np.minimum(*sides), 0.0)
