"""A difference between two solutions, by the route through which it reached each node."""

import numpy as np


def effects_by_route(unlinked, differences):
    """By role or link, each node's response to the `differences` in what it is mailed that way."""
    cells = unlinked.system.cells
    moves = {}
    for node in cells.nodes:
        for (route, _), name in node.routes.items():
            mailed = cells.of(node, name)
            moves.setdefault(route, np.zeros(len(differences)))[mailed] = differences[mailed]
    responses = unlinked.system.response(unlinked.values, np.column_stack(list(moves.values())))
    return dict(zip(moves, map(cells.public, responses.T), strict=True))
