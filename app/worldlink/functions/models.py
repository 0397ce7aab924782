"""One model, loaded for a single call. To make several, load a `Model`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import pandas as pd

from worldlink.arguments import (
    CoefficientDraws,
    Coefficients,
    Document,
    ErrorDraws,
    EstimationMethod,
    Keys,
    PathLike,
    Sample,
    Tables,
    both_ends,
    checks_keywords,
    given_keys,
    required,
)
from worldlink.loading import data_for, read_model
from worldlink.model import Model
from worldlink_common.periods import PeriodLike, frequency_of, parse_period
from worldlink_common.tables import Table
from worldlink_model.problem import Terminal
from worldlink_model.settings import Estimation, ModelSettings
from worldlink_protocol.draws import Simulation


@checks_keywords
def solve(
    model: PathLike,
    data: Table | None = None,
    first: PeriodLike | None = None,
    last: PeriodLike | None = None,
    *,
    static: bool = False,
    scenario: Document | None = None,
    settings: Document | None = None,
    complete: bool = False,
    model_name: str | None = None,
    page: str | None = None,
    coefficients: Coefficients | None = None,
    variants: Sequence[str] | None = None,
    track: bool | None = None,
    terminal: Terminal | None = None,
    solver: Keys | None = None,
    add_factor: Sequence[Keys] | None = None,
    estimates: PathLike | None = None,
    estimation: Keys | None = None,
    errors: Keys | None = None,
    uncertain: Keys | None = None,
    survey: Sequence[Keys] | None = None,
) -> pd.DataFrame:
    """Load a model, and solve it over a span of periods.

    Parameters
    ----------
    model, data, settings
        The model, as for [`Model`][worldlink.Model].
    first, last, static, scenario, complete
        As for [`Model.solve`][worldlink.Model.solve].
    model_name, page, coefficients, variants, track, terminal, solver, add_factor
        Single keys of the settings, as for [`Model`][worldlink.Model].
    estimates, estimation, errors, uncertain, survey
        Likewise.

    Returns
    -------
    pandas.DataFrame
        By period, the endogenous variables and any instruments that the scenario frees.

    Examples
    --------
    >>> solution = worldlink.solve("world/DEU/model.txt", "world/DEU/data.csv", 2022, 2027)
    >>> solution.columns.tolist()
    ['C', 'I', 'M', 'P', 'PX', 'Y']
    """
    span = both_ends(first, last)
    data = data_for(data, first)
    loaded = Model(model, data, settings=settings, **given_keys(locals(), ModelSettings))
    return loaded.solve(*span, scenario=scenario, static=static, complete=complete)


@checks_keywords
def multipliers(
    model: PathLike,
    data: Table | None = None,
    first: PeriodLike | None = None,
    last: PeriodLike | None = None,
    inputs: Sequence[str] | None = None,
    outputs: Sequence[str] | None = None,
    *,
    scenario: Document | None = None,
    settings: Document | None = None,
    model_name: str | None = None,
    page: str | None = None,
    coefficients: Coefficients | None = None,
    variants: Sequence[str] | None = None,
    track: bool | None = None,
    terminal: Terminal | None = None,
    solver: Keys | None = None,
    add_factor: Sequence[Keys] | None = None,
    estimates: PathLike | None = None,
    estimation: Keys | None = None,
    errors: Keys | None = None,
    uncertain: Keys | None = None,
    survey: Sequence[Keys] | None = None,
) -> pd.DataFrame:
    """Load a model, and take its exact impact and interim multipliers.

    Parameters
    ----------
    model, data, settings
        The model, as for [`Model`][worldlink.Model].
    first, last, inputs, outputs, scenario
        As for [`Model.multipliers`][worldlink.Model.multipliers].
    model_name, page, coefficients, variants, track, terminal, solver, add_factor
        Single keys of the settings, as for [`Model`][worldlink.Model].
    estimates, estimation, errors, uncertain, survey
        Likewise.

    Returns
    -------
    pandas.DataFrame
        Rows are (output, period), and columns (input, period).

    Examples
    --------
    >>> files = "world/DEU/model.txt", "world/DEU/data.csv"
    >>> worldlink.multipliers(*files, 2022, 2024, ["G"], ["Y", "M"]).shape
    (6, 3)
    """
    span = both_ends(first, last)
    inputs = required(inputs, "inputs")
    data = data_for(data, first)
    loaded = Model(model, data, settings=settings, **given_keys(locals(), ModelSettings))
    return loaded.multipliers(*span, inputs, outputs, scenario=scenario)


@checks_keywords
def simulate(
    model: PathLike,
    data: Table | None = None,
    first: PeriodLike | None = None,
    last: PeriodLike | None = None,
    draws: int | None = None,
    *,
    scenario: Document | None = None,
    settings: Document | None = None,
    variables: Sequence[str] | None = None,
    scheduler: str | None = None,
    seed: int | None = None,
    errors: ErrorDraws | None = None,
    coefficient_draws: CoefficientDraws | None = None,
    sample: Sample | None = None,
    quantiles: Sequence[float] | None = None,
    events: Document | Sequence[Keys] | None = None,
    max_failed: float | None = None,
    foresight: bool | None = None,
    model_name: str | None = None,
    page: str | None = None,
    coefficients: Coefficients | None = None,
    variants: Sequence[str] | None = None,
    track: bool | None = None,
    terminal: Terminal | None = None,
    solver: Keys | None = None,
    add_factor: Sequence[Keys] | None = None,
    estimates: PathLike | None = None,
    estimation: Keys | None = None,
    uncertain: Keys | None = None,
    survey: Sequence[Keys] | None = None,
) -> Tables:
    """Load a model, and solve it for many draws of its errors.

    Parameters
    ----------
    model, data, settings
        The model, as for [`Model`][worldlink.Model]. An `[errors]` table goes in `settings`.
    first, last, draws, scenario, variables, scheduler
        As for [`Model.simulate`][worldlink.Model.simulate].
    seed, errors, coefficient_draws, sample, quantiles, events, max_failed, foresight
        Likewise.
    model_name, page, coefficients, variants, track, terminal, solver, add_factor
        Single keys of the settings, as for [`Model`][worldlink.Model].
    estimates, estimation, uncertain, survey
        Likewise.

    Returns
    -------
    dict of pandas.DataFrame
        The `mean` by period, the `spread` of each variable, the `failures`, and any `events`.

    Examples
    --------
    >>> files = "world/DEU/model.txt", "world/DEU/data.csv"
    >>> list(worldlink.simulate(*files, 2022, 2024, 100, seed=1))
    ['mean', 'spread', 'failures']
    """
    span = both_ends(first, last)
    draws = required(draws, "draws")
    keys = given_keys(locals(), ModelSettings, without=["errors"])
    drawing = given_keys(locals(), Simulation, without=["draws"])
    data = data_for(data, first)
    return Model(model, data, settings=settings, **keys).simulate(
        *span, draws, scenario=scenario, variables=variables, scheduler=scheduler, **drawing
    )


@checks_keywords
def estimate(
    model: PathLike,
    data: Table | None = None,
    first: PeriodLike | None = None,
    last: PeriodLike | None = None,
    *,
    settings: Document | None = None,
    model_name: str | None = None,
    page: str | None = None,
    out: PathLike | None = None,
    method: EstimationMethod | None = None,
    instruments: Sequence[str] | None = None,
    equations: Mapping[str, Keys] | None = None,
    priors: Mapping[str, Keys] | None = None,
    drift: Mapping[str, float] | None = None,
    rival: Sequence[Keys] | None = None,
    padding_sd: float | None = None,
    tune: bool | None = None,
) -> Tables:
    """Load a model or a node's folder, and estimate its coefficients.

    Parameters
    ----------
    model, data, settings, model_name, page
        The model, as for [`Model`][worldlink.Model].
    first, last, out, method, instruments, equations, priors, drift, rival, padding_sd
        As for [`Model.estimate`][worldlink.Model.estimate].
    tune
        Has no effect here. It is taken so that a whole `[estimation]` table can be passed.

    Returns
    -------
    dict of pandas.DataFrame
        The `coefficients`, each equation's `fit`, the `residuals` and the covariances.

    Examples
    --------
    >>> tables = worldlink.estimate("world/DEU", out="estimates")
    >>> tables["coefficients"].columns.tolist()
    ['equation', 'name', 'index', 'value', 'se', 't']
    """
    estimation = given_keys(locals(), Estimation, without=["tune"])
    keys = given_keys(locals(), ModelSettings, without=["estimation"])
    if data is None:
        # A node may already name the folder of estimates that this call is about to write.
        keys["estimates"] = None
    # In a sample a year stands for all its quarters or months, so it tells no frequency.
    if first is not None and frequency_of(parse_period(first)) != "annual":
        data = data_for(data, first)
    return Model._of(read_model(model, data, settings, keys)).estimate(out=out, **estimation)


@checks_keywords
def explain_model(
    model: PathLike,
    data: Table | None = None,
    first: PeriodLike | None = None,
    last: PeriodLike | None = None,
    outturn: Table | None = None,
    *,
    variables: Sequence[str] | None = None,
    nominal: Mapping[str, str] | None = None,
    components: Mapping[str, Mapping[str, str]] | None = None,
    alternative: Document | None = None,
    scenario: Document | None = None,
    settings: Document | None = None,
    model_name: str | None = None,
    page: str | None = None,
    coefficients: Coefficients | None = None,
    variants: Sequence[str] | None = None,
    track: bool | None = None,
    terminal: Terminal | None = None,
    solver: Keys | None = None,
    add_factor: Sequence[Keys] | None = None,
    estimates: PathLike | None = None,
    estimation: Keys | None = None,
    errors: Keys | None = None,
    uncertain: Keys | None = None,
    survey: Sequence[Keys] | None = None,
) -> Tables:
    """Load a model, and split its forecast errors by their source.

    Parameters
    ----------
    model, data, settings
        The model, as for [`Model`][worldlink.Model], with the data as they were known.
    first, last, outturn, variables, nominal, components, alternative, scenario
        As for [`Model.explain`][worldlink.Model.explain].
    model_name, page, coefficients, variants, track, terminal, solver, add_factor
        Single keys of the settings, as for [`Model`][worldlink.Model].
    estimates, estimation, errors, uncertain, survey
        Likewise.

    Returns
    -------
    dict of pandas.DataFrame
        `errors`, `compared`, `missing`, `forecasts` and `spans`.

    Examples
    --------
    >>> model, data = "world/DEU/model.txt", "world/DEU/data.csv"
    >>> errors = worldlink.explain_model(model, data, 2009, 2009, outturn=data)["errors"]
    >>> errors.query("variable == 'Y'").nlargest(1, "value")["origin"].item()
    'I'
    """
    span = both_ends(first, last)
    outturn = required(outturn, "outturn")
    data = data_for(data, first)
    loaded = Model(model, data, settings=settings, **given_keys(locals(), ModelSettings))
    return loaded.explain(
        *span,
        outturn,
        variables=variables,
        nominal=nominal,
        components=components,
        alternative=alternative,
        scenario=scenario,
    )
