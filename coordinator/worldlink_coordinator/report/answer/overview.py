"""What a round's page shows first: the shock, the answer, a map and the routes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from worldlink_common.pages import charts
from worldlink_coordinator.forecast import ROUTES
from worldlink_coordinator.report.answer.country import line_styles
from worldlink_coordinator.report.answer.panels import (
    SIDE_BY_SIDE,
    Panel,
    band_panels,
    effect_panels,
    forecast_panels,
    largest,
    moved_most,
    on_a_page,
    present,
)
from worldlink_coordinator.report.answer.paths import views_of
from worldlink_coordinator.report.answer.reading import Reading
from worldlink_coordinator.report.answer.routes import Routes
from worldlink_coordinator.report.answer.shock import shocked_countries
from worldlink_coordinator.report.answer.world_map import WorldMap, world_map
from worldlink_coordinator.results import OWN_UNITS
from worldlink_coordinator.world.flows.countries.areas import spellings_of

_PAST = 2
_AHEAD = 6
"""The periods that a table has room for. A country's page has them all."""
_NO_EFFECT = 0.005
"""What is smaller is shown as zero."""


@dataclass(frozen=True)
class Table:
    """Measures side by side. `blocks` are its rows, under headings that may be empty."""

    title: str
    panels: list[Panel]
    blocks: dict[str, list[str]]

    def cells(self, node: str) -> list[list[str]]:
        """By panel and period."""
        return [panel.texts.get(node) or [""] * panel.values.shape[1] for panel in self.panels]


@dataclass
class Overview:
    """`more` and `later` are tables of every country, which the page keeps folded.

    `unshown` counts the variables that are in none of them.
    """

    lead: str
    table: Table
    more: list[Table]
    world_map: WorldMap | None
    is_shortened: bool
    unshown: int
    bands: Table | None
    routes: tuple[charts.Chart, pd.DataFrame] | None = None
    forecast: Table | None = None
    later: list[Table] = field(default_factory=list)


def overview(reading: Reading) -> Overview | None:
    """None if there is no forecast that the caller may see."""
    if not (reading.is_forecast and reading.measures):
        return None
    forecasts = on_a_page(reading, forecast_panels(reading))
    first = forecasts[:SIDE_BY_SIDE]
    # Without weights, nobody is known to be large.
    kind = "large economies" if reading.caption.by_weight else "countries"
    large = {kind.capitalize(): largest(reading, first)}
    forecast = _table("Forecast", first, reading, large)
    quantiles = band_panels(reading)
    bands = _table("Bands", quantiles, reading, large) if quantiles else None
    is_shortened = len(forecasts[0].ahead.columns) > _AHEAD
    unshown = len(reading.measures) - len(forecasts)
    effects = on_a_page(reading, effect_panels(reading)) if reading.has_differences else []
    if not effects:
        on_map = world_map(reading, forecasts, str(forecasts[0].ahead.columns[0]))
        everyone = _of_everyone(reading, forecasts)
        return Overview("", forecast, everyone, on_map, is_shortened, unshown, bands)

    first = effects[:SIDE_BY_SIDE]
    moved = moved_most(reading, first)
    subject = [*present(reading.totals, first[:1]), *present(moved, first[:1])][0]
    peak = _peak(first[0], subject)
    others = [node for node in largest(reading, first) if node not in moved]
    shocked = present(shocked_countries(reading), first[:1])
    subjects = dict.fromkeys([subject, *(shocked if len(shocked) == 1 else [])])
    heading = "Shocked, or moved most" if shocked else "Moved most"
    blocks = {heading: moved, f"Other {kind}": others}
    more = _of_everyone(reading, effects)
    if reading.is_comparison:
        in_units = on_a_page(reading, effect_panels(reading, in_units=True))
        more += _of_everyone(reading, in_units, ", in units")
    routes = None
    if ROUTES in reading.tables:
        routes = Routes(reading).across([*reading.totals[:1], *moved, *others[:5]], peak)
    return Overview(
        lead=" ".join(_lead(reading, first[0], node) for node in subjects),
        table=_table(f"Differences from {reading.reference}", first, reading, blocks),
        more=more,
        world_map=world_map(reading, effects, peak),
        is_shortened=is_shortened,
        unshown=unshown,
        bands=bands,
        routes=routes,
        forecast=forecast,
        later=_of_everyone(reading, forecasts),
    )


def _peak(panel: Panel, node: str) -> str:
    return str(panel.values.loc[node].abs().fillna(-1).idxmax())


def _lead(reading: Reading, panel: Panel, node: str) -> str:
    peak = _peak(panel, node)
    value = float(panel.values[peak][node])
    subject = f"{reading.name(node)}: {panel.name}"
    if not abs(value) >= _NO_EFFECT:
        return f"{subject} hardly differs from {reading.reference}."
    unit = panel.unit.removesuffix(f" from {reading.reference}").rstrip(",")
    amount = panel.text(abs(value)) + {"percent": "%", OWN_UNITS: ""}.get(unit, f" {unit}")
    side = "above" if value > 0 else "below"
    return f"{subject} is {amount} {side} {reading.reference} in {peak}, when it differs most."


def _table(
    title: str, panels: Sequence[Panel], reading: Reading, countries: dict[str, list[str]]
) -> Table:
    totals = present(reading.totals, panels)
    blocks = {heading: nodes for heading, nodes in ({"": totals} | countries).items() if nodes}
    rows = [node for nodes in blocks.values() for node in nodes]
    return Table(title, [panel.shortened(_PAST, _AHEAD, rows) for panel in panels], blocks)


def _of_everyone(reading: Reading, panels: Sequence[Panel], remark: str = "") -> list[Table]:
    tables = []
    for start in range(0, len(panels), SIDE_BY_SIDE):
        some = panels[start : start + SIDE_BY_SIDE]
        title = " · ".join(panel.name for panel in some) + remark
        tables.append(_table(title, some, reading, {"Countries": present(reading.countries, some)}))
    return tables


def viewer_settings(reading: Reading) -> dict[str, Any]:
    """What the browser needs for every country's page."""
    return {
        "names": {node: reading.name(node) for node in [*reading.totals, *reading.countries]},
        "spellings": {node: spellings_of(node.upper()) for node in reading.countries},
        "members": reading.caption.members,
        "views": views_of(reading),
        "view": "difference" if reading.has_differences else "growth",
        "styles": line_styles(reading),
        "band": charts.band("", [], [], []),
        "layout": charts.lines("", "", []).figure["layout"],
    }
