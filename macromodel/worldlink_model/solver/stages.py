"""The compiled stages that solve one period: a run of formulas, or a simultaneous block."""

from __future__ import annotations

import math
from collections import ChainMap
from collections.abc import Iterator, Sequence
from functools import cached_property

import casadi
import numpy as np

from worldlink_common.errors import ConvergenceError, DomainError, SolveError
from worldlink_common.numerics.scale import SMALLEST
from worldlink_common.types import Floats, Indices
from worldlink_model.compiler import graph
from worldlink_model.compiler.elimination import eliminate, pivot_order
from worldlink_model.compiler.graph import Symbolic, absolute, over, plus, square, times
from worldlink_model.compiler.ordering import Block
from worldlink_model.compiler.templates import from_template
from worldlink_model.compiler.terms import Terms
from worldlink_model.expression import Expression, Leaf, leaves, summands
from worldlink_model.model import ParsedModel
from worldlink_model.problem import Leaves, Problem
from worldlink_model.solver.diagnosis import domain_error
from worldlink_model.solver.factor import CANCELLED
from worldlink_model.solver.newton import (
    RESIDUAL_TOLERANCE,
    STEP_TOLERANCE,
    System,
    is_settled,
    solve_system,
)
from worldlink_model.solver.sweeps import Sweep

_QUICK_ITERATIONS = 15
"""Compiled Newton steps to try, before the slower method with pivoting and damping takes over."""
_BLIND_LEVELS = (0.5, 100.0)
"""The guesses of last resort: one that suits shares and rates, and one that suits indices."""


class Recursive:
    """Equations that are evaluated in turn. `leaves` are its unknowns, then what it reads."""

    def __init__(self, model: ParsedModel, block: Block) -> None:
        self.block = block
        self._size = len(block.unknowns)
        (compiled, known), numbers = from_template(
            _compile_formulas, block.formulas, block.unknowns
        )
        self.compiled = compiled.filled_with(numbers)
        self.leaves = Leaves(model, [*block.unknowns, *known])

    def solve(self, problem: Problem, period: int, positions: Indices) -> None:
        inputs, outputs, evaluate = self.compiled.buffers()
        flat = problem.flat
        inputs[:] = flat[positions[self._size :]]
        evaluate()
        flat[positions[: self._size]] = outputs
        if not np.isfinite(outputs).all():
            first = int(np.isfinite(outputs).argmin())
            equation = self.block.equations[first]
            raise domain_error(problem, equation, period, self.block.formulas[first])


class Simultaneous:
    """Equations that are solved together. `leaves` are its unknowns, then what it reads."""

    def __init__(self, model: ParsedModel, block: Block) -> None:
        self.model = model
        self.block = block
        self._size = len(block.unknowns)
        used = (leaf for equation in block.equations for leaf in equation.leaves)
        self.leaves = Leaves(model, dict.fromkeys([*block.unknowns, *used]))

    @cached_property
    def compiled(self) -> graph.Compiled | None:
        """Gives the next guess, and then a number that is at most 1 if the present one is right."""
        residuals = [equation.residual for equation in self.block.equations]
        inputs = tuple(self.leaves.leaves)
        compiled, numbers = from_template(_compile_newton_step, residuals, inputs)
        return compiled and compiled.filled_with(numbers)

    @cached_property
    def sweep(self) -> Sweep:
        return Sweep(self.block, self.leaves.leaves)

    @cached_property
    def _terms(self) -> Terms:
        return Terms(self.model, [equation.residual for equation in self.block.equations])

    def system(self, problem: Problem, period: int, positions: Indices) -> System:
        return System(
            problem,
            self.block.equations,
            self._terms,
            periods=slice(period, period + 1),
            rows=np.arange(self._size),
            unknowns=positions[: self._size],
        )

    def solve(self, problem: Problem, period: int, positions: Indices) -> None:
        if self.compiled is not None:
            inputs, outputs, evaluate = self.compiled.buffers()
            guess = inputs[: self._size]
            improved = outputs[: self._size]
            inputs[:] = problem.flat[positions]
            for _ in range(_QUICK_ITERATIONS):
                evaluate()
                miss = outputs[-1]
                if miss <= 1:
                    problem.flat[positions[: self._size]] = improved
                    return
                if not math.isfinite(miss):
                    break
                guess[:] = improved
            else:
                start = problem.flat[positions[: self._size]]
                if is_settled(self.system(problem, period, positions), guess.copy()):
                    return
                problem.flat[positions[: self._size]] = start
        self._solve_carefully(problem, period, positions)

    def _solve_carefully(self, problem: Problem, period: int, positions: Indices) -> None:
        system = self.system(problem, period, positions)
        failures: list[SolveError] = []
        for guess in self._guesses(problem, positions):
            try:
                return solve_system(system, guess)
            except SolveError as failure:
                failures.append(failure)
        # A guess may be invalid or singular by bad luck, so the attempt that got furthest speaks.
        raise min(
            failures,
            key=lambda error: (
                isinstance(error, DomainError),
                not isinstance(error, ConvergenceError),
            ),
        )

    def _guesses(self, problem: Problem, positions: Indices) -> Iterator[Floats]:
        """Starting values, best first: the data, the period before, and then arbitrary levels."""
        inputs = problem.flat[positions]
        given = inputs[: self._size].copy()
        previous = problem.flat[positions[: self._size] - problem.values.shape[1]]
        yield given
        yield self.sweep.warm_up(inputs)
        if not np.array_equal(previous, given) and np.isfinite(previous).any():
            yield np.where(np.isfinite(previous), previous, given)
        for level in _BLIND_LEVELS:
            # Unequal values keep terms like log(a - b) and 1/(a - b) away from zero.
            inputs[: self._size] = level * np.linspace(1.0, 1.3, self._size)
            yield inputs[: self._size].copy()
            yield self.sweep.warm_up(inputs)


