"""How a model is solved. These keys go in `node.toml`, or in the file for `solve --settings`."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import pandas as pd
from pydantic import BeforeValidator, Field, model_validator

from worldlink_common.errors import InputError
from worldlink_common.precision import Precision
from worldlink_common.tables import Grid, load_grid
from worldlink_common.tables.setting import TableSetting
from worldlink_common.toml import Number, Numbers, Settings
from worldlink_model.estimation.folder import EstimatesSetting
from worldlink_model.problem import Terminal
from worldlink_protocol.scenario import Dated

SolverMethod = Literal["newton", "gauss-seidel", "jacobi"]
Positive = Annotated[Number, Field(gt=0)]
NotNegative = Annotated[Number, Field(ge=0)]


class Convergence(Settings):
    """For Gauss-Seidel and Jacobi. A variable has converged when it meets either tolerance."""

    damping: Annotated[Number, Field(gt=0, le=1)] | None = None
    absolute: Positive | None = None
    percent: Positive | None = None


class Solver(Convergence):
    method: SolverMethod = "newton"
    max_iterations: int = Field(5000, ge=1)
    variables: dict[str, Convergence] = {}

    @model_validator(mode="after")
    def _newton_takes_no_options(self) -> Self:
        if self.method == "newton" and (
            self.damping or self.absolute or self.percent or self.variables
        ):
            raise ValueError("damping and tolerances need the method gauss-seidel or jacobi")
        return self

    def for_variable(self, name: str) -> Convergence:
        named = (rule for key, rule in self.variables.items() if key.casefold() == name.casefold())
        specific = next(named, Convergence())
        tolerance = specific if specific.absolute or specific.percent else self
        return Convergence(
            damping=specific.damping or self.damping,
            absolute=tolerance.absolute,
            percent=tolerance.percent,
        )


class AddFactorRule(Settings):
    """Add factors from the mean of the last residuals, which shrinks by `decay` in each period."""

    equations: list[str] | None = Field(None, description="By default, all but the identities.")
    mean_of_last: int = Field(1, ge=1)
    decay: Annotated[Number, Field(ge=0, le=1)] = 1.0


class Errors(Dated):
    """The residuals that stand for the equations' errors: from the data, or from a table."""

    equations: list[str] | None = Field(None, description="By default, all but the identities.")
    residuals: TableSetting | None = Field(
        None, description="A table with a column for each equation."
    )
    suffix: str = Field("", description="What follows the variable's name in those columns.")
    replay: TableSetting | None = Field(
        None, description="The residuals' rows that each draw takes."
    )


class Prior(Settings):
    mean: Number
    sd: NotNegative
    covariance: dict[str, Number] | None = Field(
        None, description="With other coefficients of the same equation, by name."
    )


class Rival(Settings):
    """A version of the model that lacks some of its coefficients, or has other priors for them."""

    name: str
    probability: Positive = 1.0
    without: list[str] = []
    priors: dict[str, Prior] = {}
    error_sd: dict[str, Positive] | None = Field(
        None, description="The sd of an equation's error, by its variable."
    )


class Sample(Dated):
    instruments: list[str] | None = None


class Estimation(Sample):
    """An open end of the sample goes as far as each equation's data allow."""

    method: Literal["ols", "2sls", "filter"] = "ols"
    priors: dict[str, Prior] = {}
    drift: dict[str, NotNegative] = Field(
        {}, description="The sd of a coefficient's change each period."
    )
    equations: dict[str, Sample] = Field({}, description="Only these, each with its own sample.")
    rival: list[Rival] = []
    padding_sd: Positive = Field(1.0, description="Of a coefficient that a rival lacks.")
    tune: bool = Field(
        False, description="Estimate whenever the files are loaded, and use the result."
    )

    @model_validator(mode="after")
    def _options_suit_the_method(self) -> Self:
        if self.method != "filter" and (self.drift or self.rival):
            raise ValueError('drift and rivals need method = "filter"')
        has_instruments = self.instruments or any(
            sample.instruments for sample in self.equations.values()
        )
        # Whether "2sls" has instruments is judged later, as the model's text may give them.
        is_two_stage = self.method == "2sls"
        if (has_instruments and not is_two_stage) or (is_two_stage and self.priors):
            raise ValueError(
                'instruments go with method = "2sls", which needs them and takes no priors'
            )
        return self


class Survey(Dated):
    """An anticipation of the model's own variables (Schleicher 4.6): a survey or an indicator."""

    expression: str
    value: Numbers
    sd: Precision


def values_by_name(given: Any) -> dict[str, float] | None:
    """Coefficients that are given as a dictionary or a series of values. None for a table."""
    if isinstance(given, pd.Series):
        given = given.to_dict()
    if not isinstance(given, Mapping) or {"name", "value"} <= given.keys():
        return None
    for name, value in given.items():
        if not isinstance(value, numbers.Real) or not math.isfinite(value):
            shown = value if isinstance(value, numbers.Real) else f"a {type(value).__name__}"
            raise InputError(
                f"The coefficient {name} is {shown}. Give it a finite value; or give a table "
                "of name and value, such as estimate()['coefficients']."
            )
    return {name: float(value) for name, value in given.items()}


def coefficient_table(given: Any) -> Any:
    """Values by name, as a table with those two columns. Anything else stays as it is."""
    values = values_by_name(given)
    if values is None:
        return given
    return {"name": list(values), "value": list(values.values())} if values else None


class ModelSettings(Settings):
    model_name: str | None = Field(None, description="Which of a workfile's models is meant.")
    page: str | None = Field(None, description="Which of a workfile's pages is meant.")
    coefficients: Annotated[TableSetting | None, BeforeValidator(coefficient_table)] = None
    variants: list[str] = []
    track: bool = False
    terminal: Terminal = "data"
    solver: Solver = Solver()
    add_factor: list[AddFactorRule] = []
    estimates: EstimatesSetting | None = Field(None, description="A folder that `estimate` wrote.")
    estimation: Estimation | None = None
    errors: Errors | None = None
    uncertain: dict[str, Precision] = Field({}, description="Exogenous variables' precision.")
    survey: list[Survey] = []

    @property
    def tables(self) -> list[Path | Grid]:
        """The tables that these settings name, and that a result depends on."""
        errors = self.errors or Errors()
        estimates = self.estimates.files if self.estimates else []
        return [*filter(None, [self.coefficients, errors.residuals, errors.replay]), *estimates]

    def with_tables_read(self) -> Self:
        """With its estimates and residuals as they are now, in place of files to be read later."""
        changes: dict[str, object] = {}
        if self.estimates is not None:
            changes["estimates"] = self.estimates.read()
        if self.errors is not None:
            named = {"residuals": self.errors.residuals, "replay": self.errors.replay}
            read = {key: load_grid(table) for key, table in named.items() if table is not None}
            changes["errors"] = self.errors.model_copy(update=read)
        return self.model_copy(update=changes)

    @property
    def other_files(self) -> list[Path]:
        return [
            file
            for table in self.tables
            for file in ([table] if isinstance(table, Path) else table.files)
        ]

    @model_validator(mode="after")
    def _add_factors_have_one_source(self) -> Self:
        if self.track and self.add_factor:
            raise ValueError("tracking sets every add factor, so remove 'track' or the rules")
        return self
