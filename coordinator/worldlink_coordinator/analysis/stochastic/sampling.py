"""What is settled before any draw: that the simulation can be done, and on which sample."""

from __future__ import annotations

import logging

from worldlink_common.errors import InputError
from worldlink_common.limits import check_limit
from worldlink_common.periods import Span
from worldlink_coordinator.case import Case
from worldlink_model.stochastic.statistics import event_nodes
from worldlink_protocol.draws import Sampling
from worldlink_protocol.scenario import Dated

logger = logging.getLogger("worldlink.rounds")

_FROM_RESIDUALS = ("mccarthy", "resample")
"""Normal mixtures of past residuals, and the residuals themselves. Both need a sample of them."""


def check_simulation(case: Case) -> Sampling:
    """Refuse at once what could not be done, and say how all nodes are to draw."""
    options = case.options
    infos = case.layout.infos
    public = {node: info.public for node, info in infos.items()}
    draws = options.draws or 0
    variables = sum(len(names) for names in public.values())
    check_limit("draws", draws)
    check_limit("drawn_values", draws * len(case.layout.horizon) * variables)
    for event in options.events:
        event_nodes(event, public)  # Raises if the event names a variable that nobody publishes.

    sampling = options.sampling
    if sampling.errors not in _FROM_RESIDUALS:
        if note := sampling.note_on_sample():
            logger.warning("%s", note)
        return sampling
    sample = _common_sample(case, sampling.sample or Dated())
    return sampling.model_copy(update={"sample": sample})


def _common_sample(case: Case, given: Dated) -> Dated:
    """The `given` sample, with any open end set to where all nodes have residuals.

    Nodes that draw the same dates have errors that are correlated across countries as they were
    in history, though no residual leaves its node.
    """
    layout = case.layout
    horizon = layout.horizon
    samples = [info.residuals for info in layout.infos.values() if info.residuals is not None]
    first = given.first or max((_whole_periods(s, horizon).first for s in samples), default=None)
    last = given.last or min((_whole_periods(s, horizon).last for s in samples), default=None)
    origin = case.world.settings.known_through
    if origin is not None and last is not None and given.last is None:
        # The handshakes give today's samples. With a lead, a residual is known only a period later.
        has_leads = any(info.has_leads for info in layout.infos.values())
        last = min(last, origin - 1 if has_leads else origin)
    if first is not None and last is not None:
        start = Span(first, first).at(horizon.frequency).first
        end = Span(last, last).at(horizon.frequency).last
        if start < end:
            common = Dated(first=first, last=last).span(horizon)
            return Dated(first=common.first, last=common.last)
    raise InputError(
        "The nodes state no common sample of residuals. Give 'sample', or [errors] in each node."
    )


def _whole_periods(sample: Dated, horizon: Span) -> Span:
    """The world's periods that lie wholly inside a node's sample, whose periods may be shorter.

    If there is none, it gives a single period, which the caller refuses as too short a sample.
    """
    assert sample.first is not None
    assert sample.last is not None
    # The periods just outside the sample fall in the world's nearest incomplete ones.
    outer = Span(sample.first - 1, sample.last + 1).at(horizon.frequency)
    return Span(outer.first + 1, max(outer.first + 1, outer.last - 1))
