"""A scenario: changes to models' inputs and to the trade system."""

from __future__ import annotations

from typing import Annotated, ClassVar, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from worldlink_common.errors import InputError, RequestError
from worldlink_common.periods import PER_YEAR, Frequency, Span, frequency_of, label
from worldlink_common.toml import Number, Numbers, Period, Settings, later_option
from worldlink_common.types import Floats

Nodes = str | Annotated[list[str], Field(min_length=1)]
"""A node, a group of the world, "*", or a list. A round spells them out before it sends any."""
EVERY_NODE = "*"
CONVERTED_ROLES = ("exports", "imports", "export_price", "import_price")


class Dated(Settings):
    """Something that holds from one period to another. An open end is the horizon's."""

    first: Period | None = Field(None, alias="from")
    last: Period | None = Field(None, alias="to")

    @model_validator(mode="after")
    def _ends_are_in_order(self) -> Self:
        if self.first is not None and self.last is not None:
            try:
                Span(self.first, self.last)
            except InputError as error:
                raise ValueError(str(error)) from None
        return self

    def span(self, horizon: Span) -> Span:
        """Its periods at the horizon's frequency. A year stands for all its quarters or months."""
        ends = []
        for period in (self.first or horizon.first, self.last or horizon.last):
            stated = Span(period, period)
            if stated.at(horizon.frequency).at(stated.frequency) != stated:
                raise RequestError(
                    f"{label(period)} is {frequency_of(period)}, but the periods here are "
                    f"{horizon.frequency}. Write it like {label(horizon.first)}."
                )
            ends.append(stated.at(horizon.frequency))
        first = ends[0].first
        last = ends[1].last
        return Span(first, max(first, last)) if self.last is None else Span(min(first, last), last)

    def is_finer_than(self, frequency: Frequency) -> bool:
        """Whether an end is stated in shorter periods than those of `frequency`."""
        ends = [end for end in (self.first, self.last) if end is not None]
        return any(PER_YEAR[frequency_of(end)] > PER_YEAR[frequency] for end in ends)

    def until(self, period: pd.Period) -> Self:
        """The same, but ending no later than `period`. An open end stays open."""
        is_later = self.last is not None and self.last.end_time > period.end_time
        return self.ending(period) if is_later else self

    def ending(self, period: pd.Period) -> Self:
        """The same, but ending in `period`, and with its start at that frequency."""
        first = self.first and Span(self.first, self.first).at(frequency_of(period)).first
        return self.model_copy(update={"first": first, "last": period})

    def rows(self, horizon: Span, what: str, window: Span | None = None) -> slice:
        """Where it falls in `window` (by default the horizon), which it must overlap."""
        span = self.span(horizon)
        window = window or horizon
        start = max(window.offset(span.first), 0)
        stop = window.offset(span.last) + 1
        if start >= min(stop, len(window)):
            raise RequestError(
                f"{what} is dated {span}, so it has no effect on {horizon}. "
                "Correct 'from' and 'to'."
            )
        return slice(start, min(stop, len(window)))


class Adjustment(Dated):
    """New values for a path: `set` them, `add` to them, or raise them by `percent`."""

    set: Numbers | None = None
    add: Numbers | None = None
    percent: Numbers | None = None

    @property
    def amounts(self) -> list[list[float]]:
        return [given for given in (self.set, self.add, self.percent) if given is not None]

    @model_validator(mode="after")
    def _has_one_operation(self) -> Self:
        if len(self.amounts) > 1:
            raise ValueError("give only one of 'set', 'add' and 'percent'")
        if not self.amounts and self._needs_amount():
            raise ValueError("give one of 'set', 'add' and 'percent'")
        return self

    def _needs_amount(self) -> bool:
        return True

    def apply(self, path: Floats, horizon: Span, what: str, window: Span | None = None) -> slice:
        """Change `path` in place, and return the rows changed. Its rows are `window`'s periods."""
        rows = self.rows(horizon, what, window)
        if not self.amounts:
            return rows
        amount = np.array(self.amounts[0])
        span = self.span(horizon)
        if len(amount) not in (1, len(span)):
            raise RequestError(
                f"{what} gives {len(amount)} numbers for the {len(span)} periods of {span}. "
                "Give one number, or one for each period."
            )
        if len(amount) > 1:
            start = rows.start - (window or horizon).offset(span.first)
            amount = amount[start : start + rows.stop - rows.start]
        # A view of `path` with the periods last, so that one amount a period broadcasts.
        by_period = path[rows].T
        if self.set is not None:
            by_period[...] = amount
        elif self.add is not None:
            by_period += amount
        else:
            by_period *= 1 + amount / 100
        return rows


