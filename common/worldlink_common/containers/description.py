"""What a container holds, in brief."""

from __future__ import annotations

from dataclasses import dataclass

from worldlink_common.containers.contents import Container, Page
from worldlink_common.periods import Span


@dataclass(frozen=True)
class PageSummary:
    """`counts` are by kind of object, and `skipped` says what each object is that was not read.

    Without a `span`, `undated` completes the sentence 'The page ...'.
    """

    name: str
    span: Span | None
    undated: str
    counts: dict[str, int]
    models: list[str]
    skipped: dict[str, str]


@dataclass(frozen=True)
class ContainerSummary:
    kind: str
    pages: list[PageSummary]


def describe_container(container: Container) -> ContainerSummary:
    return ContainerSummary(container.kind, [_describe_page(page) for page in container.pages])


def _describe_page(page: Page) -> PageSummary:
    counts = {
        "series": len(page.series),
        "scalars": len(page.scalars),
        "coefficient vectors": len(page.vectors),
        "equations and systems": len(page.estimated),
    }
    skipped = {name: entry.what for name, entry in page.skipped.items()}
    return PageSummary(page.name, page.span, page.undated, counts, list(page.models), skipped)
