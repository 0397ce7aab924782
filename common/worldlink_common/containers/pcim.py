"""ModelFlow's dump of a model, .pcim: its formulas, and the data frame of its last solution."""

from __future__ import annotations

from typing import Any

import numpy as np
from pydantic import BaseModel, StrictFloat, TypeAdapter, ValidationError

from worldlink_common.containers import packed_json
from worldlink_common.containers.contents import Container, Page, Skipped, StoredModel, damaged
from worldlink_common.periods import Span, frequency_of, match_period

KEY = "frml"

_FRAME = TypeAdapter(dict[str, dict[str, Any]])
_NUMBERS = TypeAdapter(list[StrictFloat | None])


class _Dump(BaseModel):
    frml: str
    modelname: str = ""
    lastdf: str | None = None
    keep_solutions: dict[str, Any] | None = None


def read(document: object, source: str) -> Container:
    try:
        dump = _Dump.model_validate(document)
        # The frame is JSON inside a string: for each series, its values by period.
        frame = _FRAME.validate_python(packed_json.parse(dump.lastdf or "{}", source))
    except ValidationError:
        raise damaged(source, "its formulas or its data are not as ModelFlow writes them") from None
    name = dump.modelname.upper() or "MODEL"
    page = Page(name, None)
    page.models[name] = StoredModel(name, dump.frml)
    _read_frame(page, frame, source)
    for solution in dump.keep_solutions or {}:
        page.skipped[f"'{solution}'"] = Skipped("a solution that was kept beside the last one")
    return Container(source, "ModelFlow dump (.pcim)", [page])


def _read_frame(page: Page, frame: dict[str, dict[str, Any]], source: str) -> None:
    labels = list(next(iter(frame.values()), {}))
    page.span = _span(labels)
    if not labels:
        page.undated = "has no data"
    elif page.span is None:
        page.undated = (
            f"has periods from '{labels[0]}' that are no run of years, quarters or months"
        )
    for written, column in frame.items():
        name = written.upper()
        if list(column) != labels:
            raise damaged(source, f"the series {name} has other periods than the rest")
        if name in page.series:
            raise damaged(source, f"it has two series called {name}")
        try:
            page.series[name] = np.array(_NUMBERS.validate_python(list(column.values())), float)
        except ValidationError:
            page.skipped[name] = Skipped("a series that holds more than numbers", is_series=True)


def _span(labels: list[str]) -> Span | None:
    periods = [period for text in labels if (period := match_period(text)) is not None]
    if len(periods) < len(labels) or len({frequency_of(period) for period in periods}) != 1:
        return None
    span = Span(min(periods), max(periods))
    return span if len(span) == len(periods) and list(span) == periods else None
