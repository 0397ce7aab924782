"""Charts of the routes by which a shock travelled."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from worldlink_common.pages import charts
from worldlink_common.pages.charts import Chart
from worldlink_coordinator.forecast.routes import HOME, REMAINDER, ROUTES
from worldlink_coordinator.report.answer.reading import Naming, Reading
from worldlink_protocol.messages import TARIFF_RATE

_NAMES = {
    HOME: "The shock at home",
    "exports": "Export sales",
    "imports": "Imports",
    "import_price": "Import prices",
    "export_price": "Export prices",
    "competitor_price": "Competitors' prices",
    TARIFF_RATE: "Its own tariffs",
    REMAINDER: charts.REST,
}
_MOST_ROUTES = 6


def route_name(naming: Naming, route: str) -> str:
    named = _NAMES | naming.caption.link_names
    return named.get(route, route.replace("_", " ").capitalize())


class Routes:
    """The largest routes have the same colour in every chart of a round. The rest share one."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        table = reading.tables[ROUTES].dropna(subset="percent")
        sizes = (
            table["percent"].abs().groupby(table["route"]).sum().drop(REMAINDER, errors="ignore")
        )
        # Where the shock starts matters, however few countries that is.
        sizes[sizes.index.isin([HOME, TARIFF_RATE])] = np.inf
        kept = sorted(sizes.nlargest(_MOST_ROUTES).index, key=lambda route: route != "exports")
        self._order = [*kept, REMAINDER]
        shown = table.assign(route=table["route"].where(table["route"].isin(kept), REMAINDER))
        self._parts = shown.pivot_table(
            "percent", ["node", "variable", "period"], "route", "sum", fill_value=0
        ).reindex(columns=self._order, fill_value=0)
        self._variable_of = table.groupby("node")["variable"].first()

    def across(self, nodes: Sequence[str], period: str) -> tuple[Chart, pd.DataFrame] | None:
        """A bar for each of the nodes whose split variable is the commonest. And its numbers."""
        variables = self._variable_of.reindex(list(nodes)).dropna()
        if variables.empty:
            return None
        variable = variables.mode().iloc[0]
        keys = [(node, variable, period) for node in variables.index[variables == variable]]
        table = self._named(self._parts.reindex(keys))
        table.index = pd.Index([self._reading.name(node) for node, _, _ in keys])
        title = f"{self._reading.variable_name(variable)} in {period}, by route"
        # Adding zero takes the sign from what rounds to it.
        listed = table.loc[:, table.any()].round(3).add(0.0).rename_axis("").reset_index()
        return charts.stacked_bars(title, self._caption(variable), table, sideways=True), listed

    def over_time(self, node: str) -> Chart | None:
        if node not in self._variable_of:
            return None
        variable = self._variable_of[node]
        table = self._named(self._parts.xs(node).xs(variable))
        title = f"{self._reading.variable_name(variable, node)}, by route"
        return charts.stacked_bars(title, self._caption(variable), table)

    def _caption(self, variable: str) -> str:
        caption = "Percent from the baseline. Each route includes what it sets off in the country."
        headline = next(iter(self._reading.measures.values()), None)
        if headline and headline.source.casefold() != variable.casefold():
            name = self._reading.variable_name(headline.source)
            caption += f" For {name}, which is not sent with its multipliers, use an explanation."
        return caption

    def _named(self, parts: pd.Series[float] | pd.DataFrame) -> pd.DataFrame:
        names = [route_name(self._reading, route) for route in self._order]
        return pd.DataFrame(parts).set_axis(names, axis="columns")
