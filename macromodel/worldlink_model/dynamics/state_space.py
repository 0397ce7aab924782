"""The state-space form, and how it is taken from a model around its solution."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from worldlink_common.errors import RequestError, SolveError
from worldlink_common.types import Floats
from worldlink_model.model import ParsedModel
from worldlink_model.problem import Problem
from worldlink_model.solver.engine import Engine
from worldlink_model.solver.factor import Factor
from worldlink_model.solver.linearisation import Linearisation

_LARGEST_LOG_CHANGE = 0.7
"""A series that about doubles or halves in one period comes too near zero to serve as a unit."""

_UNLIKE = 1e4
"""Series whose sizes differ by more than this factor are in unlike units."""

Lagged = tuple[str, int]
"""A series, and how many periods back it is read."""


@dataclass(frozen=True)
class StateSpace:
    """`y(t) = transition y(t-1) + impact x(t)`, and `outputs(t) = memory y(t-1) + direct x(t)`.

    `sizes` say how large the series are, by the names of states, inputs and outputs. Each is 0 for
    a series of zeros, and counts as 1 if it is absent.
    """

    transition: Floats
    impact: Floats
    memory: Floats
    direct: Floats
    states: list[str]
    inputs: list[str]
    outputs: list[str]
    sizes: Mapping[str, float] = field(default_factory=dict)

    def sizes_of(self, names: Sequence[str]) -> Floats:
        return np.array([self.sizes.get(name) or 1.0 for name in names])

    def importance(self, periods: int) -> tuple[Floats, Floats]:
        """Weights for the outputs and the inputs, by which their multipliers can be added up.

        They are 1 unless the units are so unlike that, say, a rate would vanish beside a GDP.
        """
        outputs, inputs = self.sizes_of(self.outputs), self.sizes_of(self.inputs)
        if not any(s.size and s.max() > _UNLIKE * s.min() for s in (outputs, inputs)):
            return np.ones(len(outputs)), np.ones(len(inputs))
        # An input of zeros has no size, and counts as much as the strongest of the others.
        effects = np.linalg.norm(self.multipliers(periods) / outputs[:, None], axis=(0, 1))
        is_zero = np.array([self.sizes.get(name) == 0 for name in self.inputs], dtype=bool)
        strongest = (effects * inputs)[~is_zero].max(initial=0) or 1.0
        np.divide(strongest, effects, out=inputs, where=is_zero & (effects > 0))
        return 1 / outputs, inputs

    def multipliers(self, periods: int) -> Floats:
        """By lag, output and input: the effect of one unit in one period."""
        effects = [self.direct]
        state = self.impact
        for _ in range(periods - 1):
            effects.append(self.memory @ state)
            state = self.transition @ state
        return np.array(effects)


def relative_variables(engine: Engine, solution: Problem) -> list[str]:
    """Those that are measured as a share of their own path, so that growth does not look unstable.

    In a nonlinear model they are the ones that stay well above zero. A linear model has none.
    """
    if _is_linear(engine, solution):
        return []
    return [name for name in solution.model.variables if _stays_positive(solution.column(name))]


def _is_linear(engine: Engine, solution: Problem) -> bool:
    """Whether the derivatives by the variables stay the same when the variables move."""
    count = len(solution.model.variables)
    moved = solution.copy()
    # Each moves by a different share, as some derivatives depend only on the variables' ratios.
    moved.values[:, :count] *= np.linspace(1.01, 1.02, count)
    before = engine.residuals.jacobian(solution)
    after = engine.residuals.jacobian(moved)
    by_variable = before.indices % solution.values.shape[1] < count
    return np.allclose(before.data[by_variable], after.data[by_variable], rtol=1e-12, atol=0)


def _stays_positive(series: Floats) -> bool:
    path = series[~np.isnan(series)]
    return bool((path > 0).all() and (np.abs(np.diff(np.log(path))) < _LARGEST_LOG_CHANGE).all())


def linearise(
    engine: Engine,
    solution: Problem,
    inputs: Sequence[str],
    outputs: Sequence[str],
    relative: Sequence[str],
    period: int,
) -> StateSpace:
    """The form in one `period` of the span. Its state is the outputs and all that is lagged.

    An endogenous variable among the `inputs` stands for its add factor. Each state is either an
    endogenous variable, which follows the equations, or a copy of an input or of an earlier state.
    """
    model = solution.model
    if not engine.is_causal(solution) or model.has_leads or not solution.active.all():
        raise RequestError(
            "The model has leads, or holds a variable, so it has no state-space form."
        )
    carriers = [model.carrier(name) for name in inputs]
    states = _states(model, carriers, outputs)
    # The columns of `[A B]`: the states as they were a period ago, and then the inputs.
    causes = [(name, lag + 1) for name, lag in states] + [(name, 0) for name in carriers]
    column_of = {cause: column for column, cause in enumerate(causes)}
    effects = _effects(engine, solution, causes, relative, period)
    system = np.zeros((len(states), len(causes)))
    for row, (name, lag) in enumerate(states):
        if lag == 0 and name in model.equation_of:
            system[row] = effects[model.columns[name]]
        elif (name, lag) in column_of:
            system[row, column_of[name, lag]] = 1
    transition, impact = np.hsplit(system, [len(states)])
    read = [states.index((name, 0)) for name in outputs]
    labels = [f"{name}(-{lag})" if lag else name for name, lag in states]
    size_of = _sizes(engine, solution, relative)
    sizes = {name: size_of[name] for name in inputs}
    sizes |= {
        label: size_of.get(name, 1.0) for label, (name, _) in zip(labels, states, strict=True)
    }
    return StateSpace(
        transition, impact, transition[read], impact[read], labels, [*inputs], [*outputs], sizes
    )


def _sizes(engine: Engine, solution: Problem, relative: Sequence[str]) -> dict[str, float]:
    """By their terms, as a gap or a balance may be zero but for rounding."""
    names = list(solution.model.variables)
    positions = solution.stacked(names)
    try:
        terms = Linearisation(engine, solution).term_sizes(positions)
    except SolveError:
        terms = np.abs(solution.flat[positions])  # Only one period needs to have derivatives.
    largest = np.nan_to_num(terms).reshape(-1, len(names)).max(axis=0)
    return dict(zip(names, largest.tolist(), strict=True)) | dict.fromkeys(relative, 1.0)


def _states(model: ParsedModel, carriers: Sequence[str], outputs: Sequence[str]) -> list[Lagged]:
    """A series that the equations read up to `n` periods back is a state at lags 0 to `n - 1`."""
    moving = {*model.endogenous, *carriers}
    depth = dict.fromkeys(outputs, 1)
    for term in model.terms:
        if term.name in moving and term.shift < 0 and term.at is None:
            depth[term.name] = max(depth.get(term.name, 0), -term.shift)
    return [(name, lag) for name, count in depth.items() for lag in range(count)]


def _effects(
    engine: Engine,
    solution: Problem,
    causes: Sequence[Lagged],
    relative: Sequence[str],
    period: int,
) -> Floats:
    """The effect of each cause (columns) on each endogenous variable (rows) within `period`.

    It is `-J0^-1 J1`, where `J0` holds the derivatives of that period's equations by the current
    endogenous variables, and `J1` those by the causes.
    """
    model = solution.model
    count = len(model.equations)
    row = solution.start + period
    units = np.ones(solution.values.shape)
    for name in relative:
        units[:, model.columns[name]] = np.nan_to_num(solution.column(name), nan=1.0)
    slopes = engine.residuals.jacobian(solution)[period * count : (period + 1) * count]
    slopes = sparse.csr_array(slopes @ sparse.diags_array(units.ravel()))

    def slopes_by(terms: Sequence[Lagged]) -> sparse.csr_array:
        positions = [(row - lag) * len(model.columns) + model.columns[name] for name, lag in terms]
        return sparse.csr_array(slopes[:, np.array(positions, dtype=np.intp)])

    current = Factor(slopes_by([(name, 0) for name in model.endogenous]), np.ones(count))
    return -current.solve(slopes_by(causes).toarray())
