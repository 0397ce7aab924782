"""Tables on their way out. Users' text stays text: no spreadsheet may take it for a formula."""

from __future__ import annotations

import csv
import io
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Final

import numpy as np
import pandas as pd

from worldlink_common.periods import label

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
LABELS = (
    "node",
    "variable",
    "period",
    "exporter",
    "importer",
    "group",
    "source",
    "origin",
    "event",
    "cause",
    "statement",
    "rival",
    "input",
    "name",
    "measure",
    "route",
)
"""The columns of a round's tables that hold names, which may look like numbers."""
_MOST_ROWS = 1_000_000

# From version 3.1, pandas reads every digit unasked, and warns if it is asked.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_EVERY_DIGIT: dict[str, Any] = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


def _with_period_column(frame: pd.DataFrame) -> pd.DataFrame:
    if not isinstance(frame.index, pd.PeriodIndex):
        return frame
    labels = pd.Index([label(period) for period in frame.index], name="period")
    return frame.set_axis(labels).reset_index(allow_duplicates=True)


def _defused(text: object) -> object:
    return f"'{text}" if isinstance(text, str) and text.startswith(FORMULA_STARTS) else text


def _csv_text(rows: list[list[object]], quotes_all_text: bool = False) -> str:
    text = io.StringIO()
    quoting: Final = csv.QUOTE_NONNUMERIC if quotes_all_text else csv.QUOTE_MINIMAL
    csv.writer(text, lineterminator="\n", quoting=quoting).writerows(rows)
    return text.getvalue()


def to_csv(frame: pd.DataFrame) -> str:
    """CSV text that keeps every digit. Text that could start a formula gets an apostrophe first."""
    # Left to pandas, the numbers alone would take twice as long.
    cells = frame.to_numpy(object, copy=True)
    cells[frame.isna().to_numpy(bool)] = None
    for index, kind in enumerate(frame.dtypes):
        column = cells[:, index]
        is_text = not pd.api.types.is_numeric_dtype(kind)
        if is_text and any(_defused(text) is not text for text in set(column)):
            column[:] = list(map(_defused, column))
    header = list(map(_defused, frame.columns))
    if isinstance(frame.index, pd.PeriodIndex):
        header.insert(0, "period")
        cells = np.column_stack([np.array(list(map(label, frame.index)), object), cells])
    rows = [header, *cells.tolist()]
    written = _csv_text(rows)
    # Some Pythons leave a carriage return unquoted, where readers take it for the row's end.
    return _csv_text(rows, quotes_all_text=True) if "\r" in written else written


def from_csv(text: str, labels: Collection[str] = LABELS) -> pd.DataFrame:
    """A table that `to_csv` wrote. The columns in `labels` stay text, even 2025 and NA.

    Any other column holds numbers, unless one of its cells is not a number.
    """
    names = next(csv.reader(io.StringIO(text)))
    others = [name for name in names if name not in labels]
    frame: pd.DataFrame = pd.read_csv(
        io.StringIO(text),
        dtype={name: str for name in names if name in labels},
        keep_default_na=False,
        na_values={name: [""] for name in others},
        low_memory=False,
        **_EVERY_DIGIT,
    )
    numbers = [name for name in others if frame.empty or pd.api.types.is_numeric_dtype(frame[name])]
    frame = frame.astype(dict.fromkeys(numbers, float))
    if "'" in text:
        for name in frame.columns.difference(numbers):
            frame[name] = frame[name].str.replace(r"^'(?=[=+@\t\r-])", "", regex=True)
    return frame


@contextmanager
def new_workbook() -> Iterator[tuple[Any, io.BytesIO]]:
    """An XlsxWriter workbook, whose content is complete after the block. Write rows in order."""
    import xlsxwriter

    content = io.BytesIO()
    options = {"strings_to_formulas": False, "strings_to_urls": False, "constant_memory": True}
    with xlsxwriter.Workbook(content, options) as book:
        yield book, content


def add_sheet(book: Any, name: str) -> Any:
    sheet = book.add_worksheet(name)
    sheet.add_write_handler(str, lambda target, *place: target.write_string(*place))
    return sheet


def add_tables(book: Any, sheets: Mapping[str, pd.DataFrame], is_rounded: bool = False) -> None:
    """A table that is too long for one sheet goes on over several. Rounding is only in the look."""
    heading = book.add_format({"bold": True, "bottom": 1})
    # Small numbers, such as a standard deviation of 1e-6, must not look like zero.
    rounded = book.add_format({"num_format": "[>=0.01]#,##0.000;[<=-0.01]-#,##0.000;General"})
    for name, table in sheets.items():
        table = _with_period_column(table)
        # Excel refuses a sheet that is called History.
        title = f"{name} data" if name.casefold() == "history" else name
        for start in range(0, max(len(table), 1), _MOST_ROWS):
            sheet = add_sheet(
                book, f"{title[:27]} {start // _MOST_ROWS + 1}" if start else title[:31]
            )
            sheet.freeze_panes(1, 0)
            for column, (label_of_column, cells) in enumerate(table.items()):
                longest = max(len(str(text)) for text in [label_of_column, *cells.iloc[:30]])
                style = rounded if is_rounded and cells.dtype == float else None
                sheet.set_column(column, column, min(max(longest + 2, 10), 100), style)
            sheet.write_row(0, 0, list(table.columns), heading)
            part = table.iloc[start : start + _MOST_ROWS].astype(object)
            for row, values in enumerate(part.where(part.notna(), None).to_numpy().tolist(), 1):
                sheet.write_row(row, 0, values)


def to_workbook(sheets: Mapping[str, pd.DataFrame], title: str = "") -> bytes:
    """An xlsx file, with a sheet for each table."""
    with new_workbook() as (book, content):
        book.set_properties({"title": title} if title else {})
        add_tables(book, sheets)
    return content.getvalue()
