"""Cells of the data that could not be read. Each stops only the work that would read it."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping

from worldlink_common.periods import Span
from worldlink_common.tables.series import BadCells
from worldlink_model.expression import Variable


def refuse_bad_cells(
    bad: Mapping[str, BadCells], terms: Iterable[Variable], span: Span, solved: Collection[str] = ()
) -> None:
    """Refuse any that `terms` read over the span. There, the `solved` series need no data."""
    if not bad:
        return
    for term in terms:
        if term.name in bad:
            read = {term.at} if term.at is not None else {period + term.shift for period in span}
            bad[term.name].refuse_in(read.difference(span) if term.name in solved else read)
