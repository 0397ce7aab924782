"""Periods that are written as bare numbers, and so are known only from a whole run of them."""

from __future__ import annotations

import datetime
import itertools
import re
from collections.abc import Callable, Collection

from worldlink_common.tables.dates.labels import Label, numbered

_YEAR = r"(1[89]\d\d|2[01]\d\d)"
_EXCEL_DAY_ZERO = datetime.date(1899, 12, 30)
_ROUNDING = 0.006
"""A decimal year may be cut to two places, as in 2020.08."""

_Reading = Callable[[list[str]], list[Label | None]]


def read_numerals(texts: Collection[str]) -> dict[str, Label]:
    """A label for each text, if one spelling fits them all. Otherwise nothing."""
    numerals = sorted({text for text in texts if re.fullmatch(r"\d+([.,]\d+)?", text, re.ASCII)})
    if all(len(text) <= len("2020") for text in numerals):
        return {}
    if any(re.fullmatch(rf"{_YEAR}\d\d", text) for text in numerals):
        # Years may stand among their months, and are known by themselves.
        numerals = [text for text in numerals if not re.fullmatch(_YEAR, text)]
    plain = [text.replace(",", ".") for text in numerals]
    readings: list[_Reading] = [_days, _year_and_month, _decimal_years, _year_and_part, _serials]
    for reading in readings:
        labels = reading(plain)
        if labels and all(labels):
            return {text: label for text, label in zip(numerals, labels, strict=True) if label}
    return {}


def _days(texts: list[str]) -> list[Label | None]:
    """20200131."""
    found = (re.fullmatch(rf"{_YEAR}(0[1-9]|1[0-2])([0-3]\d)", text) for text in texts)
    return [Label("date", text="-".join(match.groups())) if match else None for match in found]


def _year_and_month(texts: list[str]) -> list[Label | None]:
    """202001, which some write for the first quarter too."""
    found = (re.fullmatch(rf"{_YEAR}(\d\d)", text) for text in texts)
    return [numbered(int(match[1]), match[2]) if match else None for match in found]


def _decimal_years(texts: list[str]) -> list[Label | None]:
    """2020, 2020.25, 2020.5, as R writes them."""
    if not all(re.fullmatch(rf"{_YEAR}(\.\d+)?", text) for text in texts):
        return []
    years = [float(text) for text in texts]
    if len({round(year % 1, 2) for year in years}) < 2:
        return []
    for per_year in (4, 12):
        if all(abs(year - round(year * per_year) / per_year) < _ROUNDING for year in years):
            parts = (divmod(round(year * per_year), per_year) for year in years)
            kind = Label("quarter") if per_year == 4 else Label("month")
            return [kind._replace(year=year, part=part + 1) for year, part in parts]
    return []


def _year_and_part(texts: list[str]) -> list[Label | None]:
    """2020.1 or 20201. The second is also a serial date, but those do not follow one another."""
    if all("." in text for text in texts):
        found = [re.fullmatch(rf"{_YEAR}\.(\d\d?)", _with_october(t, texts)) for t in texts]
    elif any(float(b) - float(a) == 1 for a, b in itertools.pairwise(texts)):
        found = [re.fullmatch(rf"{_YEAR}([1-4])", text) for text in texts]
    else:
        return []
    return [numbered(int(match[1]), match[2]) if match else None for match in found]


def _with_october(text: str, texts: list[str]) -> str:
    """A spreadsheet makes 2020.1 of 2020.10. The months around it tell it from January."""
    year, _, part = text.partition(".")
    parts = {other.partition(".")[2] for other in texts if other.startswith(year)}
    is_october = part == "1" and parts & {"01", "9", "09", "11"} and not parts & {"2", "10"}
    return f"{year}.10" if is_october else text


def _serials(texts: list[str]) -> list[Label | None]:
    """43831: a spreadsheet's date that has lost its format. All have one place in their month."""
    if not all(re.fullmatch(r"[1-7]\d{4}(\.0+)?", text) for text in texts):
        return []
    dates = [_EXCEL_DAY_ZERO + datetime.timedelta(float(text)) for text in texts]
    next_days = {(date + datetime.timedelta(1)).day for date in dates}
    if next_days != {1} and len({date.day for date in dates}) > 1:
        return []
    return [Label("date", text=date.isoformat()) for date in dates]
