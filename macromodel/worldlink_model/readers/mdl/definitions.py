"""MDL text, cut into its definitions and their clauses."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from worldlink_common.errors import ModelError
from worldlink_model.readers.builder import ModelBuilder

NAME = r"[^\W\d][\w.]*"

_KEYWORD = re.compile(
    r"(IDENTITY|BEHAVIORAL|EQUATION|EQ|IF|COEFF|STORE|ERROR|PDL|RESTRICT|IV|COMMENT)>(.*)", re.I
)
_OPENERS = ("IDENTITY", "BEHAVIORAL", "EQUATION")
_HEAD = re.compile(rf"({NAME})(?:\s+TSRANGE([\s\d,]+))?", re.I)
_STORE = re.compile(rf"{NAME}\s*(\(\s*\d+\s*\))?")
_DOTTED_RELATIONS = {"GT": ">", "GE": ">=", "LT": "<", "LE": "<=", "EQ": "==", "NE": "!="}
_DOTTED = re.compile(rf"\.({'|'.join(_DOTTED_RELATIONS)})\.", re.I)


@dataclass
class Clause:
    """A keyword, and the lines up to the next one."""

    keyword: str
    lines: list[str]
    line: int

    @property
    def text(self) -> str:
        joined = " ".join(self.lines).strip()
        if self.keyword != "IF":
            return joined
        return _DOTTED.sub(lambda found: f" {_DOTTED_RELATIONS[found[1].upper()]} ", joined)


@dataclass
class Definition:
    """One IDENTITY> or BEHAVIORAL>, with the numbers of its TSRANGE and the clauses under it."""

    name: str
    line: int
    is_behavioural: bool
    time_range: list[int]
    clauses: list[Clause] = field(default_factory=list)

    def having(self, *keywords: str) -> list[Clause]:
        return [clause for clause in self.clauses if clause.keyword in keywords]

    @property
    def words(self) -> set[str]:
        """The names in its expressions, as they are spelled there."""
        texts = (clause.text for clause in self.having("EQ", "IF", "IV"))
        return {word for text in texts for word in re.findall(rf"(?<![\w.]){NAME}", text)}


def read_definitions(builder: ModelBuilder) -> list[Definition]:
    definitions: list[Definition] = []
    for clause in _clauses(builder.origin.text):
        with builder.statement(clause.line):
            if clause.keyword in _OPENERS:
                definitions.append(_opened_by(clause))
            elif clause.keyword == "STORE":
                # It says where bimets files the estimates. Only what may hide behind it matters.
                if not _STORE.fullmatch(clause.text):
                    raise ModelError(f"'STORE> {clause.text[:30]}' cannot be read. Remove it.")
            elif clause.keyword and definitions:
                definitions[-1].clauses.append(clause)
            elif clause.text:
                raise ModelError(
                    f"'{clause.text[:30]}' belongs to no IDENTITY> or BEHAVIORAL>. "
                    "Remove it, or start the line with '$'."
                )
    _warn_of_text_after_end(builder, definitions)
    return _without_replaced(builder, definitions)


def _warn_of_text_after_end(builder: ModelBuilder, definitions: list[Definition]) -> None:
    lines = [line.strip().upper() for line in builder.origin.text.split("\n")]
    end = lines.index("END") + 1 if "END" in lines else len(lines)
    if late := [definition for definition in definitions if definition.line > end]:
        builder.line = late[0].line
        builder.warn(
            f"{late[0].name} stands after the END on line {end}, and is still read as part of the "
            "model. Remove one of them."
        )


def _clauses(text: str) -> Iterator[Clause]:
    clause = Clause("", [], 1)
    for number, line in enumerate(map(str.strip, text.split("\n")), start=1):
        found = _KEYWORD.match(line)
        if not line or line.startswith("$") or (found and found[1].upper() == "COMMENT"):
            continue
        if found:
            yield clause
            clause = Clause(found[1].upper(), [found[2]], number)
        elif line.upper() in ("MODEL", "END"):
            yield clause
            clause = Clause("", [], number)
        else:
            clause.lines.append(line)
    yield clause


def _opened_by(clause: Clause) -> Definition:
    head = _HEAD.fullmatch(clause.text)
    if head is None:
        raise ModelError(f"{clause.keyword}> needs one name, not '{clause.text}'.")
    time_range = [int(number) for number in re.findall(r"\d+", head[2] or "")]
    return Definition(head[1], clause.line, clause.keyword != "IDENTITY", time_range)


def _without_replaced(builder: ModelBuilder, definitions: list[Definition]) -> list[Definition]:
    """Of two identities for one variable, and with no IF>, bimets keeps the last."""
    latest: dict[str, Definition] = {}
    replaced: set[int] = set()
    for definition in definitions:
        earlier = latest.get(definition.name.casefold())
        latest[definition.name.casefold()] = definition
        if earlier is None:
            continue
        with builder.statement(definition.line):
            pair = (earlier, definition)
            is_conditional = any(one.having("IF") for one in pair)
            if earlier.name != definition.name:
                replaced.add(earlier.line)
                raise ModelError(
                    f"bimets tells {definition.name} from {earlier.name}, on line {earlier.line}, "
                    "but here names ignore case. Rename one of them."
                )
            if not is_conditional and not any(one.is_behavioural for one in pair):
                replaced.add(earlier.line)
                builder.warn(
                    f"{definition.name} has an identity on line {earlier.line} too. As in bimets, "
                    "the last one stands. Remove the other."
                )
    return [definition for definition in definitions if definition.line not in replaced]
