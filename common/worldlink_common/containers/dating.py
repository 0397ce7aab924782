"""The periods of an EViews page, from what it says of its first and last observation."""

from __future__ import annotations

import datetime

import pandas as pd

from worldlink_common.periods import PER_YEAR, Frequency, Span, make_period

_YEARS = range(1000, 10000)

NOT_CONSECUTIVE = "is a panel, or has gaps in its dates"
OTHER_FREQUENCY = "is not annual, quarterly or monthly"
UNDATED = "is undated"


class UndatedError(Exception):
    """A page's observations are not one run of periods. The text follows 'The page ...'."""


def period_of(day: datetime.date, frequency: Frequency) -> pd.Period:
    return make_period(frequency, day.year, 1 + (day.month - 1) * PER_YEAR[frequency] // 12)


def page_span(
    frequency: Frequency, start: datetime.date, length: int, end: datetime.date | None
) -> Span:
    """The `length` periods from `start`, if they lead to the `end` that the page states.

    A panel has a frequency and a start too, and so looks like one long series but for its end.
    """
    if start.year not in _YEARS:
        raise UndatedError(UNDATED)
    if start.day != 1 or (start.month - 1) % (12 // PER_YEAR[frequency]):
        raise UndatedError(f"has periods that are not the calendar's: the first begins on {start}")
    first = period_of(start, frequency)
    if not 0 < length <= (_YEARS.stop - start.year - 1) * PER_YEAR[frequency]:
        raise UndatedError(NOT_CONSECUTIVE)
    span = Span(first, first + (length - 1))
    if end is not None and period_of(end, frequency) != span.last:
        raise UndatedError(NOT_CONSECUTIVE)
    return span
