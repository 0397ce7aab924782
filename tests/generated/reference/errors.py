"""A world's errors, as independent numbers `u` of variance 1 that move cells by `loadings @ u`."""

from dataclasses import dataclass

import numpy as np

from tests.generated.description import FIRST_YEAR, LAST_KNOWN
from tests.generated.reference.calculus import root_of


@dataclass(frozen=True)
class Errors:
    """`learnt` is the year in which each becomes known, and `owners` the node where it arises."""

    loadings: np.ndarray
    learnt: np.ndarray
    owners: np.ndarray


def errors_of(world, cells, from_residuals=False):
    """`from_residuals` gives those of McCarthy's method, which resampling has too."""
    blocks = []
    stated = {"exports": world.trade_errors} | world.price_errors
    stated |= {link.name: _by_receiver(link.error, world) for link in world.links}
    modelled = [node for node in cells.nodes if node.name in {one.name for one in world.nodes}]
    for node in cells.nodes:
        drawn = _measured(node, by_default=True) if from_residuals else []
        blocks += [(node.name, *block) for block in _model_errors(cells, node, without=drawn)]
        for (role, _), name in node.routes.items():
            if precision := stated.get(role, {}).get(node.name):
                root = root_of(precision, cells.yearly(cells.data, node, name))
                blocks.append(("trade", cells.first_of_each_year(node, f"error {name}"), root))
    for uncertain, moved in zip(world.uncertain_inputs, cells.inputs, strict=True):
        blocks.append(("trade", moved, root_of(uncertain.precision, np.ones(len(moved)))))
    loadings = [np.zeros((len(cells.data), 0))]
    learnt = []
    owners = []
    for owner, moved, root in blocks:
        block = np.zeros((len(cells.data), len(moved)))
        block[moved] = root
        loadings.append(block)
        learnt += list(cells.dates[moved])
        owners += [owner] * len(moved)
    for year in cells.years if from_residuals else []:
        loadings.append(_mixtures_of_residuals(cells, modelled, year))
        learnt += [year] * loadings[-1].shape[1]
        owners += ["all"] * loadings[-1].shape[1]
    return Errors(np.hstack(loadings), np.array(learnt), np.array(owners))


def _by_receiver(error, world):
    return error if isinstance(error, dict) else {node.name: error for node in world.nodes}


def _measured(node, by_default=False):
    """The equations whose errors are stated to come from residuals, or do so `by_default`."""
    if node.residuals:
        return node.residuals.equations
    if node.estimation:
        return [node.estimation.equation]
    return [one.variable for one in node.equations if by_default and not one.is_identity]


def _model_errors(cells, node, without):
    """Pairs of cells and a root of their errors' covariance."""
    each_period = np.eye(len(cells.horizon(node)))
    measured = _measured(node)
    for equation in node.equations:
        if equation.sd and equation.variable not in (*measured, *without):
            yield cells.of(node, f"add {equation.variable}"), equation.sd * each_period
    if measured and not without:
        rows = node.sample((node.residuals or node.estimation).last_year)
        residuals = _past_residuals(cells, node, measured, rows)
        root = np.linalg.qr(residuals / np.sqrt(len(rows)), mode="r").T
        moved = np.concatenate([cells.of(node, f"add {name}") for name in measured])
        yield moved, np.kron(root, each_period)
    for name, precision in node.uncertain.items():
        if name not in node.mailed:
            moved = cells.of(node, name)
            yield moved, root_of(precision, cells.data[moved])


def _past_residuals(cells, node, names, rows):
    if node.residuals and node.residuals.table is not None:
        return node.residuals.table[: len(rows)]
    equations = {equation.variable: equation for equation in node.equations}
    return np.column_stack([cells.miss(cells.data, node, equations[name], rows) for name in names])


def _mixtures_of_residuals(cells, nodes, year):
    """A column for each of `T` past years: all nodes' centred residuals in it, over `sqrt(T)`."""
    last_year = LAST_KNOWN - any(node.samples_end_early for node in nodes)
    count = last_year - FIRST_YEAR
    loadings = np.zeros((len(cells.data), count))
    for node in nodes:
        names = _measured(node, by_default=True)
        residuals = _past_residuals(cells, node, names, node.rows(FIRST_YEAR + 1, last_year))
        centred = (residuals - residuals.mean(axis=0)) / np.sqrt(count)
        for name, path in zip(names, centred.T, strict=True):
            moved = cells.of(node, f"add {name}", node.rows(year, year))
            loadings[moved] = path.reshape(count, node.per_year).T
    return loadings
