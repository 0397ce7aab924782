"""The handshake: what a node links, publishes and offers."""

from __future__ import annotations

from typing import Final, Literal, Self

from pydantic import Field, model_validator

from worldlink_common.periods import Frequency
from worldlink_protocol.arrays import Message
from worldlink_protocol.scenario import Dated

PROTOCOL_VERSION = 1
REGION_FILE = "region.toml"
MEMBER_MARK = "/"
"""A region names its members' variables like DEU/Y."""
OUTSIDE = " (outside)"
"""What follows the name of a region's input, which leaves out the trade inside."""

Role = Literal[
    "exports", "import_price", "competitor_price", "imports", "export_price", "exchange_rate"
]
INPUT_ROLES: tuple[Role, ...] = ("exports", "import_price", "competitor_price")
OUTPUT_ROLES: tuple[Role, ...] = ("imports", "export_price", "exchange_rate")
TARIFF_RATE: Final = "tariff_rate"
"""The trade system mails it too. It is a `Receipt`, as the first release refuses other roles."""
TRADE_ROUTES: tuple[Role | Literal["tariff_rate"], ...] = (*INPUT_ROLES, *OUTPUT_ROLES, TARIFF_RATE)
"""No other link may have one of these names."""

LINKS = "links"
"""What a node `offers` if it follows a task's `wiring`, and sends `moments` if asked."""


class Link(Message):
    """The part that one of a node's variables plays in the trade system."""

    naming_fields = ("variable",)

    role: Role
    variable: str
    group: str | None = Field(None, description="A commodity group. Without one, all goods.")
    member: str | None = Field(None, description="For a region, the country that it belongs to.")


class Receipt(Message):
    """A variable that the node takes from a link of this name, if the world has one."""

    naming_fields = ("variable",)

    link: str
    variable: str
    group: str | None = Field(None, description="For a tariff rate, as for a link of trade.")


class Wiring(Message):
    """The node's part in a world's links beyond trade."""

    naming_fields = ("receives", "sends", "additive")

    receives: list[str] = Field([], description="Those of its receipts that are inputs.")
    sends: list[str] = Field([], description="Public variables that are outputs, for others.")
    additive: list[str] = Field(
        [], description="The inputs that are rates, and so move by points and not in proportion."
    )
    tracked: bool = Field(False, description="Its own assumptions must give its own forecast.")


class Reply(Message):
    fingerprint: str = Field(description="Changes whenever the files behind the node do.")


class Handshake(Reply):
    """What a node says of itself, as does a region of each of its countries."""

    naming_fields = ("published", "in_levels", "endogenous")

    protocol: int = PROTOCOL_VERSION
    name: str
    frequencies: list[Frequency] = Field(description="Those of the worlds that it can join.")
    links: list[Link]
    receipts: list[Receipt] = []
    published: list[str] = []
    in_levels: list[str] | None = Field(
        None, description="The published variables whose add factors are in their own units."
    )
    endogenous: list[str] | None = Field(
        None, description="The published variables that have an equation. Null is unknown."
    )
    offers: list[str] | None = Field(
        None, description=f"The operations that it answers, and '{LINKS}'. Null is unknown."
    )
    disclose: bool = False
    has_leads: bool = False
    replans: bool | None = Field(None, description="Whether it can treat errors as surprises.")
    costly_multipliers: bool = Field(False, description="Asks the coordinator to reuse them.")
    has_errors: bool | None = Field(None, description="Whether it states any. Null is unknown.")
    has_kinks: bool | None = Field(
        None, description="Whether its multipliers can change abruptly. Null is unknown."
    )
    estimates_itself: bool = Field(False, description="Whether it estimates anew in a backtest.")
    converts_changes: bool = Field(
        False, description="Whether it takes changes in the world's periods, and a `baseline`."
    )
    residuals: Dated | None = Field(None, description="The periods for which it has residuals.")


class NodeInfo(Handshake):
    """The handshake."""

    relays_to: dict[str, Handshake] | None = Field(
        None, description="For a region that relays: the handshake of each of its countries."
    )
    wiring: Wiring = Field(Wiring(), exclude=True, description="Not sent: a world decides it.")

    @property
    def relayed(self) -> dict[str, NodeInfo]:
        """The countries that it relays to, as nodes."""
        return {name: NodeInfo(**dict(own)) for name, own in (self.relays_to or {}).items()}

    @property
    def members(self) -> list[str]:
        trading = (link.member for link in self.links if link.member)
        return list(dict.fromkeys([*trading, *(self.relays_to or {})]))

    def lacks(self, offer: str) -> bool:
        """Whether it says that it does not offer this. The first release says nothing."""
        return self.offers is not None and offer not in self.offers

    def wired(self, wiring: Wiring) -> NodeInfo:
        """The node as it takes part in a world with these links."""
        return self.model_copy(update={"wiring": wiring})

    @property
    def inputs(self) -> list[str]:
        of_trade = (link.variable for link in self.links if link.role in INPUT_ROLES)
        return list(dict.fromkeys([*of_trade, *self.wiring.receives]))

    @property
    def outputs(self) -> list[str]:
        of_trade = (link.variable for link in self.links if link.role in OUTPUT_ROLES)
        return list(dict.fromkeys([*of_trade, *self.wiring.sends]))

    @property
    def routes(self) -> dict[str, str]:
        """For each input, its role in trade or the name of its link."""
        by_variable: dict[str, str] = {link.variable: link.role for link in self.links}
        by_variable |= {receipt.variable: receipt.link for receipt in self.receipts}
        return {name: by_variable[name] for name in self.inputs}

    @property
    def public(self) -> list[str]:
        """Every variable that others may see, once each: published, received and sent."""
        return list(dict.fromkeys([*self.published, *self.inputs, *self.outputs]))

    @model_validator(mode="after")
    def _links_are_distinct(self) -> Self:
        of_trade = [link.variable for link in self.links if link.role in INPUT_ROLES]
        received = [*of_trade, *(receipt.variable for receipt in self.receipts)]
        for variable in received:
            if received.count(variable) > 1 or (variable in of_trade and variable in self.outputs):
                raise ValueError(f"{variable} is mailed to the node, so it can have only one role")
        if self.links and not (of_trade and self.outputs):
            raise ValueError("a node that trades must receive a link variable, and send one")
        return self
