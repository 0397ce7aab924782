"""A page of a workfile, or the data of a ModelFlow dump, as rows of cells."""

from __future__ import annotations

import math
from pathlib import Path

from worldlink_common.containers import Container, Page, choose_page, open_container
from worldlink_common.errors import DataError
from worldlink_common.limits import check_limit
from worldlink_common.tables.grid import Cell, Grid
from worldlink_common.tables.recipe import Recipe


def container_grid(raw: bytes, source: str, recipe: Recipe, files: tuple[Path, ...]) -> Grid:
    container = open_container(raw, source)
    return page_grid(container, choose_page(container, recipe.page), recipe, files)


def page_grid(container: Container, page: Page, recipe: Recipe, files: tuple[Path, ...]) -> Grid:
    """A column for each series. A scalar is a series with the same value in every period."""
    source = container.where(page)
    if page.span is None:
        raise DataError(
            f"{source} {page.undated}, so it cannot serve as data. Give data that have one row "
            "for each year, quarter or month."
        )
    length = len(page.span)
    # Unlike series, these take no room in the file for each period.
    check_limit("unpacked_bytes", 8 * length * (len(page.scalars) + len(page.skipped)))
    columns = {name: list(map(_cell, values.tolist())) for name, values in page.series.items()}
    columns |= {name: [_cell(value)] * length for name, value in page.scalars.items()}
    # Left out, an add factor that cannot be read would pass for one that is zero.
    columns |= {
        name: [entry.what] * length for name, entry in page.skipped.items() if entry.is_series
    }
    rows = [list(row) for row in zip(page.span.labels, *columns.values(), strict=True)]
    return Grid(source, [["period", *columns], *rows], recipe, files=files, is_plain=True)


def _cell(value: float) -> Cell:
    return value if math.isfinite(value) else ""
