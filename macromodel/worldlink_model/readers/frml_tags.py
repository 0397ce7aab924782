"""What stands between FRML and its equation: ADAM's codes, and ModelFlow's tags.

Either may imply terms that the equation does not show. Exported models have them written out as
well, so a term that the equation already reads is not put in again.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from enum import Enum, auto

from worldlink_common.errors import ModelError
from worldlink_common.names import Names
from worldlink_model.expression import (
    ONE,
    ZERO,
    Expression,
    Variable,
    add,
    call,
    isolate,
    multiply,
    subtract,
    variables,
)
from worldlink_model.readers.builder import ModelBuilder


class _Effect(Enum):
    """What an implied term does, in the order in which they are applied."""

    ADDS_TO_RIGHT_SIDE = auto()
    SCALES_LEVEL = auto()
    ADDS_TO_LEVEL = auto()
    SWITCHES = auto()


@dataclass(frozen=True)
class _Term:
    """In the names of its series, {} is the variable. A switch's `target` is where it leads."""

    effect: _Effect
    series: str
    target: str = ""


_ADAM_CODE = re.compile(r"_(?P<kind>[A-Z_])(?P<adjustment>J_|JR|JD|J$|__|(?!J))(?P<dummy>D)?", re.I)
_ADAM_TERMS = {
    "J": _Term(_Effect.ADDS_TO_LEVEL, "J{}"),
    "JD": _Term(_Effect.ADDS_TO_LEVEL, "JD{}"),
    "JR": _Term(_Effect.SCALES_LEVEL, "JR{}"),
    "D": _Term(_Effect.SWITCHES, "D{}", "Z{}"),
}
_TAG_TERMS = {
    **dict.fromkeys(["J", "JLED"], _Term(_Effect.ADDS_TO_LEVEL, "{}_J")),
    **dict.fromkeys(["JR", "JRLED"], _Term(_Effect.SCALES_LEVEL, "{}_JR")),
    "JD": _ADAM_TERMS["JD"],
    "EXO": _Term(_Effect.SWITCHES, "{}_D", "{}_X"),
}
_IDENTITY_TAGS = ("IDENT", "I", "FIT")
_OTHER_TAGS = ("ENDO", "ADD", "ADD_SUFFIX", "STOC", "CALC_ADD_FACTOR")
_IDLE_TAGS = ("DAMP", "Z", "QUASIIDENT", "CALC", "RES", "IMPLICIT", "ENDO_LHS")
"""These label an equation, or steer ModelFlow's search. The solution is the same without them."""
_REFUSED_TAGS = {
    "MATRIX": "makes the formula one of matrices. Write a formula for each element.",
    "SUM": "asks for a sum over a list. Export the model with its lists written out.",
    "DROP": "takes the formula out of the model. Remove the formula.",
}


@dataclass(frozen=True)
class Tags:
    """`words` are ModelFlow's tags in capitals, each with any value. `code` is ADAM's."""

    words: dict[str, str]
    code: re.Match[str] | None

    @classmethod
    def read(cls, builder: ModelBuilder, name: str, in_brackets: str) -> Tags:
        """From `FRML name <in_brackets>`. A name is only a label, unless it is a code."""
        words = {}
        codes = [name] if name.startswith("_") else []
        for tag in filter(None, map(str.strip, in_brackets.split(","))):
            if tag.startswith("_"):
                codes.append(tag)
                continue
            word, _, value = tag.partition("=")
            word = word.strip().upper()
            if word in _REFUSED_TAGS:
                raise ModelError(f"the tag {word} {_REFUSED_TAGS[word]}")
            if word not in (*_TAG_TERMS, *_IDENTITY_TAGS, *_OTHER_TAGS, *_IDLE_TAGS):
                builder.warn_once(
                    f"the tag {word} is not known, and is read as a label. If it stands for a "
                    "term, write that out in the formula."
                )
            words[word] = value.strip()
        if len(codes) > 1:
            raise ModelError(f"there are two codes, {codes[0]} and {codes[1]}. Remove one.")
        code = _ADAM_CODE.match(codes[0]) if codes else None
        if codes and code is None and codes[0][2:3].upper() == "J":
            raise ModelError(
                f"the code {codes[0]} has an unknown adjustment. After its first letter, write "
                "J_, JD, JR or __."
            )
        return cls(words, code)

    @property
    def is_identity(self) -> bool:
        """ADAM's I is an identity, and its D a definition."""
        if self.code is not None and self.code["kind"].upper() in "ID":
            return True
        return any(word in self.words for word in _IDENTITY_TAGS)


