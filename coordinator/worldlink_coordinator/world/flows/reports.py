"""What a file says of trade, before anything is known of the world that will use it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from worldlink_common.errors import DataError
from worldlink_common.names import Names, suggestion
from worldlink_common.tables import Grid
from worldlink_common.tables.recipe import FlowRecipe, Numbering
from worldlink_common.types import Mask

PARTIES = ("exporter", "importer")
FLOW = ["exporter", "importer", "reported_by", "period"]
"""The columns that pick out one country's report of one flow."""


@dataclass
class Remarks:
    """`notes` say what was decided. `doubts` are those of them that point to a fault."""

    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def doubt(self, text: str) -> None:
        self.note(text)
        self.doubts.append(text)


@dataclass(frozen=True)
class Reports:
    """Trade as a file gives it: with its totals, and perhaps with both sides' word on a flow.

    Attributes:
        head: The file's name and its recipe, with no cells.
        frame: A row for each number, with its `value`, `file` and `line`. The other columns are
            categorical, with '' for none: `exporter`, `importer`, `group`, `period`, and
            `reported_by`, which is "exporter" or "importer"; and `unit`.
        layout: What the file was recognised as.
        columns: The headings that were used, by role.
        is_download: Whether it comes from a statistical source, whose World is surely a total.
        spellings: For a country that several columns name, all that they call it.
    """

    head: Grid
    frame: pd.DataFrame
    layout: str
    columns: Mapping[str, str] = field(default_factory=dict)
    is_download: bool = False
    numbering: Numbering | None = None
    spellings: Mapping[str, Sequence[str]] = field(default_factory=dict)
    are_shares: bool = False
    may_be_transposed: bool = False
    remarks: Remarks = field(default_factory=Remarks)

    @property
    def source(self) -> str:
        return self.head.source

    @property
    def files(self) -> tuple[Path, ...]:
        return self.head.files

    @property
    def recipe(self) -> FlowRecipe:
        return self.head.recipe.flows

    def require(self, names: Iterable[str], known: Names, key: str) -> None:
        """Refuse `names`, which the recipe has under `key`, unless they are `known` in the file."""
        for name in names:
            if name not in known:
                raise DataError(
                    f"{self.source} has no '{name}', which its recipe names under '{key}'."
                    f"{suggestion(name, known)} Correct it, or remove it."
                )

    def remedy(self, setting: str) -> str:
        return flows_remedy(self.head, setting)


def flows_remedy(grid: Grid, setting: str) -> str:
    return grid.remedy(f"{setting} under [flows]")


def negative_flow(place: str, exporter: str, importer: str, value: float) -> DataError:
    return DataError(
        f"{place}: the flow from {exporter} to {importer} is negative ({value:g}). "
        "Correct it, or set it to 0."
    )


def oriented(frame: pd.DataFrame, is_export: Mask) -> pd.DataFrame:
    """With `reporter` and `partner` turned into `exporter`, `importer` and `reported_by`."""
    both = _joined([frame["reporter"], frame["partner"]])
    as_reporter = np.arange(len(frame))
    as_partner = as_reporter + len(frame)
    return frame.drop(columns=["reporter", "partner"]).assign(
        exporter=both.take(np.where(is_export, as_reporter, as_partner)),
        importer=both.take(np.where(is_export, as_partner, as_reporter)),
        reported_by=categorical(["importer", "exporter"]).take(is_export.astype(np.int8)),
    )


# Labels are held as categories, because a download has millions of rows and few distinct labels.


def categorical(labels: Iterable[str]) -> pd.Categorical:
    codes, distinct = pd.factorize(np.array(list(labels), dtype=object))
    return pd.Categorical.from_codes(codes, pd.Index(distinct, dtype=object))


def constant(label: str, length: int) -> pd.Categorical:
    return categorical([label]).take(np.zeros(length, dtype=np.int8))


def relabelled(column: pd.Series, rename: Callable[[str], str]) -> pd.Categorical:
    """`rename` is called once for each label that occurs."""
    labels = column.cat.categories
    codes = column.cat.codes.to_numpy()
    occurs = np.bincount(codes, minlength=len(labels)) > 0
    return categorical(map(rename, labels[occurs])).take((occurs.cumsum() - 1)[codes])


def labels_in(frame: pd.DataFrame, *columns: str) -> list[str]:
    """Each label once, in the order in which they first occur."""
    return list(dict.fromkeys(label for name in columns for label in frame[name].unique()))


def stacked(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One below the other. Unlike `pd.concat`, this keeps categories that differ."""
    frames = [frame for frame in frames if len(frame)] or frames[:1]
    if len(frames) == 1:
        return frames[0].reset_index(drop=True)
    return pd.DataFrame(
        {
            name: _joined([frame[name] for frame in frames])
            if isinstance(dtype, pd.CategoricalDtype)
            else np.concatenate([frame[name] for frame in frames])
            for name, dtype in frames[0].dtypes.items()
        },
        copy=False,
    )


def _joined(columns: Sequence[pd.Series]) -> pd.Categorical:
    """pandas infers a type for some categories and not for others, and joins only those alike."""
    alike = [
        pd.Categorical.from_codes(column.cat.codes, column.cat.categories.astype(object))
        for column in columns
    ]
    return union_categoricals(alike)


def added_up(frame: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """The first row of those that agree in `keys`, with the sum of their values."""
    groups = frame.groupby(list(keys), observed=True, sort=False).ngroup()
    sums = np.bincount(groups, frame["value"])
    return frame[~groups.duplicated()].assign(value=sums)


def preferred(frame: pd.DataFrame, rank: pd.Series, keys: Sequence[str]) -> pd.Series:
    """Whether each row has the lowest `rank` of those that agree with it in `keys`."""
    if rank.min() == rank.max():
        return pd.Series(True, frame.index)
    return rank == rank.groupby([frame[key] for key in keys], observed=True).transform("min")
