"""A stored round as one caller may see it. A node sees its own part, and what is shared."""

from __future__ import annotations

from collections.abc import Callable, Collection

import pandas as pd

from worldlink_common.errors import ConflictError, NotFoundError
from worldlink_common.names import Names, listing
from worldlink_common.tables import to_csv
from worldlink_common.tables.writing import from_csv
from worldlink_coordinator.forecast import BANDS, FORECAST
from worldlink_coordinator.report.answer.reading import Reading
from worldlink_coordinator.report.comparison import COMPARED, compare_rounds
from worldlink_coordinator.results import ENDED, RoundResult, RoundSummary
from worldlink_coordinator.store.messages import Messages
from worldlink_coordinator.store.rounds import Rounds
from worldlink_coordinator.store.tokens import Caller
from worldlink_protocol.problems import ProblemDetails

_SHARED_TABLES = ("results", "baseline", "differences", "spread", "history")


class RoundView:
    def __init__(self, store: Rounds, caller: Caller) -> None:
        self.store = store
        self.caller = caller
        self.node = caller.name if caller.role == "node" else None

    def summary(self, round_id: str) -> RoundSummary:
        summary = self.store.get(round_id)
        if summary.status == "running":
            awaited = Messages(self.store.database).unanswered(round_id)
            summary = summary.model_copy(update={"waiting_for": awaited})
        return self.screened(summary)

    def screened(self, summary: RoundSummary) -> RoundSummary:
        if summary.status in ENDED:
            summary = summary.model_copy(update={"waiting_for": []})
        if self.node is None:
            return summary
        error = summary.error
        if error is not None:
            lines_on_node = [
                line for line in error.detail.split("\n") if line.startswith(f"Node {self.node}: ")
            ]
            detail = "\n".join(lines_on_node) or "Ask the coordinator's operator for the cause."
            error = ProblemDetails(
                type=error.type, title=error.title, status=error.status, detail=detail
            )
        nodes = {
            name: participant.model_copy(update={"fingerprint": None})
            for name, participant in summary.nodes.items()
        }
        return summary.model_copy(
            update={"options": None, "notes": [], "nodes": nodes, "error": error}
        )

    def csv(self, round_id: str, table: str, against: str | None = None) -> str:
        if against is not None:
            tables = self.reading(round_id, against).tables
            if table not in tables:
                raise NotFoundError(f"A comparison has no such table. It has {listing(tables)}.")
            return to_csv(tables[table])
        if self.node is None or table == "world_trade":
            return self._stored(round_id, table)
        return to_csv(self.frame(round_id, table))

    def frame(self, round_id: str, table: str) -> pd.DataFrame:
        frame = from_csv(self._stored(round_id, table))
        if self.node is None or table == "world_trade":
            return frame
        world = self.store.world(round_id)
        settings = world.settings
        entry = settings.nodes.get(self.node)
        own_names = [self.node] if entry is None else [self.node, entry.country, *entry.members]
        # A rival sees its country's mixture, but of the submissions only its own.
        parties = (
            ["rival"]
            if "rival" in frame
            else [name for name in ("node", "exporter") if name in frame]
        )
        visible = frame[parties].isin(own_names).any(axis="columns")
        shared = Names(settings.shared)
        if table in _SHARED_TABLES:
            visible |= frame["variable"].map(shared.__contains__).astype(bool)
        if table in (FORECAST, BANDS):
            # A total gives away its members, so it too is seen only if its source is shared.
            visible &= ~frame["node"].isin(world.totals)
            if settings.measures:
                shared = Names(key for key, m in settings.measures.items() if m.source in shared)
            visible |= frame["measure"].map(shared.__contains__).astype(bool)
        return frame[visible]

    def reading(
        self, round_id: str, against: str | None = None, without: Collection[str] = ()
    ) -> Reading:
        """The round's tables or, `against` another, those of their comparison."""
        if against is None:
            result = self._result(round_id, lambda table: table not in without)
        else:
            result = compare_rounds(
                *(self._result(r, COMPARED.__contains__) for r in (round_id, against))
            )
        return Reading(result.tables, result.summary)

    def _result(self, round_id: str, is_wanted: Callable[[str], bool]) -> RoundResult:
        summary = self.summary(round_id)
        names = filter(is_wanted, summary.tables or ["results"])
        return RoundResult(summary, {name: self.frame(round_id, name) for name in names})

    def _stored(self, round_id: str, table: str) -> str:
        summary = self.store.get(round_id)
        if summary.status != "finished":
            raise ConflictError(f"The round is {summary.status}, so it has no results.")
        content = self.store.file(round_id, f"{table}.csv") if table in summary.tables else None
        if content is None:
            raise NotFoundError(f"The round has no such table. It has {listing(summary.tables)}.")
        return content.decode()
