"""From rows to one table a subject, in the WEO's usual units."""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np
import pandas as pd

from worldlink.outlook.codes import OIL_PRICES, SUBJECTS, USUAL_POWER
from worldlink.outlook.rows import Row
from worldlink_common.errors import DataError

Values = dict[tuple[str, str], dict[int, float]]
"""By subject and country, and then by year."""


def gather(rows: list[Row], is_unscaled: bool) -> Values:
    """`is_unscaled` says that levels are in units, whatever scale their rows state."""
    gathered: Values = defaultdict(dict)
    for row in rows:
        values = _in_usual_units(row, is_unscaled)
        known = gathered[row.subject, row.country]
        for year in sorted(values.keys() & known.keys()):
            if not _is_same(values[year], known[year]):
                raise _repetition(rows, row, year)
        known.update(values)
    return dict(gathered)


def source_of(rows: list[Row], subject: str, country: str, year: int) -> Row:
    """The first row that has a cell for this value."""
    return next(
        row
        for row in rows
        if row.subject == subject and row.country == country and year in row.columns
    )


def country_frames(values: Values) -> dict[str, pd.DataFrame]:
    """All have the same years and countries, so that they can be combined without aligning."""
    by_subject: dict[str, dict[str, dict[int, float]]] = defaultdict(dict)
    countries = set()
    years_with_values: set[int] = set()
    for (subject, country), by_year in values.items():
        if subject in SUBJECTS:
            by_subject[subject][country] = by_year
            countries.add(country)
            years_with_values.update(_without_missing(by_year))
    years = list(range(min(years_with_values), max(years_with_values) + 1))
    columns = sorted(countries)
    frames = {}
    for subject in filter(by_subject.__contains__, SUBJECTS):
        table = np.full((len(years), len(columns)), np.nan)
        for position, country in enumerate(columns):
            if series := by_subject[subject].get(country):
                table[:, position] = [series.get(year, math.nan) for year in years]
        frames[subject] = pd.DataFrame(table, index=years, columns=columns)
    return frames


def oil_price(values: Values, notes: list[str]) -> pd.Series[float]:
    prices = {subject: series for (subject, _), series in values.items() if subject in OIL_PRICES}
    average, brent = OIL_PRICES
    if average not in prices and brent in prices:
        notes.append(f"The oil price is Brent's ({brent}), as the file lacks {average}.")
    by_year = _without_missing(prices.get(average) or prices.get(brent) or {})
    years = sorted(by_year)
    return pd.Series([by_year[year] for year in years], pd.Index(years, dtype="int64"), dtype=float)


def _without_missing(by_year: dict[int, float]) -> dict[int, float]:
    return {year: value for year, value in by_year.items() if not math.isnan(value)}


def _in_usual_units(row: Row, is_unscaled: bool) -> dict[int, float]:
    usual = USUAL_POWER.get(row.subject, 0)
    power = 0 if is_unscaled else row.power
    if power is None or power == usual:
        return row.values
    if power > usual:
        return {year: value * 10 ** (power - usual) for year, value in row.values.items()}
    # Dividing by a whole number adds no stray last digit, as multiplying by 1e-9 would.
    return {year: value / 10 ** (usual - power) for year, value in row.values.items()}


def _is_same(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=1e-12) or (math.isnan(one) and math.isnan(other))


def _repetition(rows: list[Row], row: Row, year: int) -> DataError:
    first = source_of(rows, row.subject, row.country, year)
    return DataError(
        f"{row.where(year)}: {row.subject} of {row.country} in {year} is '{row.text(year)}', but "
        f"'{first.text(year)}' on line {first.grid.line(first.index)}. Keep one of the two lines, "
        "and give only one edition of the Outlook."
    )
