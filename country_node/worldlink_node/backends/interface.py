"""What a node needs from its model. Paths are stacked period by period, at its frequency."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import pandas as pd
from scipy import sparse

from worldlink_common.names import Names
from worldlink_common.periods import Span
from worldlink_common.tables import SeriesTable
from worldlink_common.types import Floats, Indices
from worldlink_model.dynamics.state_space import StateSpace
from worldlink_model.forecast.decomposition import Parts
from worldlink_model.forecast.totals import Total
from worldlink_model.model import Equation
from worldlink_model.stochastic.batch import SolvedDraws
from worldlink_model.surprises.linked import Effects, Surveyed
from worldlink_protocol.draws import Sampling
from worldlink_protocol.messages import NodeInfo
from worldlink_protocol.package import ModelPackage
from worldlink_protocol.scenario import Change


@dataclass(frozen=True)
class Setup:
    """What a model is to be solved for, apart from its inputs: the periods, and the changes.

    With `anticipation`, surveys are weighed anew at every point, and not once and for all. If
    there are `surprises` too, the coordinator weighs them, and the solution knows nothing of them.
    """

    span: Span
    changes: Sequence[Change]
    anticipation: bool = False
    surprises: bool = False


@dataclass(frozen=True)
class Evidence:
    """What a model's surveys say about its inputs: `surprise = weights @ change + noise`."""

    weights: Floats
    surprise: Floats
    covariance: Floats


@dataclass(frozen=True)
class Draws:
    """A chunk of draws, a row for each.

    `moves` are changes in the stacked inputs, and `pulls` in the weights on the outputs that revise
    the errors. `stream` and `numbers` fix the random numbers, however the draws are chunked.
    `ratio` is how many of the model's periods make one of the world's.
    """

    sampling: Sampling
    stream: str
    numbers: Indices
    moves: Floats
    pulls: Floats | None
    ratio: int


@dataclass(frozen=True)
class PlannedDraws:
    """A chunk of draws in which errors are surprises.

    `moves` is the news of the world's inputs, by draw, period and input. `revised` is added to
    each draw's errors. Unless `every_plan` is wanted, only the last is, which is what happens.
    """

    sampling: Sampling
    stream: str
    numbers: Indices
    moves: Floats
    revised: Floats | None
    every_plan: bool


@dataclass(frozen=True)
class ModelDecomposition:
    """A difference, split by a model. `known` is `reference` with NaN for what was filled in."""

    multipliers: Floats
    reference: Floats
    known: Floats
    parts: Parts | None


class Planner(Protocol):
    """A model that plans anew in each period, around its solution before any news.

    `error_periods` has the world's period in which each of its errors becomes known.
    """

    error_periods: Indices

    @property
    def surveys(self) -> Surveyed | None: ...

    def effects(self, names: Sequence[str]) -> Effects: ...

    def simulate(
        self, draws: PlannedDraws, names: Sequence[str]
    ) -> tuple[SolvedDraws, Floats | None]:
        """Each draw's plans in turn, and the values of any surveys that the coordinator weighs."""

    def realised(self, moves: Floats, errors: Floats) -> State:
        """All that happens in one sequence of plans, with these `errors` and no others."""


class State(Protocol):
    """A model, solved. Each row of `directions` is a change in the stacked inputs."""

    @property
    def is_causal(self) -> bool:
        """Whether no input can move an earlier output."""

    def paths(self, names: Sequence[str]) -> Floats: ...

    def complete(self) -> pd.DataFrame:
        """Every variable and add factor, for the owner."""

    def with_history(self) -> pd.DataFrame:
        """Every variable, also in the periods outside the span that the model reads."""

    def policy_multipliers(self, names: Sequence[str], instruments: Sequence[str]) -> Floats: ...

    def state_space(self, inputs: list[str], outputs: list[str]) -> tuple[StateSpace, list[str]]:
        """In the first period, with the variables that are shares of their path."""

    def multipliers(self, names: Sequence[str], directions: sparse.csr_array) -> Floats: ...

    def term_sizes(self, names: Sequence[str]) -> Floats:
        """The size of the terms that each value is computed from, as far as that can be seen."""

    def loadings(self, names: Sequence[str]) -> Floats:
        """The response to each of the model's independent errors of variance 1."""

    def simulate(self, draws: Draws, names: Sequence[str]) -> SolvedDraws: ...

    def evidence(self, directions: sparse.csr_array) -> Evidence | None: ...

    def planner(self, directions: sparse.csr_array, ratio: int) -> Planner:
        """For a world that plans anew every `ratio` of the model's periods."""


class Backend(Protocol):
    """A model, whether the node has its equations or can only run it.

    `inputs` are the variables that are mailed to it, and `outputs` those that it sends. A backtest
    extrapolates the `exogenous` ones. A change to one of its `files` makes the node load it again.
    """

    table: SeriesTable
    data: pd.DataFrame
    variables: Names
    endogenous: list[str]
    equation_of: Mapping[str, Equation]
    exogenous: list[str]
    inputs: list[str]
    outputs: list[str]
    files: list[Path]
    has_leads: bool
    replans: bool
    costly_multipliers: bool
    residual_sample: Span | None
    estimates: Mapping[str, pd.DataFrame]

    def with_links(self, wired: NodeInfo) -> Backend:
        """The same model, with the inputs and outputs of this handshake."""

    def own_inputs(self, setup: Setup) -> Floats:
        """The inputs as the node itself assumes them."""

    def solve(self, setup: Setup, inputs: Floats, pull: Floats | None, periods: int) -> State:
        """Solve the first `periods`. `pull` are weights on the outputs that revise the errors."""

    def decompose(
        self,
        span: Span,
        forecast: pd.DataFrame,
        reference: pd.DataFrame,
        is_outturn: bool,
        names: Sequence[str],
        directions: sparse.csr_array,
        totals: Sequence[Total],
    ) -> ModelDecomposition:
        """Split `forecast` less `reference`, which is the outturn or another forecast.

        `totals` are further outturns, for the world's longer periods.
        """

    def package(self, setup: Setup) -> ModelPackage:
        """The equations and their data, for Method 1."""
