"""What a node answers."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from worldlink_common.toml import later_option
from worldlink_common.types import Floats
from worldlink_protocol.arrays import Axis, Matrix, Message, Paths, Rows, Vector
from worldlink_protocol.conversion import Conversion
from worldlink_protocol.messages.handshake import Reply
from worldlink_protocol.messages.requests import Mailing, PastSolution
from worldlink_protocol.package import ModelPackage
from worldlink_protocol.surprises import NewsEffects

TODAYS_COEFFICIENTS = "No [estimation] is stated, so the coefficients are today's."
SILENT_ON_HINDSIGHT = "The node does not say what it keeps of today's knowledge."
"""Caveats that a coordinator makes for a node that sends none in a backtest."""


class Anticipation(Message):
    """Statements `values = weights @ stacked inputs + noise`, with the noise's covariance."""

    naming_fields = ("inputs",)

    labels: list[str]
    inputs: list[tuple[str, str]] = Field(description="The variable and period of each column.")
    weights: Rows | None = Field(None, description="By default, a statement on each input.")
    values: Vector
    covariance: Rows

    @model_validator(mode="after")
    def _shapes_agree(self) -> Self:
        count = len(self.labels)
        weights = (len(self.inputs),) * 2 if self.weights is None else self.weights.shape
        shapes = (self.values.shape, self.covariance.shape, weights)
        if shapes != ((count,), (count, count), (count, len(self.inputs))):
            raise ValueError("labels, inputs, weights, values and covariance differ in size")
        return self


class Caveat(Message):
    """A sentence on how a reply came about. The result lists each once, with all who sent it."""

    text: str
    member: str | None = Field(None, description="For a region, the country that it is about.")


class Moments(Message):
    """How a node's public variables vary, from which those of rival models are mixed."""

    multipliers: Matrix = Field(description="On the inputs.")
    with_outputs: Matrix = Field(description="Their covariance with the outputs, given the inputs.")
    variances: Paths = Field(description="Given the inputs.")


class Reaction(Reply):
    """A control solution, and the reaction function around it."""

    naming_fields = ("term_sizes", "base", "actual", "history", "add_factors")

    inputs: Paths
    outputs: Paths
    term_sizes: dict[str, Annotated[float, Field(ge=0, allow_inf_nan=False)]] | None = Field(
        None,
        description="For an output or a target near zero, the size of the terms it comes from.",
    )
    base: dict[str, float] | None = Field(
        None, description="The link variables and, as far as they are known, the published ones."
    )
    multipliers: Matrix | None = Field(None, description="Of the outputs on the inputs.")
    covariance: Matrix | None = Field(None, description="Of the outputs, given the inputs.")
    anticipations: list[Anticipation] = []
    news: NewsEffects | None = None
    effects: Matrix | None = Field(
        None, description="Of outputs and targets, on inputs and instruments."
    )
    actual: dict[str, list[float | None]] | None = Field(
        None,
        description="With `known_through`: the data of public variables, ending with the horizon.",
    )
    history: dict[str, dict[str, float]] | None = later_option(
        None,
        "With the control solution, if the owner allows it: the data of public variables before "
        "the horizon, by variable and period. There may be gaps.",
    )
    add_factors: dict[str, Literal["level", "other"]] = Field(
        {},
        description="The instruments that are endogenous, and so stand for their add factors, each "
        "with the units of that: the variable's level, or other ones such as its logarithm.",
    )
    notes: list[str] = Field([], description="On the changes, for whoever reads the result.")
    caveats: list[Caveat] | None = Field(
        None,
        description="With the control solution: defaults that were taken and, with "
        "`known_through`, whatever later knowledge remains.",
    )
    published: Paths | None = None
    sd: Paths | None = Field(None, description="Of the link variables and the published ones.")
    moments: Moments | None = None
    passed_on: dict[str, PastSolution] | None = Field(
        None, description="In the solution of a region that relays: what each country was mailed."
    )

    @property
    def public(self) -> dict[str, Floats]:
        """Every path that it holds, by variable."""
        return (
            (self.published.series if self.published else {})
            | self.inputs.series
            | self.outputs.series
        )

    def as_past(self, mailing: Mailing) -> PastSolution:
        """What solves this reply to `mailing` again. The covariances play no part in that."""
        bare = mailing.model_copy(update={"covariance": None, "spread": None, "moments": None})
        return PastSolution(mailing=bare, fingerprint=self.fingerprint)


class Disclosure(Reply):
    """What Method 1 asks for: the model itself, and a control solution to check it by."""

    model: ModelPackage | None = Field(None, description="Without it, `control` is the model.")
    conversion: Conversion | None = None
    own_names: dict[str, str] | None = Field(
        None, description="The model's name for each link variable that has a public one."
    )
    control: Reaction


class DrawReply(Reply):
    naming_fields = ("before",)

    columns: Axis
    values: Rows = Field(description="A row for each draw. That of a failed one means nothing.")
    failures: dict[int, str] = {}
    before: dict[str, float] = Field({}, description="The same variables in the period before.")
    survey_misses: Rows | None = Field(
        None, description="With `survey_weights`: what each draw leaves of each survey's surprise."
    )

    def ordered(self, axis: Axis, draws: int) -> Floats:
        """The columns of `axis`. Raises `ValueError` if the labels or the shape do not fit."""
        if self.values.shape != (draws, len(self.columns)):
            raise ValueError(f"has the shape {self.values.shape}, for {draws} draws")
        return self.values[:, self.columns.positions(axis, others=True)]


class ReducedModel(Reply):
    """`matrix` takes the last period's `order` states, and the inputs, to states and outputs."""

    naming_fields = ("inputs", "outputs", "units")

    order: int = Field(ge=0)
    inputs: list[str]
    outputs: list[str]
    matrix: Rows
    units: dict[str, float] = Field(
        {}, description="The levels of those that are shares of their path."
    )

    @model_validator(mode="after")
    def _matrix_fits(self) -> Self:
        if self.matrix.shape != (self.order + len(self.outputs), self.order + len(self.inputs)):
            raise ValueError("'matrix' does not fit the order, the inputs and the outputs")
        return self
