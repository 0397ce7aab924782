"""A message under other names for its variables. Each kind lists the fields that hold some."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

from pydantic import BaseModel

AnyMessage = TypeVar("AnyMessage", bound=BaseModel)
Rename = Callable[[str], str]


def renamed(message: AnyMessage, rename: Rename) -> AnyMessage:
    naming: tuple[str, ...] = getattr(message, "naming_fields", ())
    changed = {
        field: _names_in(value, rename) if field in naming else _parts_in(value, rename)
        for field, value in message
        if value is not None
    }
    return message.model_copy(update=changed)


def _names_in(value: Any, rename: Rename) -> Any:
    """A name; a list of them; a table by name; or a pair of a name and a period."""
    if isinstance(value, str):
        return rename(value)
    if isinstance(value, dict):
        return {rename(name): entry for name, entry in value.items()}
    if isinstance(value, tuple):
        return (rename(value[0]), *value[1:])
    return [_names_in(entry, rename) for entry in value]


def _parts_in(value: Any, rename: Rename) -> Any:
    if isinstance(value, BaseModel):
        return renamed(value, rename)
    if isinstance(value, list) and value and isinstance(value[0], BaseModel):
        return [renamed(part, rename) for part in value]
    return value
