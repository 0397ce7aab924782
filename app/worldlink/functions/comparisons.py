"""`compare`: the differences between two rounds."""

from __future__ import annotations

import csv
from pathlib import Path

import pandas as pd
from pydantic import ValidationError

from worldlink.arguments import PathLike, as_path
from worldlink.result import Result
from worldlink_common.errors import DataError
from worldlink_common.tables.writing import from_csv
from worldlink_coordinator.report.comparison import COMPARED, compare_rounds
from worldlink_coordinator.results import SUMMARY_FILE, RoundResult, RoundSummary

_LABELS = {
    "results": ["node", "variable", "period"],
    "history": ["node", "variable", "period"],
    "forecast": ["node", "measure", "period", "name", "kind"],
}
_RUN_AGAIN = "If a spreadsheet has saved it, run the round again."


def compare(results: PathLike | Result, against: PathLike | Result) -> Result:
    """The differences between two rounds, in percent and in units.

    They may be of different worlds, horizons or releases. Whatever only one has, or has in other
    units, is left out with a note. Of a round with a scenario, the scenario is compared.

    Parameters
    ----------
    results
        A `Result`, or a folder to which one was saved.
    against
        The round to measure it from.

    Returns
    -------
    Result
        It reads as a scenario whose baseline is `against`. For growth, `percent` in its forecast
        table is cumulated from the first period that either round forecasts.

    Examples
    --------
    >>> worldlink.run("world").save("linked")
    >>> weighed = worldlink.run("world", "anticipation")
    >>> worldlink.compare(weighed, "linked").paths("X", "percent").shape
    (6, 20)
    """
    return Result(compare_rounds(_round(results), _round(against)))


def _round(given: PathLike | Result) -> RoundResult:
    if isinstance(given, Result):
        return RoundResult(RoundSummary.model_validate(given.summary), given.tables)
    folder = as_path(given, "The results")
    folder = folder.parent if folder.is_file() else folder
    summary = _summary(folder / SUMMARY_FILE)
    names = [name for name in COMPARED if name in summary.tables]
    return RoundResult(summary, {name: _table(folder / f"{name}.csv") for name in names})


def _text(file: Path) -> str:
    try:
        return file.read_text(encoding="utf-8-sig")
    except OSError as error:
        advice = "Name a folder that a round's --out has written."
        raise DataError(f"Cannot read {file}: {error.strerror}. {advice}") from None
    except UnicodeDecodeError:
        raise DataError(f"{file} is not in UTF-8, as worldlink wrote it. {_RUN_AGAIN}") from None


def _summary(file: Path) -> RoundSummary:
    try:
        summary = RoundSummary.model_validate_json(_text(file))
    except ValidationError:
        raise DataError(f"{file} is damaged, or is not a round's. Run the round again.") from None
    if summary.format > RoundSummary.model_fields["format"].default:
        raise DataError(f"{file} was written by a later worldlink. Upgrade this one.")
    return summary


def _table(file: Path) -> pd.DataFrame:
    labels = _LABELS[file.stem]
    changed = f"{file} is not as worldlink wrote it"
    try:
        table = from_csv(_text(file))
    except (StopIteration, csv.Error, pd.errors.ParserError, pd.errors.EmptyDataError):
        raise DataError(f"{changed}. {_RUN_AGAIN}") from None
    needed = [*labels, "value", *(["sd"] if file.stem == "results" else [])]
    if lacking := [name for name in needed if name not in table]:
        raise DataError(f"{changed}: it lacks the column '{lacking[0]}'. {_RUN_AGAIN}")
    is_odd = table[labels[:3]].apply(lambda cells: (cells == "") | (cells != cells.str.strip()))
    is_faulty = is_odd.any(axis="columns") | table.duplicated(labels[:3])
    is_faulty |= pd.to_numeric(table["value"], errors="coerce").isna()
    if is_faulty.any():
        raise DataError(f"{changed}: see line {is_faulty.argmax() + 2}. {_RUN_AGAIN}")
    return table
