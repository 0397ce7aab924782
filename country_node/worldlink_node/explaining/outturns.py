"""What happened, as a node has it: for its own periods, or for the world's longer ones."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from worldlink_common.errors import ConflictError
from worldlink_common.names import listing
from worldlink_common.periods import Frequency, frequency_of, parse_period
from worldlink_common.tables import SeriesTable
from worldlink_common.types import Floats
from worldlink_model.forecast.totals import Total
from worldlink_node.loaded import LoadedNode
from worldlink_protocol.conversion import Converter
from worldlink_protocol.decomposition import DecompositionRequest

Outturns = dict[Frequency, pd.DataFrame]


def find_outturns(node: LoadedNode, request: DecompositionRequest, is_owner: bool) -> Outturns:
    """As the owner sends them, or from the node's file, or as a caller sends them."""
    variables = node.backend.variables
    if node.settings.outturns is not None and not (is_owner and request.outturns):
        table = SeriesTable(node.settings.outturns, node.frequency)
        return {table.span.frequency: table.read(variables)}
    if not request.outturns:
        return {node.frequency: node.backend.data} if request.subject.mailing.known_through else {}
    accepted = variables if is_owner else node.public
    sent: dict[Frequency, dict[str, dict[pd.Period, float]]] = {}
    for written, values in request.outturns.items():
        if name := accepted.find(written):
            for text, value in values.items():
                period = parse_period(text)
                sent.setdefault(frequency_of(period), {}).setdefault(name, {})[period] = value
    return {frequency: pd.DataFrame(series) for frequency, series in sent.items()}


def split_outturns(
    outturns: Outturns, converter: Converter, mailed: Sequence[str], forecast: Floats
) -> tuple[pd.DataFrame, list[Total]]:
    """The outturns in the model's periods, and the totals that add something to those.

    The `mailed` variables are spread like their `forecast`, as they would have been in a round.
    """
    span = converter.span
    usable = list(dict.fromkeys([span.frequency, converter.horizon.frequency]))
    if other := [frequency for frequency in outturns if frequency not in usable]:
        raise ConflictError(
            f"The node is {span.frequency}, and cannot use {other[0]} outturns. "
            f"Give {listing(usable, 'or')} ones."
        )
    actual = outturns.get(span.frequency, pd.DataFrame(index=span.index))
    if converter.ratio == 1 or converter.horizon.frequency not in outturns:
        return actual, []
    longer = outturns[converter.horizon.frequency].reindex(converter.horizon.index)
    totals = longer.reindex(columns=list(mailed)).to_numpy(float).ravel()
    spread = converter.spreading(mailed, forecast).T @ totals + converter.kept_shape(
        mailed, forecast
    )
    inputs = pd.DataFrame(spread.reshape(len(span), len(mailed)), span.index, list(mailed))
    # Where only some of the short periods are known, the total is met by the others.
    given = actual.reindex(index=span.index, columns=list(mailed)).notna().to_numpy()
    is_begun = given.reshape(len(longer), converter.ratio, len(mailed)).any(axis=1)
    actual = actual.combine_first(inputs.mask(is_begun.repeat(converter.ratio, axis=0)))
    return actual, list(_totals(longer, actual, converter))


def _totals(longer: pd.DataFrame, actual: pd.DataFrame, converter: Converter) -> Iterator[Total]:
    span = converter.span
    long_period = np.arange(len(span)) // converter.ratio
    is_missing = actual.reindex(index=span.index, columns=longer.columns).isna()
    for name in filter(converter.has_rule, longer.columns):
        weights = converter.gather([name], np.eye(len(span)))
        for index, value in enumerate(longer[name]):
            is_open = is_missing[name].to_numpy() & (long_period == index)
            if np.isfinite(value) and weights[index, is_open].any():
                yield Total(name, weights[index], value, is_open)