class Change(Adjustment):
    """A change to one model: to a variable, or to an equation's add factor."""

    naming_fields: ClassVar = ("variable", "equation", "instrument", "instrument_equation")

    node: Nodes | None = None
    variable: str | None = None
    equation: str | None = None
    of: str | None = later_option(
        None, "With 'percent': add that share of this variable's baseline. Nodes are sent 'add'."
    )
    exogenise: bool = Field(False, description="Hold this endogenous variable; drop its equation.")
    instrument: str | None = Field(None, description="Reach the values by freeing this variable.")
    instrument_equation: str | None = Field(
        None, description="Reach the values by freeing this equation's add factor."
    )
    instrument_lag: int = Field(0, ge=0, description="Free the instrument so many periods earlier.")

    @property
    def holds(self) -> bool:
        """Whether an endogenous variable is held at given values."""
        return bool(self.exogenise or self.instrument or self.instrument_equation)

    @property
    def is_relative_hold(self) -> bool:
        """Whether the variable is held at a distance from its baseline."""
        return self.holds and (self.add is not None or self.percent is not None)

    @property
    def names(self) -> list[str]:
        """Every variable that it touches."""
        touched = (self.variable, self.equation, self.instrument, self.instrument_equation)
        return [name for name in touched if name is not None]

    def at_values(self, horizon: Span, rows: slice, path: Floats) -> Change:
        """The same change, but setting these `rows` of the horizon to their values in `path`."""
        first, last = horizon.first + rows.start, horizon.first + (rows.stop - 1)
        amounts = {"set": path[rows].tolist(), "add": None, "percent": None}
        return self.model_copy(update={"first": first, "last": last} | amounts)

    def _needs_amount(self) -> bool:
        return not self.holds

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if (self.variable is None) == (self.equation is None):
            raise ValueError("give either 'variable' or 'equation'")
        if self.equation is not None and (self.add is None or self.holds):
            raise ValueError("an 'equation' takes only 'add', which goes to its add factor")
        if self.of is not None and self.percent is None:
            raise ValueError("'of' says what 'percent' is a share of, so give 'percent' too")
        ways = [way for way in (self.exogenise, self.instrument, self.instrument_equation) if way]
        if len(ways) > 1:
            raise ValueError("give only one of 'exogenise', 'instrument' and 'instrument_equation'")
        return self


class Tariff(Dated):
    """A tariff that `importer` levies on goods from `exporter`, in one group or in all."""

    exporter: Nodes
    importer: Nodes
    group: str | None = None
    percent: Number = Field(gt=-100)


class ConversionChange(Adjustment):
    """A change to a node's conversion factor, such as its c.i.f./f.o.b. ratio, or to a link."""

    node: Nodes
    link: str = Field(description=f"One of {', '.join(CONVERTED_ROLES)}, or a link of the world.")
    group: str | None = None


class Scenario(Settings):
    name: str | None = None
    change: list[Change] = []
    tariff: list[Tariff] = []
    conversion: list[ConversionChange] = []

    @property
    def names_groups(self) -> bool:
        """Whether it acts on a single commodity group."""
        tariffs = [tariff.group for tariff in self.tariff]
        return any([*tariffs, *(conversion.group for conversion in self.conversion)])

    @property
    def nodes(self) -> list[Nodes | None]:
        """Every node that it names, with None for a change that names none."""
        pairs = [name for tariff in self.tariff for name in (tariff.exporter, tariff.importer)]
        return [
            *(part.node for part in self.change),
            *pairs,
            *(part.node for part in self.conversion),
        ]
