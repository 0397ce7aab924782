"""Files that are not plain tables of series, in words."""

from __future__ import annotations

from worldlink.peeking.draft import DraftRecipe
from worldlink.peeking.wording import columns, section, what_it_is
from worldlink_common.containers import describe_container, is_container, open_container
from worldlink_common.names import Names, listing
from worldlink_common.periods import describe_periods, label
from worldlink_common.tables import Grid, Records, find_records

_RECORDS: list[tuple[str, list[str], list[str], list[str]]] = [
    (
        "a sheet of forecasts",
        ["node", "period"],
        ["exports", "imports"],
        ["exports_sd", "imports_sd", "trade_sd", "multiplier"],
    ),
    ("a table of results or outturns", ["node", "variable", "period"], ["value"], ["sd"]),
]
"""What each is called, its columns of labels and of numbers, and those that it may have."""

_FIRST_ROWS = 6


def describe_workfile(raw: bytes, source: str, most: int) -> str:
    """Nothing, unless it is a container."""
    if not is_container(raw):
        return ""
    summary = describe_container(open_container(raw, source))
    paragraphs = [f"{source}: {summary.kind}."]
    for page in summary.pages:
        dates = page.undated if page.span is None else f"is {page.span.frequency}, {page.span}"
        counts = [f"  {what.capitalize()}: {n}" for what, n in page.counts.items() if n]
        skipped = [f"{name}, which is {what}" for name, what in page.skipped.items()]
        lines = [
            f"The page {page.name} {dates}.",
            *counts,
            f"  Models: {listing(page.models, most=most) or 'none'}",
            section("Skipped", skipped, most),
        ]
        paragraphs.append("\n".join(filter(None, lines)))
    return "\n\n".join(paragraphs)


def describe_records(grid: Grid, draft: DraftRecipe) -> list[str]:
    """Nothing, unless it has a record on each row."""
    for what, labels, numbers, optional in _RECORDS:
        if records := find_records(grid, [*labels, *numbers], optional):
            return [what_it_is(grid, what), *_records(records, labels, numbers, optional)]
    return []


def _records(
    records: Records, labels: list[str], numbers: list[str], optional: list[str]
) -> list[str]:
    periods = records.periods(mixed=True)
    nodes = Names(records.names("node"))
    cells = {
        name: records.texts(name) for name in (*labels, *numbers, *optional) if name in records
    }
    cells["period"] = [label(period) for period in periods]
    for name in numbers:
        cells[name] = [f"{value:.10g}" for value in records.numbers(name, percent="shown")]
    rows = list(zip(*cells.values(), strict=True))[:_FIRST_ROWS]
    frequencies = {period.freqstr for period in periods}
    spans = listing(describe_periods(p for p in periods if p.freqstr == f) for f in frequencies)
    return [
        f"It has {len(records)} rows, for {spans}, of {listing(nodes)}. The first:\n"
        f"{columns([list(cells), *rows])}",
        section("Skipped", records.grid.notes, _FIRST_ROWS),
    ]
