"""The stacked system `F(v) = 0`: every equation of every node, and every link, in every period."""

from dataclasses import dataclass, field, replace

import numpy as np

from tests.generated.reference import calculus
from tests.generated.reference.cells import Cells
from tests.generated.reference.mail import Mail

_TOLERANCE = 1e-12


@dataclass
class System:
    """Each equation belongs to the cell that it normally determines.

    `active` marks the cells whose equations hold, and `free` those that are solved for. A hold
    takes a cell out of both. A target takes it out of `free`, and puts its instrument in.
    `lagged_instruments` pairs the cells of a target with those of an instrument that acts earlier.
    """

    cells: Cells
    mail: Mail
    active: np.ndarray
    free: np.ndarray
    lagged_instruments: list = field(default_factory=list)

    @classmethod
    def of(cls, cells, mail, linked):
        """Unless the nodes are `linked`, each keeps its own assumptions about its mail."""
        solved = np.zeros(len(cells.data), dtype=bool)
        for node in cells.nodes:
            for name in node.endogenous + (node.mailed if linked else []):
                solved[cells.of(node, name)] = True
        return cls(cells, mail, solved, solved.copy())

    def residuals(self, values):
        cells = self.cells
        residuals = np.zeros_like(values)
        implied = self.mail.implied(values)
        for node in cells.nodes:
            for equation in node.equations:
                miss = cells.miss(values, node, equation, cells.horizon(node))
                add_factor = values[cells.of(node, f"add {equation.variable}")]
                residuals[cells.of(node, equation.variable)] = miss - add_factor
            for (route, _), name in node.routes.items():
                error = values[cells.first_of_each_year(node, f"error {name}")]
                yearly = implied[node.name, name] + error
                mailed = self._in_own_periods(yearly, node, name, route)
                residuals[cells.of(node, name)] = values[cells.of(node, name)] - mailed
        return residuals[self.active]

    def _in_own_periods(self, yearly, node, name, route):
        """A year's value as a shift of the node's own assumption, a multiple of it, or flat."""
        cells = self.cells
        assumed = cells.data[cells.of(node, name)]
        is_shifted = self.mail.is_tracked if node.spread == "flat" else self.mail.is_additive(route)
        if is_shifted:
            gap = yearly - cells.yearly(cells.data, node, name)[:, None]
            shift = gap / node.weights(name).sum()
            return assumed[:, None] + np.repeat(shift, node.per_year, axis=0)
        return spreading(node, name, assumed)[:, None] * np.repeat(yearly, node.per_year, axis=0)

    def jacobian(self, values):
        directions = np.zeros((len(values), self.free.sum()))
        directions[self.free] = np.eye(self.free.sum())
        return calculus.derivative(self.residuals, values, directions)

    def solve(self, start):
        """Newton's method, which keeps a Jacobian for as long as the steps shrink fast."""
        values = start.copy()
        sizes = self.cells.sizes[self.free]
        jacobian = self.jacobian(values)
        last_length = np.inf
        for _ in range(60):
            step = calculus.solve(jacobian, self.residuals(values[:, None]), sizes)[:, 0]
            values[self.free] -= step
            length = np.abs(step / sizes).max()
            if length < _TOLERANCE:
                return values
            if length > 0.1 * last_length:
                jacobian = self.jacobian(values)
            last_length = length
        raise ArithmeticError("The reference did not converge.")

    def response(self, values, moves):
        """The change in every cell, to first order, for each column of `moves` in given cells.

        `dv[free] = -J^-1 F'(v) move`.
        """
        changes = np.where(self.free[:, None], 0.0, moves)
        impacts = calculus.derivative(self.residuals, values, changes)
        sizes = self.cells.sizes[self.free]
        changes[self.free] = -calculus.solve(self.jacobian(values), impacts, sizes)
        return changes

    def from_time(self, time):
        """The earlier periods stand. A target whose instrument lies in them is given up."""
        is_ahead = self.cells.times >= time
        free = self.free & is_ahead
        for target, instrument in self.lagged_instruments:
            free[target] = is_ahead[target] & ~is_ahead[instrument]
        return replace(self, active=self.active & is_ahead, free=free)

    def with_errors(self, start, loadings, errors, learnt=None):
        """The solution when `loadings @ errors` is added to `start`, and its derivative by them.

        An error that is `learnt` only in some year is a surprise: the world is solved without it,
        and then again from that year on (Fair and Taylor).
        """
        if learnt is None:
            values = self.solve(start + loadings @ errors)
            return values, self.response(values, loadings)
        values = self.solve(start)
        responses = np.zeros(loadings.shape)
        for year in self.cells.years:
            plan = self.from_time(year)
            news = loadings * (learnt == year)
            for node in self.cells.nodes:
                if node.has_leads:
                    news = news + self._unforeseen(node, values, news, year)
            values = plan.solve(values + news @ errors)
            responses = plan.response(values, responses + news)
        return values, responses

    def _unforeseen(self, node, values, news, year):
        """The moves that keep a node from foreseeing its own `news` within the year.

        It hears of its mail at the start of the year, but of an error only in that error's period.
        So, to first order, the equations of the year's earlier periods miss by what the error does
        to their leads at given mail. So does a target whose instrument has already moved.
        """
        cells = self.cells
        equations = np.concatenate([cells.of(node, name) for name in node.endogenous])
        adjusting = np.concatenate([cells.of(node, f"add {name}") for name in node.endogenous])
        is_own = cells.owners == node.name
        for name in node.mailed:
            is_own[cells.of(node, name)] = False
        moves = np.zeros(news.shape)
        for time in np.unique(cells.times[is_own & (cells.dates == year)])[1:]:
            plan = self.from_time(time)
            alone = replace(plan, active=plan.active & is_own, free=plan.free & is_own)
            changes = alone.response(values, news * (is_own & (cells.times == time))[:, None])
            earlier = self.active & is_own & (year <= cells.times) & (cells.times < time)
            misses = np.zeros(news.shape)
            residuals = replace(self, active=earlier).residuals
            misses[earlier] = calculus.derivative(residuals, values, changes)
            moves[adjusting] += misses[equations]
            given_up = alone.free & ~self.from_time(year).free
            moves[given_up] += changes[given_up]
        return moves


def exports_of(node):
    return [name for (role, _), name in node.links.items() if role == "exports"]


def spreading(node, name, path):
    """The value in each of a node's periods, per unit of its year's. `path` has whole years."""
    weights = node.weights(name)
    if node.spread == "flat" or node.per_year == 1:
        return np.full(len(path), 1 / weights.sum())
    by_year = path.reshape(-1, node.per_year)
    return (by_year / (by_year @ weights)[:, None]).ravel()
