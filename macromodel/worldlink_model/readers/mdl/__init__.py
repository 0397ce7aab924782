"""The Model Description Language of the R package bimets."""

from __future__ import annotations

import math
from dataclasses import dataclass

from worldlink_common.errors import ModelError
from worldlink_common.periods import Frequency
from worldlink_model.expression import (
    Expression,
    Number,
    Variable,
    call,
    replace_part,
    subtract,
    variables,
)
from worldlink_model.model import ModelText, add_factor_name
from worldlink_model.readers import functions
from worldlink_model.readers.builder import ModelBuilder
from worldlink_model.readers.mdl.coefficients import Scope, declare_coefficients
from worldlink_model.readers.mdl.definitions import Definition, read_definitions
from worldlink_model.readers.mdl.regression import read_regression
from worldlink_model.readers.syntax import Dialect, Reader
from worldlink_model.specification import Specification

MDL = Dialect(functions.MDL)


@dataclass(frozen=True)
class _Branch:
    """One definition's equation, which holds where its condition does."""

    definition: Definition
    condition: Expression | None
    left: Expression
    right: Expression
    specification: Specification


def read_mdl(origin: ModelText, frequency: Frequency) -> ModelBuilder:
    builder = ModelBuilder(origin, frequency)
    definitions = read_definitions(builder)
    scopes = declare_coefficients(builder, definitions)
    if builder.faults:
        return builder
    constants = _constants(builder, definitions)
    branches: dict[str, list[_Branch]] = {}
    for definition, scope in zip(definitions, scopes, strict=True):
        with builder.statement(definition.line):
            reader = Reader(builder, MDL, {**constants, **scope})
            branch = _read_branch(builder, reader, definition, scope)
            branches.setdefault(builder.names.add(definition.name), []).append(branch)
    # A model with no BEHAVIORAL> has numbers for coefficients, and then IDENTITY> heads equations
    # with errors too.
    tells_identities = any(definition.is_behavioural for definition in definitions)
    for variable, alternatives in branches.items():
        heads = [branch.definition for branch in alternatives]
        with builder.statement(heads[0].line):
            left, right = _join(builder, variable, alternatives)
            has_error = any(head.is_behavioural or head.having("COEFF") for head in heads)
            is_identity = tells_identities and not has_error
            builder.add_equation(left, right, variable, is_identity, _specification(alternatives))
    _warn_of_letter_case(builder, definitions, scopes)
    return builder


def _constants(builder: ModelBuilder, definitions: list[Definition]) -> dict[str, Expression]:
    """bimets reads `pi` as the number. But economists also write it for inflation."""
    users = [definition for definition in definitions if "pi" in definition.words]
    is_endogenous = any(definition.name == "pi" for definition in definitions)
    if not users or is_endogenous or "pi" in builder.coefficient_names:
        return {}
    builder.line = users[0].line
    series = builder.in_data("pi")
    if series == "pi":
        builder.warn(
            "pi is read as the series in the data, although bimets takes it for 3.14159. "
            "For that, write the number."
        )
        return {}
    if series is not None:
        builder.warn(f"as in bimets, pi is 3.14159. For the series in the data, write {series}.")
    return {"pi": Number(math.pi)}


def _read_branch(
    builder: ModelBuilder, reader: Reader, definition: Definition, scope: Scope
) -> _Branch:
    name = definition.name
    equations = definition.having("EQ")
    conditions = definition.having("IF")
    if len(equations) != 1 or len(conditions) > 1:
        raise ModelError(f"{name} needs one EQ>, and at most one IF>.")
    condition = reader.expression(conditions[0].text) if conditions else None
    left, right = reader.equation(equations[0].text)
    if Variable(builder.names.add(name)) in variables(right):
        builder.warn(
            f"{name} stands on its own right side, and is solved so that the equation holds. "
            f"bimets may instead evaluate it once, from the data of {name}, and so differ. If its "
            f"past value is meant, write TSLAG({name})."
        )
    right, specification = read_regression(builder, reader, definition, scope, (left, right))
    return _Branch(definition, condition, left, right, specification)


def _specification(branches: list[_Branch]) -> Specification:
    stated = [one.specification for one in branches if one.specification != Specification()]
    if len(stated) > 1 and any(other != stated[0] for other in stated):
        raise ModelError(
            f"{branches[0].definition.name} is estimated as one equation, but its parts state "
            "different things for that. Keep TSRANGE, RESTRICT>, PDL> and IV> under one of them."
        )
    is_conditional = any(branch.condition is not None for branch in branches)
    if stated and stated[0].autoregression and is_conditional:
        raise ModelError("ERROR> cannot go with IF>. Remove one of them.")
    return stated[0] if stated else Specification()


def _warn_of_letter_case(
    builder: ModelBuilder, definitions: list[Definition], scopes: list[Scope]
) -> None:
    for definition, scope in zip(definitions, scopes, strict=True):
        builder.line = definition.line
        for word in sorted(definition.words.difference(scope, ["pi"])):
            known = builder.names.find(word)
            if known not in (None, word) and word.casefold() not in MDL.functions:
                builder.warn_once(
                    f"bimets tells {word} from {known}, but here they are one variable, as names "
                    "ignore case. If they are two, rename one."
                )


def _join(
    builder: ModelBuilder, variable: str, branches: list[_Branch]
) -> tuple[Expression, Expression]:
    """One equation: the last branch whose condition holds, or else the variable keeps its data."""
    left = branches[0].left
    if len(branches) == 1 and branches[0].condition is None:
        return left, branches[0].right
    observed = Variable(f"the data of {variable}")
    builder.observed[observed.name] = variable
    kept = replace_part(left, Variable(variable), observed)
    # Every equation gets an add factor, which must not move a variable that keeps its data.
    right = subtract(kept, Variable(add_factor_name(variable)))
    for branch in branches:
        if branch.condition is None:
            lines = " and ".join(str(other.definition.line) for other in branches)
            raise ModelError(f"{variable} has equations on lines {lines}. Give each an IF>.")
        right = call("recode", branch.condition, branch.right, right)
        if branch.left != left:
            left = call("recode", branch.condition, branch.left, left)
    return left, right
