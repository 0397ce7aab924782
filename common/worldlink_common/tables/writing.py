"""Tables on their way out. Users' text stays text: no spreadsheet may take it for a formula."""

from __future__ import annotations

import csv
import io
from collections.abc import Collection, Mapping
from typing import Any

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


def to_csv(frame: pd.DataFrame) -> str:
    """CSV text that keeps every digit. Text that could start a formula gets an apostrophe first."""
    frame = _with_period_column(frame).copy()
    for index, kind in enumerate(frame.dtypes):
        if not pd.api.types.is_numeric_dtype(kind):
            column = frame.iloc[:, index]
            if any(_defused(text) is not text for text in column.unique()):
                frame.isetitem(index, column.map(_defused).to_numpy())
    return frame.rename(columns=lambda name: _defused(name)).to_csv(
        index=False, lineterminator="\n"
    )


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


def to_workbook(sheets: Mapping[str, pd.DataFrame]) -> bytes:
    """An xlsx file. A table that is too long for one sheet goes on over several."""
    import xlsxwriter

    content = io.BytesIO()
    options = {"strings_to_formulas": False, "strings_to_urls": False, "constant_memory": True}
    with xlsxwriter.Workbook(content, options) as book:
        heading = book.add_format({"bold": True, "bottom": 1})
        for name, table in sheets.items():
            table = _with_period_column(table)
            for start in range(0, max(len(table), 1), _MOST_ROWS):
                sheet = book.add_worksheet(
                    f"{name[:27]} {start // _MOST_ROWS + 1}" if start else name[:31]
                )
                sheet.add_write_handler(str, lambda target, *place: target.write_string(*place))
                sheet.freeze_panes(1, 0)
                for column, title in enumerate(table.columns):
                    longest = max(
                        [len(str(title)), *(len(str(v)) for v in table.iloc[:30, column])]
                    )
                    sheet.set_column(column, column, min(max(longest + 2, 10), 100))
                sheet.write_row(0, 0, list(table.columns), heading)
                part = table.iloc[start : start + _MOST_ROWS].astype(object)
                for row, cells in enumerate(
                    part.where(part.notna(), None).to_numpy().tolist(), start=1
                ):
                    sheet.write_row(row, 0, cells)
    return content.getvalue()
