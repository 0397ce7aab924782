"""What a world states of the errors in trade and in its other links."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from worldlink_common.errors import InputError
from worldlink_common.numerics.causal import causal_root
from worldlink_common.precision import Precision
from worldlink_coordinator.linear.layout import Layout
from worldlink_coordinator.linear.operators import BlockDiagonal
from worldlink_coordinator.links.connections import Connection
from worldlink_coordinator.links.inputs import UncertainInput, UncertainInputs
from worldlink_coordinator.links.variables import TradeVariables
from worldlink_coordinator.world.definition import WorldDefinition
from worldlink_coordinator.world.settings import TradeInput
from worldlink_protocol.messages import (
    OUTSIDE,
    Reaction,
    Role,
)
from worldlink_protocol.scenario import EVERY_NODE

_ERROR_SETTINGS: dict[Role, str] = {
    "exports": "error_sd",
    "import_price": "import_price_error_sd",
    "competitor_price": "competitor_price_error_sd",
}
"""The key of `[trade]` that gives the precision of each role's equations."""


class StatedErrors:
    """`replaced` are the nodes that missed the deadline, whose stand-ins may lack their links."""

    def __init__(
        self,
        world: WorldDefinition,
        layout: Layout,
        variables: TradeVariables,
        links: Sequence[Connection],
        replaced: Collection[str],
    ) -> None:
        self._world = world
        self._layout = layout
        self._variables = variables
        self._links = links
        self._replaced = replaced
        self._trade = world.settings.trade
        self._horizon = world.horizon

    def covariance(self, control: Mapping[str, Reaction]) -> BlockDiagonal:
        """That of the equations' errors. Percentages are of the countries' own assumptions."""
        side = self._layout.x
        table = self._world.error_table()
        blocks = {node: np.zeros((len(s.axis), len(s.axis))) for node, s in side.stretches.items()}
        for node, variable, precision, what in self._stated_errors():
            places = side[node].positions(variable) - side[node].place.start
            level = control[node].public[variable.removesuffix(OUTSIDE)]
            blocks[node][np.ix_(places, places)] = precision.matrix(
                level, self._horizon, table, what
            )
        return BlockDiagonal.of(side, side, blocks)

    def _stated_errors(self) -> Iterator[tuple[str, str, Precision, str]]:
        """For each equation with an error: the node, its variable, the precision, and a name."""
        for role, setting in _ERROR_SETTINGS.items():
            for (country, variable), precision in self._precisions(role, setting).items():
                what = f"The {'trade' if role == 'exports' else role} error of {country}"
                yield self._world.node_of[country], variable, precision, what
        for link in self._links:
            what = f"The error_sd of the link {link.name}"
            stated = self._world.settings.links[link.name].error_sd
            by_node = {
                node: stated[key]
                for key in sorted(stated, key=lambda key: key != EVERY_NODE)
                for node in self._world.choose(key, what).all
            }
            for node in by_node.keys() & link.received.keys():
                yield node, link.received[node], by_node[node], what

    def _precisions(self, role: Role, setting: str) -> dict[tuple[str, str], Precision]:
        """By country and variable, what a `setting` states for the links of `role`."""
        homes = self._world.node_of
        stated: dict[str, Precision] = getattr(self._trade, setting)
        precisions: dict[tuple[str, str], Precision] = {}
        # A key is '*', a country, or country/group. The more specific overwrites the general.
        for key in sorted(stated, key=lambda key: (key != "*", len(key))):
            name, _, group = (key, "", "") if key in homes else key.partition("/")
            countries = (
                self._world.traders if key == "*" else [self._world.find_country(name, setting)]
            )
            rows = self._variables.group_rows(group or None, setting)
            links = self._variables.linked(role, countries, rows)
            if role != "exports":
                what = f"{setting} of {key}"
                self._require_link(role, countries, rows, what)
                other_rows = [row for row in self._variables.rows if row not in rows]
                if shared := links & self._variables.linked(role, countries, other_rows):
                    raise InputError(
                        f"{what} names one group, but {min(shared)[1]} is the price of several. "
                        f"State it for {name} as a whole."
                    )
            precisions |= dict.fromkeys(sorted(links), stated[key])
        return precisions

    def _require_link(self, role: Role, countries: list[str], rows: list[int], what: str) -> None:
        is_late = any(self._world.node_of[country] in self._replaced for country in countries)
        if is_late or self._variables.linked(role, countries, rows):
            return
        lacking = f"{countries[0]} links no" if len(countries) == 1 else "no node links its"
        raise InputError(f"{what} has no effect, as {lacking} {role}. Link one, or remove it.")

    @cached_property
    def inputs(self) -> UncertainInputs:
        return UncertainInputs([self._uncertain_input(entry) for entry in self._trade.uncertain])

    def _uncertain_input(self, entry: TradeInput) -> UncertainInput:
        what = f"The uncertain input '{entry.label}'"
        everyone = self._world.traders
        named = [self._world.find_country(name, what) for name in entry.nodes or []]
        rows = self._variables.group_rows(entry.group, what)
        if entry.link in ("export_price", "exchange_rate"):
            # Without a link these count as 1, which may be uncertain too. But they must act.
            rivals_count = self._variables.linked("competitor_price", everyone, rows)
            if not self._world.substitution and not rivals_count:
                self._require_link("import_price", everyone, rows, what)
        else:
            for countries in [[country] for country in named] or [everyone]:
                self._require_link(entry.link, countries, rows, what)
        covers = np.zeros((len(self._variables.rows), len(self._variables.countries)), dtype=bool)
        covers[
            np.ix_(rows, [self._variables.column(country, what) for country in named or everyone])
        ] = True
        ones = np.ones(len(self._horizon))
        covariance = entry.sd.matrix(ones, self._horizon, self._world.error_table(), what)
        largest = float(np.sqrt(covariance.diagonal().max()))
        if largest >= 1:
            raise InputError(
                f"{what} has a standard deviation of {largest:.0%} of its value, so it would often "
                'be negative. Lower it: for two percent, write "2%" or 0.02.'
            )
        return UncertainInput(entry.label, entry.link, covers, causal_root(covariance))
