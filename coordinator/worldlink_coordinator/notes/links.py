"""Notes on tracking, on tariff rates, and on what a scenario does to links."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from worldlink_common.names import Names, listing
from worldlink_coordinator.case import Case, Outcome
from worldlink_coordinator.tables import world_trade_table
from worldlink_coordinator.world.links import ADDITIVE
from worldlink_protocol.messages import TARIFF_RATE
from worldlink_protocol.scenario import CONVERTED_ROLES, Scenario

ON_A_FACTOR = "'set' and 'add' act on a factor"
PARTED = "To move it for all who share it"
COMMON_CURRENCY = "the currency in which all others are quoted"
_LARGEST_FRACTION = 0.3
_FRACTION_APART = 30.0
_JUMP = 0.2


def notes_on_links(case: Case, outcome: Outcome) -> Iterator[str]:
    if case.tracking is not None:
        yield _on_tracking(case, outcome)
    else:
        yield from _on_tariff_rates(case)
        yield from _on_jumps(case)
    yield from notes_on_fractions(case)
    scenario = case.scenario or Scenario()
    yield from _on_factors(case, scenario)
    yield from _on_tariffs_within_groups(case, scenario)


def notes_on_fractions(case: Case) -> Iterator[str]:
    """A level or a difference passes as it is, so 4 percent must not meet a fraction of 0.04."""
    control = case.control.by_node
    for link in (link for link in case.calibration.links if link.form in ADDITIVE):
        sent = {node: np.abs(control[node].public[name]).mean() for node, name in link.sent.items()}
        odd = []
        for node, name in link.received.items():
            theirs = sum(abs(weight) * sent[by] for by, weight in link.weights[node].items())
            small, large = sorted([np.abs(control[node].public[name]).mean(), theirs])
            if 0 < small < _LARGEST_FRACTION and large > _FRACTION_APART * small:
                odd.append(node)
        if odd:
            yield (
                f"What is sent on the link {link.name} is of a very different size from what "
                f"{listing(odd)} assumed. It is not converted, so see that both sides have it in "
                "percent, or both as a fraction."
            )


def notes_on_shared_variables(baseline: Case, scenario: Case) -> Iterator[str]:
    """A currency union's members take their rate from its bank. Holding theirs parts the two."""
    held = {
        node: Names(change.names[0] for change in changes if change.holds)
        for node, changes in scenario.changes.items()
    }
    own_paths = {node: reply.public for node, reply in baseline.control.by_node.items()}
    for link in baseline.calibration.links:
        for sender, name in link.sent.items():
            parted = [
                node
                for node in link.received
                if name in held.get(node, ())
                and link.weights[node] == {sender: 1}
                and np.allclose(own_paths[node].get(name, np.nan), own_paths[sender][name])
            ]
            if parted and name not in held.get(sender, ()):
                yield (
                    f"{name} of {listing(parted)} is that of {sender}, which this scenario does "
                    f"not hold. So the two part. {PARTED}, change {sender} instead."
                )


def notes_on_common_currency(baseline: Case, scenario: Case) -> Iterator[str]:
    """Its exchange rate is 1 by definition."""
    rates = {
        (node, link.variable): baseline.control.by_node[node].public[link.variable]
        for node, info in baseline.layout.infos.items()
        for link in info.links
        if link.role == "exchange_rate" and not link.member
    }
    common = [key for key, path in rates.items() if np.allclose(path, 1)]
    for node, name in common if len(common) < len(rates) else []:
        if name in Names(change.names[0] for change in scenario.changes.get(node, [])):
            yield (
                f"{name} of {node} is 1, as it has {COMMON_CURRENCY}. Changing it parts {node} "
                "from that currency, and from all that are pegged to it. To move the currency "
                "itself, change the other countries' rates."
            )


def _on_jumps(case: Case) -> Iterator[str]:
    """The default form passes levels, though the two sides may have other bases."""
    bases = {node: reply.base or {} for node, reply in case.control.by_node.items()}
    for link in (link for link in case.calibration.links if link.form == "level"):
        sent = {node: bases[node].get(name, np.nan) for node, name in link.sent.items()}
        odd = []
        for node, name in link.received.items():
            own = bases[node].get(name, np.nan)
            theirs = sum(weight * sent[by] for by, weight in link.weights[node].items())
            if abs(own - theirs) > _JUMP * max(abs(own), abs(theirs), 1):
                odd.append(node)
        if odd:
            yield (
                f"The link {link.name} passes levels, so for {listing(odd)} it jumps: already in "
                "the base period the senders had another value. Any other 'form' starts from there."
            )


def _on_tracking(case: Case, outcome: Outcome) -> str:
    note = "The baseline is each node's own forecast, held by the add factors in add_factors.csv."
    trade = world_trade_table(case, outcome)
    trade = trade[trade["imports"] > 0]
    if trade.empty:
        return note
    shares = 100 * (trade["discrepancy"] / trade["imports"]).to_numpy()
    worst = int(np.abs(shares).argmax())
    if round(shares[worst], 2) == 0:
        return note
    return (
        f"{note} So world exports differ from world imports, by up to {shares[worst]:+.2f}% in "
        f"{trade['period'].iloc[worst]}."
    )


def _on_tariff_rates(case: Case) -> Iterator[str]:
    levying = [
        node
        for node in case.world.members
        for receipt in case.layout.infos[node].receipts
        if receipt.link == TARIFF_RATE and case.control.by_node[node].public[receipt.variable].any()
    ]
    if levying:
        yield (
            f"The tariff rate that is mailed to {listing(dict.fromkeys(levying))} has only a "
            "scenario's tariffs, and replaces the one assumed there. To keep that, add the two in "
            "the model, or use 'track'."
        )


def _on_factors(case: Case, scenario: Scenario) -> Iterator[str]:
    ratios = [link.name for link in case.calibration.links if link.form not in ADDITIVE]
    scaled = Names([*ratios, *CONVERTED_ROLES])
    changed = [c.link for c in scenario.conversion if c.link in scaled and c.percent is None]
    if changed:
        yield (
            f"For the link {listing(Names(changed))}, {ON_A_FACTOR} that starts at 1, "
            "and not on the value that is received."
        )


def _on_tariffs_within_groups(case: Case, scenario: Scenario) -> Iterator[str]:
    for tariff in scenario.tariff:
        sellers = case.world.choose(tariff.exporter, "A tariff").all
        buyers = case.world.choose(tariff.importer, "A tariff").all
        if len(both := [name for name in buyers if name in sellers]) > 1 and buyers != sellers:
            yield (
                f"A tariff has {listing(both)} on both of its sides, so it falls on the trade "
                "among them too."
            )
