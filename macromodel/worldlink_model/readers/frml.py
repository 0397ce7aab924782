"""FRML statements, as ModelFlow writes them and as ADAM does."""

from __future__ import annotations

import re

from worldlink_common.errors import ModelError
from worldlink_common.periods import Frequency
from worldlink_model.compiler.restatement import restated_pairs
from worldlink_model.expression import ZERO, Expression
from worldlink_model.model import ModelText
from worldlink_model.readers import functions
from worldlink_model.readers.builder import ModelBuilder
from worldlink_model.readers.frml_tags import Tags, with_implied_terms
from worldlink_model.readers.syntax import Dialect, Reader

FRML = Dialect(functions.FRML, chained_comparisons=True)

_COMMENT = re.compile(r"/\*[\s\S]*?\*/|^[ \t]*\(\).*|(?:!(?!=)|#|£|//).*", re.M)
_STATEMENT = re.compile(r"(?P<body>[^$;\s][^$;]*)(?P<end>[$;]?)")
_FORMULA = re.compile(
    r"FRML\s*(?=<|\w+[\s<])(?P<name>\w*)\s*(?:<(?P<tags>[^>]*)>)?(?P<equation>.*)", re.I | re.S
)
_RESIDUAL = re.compile(r"\s*(\w+)___RES\s*=(.*)", re.I | re.S)
"""ModelFlow's implicit form: the variable is found at which the right side is 0."""


def read_frml(origin: ModelText, frequency: Frequency) -> ModelBuilder:
    builder = ModelBuilder(origin, frequency)
    reader = Reader(builder, FRML)
    text = _COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), origin.text)
    line = 1
    position = 0
    for statement in _STATEMENT.finditer(text):
        line += text.count("\n", position, statement.start())
        position = statement.start()
        with builder.statement(line):
            formula = _FORMULA.fullmatch(statement["body"])
            if formula is None:
                raise ModelError(
                    f"'{statement['body'].split()[0]}' is not supported: only FRML statements are. "
                    "Export the model with its loops and lists written out."
                )
            if not statement["end"] or re.search(r"\n\s*FRML\b", formula["equation"], re.I):
                raise ModelError("the formula does not end. Put '$' after it.")
            _read_formula(builder, reader, formula)
    _note_restatements(builder)
    return builder


def _read_formula(builder: ModelBuilder, reader: Reader, formula: re.Match[str]) -> None:
    tags = Tags.read(builder, formula["name"], formula["tags"] or "")
    if "CALC_ADD_FACTOR" in tags.words:
        # ModelFlow runs these apart from the model, to work its add factors out from the data.
        builder.optional.add(builder.names.add(formula["equation"].partition("=")[0].strip()))
        return
    if residual := _RESIDUAL.fullmatch(formula["equation"]):
        variable = builder.names.add(tags.words.get("ENDO") or residual[1])
        sides: tuple[Expression, Expression] = (reader.expression(residual[2]), ZERO)
    else:
        sides = reader.equation(formula["equation"])
        variable = builder.names.add(tags.words.get("ENDO") or builder.determined_by(sides[0]))
    left, right = with_implied_terms(builder, tags, variable, *sides)
    builder.add_equation(left, right, variable, tags.is_identity)


def _note_restatements(builder: ModelBuilder) -> None:
    for first, second in restated_pairs(builder.equations.values()):
        builder.restated.append((first.variable, second.variable))
        builder.line = second.line
        builder.warn(
            f"the identities of {first.variable} (line {first.line}) and {second.variable} restate "
            f"each other, so they determine only one of the two. {second.variable} keeps its "
            f"values in the data, and where it has none, {first.variable} does. To choose, remove "
            "the identity of the one that is given."
        )
