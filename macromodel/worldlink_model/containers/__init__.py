"""A model's file and its data, either of which may be a container that holds both."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TypeGuard

from worldlink_common.containers import (
    Container,
    Page,
    choose_model,
    choose_page,
    is_container,
    open_container,
)
from worldlink_common.errors import InputError
from worldlink_common.files import decode, read_bytes
from worldlink_common.names import Names
from worldlink_common.tables import SeriesTable, Table
from worldlink_common.tables.decoding.containers import page_grid
from worldlink_common.tables.recipe import Recipe
from worldlink_model.containers.workfile import workfile_text
from worldlink_model.model import ModelText
from worldlink_model.settings import ModelSettings


def is_container_file(given: object) -> TypeGuard[str | os.PathLike[str]]:
    if not isinstance(given, str | os.PathLike):
        return False
    return Path(given).is_file() and is_container(read_bytes(Path(given)))


def read_model_and_data(
    path: Path, data: Table | None, settings: ModelSettings
) -> tuple[ModelText, SeriesTable]:
    """Without `data`, a container's model takes the series of its own page."""
    raw = read_bytes(path)
    if not is_container(raw):
        text = ModelText(decode(raw, str(path)), str(path))
        if data is None:
            raise InputError(
                f"{path} is a model's file, so it needs data too. Give them, or name a node's "
                "folder or a workfile."
            )
        return text, read_data_for_text(data, text.source, settings)

    container = open_container(raw, str(path))
    page, model = choose_model(container, settings.page, settings.model_name)
    if data is None or _is_same_file(data, path):
        table = _page_table(container, page, path)
        other_series = None
    else:
        table = read_other_data(data, page.name)
        other_series = Names(table.names)
    if container.is_workfile:
        source = f"{container.where(page)} model {model.name}"
        return workfile_text(page, model, source, other_series), table
    frequency = None if page.span is None else page.span.frequency
    return ModelText(model.text, str(path), frequency=frequency), table


def read_data_for_text(data: Table, source: str, settings: ModelSettings) -> SeriesTable:
    """The data of a model that is plain text, and so has no name or page of its own to choose."""
    if settings.model_name is not None:
        raise InputError(
            f"'model_name' chooses among the models of a workfile, but {source} is a model's "
            "text. Remove it."
        )
    return read_data(data, settings.page)


def read_data(data: Table, page_name: str | None) -> SeriesTable:
    if page_name is None:
        return SeriesTable(data)
    if not is_container_file(data):
        raise InputError(
            "'page' chooses among the pages of a workfile, but neither the model nor the data "
            "are one. Remove it, or move it to the data's recipe."
        )
    path = Path(data)
    container = open_container(read_bytes(path), str(path))
    return _page_table(container, choose_page(container, page_name), path)


def read_other_data(data: Table, page_name: str | None) -> SeriesTable:
    """Data in place of a model's own. The page's name counts only where there are several."""
    if not is_container_file(data):
        return SeriesTable(data)
    path = Path(data)
    container = open_container(read_bytes(path), str(path))
    name = page_name if len(container.pages) > 1 else None
    return _page_table(container, choose_page(container, name), path)


def _page_table(container: Container, page: Page, path: Path) -> SeriesTable:
    return SeriesTable(page_grid(container, page, Recipe(), (path,)))


def _is_same_file(data: Table, path: Path) -> bool:
    return isinstance(data, str | os.PathLike) and Path(data).resolve() == path.resolve()
