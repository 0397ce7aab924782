"""The forecast table: each measure for the world, its groups and its countries.

1. `levels` gathers each variable's history, its solution and its draws, by country.
2. `measuring` turns those into a measure, and `totals` forms the world and the groups.
3. `table` lays the measures out as tables, and `omissions` says who was left out of a total.

`caption` says what the rows and the measures are called, and `routes` how a scenario reached them.
"""

from worldlink_coordinator.forecast.caption import caption_of
from worldlink_coordinator.forecast.routes import ROUTES, routes_table
from worldlink_coordinator.forecast.table import BANDS, FORECAST, forecast_tables

__all__ = ["BANDS", "FORECAST", "ROUTES", "caption_of", "forecast_tables", "routes_table"]
