"""From the tables and an edition of the WEO to all the files of a global world."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from worldlink.global_world import nodes
from worldlink.global_world.accounts import build_accounts
from worldlink.global_world.economies import choose, describe_economies
from worldlink.global_world.flows import balanced_flows
from worldlink.global_world.links import Links
from worldlink.global_world.outlook import (
    Calendar,
    Imputations,
    calendar_of,
    complete,
    describe_years,
    lacking_subjects,
)
from worldlink.global_world.scenarios import scenario_files
from worldlink.global_world.tables import ECB, OIL, REST, WorldTables
from worldlink.global_world.world_file import world_text
from worldlink.outlook import Outlook
from worldlink_common.files import write_files
from worldlink_common.names import listing
from worldlink_common.tables import to_csv

_SMALLEST = 3.5e-5
"""Of world GDP. Smaller economies cost time, and move no other."""


@dataclass(frozen=True)
class BuiltWorld:
    """`folders` has the files of each folder, with "" for the world's own."""

    folders: dict[str, nodes.Files]
    summary: str
    notes: list[str]

    def write(self, target: Path) -> Path:
        """world.toml comes last, so that a folder that is not complete is not a world."""
        for folder in sorted(self.folders, reverse=True):
            write_files(target / folder, self.folders[folder])
        return target


def build_world(
    tables: WorldTables,
    outlook: Outlook | None = None,
    countries: Iterable[str] | None = None,
    smallest: float = _SMALLEST,
) -> BuiltWorld:
    """`countries` get nodes of their own. By default, all do but those below the `smallest`."""
    edition = outlook or tables.outlook
    calendar = calendar_of(edition)
    imputed = Imputations()
    forecasts = complete(edition, tables, calendar, imputed)
    accounts = build_accounts(forecasts, tables, imputed)
    source = edition.source if outlook else f"The WEO of {edition.vintage}"
    kept, notes = choose(forecasts, tables, countries, smallest, source)
    economies = describe_economies(kept, forecasts, accounts, tables)
    links = Links.of(economies, accounts, forecasts.oil, tables, calendar.base)

    folders = {code: nodes.economy_files(e, links, calendar) for code, e in economies.items()}
    folders[OIL] = nodes.oil_files(links.oil, economies[REST].errors["oil"])
    if links.ecb is not None:
        folders[ECB] = nodes.ecb_files(links.ecb)
    folders["scenarios"], left_out = scenario_files(links, calendar)
    notes += [f"{name} is left out, as it needs {needs}." for name, needs in left_out.items()]
    folders["weights"] = _weight_files(links, calendar)
    flows = balanced_flows(tables.flows, economies, calendar.base)
    folders[""] = {
        "README.md": nodes.template("README.md"),
        "imputed.csv": to_csv(_imputed_table(imputed, tables.economies, kept)),
        "trade.csv": flows.to_csv(index=False, float_format="%.6g", lineterminator="\n"),
        "trade_errors.csv": nodes.series_file(
            pd.DataFrame({code: economy.errors["trade"] for code, economy in economies.items()})
        ),
        "world.toml": world_text(links, tables.economies, calendar, _edition(edition, tables)),
    }
    share = forecasts.dollar_gdp[kept].sum() / forecasts.dollar_gdp.sum()
    summary = (
        f"The world has {len(kept)} economies with {share:.1%} of world GDP. Its baseline is the "
        f"WEO of {edition.vintage}, for {calendar.first} to {calendar.last}. "
        "imputed.csv lists what was filled in, by country."
    )
    if outlook is None and countries is None:
        # The bundled edition's gaps are no fault of the user's.
        return BuiltWorld(folders, " ".join([summary, *notes]), [])
    on_file = [] if outlook is None else _notes_on_file(outlook, tables)
    return BuiltWorld(folders, summary, [*on_file, *notes])


def _edition(outlook: Outlook, tables: WorldTables) -> str:
    """As every result names it."""
    bundled = tables.outlook.vintage
    lacking = _years_without_oil(outlook)
    if not lacking or outlook.vintage == bundled:
        return str(outlook.vintage)
    years = "" if outlook.oil.empty else f" for {describe_years(lacking)}"
    return f"{outlook.vintage}, with the oil price of {bundled}{years}"


def _years_without_oil(outlook: Outlook) -> list[int]:
    return [year for year in calendar_of(outlook).horizon if year not in outlook.oil.index]


def _weight_files(links: Links, calendar: Calendar) -> nodes.Files:
    def dollar_gdp(own: pd.DataFrame) -> pd.Series[float]:
        return own["Y"] * own["P"] / 100 * own["ER"][calendar.base] / own["ER"]

    accounts = {code: economy.accounts for code, economy in links.economies.items()}
    by_year = {
        "ppp.csv": pd.DataFrame({code: own["PPP"] for code, own in accounts.items()}),
        "dollars.csv": pd.DataFrame({code: dollar_gdp(own) for code, own in accounts.items()}),
    }
    files = {name: nodes.series_file(table) for name, table in by_year.items()}
    return files | {name: to_csv(table) for name, table in links.weight_tables().items()}


def _imputed_table(imputed: Imputations, facts: pd.DataFrame, kept: list[str]) -> pd.DataFrame:
    of_tables = [
        (code, series, "all", rule)
        for code, listed in facts["imputed"].items()
        for series, _, rule in (entry.partition(": ") for entry in listed.split("; ") if entry)
    ]
    table = pd.DataFrame([*imputed.rows, *of_tables], columns=["code", "series", "years", "rule"])
    table.insert(1, "name", table["code"].map(facts["name"]).fillna("Oil market"))
    table.insert(2, "node", table["code"].where(table["code"].isin([*kept, OIL]), REST))
    return table.sort_values("code", kind="stable")


def _notes_on_file(outlook: Outlook, tables: WorldTables) -> list[str]:
    notes = list(outlook.notes)
    bundled = tables.outlook.vintage
    if lacking := lacking_subjects(outlook):
        notes.append(
            f"{outlook.source} lacks {listing(lacking)}. The WEO of {bundled}, or a rule, fills "
            "the gaps."
        )
    if years := _years_without_oil(outlook):
        notes.append(
            f"{outlook.source} lacks the oil price for {describe_years(years)}, so the world has "
            f"that of the WEO of {bundled}. The file's forecasts may assume another, and a "
            "scenario that sets the price would be of the wrong size. Give it in a row with the "
            "subject POILAPSP, for the country G001."
        )
    if outlook.vintage < bundled:
        notes.append(
            f"The shares, flows, currency regimes, coefficients and bands are those of {bundled}, "
            f"and so use what was not known in {outlook.vintage}."
        )
    return notes
