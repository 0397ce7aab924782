"""Which column holds what. The IMF's layouts differ in little but their headings."""

from __future__ import annotations

import re
from dataclasses import dataclass

from worldlink_common.errors import DataError
from worldlink_common.tables import Grid

_ROWS_SEARCHED = 50
_YEAR = re.compile(r"x?((?:19|20)\d\d)(?:[.,]0+)?(?: ?[*efp])?", re.IGNORECASE)
"""R puts an X before a year, and people mark estimates and forecasts after it."""

# Headings by role, without punctuation. The first that a file has is taken, as the portal's
# COUNTRY and INDICATOR hold names wherever there is another column for the code.
_HEADINGS = {
    "series": ("seriescode",),
    "country": ("countryid", "iso", "iso3", "refareacode", "country"),
    "subject": ("indicatorid", "weosubjectcode", "conceptcode", "indicator"),
    "scale": ("scale", "scaleid", "scalecode", "unitmult"),
    "frequency": ("frequency", "frequencyid", "freq"),
    "period": ("timeperiod", "year"),
    "value": ("obsvalue", "value"),
    "published": ("publicationdate",),
    "dataset": ("dataset", "dataflow", "structureid"),
}
_OLD_SITE = {"weocountrycode", "weosubjectcode", "subjectdescriptor"}
_OLD_SITE_GROUPS = {"weocountrygroupcode", "countrygroupname"}


@dataclass(frozen=True)
class Header:
    """`columns` are by role. `years` has each year's column, and is empty in the long form."""

    grid: Grid
    row: int
    columns: dict[str, int]
    years: dict[int, int]
    is_from_old_site: bool

    @property
    def is_long(self) -> bool:
        return not self.years

    def text(self, row: int, role: str) -> str:
        """What a row has in the column with this role, or '' if there is no such column."""
        return self.grid.text(row, self.columns[role]) if role in self.columns else ""


def year_of(text: str) -> int | None:
    found = _YEAR.fullmatch(text)
    return int(found[1]) if found else None


def find_header(grid: Grid) -> Header:
    """The first row that has the headings of a known layout. Titles may stand above it."""
    for row in range(min(len(grid.rows), _ROWS_SEARCHED)):
        headings = [
            re.sub(r"[\W_]+", "", grid.text(row, column).casefold())
            for column in range(len(grid.rows[row]))
        ]
        is_from_old_site = not _OLD_SITE.isdisjoint(headings)
        if is_from_old_site:
            _check_old_site(grid, row, headings)
        columns = _roles(headings)
        if "series" in columns or {"country", "subject"} <= columns.keys():
            is_long = {"period", "value"} <= columns.keys()
            years = {} if is_long else _years(grid, row)
            return Header(grid, row, columns, years, is_from_old_site)
    raise DataError(
        f"{grid} does not look like the World Economic Outlook database: no row has the headings "
        "SERIES_CODE, or ISO and WEO Subject Code, or iso3 and indicator. Download the entire "
        "WEO dataset from data.imf.org, and give that file as it is."
    )


def _roles(headings: list[str]) -> dict[str, int]:
    columns = {}
    for role, spellings in _HEADINGS.items():
        present = [spelling for spelling in spellings if spelling in headings]
        if present:
            columns[role] = headings.index(present[0])
    return columns


def _check_old_site(grid: Grid, row: int, headings: list[str]) -> None:
    if not _OLD_SITE_GROUPS.isdisjoint(headings):
        raise DataError(
            f"{grid} is the World Economic Outlook by country groups, and has no countries. Give "
            "the file by countries, whose name ends in 'all' and not in 'alla'."
        )
    # Descriptors were reworded between editions, so a match on them could take a wrong series.
    for heading, column, box in (
        ("iso", "ISO", "ISO Alpha-3 Code"),
        ("weosubjectcode", "WEO Subject Code", "WEO Subject Code"),
    ):
        if heading not in headings:
            raise DataError(
                f"{grid} line {grid.line(row)} has no column '{column}'. Download the entire "
                "database by countries, or repeat the query with the codes of both countries and "
                f"subjects: tick '{box}' among the report's options."
            )


def _years(grid: Grid, row: int) -> dict[int, int]:
    years: dict[int, int] = {}
    for column in grid.filled(row):
        year = year_of(grid.text(row, column))
        if year is None:
            continue
        if year in years:
            raise DataError(
                f"{grid.where(row, column)}: {year} is also the heading in cell "
                f"{grid.address(row, years[year])}. Keep one column for each year."
            )
        years[year] = column
    if not years:
        raise DataError(
            f"{grid} line {grid.line(row)} has no years among its headings, nor TIME_PERIOD and "
            "OBS_VALUE. Download the annual data, with a column for each year."
        )
    for column in range(min(years.values()), max(years.values())):
        if column not in years.values() and re.search(r"\d", grid.text(row, column)):
            _check_part_of_year(grid, row, column)
    return years


def _check_part_of_year(grid: Grid, row: int, column: int) -> None:
    """Quarters and months may stand between the years. Other figures are a mistyped year."""
    heading = grid.text(row, column)
    if not re.fullmatch(r"\d{4}-?[QM]\d\d?", heading):
        raise DataError(
            f"{grid.where(row, column)}: '{heading}' stands among the years, but is not one. "
            "Correct it, or remove the column."
        )
