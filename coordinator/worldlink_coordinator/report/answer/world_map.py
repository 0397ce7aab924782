"""A map of the measures, for worlds whose nodes have ISO3 codes. The page colours it."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Any

import numpy as np

from worldlink_common.pages.charts import numbers
from worldlink_coordinator.report.answer.panels import Panel
from worldlink_coordinator.report.answer.reading import Reading

_FEWEST_COUNTRIES = 3
_STEPS = (1, 2, 2.5, 5, 10)
_COVERED = 0.9
"""The share of values that the inner classes are to hold. Outliers must not pale the rest."""
_CLASSES = 4
"""On each side of zero."""


@dataclass(frozen=True)
class WorldMap:
    """`shapes` have each outline, with its node if the round has one there."""

    shapes: list[tuple[str, str | None]]
    layers: list[dict[str, Any]]
    period: str


@cache
def _outlines() -> dict[str, str]:
    text = resources.files(__package__).joinpath("map.json").read_text(encoding="utf-8")
    return dict(json.loads(text))


def world_map(reading: Reading, panels: Sequence[Panel], period: str) -> WorldMap | None:
    outlines = _outlines()
    nodes = {node.upper(): node for node in reading.countries if node.upper() in outlines}
    layers = []
    for panel in panels:
        values = panel.ahead.reindex(list(nodes.values())).dropna(how="all")
        if len(values) >= _FEWEST_COUNTRIES:
            layer = {"key": panel.key, "title": panel.title, "decimals": panel.decimals}
            by_node = dict(zip(values.index, map(numbers, values.to_numpy()), strict=True))
            scale = {"edges": _edges(values.to_numpy(), panel.decimals)}
            layers.append(layer | scale | {"periods": list(values.columns), "values": by_node})
    shapes = [(outline, nodes.get(code)) for code, outline in outlines.items()]
    return WorldMap(shapes, layers, period) if layers else None


def _edges(values: np.ndarray, decimals: int) -> list[float]:
    """Round numbers on both sides of zero. All periods share them, and so can be compared."""
    wanted = max(np.nanquantile(np.abs(values), _COVERED) / (_CLASSES - 0.5), 10.0**-decimals)
    power = 10 ** np.floor(np.log10(wanted))
    step = next(power * multiple for multiple in _STEPS if power * multiple >= wanted)
    return [float(f"{step * count:.6g}") for count in range(1 - _CLASSES, _CLASSES)]
