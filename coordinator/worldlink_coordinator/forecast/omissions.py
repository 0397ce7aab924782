"""The note on who was left out of which totals."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import pandas as pd

from worldlink_common.names import listing
from worldlink_common.periods import describe_periods

_MOST_NAMES = 6
_MOST_CLAUSES = 4


@dataclass(frozen=True)
class Omissions:
    """By period: the `members` that lack a value or a weight, and the `totals` that have no row."""

    members: pd.DataFrame
    totals: pd.DataFrame


def note_on_omissions(by_measure: Mapping[str, Omissions]) -> Iterator[str]:
    """One note, if any. Measures with the same omissions share a sentence."""
    measures: dict[tuple[str, str], list[str]] = {}
    for key, omissions in by_measure.items():
        described = (_who_and_when(omissions.members), _who_and_when(omissions.totals))
        if any(described):
            measures.setdefault(described, []).append(key)
    sentences = [_sentence(listing(keys), *described) for described, keys in measures.items()]
    if sentences:
        yield (
            f"{' '.join(sentences)} A member needs a weight, must publish the source, and for the "
            "past must send its 'history'."
        )


def _sentence(measures: str, members: str, totals: str) -> str:
    if not members:
        return f"The totals of {measures} have no row for {totals}."
    no_rows = f", and have no row for {totals}" if totals else ""
    return f"The totals of {measures} lack {members}{no_rows}."


def _who_and_when(is_missing: pd.DataFrame) -> str:
    """'AAA and BBB (2020 to 2021) and CCC (2020)'."""
    by_periods: dict[str, list[str]] = {}
    for name in is_missing.columns[is_missing.any()]:
        periods = describe_periods(is_missing.index[is_missing[name]])
        by_periods.setdefault(periods, []).append(name)
    clauses = (
        f"{listing(names, most=_MOST_NAMES)} ({periods})" for periods, names in by_periods.items()
    )
    return listing(clauses, most=_MOST_CLAUSES)
