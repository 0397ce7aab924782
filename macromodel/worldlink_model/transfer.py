"""A problem packed for another institution, and unpacked there."""

from __future__ import annotations

import dataclasses
import math

import numpy as np
import pandas as pd

from worldlink_common.errors import InputError
from worldlink_common.periods import Span, label
from worldlink_common.types import Mask
from worldlink_model.model import ModelText
from worldlink_model.problem import Problem
from worldlink_model.readers import parse_model
from worldlink_protocol.package import ModelPackage


def pack(problem: Problem) -> ModelPackage:
    model = problem.model
    names = list(model.columns)
    count = len(model.equations)

    def cells(mask: Mask, first_column: int = 0) -> list[tuple[str, pd.Period]]:
        return [
            (names[first_column + j], problem.span.first + int(t)) for t, j in np.argwhere(mask)
        ]

    return ModelPackage(
        text=model.origin.text,
        coefficients=dict(model.coefficients),
        variants=list(model.origin.variants),
        given=list(model.given),
        frequency=model.frequency,
        terminal=problem.terminal,
        first=problem.window.first,
        series={
            name: [None if math.isnan(value) else value for value in problem.column(name).tolist()]
            for name in names
            if name not in model.coefficients
        },
        held=cells(~problem.free[:, :count]),
        freed=cells(problem.free[:, count:], count),
        dropped=cells(~problem.active),
    )


def unpack(package: ModelPackage, span: Span, source: str) -> Problem:
    text = ModelText(
        package.text, source, package.coefficients, tuple(package.variants), tuple(package.series)
    )
    model = parse_model(text, package.frequency).taking_as_given(package.given)
    try:
        data = pd.DataFrame(package.series, dtype=float)
        data.index = Span(package.first, package.first + (len(data) - 1)).index
        problem = Problem.from_data(model, data, span)
        for name in model.calendar.keys() | model.observed.keys():
            problem.column(name)[:] = data[name].reindex(problem.window.index)
        for mask, cells, value in (
            (problem.free, package.held, False),
            (problem.free, package.freed, True),
            (problem.active, package.dropped, False),
        ):
            for name, period in cells:
                mask[span.labels.index(label(period)), model.columns[name]] = value
    except (KeyError, IndexError, ValueError) as error:
        raise InputError(f"{source}: the data do not fit the equations ({error}).") from None
    return dataclasses.replace(problem, terminal=package.terminal)
