"""The countries in the flows, under the names that one world has for them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from worldlink_common.errors import DataError
from worldlink_common.names import Names, listing
from worldlink_common.tables.recipe import Numbering
from worldlink_coordinator.world.flows.countries.areas import (
    UNKNOWN,
    Area,
    identify,
    likely_numbering,
    numbered,
)
from worldlink_coordinator.world.flows.reports import (
    FLOW,
    PARTIES,
    Remarks,
    Reports,
    labels_in,
    relabelled,
)

_ALSO_REGIONS = Names(["AF", "AS", "LA", "ME", "NA", "RO", "SA"])
"""ISO2 codes that modellers also use for regions, as NA for North America."""


@dataclass(frozen=True)
class Roster:
    """The names that a world lists.

    Attributes:
        names: Its nodes, the members of its regions, and the countries that it folds by name.
        fold_targets: Those that other countries are folded into by name.
        rest: The node that takes every country that is not listed.
    """

    names: Sequence[str] = ()
    fold_targets: Sequence[str] = ()
    rest: str | None = None


def match_countries(
    reports: Reports, roster: Roster, remarks: Remarks
) -> tuple[pd.DataFrame, dict[str, Area]]:
    """The reports with each country under one name, and what each of those names stands for.

    The recipe's word comes first, then a name that the world lists, then a node that stands for
    the same country. What is left keeps its name or, in a download, gets its ISO3 code.
    """
    matcher = _Matcher(reports, roster)
    names = {label: matcher.name(label) for label in matcher.labels}
    areas = {name: matcher.area(label, name) for label, name in names.items()}
    frame = reports.frame.assign(
        **{party: relabelled(reports.frame[party], names.__getitem__) for party in PARTIES}
    )
    _refuse_second_spellings(reports, frame, matcher)

    listed = Names(roster.names)
    if renamed := [
        f"{matcher.described(label)} as {name}"
        for label, name in sorted(names.items())
        if matcher.is_renamed(label, name) and (name in listed or matcher.stated(label))
    ]:
        remarks.note(f"{reports.source}: took {listing(renamed, most=300)}.")
    return frame, areas


class _Matcher:
    def __init__(self, reports: Reports, roster: Roster) -> None:
        self._reports = reports
        self._listed = Names(roster.names)
        self.labels = labels_in(reports.frame, *PARTIES)
        self._first_spellings = Names(self.labels)
        self._stated = {old.casefold(): new for old, new in reports.recipe.countries.items()}
        self._check_stated()
        self._numbering = self._choose_numbering()
        regions = Names(name for name in roster.fold_targets if name in _ALSO_REGIONS)
        self._nodes_by_code: dict[str, list[str]] = {}
        for node in roster.names:
            area = identify(node, self._numbering)
            if area != UNKNOWN and node not in regions:
                self._nodes_by_code.setdefault(area.code, []).append(node)

    def name(self, label: str) -> str:
        if stated := self.stated(label):
            return self._listed.find(stated) or stated
        for spelling in self._spellings(label):
            if node := self._listed.find(spelling):
                return node
        area = self._identify(label)
        nodes = self._nodes_by_code.get(area.code, [])
        if len(nodes) == 1 and not self._stands_beside(label, nodes[0]):
            return nodes[0]
        if self._reports.is_download and area.kind == "country":
            return area.code
        return self._first_spellings.add(self._in_letters(label))

    def area(self, label: str, name: str) -> Area:
        # What the recipe gathers under one name is the user's own region, whatever it is called.
        return Area("country", name) if self.stated(label) else self._identify(label)

    def stated(self, label: str) -> str | None:
        keys = (spelling.casefold() for spelling in self._spellings(label))
        return next((self._stated[key] for key in keys if key in self._stated), None)

    def is_renamed(self, label: str, name: str) -> bool:
        return name not in Names(self._spellings(label))

    def described(self, label: str) -> str:
        meaning = self._in_letters(label)
        adds_nothing = identify(meaning).code in (meaning, "") or meaning == label
        return f"'{label}'" if adds_nothing else f"'{label}' ({meaning})"

    def _spellings(self, label: str) -> Sequence[str]:
        return self._reports.spellings.get(label, [label])

    def _in_letters(self, label: str) -> str:
        if self._reports.is_download and label.isdecimal():
            return numbered(label, self._numbering) or label
        return label

    def _identify(self, label: str) -> Area:
        areas = (identify(spelling, self._numbering) for spelling in self._spellings(label))
        return next((area for area in areas if area != UNKNOWN), UNKNOWN)

    def _stands_beside(self, label: str, node: str) -> bool:
        """Whether the user's own table has both in one column, and so means two things by them."""
        written = self._first_spellings.find(node)
        if written is None or self._reports.is_download:
            return False
        frame = self._reports.frame
        return any(
            {*frame["period"][frame[party] == label]} & {*frame["period"][frame[party] == written]}
            for party in PARTIES
        )

    def _check_stated(self) -> None:
        known = Names(spelling for label in self.labels for spelling in self._spellings(label))
        self._reports.require(self._reports.recipe.countries, known, "countries")

    def _choose_numbering(self) -> Numbering | None:
        if self._reports.numbering is not None:
            return self._reports.numbering
        numbers = [label for label in self.labels if label.isdecimal()]
        # A world that lists a number as a name has its own numbering.
        if any(number in self._listed for number in numbers):
            return None
        numbering = likely_numbering(numbers)
        is_needed = len(self._listed) > 0 and not all(map(self.stated, numbers))
        if numbering is None and is_needed and len(numbers) > len(self.labels) / 2:
            setting = self._reports.remedy('numbering = "m49" or "imf"')
            raise DataError(
                f"{self._reports.source} gives countries as numbers, such as {numbers[0]}, which "
                f"the UN and the IMF assign differently. To say whose they are, {setting}."
            )
        return numbering


def _refuse_second_spellings(reports: Reports, frame: pd.DataFrame, matcher: _Matcher) -> None:
    """A flow that is given twice, under two names for one country, must not be added up."""
    gathered = [label for label in matcher.labels if matcher.stated(label)]
    as_written = reports.frame
    is_gathered = as_written["exporter"].isin(gathered) | as_written["importer"].isin(gathered)
    keys = frame.loc[~is_gathered, [*FLOW, "group"]]
    repeated = keys.duplicated()
    if not repeated.any():
        return
    same = (keys == keys[repeated].iloc[0]).all(axis=1)
    first, second = (as_written.loc[row] for row in keys.index[same][:2])
    raise DataError(
        f"{second['file']} line {second['line']}: the flow from {second['exporter']} to "
        f"{second['importer']} is already in {first['file']} line {first['line']}, as that from "
        f"{first['exporter']} to {first['importer']}. Remove one. If they are different flows, "
        f"{reports.remedy('countries = { ... }')} to give each country its name."
    )
