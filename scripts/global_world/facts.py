"""Names, groups and currency regimes, stated as they stood in 2025."""

from __future__ import annotations

import pandas as pd

_EURO_IN_2015 = "AUT BEL CYP DEU ESP EST FIN FRA GRC IRL ITA LTU LUX LVA MLT NLD PRT SVK SVN"
_EURO_SINCE = dict.fromkeys(_EURO_IN_2015.split(), 2015) | {"HRV": 2023, "BGR": 2026}
"""Members of the euro area, and the first year that matters here. Until then they count as pegs."""

_PEGS = {
    "USA": "ABW ARE ATG AZE BHR BHS BLZ BOL BRB DJI DMA ECU FSM GRD GUY HKG IRQ JOR KHM KNA KWT "
    "LBN LCA MAC MDV MHL NIC OMN PAN PLW PRI QAT SAU SLV SOM TKM TLS TTO VCT",
    "ECB": "AND BEN BFA BIH CAF CIV CMR COG COM CPV DNK GAB GNB GNQ MAR MKD MLI MNE NER SEN SMR "
    "STP TCD TGO XKX",
    "ZAF": "LSO NAM SWZ",
    "IND": "BTN NPL",
    "SGP": "BRN",
    "AUS": "KIR NRU TUV",
    "CHE": "LIE",
}
"""Hard pegs, users of another's currency, and rates that have been held close to one for years."""

_FLOATING = (
    "ALB ARG ARM AUS BRA CAN CHE CHL COL CZE GBR GEO GHA HUN IDN IND ISL ISR JAM JPN KAZ KOR MDA "
    "MDG MEX MUS MYS NOR NZL PER PHL POL PRY RUS SWE SYC THA TUR TWN UGA URY USA ZAF ZMB"
)
"""All others are managed: they have an interest rate of their own, and move half as much."""
_AROUND_THE_EURO = "ALB CHE CZE HUN ISL NOR POL ROU SRB SWE TUN"

_GROUPS = {
    "G7": "CAN DEU FRA GBR ITA JPN USA",
    "EU": " ".join(_EURO_SINCE) + " CZE DNK HUN POL ROU SWE",
}
_ADVANCED_BUT_UNMARKED = ("NLD", "LIE")
_MIDDLE_EAST = "ARM AZE GEO KAZ KGZ MRT SDN SOM TJK TKM UZB"
"""The IMF counts these with the Middle East, and the World Bank does not."""
_REGIONS = {
    "East Asia & Pacific": "EM_ASIA",
    "South Asia": "EM_ASIA",
    "Europe & Central Asia": "EM_EUROPE",
    "Latin America & Caribbean": "LATIN_AMERICA",
    "Middle East & North Africa": "MIDDLE_EAST",
    "Sub-Saharan Africa": "AFRICA",
}
_NAMES = {
    "COD": "DR Congo",
    "COG": "Republic of Congo",
    "CZE": "Czechia",
    "HKG": "Hong Kong",
    "LAO": "Laos",
    "MAC": "Macao",
    "TWN": "Taiwan",
}
"""Where the IMF's name, up to its first comma, is not the usual short one."""


def stated_facts(countries: pd.DataFrame, first_year: int) -> pd.DataFrame:
    """By code: `name`, `groups`, `regime` and `anchor`, for a horizon that starts in that year."""
    rows = {}
    for country in countries.itertuples():
        code = str(country.iso3)
        regime, anchor = _regime(code, first_year)
        is_advanced = country.imf_group == "Advanced Economies" or code in _ADVANCED_BUT_UNMARKED
        groups = ["ADVANCED"] if is_advanced else ["EMERGING", _region(code, country.wb_region)]
        groups += [group for group, members in _GROUPS.items() if code in members.split()]
        groups += ["EURO"] * (regime == "euro")
        name = _NAMES.get(code, str(country.name).partition(",")[0])
        rows[code] = {"name": name, "groups": " ".join(groups), "regime": regime, "anchor": anchor}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("iso3")


def _regime(code: str, first_year: int) -> tuple[str, str]:
    if code in _EURO_SINCE:
        return ("euro" if _EURO_SINCE[code] <= first_year else "peg"), "ECB"
    for anchor, pegged in _PEGS.items():
        if code in pegged.split():
            return "peg", anchor
    regime = "float" if code in _FLOATING.split() else "managed"
    return regime, "ECB" if code in _AROUND_THE_EURO.split() else "USA"


def _region(code: str, of_world_bank: object) -> str:
    return "MIDDLE_EAST" if code in _MIDDLE_EAST.split() else _REGIONS[str(of_world_bank)]
