"""Workbooks: which sheet is meant, and what its user sees on it."""

from __future__ import annotations

import dataclasses
import warnings

from worldlink_common.errors import DataError, WorldlinkError
from worldlink_common.files import formats
from worldlink_common.names import Names, listing
from worldlink_common.tables.decoding.archives import open_zip
from worldlink_common.tables.decoding.workbooks import ods, xls, xlsx
from worldlink_common.tables.decoding.workbooks.sheet import Sheet, Tab
from worldlink_common.tables.grid import Grid
from worldlink_common.tables.numbers import is_value
from worldlink_common.tables.recipe import Recipe, ambiguity

_READER_BY_PART = {
    "xl/workbook.bin": xls.binary_tabs,
    "[Content_Types].xml": xlsx.tabs,
    "content.xml": ods.tabs,
}


def is_workbook(raw: bytes, source: str) -> bool:
    """Whether a ZIP archive is one."""
    return _telling_part(raw, source) is not None


def workbook_grid(raw: bytes, source: str, recipe: Recipe) -> Grid:
    part = None if formats.identify(raw) == formats.OFFICE else _telling_part(raw, source)
    try:
        # The libraries warn of styles and extensions that they drop, which change no value.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tabs = xls.tabs(raw) if part is None else _READER_BY_PART[part](raw, source)
            name, sheet = _choose(tabs, source, recipe)
    except (WorldlinkError, MemoryError):
        raise
    except Exception as error:  # On a damaged file the libraries raise errors of every kind.
        raise DataError(
            f"{source} is not a readable workbook ({error}). Save it again as xlsx, without a "
            "password."
        ) from None
    others = [other for other in tabs if other != name]
    notes = (f"The sheet '{name}' was read, and not {listing(others, 'or')}.",) if others else ()
    return dataclasses.replace(sheet.grid(source), recipe=recipe, notes=notes)


def _telling_part(raw: bytes, source: str) -> str | None:
    with open_zip(raw, source) as archive:
        parts = set(archive.namelist())
    return next((part for part in _READER_BY_PART if part in parts), None)


def _choose(tabs: dict[str, Tab], source: str, recipe: Recipe) -> tuple[str, Sheet]:
    """The recipe's sheet, or the one called Data, or the only one that could be meant."""
    if name := Names(tabs).find(recipe.sheet or "data"):
        sheet = tabs[name].read()
        if sheet.cells or recipe.sheet:
            return name, sheet
    sheets = {name: tab.read() for name, tab in tabs.items()}
    filled = [name for name, sheet in sheets.items() if sheet.cells]
    if not filled:
        raise DataError(f"{source} is empty. Fill it in.")
    if recipe.sheet is not None:
        raise DataError(f"{source} has no sheet '{recipe.sheet}'. It has {listing(filled)}.")
    visible = [name for name in filled if not tabs[name].is_hidden]
    with_numbers = [name for name in visible if _has_numbers(sheets[name])]
    called_data = [name for name in visible if name.casefold().rstrip("1 ") == "data"]
    if sum(name.casefold().startswith("data") for name in visible) > 1:
        called_data = []
    for candidates in (visible, with_numbers, called_data):
        if len(candidates) == 1:
            return candidates[0], sheets[candidates[0]]
    likeliest = sorted(filled, key=lambda name: -len(sheets[name].cells))
    cause = f"{source} has several sheets that are filled, and none is called Data."
    raise ambiguity(cause, source, recipe, "sheet", likeliest)


def _has_numbers(sheet: Sheet) -> bool:
    return any(is_value(cell) for row in sheet.cells.values() for cell in row.values())
