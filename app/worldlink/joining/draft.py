"""A node as its files stand, which may be without any links yet."""

from __future__ import annotations

import copy
import tomllib
from pathlib import Path
from typing import Any

import pandas as pd

from worldlink.joining.editing import read_toml
from worldlink_common.errors import InputError
from worldlink_common.names import Names
from worldlink_common.periods import PER_YEAR, Frequency
from worldlink_common.toml import check_settings
from worldlink_model.containers import read_data
from worldlink_model.expression import Variable
from worldlink_model.loaded import load_model
from worldlink_model.model import ParsedModel
from worldlink_node.loaded import NodeContents
from worldlink_node.settings import SETTINGS_FILE, NodeSettings
from worldlink_protocol.messages import INPUT_ROLES

ROLE_OF = {
    "X": "exports",
    "M": "imports",
    "PX": "export_price",
    "PM": "import_price",
    "ER": "exchange_rate",
}
"""The part in trade that goes with a public name."""
_NOT_YET = ""
"""In the place of a volume that `[link]` does not name yet, so that the rest can be read."""


class DraftNode:
    """The model and data of a folder, with `text` as its node.toml. Nothing is compiled.

    Its series are given at `frequency`, which is the world's.
    """

    def __init__(self, folder: Path, frequency: Frequency) -> None:
        self.folder = folder
        self.file = folder / SETTINGS_FILE
        if not self.file.is_file():
            raise InputError(
                f"{folder} is not a folder with a {SETTINGS_FILE}. Write one there, with the lines "
                'model = "FILE" and data = "FILE".'
            )
        self._read_settings(read_toml(self.file).as_string())
        settings = self.settings
        self.model: ParsedModel | None = None
        if settings.model is None:
            assert settings.data is not None
            assert settings.closed is not None
            self.table = read_data(settings.data, settings.page)
            self.endogenous = Names(settings.closed.returns)
            self.variables = Names([*self.endogenous, *self.table.names])
        else:
            self.model, self.table = load_model(settings.model, settings.data, settings)
            self.endogenous = Names(self.model.endogenous)
            self.variables = self.model.variables
        self.frequency = frequency
        own_frequency = self.table.span.frequency
        self.periods_in_one = PER_YEAR[own_frequency] // PER_YEAR[frequency]
        if not self.periods_in_one:
            raise InputError(
                f"{self.table.source} is {own_frequency}, but the world is {frequency}. A model "
                "can join only a world of the same or longer periods."
            )
        self.data = self.table.read_all()
        self._columns = Names(self.data.columns)
        self._converted = self._by_each_rule()

    def _read_settings(self, text: str) -> None:
        self.text = text
        self.stated: dict[str, Any] = tomllib.loads(text)
        content = copy.deepcopy(self.stated)
        if isinstance(link := content.get("link"), dict):
            groups = link.get("groups")
            tables = [link, *(groups.values() if isinstance(groups, dict) else [])]
            for role in ("exports", "imports"):
                if not any(isinstance(table, dict) and role in table for table in tables):
                    link[role] = _NOT_YET
        self.settings = check_settings(
            content, NodeSettings, str(self.file), self.folder
        ).with_tables_read()

    def with_text(self, text: str) -> DraftNode:
        """The same model and data, under a node.toml that differs only in how they take part."""
        other = copy.copy(self)
        other._read_settings(text)
        return other

    def contents(self, name: str) -> NodeContents:
        settings = check_settings(self.stated, NodeSettings, str(self.file), self.folder)
        return NodeContents(
            name, str(self.file), settings.with_tables_read(), self.table, self.model, self.folder
        )

    def spelled(self, name: str) -> str:
        return self.variables.find(name) or self._columns.find(name) or name

    def linked(self, role: str) -> dict[str | None, str]:
        """The variables in this role, by commodity group. None stands for all goods."""
        return {
            link.group: self.spelled(link.variable)
            for link in self.settings.link.links
            if link.role == role and link.variable != _NOT_YET
        }

    @property
    def received(self) -> dict[str, str]:
        """By link, in lower case."""
        return {link.casefold(): self.spelled(name) for link, name in self.settings.receive.items()}

    @property
    def of_trade(self) -> list[str]:
        names = (link.variable for link in self.settings.link.links)
        return list(Names(self.spelled(name) for name in names if name != _NOT_YET))

    @property
    def mailed(self) -> list[str]:
        of_trade = [name for role in INPUT_ROLES for name in self.linked(role).values()]
        receipts = [self.spelled(receipt.variable) for receipt in self.settings.receipts]
        return list(Names([*of_trade, *receipts]))

    @property
    def published(self) -> dict[str, str]:
        """The model's variable for each name under `publish`."""
        publish = self.settings.publish
        if isinstance(publish, dict):
            return {public: self.spelled(name) for public, name in publish.items()}
        listed = self.variables if publish == "all" else publish
        return {name: self.spelled(name) for name in listed}

    @property
    def public(self) -> dict[str, str]:
        """The same for all that others can see. A link variable with no public name has its own."""
        published = self.published
        renamed = Names(published.values())
        linked = [name for name in (*self.of_trade, *self.mailed) if name not in renamed]
        return {name: name for name in linked} | published

    def behind(self, public_name: str) -> str | None:
        """The model's variable that others see under this name."""
        public = self.public
        found = Names(public).find(public_name)
        return None if found is None else public[found]

    def stated_as(self, meaning: str) -> str | None:
        """The variable that node.toml gives this meaning: by its public name, or by its role."""
        if meaning == "PMN":
            by_group = [name for group, name in self.linked("import_price").items() if group]
            return by_group[0] if len(by_group) == 1 else None
        in_role = self.linked(ROLE_OF.get(meaning, "")).get(None)
        # Prices at home may stand in for the export price, and keep their own meaning.
        stands_in = meaning == "PX" and in_role in (self.behind("CPI"), self.behind("P"))
        return self.behind(meaning) or (None if stands_in else in_role)

    def rule(self, variable: str) -> str:
        conversion = self.settings.conversion
        return (conversion and conversion.rule(variable)) or "mean"

    def series(self, variable: str | None) -> pd.Series:
        """Its data in the world's periods, as far as these are complete."""
        column = variable and self._columns.find(variable)
        if not column:
            return pd.Series(dtype=float, index=self.table.span.at(self.frequency).index[:0])
        return self._converted[self.rule(column)][column].dropna()

    def _by_each_rule(self) -> dict[str, pd.DataFrame]:
        if self.periods_in_one == 1:
            return dict.fromkeys(("mean", "sum", "last"), self.data)
        longer = self.table.span.at(self.frequency).index
        grouped = self.data.groupby(self.table.span.index.asfreq(longer.freqstr))
        is_complete = grouped.count() == self.periods_in_one
        rules = {"mean": grouped.mean(), "sum": grouped.sum(), "last": grouped.last()}
        return {rule: frame.where(is_complete) for rule, frame in rules.items()}

    def reads(self, variable: str, steps: int) -> Names:
        """What its equation reads, and theirs in turn, through so many equations."""
        found = Names()
        latest = [variable]
        equations = self.model.equation_of if self.model else {}
        for _ in range(steps):
            leaves = [
                leaf for name in latest if name in equations for leaf in equations[name].leaves
            ]
            read = Names(leaf.name for leaf in leaves if isinstance(leaf, Variable))
            latest = [found.add(name) for name in read if name not in found]
        return found
