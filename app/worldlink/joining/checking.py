"""A node's periods and units, against the world's flows and its history of the country."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from worldlink.joining.comparing import Comparison, Finding, is_clearly_less, paired, rms
from worldlink.joining.comparing.paths import slips_in_paths
from worldlink.joining.conventions import IN_PERCENT, VOLUMES, WORDS
from worldlink.joining.draft import ROLE_OF, DraftNode
from worldlink.joining.place import Place
from worldlink.joining.suggesting import STEPS_TO_OIL
from worldlink_common.errors import DataError
from worldlink_common.names import Names, listing
from worldlink_common.periods import Span, label

OWN_UNITS = "the model's own units"
_SAME_UNITS = 0.02
_OTHER_SHARE = 1.5
_OTHER_SIZE = 2.0
_OTHER_HISTORY = 0.03
_FAR_APART = 0.5
"""In the log of exports over imports, more than other base years for prices could explain."""
_RATE_APART = 20.0
_MUCH_FUEL = 0.05


def check_horizon(node: DraftNode, place: Place) -> None:
    span = node.table.span
    horizon = place.horizon
    if span.last >= horizon.at(span.frequency).last:
        return
    covered = [end for end in horizon if Span(end, end).at(span.frequency).last <= span.last]
    remedy = f"Extend the data through {label(horizon.at(span.frequency).last)}"
    if covered:
        remedy += f", or shorten the world with --to {label(covered[-1])}"
    raise DataError(
        f"{node.table.source} ends in {label(span.last)}, but the world runs to "
        f"{label(horizon.last)}. {remedy}."
    )


def check_base(node: DraftNode, place: Place) -> None:
    """Trade and most links start from each variable's value in the base period."""
    if place.base is None:
        return
    forms = {name.casefold(): link.form for name, link in place.settings.links.items()}
    uses = [(name, "ratio") for name in node.of_trade]
    uses += [(name, forms.get(link, "level")) for link, name in node.received.items()]
    for name, links in place.needs.items():
        uses += [(node.behind(name) or name, forms[link.casefold()]) for link in links]
    known = Names([*node.variables, *node.table.names])
    values = {name: node.series(name).get(place.base) for name, _ in uses if name in known}
    uses = [(name, form) for name, form in uses if name in known and form != "level"]
    when = f"the world's base period, {label(place.base)}"
    if missing := Names(name for name, _ in uses if values[name] is None):
        raise DataError(
            f"{node.table.source} lacks {listing(missing)} in {when}. The links start from "
            "those values, so add them: an estimate will do."
        )
    if zero := Names(n for n, form in uses if form != "difference" and (values[n] or 0) <= 0):
        raise DataError(
            f"{node.table.source}: {listing(zero)} must be positive in {when}, as the links "
            "move in proportion to it. Correct the data, or link another variable."
        )


