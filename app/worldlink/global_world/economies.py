"""Which economies get a node, what each one's model is given, and the rest of the world."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from worldlink.global_world.accounts import (
    FUEL_SHARES,
    PRICES,
    RATES,
    VOLUMES,
    Accounts,
    fuel_shares,
)
from worldlink.global_world.outlook import Calendar, Forecasts
from worldlink.global_world.tables import ECB, OIL, REST, US, WorldTables, row
from worldlink_common.errors import InputError
from worldlink_common.names import Names, listing, suggestion
from worldlink_coordinator.world.flows.countries.areas import identify

_IMPORT_INTENSITY = {"C": 1.0, "I": 1.7, "G": 0.5, "X": 1.3}
"""The odds that a unit of each is imported, as a multiple of consumption's."""
_MOST_PASS_THROUGH = 0.4
_OUTSIDE_WORLD_INFLATION = ["VEN"]
"""With its hyperinflation in them, the totals would be 0.2 points above the IMF's."""


@dataclass(frozen=True)
class Economy:
    """One node.

    `regime` is float, managed, peg or euro, and `anchor` the node that its currency is quoted
    against. `accounts` are by year, and `errors` by year of the horizon.
    """

    code: str
    name: str
    regime: str
    anchor: str
    accounts: pd.DataFrame
    coefficients: pd.Series[float]
    errors: pd.DataFrame


def choose(
    forecasts: Forecasts,
    tables: WorldTables,
    asked: Iterable[str] | None,
    smallest: float,
    source: str,
) -> tuple[list[str], list[str]]:
    """The economies that get a node of their own, and notes on that choice."""
    economies = tables.economies
    possible = [code for code in forecasts.forecast if economies.at[code, "has_trade"]]
    if asked is None:
        share = forecasts.dollar_gdp / forecasts.dollar_gdp.sum()
        wanted = [code for code in possible if share[code] >= smallest]
        unforecast = share.drop(forecasts.forecast).loc[lambda s: s >= smallest]
        names = economies["name"][unforecast.sort_values(ascending=False).index]
        notes = [
            f"{source} does not forecast growth and inflation to {forecasts.calendar.last} for "
            f"{listing(names)}. They are in {REST}, so {unforecast.sum():.1%} of the world's GDP "
            "rests on imputed figures."
        ] * (len(names) > 0)
    else:
        wanted = _named(asked, economies)
        notes = []
        if impossible := [code for code in wanted if code not in forecasts.forecast]:
            raise InputError(
                f"{source} does not forecast growth and inflation to {forecasts.calendar.last} for "
                f"{listing(impossible)}. Leave out what it lacks, or use another edition."
            )
        if impossible := [code for code in wanted if code not in possible]:
            raise InputError(f"There are no trade flows for {listing(impossible)}. Leave it out.")
    anchors = {US, *economies.loc[wanted, "anchor"]} & set(possible) - set(wanted)
    if anchors and asked is not None:
        notes.append(f"Kept as well, for other currencies to follow: {listing(sorted(anchors))}.")
    return sorted({*wanted, *anchors}), notes


def _named(asked: Iterable[str], economies: pd.DataFrame) -> list[str]:
    """The codes behind codes, names and groups."""
    meanings = {str(code): [str(code)] for code in economies.index}
    meanings |= {name: [str(code)] for code, name in economies["name"].items()}
    meanings |= members_by_group(economies[economies["has_trade"]])
    known = Names(meanings)
    codes = []
    for written in asked:
        if written in Names([REST, ECB, OIL]):
            continue
        found = known.find(written) or known.find(identify(written).code or "")
        if found is None:
            hint = suggestion(written, known) or " Give ISO3 codes, such as DEU, or a group."
            raise InputError(f"The global world has no economy called {written}.{hint}")
        codes += meanings[found]
    return list(dict.fromkeys(codes))


def members_by_group(economies: pd.DataFrame) -> dict[str, list[str]]:
    memberships = economies["groups"].str.split().explode().dropna()
    groups = {str(group): list(own.index) for group, own in memberships.groupby(memberships)}
    return groups | {"ADVANCED_EX_US": [code for code in groups["ADVANCED"] if code != US]}


def describe_economies(
    kept: list[str], forecasts: Forecasts, accounts: Accounts, tables: WorldTables
) -> dict[str, Economy]:
    """Those that are `kept`, and then all others as one."""
    calendar = forecasts.calendar
    facts = tables.economies
    stated = tables.coefficients.join(fuel_shares(facts, forecasts.oil[calendar.base]))
    errors = _errors_by_year(tables.errors, calendar)
    made = {}
    for code in kept:
        own = pd.DataFrame({name: frame[code] for name, frame in accounts.items()})
        anchor = facts["anchor"][code]
        made[code] = Economy(
            code=code,
            name=str(facts.at[code, "name"]),
            regime=facts["regime"][code],
            anchor=anchor if anchor in (*kept, ECB) else US,
            accounts=own,
            coefficients=with_shares(row(stated, code), row(own, calendar.base)),
            errors=errors.loc[[code]].droplevel("iso3"),
        )
    others = [code for code in facts.index if code not in kept]
    return made | {REST: _rest_of_world(others, accounts, stated, errors, calendar.base)}


