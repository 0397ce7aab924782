"""`node.toml`."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from worldlink_common.names import Names
from worldlink_common.precision import Precision
from worldlink_common.tables.setting import TableSetting
from worldlink_common.toml import RelativePath, Settings
from worldlink_model.settings import ModelSettings, Positive
from worldlink_protocol.conversion import Conversion
from worldlink_protocol.messages import (
    INPUT_ROLES,
    OUTPUT_ROLES,
    TARIFF_RATE,
    TRADE_ROUTES,
    Link,
    Receipt,
)

SETTINGS_FILE = "node.toml"


class GroupLinks(Settings):
    exports: str | None = None
    imports: str | None = None
    export_price: str | None = None
    import_price: str | None = None
    competitor_price: str | None = None
    tariff_rate: str | None = None


class Links(GroupLinks):
    exchange_rate: str | None = None
    groups: dict[str, GroupLinks] = {}
    set_aside: list[str] = Field([], description="Mailed variables whose equations are left out.")

    @property
    def _by_group(self) -> dict[str | None, GroupLinks]:
        return dict([(None, self), *self.groups.items()])

    @property
    def tariff_rates(self) -> list[Receipt]:
        return [
            Receipt(link=TARIFF_RATE, variable=table.tariff_rate, group=group)
            for group, table in self._by_group.items()
            if table.tariff_rate is not None
        ]

    @property
    def links(self) -> list[Link]:
        return [
            Link(role=role, variable=variable, group=group)
            for group, table in self._by_group.items()
            for role in (*INPUT_ROLES, *OUTPUT_ROLES)
            if (variable := getattr(table, role, None)) is not None
        ]

    def variables(self, roles: Collection[str], spelled: Callable[[str], str]) -> list[str]:
        """Those that play these roles, once each and as the model has them `spelled`."""
        return list(Names(spelled(link.variable) for link in self.links if link.role in roles))

    @model_validator(mode="after")
    def _has_volumes(self) -> Self:
        roles = {link.role for link in self.links}
        lacking = [role for role in ("exports", "imports") if role not in roles]
        if lacking and (roles or self.tariff_rates):
            raise ValueError(f"say which variable is '{lacking[0]}', as in exports = \"X\"")
        return self


class GroupAnticipations(Settings):
    exports_sd: Precision | None = None
    import_price_sd: Precision | None = None
    competitor_price_sd: Precision | None = None
    tariff_rate_sd: Precision | None = None


class Anticipations(GroupAnticipations):
    """How sure the node is of its own assumptions."""

    groups: dict[str, GroupAnticipations] = {}
    links: dict[str, Precision] = Field({}, description="Written as oil_price_sd, and so on.")

    @model_validator(mode="before")
    @classmethod
    def _gather_links(cls, stated: Any) -> Any:
        if not isinstance(stated, dict):
            return stated
        others = [key for key in stated if str(key).endswith("_sd") and key not in cls.model_fields]
        if not others:
            return stated
        links = {**stated.get("links", {}), **{k.removesuffix("_sd"): stated[k] for k in others}}
        return {key: value for key, value in stated.items() if key not in others} | {"links": links}

    @property
    def stated(self) -> dict[tuple[str, str | None], Precision]:
        """By role and group."""
        tables: dict[str | None, GroupAnticipations] = dict([(None, self), *self.groups.items()])
        return {
            (role, group): precision
            for group, table in tables.items()
            for role in (*INPUT_ROLES, TARIFF_RATE)
            if (precision := getattr(table, f"{role}_sd")) is not None
        }


class Closed(Settings):
    """A model that can only be run: a Python function, a command, or a UM-Bridge server."""

    python: Annotated[str, Field(pattern=r"^.+:\w+$")] | None = None
    command: Annotated[list[str], Field(min_length=1)] | None = None
    umbridge: str | None = None
    name: str | None = Field(None, description="The model on the UM-Bridge server.")
    sends: list[str] | None = Field(None, description="UM-Bridge's input vectors.")
    returns: list[str] = Field(min_length=1)
    errors: dict[str, Precision] = Field({}, description="Series through which errors enter.")
    leads: bool = False
    step: Positive = Field(1e-6, description="Of the finite differences, relative.")
    timeout: Positive = Field(300.0, description="Seconds for one run.")
    files: list[RelativePath] = Field([], description="Others that the fingerprint should cover.")

    @model_validator(mode="after")
    def _has_one_way_to_run(self) -> Self:
        if sum(way is not None for way in (self.python, self.command, self.umbridge)) != 1:
            raise ValueError("give one of 'python', 'command' and 'umbridge'")
        return self


class Participation(Settings):
    """The keys by which a model takes part in a world."""

    outturns: TableSetting | None = Field(None, description="The same series, as they turned out.")
    publish: list[str] | dict[str, str] | Literal["all"] = Field(
        [], description="As a table, the model's name for each public one."
    )
    disclose: bool = Field(False, strict=True)
    reduced_order: int | None = Field(
        None, ge=1, description="Of the model that it sends on request."
    )
    history: int = Field(
        0,
        ge=0,
        strict=True,
        repr=False,
        description="How many of the world's periods before the horizon it sends its data for.",
    )
    link: Links | None = None
    receive: dict[str, str] = Field({}, description="By link, the model's variable that takes it.")
    anticipation: Anticipations = Anticipations()
    conversion: Conversion | None = None

    @property
    def listed(self) -> list[str]:
        """The model's names for what `publish` lists one by one."""
        if isinstance(self.publish, dict):
            return list(self.publish.values())
        return [] if self.publish == "all" else self.publish

    @field_validator("receive")
    @classmethod
    def _receives_no_trade(cls, receive: dict[str, str]) -> dict[str, str]:
        if of_trade := [link for link in receive if link.casefold() in TRADE_ROUTES]:
            raise ValueError(f"'{of_trade[0]}' belongs to trade. Put it under [link]")
        return receive


class NodeSettings(Participation, ModelSettings):
    link: Links = Links()
    model: RelativePath | None = None
    closed: Closed | None = None
    data: RelativePath | None = Field(None, description="By default, those in the model's file.")

    @property
    def receipts(self) -> list[Receipt]:
        of_links = [Receipt(link=link, variable=name) for link, name in self.receive.items()]
        return [*self.link.tariff_rates, *of_links]

    @model_validator(mode="after")
    def _has_one_model(self) -> Self:
        if (self.model is None) == (self.closed is None):
            raise ValueError("give either 'model' or a [closed] table")
        if self.closed is not None:
            if self.data is None:
                raise ValueError("'data' is missing. Add it")
            unusable = self.model_fields_set & (ModelSettings.model_fields.keys() - {"page"})
            if unusable or self.disclose or self.link.set_aside:
                key = min(unusable, default="disclose" if self.disclose else "set_aside")
                raise ValueError(f"'{key}' needs equations, which a closed model does not show")
        return self
