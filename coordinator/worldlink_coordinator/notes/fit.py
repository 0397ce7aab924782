"""Notes on flows that bear no relation to the nodes' own trade.

With a base, each node has its own currency, so only its ratio of exports to imports can be set
against the flows. Without one, all nodes have the same units, and their sizes can be too.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from worldlink_common.names import listing
from worldlink_coordinator.case import Case
from worldlink_protocol.messages import Role

_OTHER_UNITS = 30.0
"""About halfway, by ratio, from the same units to a thousand times them."""
_POOR_FIT = 0.1
"""The typical error in the log of exports over imports, from which the transpose is tried."""
_BETTER_FIT = 3.0
_BEYOND_CHANCE = 5
"""So many nodes are needed to doubt a table that says which side its exporters are on."""


def notes_on_fit(case: Case) -> Iterator[str]:
    flows = case.world.flows
    trade = _own_and_in_flows(case)
    if trade.empty:
        return
    yield from _on_absent_trade(trade, flows.source)
    trade = trade[(trade > 0).all(axis=1)]
    if flows.are_shares or trade.empty:
        return
    own_balance = trade["exports"] / trade["imports"]
    balance = trade["sales"] / trade["purchases"]
    if flows.may_be_transposed and _fits_transposed(own_balance, balance):
        yield (
            f"The rows of {flows.source} were taken as exporters, but the nodes' own trade fits "
            "them far better as importers. Write 'exporter' or 'importer' in its corner, for the "
            "rows."
        )
    elif len(trade) >= _BEYOND_CHANCE and _fits_transposed(own_balance, balance):
        yield (
            f"The nodes' own trade fits {flows.source} far better with exporters and importers "
            "swapped. See whether its headings are the right way round."
        )
    elif odd := _far_from_one(balance / own_balance):
        cases = listing(f"{n} ({balance[n]:.3g} against {own_balance[n]:.3g})" for n in odd)
        yield (
            f"Exports over imports are quite different in {flows.source} and in the node's own "
            f"figures for {cases}. Look for flows in other units, such as millions beside billions."
        )
    elif case.world.settings.trade.base is None:
        sizes = trade["imports"] / trade["purchases"]
        if odd := _far_from_one(sizes / sizes.sort_values().iloc[len(sizes) // 2]):
            yield (
                f"Against the other nodes, the imports of {listing(odd)} are more than "
                f"{_OTHER_UNITS:g} times larger or smaller than in {flows.source}. Give all flows "
                "in the same units, and all nodes too, or state a 'base'."
            )


def _own_and_in_flows(case: Case) -> pd.DataFrame:
    """By node, its `exports` and `imports`, and its `sales` and `purchases` in the flows."""
    world = case.world
    changes = world.settings.trade.conversion
    converted = {node for change in changes for node in world.choose(change.node, "A change").all}
    nodes = [
        node
        for node in world.members
        if node in world.flows.countries and node not in world.stand_ins and node not in converted
    ]
    columns = {
        "exports": [_own(case, node, "exports") for node in nodes],
        "imports": [_own(case, node, "imports") for node in nodes],
        "sales": [case.calibration.base_total("exports", [node]) for node in nodes],
        "purchases": [case.calibration.base_total("imports", [node]) for node in nodes],
    }
    return pd.DataFrame(columns, index=nodes)


def _own(case: Case, node: str, role: Role) -> float:
    """In the base period or, without one, in the first. NaN if it has no total in one unit."""
    variables = {link.variable for link in case.layout.infos[node].links if link.role == role}
    if case.world.settings.trade.base is not None:
        return case.base[node][variables.pop()] if len(variables) == 1 else np.nan
    if role == "exports":
        paths = case.layout.x.paths(node, case.control.x)
    else:
        paths = case.layout.y.paths(node, case.control.y)
    return sum(float(paths.series[variable][0]) for variable in variables)


def _on_absent_trade(trade: pd.DataFrame, source: str) -> Iterator[str]:
    if names := list(trade.index[(trade["exports"] > 0) & (trade["sales"] == 0)]):
        yield (
            f"{source} has no exports of {listing(names)}, so they come out as 0, whatever was "
            "forecast. Add those flows."
        )
    if names := list(trade.index[(trade["imports"] > 0) & (trade["purchases"] == 0)]):
        yield (
            f"{source} has no imports of {listing(names)}, so they are nobody's exports. Add "
            "those flows."
        )


def _fits_transposed(own_balance: pd.Series, balance: pd.Series) -> bool:
    as_read = np.sqrt(np.mean(np.log(own_balance / balance) ** 2))
    transposed = np.sqrt(np.mean(np.log(own_balance * balance) ** 2))
    return len(balance) > 1 and bool(as_read > max(_POOR_FIT, _BETTER_FIT * transposed))


def _far_from_one(ratios: pd.Series) -> list[str]:
    return list(ratios.index[~ratios.between(1 / _OTHER_UNITS, _OTHER_UNITS)])
