"""Vectors of coefficients that have no values, and so are read as leads of a series.

With data, the missing series gives them away. Without, only the way they are used can.
"""

from __future__ import annotations

import math
import re

from worldlink_common.errors import ModelError
from worldlink_common.names import listing
from worldlink_model.expression import Call, Variable, variables, walk
from worldlink_model.model import ParsedModel

_USUAL_NAME = re.compile(r"c|c_.*|.*coef.*|beta.*", re.I)


def refuse_vectors_without_values(model: ParsedModel) -> None:
    unset = [name for name, value in model.coefficients.items() if math.isnan(value)]
    lacking = [name for name in unset if "@" in name] + _likely_elements(model)
    if lacking:
        raise ModelError(
            f"{model.source}: {listing(lacking)} have no values as coefficients. Give them in a "
            "coefficients file. If they are leads of a series, check the model with its data."
        )


def _likely_elements(model: ParsedModel) -> list[str]:
    """Exogenous names that are only ever read ahead, and are used or named as coefficients are."""
    uses: dict[str, list[Variable]] = {name: [] for name in model.exogenous}
    for term in model.terms:
        if term.name in uses:
            uses[term.name].append(term)
    multipliers = {
        factor
        for equation in model.equations
        for part in walk(equation.residual)
        if isinstance(part, Call) and part.function == "*"
        if all(map(variables, part.arguments))
        for factor in part.arguments
        if isinstance(factor, Variable)
    }
    return [
        f"{name}({term.shift})"
        for name, terms in uses.items()
        if all(term.shift > 0 for term in terms)
        if _USUAL_NAME.fullmatch(name) or multipliers.intersection(terms)
        for term in terms
    ]
