"""A finished round, as Python users get it."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from worldlink.arguments import PathLike
from worldlink_common.errors import InputError
from worldlink_common.files import write_files
from worldlink_common.names import Names, listing, suggestion
from worldlink_common.periods import parse_period
from worldlink_coordinator.forecast import BANDS, FORECAST
from worldlink_coordinator.report.answer.reading import Reading
from worldlink_coordinator.report.document import REPORT_FILE, WORKBOOK_FILE, documents
from worldlink_coordinator.results import SUMMARY_FILE, RoundResult


class Result:
    """A finished round. `run`, `control`, `compare` and `Client.result`, among others, give one.

    Attributes
    ----------
    tables : dict of pandas.DataFrame
        What `save` writes as CSV files, by name.
    summary : dict
        What `save` writes as `round.json`. Read its `notes`.

    Examples
    --------
    >>> result = worldlink.run("world")
    >>> list(result.tables)
    ['results', 'control', 'world_trade', 'bilateral_trade', 'forecast', 'history']
    """

    def __init__(self, finished: RoundResult) -> None:
        self._finished = finished
        self.tables: dict[str, pd.DataFrame] = finished.tables
        self.summary: dict[str, Any] = finished.summary.model_dump(mode="json")

    @property
    def values(self) -> pd.DataFrame:
        """The table `results`: a row for each node, variable and period.

        Examples
        --------
        >>> result = worldlink.run("world")
        >>> result.values.columns.tolist()
        ['node', 'variable', 'period', 'value', 'sd']
        """
        return self.tables["results"]

    @property
    def exchanges(self) -> int:
        """How often the nodes were asked, before the final mailing.

        Examples
        --------
        >>> worldlink.run("world", single_pass=True).exchanges
        1
        """
        return self._finished.summary.exchanges

    @property
    def gap(self) -> float:
        """The largest relative miss that is left in the trade equations.

        Examples
        --------
        >>> worldlink.run("world").gap < 1e-8
        True
        """
        return float(self.summary["gap"] or 0)

    def paths(self, variable: str, column: str = "value") -> pd.DataFrame:
        """One variable, by period and node.

        Parameters
        ----------
        variable
            A published variable, or a link variable.
        column
            A column of any table, such as `sd`, `q95`, or a scenario's `difference` and `percent`.

        Returns
        -------
        pandas.DataFrame
            A row for each period, and a column for each node that has the variable.

        Examples
        --------
        >>> result = worldlink.run("world")
        >>> growth = 100 * result.paths("Y").pct_change()
        >>> growth.shape
        (6, 20)
        """
        keyed = (
            t
            for t in self.tables.values()
            if {"node", "variable", "period", column} <= {*t.columns}
        )
        table = next(keyed, None)
        if table is None:
            raise InputError(
                f"This round has no column '{column}'. Its tables: {listing(self.tables)}."
            )
        own = table[table["variable"].str.casefold() == variable.casefold()]
        if own.empty:
            raise InputError(
                f"No node publishes {variable}.{suggestion(variable, table['variable'].unique())}"
            )
        wide = own.pivot(index="period", columns="node", values=column)[own["node"].unique()]
        return wide.set_axis(pd.PeriodIndex([parse_period(p) for p in wide.index], name="period"))

    def forecast(self, measure: str | None = None, column: str = "value") -> pd.DataFrame:
        """One measure of the forecast table, for the world, its groups and its countries.

        Parameters
        ----------
        measure
            A key of `[measures]` in `world.toml`, by default the first. In a world that defines
            none, a published variable.
        column
            A column of the table `forecast`, such as a scenario's `difference` and `percent`; or
            with draws one of `forecast_bands`, such as `sd` and `q95`.

        Returns
        -------
        pandas.DataFrame
            A row for each node, under its code and its name, and a column for each period. Any
            history comes first. What the table leaves out is NaN.

        Examples
        --------
        >>> growth = worldlink.run("world").forecast("growth")
        >>> growth.index[0]
        ('WORLD', 'World')
        >>> growth.loc[["DEU", "FRA"], "2021":"2023"].shape
        (2, 3)
        """
        tables = [self.tables[name] for name in (FORECAST, BANDS) if name in self.tables]
        if not tables:
            raise InputError(f"This round has no forecast table. It has {listing(self.tables)}.")
        labels = ["node", "name", "measure", "period"]
        by_column = {name: t for t in tables for name in t.columns if name not in labels}
        if column not in by_column:
            raise InputError(
                f"The forecast table has no column '{column}'. It has {listing(by_column)}."
            )
        table = by_column[column]
        known = Names([*self._finished.summary.caption.measures, *table["measure"].unique()])
        asked = next(iter(known), "") if measure is None else measure
        key = known.find(asked)
        if key is None:
            hint = suggestion(asked, known) or f" There are: {listing(known) or 'none'}."
            raise InputError(f"The forecast table has no measure '{asked}'.{hint}")
        own = table[table["measure"] == key]
        if own.empty:
            raise InputError(f"The forecast table has no rows for {key}. See the round's notes.")
        wide = own.pivot(index=["node", "name"], columns="period", values=column)
        wide = wide.reindex(pd.MultiIndex.from_frame(own[["node", "name"]].drop_duplicates()))
        periods = pd.PeriodIndex([parse_period(p) for p in wide.columns], name="period")
        return wide.set_axis(periods, axis="columns")

    def plot(self, variable: str, nodes: Sequence[str] | None = None, view: str = "level") -> Any:
        """Draw the linked forecast, with its history, baseline and bands, and each node's own.

        Parameters
        ----------
        variable
            A published variable, or a link variable.
        nodes
            Those to draw. By default, all that have the variable.
        view
            `"level"` or `"growth"`. For a scenario or a comparison also `"difference"`, which is in
            points for a rate and otherwise in percent, or `"absolute"`, which is always in units.
            A rate has no growth, and is then drawn as it is.

        Returns
        -------
        plotly.graph_objects.Figure
            A panel for each node. A notebook shows it, and `write_html` saves it.

        Examples
        --------
        >>> result = worldlink.run("world")
        >>> result.plot("Y", ["DEU", "FRA"]).write_html("gdp.html")
        >>> result.plot("Y", ["DEU"], view="growth").layout.title.text[:14]
        'Percent change'
        """
        from worldlink.notebook import forecast_figure

        chosen = [nodes] if isinstance(nodes, str) else nodes or list(self.paths(variable).columns)
        return forecast_figure(self._finished, variable, chosen, view)

    def save(self, folder: PathLike, *, report: bool = False) -> None:
        """Write the tables as CSV files, and the summary as `round.json`.

        Such files of an earlier round there are removed, so that none passes for this one's.

        Parameters
        ----------
        folder
            Where to write. It is made if need be.
        report
            Also write `report.html` and `results.xlsx`.

        Examples
        --------
        >>> worldlink.run("world").save("out")
        >>> import os
        >>> os.path.exists("out/results.csv")
        True
        """
        folder, finished = Path(folder), self._finished
        files = {
            **finished.files(),
            **(documents(Reading(finished.tables, finished.summary)) if report else {}),
        }
        write_files(folder, files, outdated=_earlier_files(folder))

    def _repr_html_(self) -> str:
        from worldlink.notebook import result_overview

        return result_overview(self._finished)

    def __repr__(self) -> str:
        summary = self._finished.summary
        return f"<Result of {summary.method}: {self.exchanges} exchanges, gap {self.gap:.1e}>"


def _earlier_files(folder: Path) -> list[str]:
    try:
        listed = json.loads((folder / SUMMARY_FILE).read_text(encoding="utf-8"))["tables"]
        return [f"{name}.csv" for name in listed if name.isidentifier()] + [
            REPORT_FILE,
            WORKBOOK_FILE,
        ]
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return []
