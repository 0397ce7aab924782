"""Whether the numbers can be right. A file's word on its scale is not enough.

The IMF's SDMX service states a scale of 9 beside values in dollars, where its downloads state the
same beside values in billions. And a spreadsheet that expects decimal commas turns 2.653 into 2653.
The bounds here are wide: they catch such factors, and judge no forecast.
"""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterator

from worldlink.outlook.codes import OIL_PRICES
from worldlink.outlook.frames import Values, gather, source_of
from worldlink.outlook.rows import Row
from worldlink_common.errors import DataError

Suspect = tuple[str, str, int, str]
"""A subject, a country, a year, and why the value there cannot be right."""

# For the largest value of a series. The smallest economy is Tuvalu, with 10,000 people.
_BOUNDS = {
    "NGDPD": (1e-3, 2e5, "billion dollars"),
    "PPPGDP": (1e-3, 2e5, "billion international dollars"),
    "BCA": (1e-6, 1e4, "billion dollars"),
    "LP": (2e-3, 3e3, "million people"),
    "NGDPDPC": (10.0, 2e6, "dollars a head"),
    **dict.fromkeys(OIL_PRICES, (1.0, 1e3, "dollars a barrel")),
}
_US_GDP = (1e3, 1e5, "billion dollars")
_BOUNDS_YEAR = 2030
_YEARLY_ROOM = 1.05
"""After that year the upper bounds grow, as the world does."""
_NATIONAL_CURRENCY = (1e-2, 5e9)
"""For the middle country only, since a hyperinflation knows no bound."""
_GROWTH = (-100, 500)
_LEAST_TYPICAL_RATE = 0.2
_ENOUGH = 5


def check_growth(rows: list[Row]) -> None:
    """Growth has no scale, so it shows whether decimal points were lost."""
    low, high = _GROWTH
    for row in rows:
        if row.subject != "NGDP_RPCH":
            continue
        for year, value in row.values.items():
            if value <= low or value >= high:
                raise DataError(
                    f"{row.where(year)}: the real GDP of {row.country} cannot have changed by "
                    f"{value:g}% in {year}. A spreadsheet may have taken the decimal points for "
                    "thousands separators. Give the file as it was downloaded, without saving it "
                    "again."
                )
    for subject in ("NGDP_RPCH", "PCPIPCH"):
        _check_percent([row for row in rows if row.subject == subject])


def _check_percent(rows: list[Row]) -> None:
    sizes = [abs(value) for row in rows for value in row.values.values() if not math.isnan(value)]
    if len(sizes) >= _ENOUGH and 0 < statistics.median(sizes) < _LEAST_TYPICAL_RATE:
        row = next(row for row in rows if row.values)
        raise DataError(
            f"{row.where(min(row.values))}: {row.subject} is typically "
            f"{statistics.median(sizes):g} in this file, and so seems to be a fraction. Give it "
            "in percent, with no percent format in a spreadsheet."
        )


def plausible_values(rows: list[Row], is_long: bool, notes: list[str]) -> Values:
    """The values in the scale that is usual for the layout, or else in the only other one."""
    values = gather(rows, is_unscaled=is_long)
    suspect = next(_suspects(values), None)
    if suspect is None:
        return values

    values = gather(rows, is_unscaled=not is_long)
    other_suspect = next(_suspects(values), None)
    if other_suspect is None:
        scale = "the scale stated, or else in billions and millions" if is_long else "units"
        notes.append(f"Money and population were taken to be in {scale}, to judge by their size.")
        return values

    subject, country, year, reason = suspect
    row = source_of(rows, subject, country, year)
    raise DataError(
        f"{row.where(year)}: '{row.text(year)}' for {subject} of {country} in {year} {reason}. "
        "Check the value and its scale, or give the file as it was downloaded."
    )


def _suspects(values: Values) -> Iterator[Suspect]:
    yield from _out_of_bounds(values)
    yield from _national_currency(values)
    yield from _against_income_per_head(values)


def _peak(series: dict[int, float]) -> tuple[float, int]:
    """The largest size, and its year."""
    return max((abs(value), year) for year, value in series.items() if not math.isnan(value))


def _out_of_bounds(values: Values) -> Iterator[Suspect]:
    for (subject, country), series in values.items():
        is_us_gdp = country == "USA" and subject in ("NGDP", "NGDPD", "NGDP_R", "PPPGDP")
        if is_us_gdp or subject in _BOUNDS:
            low, high, unit = _US_GDP if is_us_gdp else _BOUNDS[subject]
            size, year = _peak(series)
            high *= _YEARLY_ROOM ** max(year - _BOUNDS_YEAR, 0)
            if size != 0 and not low <= size <= high:
                yield subject, country, year, f"would be {size:g} {unit}, which cannot be right"


def _national_currency(values: Values) -> Iterator[Suspect]:
    low, high = _NATIONAL_CURRENCY
    for subject in ("NGDP", "NGDP_R"):
        peaks = [
            (*_peak(series), country)
            for (name, country), series in values.items()
            if name == subject
        ]
        if peaks:
            size, year, country = sorted(peaks)[(len(peaks) - 1) // 2]
            if not low <= size <= high:
                yield subject, country, year, f"would be {size:g} billion, which cannot be right"


def _against_income_per_head(values: Values) -> Iterator[Suspect]:
    """GDP is GDP a head times the population, which catches a wrong scale in a single row."""
    for (subject, country), gdp in values.items():
        if subject != "NGDPD":
            continue
        per_head = values.get(("NGDPDPC", country), {})
        people = values.get(("LP", country), {})
        ratios = {
            year: gdp[year] * 1e3 / (per_head[year] * people[year])
            for year in gdp.keys() & per_head.keys() & people.keys()
            if gdp[year] > 0 and per_head[year] > 0 and people[year] > 0
        }
        if ratios and not 0.1 < statistics.median(ratios.values()) < 10:
            year = max(ratios)
            reason = f"is {ratios[year]:.3g} times GDP a head (NGDPDPC) times the population (LP)"
            yield subject, country, year, reason
