"""How each source of trade statistics heads its columns, and words its directions of trade.

Headings are compared as `heading_key` gives them. Where several serve one role, the best comes
first. For a country all of them are read, so that it may be known by any.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from worldlink_common.periods import Frequency
from worldlink_common.tables.recipe import Direction, Numbering


@dataclass(frozen=True)
class Source:
    """A source is recognised by any one of its `signs`: headings that occur together.

    Attributes:
        headings: By role. Those of `COMMON_HEADINGS` hold too.
        unit: That of its values, where the file does not say.
        product_digits: The length of its product codes, if they all have the same.
        direction_codes: Numbers that it uses in place of words.
        numbers_months: Whether a period like 202203 is always a month.
        scale_is_for_display: Whether its column of values is in units, whatever its scale says.
    """

    name: str
    signs: tuple[str, ...] = ()
    headings: Mapping[str, str] = field(default_factory=dict)
    numbering: Numbering | None = None
    unit: str = ""
    product_digits: int = 0
    direction_codes: Mapping[str, str] = field(default_factory=dict)
    numbers_months: bool = False
    scale_is_for_display: bool = False


_COMTRADE_DIRECTIONS = {"1": "imports", "2": "exports", "3": "re-exports", "4": "re-imports"}

ANY_SDMX = Source(
    "SDMX",
    signs=("refarea counterpartarea",),
    headings={"reporter": "refarea", "partner": "counterpartarea", "unit": "unitmeasure"},
)
SOURCES = (
    Source(
        "UN Comtrade",
        signs=("primaryvalue", "flowcode cmdcode"),
        headings={
            "period": "period refyear",
            "direction": "flowcode flowdesc",
            "value": "primaryvalue",
            "product": "cmdcode cmddesc",
            "product level": "aggrlevel",
            "classification": "classificationcode",
            "second partner": "partner2code partner2iso partner2desc",
            "customs procedure": "customscode customsdesc",
            "mode of transport": "motcode motdesc",
            "mode of supply": "moscode",
        },
        numbering="m49",
        unit="US dollars",
        numbers_months=True,
    ),
    Source(
        "UN Comtrade (legacy)",
        signs=("tradevalueus", "rtcode ptcode", "rttitle pttitle"),
        headings={
            "reporter": "rttitle rt3iso rtcode",
            "partner": "pttitle pt3iso ptcode",
            "period": "period year yr",
            "direction": "tradeflow rgdesc tradeflowcode rgcode",
            "value": "tradevalueus tradevalue",
            "product": "commoditycode cmdcode",
            "product level": "aggregatelevel aggrlevel",
            "classification": "classification pfcode",
            "second partner": "2ndpartnercode ptcode2",
            "customs procedure": "customsproccode cstcode",
            "mode of transport": "modeoftransportcode motcode",
        },
        numbering="m49",
        unit="US dollars",
        numbers_months=True,
        direction_codes=_COMTRADE_DIRECTIONS,
    ),
    Source(
        "BACI",
        signs=("t i j v",),
        headings={
            "period": "t",
            "exporter": "i",
            "importer": "j",
            "product": "k hs6",
            "value": "v",
        },
        numbering="m49",
        unit="thousands of US dollars",
        product_digits=6,
    ),
    Source(
        "WITS",
        signs=(
            "tradevaluein1000usd",
            "tradevalue1000usd",
            "reportername partnername tradeflow",
            "reportername partnername exportusthousand",
            "reportername partnername importusthousand",
        ),
        headings={
            "direction": "indicator measure tradeflowname tradeflow",
            "value": "tradevaluein1000usd tradevalue1000usd",
            "product": "productcode productgroup",
            "classification": "nomenclature",
        },
        numbering="m49",
        unit="thousands of US dollars",
    ),
    Source(
        "IMF DOTS",
        signs=("counterpartcountryname", "counterpartcountrycode"),
        headings={
            "reporter": "countryname countrycode",
            "partner": "counterpartcountryname counterpartcountrycode",
            "direction": "indicatorcode indicatorname",
            "attribute": "attribute",
        },
        numbering="imf",
        unit="US dollars",
    ),
    Source(
        "IMF IMTS",
        signs=("counterpartcountry", "counterpartcountryid"),
        headings={
            "reporter": "country countryid",
            "partner": "counterpartcountry counterpartcountryid",
            "direction": "indicatorid indicator seriescode",
            "unit": "unitid",
        },
        numbering="imf",
        unit="US dollars",
        scale_is_for_display=True,
    ),
    ANY_SDMX,
)
TITLED = Source("IMF DOTS (one reporter)", numbering="imf")
DOTS_TITLE = re.compile(r"(exports, fob|imports, (cif|fob))|direction of trade", re.IGNORECASE)
OWN_LIST = Source("a list")

_COUNTRY_ENDINGS = ("name", "desc", "", "country", "economy", "iso3", "iso", "iso2", "code", "id")


def _country_headings(*stems: str) -> str:
    return " ".join(stem + ending for stem in stems for ending in _COUNTRY_ENDINGS)


COMMON_HEADINGS = {
    "exporter": _country_headings("exporter", "exporting", "origin") + " from iso3o isoo",
    "importer": _country_headings("importer", "importing", "destination") + " to iso3d isod",
    "reporter": _country_headings("reporter", "reporting") + " declarant",
    "partner": _country_headings("partner", "counterpart"),
    "direction": "direction flow flowcode tradeflow indicator",
    "value": "value obsvalue",
    "share": "share",
    "period": "period timeperiod year date quarter month time obs",
    "group": "group",
    "product": "product productcode commodity commoditycode cmdcode",
    "unit": "unit units currency",
    "scale": "unitmult scale scaleid",
    "action": "action",
}

PARTS_OF_A_YEAR: dict[str, Frequency] = {"quarter": "quarterly", "month": "monthly"}
"""Beside a column of years, these are roles too."""

BREAKDOWNS = ("second partner", "customs procedure", "mode of transport", "mode of supply")
"""Roles that split a flow. A file may have the parts, their total, or both."""
BREAKDOWN_TOTAL = re.compile(r"|0+|c00|w00|world|all.*|total.*", re.IGNORECASE)

MONEY = re.compile(
    r"usd|\$|\u20ac|dollar|\beur(os?)?(\b|_)|value|amount|^(trade|flows?|(ex|im)ports?)$",
    re.IGNORECASE,
)
"""In a heading, this marks a column of values, and not of shares, counts or weights."""

_NO_FLOW = re.compile(
    r"\bre.?(ex|im)p|balance|share|%|percent|growth|index|domestic|foreign|processing|intra.?firm"
    r"|\bno\.? of|number of|quantity|weight|tariff|dut(y|iable)"
    r"|\b(rx|rm|dx|fm|[xm](ip|op|if)|t?tbg|tb)\b"
)
_DIRECTIONS: tuple[tuple[str, Direction, int], ...] = (
    (r"gross exp", "exports", 0),
    (r"\bexport(s|ation)?\b|\bt?xg\b|^(x|exp|xprt.*)$", "exports", 1),
    (r"gross imp", "imports", 0),
    (r"\b(imports?|t?mg)\b.*\bfob\b", "imports", 2),
    (r"\bimport(s|ation)?\b|\bt?mg\b|^(m|imp|mprt.*)$", "imports", 1),
)
"""Where a file measures one flow in several ways, the lowest rank is taken: gross of re-exports,
as other sources are, and imports CIF, which far more countries report than FOB."""


def heading_key(text: str) -> str:
    """In small letters and digits only. Of SDMX's 'CODE: label', the code."""
    code = re.sub(r"^([A-Z_]+): .*", r"\1", text)
    return re.sub(r"[\W_]", "", code.casefold())


def direction_of(text: str) -> tuple[Direction, int] | None:
    """The one direction that `text` names, and the rank of that measure."""
    if is_other_measure(text):
        return None
    found = [(way, rank) for form, way, rank in _DIRECTIONS if re.search(form, _spaced(text))]
    return found[0] if len({way for way, _ in found}) == 1 else None


def is_other_measure(text: str) -> bool:
    """Whether it is a part of exports or imports, as re-exports are, or derived from them."""
    return bool(_NO_FLOW.search(_spaced(text)))


def _spaced(text: str) -> str:
    return text.casefold().replace("_", " ")
