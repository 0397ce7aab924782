"""The effect of the same lasting shock in each country on every other, to first order."""

import numpy as np

from tests.generated.reference.system import exports_of


def spillovers(solution, wishes):
    """By origin, node, variable and year. `wishes` are the options of `worldlink spillovers`."""
    cells = solution.system.cells
    shock = wishes.get("shock")
    origins = [node for node in cells.nodes if (shock in node.published if shock else node.trades)]
    moves = np.column_stack([_shock(solution, origin, wishes) for origin in origins])
    responses = solution.system.response(solution.values, moves)
    effects = {}
    for node in cells.nodes:
        names = [name for name in wishes.get("variables", exports_of(node)) if name in node.public]
        for name in names:
            by_origin = cells.yearly(responses, node, name).T
            for origin, path in zip(origins, by_origin, strict=True):
                # A push on imports is outside the model, so it says nothing of its own country.
                if shock is None and origin is node:
                    continue
                for year, effect in zip(cells.years, path, strict=True):
                    effects[origin.name, node.name, name, year] = effect
    return effects


def _shock(solution, node, wishes):
    cells = solution.system.cells
    share = wishes.get("percent", 1.0) / 100
    move = np.zeros(len(cells.data))
    if name := wishes.get("shock"):
        yearly = share * cells.yearly(solution.values, node, wishes["of"])
        move[cells.of(node, name)] = np.repeat(yearly, node.per_year) / node.weights(name).sum()
        return move
    for (role, _), name in node.links.items():
        if role == "imports":
            pushes = cells.first_of_each_year(node, f"push {name}")
            move[pushes] = share * cells.yearly(solution.values, node, name)
    return move
