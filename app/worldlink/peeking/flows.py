"""A table of bilateral trade, in words."""

from __future__ import annotations

from worldlink.peeking.wording import columns, section
from worldlink_common.tables import Table
from worldlink_coordinator.world.flows import describe_flows

_LARGEST = 6


def describe_trade(table: Table, most: int) -> list[str]:
    described = describe_flows(table)
    flows = described.flows.table()
    if "period" in flows:
        flows = flows[flows["period"] == flows["period"].max()]
    amount = flows.columns[-1]
    largest = flows.nlargest(_LARGEST, amount)
    largest = largest.assign(**{amount: [f"{value:.10g}" for value in largest[amount]]})
    facts = [[f"{caption.capitalize()}:", fact] for caption, fact in described.facts.items()]
    return [
        f"{described.flows.source} is a table of trade flows.\n{columns(facts)}",
        f"The largest flows:\n{columns([list(largest.columns), *largest.to_numpy().tolist()])}",
        section("Notes", described.notes, most),
    ]
