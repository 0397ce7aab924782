"""Tables written as users' programs write them, and read back as plain dictionaries."""

import math

import xlsxwriter

from worldlink_common.periods import label
from worldlink_common.tables import SeriesTable


def saved(folder, content, recipe=None, name="data.csv"):
    """The file or, if there is a recipe for it, that."""
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name if recipe is None else with_recipe(folder, folder / name, recipe)


def with_recipe(folder, file, recipe):
    (folder / "recipe.toml").write_text(f"path = '{file}'\n{recipe}", encoding="utf-8")
    return folder / "recipe.toml"


def series(table, name="G", needed=None):
    """Its values by period, without those that are missing."""
    column = SeriesTable(table, needed).read([name])[name]
    return {label(period): value for period, value in column.items() if not math.isnan(value)}


def workbook(file, rows, merges=(), sheet="Sheet1"):
    """A cell may be a pair of a value and a number format. `merges` are ranges like 'B1:E1'."""
    with xlsxwriter.Workbook(file) as book:
        page = book.add_worksheet(sheet)
        for cells in merges:
            page.merge_range(cells, "")
        for row, cells in rows.items() if isinstance(rows, dict) else enumerate(rows):
            for column, cell in cells.items() if isinstance(cells, dict) else enumerate(cells):
                value, shown = cell if isinstance(cell, tuple) else (cell, None)
                if value not in ("", None):
                    page.write(row, column, value, shown and book.add_format({"num_format": shown}))
    return file
