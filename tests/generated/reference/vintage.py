"""A world as it could have been stated at the end of `LAST_KNOWN` (docs/methods.md, Backtests)."""

from dataclasses import replace

import numpy as np

from tests.generated.description import FIRST_YEAR, LAST_KNOWN


def with_nodes_as_known(world):
    """What `known_through` does."""
    return replace(world, nodes=[_as_known(node) for node in world.nodes])


def as_in_a_backtest(world):
    """The coordinator too goes without what it learnt later."""
    base = None if world.base is None else LAST_KNOWN
    return replace(world, base=base, views=[], track=False, known_through=LAST_KNOWN)


def _as_known(node):
    """Exogenous series go on at their steady growth. The others' last values start the solver."""
    known = len(node.rows(FIRST_YEAR, LAST_KNOWN))
    data = {}
    for name, path in node.data.items():
        past = path[:known]
        growth = 1.0 if name in node.endogenous or past[-2] == 0 else past[-1] / past[-2]
        data[name] = np.append(past, past[-1] * growth ** np.arange(1, len(path) - known + 1))
    residuals = node.residuals and replace(node.residuals, last_year=LAST_KNOWN)
    return replace(
        node,
        data=data,
        track=False,
        surveys=[],
        residuals=residuals,
        estimation=node.estimation and replace(node.estimation, last_year=LAST_KNOWN),
        samples_end_early=node.has_leads,
    )
