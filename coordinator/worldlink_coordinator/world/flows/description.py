"""How a table is read as flows, for a user who wants to see that before a round."""

from __future__ import annotations

from dataclasses import dataclass

from worldlink_common.names import listing
from worldlink_common.periods import describe_periods, label
from worldlink_common.tables import Grid, Table
from worldlink_common.tables.recipe import quoted
from worldlink_common.tables.records import HEADER_SEARCH
from worldlink_coordinator.world.flows.countries.areas import identify
from worldlink_coordinator.world.flows.countries.matching import Roster
from worldlink_coordinator.world.flows.layouts.body import LargeFile
from worldlink_coordinator.world.flows.layouts.files import open_tables
from worldlink_coordinator.world.flows.layouts.header import Header, find_header
from worldlink_coordinator.world.flows.layouts.matrix import find_matrix
from worldlink_coordinator.world.flows.layouts.sources import (
    ANY_SDMX,
    direction_of,
    is_other_measure,
)
from worldlink_coordinator.world.flows.loading import load_reports
from worldlink_coordinator.world.flows.reading import settle
from worldlink_coordinator.world.flows.table import Flows


@dataclass(frozen=True)
class FlowsDescription:
    """`facts` are lines to show, by their captions. `notes` say what was decided or left out."""

    flows: Flows
    facts: dict[str, str]
    notes: list[str]


def looks_like_flows(table: Table) -> bool:
    """Whether it has two sides of trade. Of a large download, only the first lines are read."""
    grid = _first_grid(table)
    has_recipe = "flows" in grid.recipe.model_fields_set
    has_layout = find_header(grid) is not None or find_matrix(grid) is not None
    return has_recipe or has_layout or _pairs_countries(grid)


def may_be_series(table: Table) -> bool:
    """Whether its headings leave open that it is about something else than trade."""
    grid = _first_grid(table)
    header = find_header(grid)
    is_open = header is None or header.source is ANY_SDMX
    return is_open and "flows" not in grid.recipe.model_fields_set


def _pairs_countries(grid: Grid) -> bool:
    """Whether most of its first rows name two different countries."""
    rows = range(min(len(grid.rows), HEADER_SEARCH))
    areas = [{identify(grid.text(row, column)) for column in grid.filled(row)} for row in rows]
    pairs = sum(sum(area.kind == "country" for area in named) == 2 for named in areas)
    return len(rows) > 2 and pairs > len(rows) / 2 and not grid.is_sdmx


def describe_flows(table: Table) -> FlowsDescription:
    """Raises what a world would meet in reading the table."""
    reports = load_reports(table)
    reading = settle(reports, Roster())
    flows = reading.flows
    entries = flows.by_period()
    latest = entries[entries["period"] == entries["period"].max()]
    unit = "" if reports.recipe.scale else reports.frame["unit"].iloc[0]
    when = f"in {label(flows.periods[-1])}" if flows.periods else ""
    total = " ".join(filter(None, [f"{latest['value'].sum():,.10g}", unit, when]))
    facts = {
        "read as": reports.layout,
        "columns": "; ".join(f"{role}: {heading}" for role, heading in reports.columns.items()),
        "countries": f"{len(flows.countries)}: {listing(flows.countries)}",
        "reporters": listing(sorted({*reading.reporters["country"]})),
        "groups": listing(flows.groups),
        "periods": describe_periods(flows.periods) if flows.periods else "",
        "total": "" if flows.are_shares else total,
    }
    return FlowsDescription(flows, {k: v for k, v in facts.items() if v}, reading.remarks.notes)


def flows_recipe(table: Table) -> list[str]:
    """The lines of a recipe to start from, to follow its `path`. What is open is given as '...'."""
    grid = _first_grid(table)
    header = find_header(grid)
    if (header is None or not header.measures()) and find_matrix(grid):
        return ["[flows]", 'rows = "exporters"  # or "importers"']
    if header is None:
        top = range(min(len(grid.rows), HEADER_SEARCH))
        widest = max(top, key=lambda row: len(grid.filled(row)), default=None)
        headings = [] if widest is None else [grid.text(widest, c) for c in grid.filled(widest)]
        return [
            "[flows.columns]",
            f"# Choose from {listing(map(quoted, headings), 'or', most=50)}.",
            'exporter = "..."  # or reporter, partner and direction',
            'importer = "..."',
            'value = "..."',
        ]
    return _lines_for(header)


def _lines_for(header: Header) -> list[str]:
    lines = ["[flows]"]
    roles = {*header.columns, *(measure.role for measure in header.measures())}
    if header.has_reporters:
        if "reporter" not in roles:
            lines.append(f"reporter = {quoted(header.given.get('reporter', '...'))}")
        if "direction" not in roles:
            direction = quoted(header.given.get("direction", "..."))
            lines.append(f'direction = {direction}  # "exports" or "imports"')
        if unknown := _unknown_directions(header):
            pairs = ", ".join(f'{quoted(text)} = "..."' for text in unknown)
            lines.append(f'directions = {{ {pairs} }}  # "exports" or "imports"')
        lines.append('mirror = "importer"  # or "exporter" or "mean"')
    if not header.measures():
        spare = listing((quoted(header.text(c)) for c in header.spare_columns()), "or", most=50)
        lines.append(f'columns = {{ value = "..." }}  # {spare}')
    return lines


def _unknown_directions(header: Header) -> list[str]:
    grid = header.grid
    rows = range(header.row + 1, len(grid.rows))
    texts = {grid.text(row, c) for c in header.columns.get("direction", []) for row in rows}
    texts -= {"", *header.source.direction_codes}
    return sorted(text for text in texts if not direction_of(text) and not is_other_measure(text))


def _first_grid(table: Table) -> Grid:
    opened = next(open_tables(table))
    return opened.top if isinstance(opened, LargeFile) else opened
