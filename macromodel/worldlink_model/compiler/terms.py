"""Values and exact derivatives of any expressions, over all periods of a problem."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from worldlink_common.numerics.entries import Entries
from worldlink_common.types import Floats, Indices
from worldlink_model.compiler import graph
from worldlink_model.compiler.templates import from_template
from worldlink_model.expression import Expression, Leaf
from worldlink_model.model import ParsedModel
from worldlink_model.problem import Leaves, Problem


class _Graphs:
    """Those of a template. Each *entry* is one leaf of one expression, and has its own symbol.

    Every function takes the entries, and then the blanks.
    """

    def __init__(self, expressions: Sequence[Expression], blanks: Sequence[Leaf]) -> None:
        self._expressions = expressions
        self._blanks = {blank: graph.symbol() for blank in blanks}
        self.leaves: list[Leaf] = []
        self._entries: list[graph.Symbolic] = []
        self._graphs: list[graph.Symbolic] = []
        rows: list[int] = []
        for row, expression in enumerate(expressions):
            built, symbols = self._build(expression)
            self._graphs.append(built)
            self.leaves += symbols
            self._entries += symbols.values()
            rows += [row] * len(symbols)
        self.rows = np.array(rows, dtype=np.intp)

    def _build(
        self,
        expression: Expression,
        each_result: Callable[[graph.Symbolic], graph.Symbolic] | None = None,
    ) -> tuple[graph.Symbolic, graph.Symbols]:
        symbols = graph.Symbols()
        blanks = self._blanks
        built = graph.build(
            expression, lambda leaf: blanks[leaf] if leaf in blanks else symbols[leaf], each_result
        )
        return built, symbols

    def _compile(self, entries: list[graph.Symbolic], outputs: graph.Symbolic) -> graph.Compiled:
        return graph.Compiled([*entries, *self._blanks.values()], outputs)

    @cached_property
    def values(self) -> graph.Compiled:
        with graph.BUILDING:
            return self._compile(self._entries, graph.vector(self._graphs))

    @cached_property
    def derivatives(self) -> graph.Compiled:
        with graph.BUILDING:
            return self._compile(self._entries, graph.gradient(self._graphs, self._entries))

    @cached_property
    def rounding(self) -> tuple[graph.Compiled, Indices]:
        """Each expression's derivatives by a relative error in each part, and their rows."""
        errors: list[graph.Symbolic] = []

        def with_error(part: graph.Symbolic) -> graph.Symbolic:
            errors.append(graph.symbol())
            return graph.plus(part, graph.times(part, errors[-1]))

        entries: list[graph.Symbolic] = []
        graphs = []
        rows: list[int] = []
        with graph.BUILDING:
            for row, expression in enumerate(self._expressions):
                built, symbols = self._build(expression, with_error)
                graphs.append(built)
                entries += symbols.values()
                rows += [row] * (len(errors) - len(rows))
            compiled = self._compile(entries, graph.at_zero(graph.gradient(graphs, errors), errors))
        return compiled, np.array(rows, dtype=np.intp)


class Terms:
    """Compiled expressions. `leaves` are those of each in turn, and `rows` says whose they are."""

    def __init__(self, model: ParsedModel, expressions: Sequence[Expression]) -> None:
        self.expressions = list(expressions)
        self._graphs, self._numbers = from_template(_Graphs, expressions)
        self.leaves = Leaves(model, self._graphs.leaves)
        self.rows = self._graphs.rows

    def __len__(self) -> int:
        return len(self.expressions)

    @cached_property
    def compiled(self) -> graph.Compiled:
        return self._graphs.values.filled_with(self._numbers)

    @cached_property
    def _derivatives(self) -> graph.Compiled:
        return self._graphs.derivatives.filled_with(self._numbers)

    @cached_property
    def _rounding(self) -> tuple[graph.Compiled, Indices]:
        compiled, rows = self._graphs.rounding
        return compiled.filled_with(self._numbers), rows

    def sizes_at(self, flat: Floats, positions: Indices) -> Floats:
        """The size of each expression's terms, to which its rounding error is proportional.

        It is the sum of `|part * derivative by that part|` over all parts, however deep they lie.
        So `log(1 + R)` has terms of about 1, even where `R` is 0.
        """
        compiled, rows = self._rounding
        effects = np.abs(compiled.map(flat[positions]))
        effects[~np.isfinite(effects)] = 0
        places = rows + len(self) * np.arange(len(effects))[:, None]
        sizes = np.bincount(places.ravel(), effects.ravel(), len(effects) * len(self))
        return sizes.astype(float, copy=False).reshape(len(effects), len(self))

    def values(self, problem: Problem) -> Floats:
        """A row for each period of the span, and a column for each expression."""
        return self.values_at(problem.flat, problem.positions(self.leaves))

    def jacobian(self, problem: Problem) -> sparse.csr_array:
        """The derivatives of the flattened values with respect to every position."""
        return self.jacobian_at(problem.flat, problem.positions(self.leaves))

    def values_at(self, flat: Floats, positions: Indices) -> Floats:
        return self.compiled.map(flat[positions])

    def slopes_at(self, flat: Floats, positions: Indices) -> Entries:
        """The derivatives of the flattened values by the `positions` that they read."""
        rows = self.rows + len(self) * np.arange(len(positions))[:, None]
        derivatives = self._derivatives.map(flat[positions])
        shape = (len(self) * len(positions), len(flat))
        return Entries(rows.ravel(), positions.ravel(), derivatives.ravel(), shape)

    def jacobian_at(self, flat: Floats, positions: Indices) -> sparse.csr_array:
        return self.slopes_at(flat, positions).as_sparse()
