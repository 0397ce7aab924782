"""EViews' binary workfile, .wf1.

The format is not published. The header, the directory and the series follow Allin Cottrell's notes
for gretl. The other objects were worked out from workfiles that were saved as .wf2 too.

Numbers are little-endian. The file is a tree of *blocks*. A block has fields at fixed offsets, and
then a payload of text or doubles. A *pointer* to one takes 18 bytes: its class (int16), its size
and its payload's size (int32 each), and its position in the file (int64).
"""

from __future__ import annotations

import datetime
import struct
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from worldlink_common.containers import dating
from worldlink_common.containers.contents import (
    SAVE_AS_WF2,
    Container,
    Estimated,
    Page,
    Skipped,
    StoredModel,
    StoredScenario,
    damaged,
)
from worldlink_common.containers.estimates import by_symbol, standard_errors
from worldlink_common.containers.packed_json import stored_text
from worldlink_common.errors import DataError
from worldlink_common.periods import PER_YEAR, Span
from worldlink_common.types import Floats

_PLAIN_MARK = b"New MicroTSP Workfile"
MARKS = (_PLAIN_MARK, b"EViews File V")

_MISSING = 1e-37
_POINTER_BYTES = 18
_RECORD_BYTES = 70
_SCENARIO_BYTES = 76
_ARRAY_FIELD_BYTES = 22
_PAGE_CLASS = 4
_SERIES_TYPE = 44
_FREQUENCIES = {per_year: frequency for frequency, per_year in PER_YEAR.items()}
_DESCRIPTIONS = {
    2: "a vector of text",
    5: "a table",
    6: "a text object",
    11: "a string",
    15: "a series of text",
    38: "a group",
}


class _LayoutError(Exception):
    """A block is not laid out as expected."""


@dataclass(frozen=True)
class _Block:
    file: bytes
    start: int
    size: int
    payload_size: int = 0

    @property
    def end(self) -> int:
        return self.start + self.size

    def integer(self, offset: int, width: int = 4) -> int:
        return int.from_bytes(self.field(offset, width), "little", signed=True)

    def double(self, offset: int) -> float:
        return float(struct.unpack("<d", self.field(offset, 8))[0])

    def field(self, offset: int, width: int) -> bytes:
        if offset < 0 or offset + width > self.size:
            raise _LayoutError
        return self.file[self.start + offset : self.start + offset + width]

    def follow(self, offset: int) -> _Block:
        """The block that the pointer at `offset` leads to."""
        _, size, payload_size, start = struct.unpack("<hiiq", self.field(offset, _POINTER_BYTES))
        if not (0 <= payload_size <= size and 0 <= start <= len(self.file) - size):
            raise _LayoutError
        return _Block(self.file, start, size, payload_size)

    def text(self) -> str:
        return _terminated(self.file[self.end - self.payload_size : self.end])

    def doubles(self, count: int | None = None) -> Floats:
        """The last `count` doubles, which by default are the payload."""
        count = self.payload_size // 8 if count is None else count
        values = np.frombuffer(self.field(self.size - 8 * count, 8 * count), dtype="<f8")
        return np.where(values == _MISSING, np.nan, values)


def _terminated(raw: bytes) -> str:
    return stored_text(raw.partition(b"\0")[0])


def read(raw: bytes, source: str) -> Container:
    if not raw.startswith(_PLAIN_MARK):
        raise DataError(f"{source} is a kind of EViews workfile that cannot be read. {SAVE_AS_WF2}")
    try:
        pages = _read_pages(_Block(raw, 0, len(raw)), source)
    except _LayoutError:
        raise damaged(source, "its directory points beyond its end") from None
    return Container(source, "EViews workfile (.wf1)", pages)


def _read_pages(file: _Block, source: str) -> list[Page]:
    directory = file.integer(80, 8) + 26
    count = file.integer(114) - 1
    if count < 0 or directory < 0 or directory + count * _RECORD_BYTES > file.size:
        raise _LayoutError
    records = [
        _Block(file.file, directory + position * _RECORD_BYTES, _RECORD_BYTES)
        for position in range(count)
    ]
    blocks = [record.follow(4) for record in records]
    # Blocks that overlap could make a small file fill the memory.
    if sum(block.size for block in blocks) > file.size:
        raise damaged(source, "its objects overlap")

    # One more record points to the description of the page, which comes last in the file.
    last_pointer = directory + count * _RECORD_BYTES + 4
    is_described = file.integer(last_pointer, 2) == _PAGE_CLASS
    description = file.follow(last_pointer) if is_described else None
    page = _empty_page(file, description)
    for record, block in zip(records, blocks, strict=True):
        name = _terminated(record.field(22, 32)).upper()
        if name in page:
            raise damaged(source, f"it has two objects called {name}")
        _read_object(page, name, record.integer(62, 2), block)
    if description is not None and description.end < file.size:
        return [page, Page("(others)", None, f"cannot be read from a .wf1 file. {SAVE_AS_WF2}")]
    return [page]


