"""A round as a workbook: the forecast table, a sheet for each measure, and then every table."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from worldlink_common.names import Names
from worldlink_common.pages.charts import COLOURS
from worldlink_common.tables.writing import add_sheet, add_tables, new_workbook
from worldlink_coordinator.report.answer.panels import (
    SIDE_BY_SIDE,
    Panel,
    effect_panels,
    forecast_panels,
    largest,
    moved_most,
    present,
)
from worldlink_coordinator.report.answer.reading import Reading
from worldlink_coordinator.report.answer.shock import shock_in_words
from worldlink_coordinator.results import RoundSummary

_LONGEST_SHEET_NAME = 31
_MOST_MEASURES = 30
_PAST = 2
_LINES = 5
_DASHES = ("solid", "dash", "round_dot", "dash_dot", "long_dash")
_LABELS = 2
"""The columns before the numbers: the name and the code."""
_HISTORY_FILL = "#eef0f3"


def workbook(reading: Reading) -> bytes:
    plain = dict(reading.tables) | ({"about": _about(reading.summary)} if reading.summary else {})
    with new_workbook() as (book, content):
        if reading.is_forecast and reading.measures:
            _Answer(book, reading, plain).write()
        add_tables(book, plain, is_rounded=True)
    return content.getvalue()


def _about(summary: RoundSummary) -> pd.DataFrame:
    facts = [
        ("round", summary.id),
        ("method", summary.method),
        ("exchanges", summary.exchanges),
        ("gap", summary.gap),
        ("source", summary.caption.source),
        *(("note", note) for note in summary.notes),
        *((f"unit of {name}", unit) for name, unit in summary.caption.units.items()),
    ]
    return pd.DataFrame(facts, columns=["fact", "value"], dtype=object)


class _Answer:
    """The sheets that are for reading. Their cells keep every digit, and show few."""

    def __init__(self, book: Any, reading: Reading, reserved: Iterable[str]) -> None:
        self._book = book
        self._reading = reading
        # Excel keeps the name History for itself.
        self._taken = Names([*reserved, "history"])
        self._formats: dict[str, Any] = {}

    def write(self) -> None:
        reading = self._reading
        forecasts = forecast_panels(reading)[:_MOST_MEASURES]
        effects = effect_panels(reading)[:_MOST_MEASURES] if reading.has_differences else []
        first = [panel.shortened(_PAST) for panel in forecasts[:SIDE_BY_SIDE]]
        if effects:
            self._sheet("Forecast table", effects[:SIDE_BY_SIDE], shock_in_words(reading))
            self._sheet("Forecast in full", first)
        else:
            self._sheet("Forecast table", first)
        for panel in forecasts:
            self._sheet(panel.name, [panel], charted=largest(reading, [panel]))
        for panel in effects:
            self._sheet(f"{panel.name[:25]}, diff", [panel], charted=moved_most(reading, [panel]))

    def _format(self, **properties: object) -> Any:
        key = repr(properties)
        if key not in self._formats:
            self._formats[key] = self._book.add_format(properties)
        return self._formats[key]

    def _free_name(self, wanted: str) -> str:
        stem = re.sub(r"[\[\]:*?/\\\x00-\x1f]", " ", wanted)[:_LONGEST_SHEET_NAME].strip("' ")
        name = stem = stem or "Measure"
        number = 1
        while name in self._taken:
            number += 1
            name = f"{stem[: _LONGEST_SHEET_NAME - 4]} {number}"
        return self._taken.add(name)

    def _sheet(
        self,
        name: str,
        panels: Sequence[Panel],
        shock: Sequence[str] = (),
        charted: Sequence[str] | None = None,
    ) -> None:
        reading = self._reading
        sheet = add_sheet(self._book, self._free_name(name))
        nodes = present([*reading.totals, *reading.countries], panels)
        top = self._write_heading(sheet, shock, any(panel.past for panel in panels))
        widths = [len(panel.values.columns) + 1 for panel in panels]
        starts = [int(start) for start in _LABELS + np.cumsum([0, *widths])]
        self._write_titles(sheet, top, panels, starts)
        for row, node in enumerate(nodes, start=top + 2):
            self._write_row(sheet, row, node, panels, starts)

        sheet.set_column(0, 0, min(max(len(reading.name(node)) for node in nodes) + 3, 40))
        sheet.set_column(1, 1, min(max(map(len, nodes)) + 4, 20))
        for panel, start, end in zip(panels, starts, starts[1:], strict=False):
            longest = len(panel.text(-np.nanmax(np.abs(panel.values.to_numpy()), initial=0)))
            room = len(panel.title) / len(panel.values.columns) if len(panels) > 1 else 0
            sheet.set_column(start, end - 2, max(longest + 2, 8, room))
            sheet.set_column(end - 1, end - 1, 2)
        sheet.freeze_panes(top + 2, 1)
        sheet.hide_gridlines(2)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        sheet.repeat_rows(top, top + 1)
        if charted is not None:
            lines = present([*reading.totals[:1], *charted], panels)[:_LINES]
            rows = [top + 2 + nodes.index(node) for node in lines]
            sheet.insert_chart(top + 2, starts[-1], self._chart(sheet, panels[0], top + 1, rows))

    def _write_heading(self, sheet: Any, shock: Sequence[str], has_history: bool) -> int:
        """Returns the row in which the table starts."""
        reading = self._reading
        summary = reading.summary
        title = summary.title if summary else "Forecast"
        if summary and summary.against:
            title += f", against {summary.against}"
        remarks = [reading.source, *["Shaded columns are history."] * has_history]
        if summary and not summary.converged:
            remarks.append("NOT CONVERGED.")
        if summary and summary.notes:
            remarks.append("Read the notes in the sheet 'about'.")
        sheet.write_string(0, 0, title, self._format(bold=True, font_size=14))
        lines = [" ".join(shock)] if len(shock) > SIDE_BY_SIDE else shock
        for row, sentence in enumerate(lines, start=1):
            sheet.write_string(row, 0, sentence)
        sheet.write_string(len(lines) + 1, 0, " ".join(remarks), self._format(font_color="#5b6472"))
        return len(lines) + 3

    def _write_titles(
        self, sheet: Any, top: int, panels: Sequence[Panel], starts: list[int]
    ) -> None:
        for panel, start in zip(panels, starts, strict=False):
            sheet.write_string(top, start, panel.title, self._format(bold=True))
        sheet.write_row(top + 1, 0, ["Name", "Code"], self._format(bold=True, bottom=1))
        for panel, start in zip(panels, starts, strict=False):
            for place, period in enumerate(panel.values.columns):
                style = self._format(bold=True, bottom=1, align="right", **_fill(panel, place))
                sheet.write_string(top + 1, start + place, str(period), style)

    def _write_row(
        self, sheet: Any, row: int, node: str, panels: Sequence[Panel], starts: list[int]
    ) -> None:
        is_total = node in self._reading.totals
        sheet.write_string(row, 0, self._reading.name(node), self._format(bold=is_total))
        sheet.write_string(row, 1, node, self._format(font_color="#5b6472"))
        for panel, start in zip(panels, starts, strict=False):
            pattern = "#,##0" + ("." + "0" * panel.decimals if panel.decimals else "")
            for place, value in enumerate(panel.values.reindex([node]).to_numpy()[0]):
                style = self._format(num_format=pattern, bold=is_total, **_fill(panel, place))
                sheet.write(row, start + place, value if np.isfinite(value) else None, style)

    def _chart(self, sheet: Any, panel: Panel, periods_row: int, rows: Sequence[int]) -> Any:
        chart = self._book.add_chart({"type": "line"})
        last = _LABELS + len(panel.values.columns) - 1
        for row, colour, dash in zip(rows, COLOURS, _DASHES, strict=False):
            chart.add_series(
                {
                    "name": [sheet.name, row, 0],
                    "categories": [sheet.name, periods_row, _LABELS, periods_row, last],
                    "values": [sheet.name, row, _LABELS, row, last],
                    "line": {"color": colour, "width": 2, "dash_type": dash},
                }
            )
        # XlsxWriter takes a title with an exclamation mark for a reference to a cell.
        chart.set_title({"name": panel.title.replace("!", ""), "name_font": {"size": 11}})
        chart.set_x_axis({"label_position": "low"})
        chart.set_y_axis({"major_gridlines": {"visible": True, "line": {"color": "#dde1e7"}}})
        chart.set_legend({"position": "bottom"})
        chart.set_size({"width": 620, "height": 360})
        return chart


def _fill(panel: Panel, place: int) -> dict[str, str]:
    return {"bg_color": _HISTORY_FILL} if place < panel.past else {}
