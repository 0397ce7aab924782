"""From the sources to the tables, and to their files."""

from __future__ import annotations

import dataclasses

import pandas as pd

from scripts.global_world.economies import economies_table, policy_rates, trade_pattern
from scripts.global_world.estimation import estimate, prior_means
from scripts.global_world.sources import Sources
from scripts.global_world.surprises import SEASONS, no_surprises, size_surprises
from worldlink.global_world.outlook import SUBJECTS
from worldlink.global_world.tables import WorldTables
from worldlink.outlook import Outlook

_FIRST_SHIPPED = 2005
"""The bundled edition also supplies the history of older ones that lack a series."""


def make_tables(sources: Sources, seasons: tuple[str, ...] = SEASONS) -> WorldTables:
    """Surprises are sized for editions of these `seasons`, and are zero for any other."""
    flows = trade_pattern(sources)
    economies = economies_table(sources, flows)
    base = sources.calendar.base
    recent_inflation = sources.outlook.series["PCPIPCH"].loc[base - 1 : base + 1].mean()
    tables = WorldTables(
        outlook=sources.outlook,
        economies=economies,
        coefficients=prior_means(economies, recent_inflation),
        rates=policy_rates(sources, economies.index),
        flows=flows,
        errors=no_surprises(economies.index),
    )
    tables = dataclasses.replace(tables, coefficients=estimate(tables))
    errors = tables.errors.copy()
    for season in seasons:
        sized = size_surprises(sources, tables, season)
        errors.loc[season, :] = sized.reindex_like(errors.loc[season]).to_numpy()
    return dataclasses.replace(tables, errors=errors)


def table_files(tables: WorldTables) -> dict[str, str]:
    def text(table: pd.DataFrame, digits: str, index: bool = True) -> str:
        return table.to_csv(float_format=digits, lineterminator="\n", index=index)

    vintage = tables.outlook.vintage
    return {
        f"weo_{vintage.year}_{vintage.month:02}.csv": text(_plain(tables.outlook), "%.12g"),
        "economies.csv": text(tables.economies, "%.4g"),
        "coefficients.csv": text(tables.coefficients, "%.3g"),
        "rates.csv": text(tables.rates, "%.2f"),
        "flows.csv": text(tables.flows, "%.3g", index=False),
        "errors.csv": text(tables.errors, "%.3g"),
    }


def _plain(outlook: Outlook) -> pd.DataFrame:
    """The edition in the plain layout that `read_outlook` takes, with only what the world uses."""
    rows = pd.concat({name: outlook.series[name].T for name in SUBJECTS}).swaplevel().sort_index()
    rows.loc[("G001", "POILAPSP"), :] = outlook.oil
    rows = rows.loc[:, _FIRST_SHIPPED:].dropna(how="all")
    return rows.rename_axis(index=["iso3", "indicator"], columns=None)
