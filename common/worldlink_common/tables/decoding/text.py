"""Text whose cells are separated by commas, semicolons, tabs or bars."""

from __future__ import annotations

import csv
import io
import re

from worldlink_common.errors import DataError
from worldlink_common.files import decode
from worldlink_common.tables.decoding.cells import trim
from worldlink_common.tables.grid import Cell, Grid
from worldlink_common.tables.recipe import Recipe

_RARER_THAN_COMMAS = "\t;|"
_SAMPLE_LINES = 200
_SAMPLE_CHARACTERS = 200_000
_QUOTED = re.compile(r'(?:^|(?<=[\t;|,])) *"(?:[^"]|"")*"(?= *(?:[\t;|,]|$))', re.MULTILINE)
_DECLARED = re.compile(r'"?sep=(.)"?\n|(?:STRUCTURE(?:\[.\])?(?:=\w+)?|DATAFLOW)([\t;|,])')
"""Excel's first line, or the first heading of SDMX-CSV, after which the separator follows."""
_OTHER_TEXT = [
    (r"<(!doctype html|html|table|head|body|meta)\b", "a web page"),
    (r"<\?xml\b|<\w+:?\w* xmlns", "XML"),
    (r"\[?\s*\{\s*\"", "JSON"),
]
_END = "the end of the file"


def text_grid(raw: bytes, source: str, recipe: Recipe) -> Grid:
    text = decode(raw, source, recipe.encoding)
    for beginning, name in _OTHER_TEXT:
        if re.match(rf"\s*+(?:{beginning})", text, re.IGNORECASE):
            raise DataError(
                f"{source} is {name}, whatever its name says. Download it again as CSV, or open "
                "it in a spreadsheet and save it as xlsx."
            )
    delimiter = find_delimiter(text)
    # A quote that is never closed swallows all that follows, this extra line included.
    reader = csv.reader(io.StringIO(f"{text}\n{_END}"), delimiter=delimiter, skipinitialspace=True)
    try:
        rows: list[list[Cell]] = [[trim(cell) for cell in row] for row in reader]
    except csv.Error as error:
        raise DataError(
            f"{source} line {reader.line_num} cannot be split into cells ({error}). "
            "Look for a quote that is not closed."
        ) from None
    if rows[-1] != [_END]:
        raise DataError(f"{source} line {len(rows)} opens a quote that is never closed. Remove it.")
    return Grid(source, rows[:-1], recipe, delimiter)


def find_delimiter(text: str) -> str:
    """The separator that the file declares, or else the one that splits most lines."""
    if declared := _DECLARED.match(text):
        return declared[1] or declared[2]
    sample = text[:_SAMPLE_CHARACTERS]
    if not any(mark in sample for mark in _RARER_THAN_COMMAS):
        return ","
    sample = _QUOTED.sub('"', sample)
    lines = [line for line in sample.split("\n")[:_SAMPLE_LINES] if line.strip()]
    split = {mark: sum(_splits(mark, line) for line in lines) for mark in _RARER_THAN_COMMAS}
    most = max(*split.values(), sum("," in line for line in lines))
    # Commas also occur in titles and as decimal marks, so any rarer separator in wide use wins.
    return next((mark for mark, count in split.items() if count > most / 2), ",")


def _splits(mark: str, line: str) -> bool:
    """Whether the line has the mark other than as punctuation, as in 'Trade; repairs'."""
    if mark == "\t" or "," not in line:
        return mark in line
    return mark in re.sub(rf"(?<=[^\W\d]) *[{mark}] +(?=[^\W\d])", "", line)
