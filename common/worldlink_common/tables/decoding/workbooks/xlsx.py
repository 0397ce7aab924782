"""Excel's workbooks since 2007, through openpyxl."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from worldlink_common.tables.decoding.workbooks import raised
from worldlink_common.tables.decoding.workbooks.sheet import Merge, Sheet, Tab
from worldlink_common.tables.grid import Uncalculated

if TYPE_CHECKING:
    from openpyxl.reader.excel import ExcelReader

# When it streams, openpyxl tells none of these, so they are looked up in the XML.
_MERGE = re.compile(rb"<(?:\w+:)?mergeCell [^>]*?ref=[\"']([A-Z]+\d+:[A-Z]+\d+)")
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_ASKS_TO_RECALCULATE = re.compile(rb"fullCalcOnLoad=[\"'](?:1|true)")


def tabs(raw: bytes, source: str) -> dict[str, Tab]:
    book = _Book(raw)
    return {
        entry.name: Tab(entry.state != "visible", partial(book.sheet, entry.name, relation.target))
        for entry, relation in book.values.parser.find_sheets()
        if "chartsheet" not in relation.Type
    }


class _Book:
    """openpyxl gives either the stored results or the formulas, so a book may be opened twice."""

    def __init__(self, raw: bytes) -> None:
        self._raw = raw
        self.values = self._open(data_only=True)
        for part in self.values.package.Override:
            if part.ContentType.endswith("sharedStrings+xml"):
                xml = self.values.archive.read(part.PartName.removeprefix("/"))
                for number, text in raised.lowered_shared_strings(xml).items():
                    self.values.shared_strings[number] = text

    def sheet(self, name: str, part: str) -> Sheet:
        from openpyxl.utils import range_boundaries

        sheet = Sheet()
        xml = self.values.archive.read(part)
        lowered = raised.lowered_inline_strings(xml)
        results_that_are_text = set()
        for cell in _cells(self.values, name):
            value = lowered.get(cell.coordinate, cell.value) if lowered else cell.value
            sheet.put(cell.row - 1, cell.column - 1, value, cell.number_format or "")
            if cell.data_type == "str":
                results_that_are_text.add((cell.row, cell.column))

        for reference in _MERGE.findall(xml):
            left, top, right, bottom = (end or 1 for end in range_boundaries(reference.decode()))
            sheet.merges.append(Merge(range(top - 1, bottom), range(left - 1, right)))
        if _FORMULA.search(xml):
            for cell in _cells(self._formulas, name):
                if cell.data_type == "f" and (cell.row, cell.column) not in results_that_are_text:
                    self._mark_if_uncalculated(sheet, cell)
        return sheet

    def _mark_if_uncalculated(self, sheet: Sheet, formula: Any) -> None:
        """A program that writes formulas stores no result, or stores 0 and leaves it to Excel."""
        row = sheet.cells[formula.row - 1]
        stored = row.get(formula.column - 1)
        is_zero = stored in (0.0, "0%")
        if stored is None or (is_zero and self._asks_to_recalculate):
            row[formula.column - 1] = Uncalculated(getattr(formula.value, "text", formula.value))

    @cached_property
    def _asks_to_recalculate(self) -> bool:
        settings = self.values.archive.read(self.values.parser.workbook_part_name)
        return bool(_ASKS_TO_RECALCULATE.search(settings))

    @cached_property
    def _formulas(self) -> ExcelReader:
        return self._open(data_only=False)

    def _open(self, data_only: bool) -> ExcelReader:
        from openpyxl.reader.excel import ExcelReader

        reader = ExcelReader(
            io.BytesIO(self._raw), read_only=True, data_only=data_only, keep_links=False
        )
        reader.read()
        return reader


def _cells(reader: ExcelReader, name: str) -> Iterator[Any]:
    """The cells that the file holds. Its stated size would pad every row to the widest."""
    from openpyxl.cell.read_only import EMPTY_CELL

    worksheet: Any = reader.wb[name]
    worksheet.reset_dimensions()
    return (cell for row in worksheet.iter_rows() for cell in row if cell is not EMPTY_CELL)
