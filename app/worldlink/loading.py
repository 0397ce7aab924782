"""What a `Model` is made from, read once from its files or taken from Python."""

from __future__ import annotations

import dataclasses
import logging
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from worldlink.arguments import Document, Keys, PathLike, as_path, overridden, read_document
from worldlink.watching import FilesRead
from worldlink_common.errors import InputError
from worldlink_common.names import Names, listing, suggestion
from worldlink_common.periods import PeriodLike, frequency_of, parse_period
from worldlink_common.tables import SeriesTable, Table, load_grid
from worldlink_common.toml import read_settings
from worldlink_model.containers import is_container_file, read_data_for_text, read_model_and_data
from worldlink_model.loaded import parse_with_settings
from worldlink_model.model import ModelText, ParsedModel
from worldlink_model.settings import ModelSettings, values_by_name
from worldlink_node.loaded import NodeContents
from worldlink_node.settings import SETTINGS_FILE, NodeSettings, Participation

logger = logging.getLogger("worldlink.model")


@dataclass(frozen=True)
class ModelContents:
    """A model's equations, data and settings.

    `participation` has the keys of a node, if the model is one. `fixed` are the coefficients that
    `with_coefficients` has set.
    """

    parsed: ParsedModel
    table: SeriesTable
    settings: ModelSettings
    participation: Participation | None = None
    fixed: Mapping[str, float] = field(default_factory=dict)
    files: FilesRead = field(default_factory=FilesRead)

    @classmethod
    def of_node(cls, node: NodeContents, files: FilesRead) -> ModelContents:
        if node.model is None:
            raise _closed(node.source)
        settings = overridden(node.settings, {}, ModelSettings, node.source)
        participation = overridden(node.settings, {}, Participation, node.source)
        return cls(node.model, node.table, settings, participation, node.fixed, files)

    @property
    def is_linked(self) -> bool:
        """Whether it says how it takes part, and so needs no defaults from a world."""
        stated = self.participation
        return stated is not None and (stated.link is not None or bool(stated.receive))

    @property
    def is_a_node(self) -> bool:
        """One that is not linked may still publish what others receive."""
        return self.is_linked or (
            self.participation is not None and bool(self.participation.publish)
        )

    @property
    def says_what_it_receives(self) -> bool:
        stated = self.participation
        return self.is_linked and stated is not None and "receive" in stated.model_fields_set

    def in_place_of(self, name: str, defaults: Participation) -> ModelContents:
        """For a model that does not say what it receives. No link is dropped unasked."""
        if not self.is_linked:
            return self.with_node_defaults(defaults)
        if defaults.receive:
            raise InputError(
                f"{name} receives {listing(defaults.receive)}, but the model in its place does "
                "not say what it receives. Give as_node a 'receive': {} for none.",
                node=name,
            )
        return self

    def with_node_defaults(self, defaults: Participation) -> ModelContents:
        """With the keys of `defaults` where it has none of its own. It keeps its own outturns."""
        mine = self.participation or Participation()
        stated = {key: getattr(mine, key) for key in mine.model_fields_set}
        keys = {"outturns": None} | stated
        participation = overridden(defaults, keys, Participation, "The node")
        return dataclasses.replace(self, participation=participation)

    def as_node(self, name: str) -> NodeContents:
        if self.participation is None or not self.is_a_node:
            raise InputError(
                f"The model for {name} does not say how it is linked. Give it that with "
                'model.as_node(link={"exports": "X", "imports": "M"}).',
                node=name,
            )
        settings = NodeSettings.model_construct(
            **dict(self.settings),
            **{key: value for key, value in self.participation if value is not None},
            model=Path(self.parsed.source),
            data=Path(self.table.source),
        )
        source = f"The settings of {name}"
        return NodeContents(name, source, settings, self.table, self.parsed, fixed=self.fixed)


