"""A national model, with its data.

    Y = C + I + G + E1 + E2 + E3 + X - M

Consumption, investment and imports follow GDP. `G` is the instrument of policy, and scenarios
change the other spending `E1` to `E3`. Each behavioural equation is stated as elasticities around
the variables' sizes, so the same economy can be written in any units, linear or in logarithms.
Whatever a node receives moves its consumption. Rates, such as `R`, are in percent in all units.
"""

from dataclasses import dataclass

import numpy as np

from tests.generated.description import (
    ADDITIVE_FORMS,
    COEFFICIENTS,
    FIRST_YEAR,
    LAST_KNOWN,
    Equation,
    Node,
    conversion_weights,
)

OTHER_SPENDING = ["E1", "E2", "E3"]
SHARES_OF_GDP = {"C": 0.5, "I": 0.18, "E1": 0.03, "E2": 0.03, "E3": 0.03}
GDP_WITHOUT_TRADE = 100.0
NEUTRAL_RATE = 3.0
POTENTIAL_GROWTH = 0.02
THRESHOLD = 10.0
"""The number of standard deviations by which `Z` stays above zero, where `log(Z)` fails."""


@dataclass(frozen=True)
class Units:
    volume: float = 1.0
    price: float = 1.0
    rate: float = 1.0


