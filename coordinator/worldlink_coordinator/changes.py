"""A scenario's changes, sorted by node and tied to the linked baseline.

A hold or a target with `add` or `percent` is a distance from the baseline. A node by itself knows
only its unlinked solution, so the coordinator supplies the linked one, in one of two ways:

- It writes the values out, from what the node published in the baseline. Any node takes that.
- A node with shorter periods than the world's has paths that the coordinator never sees. It is
  sent the baseline's inputs, and works the values out for itself. So is each rival, as its
  baseline is its own, and not the mixture's.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator

from worldlink_common.errors import InputError
from worldlink_common.names import Names, listing, suggestion
from worldlink_common.periods import PER_YEAR
from worldlink_coordinator.linear.layout import Layout
from worldlink_coordinator.world.definition import WorldDefinition
from worldlink_coordinator.world.options import RoundOptions
from worldlink_protocol.messages import MEMBER_MARK, OUTSIDE, TRADE_ROUTES, NodeInfo, Reaction
from worldlink_protocol.scenario import Change, Scenario


def changes_by_node(
    world: WorldDefinition,
    layout: Layout,
    options: RoundOptions,
    scenario: Scenario,
    replaced: Collection[str] = (),
) -> tuple[dict[str, list[Change]], list[str]]:
    """The changes by the node that is to apply them, each for one country. And notes."""
    changes: dict[str, list[Change]] = {}
    notes = []
    for change in scenario.change:
        what = f"The change to {change.names[0]}"
        if change.node is None:
            raise InputError(f"{what} needs a 'node'. Say whose variable it is.")
        chosen = world.choose(change.node, what)
        countries = [
            country
            for country in chosen.all
            if country in chosen.named
            or (
                world.node_of[country] not in replaced and _can_take(change, country, world, layout)
            )
        ]
        if not countries:
            raise InputError(
                f"{what} has no effect, as none of {listing(chosen.all)} publishes it and "
                "determines it. Check its name."
            )
        if others := [country for country in chosen.all if country not in countries]:
            notes.append(
                f"{what} leaves out {listing(others)}, where it is not published, or is mailed."
            )
        for country in countries:
            node = world.node_of[country]
            # Under Method 3 a change to an input does act: it moves the node's anticipation.
            if options.method != "anticipation":
                _refuse_if_mailed(change, node, layout.infos[node], what)
            changes.setdefault(node, []).append(change.model_copy(update={"node": country}))
    return changes, notes


def _can_take(change: Change, country: str, world: WorldDefinition, layout: Layout) -> bool:
    node = world.node_of[country]
    info = layout.infos[node]
    if world.settings.by_country[node].way in ("stand_in", "mailbox"):
        return False
    prefix = f"{country}{MEMBER_MARK}" if info.members else ""
    mailed = Names(name.removesuffix(OUTSIDE) for name in info.inputs)
    movable = Names(name for name in info.published if name not in mailed)
    has_yardstick = change.of is None or prefix + change.of in Names(info.public)
    return has_yardstick and all(prefix + name in movable for name in change.names)


def _refuse_if_mailed(change: Change, node: str, info: NodeInfo, what: str) -> None:
    mailed = Names(info.inputs).find(change.variable or "")
    if mailed is None:
        return
    route = info.routes[mailed]
    by = "the trade system" if route in TRADE_ROUTES else f"the link {route}"
    raise InputError(
        f"{what} of {node} would have no effect, as {by} overwrites that variable. Change a "
        "partner's variable, or use a [[conversion]].",
        node=node,
        variable=change.variable,
    )


def _has_shorter_periods(info: NodeInfo, layout: Layout) -> bool:
    return any(PER_YEAR[other] > PER_YEAR[layout.horizon.frequency] for other in info.frequencies)


def works_out_holds(world: WorldDefinition, layout: Layout, node: str) -> bool:
    """Whether the node is sent the baseline's inputs."""
    info = layout.infos[node]
    # A region's handshake does not show whether a member has shorter periods.
    may_be_shorter = bool(info.members) or _has_shorter_periods(info, layout)
    return info.converts_changes and (may_be_shorter or node in world.rival_weights)


def with_amounts(change: Change, world: WorldDefinition, node: str, baseline: Reaction) -> Change:
    """The change with `add` in the place of a `percent` that is `of` another variable."""
    if change.of is None:
        return change
    country = str(change.node or node)
    what = f"The change to {change.names[0]} of {country}"
    prefix = "" if country == node else f"{country}{MEMBER_MARK}"
    public = Names(baseline.public)
    yardstick = public.find(prefix + change.of)
    if yardstick is None:
        hint = suggestion(prefix + change.of, public) or " Name a variable that it publishes."
        raise InputError(
            f"{what} is in percent of {change.of}, which it does not publish.{hint}",
            node=country,
            variable=change.of,
        )
    horizon = world.horizon
    raised = baseline.public[yardstick].copy()
    rows = change.apply(raised, horizon, what)
    amounts = (raised - baseline.public[yardstick])[rows].tolist()
    dates = {"first": horizon.first + rows.start, "last": horizon.first + (rows.stop - 1)}
    return change.model_copy(update=dates | {"add": amounts, "percent": None, "of": None})


def held_from_values(
    change: Change, world: WorldDefinition, node: str, baseline: Reaction
) -> Change:
    """The change with its values written out, if it is a relative hold."""
    if not change.is_relative_hold:
        return change
    what = f"The change to {change.names[0]}"
    country = str(change.node or node)
    name = change.names[0] if country == node else f"{country}{MEMBER_MARK}{change.names[0]}"
    published = Names(baseline.public).find(name)
    if published is None:
        return change  # The node will refuse it, and say why.
    horizon = world.horizon
    if change.is_finer_than(horizon.frequency):
        raise InputError(
            f"{what} of {country} is relative to the baseline, which is known here only in the "
            f"world's {horizon.frequency} periods. Date it like {horizon.labels[0]}, or use 'set'.",
            node=country,
            variable=change.variable,
        )
    path = baseline.public[published].copy()
    rows = change.apply(path, horizon, what)
    return change.at_values(horizon, rows, path)


def notes_on_old_nodes(layout: Layout, changed: list[str]) -> Iterator[str]:
    for node in changed:
        info = layout.infos[node]
        if _has_shorter_periods(info, layout) and not info.converts_changes and not info.members:
            yield (
                f"{node} has shorter periods than the world, and does not convert changes: it "
                "takes each amount for every one of its own periods. Its owner should upgrade it."
            )
