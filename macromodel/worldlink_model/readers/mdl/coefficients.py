"""The names of MDL coefficients, which belong to their equation.

A coefficient keeps its plain name, `c1`, if that means nothing else in the model. Otherwise its
equation's variable goes before it, as in `M.c1`.
"""

from __future__ import annotations

import re
from collections.abc import Iterator

from worldlink_common.errors import ModelError
from worldlink_common.names import Names, listing
from worldlink_model.expression import Coefficient
from worldlink_model.readers.builder import ModelBuilder
from worldlink_model.readers.mdl.definitions import NAME, Definition
from worldlink_model.readers.mdl.regression import implied_coefficients

Scope = dict[str, Coefficient]
"""One definition's coefficients, by the names that they have in it."""


def declare_coefficients(builder: ModelBuilder, definitions: list[Definition]) -> list[Scope]:
    """A scope for each definition."""
    listed = [list(_listed(builder, definition)) for definition in definitions]
    owners: dict[str, list[Definition]] = {}
    for definition, names in zip(definitions, listed, strict=True):
        for name in names:
            owners.setdefault(name.casefold(), []).append(definition)
    shared = _also_variables(builder, definitions, listed)
    shared |= {name for name, having in owners.items() if len(having) > 1}

    scopes: list[Scope] = []
    respelled: dict[str, str] = {}
    for definition, names in zip(definitions, listed, strict=True):
        scope = {}
        for name in names:
            qualified = f"{definition.name}.{name}"
            scope[name] = Coefficient(qualified if name.casefold() in shared else name)
            if len(owners[name.casefold()]) == 1:
                for spelling in (name, qualified):
                    respelled[spelling.casefold()] = scope[name].name
        scopes.append(scope)
    builder.respell_given(respelled)
    _refuse_ambiguous_values(builder, owners)

    declared = Names()
    for definition, scope in zip(definitions, scopes, strict=True):
        with builder.statement(definition.line):
            for name, coefficient in scope.items():
                if coefficient.name in declared:
                    raise ModelError(
                        f"{definition.name} has the coefficient {name} twice, as names ignore "
                        "case here. Rename one."
                    )
                scope[name] = Coefficient(builder.declare(declared.add(coefficient.name)))
    return scopes


def _listed(builder: ModelBuilder, definition: Definition) -> Iterator[str]:
    """Those of its COEFF>, and those that PDL> and ERROR> bring."""
    for clause in definition.clauses:
        with builder.statement(clause.line):
            names = clause.text.split() if clause.keyword == "COEFF" else []
            if wrong := [name for name in names if not re.fullmatch(NAME, name)]:
                raise ModelError(
                    f"'{wrong[0]}' is no name for a coefficient. After COEFF>, list the names with "
                    "spaces between them."
                )
            yield from names + implied_coefficients(clause)


def _also_variables(
    builder: ModelBuilder, definitions: list[Definition], listed: list[list[str]]
) -> set[str]:
    """The coefficients whose names are a variable's somewhere else, or in another letter case."""
    elsewhere = {
        word.casefold()
        for definition, names in zip(definitions, listed, strict=True)
        for word in definition.words.difference(names)
    }
    coefficients = {name.casefold() for names in listed for name in names}
    endogenous = {definition.name.casefold() for definition in definitions}
    in_data = {name for name in coefficients & elsewhere if builder.in_data(name)}
    return (coefficients & endogenous) | in_data


def _refuse_ambiguous_values(builder: ModelBuilder, owners: dict[str, list[Definition]]) -> None:
    for name in builder.origin.coefficients:
        having = owners.get(name.casefold(), [])
        if len(having) > 1:
            message = (
                f"a value is given for {name}, but {listing(one.name for one in having)} each have "
                f"a {name} of their own. Say whose it is, as in {having[0].name}.{name}."
            )
            builder.faults.append((having[0].line, message))