class UnitChecks:
    """`comparison` knows also those variables that node.toml does not name."""

    def __init__(self, comparison: Comparison) -> None:
        self._comparison = comparison
        self._node = comparison.node
        self._place = comparison.place

    def findings(self) -> list[Finding]:
        findings = [*self._on_country(), *self._on_each_variable(), *self._on_links()]
        findings += slips_in_paths(self._comparison)
        if self._place.trades:
            findings += self._on_swap()
            findings += self._on_sizes()
            findings += self._on_currencies()
            findings += self._on_exchange_rate()
            findings += self._on_double_counting()
            findings += self._on_fuel_exports()
        return list(dict.fromkeys(findings))

    def _on_country(self) -> Iterator[Finding]:
        place = self._place
        conventions = self._comparison.conventions
        owner = "USA" if conventions.is_frbus else conventions.country
        if owner != place.country.upper() and owner in Names(place.settings.nodes):
            yield Finding(f"By its names the model is {owner}'s. Join it there.", is_fault=True)
        gdp = self._node.stated_as("Y")
        miss = self._comparison.miss(self._node.series(gdp), place.known("Y"))
        if place.reference is None:
            yield Finding(
                f"{place.folder_of(place.first_entry.path)} cannot be read, so the units were not "
                "compared with the country's history."
            )
        elif np.isnan(miss) and place.trades:
            yield Finding(
                "The node and the one that it replaces do not both publish Y with four periods of "
                "history, so a slip in its units may have gone unseen."
            )
        elif miss > _OTHER_HISTORY and not self._comparison.slips("Y", gdp or ""):
            yield Finding(
                f"Over {place.past}, {gdp} strays from the replaced node's GDP by {miss:.0%}. "
                "The data may be of an older vintage, and the checks of units are then less sure."
            )

    @property
    def _market(self) -> str | None:
        """The variable that is mailed as exports, if it is only an index of the export market."""
        mailed = self._node.linked("exports").get(None)
        if mailed is None:
            return None
        exports = self._comparison.meanings.get("X", mailed)
        is_index = self._comparison.conventions.means(mailed, "MARKET")
        return mailed if is_index or exports != mailed else None

    def _on_each_variable(self) -> Iterator[Finding]:
        node = self._node
        for meaning in (*VOLUMES, *IN_PERCENT, "ER"):
            in_role = node.linked(ROLE_OF.get(meaning, "")).get(None)
            for variable in dict.fromkeys([node.behind(meaning), in_role]):
                if variable and (
                    variable != self._market
                    or self._comparison.conventions.is_at_current_prices(variable)
                ):
                    yield from self._comparison.slips(meaning, variable)

    def _on_links(self) -> Iterator[Finding]:
        """A link that adds points, and a total that is a sum, convert nothing."""
        node = self._node
        place = self._place
        for offer in place.offers:
            variable = node.received.get(offer.name.casefold())
            if variable is None or not offer.is_additive:
                continue
            if offer.source == "R":
                yield from self._comparison.not_in_percent("R", variable, offer.sent)
                continue
            assumed, sent = paired(node.series(variable), offer.sent, place.horizon)
            if (
                assumed.any()
                and sent.any()
                and not _is_within(rms(assumed) / rms(sent), _RATE_APART)
            ):
                yield Finding(
                    f"{variable} is about {rms(assumed):.3g}, but the link {offer.name} sends "
                    f"{rms(sent):.3g}, and converts nothing. Receive it in the sender's units.",
                    is_fault=True,
                )
        users = [
            (source, f"the link {link}")
            for source, links in place.needs.items()
            for link in links
            if place.settings.links[link].form in ("level", "difference")
        ]
        users += [
            (measure.source, f"the measure {key}")
            for key, measure in place.settings.measures.items()
            if measure.total == "sum"
        ]
        for source, user in users:
            ratio = self._ratio_to_world(source)
            if source not in IN_PERCENT and ratio > 0 and not _is_within(ratio, _OTHER_SHARE):
                yield Finding(
                    f"{source} is {ratio:.3g} times that of the replaced node, and {user} adds it "
                    "up as it is. Add an equation that gives it in the world's units.",
                    is_fault=True,
                )

    def _ratio_to_world(self, public_name: str) -> float:
        period = self._place.anchor_period
        reference = self._place.reference
        known = reference.series(reference.behind(public_name)).get(period) if reference else None
        value = self._node.series(self._node.behind(public_name)).get(period, np.nan)
        if known == value:
            return 1.0
        return value / known if known else np.nan

    def _on_swap(self) -> Iterator[Finding]:
        exports = self._node.linked("exports").get(None)
        imports = self._node.linked("imports").get(None)
        if exports is None or imports is None:
            return
        comparison = self._comparison
        remedy = "Under [link], 'exports' is what the node is mailed, and 'imports' what it sends."
        if comparison.conventions.means(exports, "M") or comparison.conventions.means(imports, "X"):
            text = f"By their names, exports = {exports} and imports = {imports} are swapped."
            yield Finding(f"{text} {remedy}", is_fault=True)
            return
        if self._market:
            return
        balance = self._node.series(exports) / self._node.series(imports)
        known = self._place.known("X") / self._place.known("M")
        by_path = is_clearly_less(
            comparison.miss(1 / balance, known), comparison.miss(balance, known)
        )
        period = self._place.anchor_period
        in_model = balance.get(period, np.nan)
        in_world = known.get(period, np.nan)
        if np.isnan(in_world) and self._place.flow("imports"):
            in_world = self._place.flow("exports") / self._place.flow("imports")
        apart = abs(np.log(in_model / in_world)) if in_model > 0 and in_world > 0 else 0.0
        by_level = apart > 0 and is_clearly_less(abs(np.log(in_model * in_world)), apart, 0.1)
        if by_path or by_level:
            yield Finding(
                f"exports = {exports} and imports = {imports} seem to be swapped. Their ratio is "
                f"{in_model:.2f} in {label(period)}, against {in_world:.2f} in this world, and "
                f"they fit better the other way round. {remedy}",
                is_fault=by_path or apart > _FAR_APART,
            )

    def _on_sizes(self) -> Iterator[Finding]:
        node = self._node
        place = self._place
        for meaning in ("X", "M"):
            role = ROLE_OF[meaning]
            variable = node.linked(role).get(None)
            if variable is None:
                continue
            in_model, in_world = self._comparison.share_of_gdp(meaning, variable)
            is_comparable = variable != self._market and in_world > 0 and in_model > 0
            if is_comparable and not _is_within(in_model / in_world, _OTHER_SHARE):
                yield Finding(
                    f"{variable} is {in_model:.3g}% of GDP in {label(place.anchor_period)}, "
                    f"against {in_world:.3g}% in the replaced node. Trade passes in proportion, "
                    "so its weight in the country's GDP is the model's. See that it covers all "
                    "goods and services, in the units of GDP."
                )
            value = node.series(variable).get(place.anchor_period, np.nan)
            flow = place.flow(role)
            is_sized = place.base is None and not place.world.flows.are_shares
            if is_sized and flow and value > 0 and not _is_within(value / flow, _OTHER_SIZE):
                remedy = "State a 'base' in world.toml, or give it in the units of the flows."
                if node.periods_in_one > 1:
                    remedy += (
                        " Under [conversion], flows at annual rates take 'mean', others 'sum'."
                    )
                yield Finding(
                    f"{variable} is {value / flow:.3g} times the {role} in the flows, and the "
                    f"world has no base period to convert it. {remedy}",
                    is_fault=True,
                )

    def _on_currencies(self) -> Iterator[Finding]:
        node = self._node
        rate = node.linked("exchange_rate").get(None)
        for meaning in ("PX", "PM"):
            role = ROLE_OF[meaning]
            for group, variable in node.linked(role).items():
                is_oil = variable == self._place.oil_price_in(node)
                currency = "dollars" if is_oil else self._comparison.currency_of(meaning, variable)
                if rate and currency == "dollars":
                    yield Finding(
                        f"{role} = {variable} seems to be in dollars, but beside an exchange_rate "
                        f"it must be in local currency. Add an equation for {variable}*{rate}, and "
                        "link that.",
                        is_fault=group is None or is_oil,
                    )
                elif not rate and currency != "dollars" and self._place.has_moving_currency:
                    seems = "is in local currency" if currency else "may be in local currency"
                    yield Finding(
                        f"{role} = {variable} {seems}, but with no exchange_rate under [link] it "
                        "counts as a price in dollars. Link the exchange rate too.",
                        is_fault=currency == "local",
                    )

    def _on_exchange_rate(self) -> Iterator[Finding]:
        node = self._node
        place = self._place
        rate = node.linked("exchange_rate").get(None)
        shared = [offer for offer in place.offers if offer.source == "ER" and place.shares(offer)]
        # Prices that are stated in dollars have the exchange rate in them already.
        if node.linked("export_price").get(None) and not rate:
            return
        for offer in shared:
            if not rate or offer.name.casefold() not in node.received:
                yield Finding(
                    f"{place.country} has the currency of {offer.senders[0]}, but the node's trade "
                    "would not follow it, and would lose whenever that currency falls. Put its "
                    "rate per dollar in the data, and name that series as exchange_rate under "
                    f"[link] and as {offer.name} under [receive].",
                    is_fault=True,
                )
        if not (rate or shared) and place.has_moving_currency:
            yield Finding(
                "With no exchange_rate, its exports keep their price in dollars, as under a peg. "
                "So it loses markets whenever other currencies fall against the dollar."
            )

    def _on_double_counting(self) -> Iterator[Finding]:
        node = self._node
        place = self._place
        total = node.linked("import_price").get(None)
        oil_price = place.oil_price_in(node)
        if total and oil_price and place.non_fuel_group:
            if self._comparison.conventions.means(total, "PMN"):
                yield Finding(
                    f"Oil would count twice: {total} is {WORDS['PMN']}, but it is mailed the price "
                    f"of all imports, and {oil_price} is mailed too. Move import_price under "
                    f"[link.groups.{place.non_fuel_group}].",
                    is_fault=True,
                )
            else:
                is_made_from_oil = oil_price in node.reads(total, STEPS_TO_OIL)
                made = f" The model makes {total} from it." if is_made_from_oil else ""
                yield Finding(
                    f"Oil may count twice: the mailed {total} includes fuel, and {oil_price} is "
                    f"mailed too.{made} If {total} leaves out fuel, move import_price under "
                    f"[link.groups.{place.non_fuel_group}]."
                )
        if self._market and node.linked("export_price") and place.world.substitution:
            yield Finding(
                f"Export prices may count twice: they move the mailed {self._market}, and then the "
                "model's own export equation. To count them once, mail the exports themselves."
            )

    def _on_fuel_exports(self) -> Iterator[Finding]:
        place = self._place
        group = place.fuel_group
        if not (group and place.world.substitution) or group in self._node.linked("export_price"):
            return
        if group in Names(place.settings.trade.one_price):
            return
        share = place.flow("exports", group) / (place.flow("exports") or 1.0)
        if share > _MUCH_FUEL:
            yield Finding(
                f"Fuel is {share:.0%} of {place.country}'s exports, but has no export price of its "
                "own. When oil is dear, the country will undersell other exporters of fuel, and "
                f"its exports will be too high. Under [link.groups.{group}], link an export_price "
                "that follows the oil price."
            )

    def labels(self) -> dict[str, str]:
        """The country's own `[units]`, by variable: for those to which the world's do not apply."""
        node = self._node
        place = self._place
        general = Names(name for name in place.settings.units if "/" not in name)
        first = {name.casefold(): unit for name, unit in place.first_entry.units.items()}
        labels = {}
        for name, variable in node.public.items():
            if name not in general and name.casefold() not in first:
                continue
            if name.upper() in IN_PERCENT:
                slips = self._comparison.slips(name.upper(), variable)
                is_same = not any(slip.is_fault for slip in slips)
            else:
                is_same = abs(self._ratio_to_world(name) - 1) < _SAME_UNITS
            if not is_same:
                value = node.series(variable).get(place.anchor_period)
                level = (
                    "" if value is None else f", {label(place.anchor_period)} = {rounded(value)}"
                )
                labels[name] = OWN_UNITS + level
            elif name.casefold() in first:
                labels[name] = first[name.casefold()]
        return labels


def _is_within(ratio: float, factor: float) -> bool:
    return bool(1 / factor <= ratio <= factor)


def rounded(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
