"""A mean over a sample that EViews took before the data reached that sample's end.

To judge by its solutions, EViews works out @mean(X, "2000 2020") once, and keeps the number. If X
then ended in 2019, the owner's solution and add factors rest on the mean to 2019, even once 2020
has been filled in. The workfile does not hold that number, but it has two signs of it: the
equation's estimation sample ends early too, and the stored Baseline fits only the shorter mean.
Where both are found, the shorter sample is used, as the model would otherwise not be its owner's.
"""

from __future__ import annotations

import dataclasses
import logging
import re
from contextlib import suppress

import numpy as np
import pandas as pd

from worldlink_common.containers import Page
from worldlink_common.errors import InputError
from worldlink_common.periods import Span, label
from worldlink_common.types import Floats
from worldlink_model.calendar import read_span
from worldlink_model.containers.references import References
from worldlink_model.containers.statement import Statement
from worldlink_model.problem import Problem
from worldlink_model.readers import parse_model
from worldlink_model.solver.engine import Engine

logger = logging.getLogger("worldlink.model")

_MEAN = re.compile(r'(@mean\s*\([^"]*,\s*"\s*[^\s"]+\s+)([^\s"]+)(?=\s*")', re.I)
_BASELINE_SUFFIX = "_0"
_FAR_SMALLER = 1e-3
"""How the errors under the shorter sample must compare with those under the one as written."""


def with_means_as_solved(statements: list[Statement], page: Page) -> list[Statement]:
    settled = list(statements)
    for position, statement in enumerate(statements):
        if page.span is not None and _MEAN.search(statement.text):
            # A fault in the text is reported with all the others, when the whole model is read.
            with suppress(InputError):
                settled[position] = _as_solved(statement, statements, page, page.span)
    return settled


def _as_solved(written: Statement, model: list[Statement], page: Page, span: Span) -> Statement:
    variable = written.variable(page)
    known = _end_of_estimation(written, page, span)
    if known is None or known >= span.last or f"{variable}{_BASELINE_SUFFIX}" not in page.series:
        return written

    def shortened(mean: re.Match[str]) -> str:
        is_longer = read_span(mean[2], span.frequency).last > known
        return mean[1] + label(known) if is_longer else mean[0]

    shorter = dataclasses.replace(written, text=_MEAN.sub(shortened, written.text))
    if shorter == written:
        return written
    add_factors = [s for s in model if s.keyword == "add" and s.variable(page) == variable]
    forecast = Span(known + 1, span.last)
    as_written = _baseline_errors([written, *add_factors], page, span, forecast)
    as_shortened = _baseline_errors([shorter, *add_factors], page, span, forecast)
    solved = np.isfinite(as_written) & np.isfinite(as_shortened)
    if solved.sum() < 2 or not (as_shortened < _FAR_SMALLER * as_written)[solved].all():
        return written
    logger.warning(
        "%s line %d: the @mean in the equation of %s is taken only to %s, as it was in the "
        "workfile's Baseline. EViews worked it out when the data ended there. For the whole "
        "sample, update and solve the model in EViews, and save the workfile again.",
        written.source,
        written.place.line,
        variable,
        label(known),
    )
    return shorter


def _end_of_estimation(equation: Statement, page: Page, span: Span) -> pd.Period | None:
    """That of the equation object which it is linked to, or was written out from."""
    variable = equation.variable(page)
    samples = {
        estimated.sample
        for estimated in page.estimated.values()
        if estimated.sample and _MEAN.search(estimated.text)
        if dataclasses.replace(equation, text=estimated.text).variable(page) == variable
    }
    if len(samples) != 1:
        return None
    return read_span(samples.pop().split()[-1], span.frequency).last


def _baseline_errors(statements: list[Statement], page: Page, span: Span, forecast: Span) -> Floats:
    """How far the two sides of one equation differ in the stored Baseline, in each period."""
    text = References(page, None).text_of(statements, statements[0].source)
    model = parse_model(text, span.frequency)
    data = pd.DataFrame(index=span.index)
    for name in model.variables:
        actual = page.series.get(name.upper(), page.scalars.get(name.upper(), np.nan))
        baseline = page.series.get(name.upper() + _BASELINE_SUFFIX, actual)
        data[name] = np.where(np.isnan(baseline), actual, baseline)
    errors = Engine(model).residuals.values(Problem.from_data(model, data, forecast))[:, 0]
    stored = page.series[model.endogenous[0].upper() + _BASELINE_SUFFIX][-len(forecast) :]
    return np.where(np.isnan(stored), np.nan, np.abs(errors))
