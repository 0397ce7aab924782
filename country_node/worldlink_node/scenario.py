"""A scenario's changes, brought from the world's periods and units to the model's.

This matters for a model with shorter periods than the world. A change that is dated in the world's
periods is about the variable as the world sees it. With four quarters to the year:

                            a variable that is summed       any other
    percent = p             p in each quarter               p in each quarter
    add = a                 a / 4 in each quarter           a in each quarter
    set = v                 v spread over the quarters      v in each quarter

An add factor is shared out like its variable, if it is in that variable's units. A change that is
dated in the model's own periods, or that has a number for each of them, is taken as it stands.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pandas as pd

from worldlink_common.errors import RefusedError, RequestError
from worldlink_common.names import Names, suggestion
from worldlink_common.periods import Span
from worldlink_common.types import Floats
from worldlink_model.forecast.scenario import BREAKS_IDENTITY, units_note
from worldlink_node.backends.interface import Backend
from worldlink_node.loaded import LoadedNode
from worldlink_protocol.conversion import Converter
from worldlink_protocol.scenario import Change

Baseline = Callable[[str], Floats]
"""A variable's path in the solution without the changes, in the model's periods."""


def check_names(node: LoadedNode, changes: Sequence[Change], is_open: bool) -> None:
    """Refuse changes to what is not published. Only a node that `is_open` says what it lacks.

    The changes have the public names.
    """
    backend, publishes_all = node.backend, node.settings.publish == "all"
    published = Names(map(node.names.public, node.published))
    for name in (name for change in changes for name in change.names):
        is_in_data = name in backend.table.names
        if name in published or (publishes_all and is_in_data):
            continue
        hint = suggestion(name, published)
        if is_open and node.names.is_hidden(name):
            raise RefusedError(
                f"The scenario touches {name}, which the node publishes as "
                f"{node.names.public(name)}. Use that name."
            )
        if name not in backend.variables and (is_open or publishes_all or node.settings.disclose):
            raise RefusedError(
                f"The scenario touches {name}, but the model has no such variable."
                f"{hint or ' Check the spelling, or give it that public name under publish.'}",
                variable=name,
            )
        raise RefusedError(
            f"The scenario touches {name}, which the node does not publish.{hint} "
            "Its owner can add it to 'publish', if the model has such a variable."
        )


def is_shared_out(backend: Backend, converter: Converter, name: str, of_equation: bool) -> bool:
    """Whether an amount for one of the world's periods is divided among the model's."""
    if not converter.is_summed(name):
        return False
    equation = backend.equation_of.get(backend.variables.find(name) or name)
    return not of_equation or equation is None or equation.is_in_levels


class ChangeConverter:
    """`baseline` is called only for the changes that need it, as it costs a solve."""

    def __init__(self, backend: Backend, converter: Converter, baseline: Baseline) -> None:
        self._backend = backend
        self._converter = converter
        self._baseline = baseline

    def convert(self, change: Change) -> Change:
        change = self._in_model_periods(change)
        return self._from_baseline(change) if change.is_relative_hold else change

    def _in_model_periods(self, change: Change) -> Change:
        horizon, ratio = self._converter.horizon, self._converter.ratio
        if ratio == 1 or not change.amounts or change.is_finer_than(horizon.frequency):
            return change
        span, amounts = change.span(horizon), change.amounts[0]
        if len(amounts) == ratio * len(span):
            return change
        if len(amounts) not in (1, len(span)):
            raise RequestError(
                f"The change to {change.names[0]} gives {len(amounts)} numbers for {span}. Give "
                f"one number, {len(span)} for the world's periods, or {ratio * len(span)} for the "
                "model's."
            )
        values = np.broadcast_to(amounts, len(span)).repeat(ratio)
        if change.percent is not None:
            return change.model_copy(update={"percent": values.tolist()})
        name = change.names[0]
        if is_shared_out(self._backend, self._converter, name, change.equation is not None):
            values = values / ratio if change.set is None else values * self._shares(change, span)
        return change.model_copy(update={"add" if change.set is None else "set": values.tolist()})

    def _shares(self, change: Change, span: Span) -> Floats:
        """Each short period's share of a total that is set, by the node's rule for spreading."""
        converter = self._converter
        name = self._backend.variables.find(change.names[0]) or change.names[0]
        if change.holds and name in self._backend.endogenous:
            path = pd.Series(self._baseline(name), converter.span.index)
        else:
            path = self._backend.data.get(name, pd.Series(dtype=float))
        short_periods = span.at(converter.span.frequency).index
        return converter.shares_of_totals(np.asarray(path.reindex(short_periods), dtype=np.float64))

    def _from_baseline(self, change: Change) -> Change:
        """The same hold, with the values at which it holds the variable written out."""
        span = self._converter.span
        name = self._backend.variables.find(change.names[0])
        if name is None or name not in self._backend.equation_of:
            return change  # The model will refuse it, and say why.
        path = self._baseline(name).copy()
        rows = change.apply(path, span, f"The change to {change.names[0]}")
        return change.at_values(span, rows, path)


def notes_on(
    node: LoadedNode, converter: Converter, changes: Sequence[Change], is_open: bool
) -> Iterator[str]:
    """What a reader of the result might not expect of these changes."""
    backend = node.backend
    for change in changes:
        name = backend.variables.find(change.names[0])
        if name is None:
            yield f"The model does not use {change.names[0]}, so changing it has no effect."
        elif change.exogenise and name in backend.equation_of:
            if backend.equation_of[name].is_identity:
                yield (
                    f"Holding {name} {BREAKS_IDENTITY}, so it no longer follows from its parts, "
                    "and they are not moved to fit it. To keep the identity, reach the value by an "
                    "'instrument', or change a part."
                )
        elif change.equation is not None and name in backend.equation_of:
            equation = backend.equation_of[name]
            if note := units_note(equation, change, not (is_open or node.settings.disclose)):
                yield note
            is_dated_by_world = not change.is_finer_than(converter.horizon.frequency)
            if converter.ratio > 1 and is_dated_by_world and not equation.is_in_levels:
                yield (
                    f"The add factor of {name} is changed by the whole amount "
                    f"in each of the model's {node.frequency} periods."
                )
