"""A model: its equations, and the names that they use."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from worldlink_common.errors import InputError
from worldlink_common.names import Names, suggestion
from worldlink_common.periods import Frequency
from worldlink_model.calendar import CalendarSeries
from worldlink_model.expression import (
    Call,
    Coefficient,
    Expression,
    Leaf,
    Number,
    Variable,
    add,
    leaves,
    subtract,
    walk,
)
from worldlink_model.specification import Specification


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


@dataclass(frozen=True)
class Place:
    """A line as the user sees it. If it links to other text, `within` says where in that."""

    line: int
    within: str = ""


@dataclass(frozen=True)
class ModelText:
    """All that a model is read from. `coefficients` override or complete those in the text.

    `series` are the names in the data. They settle what the text leaves open, such as whether
    TAN(-1) is a lag or a tangent.
    """

    text: str
    source: str = "the model"
    coefficients: Mapping[str, float] = field(default_factory=dict)
    variants: tuple[str, ...] = ()
    series: tuple[str, ...] = ()
    # Text out of a container is for the frequency of its page, and has each line's own place.
    frequency: Frequency | None = None
    places: tuple[Place, ...] = ()
    # It also has the samples of the workfile's equation objects, by their names.
    samples: Mapping[str, str] = field(default_factory=dict)

    def place(self, line: int) -> Place:
        return self.places[line - 1] if 0 < line <= len(self.places) else Place(line)


def stored_sample(equation: Equation, origin: ModelText) -> str | None:
    """That of the equation object whose coefficients it has, as in EQ1.C(1)."""
    objects = {x.name.partition(".")[0] for x in equation.leaves if isinstance(x, Coefficient)}
    return origin.samples.get(objects.pop()) if len(objects) == 1 else None


@dataclass(frozen=True, eq=False)
class ParsedModel:
    """Each name has one spelling throughout, so plain comparison is enough inside a model.

    `innovations` are standard deviations, of an equation's error or of an exogenous variable.
    `optional` series are declared add factors, which are 0 where the data lack them. `observed`
    maps a series to the endogenous variable whose data it holds. `given` variables are exogenous
    whether or not an equation reads them. `restated` are pairs of variables whose equations say
    the same thing, in the order of the text. `settled_by_data` are the names whose meaning
    depended on whether the data hold them.
    """

    origin: ModelText
    frequency: Frequency
    equations: tuple[Equation, ...]
    coefficients: Mapping[str, float]
    innovations: Mapping[str, float]
    optional: frozenset[str]
    calendar: Mapping[str, CalendarSeries]
    observed: Mapping[str, str]
    given: tuple[str, ...] = ()
    restated: tuple[tuple[str, str], ...] = ()
    settled_by_data: frozenset[str] = frozenset()

    @property
    def source(self) -> str:
        return self.origin.source

    @cached_property
    def equation_of(self) -> dict[str, Equation]:
        return {equation.variable: equation for equation in self.equations}

    @cached_property
    def endogenous(self) -> list[str]:
        return list(self.equation_of)

    @cached_property
    def add_factors(self) -> list[str]:
        return [equation.add_factor for equation in self.equations]

    @cached_property
    def terms(self) -> list[Variable]:
        """Each distinct use of a series: at a lag, at a lead, now, or at a date."""
        used = (leaf for equation in self.equations for leaf in equation.leaves)
        return list(dict.fromkeys(leaf for leaf in used if isinstance(leaf, Variable)))

    @cached_property
    def exogenous(self) -> list[str]:
        other = {*self.endogenous, *self.add_factors, *self.calendar, *self.observed}
        names = dict.fromkeys([*(term.name for term in self.terms), *self.given])
        return [name for name in names if name not in other]

    @cached_property
    def variables(self) -> Names:
        return Names([*self.endogenous, *self.exogenous])

    @cached_property
    def columns(self) -> dict[str, int]:
        """Where each series and coefficient stands in a table of values. Endogenous come first."""
        names = [*self.variables, *self.add_factors, *self.calendar, *self.observed]
        return {name: column for column, name in enumerate([*names, *self.coefficients])}

    @cached_property
    def has_leads(self) -> bool:
        known = {*self.calendar}
        return any(term.shift > 0 and term.name not in known for term in self.terms)

    @cached_property
    def roots(self) -> list[tuple[Equation, Call]]:
        """The powers whose exponents may lie between 0 and 1."""
        return [
            (equation, term)
            for equation in self.equations
            for term in walk(equation.residual)
            if isinstance(term, Call) and term.function == "^"
            if not isinstance(term.arguments[1], Number) or 0 < term.arguments[1].value < 1
        ]

    @cached_property
    def switches(self) -> dict[str, str]:
        """By variable, the dummy that replaces its equation by a path, as ModelFlow or ADAM has."""
        found = {}
        for equation in self.equations:
            name = equation.variable
            for pair in ((f"{name}_D", f"{name}_X"), (f"D{name}", f"Z{name}")):
                dummy, path = (self.variables.find(series) for series in pair)
                if dummy in self.equation_of or dummy is None or path is None:
                    continue
                if {Variable(dummy), Variable(path)} <= {*equation.leaves}:
                    found[name] = dummy
        return found

    def without_adjustments(self, data: pd.DataFrame) -> pd.DataFrame:
        """The data with declared add factors and switches at 0, to measure equations' errors on.

        Modellers set past add factors so that the equations fit, which would hide those errors.
        """
        adjustments = {*self.optional.intersection(self.exogenous), *self.switches.values()}
        return data.assign(**dict.fromkeys(adjustments.intersection(data.columns), 0.0))

    def reads_alike_with(self, series: Iterable[str]) -> bool:
        """Whether the text would mean the same beside data that hold these series."""
        before = Names(self.origin.series)
        after = Names(series)
        return all(before.find(name) == after.find(name) for name in self.settled_by_data)

    def find(self, name: str, what: str) -> str:
        """The model's spelling of a variable that `what` names."""
        found = self.variables.find(name)
        if found is None:
            hint = suggestion(name, self.variables) or " Check the spelling."
            raise InputError(f"{what}: {self.source} has no variable {name}.{hint}", variable=name)
        return found

    def find_equation(self, name: str, what: str) -> Equation:
        variable = self.find(name, what)
        if variable not in self.equation_of:
            raise InputError(
                f"{what}: {variable} is exogenous, so it has no equation. Name an endogenous "
                "variable.",
                variable=variable,
            )
        return self.equation_of[variable]

    def carrier(self, variable: str) -> str:
        """The series by which a variable is moved: its add factor, or itself if it is exogenous."""
        return add_factor_name(variable) if variable in self.equation_of else variable

    def where(self, equation: Equation) -> str:
        return f"{self.source} line {equation.line}, equation {equation.variable}"

    def with_coefficients(self, values: Mapping[str, float]) -> ParsedModel:
        """The model with other values for some of its coefficients, spelled as it spells them."""
        if not values:
            return self
        return dataclasses.replace(self, coefficients={**self.coefficients, **values})

    def taking_as_given(self, variables: Iterable[str]) -> ParsedModel:
        """The model with these variables as exogenous. Any equations for them are set aside."""
        names = tuple(variables)
        dropped = self.equation_of.keys() & names
        return dataclasses.replace(
            self,
            equations=tuple(e for e in self.equations if e.variable not in dropped),
            innovations={name: sd for name, sd in self.innovations.items() if name not in dropped},
            given=self.given + names,
        )
