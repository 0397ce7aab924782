"""All that nodes are mailed, `x = g(y)`: by trade and by weighted links.

Tracking comes first, and then a scenario's changes to a link. Errors are added last, by the system.
"""

import numpy as np

from tests.generated.description import ADDITIVE_FORMS
from tests.generated.reference.addressees import named_by
from tests.generated.reference.links import weighted_sum
from tests.generated.reference.trade import Trade

_ROUNDING = 1e-9


class Mail:
    """With a `control` solution, each equation gets the add factor with which it holds there."""

    def __init__(self, world, cells, scenario, control=None):
        self.trade = Trade(world, cells, scenario)
        self._world = world
        self._cells = cells
        self._links = {link.name: link for link in world.links}
        self._changes = [
            one for one in scenario.get("conversion", []) if one["link"] in self._links
        ]
        self._terms = {}
        self._factors = {}
        self.is_tracked = control is not None
        if self.is_tracked:
            self._track(control[:, None])

    def is_additive(self, route):
        if route in self._links:
            return self._links[route].form in ADDITIVE_FORMS
        return route == "tariff_rate"

    def implied(self, values):
        """By the names of node and variable, an array by year and by point of evaluation."""
        mailed = self.trade.implied(values)
        for node in self._world.nodes:
            for route, name in node.receives.items():
                link = self._links[route]
                mailed[node.name, name] = weighted_sum(link, node, values, self._world, self._cells)
        for key in mailed:
            mailed[key] = mailed[key] * self._factors.get(key, 1.0) + self._terms.get(key, 0.0)
        for change in self._changes:
            for node in self._world.nodes:
                name = node.receives.get(change["link"])
                if name and node.name in named_by(change["node"], self._world):
                    self._convert(mailed[node.name, name], change)
        return mailed

    def add_factors(self):
        """Those of tracking by node, variable and year: the factors, and the terms."""
        return [
            {
                (*key, year): value
                for key, path in paths.items()
                for year, value in zip(self._world.years, path[:, 0], strict=True)
            }
            for paths in (self._factors, self._terms)
        ]

    def _track(self, control):
        implied = Mail(self._world, self._cells, scenario={}).implied(control)
        for node in self._cells.nodes:
            for (route, _), name in node.routes.items():
                key = (node.name, name)
                assumed = self._cells.yearly(control, node, name)
                # No factor makes something of nothing, so a flow of zero gets a term too.
                is_zero = np.abs(implied[key]) < _ROUNDING * node.yearly_size(name)
                is_term = is_zero | self.is_additive(route)
                self._terms[key] = np.where(is_term, assumed - implied[key], 0.0)
                self._factors[key] = np.divide(
                    assumed, implied[key], out=np.ones_like(assumed), where=~is_term
                )

    def _convert(self, path, change):
        """Change `path` in place: an additive link itself, and any other by a factor of 1."""
        first = self._world.years[0]
        years = slice(change["from"] - first, change["to"] + 1 - first)
        operation = next(key for key in ("set", "add", "percent") if key in change)
        amounts = np.reshape(change[operation], (-1, 1))

        def changed(value):
            outcomes = {
                "set": amounts,
                "add": value + amounts,
                "percent": value * (1 + amounts / 100),
            }
            return outcomes[operation]

        if self.is_additive(change["link"]):
            path[years] = changed(path[years])
        else:
            path[years] *= changed(1.0)
