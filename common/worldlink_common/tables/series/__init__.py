"""Time series: a table of them, and the values of each."""

from worldlink_common.tables.series.table import SeriesTable
from worldlink_common.tables.series.values import BadCells

__all__ = ["BadCells", "SeriesTable"]
