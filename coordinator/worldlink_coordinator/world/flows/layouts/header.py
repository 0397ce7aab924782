"""The header of a list of flows, and which column plays which role."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from worldlink_common.errors import DataError
from worldlink_common.names import listing, near, suggestion
from worldlink_common.tables import Grid
from worldlink_common.tables.dates import looks_like_period
from worldlink_common.tables.records import HEADER_SEARCH
from worldlink_coordinator.world.flows.cleaning.units import unit_in
from worldlink_coordinator.world.flows.countries.areas import UNKNOWN, identify
from worldlink_coordinator.world.flows.layouts.sources import (
    COMMON_HEADINGS,
    MONEY,
    OWN_LIST,
    PARTS_OF_A_YEAR,
    SOURCES,
    TITLED,
    Source,
    direction_of,
    heading_key,
)
from worldlink_coordinator.world.flows.reports import flows_remedy

logger = logging.getLogger("worldlink.tables")

COUNTRY_ROLES = ("exporter", "importer", "reporter", "partner")
_TITLE_PARTS = re.compile(r": | [-\u2013\u2014] |, (?=(?:ex|im)ports)|['\u2019]s ", re.IGNORECASE)


@dataclass(frozen=True)
class Measure:
    """A column of numbers. Its heading may give their `role`: the period, direction or group."""

    column: int
    role: str | None = None


@dataclass(frozen=True)
class Header:
    """`columns` are by role. `given` has what the title or the recipe says for all rows."""

    grid: Grid
    row: int
    source: Source
    columns: dict[str, list[int]]
    given: dict[str, str] = field(default_factory=dict)

    @property
    def has_reporters(self) -> bool:
        return "partner" in self.columns

    @property
    def is_download(self) -> bool:
        return self.source is not OWN_LIST or self.has_reporters

    @property
    def layout(self) -> str:
        is_unknown = self.source is OWN_LIST and self.has_reporters
        return "a list of reporters' trade" if is_unknown else self.source.name

    def text(self, column: int) -> str:
        return self.grid.text(self.row, column)

    def unit_of(self, measure: Measure) -> str:
        """As its heading or a title states it. A source's own unit needs no statement."""
        if self.source.unit:
            return ""
        captions = [self.text(measure.column), *_titles(self.grid, self.row)]
        return unit_in(captions[:1]) or unit_in(captions[1:])

    def spare_columns(self) -> list[int]:
        used = {column for columns in self.columns.values() for column in columns}
        return [c for c in range(len(self.grid.rows[self.row])) if c not in used and self.text(c)]

    def measures(self) -> list[Measure]:
        """The columns of numbers, or none if it is not clear which they are."""
        if stated := self.columns.get("value") or self.columns.get("share"):
            return [Measure(column, "group" if len(stated) > 1 else None) for column in stated]
        spare = self.spare_columns()
        dated = [c for c in spare if looks_like_period(self.grid, self.row, c)]
        if dated and "period" not in self.columns:
            return [Measure(column, "period") for column in dated]
        money = [column for column in spare if MONEY.search(self.text(column))]
        directed = [column for column in money if direction_of(self.text(column))]
        if directed and self.has_reporters:
            return [Measure(column, "direction") for column in directed]
        return [Measure(money[0])] if len(money) == 1 else []


def find_header(grid: Grid) -> Header | None:
    """The first row that heads two sides of trade, or else the periods under a reporter's title."""
    top = range(min(len(grid.rows), HEADER_SEARCH))
    for row in top:
        if header := _by_headings(grid, row):
            return header
    return next(filter(None, (_by_title(grid, row) for row in top)), None)


def check_header(header: Header) -> None:
    """Refuse a header that leaves a role open."""
    grid = header.grid
    spare = listing(f"'{header.text(column)}'" for column in header.spare_columns()) or "none"
    if not header.measures():
        setting = flows_remedy(grid, 'columns = { value = "..." }')
        raise DataError(
            f"{grid.source} has no column headed value. Its other columns are: {spare}. Rename "
            f"one, or {setting}."
        )
    roles = {*header.columns, *header.given, *(measure.role for measure in header.measures())}
    if header.has_reporters and "reporter" not in roles:
        setting = flows_remedy(grid, 'reporter = "..."')
        raise DataError(f"{grid.source} does not say whose trade it gives. To say so, {setting}.")
    if header.has_reporters and "direction" not in roles:
        setting = flows_remedy(grid, 'direction = "exports" or "imports"')
        raise DataError(
            f"{grid.source} does not say whether these are the reporters' exports or their "
            f"imports. To say which, {setting}."
        )
    if not header.is_download:
        _check_spare_columns(header)


def check_stated_columns(grid: Grid) -> None:
    """Refuse a recipe that names a column which the file lacks."""
    top = grid.rows[:HEADER_SEARCH]
    stated = [name for names in grid.recipe.flows.columns.by_role().values() for name in names]
    wanted = {name.casefold() for name in stated}
    rows = [[grid.text(row, c) for c in range(len(cells))] for row, cells in enumerate(top)]
    best = max(rows, key=lambda texts: len(wanted & {t.casefold() for t in texts}), default=[])
    for name in stated:
        if name.casefold() not in map(str.casefold, best):
            hint = suggestion(name, best) or f" It has {listing(filter(None, best), most=50)}."
            raise DataError(f"{grid.source} has no column '{name}', which its recipe names.{hint}")


