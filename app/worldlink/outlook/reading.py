"""From a file to an edition of the Outlook."""

from __future__ import annotations

import dataclasses
from pathlib import Path

from worldlink.outlook.codes import OIL_PRICES
from worldlink.outlook.frames import country_frames, oil_price
from worldlink.outlook.header import find_header
from worldlink.outlook.outlook import Outlook, Vintage
from worldlink.outlook.plausibility import check_growth, plausible_values
from worldlink.outlook.rows import Row, read_rows
from worldlink.outlook.vintages import settle_vintage
from worldlink_common.errors import DataError
from worldlink_common.tables import Grid, load_grid
from worldlink_common.tables.decoding import file_grid
from worldlink_common.tables.recipe import Recipe

_COUNTRY_SHEET = "Countries"
_OIL_SHEETS = ("Commodity Prices", "Country Groups")


def read_outlook(path: Path, vintage: Vintage | None = None) -> Outlook:
    """Read a download of the World Economic Outlook database.

    Parameters
    ----------
    path : Path
        A file from the IMF's data portal, its SDMX service or its old site, or a table with the
        columns `iso3`, `indicator` and one for each year. The layout is told from the content. A
        recipe (.toml) may stand in for the file, to name its sheet or decimal mark.
    vintage : Vintage, optional
        The edition, which otherwise is taken from the file.

    Raises
    ------
    DataError
        If the file is in no known layout, lacks real GDP, or has a value that cannot be right.
    """
    grid = _country_grid(path)
    notes: list[str] = []
    header = find_header(grid)
    rows = read_rows(header, notes)
    if not any(row.subject in ("NGDP_RPCH", "NGDP_R") for row in rows):
        raise DataError(
            f"{grid} has no real GDP (NGDP_RPCH or NGDP_R) for any country. Download the entire "
            "WEO dataset by countries, with the codes of countries and subjects."
            + "".join(f" {note}" for note in notes)
        )

    has_other_sheets = grid.delimiter is None and bool(grid.notes)
    if has_other_sheets and not any(row.subject in OIL_PRICES for row in rows):
        rows += _oil_rows(grid, notes)

    check_growth(rows)
    values = plausible_values(rows, header.is_long, notes)
    series = country_frames(values)
    oil = oil_price(values, notes)
    name = grid.files[-1].name
    last_year = int(next(iter(series.values())).index[-1])
    vintage = settle_vintage(header, name, last_year, vintage, notes)
    return Outlook(name, vintage, series, oil, notes)


def _country_grid(path: Path) -> Grid:
    is_recipe = path.suffix.casefold() == ".toml"
    sheet = None if is_recipe else _sheet(path, _COUNTRY_SHEET)
    return sheet or load_grid(path)


def _sheet(path: Path, name: str) -> Grid | None:
    """None if the workbook has no such sheet. A text file is its own only sheet."""
    try:
        return file_grid(path, Recipe(sheet=name))
    except DataError as error:
        if f"has no sheet '{name}'" in str(error):
            return None
        raise


def _oil_rows(countries: Grid, notes: list[str]) -> list[Row]:
    for name in _OIL_SHEETS:
        sheet = _sheet(countries.files[-1], name)
        if sheet is None:
            continue
        sheet = dataclasses.replace(sheet, source=f"{sheet}, sheet '{name}',")
        try:
            header = find_header(sheet)
        except DataError:
            notes.append(f"The sheet '{name}' was passed over, as its layout is not known.")
            continue
        if rows := [row for row in read_rows(header, notes) if row.subject in OIL_PRICES]:
            return rows
    return []
