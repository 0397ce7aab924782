"""The country, or the group of countries, that a name or a code stands for.

ISO 3166 comes from the package `iso3166`. The sources' own spellings are in `spellings.toml`.
"""

from __future__ import annotations

import re
import tomllib
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.resources import files
from typing import Any, Literal

import iso3166

from worldlink_common.tables.recipe import Numbering

Kind = Literal["country", "total", "world", "rest", "unspecified", "aggregate", "unknown"]
Words = frozenset[str]

_LABELLED_CODE = re.compile(r"([A-Z0-9_]{2,6}): (.+)")
"""SDMX writes 'DEU: Germany'."""
_QUALIFIER = re.compile(r"\s*\((?:[.\d]|incl|excludes)[^)]*\)$|\s*\*+$|\s+\d/$", re.IGNORECASE)
"""Dates, coverage or a footnote's mark after a country's name, as in 'Sudan (...2011)'."""


@dataclass(frozen=True)
class Area:
    """`code` is the same for all spellings: ISO3 for a country. `members` are those of a bloc."""

    kind: Kind
    code: str = ""
    members: frozenset[str] = frozenset()


UNKNOWN = Area("unknown")
SUBTOTAL = Area("aggregate", "subtotal")
"""Surely a sum of other rows, though it does not say of which."""
_TOTAL_OF = re.compile(r"(?:sub ?)?total (?:of |for )?(?:the )?(.+)|(.+?) (?:sub ?)?total")


@lru_cache(maxsize=16384)
def identify(text: str, numbering: Numbering | None = None) -> Area:
    """What `text` stands for. Without a `numbering`, a number stands for nothing."""
    if labelled := _LABELLED_CODE.fullmatch(text):
        by_label = identify(labelled[2])
        return identify(labelled[1], numbering) if by_label == UNKNOWN else by_label
    if text.isdecimal():
        name = numbered(text, numbering)
        return UNKNOWN if name is None else identify(name)
    if code := _country_code(_QUALIFIER.sub("", text)):
        return Area("country", code)
    plain = _plain(text)
    for code, bloc in _spellings()["blocs"].items():
        if re.fullmatch(bloc["pattern"], plain):
            return Area("aggregate", code, frozenset(bloc["members"].split()))
    for kind, patterns in _spellings()["kinds"].items():
        if re.fullmatch("|".join(patterns), plain):
            return Area(kind, plain)
    return _named_as_total(plain)


def _named_as_total(plain: str) -> Area:
    """'Total EU' is the EU. 'Germany Total' adds up Germany's rows."""
    if re.fullmatch(r"sub ?totals?( \d+)?|zwischensumme|sous total", plain):
        return SUBTOTAL
    found = _TOTAL_OF.fullmatch(plain)
    if found is None:
        return UNKNOWN
    area = identify(found[1] or found[2])
    if area.kind == "country" or re.search("sub ?total", plain):
        return SUBTOTAL
    return Area("aggregate", plain) if area == UNKNOWN else area


def numbered(number: str, numbering: Numbering | None) -> str | None:
    """The ISO3 code or the name that a number has in this numbering."""
    if numbering is None:
        return None
    name = _spellings()["numbers"][numbering].get(str(int(number)))
    if name is None and numbering == "m49" and int(number) in iso3166.countries:
        return iso3166.countries.get(int(number)).alpha3
    return name


def likely_numbering(labels: Iterable[str]) -> Numbering | None:
    """The numbering that knows more of the numbers among `labels`, if either does."""
    numbers = [label for label in labels if label.isdecimal()]
    in_m49 = sum(numbered(number, "m49") is not None for number in numbers)
    in_imf = sum(numbered(number, "imf") is not None for number in numbers)
    # Countries that are simply numbered 1, 2, 3... match a few codes of either by chance.
    if in_m49 == in_imf or max(in_m49, in_imf) < 0.8 * len(numbers):
        return None
    return "m49" if in_m49 > in_imf else "imf"


def spellings_of(code: str) -> list[str]:
    """The other codes and the names of a country with this ISO3 code."""
    country = iso3166.countries_by_alpha3.get(code)
    official = [] if country is None else [country.alpha2, country.name]
    return [*official, *_spellings()["countries"].get(code, [])]


def _country_code(text: str) -> str | None:
    by_whole_name, by_short_name = _countries()
    words = _words(text)
    return by_whole_name.get(words) or by_short_name.get(_without_form(words))


@cache
def _countries() -> tuple[dict[Words, str], dict[Words, str]]:
    """ISO3 codes by every spelling, and by every spelling less the form of the state."""
    spellings = [
        (spelling, country.alpha3)
        for country in iso3166.countries
        for spelling in (country.alpha2, country.alpha3, country.name)
    ]
    for code, others in _spellings()["countries"].items():
        spellings += [(spelling, code) for spelling in (code, *others)]
    by_whole_name = {_words(spelling): code for spelling, code in spellings}
    by_short_name: dict[Words, str] = {}
    for words, code in by_whole_name.items():
        by_short_name.setdefault(_without_form(words), code)
    return by_whole_name, by_short_name


def _plain(text: str) -> str:
    """In small letters, with single spaces, and without accents or punctuation."""
    letters = unicodedata.normalize("NFKD", text.casefold().replace("&", " and "))
    letters = re.sub("[\u0300-\u036f'\u2019]", "", letters)
    letters = re.sub(r"\b(\w)\.(?=\w\b)", r"\1", letters)
    return " ".join(re.findall(r"[^\W_]+", letters))


def _words(text: str) -> Words:
    words = _plain(text).split()
    # A lone word may be a code: AND is Andorra, and FR is France.
    if len(words) == 1:
        return frozenset(words)
    known = _spellings()["words"]
    return frozenset(known["short"].get(word, word) for word in words) - {*known["fillers"]}


def _without_form(words: Words) -> Words:
    known = _spellings()["words"]
    if "united" in words:
        return words
    telling = {"democratic"} if words & {*known["divided"]} else set()
    return words - ({*known["forms"]} - telling)


@cache
def _spellings() -> dict[str, Any]:
    return tomllib.loads(files(__package__).joinpath("spellings.toml").read_text("utf-8"))
