"""Excel's binary workbooks: xls through xlrd, and xlsb through calamine."""

from __future__ import annotations

import io
import logging
from functools import partial
from typing import TYPE_CHECKING

from worldlink_common.tables.decoding.workbooks.raised import lowered_xls_text
from worldlink_common.tables.decoding.workbooks.sheet import Merge, Sheet, Tab

if TYPE_CHECKING:
    from xlrd import Book

logger = logging.getLogger("worldlink.tables")


def tabs(raw: bytes) -> dict[str, Tab]:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=raw, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )
    return {
        sheet.name: Tab(bool(sheet.visibility), partial(_sheet, book, sheet.name))
        for sheet in book.sheets()
    }


def _sheet(book: Book, name: str) -> Sheet:
    import xlrd

    stored = book.sheet_by_name(name)
    sheet = Sheet()
    for row in range(stored.nrows):
        for column, cell in enumerate(stored.row(row)):
            value: object = cell.value
            number_format = ""
            if cell.ctype == xlrd.XL_CELL_ERROR:
                value = xlrd.error_text_from_code[int(cell.value)]
            elif runs := stored.rich_text_runlist_map.get((row, column)):
                value = lowered_xls_text(book, str(value), runs)
            elif cell.ctype == xlrd.XL_CELL_BOOLEAN:
                value = bool(value)
            elif cell.ctype == xlrd.XL_CELL_DATE:
                value = xlrd.xldate_as_datetime(float(cell.value), book.datemode)
            elif cell.ctype == xlrd.XL_CELL_NUMBER:
                style = book.xf_list[stored.cell_xf_index(row, column)]
                number_format = book.format_map[style.format_key].format_str or ""
            sheet.put(row, column, value, number_format)
    sheet.merges = [
        Merge(range(top, below), range(left, beyond))
        for top, below, left, beyond in stored.merged_cells
    ]
    return sheet


def binary_tabs(raw: bytes, source: str) -> dict[str, Tab]:
    from python_calamine import CalamineWorkbook

    logger.warning(
        "%s is an xlsb workbook, whose percent formats, merged cells and errors cannot be seen. "
        "If it has any, save it as xlsx.",
        source,
    )
    book = CalamineWorkbook.from_filelike(io.BytesIO(raw))

    def read(name: str) -> Sheet:
        sheet = Sheet()
        for row, values in enumerate(book.get_sheet_by_name(name).to_python(False)):
            for column, value in enumerate(values):
                sheet.put(row, column, value)
        return sheet

    return {name: Tab(False, partial(read, name)) for name in book.sheet_names}
