"""What a join did, and what the joined model can and cannot do in its world."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from worldlink.joining.checking import OWN_UNITS, rounded
from worldlink.joining.draft import DraftNode
from worldlink.joining.editing import Entry
from worldlink.joining.place import Place
from worldlink_common.errors import WorldlinkError
from worldlink_common.names import Names, listing
from worldlink_common.periods import label
from worldlink_common.toml import read_settings
from worldlink_protocol.messages import NodeInfo
from worldlink_protocol.scenario import Change, Scenario


@dataclass(frozen=True, repr=False)
class Joined:
    """The outcome of `join`. As text, it is what the command prints."""

    country: str
    changes: list[str]
    trade: list[str]
    growth: pd.DataFrame
    notes: list[str]
    limits: list[str]
    scenarios: list[str]
    commands: list[str]

    def __repr__(self) -> str:
        sections = ["\n".join(self.changes)]
        if not self.growth.empty:
            table = self.growth.rename(index=label).T.rename_axis(columns=None)
            sections.append(
                f"{self.country}'s own forecast of GDP growth, in percent:\n"
                + table.to_string(float_format="{:.1f}".format, na_rep="", col_space=6)
            )
        lists = {
            "Trade": self.trade,
            "Notes": self.notes,
            "What the model does not feel or give": self.limits,
            "The world's scenarios": self.scenarios,
        }
        sections += [bulleted(f"{title}:", lines) for title, lines in lists.items() if lines]
        return "\n\n".join([*sections, "\n".join(self.commands)]).rstrip()


def bulleted(title: str, lines: list[str]) -> str:
    return "\n".join([title, *(f"- {line}" for line in lines)])


def changes(
    node: DraftNode, given: DraftNode, copy: Path | None, place: Place, entry: Entry, dry_run: bool
) -> Iterator[str]:
    """How the files differ, now that `given` has become `node`, and the country has this entry."""
    if dry_run:
        yield "This is a dry run, and nothing was changed. Otherwise:"
    if node.text != given.text:
        kept = f", and the old file is {copy.name}" if copy else ""
        yield f"{node.file} has the suggestions{kept}:\n\n{node.text.rstrip()}\n"
    before = "as before" if entry.path == place.entry.path else f"in place of {place.entry.path}"
    yield f"{place.file}: {place.country} is {entry.path}, {before}."
    if place.new_last:
        yield f"The world ends in {place.new_last}, and not {label(place.stated_last)}."
    if entry.units == place.entry.units:
        return
    if relabelled := [name for name, unit in entry.units.items() if unit.startswith(OWN_UNITS)]:
        names = listing(relabelled, most=20)
        yield f"Under [units], {names} now have {OWN_UNITS}. You may reword those lines."
    else:
        yield f"Under [units], {place.country} has the world's units again."


def commands(world: Path, place: Place, is_undone: bool) -> list[str]:
    lines = [f"Next: worldlink run {_quoted(world)} --out out"]
    if not is_undone:
        first = _quoted(place.folder_of(place.first_entry.path))
        horizon = f" --to {label(place.stated_last)}" if place.new_last else ""
        lines.append(f"To undo: worldlink join {_quoted(world)} {place.country} {first}{horizon}")
    return lines


def note_on_baseline(place: Place) -> Iterator[str]:
    if not place.settings.track:
        yield (
            "The world is not tracked, so the linked baseline differs from the node's own "
            "forecast. To keep every node's own, run it with --track."
        )


def _quoted(path: Path) -> str:
    """As a shell needs it. Double quotes do on every system."""
    return str(path) if re.fullmatch(r"[\w./\\:-]+", str(path)) else f'"{path}"'


def conversion_factors(node: DraftNode, place: Place) -> Iterator[str]:
    if place.base is None or not place.trades:
        return
    unit = place.settings.units.get("flows", "the units of the flows")
    for role in ("exports", "imports"):
        if variable := node.linked(role).get(None):
            value = node.series(variable).get(place.base, 0.0)
            flow = place.flow(role)
            yield (
                f"{variable} is {rounded(value)} in {label(place.base)}, and stands for {role} of "
                f"{rounded(flow)} ({unit}). The conversion factor is {flow / value:.4g}."
            )


def limits(node: DraftNode, place: Place, info: NodeInfo) -> Iterator[str]:
    """The channels of this world that do not pass through the node."""
    if place.trades and not node.linked("import_price"):
        yield (
            "No import_price: its own tariffs, and its partners' prices and currencies, do not "
            "move its prices."
        )
    elif place.trades and not node.settings.link.tariff_rates:
        yield (
            "No tariff_rate: the mailed import price includes its tariffs, but it collects no "
            "revenue from them, and takes them as paid abroad."
        )
    export_prices = node.linked("export_price")
    is_only_fuel = place.fuel_group is not None and list(export_prices) == [place.fuel_group]
    if place.trades and (is_only_fuel or not export_prices):
        yield (
            f"No export_price{' but that of fuel' if is_only_fuel else ''}: its costs move "
            "neither its market shares nor its partners' import prices."
        )
    before = place.reference.received if place.reference else {}
    brought = [(o.source, o.senders) for o in place.offers if o.name.casefold() in node.received]
    unfelt = [
        offer.name
        for offer in place.offers
        if offer.name.casefold() in before and (offer.source, offer.senders) not in brought
    ]
    if unfelt:
        yield f"It does not receive {listing(unfelt)}, as the replaced node did."
    if not info.has_errors:
        yield "No errors: it has no bands of its own, only those that reach it from abroad."
    if not node.settings.disclose and place.reference and place.reference.settings.disclose:
        yield "No 'disclose': the world cannot be solved with --method overall."
    for key, measure in place.settings.measures.items():
        was_shown = place.reference is not None and place.reference.behind(measure.source)
        if was_shown and node.behind(measure.source) is None:
            totals = ", and so may the totals that it is in" if measure.has_totals else ""
            yield (
                f"It does not publish {measure.source}: the forecast table lacks its "
                f"'{measure.name or key}'{totals}."
            )


def scenario_needs(node: DraftNode, place: Place, units: Mapping[str, str]) -> Iterator[str]:
    """What the files in the world's `scenarios` ask of the country that it cannot do."""
    in_own_units = Names(
        name for name, unit in units.items() if unit != place.first_entry.units.get(name)
    )
    for file in sorted((place.folder / "scenarios").glob("*.toml")):
        try:
            for change in read_settings(file, Scenario).change:
                chosen = place.world.choose(change.node or [], "A change")
                if place.country not in chosen.all:
                    continue
                if obstacle := _obstacle(change, node):
                    result = "is refused" if place.country in chosen.named else "leaves it out"
                    yield f"{file.name} {obstacle}, so it {result}."
                elif change.equation:
                    yield (
                        f"{file.name} adds to the equation of {change.equation}. See that the "
                        "amount suits the left side of this model's."
                    )
                elif change.names[0] in in_own_units and (change.add or change.set):
                    yield (
                        f"{file.name} gives amounts of {change.names[0]} in the world's units, but "
                        "the node has its own. Convert them, or use 'percent'."
                    )
        except WorldlinkError as error:
            yield f"{file.name} was not checked: {error}"


def _obstacle(change: Change, node: DraftNode) -> str | None:
    published = Names(node.published)
    if lacking := [name for name in change.names if name not in published]:
        return f"needs {listing(lacking)}, which the node does not publish"
    name = change.names[0]
    variable = node.behind(name) or name
    is_determined = variable in node.endogenous
    if variable in node.mailed:
        return f"changes {name}, which the node is mailed"
    if change.holds or change.equation:
        has_equation = node.model is not None and is_determined
        return None if has_equation else f"needs an equation for {name}, which the node lacks"
    return f"takes {name} as exogenous, which the model determines" if is_determined else None
