"""Files that hold a model together with its data: EViews' workfiles, and ModelFlow's dumps.

This package knows how they are stored, and nothing of the language that a model is written in.
"""

from __future__ import annotations

from worldlink_common.containers import packed_json, pcim, wf1, wf2
from worldlink_common.containers.choosing import choose_model, choose_page
from worldlink_common.containers.contents import Container, Page
from worldlink_common.containers.description import ContainerSummary, describe_container
from worldlink_common.errors import DataError

__all__ = [
    "Container",
    "ContainerSummary",
    "Page",
    "choose_model",
    "choose_page",
    "describe_container",
    "is_container",
    "open_container",
]


def is_container(raw: bytes) -> bool:
    """Whether a file is a container, or what is left of one. Its name plays no part."""
    return raw.startswith(wf1.MARKS) or packed_json.may_hold(raw, [wf2.KEY, pcim.KEY])


def open_container(raw: bytes, source: str) -> Container:
    """All that a container holds. `source` names it in messages."""
    if raw.startswith(wf1.MARKS):
        return wf1.read(raw, source)
    document = packed_json.load(raw, source)
    if isinstance(document, dict) and wf2.KEY in document:
        return wf2.read(document, source)
    if isinstance(document, dict) and pcim.KEY in document:
        return pcim.read(document, source)
    raise DataError(
        f"{source} is JSON, but neither an EViews workfile nor a ModelFlow dump. Give one of "
        "those, or a model's text and a table of data."
    )