def _compile_formulas(
    formulas: Sequence[Expression], blanks: Sequence[Leaf], unknowns: Sequence[Leaf]
) -> tuple[graph.Compiled, list[Leaf]]:
    """A function that gives the `unknowns`, and the leaves that it takes before the blanks."""
    known = graph.Symbols()
    numbers = [graph.symbol() for _ in blanks]
    found = dict(zip(blanks, numbers, strict=True))
    for unknown, formula in zip(unknowns, formulas, strict=True):
        found[unknown] = graph.build(
            formula, lambda leaf: found[leaf] if leaf in found else known[leaf]
        )
    solved = graph.vector([found[unknown] for unknown in unknowns])
    return graph.Compiled([*known.values(), *numbers], solved), list(known)


def _compile_newton_step(
    equations: Sequence[Expression], blanks: Sequence[Leaf], inputs: Sequence[Leaf]
) -> graph.Compiled | None:
    """A function from `inputs` to `x - J^-1 f(x)` and the miss. None if the block is too dense.

    `equations` are the residuals `f`, and as many of the first inputs are the unknowns `x`.

    The miss is a sum of squared ratios, three for each equation: the residual and the step against
    their tolerances, and rounding error against the pivot. So at most 1 means that all are met.
    """
    unknowns = inputs[: len(equations)]
    column_of = {unknown: i for i, unknown in enumerate(unknowns)}
    pattern = [
        sorted({column_of[leaf] for leaf in leaves(equation) if leaf in column_of})
        for equation in equations
    ]
    order = pivot_order(pattern)
    if order is None:
        return None
    symbols = {leaf: graph.symbol() for leaf in (*inputs, *blanks)}
    guess = [symbols[unknown] for unknown in unknowns]
    residuals, sizes, jacobian = _linearise(equations, unknowns, symbols, pattern)
    step, pivots = eliminate(jacobian, residuals, order)
    scales = [plus(absolute(value), graph.constant(SMALLEST)) for value in guess]
    misses = []
    for i, row in enumerate(jacobian):
        size = graph.total([sizes[i], *[times(absolute(row[j]), scales[j]) for j in row]])
        misses += [
            over(residuals[i], times(graph.constant(RESIDUAL_TOLERANCE), size)),
            over(times(row[i], step[i]), times(graph.constant(STEP_TOLERANCE), size)),
            over(times(graph.constant(CANCELLED), row[i]), pivots[i]),
        ]
    # A sum of squares, unlike a maximum, passes NaN on.
    miss = graph.total([square(part) for part in misses])
    improved = list(map(graph.minus, guess, step))
    return graph.Compiled(list(symbols.values()), graph.vector([*improved, miss]))


def _linearise(
    equations: Sequence[Expression],
    unknowns: Sequence[Leaf],
    symbols: dict[Leaf, Symbolic],
    pattern: list[list[int]],
) -> tuple[list[Symbolic], list[Symbolic], list[dict[int, Symbolic]]]:
    """Each equation's residual, the size of its terms, and its derivatives by column."""
    # Each equation is built on private copies of its unknowns, so that one reverse sweep gives all
    # derivatives. The shared symbols are put back afterwards.
    residuals = []
    sizes = []
    private: list[Symbolic] = []
    for equation, columns in zip(equations, pattern, strict=True):
        copies = {unknowns[j]: graph.symbol() for j in columns}
        lookup = ChainMap(copies, symbols).__getitem__
        terms = [graph.build(term, lookup) for term in summands(equation)]
        residuals.append(graph.total(terms))
        sizes.append(graph.total(list(map(absolute, terms))))
        private += copies.values()
    shared = [symbols[unknowns[j]] for columns in pattern for j in columns]
    stacked = casadi.vertcat(graph.vector(residuals + sizes), graph.gradient(residuals, private))
    merged = casadi.substitute(stacked, graph.vector(private), graph.vector(shared))
    parts = iter(casadi.vertsplit(merged))
    residuals = [next(parts) for _ in pattern]
    sizes = [next(parts) for _ in pattern]
    jacobian = [{j: next(parts) for j in columns} for columns in pattern]
    return residuals, sizes, jacobian
