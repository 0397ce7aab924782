"""Settings that name a table. In a file that is a path; from Python it may be the table itself."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from pydantic import PlainSerializer, PlainValidator, ValidationInfo, WithJsonSchema

from worldlink_common.errors import DataError
from worldlink_common.tables.decoding import load_grid
from worldlink_common.tables.grid import Grid
from worldlink_common.toml import beside_its_file


def path_or_table(value: Any, info: ValidationInfo) -> Path | Grid:
    if isinstance(value, str | os.PathLike):
        return beside_its_file(Path(value), info)
    if not isinstance(value, pd.DataFrame | Mapping | Grid):
        raise ValueError("give a file's path, or from Python a data frame or a dictionary")
    try:
        return load_grid(value)
    except DataError as error:
        raise ValueError(str(error)) from None


TableSetting = Annotated[
    Path | Grid,
    PlainValidator(path_or_table),
    PlainSerializer(str, return_type=str, when_used="json"),
    WithJsonSchema({"type": "string", "format": "path"}),
]
