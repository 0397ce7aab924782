"""The rows that are wanted, with their numbers as the file has them."""

from __future__ import annotations

import math
import re
import unicodedata
from dataclasses import dataclass, field

from worldlink.outlook import codes
from worldlink.outlook.header import Header, year_of
from worldlink_common.errors import DataError
from worldlink_common.names import listing
from worldlink_common.tables import Grid
from worldlink_common.tables.decoding.sdmx import code
from worldlink_common.tables.numbers import NumberReader, is_missing, is_number

_ROUNDS_TO_ZERO = "--"
_CODE = re.compile(r"[A-Z0-9_]*")
_SCALES = {0: "unit", 3: "thousand", 6: "million", 9: "billion", 12: "trillion"}
_POWERS = {
    spelling: power
    for power, word in _SCALES.items()
    for spelling in (word, f"{word}s", str(power), str(10**power))
}


@dataclass(frozen=True)
class Row:
    """A series, or in the long form one observation.

    `power` is the scale that the row states, as a power of ten. `columns` and `values` are by year.
    """

    grid: Grid
    index: int
    country: str
    subject: str
    power: int | None
    columns: dict[int, int]
    values: dict[int, float] = field(default_factory=dict)

    def where(self, year: int) -> str:
        return self.grid.where(self.index, self.columns[year])

    def text(self, year: int) -> str:
        return self.grid.text(self.index, self.columns[year])


def read_rows(header: Header, notes: list[str]) -> list[Row]:
    """The countries' rows and the world's oil prices. Nothing in other rows is refused."""
    grid = header.grid
    rows = _wanted_rows(header, notes)
    _check_not_cut_short(header)
    numbers = NumberReader(
        grid, ((row.index, column) for row in rows for column in row.columns.values())
    )
    for row in rows:
        for year, column in row.columns.items():
            row.values[year] = numbers.read(row.index, column)
    if header.is_from_old_site:
        _read_dashes(rows, notes)
    return [row for row in rows if not all(map(math.isnan, row.values.values()))]


def _wanted_rows(header: Header, notes: list[str]) -> list[Row]:
    grid = header.grid
    rows = []
    unknown = set()
    uncoded = []
    for index in range(header.row + 1, len(grid.rows)):
        country, subject, frequency = _key(header, index)
        if frequency not in ("", "A", "ANNUAL"):
            continue
        if subject in codes.OIL_PRICES:
            is_wanted = country == codes.WORLD
        elif subject in codes.SUBJECTS and country:
            is_wanted = codes.is_country(country)
            if not is_wanted and not codes.is_group(country):
                unknown.add(country)
        else:
            _check_passed_over(header, index, country, subject)
            if not _CODE.fullmatch(subject) and _has_numbers(header, index):
                uncoded.append(str(grid.line(index)))
            continue
        if is_wanted:
            grid.check_width(index, header.row)
            power = _power(header, index) if subject in codes.USUAL_POWER else None
            rows.append(Row(grid, index, country, subject, power, _columns(header, index)))
    if unknown:
        notes.append(f"Passed over, as no country has this ISO3 code: {listing(sorted(unknown))}.")
    if uncoded:
        notes.append(
            f"Passed over, as the subject is not a code like NGDP_RPCH: line {listing(uncoded)}."
        )
    return rows


def _key(header: Header, index: int) -> tuple[str, str, str]:
    """The codes of the row's country, subject and frequency."""
    parts = _tidy(header.text(index, "series")).split(".")
    if len(parts) != 3:
        roles = ("country", "subject", "frequency")
        parts = [code(_tidy(header.text(index, role))) for role in roles]
    country, subject, frequency = parts
    return codes.standard_code(country), subject, frequency


def _tidy(text: str) -> str:
    """With plain spaces and capitals, and without a full stop at the end."""
    return unicodedata.normalize("NFKC", text).upper().removesuffix(".")


def _has_numbers(header: Header, index: int) -> bool:
    columns = header.years.values() or [header.columns["value"]]
    return any(is_number(header.grid.cell(index, column)) for column in columns)


def _check_passed_over(header: Header, index: int, country: str, subject: str) -> None:
    """A row may be of no use, but must not have lost its code or begin a table with other years."""
    grid = header.grid
    first = min(header.columns.values())
    if grid.cell(index, first) == grid.cell(header.row, first):
        if any(year_of(grid.text(index, column)) != year for year, column in header.years.items()):
            raise DataError(
                f"{grid} line {grid.line(index)} begins a second table, with other years than "
                f"line {grid.line(header.row)}. Give one table, of one edition."
            )
        return
    lacks_code = subject in codes.SUBJECTS or (codes.is_country(country) and not subject)
    if lacks_code and _has_numbers(header, index):
        raise DataError(
            f"{grid} line {grid.line(index)} has values for {subject or country}, but no code of a "
            f"{'country' if subject else 'subject'}. Fill it in, or remove the line."
        )


def _power(header: Header, index: int) -> int | None:
    scale = header.text(index, "scale")
    if is_missing(scale):
        return None
    spelling = code(scale).casefold().removesuffix(".0")
    if spelling not in _POWERS:
        raise DataError(
            f"{header.grid.where(index, header.columns['scale'])}: '{scale}' is not a scale. Write "
            "Units, Thousands, Millions or Billions, or the power of ten: 0, 3, 6 or 9."
        )
    return _POWERS[spelling]


def _columns(header: Header, index: int) -> dict[int, int]:
    if not header.is_long:
        return header.years
    period = header.text(index, "period")
    year = year_of(period)
    if year is None:
        raise DataError(
            f"{header.grid.where(index, header.columns['period'])}: '{period}' is not a year. "
            "Correct it, or download the annual data only."
        )
    return {year: header.columns["value"]}


def _check_not_cut_short(header: Header) -> None:
    """A download that broke off ends within a line, and perhaps within a number."""
    grid = header.grid
    if grid.delimiter is None or header.is_long:
        return
    last_column = max(header.years.values())
    lines = [index for index in range(header.row + 1, len(grid.rows)) if len(grid.rows[index]) > 1]
    short = [index for index in lines if len(grid.rows[index]) <= last_column]
    if short and short == lines[-1:] and codes.is_country(_key(header, short[0])[0]):
        raise DataError(
            f"{grid} line {grid.line(short[0])} ends before the last year, so the file seems to "
            "be cut short. Download it again."
        )


def _read_dashes(rows: list[Row], notes: list[str]) -> None:
    """The IMF's dash means less than half the last digit shown.

    That is zero for a rate or a balance. A price level before a hyperinflation gets a dash too, and
    stays missing, since a zero there would be divided by.
    """
    count = 0
    for row in rows:
        for year, column in row.columns.items():
            if row.grid.cell(row.index, column) == _ROUNDS_TO_ZERO:
                row.values[year] = math.nan if row.subject in codes.NEVER_ZERO else 0.0
                count += 1
    if count:
        notes.append(
            f"'--', the IMF's mark for a value that rounds to zero, is in {count} of the cells. It "
            "was read as 0 in rates, shares and balances, and as missing in GDP and price levels."
        )
