"""Step 2: the interaction system of a round, from the flows, the nodes' links and the scenario.

Conversion factors bring every link variable to the units of the flows. With a base period they
are calibrated so that it holds exactly. A node that does not split its trade by group has its
imports shared out, and its exports and prices put together, as the flows have them.

Throughout, a `row` is a commodity group, and a `column` a country.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import cast

import numpy as np

from worldlink_common.errors import DataError, InputError
from worldlink_common.names import Names, listing
from worldlink_common.periods import label
from worldlink_common.types import Floats
from worldlink_coordinator.linear.layout import Layout
from worldlink_coordinator.links.add_factors import AddFactors, on_links
from worldlink_coordinator.links.connections import Connections
from worldlink_coordinator.links.errors import StatedErrors
from worldlink_coordinator.links.system import LinkSystem
from worldlink_coordinator.links.tariffs import tariff_factors
from worldlink_coordinator.links.trade import Market, Port, PortRole
from worldlink_coordinator.links.variables import TradeVariables
from worldlink_coordinator.links.weighted import BaseValues, WeightedLink
from worldlink_coordinator.world.definition import WorldDefinition
from worldlink_protocol.messages import (
    ELSEWHERE,
    OUTPUT_ROLES,
    TARIFF_RATE,
    TRADE_ROUTES,
    Inside,
    Role,
)
from worldlink_protocol.scenario import CONVERTED_ROLES, ConversionChange, Scenario

_FEEL_TARIFFS: tuple[PortRole, ...] = ("import_price", TARIFF_RATE)


def _groups_matter(world: WorldDefinition, layout: Layout) -> bool:
    """Whether adding up the groups' flows, which is quicker, would change the results.

    It would if exporters compete, which they do by group, or if the flows change.
    """
    roles = {link.role for info in layout.infos.values() for link in info.links}
    compete = bool(world.substitution) or "competitor_price" in roles
    flows = world.flows
    base = world.settings.trade.base or world.horizon.first
    change = len({flows.period_in_force(period) for period in (base, *world.horizon)}) > 1
    return len(flows.groups) > 1 and (compete or change)


def _names_groups(world: WorldDefinition, layout: Layout, scenario: Scenario) -> bool:
    return (
        any(link.group for info in layout.infos.values() for link in info.links)
        or any(receipt.group for info in layout.infos.values() for receipt in info.receipts)
        or scenario.names_groups
        or any(entry.group for entry in world.settings.trade.uncertain)
        or isinstance(world.substitution, dict)
        or bool(world.settings.trade.one_price)
        or world.is_region
    )


class Calibration:
    """Everything that can be checked before the nodes have solved anything is checked here.

    `replaced` are the nodes that missed the deadline. What answers for them may lack their links.
    `compared_with` is the scenario of the round, for a baseline that must treat groups as it does.
    """

    def __init__(
        self,
        world: WorldDefinition,
        layout: Layout,
        scenario: Scenario,
        replaced: Collection[str] = (),
        compared_with: Scenario | None = None,
    ) -> None:
        self._world = world
        self._layout = layout
        self._trade = world.settings.trade
        flows = world.flows
        self._horizon = world.horizon
        self.countries = flows.countries
        self._index = {name: position for position, name in enumerate(self.countries)}
        values = flows.dense()
        self._scenario = scenario
        self.names_groups = _names_groups(world, layout, scenario)
        follows_scenario = world.cases_share_groups and (compared_with or Scenario()).names_groups
        groups_matter = _groups_matter(world, layout)
        is_wanted = bool(self._trade.by_group) or follows_scenario
        by_group = self.names_groups or (groups_matter and is_wanted)
        # For the notes: whether groups that would matter are left out, here or in a plain round.
        is_optional = groups_matter and not _names_groups(world, layout, Scenario())
        self.sums_groups_by_default = is_optional and not self._trade.by_group
        self._by_group = by_group
        self._groups = Names(flows.groups if by_group else [])
        if flows.are_shares and len(flows.groups) > 1 and not self.names_groups:
            raise DataError(f"{flows.source}: shares by group cannot be added up. Give 'totals'.")
        # By group, period of the flows, exporter and importer.
        self._values = values if by_group else values.sum(axis=0, keepdims=True)
        self._in_force = [flows.period_in_force(period) for period in self._horizon]
        self._at_base = self._values[
            :, flows.period_in_force(self._trade.base or self._horizon.first)
        ]
        self._sales = self._at_base.sum(axis=2)
        self._purchases = self._at_base.sum(axis=1)
        self._check_members()
        self._variables = TradeVariables(world, layout, self._groups)
        self._tariffs = self._tariff_factors(scenario)
        self.links = Connections(world, layout.infos, replaced).links
        self.errors = StatedErrors(world, layout, self._variables, self.links, replaced)
        self._on_links = [
            on_links(world, layout, self.links, changes, replaced)
            for changes in (self._trade.conversion, scenario.conversion)
        ]
        self._conversions = self._conversion_factors(scenario)
        self._check_volumes_are_linked()

    def with_outdated_mix(self) -> list[str]:
        """The countries whose one figure for imports is shared out unlike in the later flows."""
        imports = self._variables["imports"]
        later = self._values[:, self._in_force].sum(axis=2)
        # By period, and then as `_shares` wants them: the parts of each importer's total.
        mixes = _shares(later.swapaxes(0, 1))
        has_moved = np.any(~np.isclose(mixes, _shares(self._purchases)), axis=(0, 1))
        return [
            country
            for column, country in enumerate(self.countries)
            if has_moved[column] and len({row[column] for row in imports}) == 1
        ]

    def _check_members(self) -> None:
        if self._world.is_region and (
            odd := {*self._world.node_of} ^ {*self.countries} - {ELSEWHERE}
        ):
            raise InputError(
                f"The region and the world spell or list {min(odd)} differently. Correct 'members'."
            )

    def inside(self, node: str) -> Inside | None:
        """What a region is sent about the trade among its members."""
        members = [
            country for country, home in self._world.node_of.items() if home == node != country
        ]
        if not members:
            return None
        conversions = [
            change.model_copy(update={"node": country})
            for change in (*self._trade.conversion, *self._scenario.conversion)
            if change.link in CONVERTED_ROLES
            for country in self._converted(change)
            if country in members
        ]
        return Inside(
            flows=self._world.flows.inside(members, self._by_group),
            base=self._trade.base,
            conversion=conversions,
        )

    def _check_volumes_are_linked(self) -> None:
        traded: dict[Role, Floats] = {
            "exports": self._values.sum(axis=(1, 3)),
            "imports": self._values.sum(axis=(1, 2)),
        }
        for role, amounts in traded.items():
            for row, column in np.argwhere(amounts > 0):
                if (
                    self._variables[role][row][column] is None
                    and self.countries[column] != ELSEWHERE
                ):
                    node = self.countries[column]
                    group = f" of {list(self._groups)[row]}" if len(self._groups) else ""
                    raise InputError(
                        f"Node {node} has {role}{group} in the flows, but no link for them. "
                        "Add one to its node.toml.",
                        node=node,
                    )

    def _tariff_factors(self, scenario: Scenario) -> dict[int, Floats]:
        if not scenario.tariff:
            return {}
        is_felt = np.full(self._purchases.shape, bool(self._world.substitution))
        for role in _FEEL_TARIFFS:
            is_felt |= np.array(self._variables[role], dtype=object).astype(bool)
        is_traded = np.asarray(self._values.any(axis=1))
        return tariff_factors(
            self._world, scenario.tariff, is_traded, is_felt, self._variables.group_rows
        )

    def _converted(self, change: ConversionChange) -> list[str]:
        """The countries whose conversion factors it changes."""
        chosen = self._world.choose(change.node, f"The conversion of {change.link}")
        rows = self._variables.group_rows(change.group, f"The conversion of {change.link}")
        trading = [country for country in chosen.all if country in self._index]
        linking = {
            country for country, _ in self._variables.linked(cast(Role, change.link), trading, rows)
        }
        if lacking := chosen.missed_by(linking):
            raise InputError(
                f"The conversion of {listing(lacking)}'s {change.link} has no effect, as the node "
                "has no such link."
            )
        return [country for country in trading if country in linking]

    def _conversion_factors(self, scenario: Scenario) -> dict[tuple[str, int, int], Floats]:
        """By role, group and country, the path by which a conversion factor is multiplied."""
        factors: dict[tuple[str, int, int], Floats] = {}
        for change in (*self._trade.conversion, *scenario.conversion):
            for country in self._converted(change) if change.link in CONVERTED_ROLES else []:
                what = f"The conversion of {country}'s {change.link}"
                for row in self._variables.group_rows(change.group, what):
                    key = (change.link, row, self._index[country])
                    factor = factors.setdefault(key, np.ones(len(self._horizon)))
                    change.apply(factor, self._horizon, what)
                    if (factor <= 0).any():
                        raise InputError(f"{what} must stay above zero.")
        return factors

    def system(self, base: BaseValues, tracked: AddFactors | None = None) -> LinkSystem:
        """A scenario's changes to links come after the add factors that `tracked` the baseline."""
        links = [WeightedLink.of(link, self._layout, base, self._trade.base) for link in self.links]
        markets = self._markets(base) if self.countries else {}
        system = LinkSystem(self._layout, self.countries, markets, links)
        if not links and tracked is None:
            return system
        of_world, of_scenario = self._on_links
        for add_factors in filter(None, [of_world, tracked, of_scenario]):
            system = system.with_add_factors(add_factors)
        return system

    def _markets(self, base: BaseValues) -> dict[str, Market]:
        markets = {}
        elasticities = self._elasticities()
        with_one_price = [
            self._variables.group_rows(group, "one_price")[0]
            for group in self._world.settings.trade.one_price
        ]
        # Shares that never change are held once, for all periods.
        periods = self._in_force if len(set(self._in_force)) > 1 else self._in_force[:1]
        # A country's home is the node that answers for it. Seen from a region, elsewhere has none.
        homes = np.array([self._world.node_of.get(country, "") for country in self.countries])
        both_present = np.outer(homes != "", homes != "")
        regional = np.equal.outer(homes, homes) & (homes != self.countries)
        for row, group in enumerate(list(self._groups) or [""]):
            shares = _shares(self._values[row, periods]) * both_present
            markets[group] = Market(
                ports={role: self._port(role, row, base) for role in TRADE_ROUTES},
                shares=shares,
                inside=shares * regional if (shares * regional).any() else None,
                initial=_shares(self._at_base[row]),
                purchases=self._purchases[row],
                tariffs=self._tariffs.get(row),
                substitution=elasticities[row],
                adjustment=self._world.adjustment,
                has_one_price=row in with_one_price,
            )
        return markets

    def _elasticities(self) -> list[float]:
        stated = self._world.substitution
        if not isinstance(stated, dict):
            return [stated] * len(self._values)
        by_row = {
            self._variables.group_rows(group, "substitution")[0]: value
            for group, value in stated.items()
        }
        return [by_row.get(row, 0.0) for row in range(len(self._values))]

    def _port(self, role: PortRole, row: int, base: BaseValues) -> Port:
        side = self._layout.y if role in OUTPUT_ROLES else self._layout.x
        linked = {c: name for c, name in enumerate(self._variables[role][row]) if name is not None}
        if role == "competitor_price" and self._world.is_region:
            # Competitors are mostly elsewhere, so that price comes from above as a whole.
            linked = {}
        shape = (len(self._horizon), len(linked))
        positions = np.empty(shape, dtype=np.intp)
        factor = np.empty(shape)
        for slot, (column, name) in enumerate(linked.items()):
            node = self._world.node_of[self.countries[column]]
            level = None if role == TARIFF_RATE else self._base_level(base, node, name)
            positions[:, slot] = side[node].positions(name)
            factor[:, slot] = self._factor(role, row, column, level)
            factor[:, slot] *= self._conversions.get((role, row, column), 1.0)
        return Port(np.array(list(linked), dtype=np.intp), positions, factor)

    def _base_level(self, base: BaseValues, node: str, variable: str) -> float | None:
        if self._trade.base is None:
            return None
        level = base[node][variable]
        when = label(self._trade.base)
        if not level > 0:
            raise DataError(
                f"Node {node}: {variable} is {level:g} in the base period {when}, so it cannot "
                "scale the trade system. Correct it, or choose another 'base'.",
                node=node,
                variable=variable,
                period=when,
            )
        return level

    def _factor(self, role: PortRole, row: int, column: int, level: float | None) -> float:
        """The conversion factor of one link. `level` is its variable in the base period, if any.

        `traded` is the country's trade in this group, and `total` in all groups with that variable.

            role                            with a base               without
            export_price, exchange_rate     1 / level                 1
            imports                         traded / level            traded / total
            exports                         level / total             1
            import_price, competitor_price  level * traded / total    traded / total
            tariff_rate                     traded / total            traded / total
        """
        if role in ("export_price", "exchange_rate"):
            return 1 / (level or 1.0)
        table = self._variables[role]
        amounts = self._sales if role in ("exports", "competitor_price") else self._purchases
        traded = amounts[:, column]
        covered = [r for r in range(len(table)) if table[r][column] == table[row][column]]
        total = float(traded[covered].sum())
        may_be_zero = role == "imports" or (role == "exports" and level is None)
        if total == 0 and not may_be_zero:
            node = self.countries[column]
            raise DataError(
                f"Node {node} links {table[row][column]} as its {role}, but the flows give it no "
                "such trade. Add its flows, or remove that link.",
                node=node,
                variable=table[row][column],
            )
        if role == "exports":
            return 1.0 if level is None else level / total
        if role == "imports" and level is not None:
            return float(traded[row]) / level
        return (level or 1.0) * float(traded[row]) / (total or 1.0)

    def base_total(self, role: Role, nodes: list[str] | None) -> float:
        """The exports or imports of these nodes, by default all, in the flows."""
        amounts = (self._sales if role == "exports" else self._purchases).sum(axis=0)
        return float(amounts[np.isin(self.countries, nodes or self.countries)].sum())


def _shares(values: Floats) -> Floats:
    purchases = values.sum(axis=-2, keepdims=True)
    return values / np.where(purchases == 0, 1, purchases)
