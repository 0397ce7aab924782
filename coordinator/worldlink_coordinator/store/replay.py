"""A stored round, recomputed from its messages alone."""

from __future__ import annotations

from worldlink_coordinator.analysis.decomposition import explain
from worldlink_coordinator.results import RoundResult
from worldlink_coordinator.store.database import Database
from worldlink_coordinator.store.recorded import recorded_round
from worldlink_coordinator.store.records import records_to_compare
from worldlink_coordinator.store.rounds import Rounds


def replay(database: Database, round_id: str) -> RoundResult:
    store = Rounds(database)
    with recorded_round(database, round_id) as again:
        wishes = again.options.explain
        if wishes is None:
            return again.run()
        records = records_to_compare(store, wishes.round, wishes.against)
        return RoundResult(store.get(round_id), explain(again.node_group, *records, wishes)[0])