def _by_headings(grid: Grid, row: int) -> Header | None:
    texts = [grid.text(row, column) for column in range(len(grid.rows[row]))]
    keys = [heading_key(text) for text in texts]
    source = next(
        (s for s in SOURCES if any({*sign.split()} <= {*keys} for sign in s.signs)), OWN_LIST
    )
    recipe = grid.recipe.flows
    folded = [text.casefold() for text in texts]
    stated = recipe.columns.by_role()
    if any(name.casefold() not in folded for names in stated.values() for name in names):
        return None
    columns = {role: [folded.index(n.casefold()) for n in names] for role, names in stated.items()}
    taken = {column for found in columns.values() for column in found}
    for role in {**COMMON_HEADINGS, **source.headings}:
        known = f"{source.headings.get(role, '')} {COMMON_HEADINGS.get(role, '')}".split()
        found = [keys.index(key) for key in dict.fromkeys(known) if key in keys]
        found = [column for column in found if column not in taken]
        if found and role not in columns:
            columns[role] = found if role in COUNTRY_ROLES else found[:1]

    if "period" in columns and keys[columns["period"][0]] == "year":
        columns |= {part: [keys.index(part)] for part in PARTS_OF_A_YEAR if part in keys}

    names_reporters = "partner" in stated or "reporter" in stated
    if "exporter" in columns and "importer" in columns and not names_reporters:
        unused = ["reporter", "partner", "direction"]
    elif "partner" in columns and len(texts) > 1:
        unused = ["exporter", "importer", "share"]
    else:
        return None
    # A group that the user states takes the place of products, and a value that of a share.
    unused += ["product"] if "group" in stated else []
    unused += ["value"] if "share" in stated else ["share"] if "value" in columns else []
    columns = {role: found for role, found in columns.items() if role not in unused}
    header = Header(grid, row, source, columns, _given(grid, row) if "partner" in columns else {})
    # A lone 'partner' may as well be the corner of a matrix, or a word in a title.
    is_sure = not header.has_reporters or "reporter" in columns or header.measures()
    return header if is_sure else None


def _by_title(grid: Grid, row: int) -> Header | None:
    """Partners down the side, with no heading that says so, and periods across."""
    dated = [c for c in range(len(grid.rows[row])) if looks_like_period(grid, row, c)]
    if not dated or dated[0] == 0 or len(dated) < len(grid.filled(row)) - 1:
        return None
    given = _given(grid, row)
    below = range(row + 1, min(len(grid.rows), row + HEADER_SEARCH))
    names = [c for c in range(dated[0]) if any(grid.text(r, c) for r in below)]
    if not names or "direction" not in given:
        return None
    has_partners = any(
        "partner" in t.casefold() or "counterpart" in t.casefold() for t in _titles(grid, row)
    )
    if "reporter" not in given and not has_partners:
        return None
    has_countries = any(identify(grid.text(r, names[-1])) != UNKNOWN for r in below)
    is_stated = grid.recipe.flows.reporter is not None
    return (
        Header(grid, row, TITLED, {"partner": names[-1:]}, given)
        if has_countries or is_stated
        else None
    )


def _given(grid: Grid, header: int) -> dict[str, str]:
    """The reporter, the direction and the unit, as far as the recipe or the titles give them."""
    titles = list(_titles(grid, header))
    parts = [part for title in titles for part in _TITLE_PARTS.split(title)]
    whole = [title for title in titles if identify(title).kind in ("country", "aggregate", "world")]
    reporters = whole or [p for p in parts if len(p) > 3 and identify(p).kind == "country"]
    directions = {found[0] for title in titles if (found := direction_of(title))}
    recipe = grid.recipe.flows
    given = {
        "reporter": recipe.reporter or (reporters[0] if len(reporters) == 1 else None),
        "direction": recipe.direction or (directions.pop() if len(directions) == 1 else None),
        "unit": unit_in(titles),
    }
    return {role: text for role, text in given.items() if text}


def _titles(grid: Grid, header: int) -> Iterator[str]:
    for row in range(header):
        yield from (grid.text(row, column) for column in grid.filled(row))


def _check_spare_columns(header: Header) -> None:
    """In a user's own list, a column that is not used may be a slip of the pen."""
    grid = header.grid
    absent = [role for role in ("group", "period") if role not in header.columns]
    roles = {heading_key(header.text(found[0])): role for role, found in header.columns.items()}
    if "period" in header.columns and "period" not in roles:
        roles |= dict.fromkeys(COMMON_HEADINGS["period"].split(), "period")
    measured = {measure.column for measure in header.measures()}
    selected = {heading.casefold() for heading in grid.recipe.where}
    for column in header.spare_columns():
        heading = grid.heading(header.row, column)
        place = grid.where(header.row, column)
        if column in measured or heading == "index" or header.text(column).casefold() in selected:
            continue
        if role := roles.get(heading_key(heading)):
            raise DataError(f"{place}: a second '{role}' column. Remove one.")
        if meant := near(heading, absent, cutoff=0.8):
            raise DataError(
                f"{place}: '{heading}' is not a known column. Did you mean {meant[0]}? Correct "
                "it, or remove the column."
            )
        logger.warning("%s: the column '%s' is not used.", grid.source, heading)
