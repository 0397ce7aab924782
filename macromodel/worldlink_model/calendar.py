"""Series that the calendar gives: dates, trends and dummies."""

from __future__ import annotations

import datetime
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from worldlink_common.errors import ModelError
from worldlink_common.periods import ACCEPTED_FORMS, PER_YEAR, Frequency, Span, label, match_period
from worldlink_common.types import Floats

_DAY = re.compile(r"(\d{4})-(\d\d?)-(\d\d?)|(\d\d?)/(\d\d?)/(\d{4})")
_SHORT_YEAR = re.compile(r"^\d\d(?=$|[qm:.]\d\d?$)|(?<=\d/)\d\d$", re.I)
_CENTURY_TURNS_AT = 30
_DAYS_BEFORE_1970 = datetime.date(1970, 1, 1).toordinal() - 1


def with_century(date: str) -> str:
    """A year of two digits, as in 95Q1 or 12/31/95, is one from 1930 to 2029."""

    def in_full(year: re.Match[str]) -> str:
        return ("20" if int(year[0]) < _CENTURY_TURNS_AT else "19") + year[0]

    return _SHORT_YEAR.sub(in_full, date)


def day_number(date: datetime.date) -> float:
    """EViews' date number: days since the first of January of the year 1."""
    return float(date.toordinal() - 1)


def read_day(text: str, frequency: Frequency) -> datetime.date:
    """The first day of a date as EViews writes it, where the month comes before the day."""
    if found := _DAY.fullmatch(text.strip()):
        year, month, day = found.group(1, 2, 3) if found[1] else found.group(6, 4, 5)
        try:
            return datetime.date(int(year), int(month), int(day))
        except ValueError:
            raise ModelError(f"'{text}' is not a date. Write it like 2020-01-31.") from None
    # A quarter begins on its own first day, also where the data are annual.
    own = match_period(text) if re.search("[qm]", text, re.I) else None
    return _first_day(own or read_span(text, frequency).first)


def read_span(text: str, frequency: Frequency) -> Span:
    """The periods that a date covers. In 2020:2, the model's frequency says what the 2 means."""
    if _DAY.fullmatch(text.strip()):
        period: pd.Period | None = pd.Period(read_day(text, frequency), "M")
    else:
        period = match_period(re.sub(r"(?<=\d)[:.](?=\d)", frequency[0], text))
    if period is None:
        raise ModelError(f"'{text}' is not a date for {frequency} data. Write {ACCEPTED_FORMS}.")
    return Span(period, period).at(frequency)


def _first_day(period: pd.Period) -> datetime.date:
    month = period.asfreq("M", "start")
    return datetime.date(month.year, month.month, 1)


@dataclass(frozen=True)
class CalendarSeries:
    """`kind` is date, year, quarter, month, season, trend or during.

    A trend is 0 in `first`, and by default where the data begin. `during` is 1 from `first` to
    `last`, either of which may be open.
    """

    kind: str
    first: pd.Period | None = None
    last: pd.Period | None = None

    @property
    def name(self) -> str:
        if self.first is None and self.last is None:
            return f"@{self.kind}"
        first = "@first" if self.first is None else label(self.first)
        last = "@last" if self.last is None else label(self.last)
        return f'@trend("{first}")' if self.kind == "trend" else f'@during("{first} {last}")'

    def values(self, window: Span, origin: pd.Period) -> Floats:
        steps = np.arange(len(window), dtype=float)
        if self.kind == "trend":
            return steps - window.offset(self.first or origin)
        if self.kind == "during":
            first = self.first or window.first
            last = self.last or window.last
            return ((steps >= window.offset(first)) & (steps <= window.offset(last))).astype(float)
        # These are periods and not dates, as a lag from the year 1 reaches a year that dates lack.
        days = [period.asfreq("D", "start") for period in window]
        per_year = {"quarter": 4, "month": 12}.get(self.kind, PER_YEAR[window.frequency])
        if self.kind == "date":
            return np.array([day.ordinal + _DAYS_BEFORE_1970 for day in days], dtype=float)
        if self.kind == "year":
            return np.array([day.year for day in days], dtype=float)
        return np.array([(day.month - 1) * per_year // 12 + 1 for day in days], dtype=float)
