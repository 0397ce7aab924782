"""A period that is spread over cells: a year here, and its quarter beside it or further on."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, cast

from worldlink_common.errors import DataError
from worldlink_common.periods import ACCEPTED_FORMS, Frequency
from worldlink_common.tables.dates.labels import Label, numbered, read_label, read_part
from worldlink_common.tables.dates.numerals import read_numerals
from worldlink_common.tables.dates.part_years import part_years
from worldlink_common.tables.grid import Grid, Place
from worldlink_common.tables.spellings import FREQUENCY_CODES, WHOLE_YEAR


class Stamps(NamedTuple):
    """Where a table writes its periods. Each list has an entry for each row or column of data.

    `parts` are the cells with the quarter or month, if that stands apart from the year, and
    `unit` is what their heading calls them. `frequencies` are the cells that state one.
    """

    places: Sequence[Place]
    parts: Sequence[Place] | None = None
    unit: Frequency | None = None
    frequencies: Sequence[Place] | None = None


def stamp_text(grid: Grid, place: Place) -> str:
    """Without the label that SDMX may add, as in '2020-Q1: First quarter of 2020'."""
    text = grid.text(*place)
    return text.partition(": ")[0] if grid.is_sdmx else text


def read_stamps(grid: Grid, stamps: Stamps) -> list[Label | DataError]:
    """A label for each stamp, with its year; or why there is none."""
    texts = [stamp_text(grid, place) for place in stamps.places]
    numerals = read_numerals(set(texts))
    known = {text: numerals.get(text) or read_label(text) for text in set(texts)}
    if stamps.parts is None and all(known.values()):
        labels = cast(list[Label | DataError], [known[text] for text in texts])
    else:
        labels = _with_years_carried(grid, stamps, [known[text] for text in texts])
    if stamps.parts is None and any(label and not label.part for label in known.values()):
        cut_short = part_years(grid, stamps.places)
        placed = zip(stamps.places, labels, strict=True)
        labels = [Label("other") if place in cut_short else label for place, label in placed]
    if stamps.frequencies is None:
        return labels
    codes = (stamp_text(grid, place).casefold() for place in stamps.frequencies)
    return [_at_frequency(label, code) for label, code in zip(labels, codes, strict=True)]


def not_a_period(grid: Grid, place: Place) -> DataError:
    if grid.cell(*place) == "":
        return DataError(f"{grid.where(*place)}: these values have no period. Add it.")
    return DataError(
        f"{grid.where(*place)}: '{grid.text(*place)}' is not a period. Write {ACCEPTED_FORMS}, "
        "or dates like 2020-01-31 throughout."
    )


def part_in_its_own_cell(text: str, unit: Frequency | None = None) -> Label | None:
    if text == "" or text.casefold() in WHOLE_YEAR:
        return Label("year")
    label = numbered(None, text) if text.isdecimal() else read_part(text) or read_label(text)
    if label is None or label.kind != "numbered" or unit is None:
        return label
    if unit == "monthly":
        return Label("dated month", part=label.part)
    return Label("quarter", part=label.part) if label.part <= 4 else None


def _with_years_carried(
    grid: Grid, stamps: Stamps, written: list[Label | None]
) -> list[Label | DataError]:
    """A year that is written once holds for the parts that follow, while they keep their order."""
    labels: list[Label | DataError] = []
    previous: Label | None = None
    for index, (place, label) in enumerate(zip(stamps.places, written, strict=True)):
        if stamps.parts is None:
            part = None if label else read_part(grid.text(*place))
        elif label or grid.cell(*place) == "":
            part = part_in_its_own_cell(grid.text(*stamps.parts[index]), stamps.unit)
            if part is None:
                labels.append(not_a_period(grid, stamps.parts[index]))
                previous = label or previous
                continue
        else:
            part = None

        joined: Label | DataError
        if part is None:
            joined = label or not_a_period(grid, place)
        elif part.year is not None or part.kind == "date":
            joined = part
        elif label is not None:
            joined = _join(label, part) or not_a_period(grid, place)
        elif previous is not None and _follows(previous, part):
            joined = _join(previous, part) or not_a_period(grid, place)
        else:
            joined = DataError(
                f"{grid.where(*place)}: the year of this period is not clear. Write each year at "
                "its first quarter or month."
            )
        labels.append(joined)
        previous = joined if isinstance(joined, Label) else None
    return labels


def _join(dated: Label, part: Label) -> Label | None:
    if dated.year is None:
        return None
    if dated.kind != "fiscal":
        style = dated.style if dated.style == "short year" else part.style
        return part._replace(year=dated.year, style=style)
    # Which calendar year a month of a fiscal year lies in is not written anywhere.
    is_quarter = part.kind == "quarter" or (part.kind == "numbered" and part.part <= 4)
    return dated._replace(part=part.part) if is_quarter or part.kind == "year" else None


def _follows(previous: Label, part: Label) -> bool:
    """Whether `part` can lie in the same year: it is later, or it is the one just before."""
    if part.kind == "year" or previous.part == 0:
        return part.kind != "year" or previous.part != 0
    if part.kind != previous.kind and previous.kind != "fiscal":
        return True
    step = part.part - previous.part
    return step > 0 or step == -1 or (step == -3 and part.kind == "dated month")


def _at_frequency(label: Label | DataError, code: str) -> Label | DataError:
    frequency = FREQUENCY_CODES.get(code)
    if frequency == "other":
        return Label("other")
    if frequency is None or isinstance(label, DataError):
        return label
    return label._replace(frequency=cast(Frequency, frequency))
