"""Whatever a library gives for a cell, as text, a number or a date."""

from __future__ import annotations

import datetime
import decimal
import numbers
import unicodedata

import pandas as pd

from worldlink_common.tables.grid import Cell, Uncalculated

_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\ufeff"))
_FULL_WIDTH = {ord(mark) + 0xFEE0: mark for mark in "0123456789.,-+%"}
"""As East Asian keyboards type them."""


def trim(text: str) -> str:
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE).translate(_FULL_WIDTH)).strip()


def as_cell(value: object) -> Cell:
    if isinstance(value, Uncalculated):
        return value
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, datetime.datetime):
        # The time is kept, as it may show that the date belongs to another time zone.
        is_midnight = value.time() == datetime.time()
        return value.date() if is_midnight else value.isoformat(timespec="seconds")
    if isinstance(value, datetime.date):
        return value
    if isinstance(value, numbers.Real | decimal.Decimal) and not isinstance(value, bool):
        return "" if value != value else float(value)
    return trim(str(value))
