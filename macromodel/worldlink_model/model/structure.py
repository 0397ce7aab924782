"""Equations, and all that follows from them whatever the numbers.

The countries of a world often have the same equations, with other coefficients and data. They then
share one `Structure`, and with it all that is compiled from it.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from weakref import WeakValueDictionary

from worldlink_common.names import Names
from worldlink_model.expression import (
    Call,
    Expression,
    Leaf,
    Number,
    Variable,
    add,
    leaves,
    subtract,
    variables,
    walk,
)
from worldlink_model.specification import Specification

_KINKED = ("abs", "max", "min", "sign", "floor", "ceiling", "<", "<=")
"""The primitives with a kink or a jump. A `recode` has one through its condition."""


class _Form:
    """Stands for an equation, and is quicker to compare."""


_forms: WeakValueDictionary[object, _Form] = WeakValueDictionary()
_structures: WeakValueDictionary[object, Structure] = WeakValueDictionary()


def add_factor_name(variable: str) -> str:
    """The series that is added to the right side of `variable`'s equation. No user can name it."""
    return f"add factor of {variable}"


@dataclass(frozen=True, eq=False)
class Equation:
    variable: str
    left: Expression
    right: Expression
    line: int
    is_identity: bool = False
    specification: Specification = field(default_factory=Specification)

    @property
    def add_factor(self) -> str:
        return add_factor_name(self.variable)

    @property
    def is_in_levels(self) -> bool:
        """Whether the left side is just the variable, so that the add factor is in its units."""
        return self.left == Variable(self.variable)

    @cached_property
    def adjusted_right(self) -> Expression:
        return add(self.right, Variable(self.add_factor))

    @cached_property
    def residual(self) -> Expression:
        return subtract(self.left, self.adjusted_right)

    @cached_property
    def leaves(self) -> list[Leaf]:
        """Every use of a variable or coefficient, repeats included."""
        return leaves(self.residual)

    @cached_property
    def form(self) -> object:
        """The same object for all equations that have the same terms and line, in any model."""
        key = (self.variable, self.left, self.right, self.line, self.is_identity)
        return _forms.setdefault(key, _Form())

    def __getstate__(self) -> dict[str, object]:
        """A form means nothing to another process."""
        return {name: value for name, value in vars(self).items() if name != "form"}


class Structure:
    """Many models may hold its lists and dictionaries, so nobody may change them."""

    def __init__(
        self,
        equations: tuple[Equation, ...],
        coefficients: tuple[str, ...],
        calendar: tuple[str, ...],
        observed: tuple[str, ...],
        given: tuple[str, ...],
    ) -> None:
        self._equations = equations
        self._coefficients = coefficients
        self._calendar = calendar
        self._observed = observed
        self._given = given

    @classmethod
    def of(cls, equations: tuple[Equation, ...], *names: Iterable[str]) -> Structure:
        """The one that is in use already, if there is one. `names` are as for the constructor."""
        lists = [tuple(some) for some in names]
        key = (tuple(equation.form for equation in equations), *lists)
        return _structures.setdefault(key, cls(equations, *lists))

    def __reduce__(self) -> tuple[object, ...]:
        names = (self._coefficients, self._calendar, self._observed, self._given)
        return Structure.of, (self._equations, *names)

    @cached_property
    def endogenous(self) -> list[str]:
        return [equation.variable for equation in self._equations]

    @cached_property
    def add_factors(self) -> list[str]:
        return [equation.add_factor for equation in self._equations]

    @cached_property
    def terms(self) -> list[Variable]:
        """Each distinct use of a series: at a lag, at a lead, now, or at a date."""
        used = (leaf for equation in self._equations for leaf in equation.leaves)
        return list(dict.fromkeys(leaf for leaf in used if isinstance(leaf, Variable)))

    @cached_property
    def exogenous(self) -> list[str]:
        other = {*self.endogenous, *self.add_factors, *self._calendar, *self._observed}
        names = dict.fromkeys([*(term.name for term in self.terms), *self._given])
        return [name for name in names if name not in other]

    @cached_property
    def variables(self) -> Names:
        return Names([*self.endogenous, *self.exogenous])

    @cached_property
    def columns(self) -> dict[str, int]:
        """Where each series and coefficient stands in a table of values. Endogenous come first."""
        names = [*self.variables, *self.add_factors, *self._calendar, *self._observed]
        return {name: column for column, name in enumerate([*names, *self._coefficients])}

    @cached_property
    def has_leads(self) -> bool:
        known = {*self._calendar}
        return any(term.shift > 0 and term.name not in known for term in self.terms)

    @cached_property
    def read_ahead(self) -> set[str]:
        """The series that an earlier period may read: with a lead, or at a date."""
        return {term.name for term in self.terms if term.shift > 0 or term.at is not None}

    @cached_property
    def has_kinks(self) -> bool:
        """Whether a slope can change abruptly with a series. The calendar cannot move."""
        return any(
            term.name not in self._calendar
            for equation in self._equations
            for part in walk(equation.residual)
            if isinstance(part, Call) and part.function in _KINKED
            for term in variables(part)
        )

    @cached_property
    def roots(self) -> list[tuple[Equation, Call]]:
        """The powers whose exponents may lie between 0 and 1."""
        return [
            (equation, term)
            for equation in self._equations
            for term in walk(equation.residual)
            if isinstance(term, Call) and term.function == "^"
            if not isinstance(term.arguments[1], Number) or 0 < term.arguments[1].value < 1
        ]

    @cached_property
    def switches(self) -> dict[str, str]:
        """By variable, the dummy that replaces its equation by a path, as ModelFlow or ADAM has."""
        found = {}
        endogenous = set(self.endogenous)
        for equation in self._equations:
            name = equation.variable
            for pair in ((f"{name}_D", f"{name}_X"), (f"D{name}", f"Z{name}")):
                dummy, path = (self.variables.find(series) for series in pair)
                if dummy in endogenous or dummy is None or path is None:
                    continue
                if {Variable(dummy), Variable(path)} <= {*equation.leaves}:
                    found[name] = dummy
        return found

    @cached_property
    def led_columns(self) -> list[int]:
        """Those of the endogenous variables that have leads."""
        led = {term.name for term in self.terms if term.shift > 0}
        return [self.columns[name] for name in self.endogenous if name in led]
