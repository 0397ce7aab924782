"""What a stochastic simulation draws, and random numbers that depend only on the seed."""

from __future__ import annotations

import hashlib
from functools import lru_cache
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from worldlink_common.toml import Number, Settings, later_option
from worldlink_common.types import Floats, Indices
from worldlink_protocol.scenario import Dated

_BLOCK = 50
"""How many draws share a generator. Changing it would change every seed's numbers."""
_LONGEST_KEPT = 64
"""Blocks are kept if a draw has no more numbers than this."""


class Sampling(Settings):
    """How to draw. Every node is sent the same."""

    seed: int = Field(0, ge=0, lt=2**63)
    errors: Literal["normal", "mccarthy", "resample", "none"] = "normal"
    coefficient_draws: Literal["none", "normal", "reestimate", "reestimate-static"] = "none"
    sample: Dated | None = Field(None, description="The residuals' periods. By default all shared.")

    @property
    def is_normal(self) -> bool:
        """Whether it draws nothing but normal errors, if any."""
        return self.errors in ("normal", "none") and self.coefficient_draws == "none"

    def note_on_sample(self) -> str | None:
        """Why `sample` has no effect, if it is given and has none."""
        if self.sample is None or self.errors in ("mccarthy", "resample"):
            return None
        return (
            "'sample' has no effect, as it is for errors = mccarthy or resample. For normal "
            "errors, give the model 'from' and 'to' under [errors]."
        )

    def normal_errors(self, stream: str, draws: Indices, size: int) -> Floats:
        """As `normal`, but zeros if no errors are to be drawn."""
        if self.errors == "none":
            return np.zeros((len(draws), size))
        return self.normal(stream, draws, size)

    def normal(self, stream: str, draws: Indices, size: int) -> Floats:
        """A row of standard normal numbers for each draw."""
        return self._rows(stream, draws, size, "standard_normal")

    def uniform(self, stream: str, draws: Indices, size: int) -> Floats:
        return self._rows(stream, draws, size, "random")

    def _rows(self, stream: str, draws: Indices, size: int, distribution: str) -> Floats:
        """Each block of draws has a generator of its own, so any subset can be drawn by itself."""
        key = int.from_bytes(hashlib.sha256(stream.casefold().encode()).digest()[:8])
        blocks, places = np.unique(draws // _BLOCK, return_inverse=True)
        draw = _kept_block if size <= _LONGEST_KEPT else _block
        numbers = np.empty((len(blocks), _BLOCK, size))
        for place, block in enumerate(blocks.tolist()):
            numbers[place] = draw((self.seed, key, block), size, distribution)
        return numbers[places, draws % _BLOCK]


def _block(seeds: tuple[int, ...], size: int, distribution: str) -> Floats:
    return getattr(np.random.default_rng(seeds), distribution)((_BLOCK, size))


_kept_block = lru_cache(maxsize=2048)(_block)
"""A node needs the same numbers in every exchange. These take 50 MB at most."""


class Event(Settings):
    """Something that holds for `at_least` so many of `nodes` in the same period."""

    name: str
    variable: str
    growth: bool = Field(False, description="Test the percent change, and not the level.")
    below: Number | None = None
    above: Number | None = None
    nodes: list[str] | None = Field(None, description="By default all that publish the variable.")
    at_least: int | None = Field(None, ge=1, description="By default all of them.")

    @model_validator(mode="after")
    def _has_a_bound(self) -> Self:
        if self.below is None and self.above is None:
            raise ValueError("give 'below', 'above' or both")
        return self


class Events(Settings):
    event: list[Event] = []


class Simulation(Sampling):
    """How many draws to make, and what to report on them."""

    draws: int | None = Field(None, ge=2)
    quantiles: list[Annotated[Number, Field(gt=0, lt=1)]] = [0.05, 0.25, 0.75, 0.95]
    events: list[Event] = []
    max_failed: Annotated[Number, Field(ge=0, lt=1)] = Field(
        0.1, description="A share of the draws."
    )
    foresight: bool = later_option(
        False, "Models with leads foresee all errors. By default they are surprises."
    )

    @property
    def sampling(self) -> Sampling:
        return Sampling(**{name: getattr(self, name) for name in Sampling.model_fields})

    @model_validator(mode="after")
    def _options_have_draws(self) -> Self:
        asks = (
            self.events
            or self.sample
            or (self.errors, self.coefficient_draws) != ("normal", "none")
        )
        if asks and self.draws is None:
            raise ValueError("events and ways of drawing need 'draws'. Say how many")
        return self