def with_implied_terms(
    builder: ModelBuilder, tags: Tags, variable: str, left: Expression, right: Expression
) -> tuple[Expression, Expression]:
    """The two sides, with the terms that the tags imply and the formula lacks."""
    for term in _lacking_terms(builder, tags, variable, right):
        series = Variable(builder.names.add(term.series.format(variable)))
        builder.optional.add(series.name)
        if term.effect is _Effect.ADDS_TO_RIGHT_SIDE:
            right = add(right, series)
            continue
        level = isolate(left, right, Variable(variable))
        if level is None:
            raise ModelError(
                f"the implied term {series.name} needs a left side that can be solved for "
                f"{variable}. Rearrange the formula, or write the term out."
            )
        left = Variable(variable)
        if term.effect is _Effect.SCALES_LEVEL:
            right = multiply(level, add(ONE, series))
        elif term.effect is _Effect.ADDS_TO_LEVEL:
            right = add(level, series)
        else:
            target = Variable(builder.names.add(term.target.format(variable)))
            # The target is read only where the switch is on. There, a gap must not pass for 0.
            right = add(
                multiply(level, subtract(ONE, series)),
                multiply(series, call("recode", series, target, ZERO)),
            )
    return left, right


def _lacking_terms(
    builder: ModelBuilder, tags: Tags, variable: str, right: Expression
) -> list[_Term]:
    terms: dict[_Effect, _Term] = {}
    if tags.code is not None:
        letters = (tags.code["adjustment"].strip("_"), tags.code["dummy"])
        coded = (_ADAM_TERMS[part.upper()] for part in letters if part)
        terms = {term.effect: term for term in coded}
    by_code = set(terms)
    # Beside a code, a tag of the same effect only repeats it.
    for word in tags.words:
        if term := _TAG_TERMS.get(word):
            terms.setdefault(term.effect, term)
    suffix = tags.words.get("ADD_SUFFIX") or "_A"
    add_factor = _Term(_Effect.ADDS_TO_RIGHT_SIDE, "{}" + re.sub(r"\W", "", suffix))
    if "ADD" in tags.words:
        terms[add_factor.effect] = add_factor
    if not terms and "STOC" not in tags.words:
        return []

    read = Names(term.name for term in variables(right) if term == Variable(term.name))
    if "STOC" in tags.words:
        for term in (add_factor, _TAG_TERMS["EXO"]):
            if _stoc_implies(builder, term.series.format(variable), variable, read):
                terms.setdefault(term.effect, term)

    def is_written_out(term: _Term) -> bool:
        """A tag's term may be written out under ADAM's name for it."""
        alike = [other for other in _ADAM_TERMS.values() if other.effect is term.effect]
        spellings = [term] if term.effect in by_code else [term, *alike]
        return any(
            all(name.format(variable) in read for name in (one.series, one.target) if name)
            for one in spellings
        )

    in_order = (terms[effect] for effect in _Effect if effect in terms)
    return [term for term in in_order if not is_written_out(term)]


def _stoc_implies(builder: ModelBuilder, series: str, variable: str, read: Names) -> bool:
    """STOC is a label in a finished model, but asks for terms in one that is yet to be built."""
    if series in read or not builder.in_data(series):
        return False
    has_formula = rf"FRML\s*(<(?![^>]*CALC_ADD_FACTOR)[^>]*>|\w+)\s*{re.escape(series)}\s*="
    if re.search(has_formula, builder.origin.text, re.I):
        return False
    builder.warn(
        f"the tag STOC makes the series {series} of the data adjust {variable}. If that series is "
        "something else, remove the tag."
    )
    return True
