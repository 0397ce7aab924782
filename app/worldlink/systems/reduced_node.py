"""The settings by which a reduced model takes the place of a node, and what it leaves out."""

from __future__ import annotations

import json
import textwrap
from collections.abc import Mapping

import pandas as pd

from worldlink_common.names import Names, listing
from worldlink_common.tables.recipe import toml_key
from worldlink_model.dynamics.state_space import StateSpace
from worldlink_model.loaded import LoadedModel
from worldlink_node.loaded import LoadedNode
from worldlink_protocol.messages import TARIFF_RATE


def node_settings(node: LoadedNode, reduced: StateSpace, notes: list[str]) -> str:
    """The reduced model's node.toml, with the `notes` as comments."""
    comments = [f"# {line}" for note in notes for line in textwrap.wrap(note, 98)]
    published = _published(node, reduced)
    named = {node.names.public(name): name for name in published}
    publish = named if node.names.own_names else published
    keys = {"model": "model.txt", "data": "data.csv", "publish": publish, "disclose": True}
    lines = [*comments, *_assignments(keys)]
    receipts = node.info.receipts
    links = [(link.group, str(link.role), link.variable) for link in node.info.links]
    links += [(r.group, r.link, r.variable) for r in receipts if r.link == TARIFF_RATE]
    for group in dict.fromkeys([None, *(group for group, _, _ in links)] if links else []):
        lines += ["", "[link]" if group is None else f"[link.groups.{_value(group)}]"]
        lines += _assignments({role: variable for of, role, variable in links if of == group})
    if received := {r.link: r.variable for r in receipts if r.link != TARIFF_RATE}:
        lines += ["", "[receive]", *_assignments(received)]
    if anticipation := node.settings.anticipation.model_dump(exclude_defaults=True):
        lines += ["", "[anticipation]", *_assignments(anticipation)]
    conversion = node.settings.conversion
    if conversion is not None:
        rules = {
            rule: [name for name in published if conversion.rule(name) == rule]
            for rule in ("sum", "mean", "last")
        }
        if shift := [name for name in published if name in Names(conversion.shift or [])]:
            rules["shift"] = shift
        lines += ["", "[conversion]", *_assignments({"spread": conversion.spread, **rules})]
    return "\n".join(lines) + "\n"


def with_anticipation_series(node: LoadedNode, data: pd.DataFrame) -> pd.DataFrame:
    """`data`, and the series from which the node's anticipations take their precision."""
    present = Names(data.columns)
    named = [precision.series or precision.residuals for precision in node.anticipated.values()]
    series = node.backend.table.read(name for name in named if name and name not in present)
    return data.join(series.dropna(how="all"), how="outer")


def left_out(node: LoadedNode, loaded: LoadedModel, reduced: StateSpace) -> list[str]:
    """Notes on what the real node has, and the reduced one lacks."""
    settings = node.settings
    notes = []
    model = loaded.model
    uncertain = Names([*settings.uncertain, *(n for n, sd in model.innovations.items() if sd)])
    accounted_for = Names([*model.endogenous, *node.backend.inputs])
    if exogenous := [name for name in uncertain if name not in accounted_for]:
        notes.append(
            f"The reduced node drops the uncertainty of {listing(exogenous)}. It keeps only the "
            "errors of equations."
        )
    if settings.errors or settings.estimation or settings.estimates:
        notes.append(
            "The reduced node has no residuals or estimates, so it can draw only normal errors."
        )
    if settings.survey:
        notes.append(
            "The reduced node has the surveys only in its baseline, so Method 3 cannot weigh them."
        )
    kept = _variables(node, reduced)
    if lost := [name for name in node.published if name not in kept]:
        notes.append(
            f"The reduced node lacks the published {listing(lost)}. To keep one, name it as an "
            "output, or as an input if a scenario is to change it."
        )
    read = {term.name for term in loaded.model.terms}
    exogenous = [name for name in reduced.outputs if name in loaded.model.exogenous]
    if idle := [name for name in exogenous if name in read and name not in reduced.inputs]:
        notes.append(
            f"The reduced node's equations do not respond to {listing(idle)}. Name each as an "
            "input if a scenario is to change it."
        )
    published = _published(node, reduced)
    if unruled := [name for name in kept if name not in published]:
        notes.append(
            f"The reduced node does not publish {listing(unruled)}, for which [conversion] has no "
            "rule. List each under 'sum', 'mean' or 'last', and reduce again."
        )
    return notes


def _variables(node: LoadedNode, reduced: StateSpace) -> list[str]:
    given = [name for name in reduced.inputs if name not in node.backend.endogenous]
    return list(dict.fromkeys([*reduced.outputs, *given]))


def _published(node: LoadedNode, reduced: StateSpace) -> list[str]:
    """A flow cannot be told from a level, so a variable without a rule is not given one."""
    conversion = node.settings.conversion
    names = _variables(node, reduced)
    return [name for name in names if conversion is None or conversion.rule(name)]


def _assignments(keys: Mapping[str, object]) -> list[str]:
    return [f"{toml_key(key)} = {_value(value)}" for key, value in keys.items()]


def _value(value: object) -> str:
    """As TOML, which writes all but tables as JSON does."""
    if isinstance(value, Mapping):
        entries = (f"{_value(key)} = {_value(item)}" for key, item in value.items())
        return "{ " + ", ".join(entries) + " }"
    return json.dumps(value, ensure_ascii=False)
