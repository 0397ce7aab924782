"""Which of the nodes' variables plays each role in trade, for each group and country."""

from __future__ import annotations

from worldlink_common.errors import InputError
from worldlink_common.names import Names, suggestion
from worldlink_coordinator.linear.layout import Layout
from worldlink_coordinator.links.trade import PortRole
from worldlink_coordinator.world.definition import WorldDefinition, find_name
from worldlink_protocol.messages import (
    TRADE_ROUTES,
    Role,
)


class TradeVariables:
    """A `row` is one of the `groups`, or all goods if there are none. A `column` is a country."""

    def __init__(self, world: WorldDefinition, layout: Layout, groups: Names) -> None:
        self._world = world
        self._layout = layout
        self._groups = groups
        self.countries = world.flows.countries
        self._index = {name: position for position, name in enumerate(self.countries)}
        self.rows = range(len(groups) or 1)
        self._variables = {role: self._link_table(role) for role in TRADE_ROUTES}

    def __getitem__(self, role: PortRole) -> list[list[str | None]]:
        """By row and column."""
        return self._variables[role]

    def column(self, country: str, what: str) -> int:
        country = self._world.find_country(country, what)
        if country not in self._index:
            hint = suggestion(country, self.countries)
            raise InputError(
                f"{what}: the node {country} has no trade in {self._world.flows.source}.{hint} Add "
                "or rename it.",
                node=country,
            )
        return self._index[country]

    def group_rows(self, group: str | None, what: str) -> list[int]:
        if group is None:
            return list(self.rows)
        return [list(self._groups).index(find_name(group, self._groups, what, "group"))]

    def _link_table(self, role: PortRole) -> list[list[str | None]]:
        """By group and country, the variable that plays `role`. A group's own link comes first."""
        table: list[list[str | None]] = [[None] * len(self.countries) for _ in self.rows]
        for node, info in self._layout.infos.items():
            links = [(k.group, k.member or node, k.variable) for k in info.links if k.role == role]
            links += [
                (r.group, node, r.variable)
                for r in info.receipts
                if r.link == role and r.variable in info.inputs
            ]
            what = f"Node {node}"
            for group, country, variable in sorted(links, key=lambda link: link[0] is not None):
                for row in self.group_rows(group, what):
                    table[row][self.column(country, what)] = variable
        return table

    def linked(self, role: Role, countries: list[str], rows: list[int]) -> set[tuple[str, str]]:
        """The countries and variables that play `role` in these groups."""
        return {
            (country, variable)
            for country in countries
            for row in rows
            if (variable := self._variables[role][row][self.column(country, f"The {role}")])
        }
