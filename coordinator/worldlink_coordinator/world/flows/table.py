"""The flows as a world holds and stores them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from worldlink_common.errors import DataError
from worldlink_common.names import listing
from worldlink_common.periods import label
from worldlink_common.types import Floats
from worldlink_protocol.messages import ELSEWHERE, FlowTable

_GROUP, _PERIOD, _EXPORTER, _IMPORTER, _VALUE = range(5)
"""The columns of `entries`. All before the value are positions in lists of labels."""

_LARGEST_SHARE = 1.001
_NEARLY_ONE = 0.02
_ROUGHLY_ONE = 0.15
_NEARLY_100 = 5e-3
_WORTH_A_NOTE = 1e-6


class Flows(FlowTable):
    """`may_be_transposed` marks a matrix that does not say which side the exporters are on."""

    source: str
    are_shares: bool = False
    may_be_transposed: bool = False

    def dense(self) -> Floats:
        """By group, period, exporter and importer. Absent groups or periods count as one."""
        size = len(self.countries)
        values = np.zeros((len(self.groups) or 1, len(self.periods) or 1, size, size))
        np.add.at(
            values, tuple(self.entries[:, :_VALUE].astype(np.intp).T), self.entries[:, _VALUE]
        )
        return values

    def table(self) -> pd.DataFrame:
        """A list of the flows that are not zero, as `read_flows` would read it."""
        values = self.dense()
        group, period, exporter, importer = values.nonzero()
        countries = np.array(self.countries)
        columns: dict[str, Any] = {"exporter": countries[exporter], "importer": countries[importer]}
        if self.groups:
            columns["group"] = np.array(self.groups)[group]
        if self.periods:
            columns["period"] = np.array([label(start) for start in self.periods])[period]
        columns["share" if self.are_shares else "value"] = values[values != 0]
        return pd.DataFrame(columns)

    def period_in_force(self, period: pd.Period) -> int:
        """The latest of its periods that has begun by `period`, or else its first."""
        begun = [i for i, held in enumerate(self.periods) if held.start_time <= period.start_time]
        return max(begun, default=0)

    def until(self, period: pd.Period) -> Flows:
        """Without those of later periods."""
        if self.periods and self.periods[0].start_time > period.start_time:
            raise DataError(
                f"{self.source} has no flows from {label(period)} or before. Start later."
            )
        last = self.period_in_force(period)
        return self.model_copy(
            update={
                "periods": self.periods[: last + 1],
                "entries": self.entries[self.entries[:, _PERIOD] <= last],
            }
        )

    def totals(self, country: str, period: pd.Period) -> tuple[float, float]:
        """What a country sells and buys in the flows that are in force in `period`."""
        in_force = self.entries[self.entries[:, _PERIOD] == self.period_in_force(period)]
        index = self.countries.index(country)
        sales = in_force[in_force[:, _EXPORTER] == index, _VALUE].sum()
        purchases = in_force[in_force[:, _IMPORTER] == index, _VALUE].sum()
        return float(sales), float(purchases)

    def by_period(self) -> pd.DataFrame:
        """The entries, zeros too, by `exporter`, `importer`, `group` and `period`, a position."""
        countries = np.array(self.countries, dtype=object)
        positions = self.entries[:, :_VALUE].astype(np.intp)
        return pd.DataFrame(
            {
                "period": positions[:, _PERIOD],
                "exporter": countries[positions[:, _EXPORTER]],
                "importer": countries[positions[:, _IMPORTER]],
                "group": np.array(self.groups or [""], dtype=object)[positions[:, _GROUP]],
                "value": self.entries[:, _VALUE],
            }
        )

    def merged(self, owners: Mapping[str, str]) -> Flows:
        """The flows among the owners of its countries, in alphabetical order."""
        names = sorted(set(owners.values()))
        index = {name: position for position, name in enumerate(names)}
        renumbered = np.array([index[owners[country]] for country in self.countries])
        entries = self.entries.copy()
        entries[:, _EXPORTER:_VALUE] = renumbered[entries[:, _EXPORTER:_VALUE].astype(np.intp)]
        return self.model_copy(update={"countries": names, "entries": entries})

    def inside(self, members: list[str], by_group: bool) -> FlowTable:
        """The flows of these countries, with all others as one."""
        merged = self.merged(
            {name: name if name in members else ELSEWHERE for name in self.countries}
        )
        values = merged.dense() if by_group else merged.dense().sum(axis=0, keepdims=True)
        entries = np.column_stack([np.argwhere(values), values[values != 0]])
        return FlowTable(
            countries=merged.countries,
            groups=self.groups if by_group else [],
            periods=self.periods,
            entries=entries,
        )

    def in_values(
        self, units: str | None, totals: Mapping[str, float], needs_totals: bool
    ) -> tuple[Flows, list[str]]:
        """Rescale shares so that they add up, to `totals` if there are any. Also notes on that."""
        sums = self.dense().sum(axis=2)
        buying = sums[sums > 0]
        values = self.entries[:, _VALUE]
        are_shares = units or self.are_shares or totals or _look_like_shares(values, buying)
        if units == "values" or not are_shares:
            could_be_percent = len(buying) > 2 and np.allclose(buying, 100, rtol=_NEARLY_100)
            if needs_totals and not units and could_be_percent:
                return self, [
                    f"Every importer in {self.source} buys 100. If these are shares, give 'totals'."
                ]
            return self, []
        # Shares are fractions or percentages.
        whole = 100.0 if np.median(buying) > 50 else 1.0
        notes = [
            f"The shares of {self._describe(group, period, importer)} in {self.source} sum to "
            f"{sums[group, period, importer]:.6g}, and were rescaled to sum to {whole:g}."
            for group, period, importer in np.argwhere(
                (sums > 0) & (np.abs(sums / whole - 1) > _WORTH_A_NOTE)
            )
        ]
        entries = self.entries.copy()
        group, period, _, importer = entries[:, :_VALUE].astype(np.intp).T
        entries[:, _VALUE] /= np.where(sums > 0, sums, 1)[group, period, importer]
        if totals or needs_totals:
            entries[:, _VALUE] *= self._totals(totals, sums.any(axis=1))[group, importer]
        return self.model_copy(update={"entries": entries, "are_shares": not totals}), notes

    def _describe(self, group: int, period: int, importer: int) -> str:
        details = [*self.groups[group : group + 1], *map(label, self.periods[period : period + 1])]
        return f"the importer {self.countries[importer]}" + "".join(f", {d}" for d in details)

    def _totals(self, totals: Mapping[str, float], buys: Floats) -> Floats:
        given = {name.casefold(): value for name, value in totals.items()}
        keys = np.array(
            [[f"{c}/{g}".rstrip("/") for c in self.countries] for g in self.groups or [""]]
        )
        if lacking := [key for key in keys[buys > 0] if key.casefold() not in given]:
            raise DataError(
                f"{self.source} holds shares, which do not say how large each market is. With "
                f"'base', [trade] needs the importers' totals of {listing(lacking)}, "
                "as in totals = "
                f'{{ "{lacking[0]}" = 250 }}. '
                'Or give values; if these are values, say units = "values".'
            )
        return np.array([[given.get(key.casefold(), 0.0) for key in row] for row in keys])


def _look_like_shares(values: Floats, purchases: Floats) -> bool:
    """Whether all are fractions, and importers' sums are mostly near 1 or all roughly so."""
    are_fractions = values.max() <= _LARGEST_SHARE and ((values > 0) & (values < 1)).any()
    distance = np.abs(purchases - 1)
    return bool(
        are_fractions
        and ((distance < _NEARLY_ONE).mean() >= 0.5 or (distance < _ROUGHLY_ONE).all())
    )
