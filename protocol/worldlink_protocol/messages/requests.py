"""What a coordinator asks of a node."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from worldlink_common.errors import InputError
from worldlink_common.periods import Span
from worldlink_common.toml import Period
from worldlink_protocol.arrays import Axis, Matrix, Message, Paths, Rows
from worldlink_protocol.draws import Sampling
from worldlink_protocol.messages.handshake import Wiring
from worldlink_protocol.scenario import Change, ConversionChange
from worldlink_protocol.surprises import NewsSpread, Plans, Surprises

ROUND_ID = r"^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$"
ELSEWHERE = "(elsewhere)"
"""In the flows inside a region, all other countries together."""


class FlowTable(Message):
    """Each row of `entries` is a group, a period, an exporter, an importer, and the value."""

    countries: list[str]
    groups: list[str] = []
    periods: list[Period] = []
    entries: Rows

    @model_validator(mode="after")
    def _entries_fit_the_labels(self) -> Self:
        sizes = [
            len(self.groups) or 1,
            len(self.periods) or 1,
            len(self.countries),
            len(self.countries),
        ]
        if (
            self.entries.shape[1] != 5
            or (self.entries < 0).any()
            or (self.entries[:, :4] >= sizes).any()
        ):
            raise ValueError(
                "each entry needs four indices within the labels, and a value of zero or more"
            )
        return self


class Inside(Message):
    """What a region needs to solve the trade among its members as the world would."""

    flows: FlowTable
    base: Period | None = None
    conversion: list[ConversionChange] = []


class LinkedBaseline(Message):
    """What the node was mailed in the round's baseline. See `Inputs` for the fields."""

    inputs: Paths
    anticipation: bool = False
    revision: Paths | None = None
    inside: Inside | None = None
    surprises: Surprises | None = None


class Task(Message):
    """The forecast that a request is about."""

    round: str = Field("adhoc", pattern=ROUND_ID)
    first: Period = Field(alias="from")
    last: Period = Field(alias="to")
    base: Period | None = Field(None, description="Also send the link variables of this period.")
    changes: list[Change] = []
    baseline: LinkedBaseline | None = Field(
        None, description="Where the `changes` that hold a variable start from."
    )
    inside: Inside | None = None
    wiring: Wiring | None = None
    known_through: Period | None = Field(
        None, description="Forecast with the data up to here only."
    )

    @property
    def horizon(self) -> Span:
        return Span(self.first, self.last)

    @model_validator(mode="after")
    def _horizon_is_a_span(self) -> Self:
        try:
            Span(self.first, self.last)
        except InputError as error:
            raise ValueError(str(error)) from None
        if self.known_through is not None and self.known_through != self.first - 1:
            raise ValueError("'known_through' must be the period before 'from'")
        return self


class Inputs(Task):
    """A point at which a node solves its model."""

    inputs: Paths | None = Field(None, description="By default, the node's own assumptions.")
    anticipation: bool = Field(False, description="Method 3: errors answer to anticipations.")
    revision: Paths | None = Field(
        None,
        description="A vector v like the outputs. The node takes the errors u = J'v, where J is "
        "its outputs' response to errors of variance 1. To first order, its outputs move by its "
        "covariance times v.",
    )
    surprises: Surprises | None = None


class Wanted(Message):
    """Public variables whose multipliers are wanted. An endogenous instrument is its add factor."""

    naming_fields = ("targets", "instruments")

    targets: list[str] = []
    instruments: list[str] = []


class ReactionRequest(Inputs):
    wanted: Wanted | None = None
    through: Period | None = Field(None, description="Stop after this period.")
    multipliers: bool = True
    covariance: bool = False
    news: bool | None = Field(None, description="Send how each period's news moves the outputs.")
    publish: bool = False


class Mailing(Inputs):
    """The solution of a round, on which the node solves its complete model (Step 5)."""

    inputs: Paths
    case: Literal["baseline", "scenario"] = "baseline"
    covariance: Matrix | None = Field(
        None, description="Of the inputs, and of the outputs' errors given the inputs."
    )
    spread: NewsSpread | None = Field(None, description="In its place, if errors are surprises.")
    moments: bool | None = Field(None, description="Send those of the public variables too.")


class PastSolution(Message):
    """A solution that the node was mailed, and the fingerprint that it answered with."""

    mailing: Mailing
    fingerprint: str


class DrawRequest(Inputs):
    """Draws around the deterministic solution at `inputs`. Arrays have a row for each draw."""

    sampling: Sampling
    stream: str = Field(description="With the seed, it picks the node's own random numbers.")
    draws: list[Annotated[int, Field(ge=0, lt=2**31)]] = Field(min_length=1)
    columns: Axis
    drawn_inputs: Rows
    drawn_revisions: Rows | None = Field(
        None, description="Added to `revision`. In the outputs' order."
    )
    plans: Plans | None = Field(
        None,
        description="Errors are surprises, and the inputs come by these plans. Unless it is to "
        "publish, the reply then has a row for each period's plan of each draw.",
    )
    publish: bool = Field(False, description="Send all public variables, and not just the outputs.")


class ReductionRequest(Inputs):
    wanted: Wanted = Wanted()
