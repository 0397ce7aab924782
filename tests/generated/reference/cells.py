"""Every number of a world in one vector: a cell for each node, series and period.

Beside its data, a node has these series, which start at zero:

    "add V"     the add factor of the equation of V, through which its errors enter too
    "error V"   the error in the link of a mailed variable V, in the first period of each year
    "push V"    imports V that come from nowhere, likewise, for a spillover table

The coordinator's uncertain inputs have a cell for each year of the horizon.
"""

import re
from functools import cache

import numpy as np

from tests.generated.description import FIRST_YEAR

_TERM = re.compile(r"\b([A-Z][A-Z0-9_]*)(?:\((-?\d)\))?")
_DLOG = re.compile(r"dlog\((\w+)\)")


class Cells:
    def __init__(self, nodes, years, inputs=0):
        self.nodes = nodes
        self.years = years
        self._starts = {}
        data = []
        sizes = []
        dates = []
        owners = []
        for node in nodes:
            for name, (path, size) in _series_of(node).items():
                self._starts[node.name, name] = len(data)
                data += list(path)
                sizes += [size] * len(path)
                owners += [node.name] * len(path)
                dates += list(FIRST_YEAR + np.arange(len(path)) / node.per_year)
        self.inputs = len(data) + np.arange(inputs * len(years)).reshape(inputs, len(years))
        data += [0.0] * self.inputs.size
        sizes += [1.0] * self.inputs.size
        dates += years * inputs
        self.data = np.array(data)
        self.sizes = np.array(sizes)
        self.times = np.array(dates)
        self.dates = np.floor(self.times).astype(int)
        self.owners = np.array(owners + ["trade"] * self.inputs.size)

    def horizon(self, node):
        return node.rows(self.years[0], self.years[-1])

    def of(self, node, name, rows=None):
        """The cells of a series in these rows of the data, by default in the horizon."""
        return self._starts[node.name, name] + (self.horizon(node) if rows is None else rows)

    def first_of_each_year(self, node, name):
        return self.of(node, name)[:: node.per_year]

    def yearly(self, values, node, name, years=None):
        """A variable in the world's periods. `values` may have a column for each of many points."""
        years = years or self.years
        own = values[self.of(node, name, node.rows(years[0], years[-1]))]
        by_year = own.reshape(len(years), node.per_year, *values.shape[1:])
        return np.tensordot(node.weights(name), by_year, axes=(0, 1))

    def public(self, values):
        """What a round reports of `values`, by node, variable and year."""
        return {
            (node.name, name, year): value
            for node in self.nodes
            for name in node.public
            for year, value in zip(self.years, self.yearly(values, node, name), strict=True)
        }

    def public_sizes(self):
        return self.public(self.sizes)

    def evaluate(self, values, node, expression, rows):
        """An expression of the model language, in these rows of the data."""

        def term(name, shift):
            path = values[self.of(node, name, rows + shift)]
            if name in node.endogenous and rows[-1] + shift > self.horizon(node)[-1]:
                path[-1] = self._beyond_the_horizon(values, node, name)
            return path

        return eval(_compiled(expression), {"log": np.log, "term": term})

    def _beyond_the_horizon(self, values, node, name):
        before, last, given = values[self.of(node, name, self.horizon(node)[-1] + np.arange(-1, 2))]
        if node.terminal == "level":
            return last
        if node.terminal == "difference":
            return last + (last - before)
        if node.terminal == "growth":
            return last * (last / before)
        return given

    def miss(self, values, node, equation, rows):
        """The left side of an equation less its right side, with no add factor."""
        return self.evaluate(values, node, f"{equation.left} - ({equation.right})", rows)


def _series_of(node):
    """Each series' path and typical size."""
    series = {name: (path, node.sizes[name]) for name, path in node.data.items()}
    zeros = np.zeros(len(next(iter(node.data.values()))))
    for equation in node.equations:
        size = node.sizes[equation.variable] if equation.form == "level" else 1.0
        series[f"add {equation.variable}"] = (zeros, size)
    for name in node.mailed:
        series[f"error {name}"] = (zeros, node.sizes[name])
    for (role, _), name in node.links.items():
        if role == "imports":
            series[f"push {name}"] = (zeros, node.sizes[name])
    return series


@cache
def _compiled(expression):
    expanded = _DLOG.sub(r"log(\1/\1(-1))", expression)
    python = _TERM.sub(lambda term: f"term('{term[1]}', {term[2] or 0})", expanded)
    return compile(python, expression, "eval")
