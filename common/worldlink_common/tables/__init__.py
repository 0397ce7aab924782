"""The one way in for users' tables, however they were saved."""

from worldlink_common.tables.decoding import load_grid
from worldlink_common.tables.grid import Grid, Table
from worldlink_common.tables.records import Records, find_records, read_records
from worldlink_common.tables.series import SeriesTable
from worldlink_common.tables.writing import to_csv

__all__ = [
    "Grid",
    "Records",
    "SeriesTable",
    "Table",
    "find_records",
    "load_grid",
    "read_records",
    "to_csv",
]