def _empty_page(file: _Block, description: _Block | None) -> Page:
    name, last_day = ("", None) if description is None else _name_and_last_day(description)
    page = Page(name or "1", None)
    try:
        page.span = _span(file, last_day)
    except dating.UndatedError as reason:
        page.undated = str(reason)
    return page


def _name_and_last_day(description: _Block) -> tuple[str, float | None]:
    """The day is counted from 1 January of the year 1. Files from before pages state neither."""
    try:
        pointers = 4 + 4 * description.integer(0)
        name = description.follow(pointers + 3 * _POINTER_BYTES).text()
        return name, description.follow(pointers + 5 * _POINTER_BYTES).double(8)
    except _LayoutError:
        return "", None


def _span(file: _Block, last_day: float | None) -> Span:
    per_year = file.integer(124, 2)
    if per_year not in _FREQUENCIES:
        raise dating.UndatedError(dating.OTHER_FREQUENCY)
    part = 1 if per_year == 1 else file.integer(132, 2)
    try:
        start = datetime.date(file.integer(128), 1 + (part - 1) * 12 // per_year, 1)
        end = None if last_day is None else datetime.date.fromordinal(1 + int(last_day))
    except (ValueError, OverflowError):
        raise dating.UndatedError(dating.UNDATED) from None
    return dating.page_span(_FREQUENCIES[per_year], start, file.integer(140), end)


def _read_object(page: Page, name: str, kind: int, block: _Block) -> None:
    if kind not in _READERS:
        page.skipped[name] = Skipped(_DESCRIPTIONS.get(kind, "an object of another kind"))
        return
    try:
        _READERS[kind](page, name, block)
    except _LayoutError:
        what = "stored in a form that can be read only from a .wf2 file"
        page.skipped[name] = Skipped(what, is_series=kind == _SERIES_TYPE)


def _read_series(page: Page, name: str, block: _Block) -> None:
    """Single precision, compression, formulas and links all show in the block's size."""
    length = block.integer(0) if page.span is None else len(page.span)
    if block.size != _ARRAY_FIELD_BYTES + 8 * length:
        raise _LayoutError
    page.series[name] = block.doubles(length)


def _read_scalar(page: Page, name: str, block: _Block) -> None:
    if block.size != 8:
        raise _LayoutError
    page.scalars[name] = float(block.doubles(1)[0])


def _read_vector(page: Page, name: str, block: _Block) -> None:
    if block.payload_size != 8 * block.integer(0):
        raise _LayoutError
    page.vectors[name] = block.doubles()


def _read_equation(page: Page, name: str, block: _Block) -> None:
    results = block.follow(144)
    statistics = results.follow(18).doubles().tolist() if results.size else []
    page.estimated[name] = Estimated(
        "equation",
        text=block.follow(108).text(),
        coefficients=by_symbol(block.follow(54).text(), results.doubles().tolist()),
        standard_errors=standard_errors(statistics, 1),
        specification=block.follow(0).text(),
        dependent=block.follow(90).text(),
        sample=results.follow(0).text().strip() if results.size else "",
    )


def _read_system(page: Page, name: str, block: _Block) -> None:
    equations = len(block.follow(18).text().split())
    page.estimated[name] = Estimated(
        "system",
        text=block.text(),
        coefficients=by_symbol(block.follow(0).text(), block.follow(54).doubles().tolist()),
        standard_errors=standard_errors(block.follow(108).doubles().tolist(), equations),
    )


def _read_model(page: Page, name: str, block: _Block) -> None:
    # The text's length stands in the block too, which shows that it is held as text.
    if block.integer(2) + 1 != block.payload_size:
        raise _LayoutError
    try:
        scenarios = _scenarios(block)
    except _LayoutError:
        scenarios = None
    page.models[name] = StoredModel(name, block.text(), scenarios)


def _scenarios(model: _Block) -> list[StoredScenario]:
    """Each has pointers to its name, its suffix, its overrides and its excludes."""
    scenarios = []
    for position in range(model.integer(194, 2)):
        start = 196 + position * _SCENARIO_BYTES
        name, _, overrides, excludes = (
            model.follow(start + field * _POINTER_BYTES).text() for field in range(4)
        )
        scenarios.append(StoredScenario(name, excludes, overrides))
    if not scenarios or scenarios[0].name != "Actuals":
        raise _LayoutError
    return scenarios


_READERS: dict[int, Callable[[Page, str, _Block], None]] = {
    3: _read_equation,
    8: _read_model,
    9: _read_system,
    35: _read_scalar,
    43: _read_vector,
    _SERIES_TYPE: _read_series,
}
