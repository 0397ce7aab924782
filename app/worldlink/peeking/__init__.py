"""`peek`: how a file is read, in words."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from worldlink.arguments import PathLike, as_names, as_path, checks_keywords
from worldlink.peeking import kinds
from worldlink.peeking.draft import DraftRecipe
from worldlink.peeking.flows import describe_trade
from worldlink.peeking.series import describe_series
from worldlink_common.errors import DataError, InputError
from worldlink_common.files import read_bytes
from worldlink_common.tables.decoding import file_grid
from worldlink_common.tables.recipe import AmbiguousError
from worldlink_coordinator.world.flows import flows_recipe, looks_like_flows, may_be_series


@checks_keywords
def peek(file: PathLike, *, series: Sequence[str] | None = None, most: int = 20) -> str:
    """Show how a file is read: its frequency, span, series and first values, and what is skipped.

    Where the file is ambiguous, the text ends with a recipe to start from.

    Parameters
    ----------
    file
        A table of series, trade flows, forecasts or outturns; a workfile; or a recipe for one.
    series
        List only the series whose name or labels hold one of these texts. A table of trade
        is then shown as series too.
    most
        How many series to list.

    Returns
    -------
    str
        Text for people. Its wording may change.

    Examples
    --------
    >>> print(worldlink.peek("world/DEU/data.csv").splitlines()[1])
    It is annual, from 1998 to 2027, with periods down column A.
    """
    if most < 1:
        raise InputError(f"'most' is {most}. Give 1 or more.")
    draft = DraftRecipe(as_path(file, "The file"))
    with _each_warning_once():
        return _text(draft, as_names(series), most)


@contextmanager
def _each_warning_once() -> Iterator[None]:
    """The file is decoded again for each guess at what it is."""
    seen: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        count = len(seen)
        seen.add(record.getMessage())
        return len(seen) > count

    loggers = [logging.getLogger(name) for name in ("worldlink.files", "worldlink.tables")]
    for logger in loggers:
        logger.addFilter(is_new)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(is_new)


def _text(draft: DraftRecipe, wanted: list[str], most: int) -> str:
    contents = kinds.describe_workfile(read_bytes(draft.table), str(draft.table), most)
    while True:
        try:
            paragraphs = _describe(draft, wanted, most)
        except AmbiguousError as open_question:
            draft.assume(open_question)
        except DataError as fault:
            # What a workfile holds is worth showing even where a page cannot serve as data.
            if not contents:
                raise
            return f"{contents}\n\n{fault}"
        else:
            return "\n\n".join(filter(None, [contents, *paragraphs, draft.describe()]))


def _describe(draft: DraftRecipe, wanted: list[str], most: int) -> list[str]:
    table = draft.as_table()
    if wanted or draft.recipe.series or not looks_like_flows(table):
        return _describe_as_data(draft, wanted, most)
    try:
        return describe_trade(table, most)
    except AmbiguousError:
        raise
    except DataError as fault:
        as_flows = f"If it holds trade flows: {fault}"
    # Many downloads of ordinary series have a counterpart area too.
    if may_be_series(table):
        try:
            return [*_describe_as_data(draft, wanted, most), as_flows]
        except AmbiguousError:
            raise
        except DataError as fault:
            as_flows = f"If it holds series: {fault}\n\n{as_flows}"
    draft.lines += flows_recipe(table)
    return [as_flows]


def _describe_as_data(draft: DraftRecipe, wanted: list[str], most: int) -> list[str]:
    grid = file_grid(draft.table, draft.recipe)
    return kinds.describe_records(grid, draft) or describe_series(grid, draft, wanted, most)
