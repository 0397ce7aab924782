"""A system's dynamics, its reduction and its blocs, as tables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from worldlink_common.errors import InputError
from worldlink_common.types import Floats, Indices
from worldlink_model.dynamics import blocs, roots
from worldlink_model.dynamics.aggregation import Reduction
from worldlink_model.dynamics.state_space import StateSpace

Tables = dict[str, pd.DataFrame]


def facts(entries: Mapping[str, object]) -> pd.DataFrame:
    return pd.DataFrame(
        {"fact": list(entries), "value": pd.Series(list(entries.values()), dtype=object)}
    )


def long_form(axes: Mapping[str, Sequence[object]], **arrays: Floats) -> pd.DataFrame:
    """A row for each entry of the `arrays`, which all have these `axes`, with its labels first."""
    index = pd.MultiIndex.from_product(list(map(list, axes.values())), names=list(axes))
    columns = {name: array.ravel() for name, array in arrays.items()}
    return pd.DataFrame(columns, index).reset_index()


def _form(transition: Floats, impact: Floats, states: list[str], inputs: list[str]) -> pd.DataFrame:
    columns = [*(f"lagged {state}" for state in states), *inputs]
    return pd.DataFrame(
        np.hstack([transition, impact]), pd.Index(states, name="state"), columns
    ).reset_index()


def describe_dynamics(system: StateSpace, periods: int, relative: Sequence[str]) -> Tables:
    root_table = _root_table(system.transition)
    moduli = root_table["modulus"].to_numpy()
    reach = roots.controllability(system)
    summary: dict[str, object] = {
        "states": len(moduli),
        "largest root": moduli.max(initial=0),
        "stable": bool((moduli < 1 - roots.UNIT).all()),
        "unit roots": int((root_table["kind"] == "unit").sum()),
        "controllable": reach.rank == len(moduli),
        "controllable dimensions": reach.rank,
        "controllability index": reach.index,
    }
    interim = system.multipliers(periods)
    pairs = {"output": system.outputs, "input": system.inputs}
    tables = {
        "roots": root_table,
        "multipliers": long_form(
            {"lag": range(periods), **pairs}, interim=interim, cumulative=interim.cumsum(axis=0)
        ),
        "long_run": long_form(pairs, value=roots.long_run_multipliers(system)),
        "state_space": _form(system.transition, system.impact, system.states, system.inputs),
        "units": units_table(system, relative),
    }
    new_states = [f"Z{number + 1}" for number in range(len(moduli))]
    forms = {"modal_form": roots.modal_form, "controllable_form": roots.controllable_form}
    for name, transform in forms.items():
        try:
            transition, impact = transform(system)
        except InputError as error:
            summary[name.replace("_", " ")] = str(error)
        else:
            tables[name] = _form(transition, impact, new_states, system.inputs)
    return {"summary": facts(summary)} | tables


def _root_table(transition: Floats) -> pd.DataFrame:
    """A root that turns by some angle each period gives a cycle of `2 pi / angle` periods."""
    found = roots.sorted_roots(transition)
    moduli = np.abs(found)
    angles = np.abs(np.angle(found))
    kinds = np.select(
        [moduli > 1 + roots.UNIT, moduli >= 1 - roots.UNIT, moduli > roots.UNIT],
        ["explosive", "unit", "stable"],
        "zero",
    )
    turns = (angles > roots.DISTINCT) & (kinds != "zero")
    cycles = np.divide(2 * np.pi, angles, out=np.full(len(found), np.nan), where=turns)
    return pd.DataFrame(
        {
            "real": found.real,
            "imaginary": found.imag,
            "modulus": moduli,
            "kind": kinds,
            "cycle_length": cycles,
        }
    )


def units_table(system: StateSpace, relative: Sequence[str]) -> pd.DataFrame:
    unlagged = [state for state in system.states if "(" not in state]
    names = list(dict.fromkeys([*system.inputs, *system.outputs, *unlagged]))
    units = np.where(np.isin(names, relative), "share of its path", "its own")
    return pd.DataFrame({"variable": names, "unit": units})


def describe_reduction(
    reduction: Reduction, periods: int, exact: Floats, milne: blocs.Milne | None = None
) -> Tables:
    """`exact` is the true model's response to a lasting unit, by period, output and input."""
    full, reduced = reduction.full, reduction.reduced
    linear = full.multipliers(periods).cumsum(axis=0)
    rough = reduced.multipliers(periods).cumsum(axis=0)
    errors = reduction.aggregation_errors(periods)
    steps = range(1, periods + 1)
    weights = np.outer(*full.importance(periods))
    size = np.linalg.norm(weights * exact) or 1.0
    summary = {
        "states": len(full.states),
        "order": len(reduced.states),
        "largest root": roots.spectral_radius(reduced.transition),
        "largest aggregation error": np.abs(errors).max(initial=0),
        "multiplier error": np.linalg.norm(weights * (rough - exact)) / size,
        "multiplier error at full order": np.linalg.norm(weights * (linear - exact)) / size,
    }
    if milne is not None:
        summary["root ratio"] = milne.root_ratio
        summary["coupling"] = milne.coupling
        summary["necessary ratio"] = milne.necessary_ratio
    pairs = {"step": steps, "output": full.outputs, "input": full.inputs}
    return {
        "summary": facts(summary),
        "aggregation": pd.DataFrame(
            reduction.aggregation, pd.Index(reduced.states, name="aggregate"), full.states
        ).reset_index(),
        "aggregation_error": long_form(
            {"step": steps, "aggregate": reduced.states, "input": full.inputs}, value=errors
        ),
        "multiplier_error": long_form(pairs, model=exact, reduced=rough, error=rough - exact),
    }


def describe_blocs(matrix: Floats, names: list[str], numbers: Indices, periods: int) -> Tables:
    """`numbers` gives each member's bloc, from 0."""
    ties = np.abs(matrix) * (1 - np.eye(len(matrix)))
    between = ties - blocs.apart(ties, numbers)
    rows = []
    for number in np.unique(numbers):
        inside = numbers == number
        milne = blocs.milne_conditions(matrix, inside)
        rows.append(
            {
                "bloc": number + 1,
                "members": int(inside.sum()),
                "largest_tie_outside": max(between[inside].max(), between[:, inside].max()),
                "share_inside": 1 - between[inside].sum() / (ties[inside].sum() or 1),
                "root_ratio": milne.root_ratio,
                "coupling": milne.coupling,
                "necessary_ratio": milne.necessary_ratio,
            }
        )
    members = pd.DataFrame({"bloc": numbers + 1, "member": names})
    errors = blocs.error_apart(matrix, numbers, periods)
    return {
        "members": members.sort_values("bloc", kind="stable", ignore_index=True),
        "blocs": pd.DataFrame(rows),
        "error_apart": pd.DataFrame({"step": range(1, periods + 1), "error": errors}),
    }