def _errors_by_year(errors: pd.DataFrame, calendar: Calendar) -> pd.DataFrame:
    """By economy and year. Beyond the WEO's usual horizon, the last step's sizes go on."""
    of_season = errors.loc[calendar.season]
    last_step = of_season.index.get_level_values("step").max()
    steps = {year: min(year - calendar.base, last_step) for year in calendar.horizon}
    by_year = pd.concat({year: of_season.loc[step] for year, step in steps.items()}, names=["year"])
    return by_year.swaplevel().sort_index()


def with_shares(stated: pd.Series[float], base: pd.Series[float]) -> pd.Series[float]:
    """The `stated` coefficients, and those that follow from the accounts of the base year."""

    def contents(odds: float) -> pd.Series[float]:
        each = odds * pd.Series(_IMPORT_INTENSITY)
        return each / (1 + each)

    demand = base[list(_IMPORT_INTENSITY)]
    content = contents(brentq(lambda odds: contents(odds) @ demand - base["M"], 1e-6, 1e3))
    at_home = ["C", "I", "G"]
    imported = content[at_home] @ demand[at_home]
    share = imported / demand[at_home].sum()
    # Imports that are made into exports have no rival at home, and the more is imported, the less
    # there is to turn to.
    contested = imported / base["M"] * (1 - share)
    derived = {f"content_{name.lower()}": content[name] for name in _IMPORT_INTENSITY} | {
        "m_cycle": contested * stated["m_swing"],
        "m_p": contested * stated["m_elasticity"] * stated["m_ec"],
        "home": ((1 - content) * demand)[["C", "I"]].sum() / base["Y"],
        "w_import": min(
            stated["pass_through"] * share * (1 - stated["fuel_m"]), _MOST_PASS_THROUGH
        ),
        "i_m": stated["i_imports"] * content["I"],
        "e_ca": stated["e_exports"] * base["Y"] / base["X"],
    }
    inputs = ["m_swing", "m_elasticity", "pass_through", "i_imports", "e_exports"]
    return pd.concat([stated.drop(inputs), pd.Series(derived)])


def _rest_of_world(
    members: list[str], accounts: Accounts, stated: pd.DataFrame, errors: pd.DataFrame, base: int
) -> Economy:
    """Volumes are added up. All else is a mean, by the members' shares of the base year's GDP."""
    gdp = row(accounts["Y"], base)[members]
    weights = gdp / gdp.sum()
    own = pd.DataFrame({name: accounts[name][members].sum(axis=1) for name in (*VOLUMES, "PPP")})
    at_parity = row(accounts["PPP"], base)[members] / own["PPP"][base]
    # As in the WEO, growth and inflation are weighted at purchasing power parity. World totals
    # then stay the same, whoever is folded.
    parity = accounts["PPP"][members].div(own["PPP"], axis=0)
    volume = (accounts["Y"][members] / accounts["Y"][members].shift() * parity).sum(axis=1)
    volume = volume.where(volume > 0, 1.0).cumprod()
    rescaling = volume / volume[base] * own["Y"][base] / own["Y"]
    own[list(VOLUMES)] = own[list(VOLUMES)].mul(rescaling, axis=0)
    priced = parity.drop(columns=_OUTSIDE_WORLD_INFLATION, errors="ignore")
    priced = priced.div(priced.sum(axis=1), axis=0)
    for name in PRICES:
        logs = (accounts[name][priced.columns].apply(np.log).diff() * priced).sum(axis=1).cumsum()
        own[name] = (1 if name == "ER" else 100) * np.exp(logs - logs[base])
    for name in RATES:
        own[name] = accounts[name][members] @ weights

    coefficients = weights @ stated.loc[members]
    for share, trade in zip(FUEL_SHARES, "XM", strict=True):
        values = accounts[trade].loc[base, members]
        coefficients[share] = stated.loc[members, share] @ values / values.sum()
    coefficients["own_rate"] = 1.0
    return Economy(
        code=REST,
        name="Rest of the world",
        regime="float",
        anchor=US,
        accounts=own,
        coefficients=with_shares(coefficients, row(own, base)),
        errors=_pooled(errors.loc[members], at_parity),
    )


def _pooled(errors: pd.DataFrame, weights: pd.Series[float]) -> pd.DataFrame:
    """Members' own errors partly cancel, and those that they share do not."""
    weighted = errors.mul(weights, axis=0, level="iso3")
    pooled = weighted.groupby("year").sum()
    independent = ["surprise", "push", "trade"]
    pooled[independent] = np.sqrt((weighted[independent] ** 2).groupby("year").sum())
    return pooled
