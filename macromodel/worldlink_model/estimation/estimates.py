"""A model's estimates as tables, and the folder in which a node reads them."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
from scipy import linalg

from worldlink_common.errors import DataError
from worldlink_common.files import decode, write_files
from worldlink_common.numerics.covariance import check_covariance
from worldlink_common.periods import label
from worldlink_common.tables import SeriesTable, read_records, to_csv
from worldlink_common.toml import check_settings
from worldlink_common.types import Floats
from worldlink_model.estimation.fit import Estimate
from worldlink_model.estimation.folder import ESTIMATES_FILES, EstimatesFolder
from worldlink_model.readers import read_coefficients
from worldlink_model.settings import Estimation
from worldlink_protocol.arrays import Message


class _Record(Message):
    format: Literal[1] = 1
    estimation: Estimation


@dataclass(frozen=True)
class Estimates:
    """`covariance` is of the coefficients, in the order of `values`. `tables` are for people."""

    values: dict[str, float]
    covariance: Floats
    residuals: pd.DataFrame
    settings: Estimation
    tables: dict[str, pd.DataFrame]

    @classmethod
    def of(
        cls, fits: Mapping[str, Estimate], settings: Estimation, rivals: pd.DataFrame | None
    ) -> Estimates:
        """`fits` are by the equation's variable. `rivals` are their probabilities by period."""
        coefficients = pd.concat(
            [_coefficients(name, fit) for name, fit in fits.items()], ignore_index=True
        )
        coefficients["name"] = _as_in_text(coefficients)
        names = [name for fit in fits.values() for name in fit.regression.names]
        # Equations are estimated one at a time, so coefficients of different ones do not covary.
        covariance = linalg.block_diag(*(fit.covariance for fit in fits.values()))
        residuals = pd.DataFrame(
            {
                name: pd.Series(fit.residuals, fit.regression.sample.index)
                for name, fit in fits.items()
            }
        )
        common = residuals.dropna()
        residual_covariance = (common.T @ common).to_numpy() / max(len(common), 1)
        tables = {
            "coefficients": coefficients,
            "fit": pd.DataFrame([_statistics(name, fit) for name, fit in fits.items()]),
            "coefficient_covariance": _pairs(names, covariance),
            "residuals": residuals,
            "residual_covariance": _pairs(list(fits), residual_covariance),
        }
        if settings.method == "filter":
            paths = [_paths(fit) for fit in fits.values()]
            tables["coefficient_paths"] = pd.concat(paths, axis="columns")
        if rivals is not None:
            tables["rivals"] = rivals
        values = dict(zip(names, coefficients["value"], strict=True))
        return cls(values, covariance, residuals, settings, tables)

    def save(self, folder: Path) -> None:
        files = {f"{name}.csv": to_csv(table) for name, table in self.tables.items()}
        record = _Record(estimation=self.settings)
        files["estimation.json"] = record.model_dump_json(indent=2, exclude_none=True)
        write_files(folder, files, outdated=["coefficient_paths.csv", "rivals.csv"])

    @classmethod
    def load(cls, folder: EstimatesFolder) -> Estimates:
        coefficients, pairs, residuals, record = map(folder.file, ESTIMATES_FILES)
        try:
            content = json.loads(decode(record.content, record.name))
        except json.JSONDecodeError as error:
            raise DataError(f"{record.name} is not valid JSON: {error}. Estimate again.") from None
        settings = check_settings(content, _Record, record.name).estimation
        values = read_coefficients(coefficients)
        names = pd.Index(values)
        entries = read_records(pairs, ["row", "column", "value"])
        rows = names.get_indexer(pd.Index(entries.names("row")))
        columns = names.get_indexer(pd.Index(entries.names("column")))
        if min(rows.min(), columns.min()) < 0:
            raise DataError(
                f"{pairs.name} names a coefficient that {coefficients.name} lacks. Estimate again."
            )
        covariance = np.zeros((len(names), len(names)))
        covariance[rows, columns] = entries.numbers("value", required=True)
        check_covariance(covariance, list(names), pairs.name)
        return cls(values, covariance, SeriesTable(residuals).read(), settings, {})


def _coefficients(variable: str, fit: Estimate) -> pd.DataFrame:
    # An element of a vector, such as C(2), is written as a name and an index.
    split = [name.rstrip(")").partition("(") for name in fit.regression.names]
    errors = fit.standard_errors
    ratio = np.divide(fit.coefficients, errors, out=np.full(len(errors), np.nan), where=errors > 0)
    return pd.DataFrame(
        {
            "equation": variable,
            "name": [name for name, _, _ in split],
            "index": [index for _, _, index in split],
            "value": fit.coefficients,
            "se": errors,
            "t": ratio,
        }
    )


def _as_in_text(coefficients: pd.DataFrame) -> pd.Series[str]:
    """c1 in place of M.c1, wherever `read_coefficients` would put the equation back."""
    pairs = zip(coefficients["equation"], coefficients["name"], strict=True)
    plain = pd.Series([name.removeprefix(f"{equation}.") for equation, name in pairs], dtype=str)
    is_repeated = (plain.str.casefold() + "(" + coefficients["index"]).duplicated(keep=False)
    return plain.where(is_repeated, coefficients["name"])


def _statistics(variable: str, fit: Estimate) -> dict[str, object]:
    sample = fit.regression.sample
    residuals = fit.residuals
    squares = float(residuals @ residuals)
    variation = len(sample) * float(fit.regression.left.var())
    unexplained = squares / variation if variation else np.nan
    freedom = len(sample) - fit.regression.free_count
    adjusted = unexplained * (len(sample) - 1) / freedom if freedom > 0 else np.nan
    return {
        "equation": variable,
        "from": label(sample.first),
        "to": label(sample.last),
        "periods": len(sample),
        "sigma": fit.sigma,
        "r_squared": 1 - unexplained,
        "adjusted_r_squared": 1 - adjusted,
        "durbin_watson": float((np.diff(residuals) ** 2).sum()) / squares if squares else np.nan,
    }


def _pairs(names: list[str], matrix: Floats) -> pd.DataFrame:
    """A row for each entry of `matrix` that is on the diagonal or is not zero."""
    rows, columns = ((matrix != 0) | np.eye(len(names), dtype=bool)).nonzero()
    return pd.DataFrame(
        {
            "row": np.array(names)[rows],
            "column": np.array(names)[columns],
            "value": matrix[rows, columns],
        }
    )


def _paths(fit: Estimate) -> pd.DataFrame:
    names = fit.regression.names
    periods = fit.regression.sample.index
    sds = pd.DataFrame(fit.path_sds, periods, names).add_suffix("_sd")
    return pd.DataFrame(fit.paths, periods, names).join(sds)
