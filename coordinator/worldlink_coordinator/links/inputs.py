"""The coordinator's uncertain inputs to the trade system (Schleicher's `x^C`: 2.2, and step 1.2c).

They are the factors at which it converts the link variables, and the exchange rates. Each input
has an error `c` in every period, and multiplies all the factors that it covers by `1 + c`. With
`V` the covariance of `c` over the horizon,

    x = g(y, u) + w,     c = V^(1/2) u

so that `u` are independent standard normal numbers: for each input, one for every period. The
root is Cholesky's, so that each is the news of its own period.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from worldlink_common.errors import DomainError
from worldlink_common.types import Floats, Mask
from worldlink_coordinator.links.system import LinkSystem
from worldlink_coordinator.links.trade import PortRole
from worldlink_protocol.messages import Role

_IMAGINARY_STEP = 1e-30
"""`g(y, u + ih) = g + ih dg/du`, to rounding. No difference is taken, so `h` can be tiny."""


@dataclass(frozen=True)
class UncertainInput:
    """One input, which `covers` the factors of `role` by group and country. `root` is `V^(1/2)`."""

    name: str
    role: Role
    covers: Mask
    root: Floats


@dataclass(frozen=True)
class UncertainInputs:
    """All the inputs, in the order in which `u` holds them."""

    inputs: list[UncertainInput]

    @property
    def size(self) -> int:
        return sum(len(entry.root) for entry in self.inputs)

    def by_input(self, u: Floats) -> list[Floats]:
        return np.split(u, len(self.inputs), axis=-1) if self.inputs else []

    def errors(self, u: Floats) -> list[Floats]:
        """Each input's `c`."""
        parts = zip(self.inputs, self.by_input(u), strict=True)
        return [part @ entry.root.T for entry, part in parts]

    def move(self, trade: LinkSystem, u: Floats | None) -> LinkSystem:
        """`g(., u)`. For values, though not for derivatives, `u` may have a first axis of draws."""
        if u is None or not self.inputs:
            return trade
        errors = self.errors(u)
        markets = {}
        for row, (group, market) in enumerate(trade.markets.items()):
            moves: dict[PortRole, Floats] = {}
            for entry, error in zip(self.inputs, errors, strict=True):
                factor = 1 + error[..., None] * entry.covers[row]
                moves[entry.role] = moves.get(entry.role, 1.0) * factor
            markets[group] = dataclasses.replace(market, moves=moves, inside=None)
            if market.inside is not None:
                # Regions know nothing of `u`. So take all trade at the moved factors, and subtract
                # what they will add at the stated ones.
                markets[f"{group} inside regions"] = market.less_inside()
        return dataclasses.replace(trade, markets=markets)

    def loadings(self, trade: LinkSystem, y: Floats, u: Floats | None) -> Floats:
        """`L = dg/du` at `y` and `u`, by complex steps."""
        loadings = np.zeros((trade.layout.x.size, self.size))
        for column in range(self.size):
            stepped = np.zeros(self.size, dtype=complex) + (0.0 if u is None else u)
            stepped[column] += _IMAGINARY_STEP * 1j
            x = self.move(trade, stepped).implied(y, complex)
            loadings[:, column] = x.imag / _IMAGINARY_STEP
        return loadings

    def require_positive(self, u: Floats, periods: list[str]) -> None:
        """Refuse an estimate `u` that leaves a factor or an exchange rate at zero or less."""
        for entry, error in zip(self.inputs, self.errors(u), strict=True):
            if error.min() <= -1:
                period = periods[int(error.argmin())]
                raise DomainError(
                    f"To fit the anticipations, the uncertain input '{entry.name}' would have to "
                    f"fall by {-error.min():.0%} in {period}. Lower its 'sd', or widen "
                    "anticipations that lie far off.",
                    period=period,
                )