def read_model(
    model: PathLike, data: Table | None, settings: Document | None, keys: Keys
) -> ModelContents:
    """A model's file with its data, a container, or a node's folder. `keys` win over `settings`."""
    path = as_path(model, "The model")
    if "=" in str(model) and not os.path.exists(path):  # noqa: PTH110 (text may be too long a name)
        raise InputError("This is a model's text, and no file. Load it with Model.from_text.")
    if path.name == SETTINGS_FILE:
        path = path.parent
    if path.is_dir():
        return _read_node(path, data, settings, keys)
    chosen = _chosen_settings(settings, keys)
    origin, table = read_model_and_data(path, data, chosen)
    return _contents(origin, table, chosen, keys, [path, *_file_of(settings)])


def data_for(data: Table | None, period: PeriodLike | None) -> Table | None:
    """The data, marked so that of several frequencies they give the one that `period` has."""
    if data is None or period is None or is_container_file(data):
        return data
    return dataclasses.replace(load_grid(data), needed=frequency_of(parse_period(period)))


def read_model_text(
    text: str, source: str, data: Table, settings: Document | None, keys: Keys
) -> ModelContents:
    chosen = _chosen_settings(settings, keys)
    table = read_data_for_text(data, source, chosen)
    return _contents(ModelText(text, source), table, chosen, keys, _file_of(settings))


def _chosen_settings(settings: Document | None, keys: Keys) -> ModelSettings:
    stated = None if settings is None else read_document(settings, ModelSettings, "The settings")
    return overridden(stated, keys, ModelSettings, "The settings")


def _contents(
    origin: ModelText, table: SeriesTable, settings: ModelSettings, keys: Keys, files: list[Path]
) -> ModelContents:
    parsed = parse_with_settings(origin, table, settings)
    # Values by name are as deliberate as those of `with_coefficients`, and are as strictly checked.
    fixed = spelled_coefficients(parsed, values_by_name(keys.get("coefficients")) or {})
    if hidden := [name for name in parsed.origin.coefficients if name in table.names]:
        logger.warning(
            "%s: %s is given as a coefficient, so its series in %s is not used.",
            origin.source,
            listing(hidden),
            table.source,
        )
    read = FilesRead([*files, *table.files, *settings.other_files])
    return ModelContents(parsed, table, settings.with_tables_read(), fixed=fixed, files=read)


def spelled_coefficients(model: ParsedModel, values: Mapping[str, float]) -> dict[str, float]:
    """The values under the model's own spelling of their names, all of which it must have."""
    known = Names(model.coefficients)
    for name in values:
        if name not in known:
            hint = suggestion(name, known) or f" It has: {listing(known) or 'none'}."
            raise InputError(f"{model.source} has no coefficient {name}.{hint}")
    return {known.add(name): value for name, value in values.items()}


def _read_node(
    folder: Path, data: Table | None, settings: Document | None, keys: Keys
) -> ModelContents:
    file = folder / SETTINGS_FILE
    node = read_settings(file, NodeSettings)
    if node.model is None:
        raise _closed(str(folder))
    chosen = overridden(node, {}, ModelSettings, str(file))
    if settings is not None:
        stated = read_document(settings, ModelSettings, "The settings")
        written = {name: getattr(stated, name) for name in stated.model_fields_set}
        chosen = overridden(chosen, written, ModelSettings, "The settings")
    chosen = overridden(chosen, keys, ModelSettings, "The settings")
    files = [file, node.model, *_file_of(settings)]
    if data is not None and not is_container_file(node.model) and not is_container_file(data):
        # The node's page was one of its own data, which these replace.
        chosen = chosen.model_copy(update={"page": None})
    origin, table = read_model_and_data(node.model, node.data if data is None else data, chosen)
    contents = _contents(origin, table, chosen, keys, files)
    return dataclasses.replace(
        contents, participation=overridden(node, {}, Participation, str(file))
    )


def _file_of(settings: Document | None) -> list[Path]:
    return [] if settings is None or isinstance(settings, Mapping) else [Path(settings)]


def _closed(source: str) -> InputError:
    return InputError(
        f"{source} holds a closed model, whose equations cannot be seen. It can only take part "
        "in a world."
    )
