"""A country's place in a world: what the world takes from it, what it offers, and its history."""

from __future__ import annotations

import tomllib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from worldlink.joining.draft import DraftNode
from worldlink.joining.editing import entry_in, first_entry_in, read_toml
from worldlink_common.errors import InputError, WorldlinkError
from worldlink_common.names import Names, listing, suggestion
from worldlink_common.periods import PER_YEAR, PeriodLike, Span, label, parse_period
from worldlink_common.toml import check_settings
from worldlink_coordinator.world.flows.countries.areas import identify
from worldlink_coordinator.world.links import ADDITIVE
from worldlink_coordinator.world.loading import define_world, world_file
from worldlink_coordinator.world.settings import WorldSettings
from worldlink_protocol.messages import REGION_FILE
from worldlink_protocol.scenario import EVERY_NODE

_YEARS_COMPARED = 10
_STEADY = 1e-6


@dataclass(frozen=True)
class Offer:
    """A link that the country can receive. `sent` are its sender's data, if it has just one."""

    name: str
    source: str
    is_additive: bool
    senders: list[str]
    sent: pd.Series

    @property
    def is_oil(self) -> bool:
        return any("oil" in name.casefold() for name in (self.name, self.source))


class Place:
    """`reference` is the node that the world had there before any was joined, if it can be read.

    `last` takes the place of the world's `to`.
    """

    def __init__(self, world: Path, country: str, last: PeriodLike | None) -> None:
        self.file = world_file(world)
        self.folder = self.file.parent
        self.text = read_toml(self.file).as_string()
        stated = self.read_settings(self.text)
        self.stated_last = stated.last
        self.settings = stated.model_copy(update={"last": parse_period(last or stated.last)})
        self.country = _find_country(stated, country, self.file)
        self.world = define_world(self.settings, str(self.file))
        self.horizon = self.world.horizon
        self.base = stated.trade.base
        self.trades = self.country in self.world.flows.countries
        before = self.horizon.first - 1
        self.past = Span(before + 1 - _YEARS_COMPARED * PER_YEAR[self.horizon.frequency], before)

        self.entry = entry_in(self.text, self.country)
        self.first_entry = first_entry_in(self.text, self.country)
        self.reference = self._readable(self.folder_of(self.first_entry.path))
        self.needs = self._needs()
        self.offers = self._offers()

    def read_settings(self, text: str) -> WorldSettings:
        return check_settings(tomllib.loads(text), WorldSettings, str(self.file), self.folder)

    def folder_of(self, path: str) -> Path:
        return self.folder / path.replace("\\", "/")

    @property
    def new_last(self) -> str | None:
        return None if self.horizon.last == self.stated_last else label(self.horizon.last)

    @property
    def anchor_period(self) -> pd.Period:
        """The period in which levels are compared."""
        return self.base or self.past.last

    def known(self, meaning: str) -> pd.Series:
        """The world's own data on the country, under a public name."""
        if self.reference is None:
            return pd.Series(dtype=float, index=self.past.index[:0])
        variable = self.reference.stated_as(meaning)
        if variable is None and meaning == "PMN":
            return self.known("PM")
        return self.reference.series(variable)

    @property
    def has_common_currency(self) -> bool:
        """Whether its currency is the one in which the world quotes the others."""
        rate = self.known("ER")
        return len(rate) > 1 and bool((rate == 1).all())

    @property
    def has_moving_currency(self) -> bool:
        return self.known("ER").nunique() > 1

    def shares(self, offer: Offer) -> bool:
        """Whether it has this interest rate or currency from the sender, as in a currency union."""
        if offer.source not in ("R", "ER") or not self._was_received(offer):
            return False
        # Forecasts of two pegged currencies may drift apart. Interest rates still show the peg.
        from_sender = [other for other in self.offers if other.senders == offer.senders]
        signs = [offer, *(other for other in from_sender if other.source == "R")]
        return any(self._was_received(sign) and self._is_followed(sign) for sign in signs)

    def _was_received(self, offer: Offer) -> bool:
        return self.reference is not None and offer.name.casefold() in self.reference.received

    def _is_followed(self, offer: Offer) -> bool:
        """The horizon is enough: a country may have had its own currency some years ago."""
        known = self.known(offer.source).reindex(self.horizon.index)
        sent = offer.sent.reindex(self.horizon.index)
        apart = known - sent if offer.is_additive else known / sent
        return bool(apart.notna().all() and np.ptp(apart) < _STEADY)

    @property
    def non_fuel_group(self) -> str | None:
        """The group whose import price it was mailed, if fuel was left to the link for oil."""
        groups = list(self.reference.linked("import_price")) if self.reference else []
        has_oil = any(offer.is_oil for offer in self.offers)
        return groups[0] if has_oil and len(groups) == 1 else None

    @property
    def fuel_group(self) -> str | None:
        """The other of the two groups in which it had export prices."""
        groups = set(self.reference.linked("export_price")) if self.reference else set()
        others = groups - {self.non_fuel_group}
        return others.pop() if self.non_fuel_group and len(others) == 1 else None

    def oil_price_in(self, node: DraftNode) -> str | None:
        """The variable by which a node receives the price of oil."""
        links = [offer.name.casefold() for offer in self.offers if offer.is_oil]
        return next((node.received[link] for link in links if link in node.received), None)

    def flow(self, role: str, group: str | None = None) -> float:
        """Its exports or imports in the flows: of one commodity group, or of all."""
        flows = self.world.flows
        by_group = flows.dense()[:, flows.period_in_force(self.base or self.horizon.first)]
        if group is not None:
            by_group = by_group[[name.casefold() == group.casefold() for name in flows.groups]]
        table = by_group.sum(axis=0)
        position = flows.countries.index(self.country)
        return float((table[position] if role == "exports" else table[:, position]).sum())

    def _readable(self, folder: Path | None) -> DraftNode | None:
        try:
            return None if folder is None else DraftNode(folder, self.horizon.frequency)
        except WorldlinkError:
            return None

    def _needs(self) -> dict[str, list[str]]:
        """By public name, the links that take it from this country."""
        needs: dict[str, list[str]] = {}
        for name, weights in self.world.link_weights.items():
            if any(senders.get(self.country) for senders in weights.values()):
                needs.setdefault(self.settings.links[name].source, []).append(name)
        return needs

    def _offers(self) -> list[Offer]:
        offers = []
        for name, link in self.settings.links.items():
            senders: list[str] = []
            if (weights := self.world.link_weights.get(name)) is not None:
                senders = list(weights.get(self.country, weights.get(EVERY_NODE, {})))
                if senders in ([], [self.country]):
                    continue
            sent = pd.Series(dtype=float, index=self.past.index[:0])
            entry = self.settings.nodes.get(senders[0]) if len(senders) == 1 else None
            if entry and (sender := self._readable(entry.path)):
                sent = sender.series(sender.behind(link.source))
            offers.append(Offer(name, link.source, link.form in ADDITIVE, senders, sent))
        return offers


def _find_country(settings: WorldSettings, written: str, file: Path) -> str:
    nodes = Names(settings.nodes)
    by_name = {name: nodes.find(code) for code, name in settings.names.items() if code in nodes}
    name = Names(by_name).find(written.strip())
    country = nodes.find(written.strip()) or (by_name[name] if name else None)
    country = country or nodes.find(identify(written).code or "")
    if country is None and written not in Names(settings.by_country):
        hint = suggestion(written, [*nodes, *by_name]) or f" There are: {listing(nodes)}."
        raise InputError(f"{file} has no node {written}, by code or under [names].{hint}")
    entry = settings.nodes.get(country or "")
    if country is None or entry is None or entry.country is not None:
        cause = "has rival models"
    elif entry.path is None:
        cause = f"takes part by '{entry.way}'"
    elif (entry.path / REGION_FILE).exists():
        cause = "is a region"
    else:
        return country
    raise InputError(
        f"{file}: {country or written} {cause}, and only a node in a folder can be replaced. "
        "Edit its entry under [nodes], and try it with 'worldlink check'."
    )
