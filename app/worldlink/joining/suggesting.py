"""What a node lacks for its place in a world, and the lines of node.toml that would supply it."""

from __future__ import annotations

from collections.abc import Iterator

from worldlink.joining.conventions import PUBLIC, VOLUMES, WORDS
from worldlink.joining.draft import ROLE_OF, DraftNode
from worldlink.joining.editing import Line, with_lines
from worldlink.joining.place import Place
from worldlink.joining.recognising import Recognition
from worldlink_common.names import Names, listing
from worldlink_model.expression import Call, Variable, walk

STEPS_TO_OIL = 3
"""Through so many equations, a model still counts as making its import price from that of oil."""
_HISTORY = 5


def what_it_lacks(node: DraftNode, place: Place) -> Iterator[str]:
    """Without these the world cannot be solved."""
    if place.trades:
        for role in ("exports", "imports"):
            if not node.linked(role):
                yield f"'{role}' under [link]"
    for name, links in place.needs.items():
        if node.behind(name) is None:
            yield f"the public name {name} (for {listing(links)})"
    if determined := _mailed_but_determined(node):
        yield f"'set_aside' for {listing(determined)}"
    if node.periods_in_one > 1 and node.settings.conversion is None:
        yield "a [conversion] table"


def _mailed_but_determined(node: DraftNode) -> list[str]:
    aside = Names(node.settings.link.set_aside)
    determined = [name for name in node.mailed if name in node.endogenous and name not in aside]
    return determined if node.model else []