class ModelBuilder:
    """`sales` and `purchases` are the country's yearly trade by group, or under None in all.

    `received` are the weighted links that the node lists.
    """

    def __init__(self, name, traits, chance, units, last_year):
        self.traits = traits
        self.chance = chance
        self.units = units
        per_year = 12 if "monthly" in traits else 4 if "quarterly" in traits else 1
        self.node = Node(name, per_year, [], {}, {}, {}, [], {})
        rows = self.node.rows(FIRST_YEAR, last_year + 1)
        self.is_future = rows >= self.node.rows(LAST_KNOWN + 1, last_year)[0]
        self.years_ahead = (rows + 1) / per_year - (LAST_KNOWN + 1 - FIRST_YEAR)
        self.flow_rule = chance.choice("rule of flows", ["sum", "sum", "mean"])
        self.neutral_rate = 0.0 if "zero rates" in traits else NEUTRAL_RATE
        # What else moves consumption: elasticities by term, and rates' distances from neutral.
        self.influences = {}
        self.rate_gaps = []

    def build(self, sales, purchases, received):
        self._add_series(sales, purchases)
        for link in received:
            self._add_received(link)
        if "rate" in self.traits:
            self._add_interest_rate()
        if "tariff rate" in self.traits:
            self._add_tariff_rate(purchases)
        if "benefits" in self.traits:
            self._add_benefits()
        self._add_demand()
        self._add_imports(purchases)
        if "prices" in self.traits:
            self._add_prices(sales)
        if "zero variables" in self.traits:
            self._add_gaps()
        if "negative variables" in self.traits:
            self._add_balance()
        if "failed draws" in self.traits:
            self._add_threshold()
        return self.node

    def _series(self, name, size, rule, is_exogenous):
        """An exogenous series has a steady past, so that every way to extrapolate it agrees."""
        chance = self.chance.about(name)
        noise = chance.several("noise", -0.02, 0.02, len(self.years_ahead))
        if is_exogenous:
            noise *= self.is_future
        trend = (1 + chance.between("growth", 0, 0.01)) ** self.years_ahead
        self.node.data[name] = size * trend * (1 + noise)
        self.node.sizes[name] = float(size)
        self.node.rules[name] = rule

    def _rate(self, name, level, rule, is_exogenous, swing=0.5):
        """A series that swings around a yearly `level`, and so crosses it. Give its distance."""
        periods = float(conversion_weights(rule, self.node.per_year).sum())
        noise = self.chance.about(name).several("noise", -swing, swing, len(self.years_ahead))
        if is_exogenous:
            noise *= self.is_future
        self.node.data[name] = (level + noise) / periods
        self.node.sizes[name] = 1 / periods
        self.node.rules[name] = rule
        return f"({periods!r}*{name} - {level!r})"

    def _flow(self, name, yearly, is_exogenous):
        periods = conversion_weights(self.flow_rule, self.node.per_year).sum()
        self._series(name, self.units.volume * yearly / periods, self.flow_rule, is_exogenous)

    def _add_series(self, sales, purchases):
        node = self.node
        exports = sum(sales.values())
        imports = sum(purchases.values())
        gdp = 3.5 * max(exports, imports) if sales else GDP_WITHOUT_TRADE
        for group in sales:
            node.links["exports", group] = _named("X", group)
            node.links["imports", group] = _named("M", group)
            optimism = self.chance.between("optimism", 0.96, 1.04)
            self._flow(_named("X", group), sales[group] * optimism, is_exogenous=True)
            self._flow(_named("M", group), purchases[group], is_exogenous=False)
        for name, share in SHARES_OF_GDP.items():
            self._flow(name, share * gdp, is_exogenous=name in OTHER_SPENDING)
        rest = (1 - sum(SHARES_OF_GDP.values())) * gdp - exports + imports
        self._flow("G", rest, is_exogenous=True)
        self._flow("Y", gdp, is_exogenous=False)
        demand = ["C", "I", "G", *OTHER_SPENDING, *(_named("X", group) for group in sales)]
        supply = [_named("M", group) for group in purchases]
        self.spending = " - ".join([" + ".join(demand), *supply])
        node.data["Y"] = sum(node.data[name] for name in demand)
        node.data["Y"] -= sum(node.data[name] for name in supply)
        node.published += ["Y", "C", "I", "G", *OTHER_SPENDING]
        if "prices" in self.traits:
            for name in ("PX", "PM", "PC"):
                rule = self.chance.choice(f"rule of {name}", ["mean", "mean", "last"])
                self._series(name, self.units.price, rule, is_exogenous=name != "PX")

    def _add_received(self, link):
        name = link.name.upper()
        chance = self.chance.about(name)
        self.node.receives[link.name] = name
        rule = chance.choice("rule", ["mean", "sum", "last"])
        if link.form in ADDITIVE_FORMS:
            swing = chance.choice("swing", [0.0, 0.5, 0.5])
            gap = self._rate(name, self.neutral_rate, rule, is_exogenous=True, swing=swing)
            self.rate_gaps.append(gap)
        else:
            size = chance.choice("size", [50 * self.units.volume, self.units.price])
            self._series(name, size, rule, is_exogenous=True)
            self.influences[name] = 0.08

    def _add_interest_rate(self):
        """A rate that is given, or one that follows GDP and the rates that the node receives."""
        node = self.node
        chance = self.chance.about("R")
        is_given = "given rate" in self.traits
        swing = chance.choice("swing", [0.0, 0.5]) if is_given else 0.2
        rule = chance.choice("rule", ["mean", "last"])
        gap = self._rate("R", self.neutral_rate, rule, is_given, swing)
        node.published.append("R")
        if not is_given:
            terms = [repr(self.neutral_rate), f"12*(Y/{node.sizes['Y']!r} - 1)"]
            terms += [f"0.15*{received}" for received in self.rate_gaps]
            if "lags" in self.traits:
                terms.append(f"0.3*(R(-1) - {self.neutral_rate!r})")
            node.equations.append(Equation("R", " + ".join(terms), sd=0.1))
        self.rate_gaps.append(gap)

    def _add_tariff_rate(self, purchases):
        chance = self.chance.about("TARIFF")
        group = chance.choice("group", [None, next(iter(purchases))])
        self.node.links["tariff_rate", group] = "TARIFF"
        level = chance.choice("level", [0.0, 2.0])
        gap = self._rate("TARIFF", level, "mean", is_exogenous=True, swing=level / 4)
        self.rate_gaps.append(f"0.3*{gap}")

    def _add_benefits(self):
        """An index that only some nodes have, for scenarios that change several nodes."""
        self._series("BENEFITS", 100.0, "mean", is_exogenous=True)
        self.node.published.append("BENEFITS")
        self.influences["BENEFITS"] = 0.1

    def _behaviour(self, name, elasticities, extra=""):
        """Add an equation. `elasticities` are by term, as in `{"Y": 0.5, "C(-1)": 0.2}`."""
        chance = self.chance.about(name)
        size = self.node.sizes[name]
        form = chance.choice("form", ["log", "dlog"]) if "nonlinear" in self.traits else "level"
        if "lags" not in self.traits and form == "dlog":
            form = "log"
        terms = [repr(chance.between("constant", -0.02, 0.02))]
        for term, typical in elasticities.items():
            elasticity = typical * chance.between(term, 0.7, 1.2)
            ratio = f"{term}/{self.node.sizes[term.partition('(')[0]]!r}"
            change = f"({ratio} - 1)" if form == "level" else f"log({ratio})"
            terms.append(f"({elasticity!r})*{change}")
        deviation = " + ".join(terms) + extra
        right = {
            "level": f"{size!r}*(1 + {deviation})",
            "log": f"log({size!r}) + {deviation}",
            "dlog": f"{deviation} - 0.85*log({name}(-1)/{size!r})",
        }[form]
        sd = chance.between("sd", 0.005, 0.015) * (size if form == "level" else 1.0)
        self.node.equations.append(Equation(name, right, form, sd))

    def _estimated_investment(self):
        """The data follow the equation closely, as a short sample would else give wild slopes."""
        node = self.node
        chance = self.chance.about("estimated I")
        size = node.sizes["I"]
        ratio = f"Y/{node.sizes['Y']!r}"
        constant, slope = COEFFICIENTS
        if "nonlinear" in self.traits:
            right = f"log({size!r}) + {constant} + {slope}*log({ratio})"
            node.equations.append(Equation("I", right, "log"))
        else:
            node.equations.append(
                Equation("I", f"{size!r}*(1 + {constant} + {slope}*({ratio} - 1))")
            )
        noise = chance.several("noise", -0.002, 0.002, len(self.years_ahead))
        investment = size * (1 + 0.4 * (node.data["Y"] / node.sizes["Y"] - 1) + noise)
        node.data["C"] -= investment - node.data["I"]
        node.data["I"] = investment

    def _identity(self, name, right):
        self.node.equations.append(Equation(name, right, is_identity=True))

    def _add_demand(self):
        consumption = {"Y": 0.45} | self.influences
        investment = {"Y": 0.4}
        if "lags" in self.traits:
            consumption["C(-1)"] = 0.2
            investment["Y(-1)"] = 0.2
        if "leads" in self.traits:
            consumption[self.chance.choice("lead", ["C(1)", "Y(1)"])] = 0.2
        if "prices" in self.traits:
            consumption["PM"] = -0.1
        inflation = " - 0.01*INFL" if "zero variables" in self.traits else ""
        rates = "".join(f" - 0.005*{gap}" for gap in self.rate_gaps)
        self._behaviour("C", consumption, inflation + rates)
        if "estimation" in self.traits:
            self._estimated_investment()
        else:
            self._behaviour("I", investment)
        self._identity("Y", self.spending)
        if "lags" in self.traits:
            self._series("K", 5 * self.node.sizes["I"], "last", is_exogenous=False)
            self._behaviour("K", {"K(-1)": 0.6, "I": 0.2})
            self.node.published.append("K")

    def _add_imports(self, purchases):
        for group in purchases:
            name = _named("M", group)
            if "zero trade" in self.traits and group == "services":
                # The statistical discrepancy, which is zero but for rounding.
                self._identity(name, f"0.1*(Y - ({self.spending}))")
                continue
            elasticities = {"Y": 1.0}
            if "lags" in self.traits:
                elasticities["Y(-1)"] = 0.2
            if "prices" in self.traits:
                elasticities |= {"PM": -0.4, "PX": 0.3}
            self._behaviour(name, elasticities)

    def _add_prices(self, sales):
        node = self.node
        # With groups, a price may be that of one group only.
        group = self.chance.choice("group of prices", [None, next(iter(sales))])
        node.links["import_price", group] = "PM"
        node.links["export_price", group] = "PX"
        costs = {"PM": 0.3, "Y": 0.15}
        if "competitors" in self.traits:
            node.links["competitor_price", group] = "PC"
            costs["PC"] = 0.2
        self._behaviour("PX", costs)
        regime = self.chance.choice("exchange rate", ["none", "given", "floating"])
        if regime != "none":
            self._series("ER", self.units.rate, "mean", is_exogenous=regime == "given")
            node.links["exchange_rate", None] = "ER"
        if regime == "floating":
            self._behaviour("ER", {"PX": 0.3, "Y": -0.1})

    def _add_gaps(self):
        """A block at its steady state, where the gap and inflation are zero but for rounding."""
        node = self.node
        growth = POTENTIAL_GROWTH / node.per_year
        potential = 100 * self.units.volume * np.exp(POTENTIAL_GROWTH * self.years_ahead)
        for name in ("POTENTIAL", "OUTPUT"):
            node.data[name] = potential.copy()
            node.sizes[name] = 100 * self.units.volume
        for name in ("GAP", "INFL"):
            node.data[name] = np.zeros(len(potential))
            node.sizes[name] = 1.0
            node.rules[name] = "mean"
            node.published.append(name)
        self._identity("GAP", "100*log(OUTPUT/POTENTIAL)")
        self._identity("INFL", "0.5*INFL(-1) + 0.2*GAP")
        node.equations.append(
            Equation("OUTPUT", f"{growth!r} - 0.003*INFL", "dlog", is_identity=True)
        )

    def _add_balance(self):
        node = self.node
        node.data["BALANCE"] = 0.1 * node.data["Y"] - node.data["G"] - node.data["I"]
        node.sizes["BALANCE"] = node.sizes["G"]
        node.rules["BALANCE"] = self.flow_rule
        node.published.append("BALANCE")
        self._identity("BALANCE", "0.1*Y - G - I")

    def _add_threshold(self):
        """A block that fails when `Z` falls below zero, and that touches nothing else."""
        node = self.node
        for name, value in {"ZBAR": THRESHOLD, "Z": THRESHOLD, "LOGZ": np.log(THRESHOLD)}.items():
            node.data[name] = np.full(len(self.years_ahead), value)
            node.sizes[name] = 1.0
        node.rules["ZBAR"] = "mean"
        node.published.append("ZBAR")
        node.equations.append(Equation("Z", "ZBAR", sd=1.0))
        self._identity("LOGZ", "log(Z)")


def _named(name, group):
    return name if group is None else f"{name}_{group.upper()}"
