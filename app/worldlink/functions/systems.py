"""A model or a world as a linear system, loaded for a single call."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from worldlink.arguments import (
    Coefficients,
    Document,
    Keys,
    PathLike,
    ReductionMethod,
    Tables,
    as_path,
    both_ends,
    checks_keywords,
    given_keys,
    required,
)
from worldlink.loading import data_for
from worldlink.model import Model
from worldlink.systems.structure import country_blocs
from worldlink.world import World
from worldlink_common.periods import PeriodLike
from worldlink_common.tables import Table
from worldlink_coordinator.world.flows import read_flows
from worldlink_coordinator.world.loading import SETTINGS_FILE
from worldlink_model.containers import is_container_file
from worldlink_model.problem import Terminal
from worldlink_model.settings import ModelSettings


@checks_keywords
def dynamics(
    target: PathLike,
    data: Table | None = None,
    first: PeriodLike | None = None,
    last: PeriodLike | None = None,
    *,
    inputs: Sequence[str] = (),
    outputs: Sequence[str] = (),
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
    """The roots, multipliers, controllability and canonical forms of a model, a node or a world.

    Parameters
    ----------
    target
        A model's file, a node's folder or a world's folder.
    data, settings
        For a model, as for [`Model`][worldlink.Model].
    first, last
        The span to solve a model or a node over. A world has its own.
    inputs, outputs
        As for [`Model.dynamics`][worldlink.Model.dynamics] or
        [`World.dynamics`][worldlink.World.dynamics].
    model_name, page, coefficients, variants, track, terminal, solver, add_factor
        Single keys of the settings, as for [`Model`][worldlink.Model].
    estimates, estimation, errors, uncertain, survey
        Likewise.

    Returns
    -------
    dict of pandas.DataFrame
        The tables of `worldlink dynamics`, beginning with the `summary` and the `roots`.

    Examples
    --------
    >>> tables = worldlink.dynamics("world/DEU", first=2022, last=2027)
    >>> list(tables)[:2]
    ['summary', 'roots']
    """
    if data is None and _is_world(target):
        return World._for_one_call(target).dynamics(inputs=inputs, outputs=outputs)
    span = both_ends(first, last)
    data = data_for(data, first)
    loaded = Model(target, data, settings=settings, **given_keys(locals(), ModelSettings))
    return loaded.dynamics(*span, inputs=inputs, outputs=outputs)


@checks_keywords
def blocs(
    target: PathLike | pd.DataFrame | Keys,
    data: Table | None = None,
    first: PeriodLike | None = None,
    last: PeriodLike | None = None,
    *,
    count: int | None = None,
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
    """Find weakly coupled blocs: of countries, or of a model's variables.

    Parameters
    ----------
    target
        For countries, a world's folder or a table of flows. For variables, a model's file or a
        node's folder.
    data, settings
        For a model, as for [`Model`][worldlink.Model].
    first, last
        The span to solve a model or a node over.
    count
        The number of blocs. By default, as many as fit best.
    model_name, page, coefficients, variants, track, terminal, solver, add_factor
        Single keys of the settings, as for [`Model`][worldlink.Model].
    estimates, estimation, errors, uncertain, survey
        Likewise.

    Returns
    -------
    dict of pandas.DataFrame
        The tables of `worldlink blocs`. `members` gives each one's bloc.

    Examples
    --------
    >>> worldlink.blocs("world/trade.csv", count=3)["members"]["bloc"].nunique()
    3
    """
    if not isinstance(target, pd.DataFrame | Mapping):
        if data is None and _is_world(target):
            return World._for_one_call(target).blocs(count=count)
        if data is not None or Path(target).is_dir() or is_container_file(target):
            span = both_ends(first, last)
            data = data_for(data, first)
            loaded = Model(target, data, settings=settings, **given_keys(locals(), ModelSettings))
            return loaded.blocs(*span, count=count)
    return country_blocs(read_flows(target), count)


@checks_keywords
def reduce(
    target: PathLike,
    data: Table | None = None,
    first: PeriodLike | None = None,
    last: PeriodLike | None = None,
    *,
    method: ReductionMethod = "balanced",
    order: int | None = None,
    keep: Sequence[str] = (),
    matrix: Table | None = None,
    inputs: Sequence[str] = (),
    outputs: Sequence[str] = (),
    settings: Document | None = None,
    out: PathLike | None = None,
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
    """Load a model or a node's folder, reduce it to a few states, and report the errors.

    Parameters
    ----------
    target, data, settings
        The model, as for [`Model`][worldlink.Model].
    first, last, method, order, keep, matrix, inputs, outputs, out
        As for [`Model.reduce`][worldlink.Model.reduce].
    model_name, page, coefficients, variants, track, terminal, solver, add_factor
        Single keys of the settings, as for [`Model`][worldlink.Model].
    estimates, estimation, errors, uncertain, survey
        Likewise.

    Returns
    -------
    dict of pandas.DataFrame
        The tables of `worldlink reduce`, beginning with the `summary`.

    Examples
    --------
    >>> tables = worldlink.reduce("world/DEU", first=2022, last=2027, order=4, out="small")
    >>> worldlink.check("small", first=2022, last=2027)
    []
    """
    span = both_ends(first, last)
    data = data_for(data, first)
    loaded = Model(target, data, settings=settings, **given_keys(locals(), ModelSettings))
    return loaded.reduce(
        *span,
        method=method,
        order=order,
        keep=keep,
        matrix=matrix,
        inputs=inputs,
        outputs=outputs,
        out=out,
    )


@checks_keywords
def feedback_rule(
    model: PathLike,
    data: Table | None = None,
    first: PeriodLike | None = None,
    last: PeriodLike | None = None,
    plan: Document | None = None,
    *,
    method: ReductionMethod = "balanced",
    order: int | None = None,
    keep: Sequence[str] = (),
    matrix: Table | None = None,
    discount: float = 1.0,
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
    """Load a model, design a feedback rule on its reduced form, and try it on the full one.

    Parameters
    ----------
    model, data, settings
        The model, as for [`Model`][worldlink.Model].
    first, last, plan, method, order, keep, matrix, discount
        As for [`Model.feedback_rule`][worldlink.Model.feedback_rule].
    model_name, page, coefficients, variants, track, terminal, solver, add_factor
        Single keys of the settings, as for [`Model`][worldlink.Model].
    estimates, estimation, errors, uncertain, survey
        Likewise.

    Returns
    -------
    dict of pandas.DataFrame
        The `summary`, the rule's `gain` and `offsets`, and the `differences` that it makes.

    Examples
    --------
    >>> files = "world/DEU/model.txt", "world/DEU/data.csv"
    >>> plan = {
    ...     "target": [{"variable": "Y", "percent": 1}],
    ...     "instrument": [{"variable": "G", "weight": 0.01}],
    ... }
    >>> tables = worldlink.feedback_rule(*files, 2022, 2027, plan, order=3, discount=0.9)
    >>> tables["gain"]["instrument"].tolist()
    ['G']
    """
    span = both_ends(first, last)
    plan = required(plan, "plan")
    data = data_for(data, first)
    loaded = Model(model, data, settings=settings, **given_keys(locals(), ModelSettings))
    return loaded.feedback_rule(
        *span, plan, method=method, order=order, keep=keep, matrix=matrix, discount=discount
    )


def _is_world(target: PathLike) -> bool:
    path = as_path(target, "The target")
    return (path / SETTINGS_FILE).exists() or path.name == SETTINGS_FILE
