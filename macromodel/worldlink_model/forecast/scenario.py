"""A scenario's changes, applied to a problem."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from worldlink_common.errors import RequestError
from worldlink_model.expression import Call, to_text, walk
from worldlink_model.model import Equation, ParsedModel
from worldlink_model.problem import Problem
from worldlink_protocol.scenario import Change

BREAKS_IDENTITY = "sets an identity aside"
IN_OTHER_UNITS = "is in the units of its left side"
_LARGEST_EXPONENT = 700


def apply_changes(problem: Problem, changes: Sequence[Change], baseline: Problem | None) -> Problem:
    """`baseline` is the solution without them. It is needed only if `needs_baseline(changes)`."""
    changed = problem.copy()
    for change in changes:
        what = f"The change to {change.names[0]}"
        if change.of is not None:
            raise RequestError(f"{what}: 'of' needs a world's baseline. Give the amounts as 'add'.")
        if change.equation is not None:
            add_factor = _equation(problem.model, change.equation, what).add_factor
            change.apply(changed.column(add_factor)[problem.rows], problem.span, what)
        elif change.holds:
            _hold(changed, change, what, baseline)
        else:
            _change_variable(changed, change, what)
    return changed


def needs_baseline(changes: Sequence[Change]) -> bool:
    """Whether some variable is to be held at a distance from its baseline solution."""
    return any(change.is_relative_hold for change in changes)


def units_note(equation: Equation, change: Change, discreet: bool = False) -> str | None:
    """What a change to an add factor means, if its units are not those of the variable.

    A `discreet` note quotes nothing of the equation.
    """
    functions = {term.function for term in walk(equation.left) if isinstance(term, Call)}
    if functions <= {"sum", "neg"} or change.add is None:
        return None
    amount = max(change.add, key=abs)
    left = "" if discreet else f", {to_text(equation.left)}"
    note = (
        f"add = {amount:g} on the equation of {equation.variable} {IN_OTHER_UNITS}{left}, "
        f"which may be neither percent nor the units of {equation.variable}."
    )
    if "log" in functions and abs(amount) < _LARGEST_EXPONENT:
        note += (
            f" In logarithms, it changes a value by {100 * math.expm1(amount):+.3g}%; "
            "one percent is about 0.01."
        )
    return note


def _equation(model: ParsedModel, name: str, what: str) -> Equation:
    variable = model.find(name, what)
    if variable not in model.equation_of:
        raise RequestError(
            f"{what}: {variable} is exogenous, so it has no equation and needs no holding. "
            f'Change it with variable = "{variable}" alone.',
            variable=variable,
        )
    return model.equation_of[variable]


def _change_variable(problem: Problem, change: Change, what: str) -> None:
    name = problem.model.find(change.names[0], what)
    if name in problem.model.equation_of and change.span(problem.span).last >= problem.span.first:
        raise RequestError(
            f"{what}: {name} is endogenous, so its equation would overwrite the change. Add "
            f"'exogenise = true' to hold it there, or use equation = \"{name}\" with 'add'.",
            variable=name,
        )
    change.apply(problem.column(name), problem.span, what, problem.window)


def _hold(problem: Problem, change: Change, what: str, baseline: Problem | None) -> None:
    """Fix an endogenous variable, and drop its equation or free an instrument in its place."""
    model = problem.model
    name = _equation(model, change.names[0], what).variable
    column = model.columns[name]
    path = problem.column(name)[problem.rows]
    rows = change.rows(problem.span, what)
    if baseline is not None and (change.add or change.percent):
        path[rows] = baseline.column(name)[problem.rows][rows]
    change.apply(path, problem.span, what)
    if np.isnan(path[rows]).any():
        when = problem.span.labels[rows][int(np.isnan(path[rows]).argmax())]
        raise RequestError(
            f"{what}: there is no value to hold it at in {when}. Give one with 'set'.",
            variable=name,
            period=when,
        )
    if not problem.free[rows, column].all():
        raise RequestError(
            f"{what}: an earlier change already holds it. Remove one.", variable=name
        )
    problem.free[rows, column] = False
    if change.exogenise:
        problem.active[rows, column] = False
    else:
        _free_instrument(problem, change, rows, what)


def _free_instrument(problem: Problem, change: Change, rows: slice, what: str) -> None:
    """Make the instrument an unknown, once for each of the `rows` in which its target is held."""
    model = problem.model
    if change.instrument_equation is not None:
        instrument = _equation(model, change.instrument_equation, what).add_factor
    else:
        instrument = model.find(change.names[1], what)
    freed = slice(rows.start - change.instrument_lag, rows.stop - change.instrument_lag)
    if freed.start < 0:
        raise RequestError(f"{what}: its instrument would have to move before {problem.span}.")
    if instrument in model.equation_of or problem.free[freed, model.columns[instrument]].any():
        raise RequestError(
            f"{what}: the instrument {change.names[1]} is endogenous, or already serves another "
            "target. Name an exogenous variable, or use 'instrument_equation'.",
            variable=change.names[1],
        )
    problem.free[freed, model.columns[instrument]] = True
    if change.instrument_lag:
        target = model.columns[model.find(change.names[0], what)]
        for period in problem.span.index[rows]:
            problem.lagged_targets.append((target, period, change.instrument_lag))
