"""A node as it would have stood at an earlier date, and what cannot be taken back to it."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import TYPE_CHECKING, TypeVar

import pandas as pd

from worldlink_common.errors import DataError, RequestError
from worldlink_common.hindsight import known_at, precisions_in
from worldlink_common.names import Names
from worldlink_common.numerics.extrapolation import MEMORY, extrapolate
from worldlink_common.periods import Span, frequency_of, label
from worldlink_common.tables import SeriesTable, load_grid
from worldlink_model.estimation.estimates import Estimates
from worldlink_model.estimation.estimator import Estimator
from worldlink_model.model import ParsedModel
from worldlink_model.readers import read_coefficients
from worldlink_model.settings import Errors, Estimation
from worldlink_node.backends.interface import Backend
from worldlink_node.settings import NodeSettings
from worldlink_protocol.messages import TODAYS_COEFFICIENTS
from worldlink_protocol.scenario import Dated

if TYPE_CHECKING:
    from worldlink_node.loaded import NodeContents

D = TypeVar("D", bound=Dated)


def contents_known(
    contents: NodeContents, backend: Backend, horizon: Span, ratio: int
) -> NodeContents:
    """The node for a forecast of `horizon`, with nothing that was learnt after its origin.

    `horizon` is in the node's periods, of which `ratio` make one of the world's.
    """
    origin = horizon.first - 1
    if origin not in contents.table.span:
        raise DataError(
            f"{contents.table.source} covers {contents.table.span}, "
            f"so it cannot start a backtest at {label(origin)}."
        )
    settings = contents.settings
    if contents.model is not None:
        settings = _settings_known(settings, contents.model, origin)
    settings, data = _data_known(contents, settings, backend, horizon, MEMORY * ratio)
    table = SeriesTable(data)
    table.source = f"{contents.table.source} up to {label(origin)}"
    return _with_set_aside_estimated(
        dataclasses.replace(contents, settings=settings, table=table, fixed=_fixed(contents))
    )


def caveats(contents: NodeContents) -> Iterator[str]:
    """Where hindsight remains, or the model is not the stated one. They name nothing private."""
    settings = contents.settings
    if contents.model is None:
        yield (
            "A closed model's code and own files are today's. Only the data that it is handed "
            "end at the origin."
        )
    else:
        yield from _caveats_on_equations(contents, contents.model)
    used = precisions_in(settings.model_copy(update={"survey": []}))
    if any(precision.series is not None for precision in used):
        yield "Series of standard deviations are extrapolated from the origin."
    if any(precision.series is None and precision.residuals is None for precision in used):
        yield "Precisions that are stated as numbers are today's."


def _caveats_on_equations(contents: NodeContents, model: ParsedModel) -> Iterator[str]:
    settings = contents.settings
    estimation = _estimation(settings)
    estimated = Names()
    if estimation is None:
        yield TODAYS_COEFFICIENTS
    else:
        designs = Estimator(model, contents.table, estimation).designs
        estimated = Names(design.equation.variable for design in designs)
        yield "Coefficients are estimated anew at each origin, with today's equations and priors."
        if any(not e.is_identity and e.variable not in estimated for e in model.equations):
            yield "Some equations are not estimated, so their coefficients are today's."
        if _fixed(contents):
            yield "Coefficients that were set by hand keep their values, which are today's."
    errors = settings.errors
    if errors is None and any(
        sd and name not in estimated for name, sd in model.innovations.items()
    ):
        yield "The errors stated with @innov are today's."
    if errors is not None and errors.residuals is not None:
        yield "The table of residuals is cut at the origin, but may come from a later estimate."
    if errors is not None and errors.replay is not None:
        yield "The table of draws to replay is not used."
    if settings.track:
        yield "Tracking is switched off, as the baseline that it follows was not known."
    if settings.survey:
        yield "Surveys are left out."
    if any(name in contents.table.names for name in model.optional):
        yield "Add factors in the data are 0 after the origin."
    if settings.link.set_aside:
        yield "Variables that are set aside are assumed to follow their own equations."
    if model.has_leads:
        yield "Where leads reach beyond the horizon, the data there are extrapolated."
    if any(term.at is not None for term in model.terms):
        yield "Terms at a fixed date after the origin take a forecast in place of the data."


def _estimation(settings: NodeSettings) -> Estimation | None:
    """How the coefficients in use were estimated. A folder of estimates records that itself."""
    if _uses_folder(settings):
        assert settings.estimates is not None
        return Estimates.load(settings.estimates).settings
    return settings.estimation


def _uses_folder(settings: NodeSettings) -> bool:
    is_tuned = settings.estimation is not None and settings.estimation.tune
    return settings.estimates is not None and not is_tuned


def _fixed(contents: NodeContents) -> dict[str, float]:
    """The coefficients that win over estimates: set from Python, or in a table beside a folder."""
    settings = contents.settings
    if contents.model is None or settings.coefficients is None or not _uses_folder(settings):
        return dict(contents.fixed)
    tabled = Names(read_coefficients(settings.coefficients))
    values = contents.model.coefficients
    return {name: values[name] for name in values if name in tabled} | dict(contents.fixed)


def _settings_known(settings: NodeSettings, model: ParsedModel, origin: pd.Period) -> NodeSettings:
    """Without the baseline and the surveys, and with samples that end in time."""
    lead = _longest_lead(model)
    changes: dict[str, object] = {"track": False, "survey": [], "estimates": None}
    if settings.errors is not None:
        changes["errors"] = _errors_known(settings.errors, origin, lead)
    if (estimation := _estimation(settings)) is not None:
        what = "The sample for estimation"
        samples = {
            name: _sample_known(sample, origin - lead, what)
            for name, sample in estimation.equations.items()
        }
        # A sample in the model's text is an end that must be cut back too.
        in_text = filter(None, (equation.specification.sample for equation in model.equations))
        close = lead > 0 or any(sample.last > origin for sample in in_text)
        estimation = _sample_known(estimation, origin - lead, what, close=close)
        changes["estimation"] = estimation.model_copy(update={"tune": True, "equations": samples})
    return settings.model_copy(update=changes)


def _longest_lead(model: ParsedModel) -> int:
    """A residual is known only so many periods later."""
    return max([0, *(term.shift for term in model.terms if term.name not in model.calendar)])


def _sample_known(sample: D, last: pd.Period, what: str, close: bool = False) -> D:
    """Ending by `last`. An open end goes as far as the data, unless told to `close`."""
    if sample.first is not None and sample.first.start_time > last.end_time:
        raise RequestError(
            f"{what} begins in {label(sample.first)}, but a backtest may use it only up to "
            f"{label(last)}. Start the backtest later, or the sample earlier."
        )
    if close and sample.last is None:
        return sample.ending(last)
    return sample.until(last)


def _errors_known(errors: Errors, origin: pd.Period, lead: int) -> Errors:
    last = origin - lead
    is_measured = errors.residuals is None
    errors = _sample_known(errors, last, "The sample of errors", close=is_measured and lead > 0)
    if errors.residuals is None:
        return errors.model_copy(update={"replay": None})
    residuals = SeriesTable(errors.residuals, frequency_of(origin)).read()
    known = residuals.loc[[period.end_time <= last.end_time for period in residuals.index]]
    if known.dropna().empty:
        raise RequestError(
            f"The table of residuals has none up to {label(last)}. Start the backtest later."
        )
    return errors.model_copy(update={"residuals": load_grid(known), "replay": None})


def _data_known(
    contents: NodeContents, settings: NodeSettings, backend: Backend, horizon: Span, memory: int
) -> tuple[NodeSettings, pd.DataFrame]:
    """After the origin, what the model takes as given is extrapolated, and the rest is gone."""
    data = contents.table.read_all()
    model = contents.model
    if model is None:
        return known_at(settings, data, horizon, backend.exogenous, memory)

    dates = [term.at for term in model.terms if term.at is not None]
    future = Span(horizon.first, max([horizon.last + _longest_lead(model), *dates]))
    # An equation that is set aside still gives the node's own assumption, so it needs its inputs.
    not_given = Names([*settings.link.set_aside, *model.optional])
    given = [name for name in (*backend.exogenous, *model.exogenous) if name not in not_given]
    settings, known = known_at(settings, data, future, given, memory)

    # Beyond the horizon the model solves nothing, so there its own variables are given too.
    beyond = future.index[len(horizon) :]
    reaching = Names(
        term.name
        for term in model.terms
        if term.name in model.equation_of
        and (term.shift > 0 if term.at is None else term.at > horizon.last)
    )
    for name in known.columns:
        if name in reaching:
            history = known[name].to_numpy(float)[: -len(future)]
            known.loc[beyond, name] = extrapolate(history, len(future), memory)[len(horizon) :]
    return settings, known


def _with_set_aside_estimated(past: NodeContents) -> NodeContents:
    """A linked model lacks the equations that are set aside, so any that are named come first."""
    estimation = past.settings.estimation
    aside = Names(past.settings.link.set_aside)
    if (
        past.model is None
        or estimation is None
        or not any(n in aside for n in estimation.equations)
    ):
        return past
    estimates = Estimator(past.model, past.table, estimation).run()
    others = {name: sample for name, sample in estimation.equations.items() if name not in aside}
    remaining = estimation.model_copy(update={"equations": others}) if others else None
    return dataclasses.replace(
        past,
        model=past.model.with_coefficients(estimates.values),
        settings=past.settings.model_copy(update={"estimation": remaining}),
    )
