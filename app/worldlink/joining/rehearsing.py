"""The node solved alone, and then in the edited world, before anything is written."""

from __future__ import annotations

import contextlib
from pathlib import Path

import pandas as pd

from worldlink.joining.comparing import Finding
from worldlink.joining.draft import DraftNode
from worldlink.joining.place import Place
from worldlink.local.nodes import IN_PYTHON, LocalNodes
from worldlink_common.errors import DataError, InputError, SolveError, WorldlinkError
from worldlink_common.names import Names
from worldlink_common.periods import Span, label
from worldlink_coordinator.check import rehearse
from worldlink_coordinator.notes.export_prices import MIRRORED
from worldlink_coordinator.notes.feedback import EXPLOSIVE
from worldlink_coordinator.world.loading import define_world
from worldlink_coordinator.world.options import RoundOptions
from worldlink_protocol.messages import Reaction, ReactionRequest
from worldlink_protocol.operations import REACTION


class Rehearsal:
    """Making one loads the node, and finds its control solution: its forecast without links."""

    def __init__(self, node: DraftNode, place: Place) -> None:
        self._node = node
        self._place = place
        self._nodes = LocalNodes().with_model(node.contents(place.country))
        self.info = self._nodes.loader(place.country, IN_PYTHON).current().info
        try:
            self._control = self._solve(IN_PYTHON, place.horizon)
        except (DataError, SolveError) as error:
            raise type(error)(
                f"{node.folder} cannot be solved over the world's horizon, {place.horizon}.\n"
                f"{error}{self._shorter_horizon()}"
            ) from None

    def _solve(self, path: Path, span: Span) -> Reaction:
        request = ReactionRequest(first=span.first, last=span.last, multipliers=False, publish=True)
        return self._nodes.service(self._place.country, path).answer(REACTION, request)

    def _shorter_horizon(self) -> str:
        horizon = self._place.horizon
        for last in reversed(horizon.index[:-1]):
            with contextlib.suppress(WorldlinkError):
                self._solve(IN_PYTHON, Span(horizon.first, last))
                return f"\nIt solves up to {label(last)}: --to {label(last)} shortens the world."
        return ""

    def growth(self) -> pd.DataFrame:
        """Each node's own forecast of the growth of Y, in percent, as far as it has one."""
        place = self._place
        forecasts = {"joined": self._growth(self._node, self._control)}
        # The node that is replaced may be in any state.
        with contextlib.suppress(WorldlinkError):
            folder = place.folder_of(place.entry.path)
            if folder.resolve() == self._node.folder.resolve():
                folder = place.folder_of(place.first_entry.path)
            replaced = DraftNode(folder, place.horizon.frequency)
            forecasts["replaced"] = self._growth(replaced, self._solve(folder, place.horizon))
        return pd.DataFrame(forecasts).dropna(axis="columns", how="all")

    def _growth(self, node: DraftNode, control: Reaction) -> pd.Series:
        horizon = self._place.horizon
        name = Names(control.public).find("Y")
        if name is None:
            return pd.Series(index=horizon.index, dtype=float)
        levels = pd.Series(control.public[name], horizon.index)
        before = node.series(node.behind("Y")).get(horizon.first - 1, float("nan"))
        return 100 * (levels / levels.shift(fill_value=before) - 1)

    def in_world(self, text: str) -> list[Finding]:
        """Take a round of the world that `text` defines as far as its first linear system."""
        place = self._place
        settings = place.read_settings(text)
        entry = settings.nodes[place.country]
        if entry.path is None or entry.path.resolve() != self._node.folder.resolve():
            raise InputError(
                f"{place.file} could not be edited. Set the path of {place.country} there."
            )
        if any(entry.url or entry.dial_out or entry.mailbox for entry in settings.nodes.values()):
            define_world(settings, str(place.file))
            return [
                Finding(
                    "Some nodes are not on this machine, so the world as a whole was not tried. "
                    "'worldlink check' asks those that have a URL."
                )
            ]
        nodes = settings.nodes | {place.country: entry.model_copy(update={"path": IN_PYTHON})}
        world = define_world(settings.model_copy(update={"nodes": nodes}), str(place.file))
        with self._nodes.group(world, RoundOptions()) as node_group:
            problems, _ = rehearse(world, node_group)
        return [
            Finding(
                problem, place.country in problem and (EXPLOSIVE in problem or MIRRORED in problem)
            )
            for problem in problems
        ]
