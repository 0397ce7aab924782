"""A compiled function, run on many draws at once.

CasADi lists a function as scalar instructions (`listing.py`). Here each acts on rows that hold a
number for every draw. Runs of plain arithmetic go to the interpreter in `native.py`. Any other
instruction, such as a logarithm, is one NumPy call. Without the interpreter, all of them are.
"""

from __future__ import annotations

import itertools
import threading
from collections.abc import Callable, Collection
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np
import scipy

from worldlink_common.types import Floats
from worldlink_model.compiler import graph
from worldlink_model.stochastic.program import native
from worldlink_model.stochastic.program.listing import Listing, read_listing
from worldlink_model.stochastic.program.rows import Rows


def _if_else_zero(condition: Floats, value: Floats, out: Floats) -> None:
    out[:] = np.where(condition, value, 0.0)


_NUMPY: dict[str, Callable[..., object]] = {
    "ADD": np.add, "SUB": np.subtract, "MUL": np.multiply, "DIV": np.divide, "NEG": np.negative,
    "EXP": np.exp, "LOG": np.log, "POW": np.power, "CONSTPOW": np.power, "SQRT": np.sqrt,
    "SQ": np.square, "INV": np.reciprocal, "FABS": np.absolute, "SIGN": np.sign,
    "ASSIGN": np.positive,
    "SIN": np.sin, "COS": np.cos, "TAN": np.tan, "ASIN": np.arcsin, "ACOS": np.arccos,
    "ATAN": np.arctan, "TANH": np.tanh, "FLOOR": np.floor, "CEIL": np.ceil,
    "ERF": lambda x, out: scipy.special.erf(x, out),
    "LT": np.less, "LE": np.less_equal, "EQ": np.equal, "NE": np.not_equal,
    "NOT": np.logical_not, "AND": np.logical_and, "OR": np.logical_or,
    "TWICE": lambda x, out: np.add(x, x, out), "IF_ELSE_ZERO": _if_else_zero,
}  # fmt: skip

Calls = list[tuple[Callable[..., object], tuple[Any, ...]]]
"""Functions, each with its arguments."""


class Phase(Enum):
    """The parts of a program, so that Newton's method repeats as few instructions as it can."""

    SETUP = auto()
    """All that does not depend on the guess."""
    STEP = auto()
    """What the next guess needs."""
    TESTED_STEP = auto()
    """That, and also whether the present guess has converged."""


@dataclass(frozen=True)
class BoundProgram:
    """A program with its arrays, whose rows are values and whose columns are draws.

    `memory` is all that the calls know by address alone, and which must therefore be kept.
    """

    inputs: Floats
    outputs: Floats
    calls: dict[Phase, Calls]
    memory: list[object]

    def run(self, phase: Phase) -> None:
        for operation, arguments in self.calls[phase]:
            operation(*arguments)


class Program:
    """The first `unknowns` inputs of `compiled` are a guess, and as many outputs the next guess."""

    def __init__(self, compiled: graph.Compiled, unknowns: int = 0) -> None:
        with graph.BUILDING:
            self._listing = listing = read_listing(compiled.function())
            self._interpreter = native.interpreter()
        self._of_thread = threading.local()
        self._interpreted = native.CODES.keys() if self._interpreter else ()
        repeated = listing.depending_on(range(unknowns))
        for_step = listing.needed_for(listing.outputs[:unknowns])
        phases = {
            Phase.SETUP: sorted(listing.instructions.keys() - repeated),
            Phase.STEP: [result for result in repeated if result in for_step],
            Phase.TESTED_STEP: repeated,
        }
        read_again = {value for r in repeated for value in listing.instructions[r].arguments}
        self._rows = Rows(listing, kept=sorted(read_again.intersection(phases[Phase.SETUP])))
        self._runs = {
            phase: self._rows.allocate(
                _in_runs(listing, results, self._interpreted), self._interpreted
            )
            for phase, results in phases.items()
        }

    def bind_again(self, draws: int) -> BoundProgram:
        """As `bind`, but with the arrays that this thread got last, if those were for as many."""
        last: BoundProgram | None = getattr(self._of_thread, "last", None)
        if last is None or last.inputs.shape[1] != draws:
            last = self._of_thread.last = self.bind(draws)
        return last

    def bind(self, draws: int) -> BoundProgram:
        blocks = -(-draws // native.LANES)
        wide = _aligned(self._rows.wide_count, blocks * native.LANES)
        # What pads the last block is computed on too, and must be no slower than a number.
        wide[:, draws:] = 1
        narrow = _aligned(self._rows.narrow_count, native.LANES)
        constants = list(self._listing.constants.values())
        narrow[: len(constants)] = np.array(constants)[:, None]
        rows = [*wide[:, :draws], *narrow[::-1, :1]]
        addresses = np.concatenate([_addresses(wide) + 1, _addresses(narrow)[::-1]])

        memory: list[object] = [wide, narrow]
        calls: dict[Phase, Calls] = {phase: [] for phase in Phase}
        for phase, runs in self._runs.items():
            for run in runs:
                if self._interpreter is None or run.operations[0] not in self._interpreted:
                    calls[phase] += [
                        (_NUMPY[operation], tuple(rows[row] for row in operands))
                        for operation, operands in zip(run.operations, run.operands, strict=True)
                    ]
                else:
                    table = np.column_stack([run.codes, addresses[run.three_operands]])
                    memory.append(table)
                    calls[phase].append(
                        (self._interpreter, (table.ctypes.data, len(table), blocks))
                    )
        inputs = self._listing.input_count
        outputs = wide[inputs : inputs + len(self._listing.outputs), :draws]
        return BoundProgram(wide[:inputs, :draws], outputs, calls, memory)


def _in_runs(listing: Listing, results: list[int], interpreted: Collection[str]) -> list[list[int]]:
    """The results in few runs, each of which is interpreted throughout, or not at all.

    Each comes as late as it can, so that few values must be kept from one run to the next.
    """
    if not interpreted:
        return [results] if results else []
    # Counted from the end, interpreted runs have even places.
    place: dict[int, int] = {}
    latest = dict.fromkeys(results, 0)
    for result in reversed(results):
        operation, arguments = listing.instructions[result]
        place[result] = latest[result] + (latest[result] + (operation not in interpreted)) % 2
        for argument in latest.keys() & arguments:
            latest[argument] = max(latest[argument], place[result])
    in_order = sorted(results, key=place.__getitem__, reverse=True)
    return [list(run) for _, run in itertools.groupby(in_order, place.__getitem__)]


def _aligned(rows: int, columns: int) -> Floats:
    """An empty table whose rows start where the cache's lines do."""
    room = np.empty(rows * columns + 8)
    first = -room.ctypes.data % 64 // 8
    return room[first : first + rows * columns].reshape(rows, columns)


def _addresses(table: Floats) -> Any:
    return table.ctypes.data + 8 * table.shape[1] * np.arange(len(table), dtype=np.int64)
