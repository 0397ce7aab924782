"""Dates. Their order, time zone and frequency show only in all of them together."""

from __future__ import annotations

import datetime
import re
from collections.abc import Collection, Iterable, Mapping

import pandas as pd
from dateutil import parser, tz

from worldlink_common.errors import DataError
from worldlink_common.periods import PER_YEAR, Frequency, make_period
from worldlink_common.tables.dates.labels import MONTHS
from worldlink_common.tables.grid import Grid, Place
from worldlink_common.tables.recipe import ambiguity

_FIELDS = re.compile(r"(\d+|[^\W\d]+)[-/., ]*(\d+|[^\W\d]+)[-/., ]*(\d+)[ T_]*(.*)", re.IGNORECASE)
_POSITIONS = {"day-first": (2, 1, 0), "month-first": (2, 0, 1), "year-first": (0, 1, 2)}
"""Of the year, the month and the day among a date's three fields."""

_FIRST_SHORT_YEAR = 1940
_MIDNIGHT_IN_THE_FAR_EAST = 10
"""The hour in UTC at which the next day first begins anywhere."""


def read_dates(
    grid: Grid, places: Mapping[str, Place], stated: Frequency | None, needed: Frequency | None
) -> dict[str, pd.Period]:
    """The period of each date. Where the frequency is `stated`, several may fall into one."""
    orders = [grid.recipe.dates] if grid.recipe.dates else list(_POSITIONS)
    readings: dict[str, dict[str, pd.Period]] = {}
    faults = []
    for order in orders:
        if order == "year-first" and len(orders) > 1 and not _could_be_year_first(places):
            continue
        try:
            moments = _moments(grid, places, order)
        except DataError as fault:
            faults.append(fault)
            continue
        days = _local_days(grid, places, moments)
        frequency = stated or _frequency(grid, list(days.values()), needed)
        readings[order] = {text: period_of(day, frequency) for text, day in days.items()}
    if not readings:
        raise faults[0]

    one_a_period = {
        order: periods
        for order, periods in readings.items()
        if len(set(periods.values())) == len(periods)
    }
    if not one_a_period and not stated:
        raise _two_in_one_period(grid, places, next(iter(readings.values())))
    readings = one_a_period or readings
    for text, place in places.items():
        if len({periods[text] for periods in readings.values()}) > 1:
            cause = f"{grid.where(*place)}: '{text}' is ambiguous, as its parts have no set order."
            raise ambiguity(cause, grid.source, grid.recipe, "dates", list(readings))
    return next(iter(readings.values()))


def period_of(day: datetime.date, frequency: Frequency) -> pd.Period:
    return make_period(frequency, day.year, (day.month - 1) * PER_YEAR[frequency] // 12 + 1)


def spacing(months: Collection[int]) -> Frequency:
    """The lowest frequency with a period for each of these months of the year."""
    if len(set(months)) == 1:
        return "annual"
    return "quarterly" if len({month % 3 for month in months}) == 1 else "monthly"


def full_years(short: Iterable[int]) -> dict[int, int]:
    """Years of two digits, as the shortest run that holds them all and begins in 1940 or later."""
    years = sorted(set(short))
    if not years:
        return {}
    gaps = [(year - years[index - 1]) % 100 for index, year in enumerate(years)]
    start = years[gaps.index(max(gaps))]
    first = _FIRST_SHORT_YEAR + (start - _FIRST_SHORT_YEAR) % 100
    return {year: first + (year - start) % 100 for year in years}


def _could_be_year_first(texts: Iterable[str]) -> bool:
    return all(re.match(r"\d\d[-./]\d\d[-./]\d\d(?!\d)", text) for text in texts)


def _moments(grid: Grid, places: Mapping[str, Place], order: str) -> dict[str, datetime.datetime]:
    fields = {text: _fields(text, order) for text in places}
    years = full_years(year for year, *_ in fields.values() if year < 100)
    moments = {}
    for text, (year, month, day, time) in fields.items():
        try:
            midnight = datetime.datetime(years.get(year, year), month, day)
            moments[text] = parser.parse(time, default=midnight) if ":" in time else midnight
        except (ValueError, OverflowError):
            raise DataError(
                f"{grid.where(*places[text])}: '{text}' is not a date in the order of the others. "
                "Write dates like 2020-01-31."
            ) from None
    return moments


def _fields(text: str, order: str) -> tuple[int, int, int, str]:
    """The year, month, day and time. A name or a year of four digits settles the order itself."""
    found = _FIELDS.fullmatch(text)
    assert found is not None
    *fields, time = found.groups()
    if not fields[0].isdigit():
        order = "month-first"
    elif len(fields[0]) == len("2020"):
        order = "year-first"
    elif not fields[1].isdigit():
        order = "day-first"
    numbers = [int(field) if field.isdigit() else MONTHS.get(field.lower(), 0) for field in fields]
    year, month, day = (numbers[position] for position in _POSITIONS[order])
    return year, month, day, time.upper() if time[:1].isdigit() else ""


def _local_days(
    grid: Grid, places: Mapping[str, Place], moments: dict[str, datetime.datetime]
) -> dict[str, datetime.date]:
    """Databases write local midnight in UTC, which east of Greenwich is the day before."""
    if grid.recipe.timezone is not None:
        zone = tz.gettz(grid.recipe.timezone)
        if zone is None:
            raise DataError(
                f"The recipe for {grid.source} has the unknown timezone '{grid.recipe.timezone}'. "
                'Write one like "Europe/Berlin".'
            )
        return {
            text: moment.replace(tzinfo=moment.tzinfo or datetime.UTC).astimezone(zone).date()
            for text, moment in moments.items()
        }
    all_at_noon = {moment.time() for moment in moments.values()} == {datetime.time(12)}
    for text, moment in moments.items():
        if _could_be_midnight_elsewhere(moment) and not all_at_noon:
            cause = (
                f"{grid.where(*places[text])}: '{text}' could be midnight on the next day in "
                "the data's own time zone, and so belong to the next period."
            )
            raise ambiguity(cause, grid.source, grid.recipe, "timezone", ["Europe/Berlin", "UTC"])
    return {text: moment.date() for text, moment in moments.items()}


def _could_be_midnight_elsewhere(moment: datetime.datetime) -> bool:
    ends_its_month = (moment + datetime.timedelta(1)).day == 1
    is_round = moment.minute % 15 == 0 and moment.second == 0
    is_late = moment.hour >= _MIDNIGHT_IN_THE_FAR_EAST
    return ends_its_month and is_round and is_late and not moment.utcoffset()


def _frequency(grid: Grid, days: list[datetime.date], needed: Frequency | None) -> Frequency:
    if len(days) > 1:
        return spacing([day.month for day in days])
    if needed is None:
        cause = f"{grid.source} has the single date {days[0]}, which does not tell its frequency."
        raise ambiguity(cause, grid.source, grid.recipe, "frequency", list(PER_YEAR))
    return needed


def _two_in_one_period(
    grid: Grid, places: Mapping[str, Place], periods: dict[str, pd.Period]
) -> DataError:
    first: dict[pd.Period, str] = {}
    text = next(text for text, period in periods.items() if first.setdefault(period, text) != text)
    return DataError(
        f"{grid.where(*places[text])}: '{text}' falls in the same period as "
        f"'{first[periods[text]]}'. Give one date for each year, quarter or month."
    )
