"""One edition of the IMF's World Economic Outlook (WEO), whatever file it came from."""

from __future__ import annotations

import re
from dataclasses import dataclass

import pandas as pd

from worldlink_common.errors import InputError

# The calendar module's names follow the user's locale, and the IMF's do not.
MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)
_NUMBERED = re.compile(r"(?P<year>(?:19|20)\d\d)[-_/. ](?P<month>0?[1-9]|1[0-2])")
_NAMED = re.compile(r"(?P<month>[a-z]{3,9})[-_., ]*(?P<year>(?:19|20)\d\d)")


@dataclass(frozen=True, order=True)
class Vintage:
    """The year and month in which an edition was published."""

    year: int
    month: int

    def __str__(self) -> str:
        return f"{MONTHS[self.month - 1]} {self.year}"

    @classmethod
    def parse(cls, text: str) -> Vintage:
        """The vintage written as "2026-04", "April 2026" or "Apr2026"."""
        written = text.strip().casefold()
        if found := _NUMBERED.fullmatch(written):
            return cls(int(found["year"]), int(found["month"]))
        if found := _NAMED.fullmatch(written):
            for number, name in enumerate(MONTHS, start=1):
                if name.casefold().startswith(found["month"]):
                    return cls(int(found["year"]), number)
        raise InputError(
            f"'{text}' is not a vintage of the World Economic Outlook. Give the year and month of "
            "its publication, such as 2026-04 or 'April 2026'."
        )


@dataclass(frozen=True)
class Outlook:
    """The series of one edition that a world is built from.

    Attributes
    ----------
    source : str
        The file's name.
    vintage : Vintage
        When the edition was published.
    series : dict of str to DataFrame
        By WEO subject code. Every frame has the same years as its index, ascending without gaps,
        and the same ISO3 codes as its columns, with NaN where a value is missing. Money is in
        billions and population in millions. A subject with no value at all is absent.
    oil : Series
        Dollars a barrel, by year: the average spot price, or else Brent. Empty without either.
    notes : list of str
        What was inferred or passed over.
    """

    source: str
    vintage: Vintage
    series: dict[str, pd.DataFrame]
    oil: pd.Series[float]
    notes: list[str]
