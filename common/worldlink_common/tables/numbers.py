"""The last step: numbers as people write them, with decimal commas, flags and percent signs."""

from __future__ import annotations

import decimal
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Literal, cast

from worldlink_common.errors import DataError
from worldlink_common.tables import spellings
from worldlink_common.tables.grid import Cell, Grid, Percent, Place, Uncalculated
from worldlink_common.tables.recipe import ambiguity

PercentAs = Literal["shown", "fraction", "refused"]
"""What 5% becomes: 5, 0.05, or an error."""

_SPACING = "[ '\u2019\u00a0\u202f\u2009]"
_PLAIN = re.compile(r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?", re.ASCII)
_PLAIN_LINES = re.compile(rf"(?:{_PLAIN.pattern})?+(?:\n(?:{_PLAIN.pattern})?+)*+", re.ASCII)
_HUNDREDS = re.compile(r"-?[1-9]\d\d", re.ASCII)
_CURRENCY = re.compile(rf"[{spellings.CURRENCY_SIGNS}]\s*|\s*[{spellings.CURRENCY_SIGNS}]$")
_NAME = {".": "decimal point", ",": "decimal comma"}


def _form(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:(?:[{thousands}]|{_SPACING})\d{{3}})+"
    lakhs = rf"[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"
    return re.compile(
        rf"[-+]?(?:(?:{whole}|{lakhs})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?",
        re.ASCII,
    )


_FORMS = {".": _form(".", ","), ",": _form(",", ".")}
_CLEANING = {
    ".": str.maketrans("", "", "," + _SPACING[1:-1]),
    ",": str.maketrans(",", ".", "." + _SPACING[1:-1]),
}


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and (
        cell.casefold() in spellings.MISSING or bool(spellings.MISSING_WITH_FLAG.fullmatch(cell))
    )


def is_number(cell: Cell) -> bool:
    if isinstance(cell, str):
        return cell != "" and bool(_PLAIN.fullmatch(cell) or _marks_that_fit(cell))
    return isinstance(cell, float)


def is_value(cell: Cell) -> bool:
    """Whether a cell stands in a number's place: a number, a formula or a spreadsheet's error."""
    is_error = isinstance(cell, str) and bool(spellings.SPREADSHEET_ERROR.fullmatch(cell))
    return is_number(cell) or is_error or isinstance(cell, Uncalculated)


def is_percentage(cell: Cell) -> bool:
    return isinstance(cell, str) and "%" in cell


def _digits(text: str) -> str:
    """Without its flag, currency and percent sign, and with a plain minus."""
    if _PLAIN.fullmatch(text):
        return text
    text = _CURRENCY.sub("", spellings.FLAG.sub("", text), count=1)
    if text[:1] == "(" and text[-1:] == ")":
        text = "-" + text[1:-1].strip()
    elif text and text[0] in spellings.MINUS_SIGNS:
        text = "-" + text[1:].lstrip()
    return text.removesuffix("%").rstrip()


def _marks_that_fit(text: str) -> list[str]:
    digits = _digits(text) if len(text) < 60 else ""
    return [mark for mark, form in _FORMS.items() if form.fullmatch(digits)]


class NumberReader:
    """Reads the numbers of one table, whose decimal mark it settles from all `places` together.

    Only `read` refuses anything, and then only the cell that it is asked for.
    """

    def __init__(self, grid: Grid, places: Iterable[Place]) -> None:
        self._grid = grid
        self._places = list(places)
        self._evidence = {} if grid.recipe.decimal else _evidence(grid, self._places)
        self._first_with_currency: dict[str, Place] = {}

    def read(self, row: int, column: int, percent: PercentAs = "refused") -> float:
        """The cell's number, or NaN where it is marked as missing."""
        grid = self._grid
        cell = grid.cell(row, column)
        if (row, column) in grid.merged:
            self._refuse_merged_number(row, column)
        if isinstance(cell, str) and self._is_plain(cell):
            cell = float(cell)
        elif isinstance(cell, str):
            if is_missing(cell):
                return math.nan
            cell = self._parse(cell, (row, column), percent)
        if isinstance(cell, float) and math.isfinite(cell):
            return cell
        raise self._not_a_number((row, column))

    def read_if_plain(self, places: Sequence[Place]) -> list[float] | None:
        """Many cells at once, as `read` gives them, if each is empty or an ordinary number."""
        cells = [self._grid.cell(*place) for place in places]
        if self._grid.merged or {*map(type, cells)} != {str}:
            return None
        texts = cast("list[str]", cells)
        joined = "\n".join(texts)
        if not _PLAIN_LINES.fullmatch(joined) or joined.count("\n") != len(texts) - 1:
            return None
        if "." in joined and not self._points_are_decimal:
            return None
        numbers = [float(text or "nan") for text in texts]
        return None if math.inf in numbers or -math.inf in numbers else numbers

    def _is_plain(self, text: str) -> bool:
        return bool(_PLAIN.fullmatch(text)) and ("." not in text or self._points_are_decimal)

    def _parse(self, text: str, place: Place, percent: PercentAs) -> float:
        grid = self._grid
        if isinstance(text, Uncalculated):
            raise DataError(
                f"{grid.where(*place)}: the workbook holds no result for the formula {text}. Open "
                "it in a spreadsheet, recalculate, and save it."
            )
        self._check_one_currency(text, place)
        mark = "." if isinstance(text, Percent) else self._mark_of(text, place)
        digits = _digits(text).translate(_CLEANING[mark])
        if not is_percentage(text) or percent == "shown":
            return float(digits)
        if percent == "fraction":
            return float(decimal.Decimal(digits).scaleb(-2))
        raise DataError(
            f"{grid.where(*place)}: '{text}' is a percentage, where a plain number is needed. "
            "Correct it, or the cell's format."
        )

    def _check_one_currency(self, text: str, place: Place) -> None:
        if sign := _CURRENCY.search(text):
            self._first_with_currency.setdefault(sign[0].strip(), place)
            first_sign, first = next(iter(self._first_with_currency.items()))
            if first_sign not in text:
                raise DataError(
                    f"{self._grid.where(*place)}: '{text}' is in another currency than "
                    f"'{self._grid.cell(*first)}' in cell {self._grid.address(*first)}. Give both "
                    "in one."
                )

    @cached_property
    def _mark(self) -> str:
        """The recipe's, or else the one that more cells show."""
        by_votes = sorted(
            self._evidence, key=lambda mark: (-len(self._evidence[mark]), mark != ".")
        )
        return self._grid.recipe.decimal or next(iter(by_votes), ".")

    @cached_property
    def _points_are_decimal(self) -> bool:
        """Whether 1.234 is safely about one. Where semicolons separate, it may be a thousand."""
        if self._grid.recipe.decimal or self._evidence:
            return self._mark == "." and len(self._evidence) < 2
        if self._grid.delimiter == ";" or self._mark_elsewhere == ",":
            return False
        # Where 950 stands among them, 1.050 may be the next value up.
        cells = (self._grid.cell(*place) for place in self._places)
        has_hundreds = any(isinstance(cell, str) and _HUNDREDS.fullmatch(cell) for cell in cells)
        return self._grid.delimiter == "," or not has_hundreds

    @cached_property
    def _mark_elsewhere(self) -> str | None:
        """The one that the rest of the table shows, in more cells than a note or two."""
        grid = self._grid
        if "decimal marks" not in grid.memo:
            grid.memo["decimal marks"] = _evidence(grid, _all_places(grid))
        evidence: dict[str, list[Place]] = grid.memo["decimal marks"]
        shown = [mark for mark, cells in evidence.items() if len(cells) > 2]
        return shown[0] if len(shown) == len(evidence) == 1 else None

    def _mark_of(self, text: str, place: Place) -> str:
        grid = self._grid
        fits = _marks_that_fit(text)
        if not fits or (grid.recipe.decimal and self._mark not in fits):
            raise self._not_a_number(place)
        if self._mark not in fits:
            other = self._evidence[self._mark][0]
            raise DataError(
                f"{grid.where(*place)}: '{text}' has a {_NAME[fits[0]]}, but '{grid.cell(*other)}' "
                f"on line {grid.line(other[0])} has a {_NAME[self._mark]}. Use one of them "
                "throughout."
            )
        is_doubtful = len(fits) == 2 and ("," in text or "." in text)
        if not is_doubtful or grid.recipe.decimal or len(self._evidence) == 1:
            return self._mark
        if "," not in text and self._points_are_decimal:
            return "."
        # Between commas, '1,2' elsewhere may name footnotes, so it only raises the question.
        is_weak = grid.delimiter == "," and self._mark_elsewhere == ","
        if not self._evidence and self._mark_elsewhere and not is_weak:
            return self._mark_elsewhere
        cause = (
            f"{grid.where(*place)}: '{text}' could have a decimal mark or a thousands separator."
        )
        likeliest = [",", "."] if grid.delimiter == ";" or is_weak else [".", ","]
        raise ambiguity(cause, grid.source, grid.recipe, "decimal", likeliest)

    def _refuse_merged_number(self, row: int, column: int) -> None:
        grid = self._grid
        anchor = grid.merged[row, column]
        if is_number(grid.cell(*anchor)):
            raise DataError(
                f"{grid.where(row, column)} is merged with {grid.address(*anchor)}, so it has no "
                "number of its own. Unmerge them, and fill in each."
            )

    def _not_a_number(self, place: Place) -> DataError:
        return DataError(
            f"{self._grid.where(*place)}: '{self._grid.cell(*place)}' is not a number like "
            f"1234{self._mark}5. Correct it, or leave the cell empty if the value is missing."
        )


def _evidence(grid: Grid, places: Iterable[Place]) -> dict[str, list[Place]]:
    """For each decimal mark, cells that can have no other. A few are enough to outvote a slip."""
    enough = 50
    found: dict[str, list[Place]] = {".": [], ",": []}
    for place in places:
        cell = grid.cell(*place)
        if type(cell) is str and ("," in cell or ("." in cell and len(found["."]) < enough)):
            fits = _marks_that_fit(cell)
            if len(fits) == 1 and len(found[fits[0]]) < enough:
                found[fits[0]].append(place)
    return {mark: cells for mark, cells in found.items() if cells}


def _all_places(grid: Grid) -> Iterator[Place]:
    """But for the first column, where 2020.1 may be a period and 1.2 a line's number."""
    return ((row, column) for row, cells in enumerate(grid.rows) for column in range(1, len(cells)))
