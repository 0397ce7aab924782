"""A small model that stands in for a large one."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd

from worldlink.arguments import ReductionMethod
from worldlink.systems.reduced_node import left_out, node_settings, with_anticipation_series
from worldlink.systems.solved import SolvedModel
from worldlink_common.errors import DataError, InputError, RequestError
from worldlink_common.files import write_files
from worldlink_common.names import listing
from worldlink_common.tables import Table, read_records, to_csv
from worldlink_model.dynamics import aggregation, weak_coupling
from worldlink_model.dynamics import tables as described
from worldlink_model.dynamics.model_text import write_reduced_model
from worldlink_model.dynamics.tables import Tables

logger = logging.getLogger("worldlink.reduce")


def reduce_system(
    solved: SolvedModel,
    inputs: Sequence[str],
    outputs: Sequence[str],
    method: ReductionMethod,
    order: int | None,
    keep: Sequence[str],
    matrix: Table | None,
) -> aggregation.Reduction:
    if method not in get_args(ReductionMethod):
        raise InputError(
            f"'{method}' is no way to reduce. Use {listing(get_args(ReductionMethod), 'or')}."
        )
    needed = {"davison": "keep", "milne": "keep", "matrix": "matrix"}.get(method, "order")
    is_given = {"order": order is not None, "keep": bool(keep), "matrix": matrix is not None}
    if [name for name in is_given if is_given[name]] != [needed]:
        raise InputError(
            f"The method {method} takes '{needed}', and none of the others of order, "
            "keep and matrix."
        )
    if matrix is not None:
        return _by_stated_aggregates(solved, inputs, outputs, matrix)
    system = solved.system(inputs, [*outputs, *keep])
    if method == "milne":
        return weak_coupling.by_weak_coupling(
            system, solved.find(keep), solved.loaded.model.endogenous
        )
    if order is None:
        return aggregation.by_kept_variables(system, solved.find(keep))
    if method == "balanced":
        return aggregation.by_balancing(system, order, max(len(solved.span) // 2, 2))
    if method == "roots":
        return aggregation.by_roots(system, order)
    return aggregation.by_best_rank(system, order)


def _by_stated_aggregates(
    solved: SolvedModel, inputs: Sequence[str], outputs: Sequence[str], matrix: Table
) -> aggregation.Reduction:
    records = read_records(matrix, ["aggregate", "variable", "weight"])
    names = [
        solved.loaded.model.find(name, "The aggregation") for name in records.names("variable")
    ]
    system = solved.system(inputs, [*outputs, *names])
    # The user's weights are on levels, and some states are shares of their paths.
    units = solved.units(names)[len(solved.span) // 2]
    entries = pd.DataFrame(
        {
            "aggregate": records.names("aggregate"),
            "variable": names,
            "weight": records.numbers("weight", required=True, percent="fraction") * units,
        }
    )
    weights = entries.pivot_table("weight", "aggregate", "variable", "sum", sort=False)
    return aggregation.by_matrix(
        system, weights.reindex(columns=system.states).fillna(0).to_numpy()
    )


def reduce_model(
    solved: SolvedModel,
    inputs: Sequence[str],
    outputs: Sequence[str],
    method: ReductionMethod,
    order: int | None,
    keep: Sequence[str],
    matrix: Table | None,
) -> tuple[aggregation.Reduction, Tables]:
    reduction = reduce_system(solved, inputs, outputs, method, order, keep, matrix)
    exact = solved.step_response(reduction.full)
    milne = None
    if method == "milne":
        kept = solved.find(keep)
        milne = weak_coupling.coupling_of(reduction.full, kept, solved.loaded.model.endogenous)
        if milne.root_ratio >= 1 or milne.coupling >= 1 or milne.necessary_ratio >= 1:
            logger.warning(
                "The rest of the model is not weakly coupled to %s, or is no faster. "
                "Look at the multiplier error, and keep more variables if it is large.",
                listing(kept),
            )
    tables = described.describe_reduction(reduction, len(solved.span), exact, milne)
    tables["units"] = described.units_table(reduction.reduced, solved.relative)
    return reduction, tables


def write_reduced(
    folder: Path,
    solved: SolvedModel,
    reduction: aggregation.Reduction,
    tables: Tables,
    originals: Sequence[Path],
) -> None:
    """Write the reduced model and its tables. `originals` are the files of the real one."""
    loaded = solved.loaded
    reduced = reduction.reduced
    notes = []
    try:
        errors = solved.error_effects(reduction)
    except (DataError, RequestError) as error:
        errors = np.zeros((len(reduced.states) + len(reduced.outputs), 0))
        notes.append(f"The reduced model drops the errors, as they cannot be measured. {error}")
    text, series = write_reduced_model(
        reduced, errors, solved.solution, loaded.data, solved.relative
    )
    files = {f"{name}.csv": to_csv(table) for name, table in tables.items()}
    if solved.node is not None:
        notes += left_out(solved.node, loaded, reduced)
        series = with_anticipation_series(solved.node, series)
        files["node.toml"] = node_settings(solved.node, reduced, notes)
    files |= {"model.txt": text, "data.csv": to_csv(series)}
    holds_model = Path(loaded.model.source).resolve().parent == folder.resolve()
    overwritten = {(folder / name).resolve() for name in files}
    if (originals and holds_model) or overwritten & {file.resolve() for file in originals}:
        raise InputError(
            f"{folder} holds the real model, which must not be overwritten. Name another folder."
        )
    write_files(folder, files)
    for note in notes:
        logger.warning("%s", note)
