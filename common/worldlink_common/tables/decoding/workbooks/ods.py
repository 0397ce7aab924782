"""OpenDocument workbooks.

Their XML is walked here, as no library gives both a cell's type and a sheet that is not padded out.
"""

from __future__ import annotations

import datetime
import itertools
from functools import partial
from xml.etree import ElementTree

from worldlink_common.tables.decoding.archives import check_unpacked_size, open_zip
from worldlink_common.tables.decoding.workbooks.raised import lower_ods_text
from worldlink_common.tables.decoding.workbooks.sheet import Merge, Sheet, Tab
from worldlink_common.tables.grid import Uncalculated

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_TEXT = "{urn:oasis:names:tc:opendocument:xmlns:text:1.0}"
_CALC = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}"
_BYTES_PER_CELL = 100


def tabs(raw: bytes, source: str) -> dict[str, Tab]:
    with open_zip(raw, source) as archive:
        document = ElementTree.fromstring(archive.read("content.xml"))
    lower_ods_text(document)
    return {
        table.get(f"{_TABLE}name", ""): Tab(False, partial(_sheet, table, source))
        for table in document.iter(f"{_TABLE}table")
    }


def _sheet(table: ElementTree.Element, source: str) -> Sheet:
    sheet = Sheet()
    filled = 0
    rows = range(0)
    for row in table.iter(f"{_TABLE}table-row"):
        rows = range(rows.stop, rows.stop + _count(row, "rows-repeated"))
        columns = range(0)
        for cell in row:
            columns = range(columns.stop, columns.stop + _count(cell, "columns-repeated"))
            value = _value(cell)
            if value == "" or cell.tag != f"{_TABLE}table-cell":
                continue
            # A few bytes can repeat a cell over a whole sheet.
            filled += len(rows) * len(columns)
            check_unpacked_size(filled * _BYTES_PER_CELL, source)
            is_percent = cell.get(f"{_OFFICE}value-type") == "percentage"
            for place in itertools.product(rows, columns):
                sheet.put(*place, value, "%" if is_percent else "")
            height = _count(cell, "rows-spanned")
            width = _count(cell, "columns-spanned")
            if height * width > 1:
                top, left = rows.start, columns.start
                sheet.merges.append(Merge(range(top, top + height), range(left, left + width)))
    return sheet


def _count(element: ElementTree.Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))


def _value(cell: ElementTree.Element) -> object:
    kind = cell.get(f"{_CALC}value-type") or cell.get(f"{_OFFICE}value-type")
    paragraphs = cell.findall(f"{_TEXT}p")
    if kind in ("float", "percentage", "currency"):
        return float(cell.attrib[f"{_OFFICE}value"])
    if kind == "date":
        return datetime.datetime.fromisoformat(cell.attrib[f"{_OFFICE}date-value"])
    if kind is None and not paragraphs and (formula := cell.get(f"{_TABLE}formula")):
        return Uncalculated(formula.removeprefix("of:"))
    return "\n".join("".join(paragraph.itertext()) for paragraph in paragraphs)
