"""Pairs of equations that say the same thing, such as `Y = Z + X` and `Z = Y - X`.

Such a pair leaves one of its variables undetermined. A solver that evaluates equations in turn, as
ModelFlow's does, never notices: the first gives `Y` from the `Z` of the data, and the second gives
that `Z` back. Newton's method would find the pair singular, so it is told to keep `Z`.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import combinations

import numpy as np

from worldlink_common.errors import SingularError
from worldlink_model.compiler import graph
from worldlink_model.expression import Call, Leaf, Variable, isolate, leaves, subtract, walk
from worldlink_model.model import Equation
from worldlink_model.problem import Problem

_SMOOTH = ("sum", "neg", "*", "/", "^", "log", "exp")
"""Equations that are made of these, and agree at a few random points, agree everywhere."""
_POINTS = 4
_ROUNDING = 1e-12


def restated_pairs(equations: Iterable[Equation]) -> Iterator[tuple[Equation, Equation]]:
    """Each pair, in the order of `equations`."""
    by_leaves: dict[frozenset[Leaf], list[Equation]] = {}
    for equation in equations:
        read = frozenset(leaves(subtract(equation.left, equation.right)))
        by_leaves.setdefault(read, []).append(equation)
    for alike in by_leaves.values():
        yield from (pair for pair in combinations(alike, 2) if _restates(*pair))


def _restates(first: Equation, second: Equation) -> bool:
    """Whether `second` holds for any values, once `first` has given its variable."""
    parts = (part for equation in (first, second) for part in walk(equation.residual))
    if any(isinstance(part, Call) and part.function not in _SMOOTH for part in parts):
        return False
    unknown = Variable(first.variable)
    formula = isolate(first.left, first.right, unknown)
    if formula is None or unknown in leaves(formula):
        return False
    with graph.BUILDING:
        symbols = graph.Symbols()
        solved = graph.build(formula, symbols.__getitem__)
        sides = [
            graph.build(side, lambda leaf: solved if leaf == unknown else symbols[leaf])
            for side in (second.left, second.right)
        ]
        compiled = graph.Compiled(list(symbols.values()), graph.vector(sides))
    left, right = compiled.map(np.random.default_rng(0).uniform(1, 2, (_POINTS, len(symbols)))).T
    return bool(np.allclose(left, right, rtol=_ROUNDING, atol=0))


def hold_restated(problem: Problem) -> Problem:
    """`problem` with one variable of each pair held at its data: the second, or else the first.

    A period is left alone if a scenario already holds either of them.
    """
    model = problem.model
    pairs = [pair for pair in model.restated if all(name in model.equation_of for name in pair)]
    if not pairs:
        return problem
    held = problem.copy()
    for pair in pairs:
        columns = [model.columns[name] for name in pair]
        is_open = (held.free[:, columns] & held.active[:, columns]).all(axis=1)
        for column in reversed(columns):
            keeps_data = is_open & ~np.isnan(held.values[held.rows, column])
            held.free[keeps_data, column] = False
            held.active[keeps_data, column] = False
            is_open &= ~keeps_data
        if is_open.any():
            raise _undetermined(problem, pair, int(is_open.argmax()))
    return held


def _undetermined(problem: Problem, pair: tuple[str, str], period: int) -> SingularError:
    first, second = (problem.model.equation_of[name] for name in pair)
    when = problem.span.labels[period]
    return SingularError(
        f"{problem.model.source}, {when}: there is no unique solution, as the identities of "
        f"{first.variable} (line {first.line}) and {second.variable} (line {second.line}) restate "
        f"each other. Give {first.variable} or {second.variable} its values in the data, which it "
        "then keeps; or replace one identity with an equation that determines its variable.",
        variable=first.variable,
        period=when,
    )
