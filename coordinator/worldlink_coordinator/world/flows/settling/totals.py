"""Totals and aggregates among the countries, so that none counts twice.

A source's World or Euro Area is surely a sum of other rows. In a user's own table it may as well
be a region that has no other rows, so there the numbers must bear the name out.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from worldlink_common.errors import DataError
from worldlink_common.names import Names, listing
from worldlink_common.types import Floats
from worldlink_coordinator.world.flows.countries.areas import SUBTOTAL, Area
from worldlink_coordinator.world.flows.countries.matching import Roster
from worldlink_coordinator.world.flows.reports import (
    Remarks,
    Reports,
)
from worldlink_coordinator.world.flows.settling.sums import SHORTFALL, Sums

_MANY_COUNTRIES = 30
"""With this many, a table has the countries of any region that it names."""


class Totals:
    """Picks from the names in the flows the `worlds`, which total all trade, and the `left_out`."""

    def __init__(
        self,
        reports: Reports,
        frame: pd.DataFrame,
        areas: Mapping[str, Area],
        roster: Roster,
        remarks: Remarks,
    ) -> None:
        self._reports = reports
        self._source = reports.source
        self._areas = areas
        self._listed = Names(roster.names)
        self._fold_targets = Names(roster.fold_targets)
        self._folds_the_rest = roster.rest is not None
        self._remarks = remarks
        self._sums = Sums.of_countries(frame)
        groups = Names(reports.frame["group"].unique())
        self._kept = self._stated([n for n in reports.recipe.keep if n not in groups], "keep")
        self.left_out = self._stated(reports.recipe.leave_out, "leave_out")
        self.worlds: list[str] = []
        if self.left_out:
            remarks.note(f"{self._source}: left out {listing(self.left_out)}, as its recipe says.")

        self._sort_aggregates()
        self._sort_unknown_names()
        self._sort_worlds()

    def _stated(self, names: list[str], key: str) -> list[str]:
        known = Names(self._areas)
        self._reports.require(names, known, key)
        return [known.add(name) for name in names]

    def _open(self, *kinds: str) -> list[str]:
        """The names of these kinds on which nothing is decided yet."""
        settled = {*self._kept, *self.left_out, *self.worlds}
        return [n for n, area in self._areas.items() if area.kind in kinds and n not in settled]

    def _parts(self, *also: str) -> list[str]:
        """The names that a total may add up."""
        return [*self._open("country", "rest", "unspecified", "unknown", *also), *self._kept]

    def _sort_aggregates(self) -> None:
        is_full = len(self._open("country")) >= _MANY_COUNTRIES
        dropped = []
        nodes = []
        for name in self._open("aggregate"):
            is_download = self._reports.is_download
            # A node that countries are folded into gets its trade from them.
            is_made_up = is_download and name in self._fold_targets
            if name in self._listed and not is_made_up:
                nodes.append(name)
            elif is_download or is_full or self._is_a_sum(name):
                dropped.append(name)
            else:
                self._keep_as_region(name)
        self._leave_out(dropped, "as sums of other countries")
        for name in nodes:
            self._keep_as_node(name)

    def _is_a_sum(self, name: str) -> bool:
        return self._areas[name] == SUBTOTAL or bool(self._sums.parts_of(name, self._parts()))

    def _members_beside(self, name: str) -> list[str]:
        members = self._areas[name].members
        return [other for other in self._open("country") if self._areas[other].code in members]

    def _keep_as_region(self, name: str) -> None:
        """An aggregate in a short table, which the world does not list."""
        members = self._members_beside(name)
        if members and (self._sums.covered(name, members) <= 1 + SHORTFALL).all():
            setting = self._reports.remedy(f'leave_out = ["{name}"] or keep = ["{name}"]')
            raise DataError(
                f"{self._source} has both {name} and {listing(members)}, and does not tell whether "
                f"{name} includes them. Give {name} without them a name of its own, or {setting}."
            )
        if self._folds_the_rest:
            self._remarks.note(
                f"{self._source}: took {name} to include none of its other countries."
            )
        self._kept.append(name)

    def _keep_as_node(self, name: str) -> None:
        """An aggregate that the world lists. Then its members must not count as well."""
        by_sums = self._sums.parts_of(name, self._parts())
        members = self._members_beside(name) or by_sums
        if not self._reports.is_download and not by_sums:
            if unlisted := [member for member in members if member not in self._listed]:
                self._remarks.note(
                    f"{self._source}: took {name} not to include {listing(unlisted)}."
                )
        elif twice := [member for member in members if member in self._listed]:
            raise self._counted_twice(name, f"includes {listing(twice)}")
        elif members:
            self._leave_out(members, f"as part of {name}")
        elif not self._areas[name].members and self._folds_countries():
            raise self._counted_twice(name, "may include countries that are folded")
        self._kept.append(name)

    def _folds_countries(self) -> bool:
        return self._folds_the_rest and any(
            name not in self._listed for name in self._open("country")
        )

    def _sort_unknown_names(self) -> None:
        """Smallest first, so that a region is gone by the time that the world is tried."""
        unknown = set(self._open("unknown"))
        by_size = [name for name in self._sums.by_size() if name in unknown]
        for name in (name for name in by_size if name not in self._listed):
            if parts := self._sums.parts_of(name, self._parts()):
                self._leave_out([name], f"as the sum of {listing(parts)}")
        # A node may be as large as all the others by design, so this is no more than a note.
        for name in by_size[-1:]:
            if name in self._listed and self._sums.is_sum(name, self._parts(), least_lines=3):
                self._remarks.note(
                    f"{self._source}: the trade of {name} equals that of all the others together. "
                    "If it is their total, remove it, or all trade counts twice."
                )
        strangers = [name for name in self._open("unknown") if name not in self._listed]
        if strangers and self._reports.is_download:
            self._remarks.note(
                f"{self._source}: took {listing(strangers)} for countries, though they are not "
                "known. Name any that is a sum of others in a recipe, under 'leave_out'."
            )

    def _sort_worlds(self) -> None:
        parts = self._parts()
        for name in self._open("total", "world"):
            covered = self._sums.covered(name, parts)
            is_mostly_above = (covered <= 1 + SHORTFALL).sum() > len(covered) / 2
            if name in self._listed and not self._reports.is_download:
                self._check_node_is_no_total(name, parts)
            elif self._reports.is_download or self._areas[name].kind == "total" or is_mostly_above:
                self.worlds.append(name)
                self._doubt_excess(name, covered)
        if self.worlds:
            self._remarks.note(
                f"{self._source}: took {listing(self.worlds)} for the total of all countries, and "
                "not for one of them."
            )

    def _check_node_is_no_total(self, name: str, parts: list[str]) -> None:
        if self._sums.is_sum(name, parts):
            raise self._counted_twice(name, "equals the sum of the other countries")
        covered = self._sums.covered(name, parts)
        if len(covered) and (covered <= 1 + SHORTFALL).all():
            self._remarks.note(
                f"{self._source}: took {name} for the rest of the world, and not for the total of "
                "all countries. If it is that total, call the node ROW: it then gets the remainder."
            )

    def _doubt_excess(self, name: str, covered: Floats) -> None:
        # A source's totals are off here and there. Trade that counts twice shows in many lines.
        excessive = covered[covered > 1 + SHORTFALL]
        if len(excessive) > 0.1 * len(covered):
            self._remarks.doubt(
                f"{self._source}: the countries add up to {np.median(excessive):.3g} times {name}. "
                "Some may be sums of others, or in other units. Correct them, or name them in a "
                "recipe, with 'leave_out' under [flows]."
            )

    def _leave_out(self, names: list[str], why: str) -> None:
        if names:
            self.left_out += names
            self._remarks.note(f"{self._source}: left out {listing(names, most=40)}, {why}.")

    def _counted_twice(self, name: str, cause: str) -> DataError:
        setting = self._reports.remedy(f'keep = ["{name}"]')
        return DataError(
            f"{self._source}: {name} {cause}, so as a node it would count their trade twice. "
            "Remove that node or stand-in, or the rows of one of them. If it really stands apart "
            f"from them, {setting}."
        )