class Suggestions:
    """`node` is the one given, with `lines` added. `doubts` are what was left to its owner."""

    def __init__(self, node: DraftNode, place: Place, recognition: Recognition) -> None:
        self.node = node
        self.lines: list[Line] = []
        self.doubts: list[str] = []
        self._place = place
        self._recognition = recognition
        self._matches = recognition.matches
        self._suggest_settings()
        self._suggest_receipts()
        if place.trades:
            self._suggest_volumes()
            self._suggest_prices()
            self._suggest_costs_as_price()
            self._suggest_fuel_price()
        if determined := _mailed_but_determined(self._with_lines()):
            self._add(("link",), "set_aside", determined, "mailed, so their equations are left out")
        self._drop_unread_receipts()
        self._suggest_public_names()
        self._suggest_conversion()
        order = ["", "publish", "link", "receive", "conversion"]
        self.lines.sort(key=lambda line: (order.index("".join(line.table[:1])), len(line.table)))
        self.node = self._with_lines()

    def _with_lines(self) -> DraftNode:
        if not self.lines:
            return self.node
        return self.node.with_text(with_lines(self.node.text, self.lines))

    def _add(
        self, table: tuple[str, ...], key: str, value: str | bool | int | list[str], reason: str
    ) -> None:
        self.lines.append(Line(table, key, value, reason))

    def _doubt(self, key: str, meaning: str, is_needed: bool = False) -> None:
        doubt = self._recognition.doubts.get(meaning)
        if doubt is None and is_needed:
            doubt = "No variable has a usual name for it, or data like the replaced node's."
        if doubt is not None:
            self.doubts.append(f"{key}: {doubt}")

    def _can_be_mailed(self, variable: str) -> bool:
        """A closed model has no equations to set aside."""
        return self.node.model is not None or variable not in self.node.endogenous

    def _suggest_settings(self) -> None:
        node = self.node
        if node.model and not {"track", "add_factor"} & node.stated.keys():
            horizon = self._place.horizon.at(node.table.span.frequency)
            columns = [name for name in node.data.columns if name in node.endogenous]
            solved = node.data[columns].reindex(horizon.index)
            if len(columns) == len(node.endogenous) and solved.notna().all(axis=None):
                self._add((), "track", True, "the data hold a forecast, which becomes its baseline")
        if "history" not in node.stated:
            self._add((), "history", _HISTORY, "sends its recent past, for the forecast table")

    def _suggest_receipts(self) -> None:
        taken = set(self.node.mailed)
        reference = self._place.reference
        before = reference.received if reference else {}
        # Of two links that bring the same thing, that of the replaced node is the one to follow.
        offers = sorted(self._place.offers, key=lambda offer: offer.name.casefold() not in before)
        doubted = set()
        for offer in offers:
            if offer.name.casefold() in self.node.received:
                continue
            match = self._recognition.receiver(offer, taken)
            if match and self._can_be_mailed(match.variable):
                self._add(("receive",), offer.name, match.variable, match.reason)
                taken.add(match.variable)
            elif (doubt := self._recognition.doubts.get(offer.name)) not in doubted:
                self._doubt(f"[receive] {offer.name}", offer.name)
                doubted.add(doubt)

    def _drop_unread_receipts(self) -> None:
        """An input is gone from the model once all equations that read it are set aside."""
        node = self._with_lines()
        if node.model is None:
            return
        aside = Names(node.settings.link.set_aside)
        kept = [name for name in node.endogenous if name not in aside]
        read = [leaf for name in kept for leaf in node.reads(name, 1)]
        present = Names([*node.endogenous, *read, *node.linked("exchange_rate").values()])
        self.lines = [
            line for line in self.lines if line.table != ("receive",) or str(line.value) in present
        ]

    def _suggest_volumes(self) -> None:
        for meaning in ("X", "M"):
            role = ROLE_OF[meaning]
            if self.node.linked(role):
                continue
            match = self._matches.get(meaning)
            if meaning == "X" and (market := self._market()):
                self._add(
                    ("link",), role, market, "its export market, so it keeps its export equation"
                )
            elif match is None:
                self._doubt(f"[link] {role}", meaning, is_needed=True)
            elif meaning == "M" or self._can_be_mailed(match.variable):
                self._add(("link",), role, match.variable, match.reason)
            else:
                self.doubts.append(
                    f"[link] {role}: The model returns {match.variable}, so that cannot be mailed. "
                    "Name the input that drives it."
                )

    def _market(self) -> str | None:
        """Where market shares answer to prices, an export equation would count these again."""
        market = self._matches.get("MARKET")
        exports = self._matches.get("X")
        if market is None or self._place.base is None:
            return None
        can_take_exports = exports is not None and self._can_be_mailed(exports.variable)
        return None if can_take_exports and self._place.world.substitution else market.variable

    def _suggest_prices(self) -> None:
        node = self.node
        prices: list[tuple[tuple[str, ...], str, str]] = []
        if not node.linked("export_price"):
            prices.append((("link",), "export_price", "PX"))
        if not node.linked("import_price") and (import_price := self._import_price()):
            prices.append(import_price)
        rate = self._matches.get("ER")
        is_in_local_currency = bool(node.linked("export_price") or node.linked("import_price"))
        is_in_local_currency &= any(
            self._recognition.comparison.currency_of(meaning, variable) != "dollars"
            for meaning in ("PX", "PM")
            for variable in node.linked(ROLE_OF[meaning]).values()
            if variable != self._place.oil_price_in(node)
        )
        for table, role, meaning in prices:
            match = self._matches.get(meaning)
            if match is None:
                self._doubt(f"[link] {role}", meaning)
            elif objection := self._objection_to_price(meaning, match.variable):
                self.doubts.append(f"[link] {role}: {objection}")
            else:
                self._add(table, role, match.variable, match.reason)
                is_in_local_currency = True
        # With no price at all, its exports would keep their price in dollars, as under a peg.
        has_prices = node.linked("export_price") or node.linked("import_price")
        needs_rate = self._place.has_moving_currency and not has_prices
        if rate is None:
            self._doubt("[link] exchange_rate", "ER")
        elif (is_in_local_currency or needs_rate) and not node.linked("exchange_rate"):
            self._add(("link",), "exchange_rate", rate.variable, rate.reason)

    def _suggest_costs_as_price(self) -> None:
        """With a frozen export price, a fall of its currency would be a lasting gain."""
        node = self._with_lines()
        costs = self._matches.get("CPI") or self._matches.get("P")
        if costs and node.linked("exchange_rate") and not node.linked("export_price"):
            reason = "no export price can be linked, so its prices at home stand in"
            self._add(("link",), "export_price", costs.variable, reason)

    def _suggest_fuel_price(self) -> None:
        """With a frozen export price, its buyers would be spared a rise in the price of oil."""
        node = self._with_lines()
        group = self._place.fuel_group
        oil_price = self._place.oil_price_in(node)
        if (
            group
            and oil_price
            and not (node.linked("export_price") or node.linked("exchange_rate"))
        ):
            reason = "it sells its fuel at the world's price"
            self._add(("link", "groups", group), "export_price", oil_price, reason)

    def _objection_to_price(self, meaning: str, variable: str) -> str | None:
        currency = self._recognition.comparison.currency_of(meaning, variable)
        if "ER" in self._matches and currency == "dollars":
            return f"{variable} seems to be in dollars. Add an equation for it in local currency."
        if not ("ER" in self._matches or self._place.has_common_currency or currency == "dollars"):
            return f"{variable} is {WORDS[meaning]}, but in local currency it needs exchange_rate."
        if meaning == "PX" and (volume := self._divided_by(variable)):
            return (
                f"{variable} is a value over {volume}, which is mailed, so it would rise whenever "
                "exports fall. Link a price that has an equation of its own."
            )
        if meaning != "PX" and not self._can_be_mailed(variable):
            return f"The model returns {variable}, so that cannot be mailed."
        return None

    def _divided_by(self, price: str) -> str | None:
        """The mailed exports, if the price's own equation divides by them."""
        node = self._with_lines()
        volume = node.linked("exports").get(None)
        equation = node.model.equation_of.get(price) if node.model else None
        if volume is None or equation is None:
            return None
        divisors = [
            t.arguments[1]
            for t in walk(equation.right)
            if isinstance(t, Call) and t.function == "/"
        ]
        read = Names(leaf.name for d in divisors for leaf in walk(d) if isinstance(leaf, Variable))
        return volume if volume in read else None

    def _import_price(self) -> tuple[tuple[str, ...], str, str] | None:
        """The table, role and meaning by which fuel reaches the model once, and only once."""
        oil_price = self._place.oil_price_in(self._with_lines())
        group = self._place.non_fuel_group
        if "PMN" in self._matches and group:
            return ("link", "groups", group), "import_price", "PMN"
        if "PMN" in self._matches and "PM" not in self._matches and not oil_price:
            return ("link",), "import_price", "PMN"
        total = self._matches.get("PM")
        if total and oil_price and oil_price in self.node.reads(total.variable, STEPS_TO_OIL):
            self.doubts.append(
                f"[link] import_price: The model makes {total.variable} from {oil_price}, which it "
                "receives. The mailed import price has oil in it too, so it is mailed only one."
            )
            return None
        return ("link",), "import_price", "PM"

    def _suggest_public_names(self) -> None:
        node = self.node
        published = node.published
        named = {variable: public for public, variable in published.items()}
        for meaning in dict.fromkeys([*PUBLIC, *self._place.needs]):
            match = self._matches.get(meaning)
            links = self._place.needs.get(meaning)
            key = f"[publish] {meaning}"
            if meaning in Names(published):
                continue
            if match is None:
                if links or meaning not in ROLE_OF:
                    self._doubt(key, meaning, is_needed=bool(links) or meaning == "Y")
            elif node.settings.publish == "all":
                self.doubts.append(
                    f'{key}: It is {match.variable}, but publish = "all" gives no other names. '
                    "Remove that line to have a table of names suggested."
                )
            elif named.get(match.variable, match.variable).casefold() != match.variable.casefold():
                self.doubts.append(
                    f"{key}: It is {match.variable}, which is published as "
                    f"{named[match.variable]}. A variable has one public name, so rename it."
                )
            else:
                wanted = f"; the world takes it for {listing(links)}" if links else ""
                self._add(("publish",), meaning, match.variable, match.reason + wanted)

    def _suggest_conversion(self) -> None:
        node = self.node
        conversion = node.settings.conversion
        if node.periods_in_one == 1 or (conversion and conversion.default):
            return
        table = ("conversion",)
        ruled = Names(conversion.named if conversion else [])
        public = Names(self._with_lines().public.values())
        if all(name in ruled for name in public):
            return
        found = {
            meaning: match.variable
            for meaning, match in self._matches.items()
            if match.variable in public and match.variable not in ruled
        }
        self._add(table, "default", "mean", "right for prices, rates, and flows at annual rates")
        if "DEBT" in found:
            self._add(table, "last", [found["DEBT"]], "a stock")
        if self._place.base is None and "M" in found and self._place.trades:
            # Only without a base does the size of a flow matter.
            imports = node.series(found["M"]).get(self._place.anchor_period, 0.0)
            flow = self._place.flow("imports")
            if abs(imports * node.periods_in_one - flow) < abs(imports - flow):
                volumes = [found[meaning] for meaning in VOLUMES if meaning in found]
                self._add(table, "sum", volumes, "not at annual rates, by their size in the flows")
