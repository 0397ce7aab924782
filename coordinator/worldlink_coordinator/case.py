"""One case of a round, the baseline or the scenario, as a solution method sees it.

All periods and nodes are stacked into two vectors (`linear/layout.py`):

    x   what the nodes receive: exports, import prices, competitors' prices, and any other links
    y   what they send: imports, export prices, exchange rates, and the sources of other links

The nodes' models give `y` from `x`, and the trade system, here with all other links, gives
`x = g(y)`. A case is solved when both hold; under Method 3, up to an estimated error `w` that is
added to `g(y)`. The gap is the largest miss of `x = g(y)`, as a share of its variable's scale
(`numerics/scale.py`). An exchange is one request to every node with their replies.

A method in `methods/` decides where to look next. `Case` does the talking, in Schleicher's five
steps (section 3.3):

    1. Each node solves on its own assumptions: its control solution.    case.ask()
    2. The coordinator determines the trade system.                      case.trade
    3. It solves the linked system, asking the nodes again as needed.    case.ask(point)
    4. It mails each node its inputs,                                    case.mail(point)
    5. on which the node solves its complete model.                      the Outcome
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from worldlink_common.errors import ConvergenceError
from worldlink_common.types import Floats
from worldlink_coordinator.changes import (
    changes_by_node,
    held_from_values,
    notes_on_old_nodes,
    with_amounts,
    works_out_holds,
)
from worldlink_coordinator.linear.combination import Combination
from worldlink_coordinator.linear.layout import Layout
from worldlink_coordinator.linear.operators import BlockDiagonal
from worldlink_coordinator.linear.trade_covariance import TradeCovariance
from worldlink_coordinator.links.add_factors import Tracking, tracking
from worldlink_coordinator.links.calibration import Calibration
from worldlink_coordinator.links.system import Gap, LinkSystem
from worldlink_coordinator.nodes.group import Asker
from worldlink_coordinator.replies import Replies, checking
from worldlink_coordinator.term_sizes import term_sizes
from worldlink_coordinator.world.definition import WorldDefinition
from worldlink_coordinator.world.options import RoundOptions
from worldlink_protocol.arrays import Matrix, Paths
from worldlink_protocol.messages import (
    Inputs,
    LinkedBaseline,
    Mailing,
    NodeInfo,
    Reaction,
    ReactionRequest,
    Task,
    Wanted,
    Wiring,
)
from worldlink_protocol.operations import REACTION, SOLUTION
from worldlink_protocol.scenario import Scenario
from worldlink_protocol.surprises import NewsSpread, Surprises

CaseName = Literal["baseline", "scenario"]
Progress = Callable[[CaseName, int, float], None]
"""Called with the case, the number of exchanges so far, and the gap."""

_ECHO_TOLERANCE = 1e-12
"""A node repeats the inputs that it was sent. They may differ by rounding, and by no more."""


@dataclass(frozen=True)
class Point:
    """Where the nodes are to solve.

    Attributes:
        x: Their inputs.
        revision: Under Method 3, a vector `v` like `y` that revises the models' errors. It moves
            the outputs by `M v`, where `M` is their covariance.
        trade_errors: Under Method 3, the estimated errors `w` in `x = g(y) + w`. They stay at
            the coordinator.
        trade_inputs: Under Method 3, the estimated errors `u` in the coordinator's uncertain
            inputs, which make that `x = g(y, u) + w`. They stay there too.
        surprises: Under Method 3 with leads, in the place of `revision`: each node's plans.
    """

    x: Floats
    revision: Floats | None = None
    trade_errors: Floats | float = 0.0
    trade_inputs: Floats | None = None
    surprises: Mapping[str, Surprises] | None = None


@dataclass(frozen=True)
class Outcome:
    """A solved case.

    Attributes:
        point: What was mailed.
        final: The nodes' complete solutions there.
        gap: What those leave of the gap. With draws, it is the worst of all of them.
        tables: Further tables for the round's result, by name.
        summary: Further entries for its summary.
        combination: Under Method 3, the last linearisation, which the draws use again.
        notes: Remarks for the reader of the result.
        draws: The sources of the world's measures by node and variable, each by draw and period.
    """

    point: Point
    final: Replies
    gap: Gap
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    summary: dict[str, Any] = field(default_factory=dict)
    combination: Combination | None = None
    notes: list[str] = field(default_factory=list)
    draws: dict[tuple[str, str], Floats] = field(default_factory=dict)


@dataclass(frozen=True)
class _Start:
    """What Steps 1 and 2 establish."""

    control: Replies
    base: dict[str, dict[str, float]]
    trade: LinkSystem


class Case:
    """The exchanges of one case. Without a `scenario`, it is the baseline.

    Attributes:
        changes: The scenario's changes for each node. They go out with every request.
        baselines: For nodes that work out for themselves where their holds start from.
        tracking: In a tracked world, the add factors that the baseline finds and a scenario keeps.
        count: The number of exchanges so far. The final mailing is not one.
        gaps: Every gap that was reported, in order.
        latest: The last replies in which every node sent its multipliers.
        mailings: What each node was last mailed, kept so that the case can be explained later.
    """

    def __init__(
        self,
        round_id: str,
        world: WorldDefinition,
        options: RoundOptions,
        node_group: Asker,
        layout: Layout,
        scenario: Scenario | None,
        progress: Progress,
        replaced: Collection[str] = (),
    ) -> None:
        self.round_id = round_id
        self.world = world
        self.options = options
        self.node_group = node_group
        self.layout = layout
        self.scenario = scenario
        self.replaced = replaced
        self.name: CaseName = "baseline" if scenario is None else "scenario"
        self.calibration = Calibration(
            world, layout, scenario or Scenario(), replaced, compared_with=options.scenario
        )
        self.changes, self._notes_on_reach = changes_by_node(
            world, layout, options, scenario or Scenario(), replaced
        )
        self.tracking: Tracking | None = None
        self.baselines: dict[str, LinkedBaseline] = {}
        self._progress = progress
        self._trade_within_region = {node: self.calibration.inside(node) for node in layout.infos}

        self.count = 0
        self.gaps: list[float] = []
        self.latest: Replies | None = None
        self.mailings: dict[str, Mailing] = {}
        self._start: _Start | None = None
        self._multipliers: BlockDiagonal | None = None
        self._output_sd: Floats | float = 0.0
        self._fallback_reactions: dict[str, Reaction] = {}

    def start_from(self, baseline: Outcome) -> None:
        """Tie shares of other variables, and relative holds and targets, to the linked baseline."""
        for node, stated in self.changes.items():
            reply = baseline.final.by_node[node]
            changes = [with_amounts(change, self.world, node, reply) for change in stated]
            self.changes[node] = changes
            if not any(change.holds for change in changes):
                continue
            if works_out_holds(self.world, self.layout, node):
                mailed = dict(self.inputs(node, baseline.point))
                if mailed["inside"] is not None:
                    # The scenario may have changed conversion factors inside the region.
                    unchanged = Calibration(
                        self.world, self.layout, Scenario(), compared_with=self.scenario
                    )
                    mailed["inside"] = unchanged.inside(node)
                self.baselines[node] = LinkedBaseline.model_validate(mailed)
            else:
                self.changes[node] = [
                    held_from_values(change, self.world, node, reply) for change in changes
                ]

    # Steps 1 and 2.

    @property
    def control(self) -> Replies:
        """The nodes' solutions on their own assumptions."""
        return self._started().control

    @property
    def base(self) -> dict[str, dict[str, float]]:
        """Each node's link variables in the base period, if the world has one."""
        return self._started().base

    @property
    def trade(self) -> LinkSystem:
        """The trade system `g`. It is calibrated on `base`, so it needs the control solutions."""
        return self._started().trade

    def trade_at(self, u: Floats | None) -> LinkSystem:
        """`g(., u)`: the trade system when the coordinator's uncertain inputs err by `u`."""
        return self.trade if u is None else self.calibration.errors.inputs.move(self.trade, u)

    @cached_property
    def trade_error_covariance(self) -> BlockDiagonal:
        """That of `w`, the errors in the trade system's equations."""
        return self.calibration.errors.covariance(self.control.by_node)

    def trade_covariance(self, y: Floats, u: Floats | None = None) -> TradeCovariance:
        """`W`, of those errors and the uncertain inputs together, linearised at `y` and `u`."""
        loadings = self.calibration.errors.inputs.loadings(self.trade, y, u)
        return TradeCovariance(self.trade_error_covariance, loadings)

    def _started(self) -> _Start:
        if self._start is None:
            raise RuntimeError("The case has no control solutions yet. Call ask() or adopt().")
        return self._start

    def adopt(self, control: Replies) -> None:
        """Take these as the control solutions, and determine the trade system (Step 2)."""
        base = {node: reply.base or {} for node, reply in control.by_node.items()}
        if self.world.settings.trade.base is not None:
            for node, info in self.layout.infos.items():
                _check_base(node, info, base[node])
        for node, reply in control.by_node.items():
            _check_periods(node, "published", reply.published, self.layout.x.periods)
        if self.scenario is None and self.world.is_tracked(self.options.track):
            plain = self.calibration.system(base)
            implied = plain(control.y)
            terms, _ = term_sizes(control, plain.derivative(control.y), None)
            self.tracking = tracking(self.layout, control.x, implied, terms)
        self._start = _Start(control, base, self.calibration.system(base, self.tracking))

    def set_outside_trade(self, outside: Floats) -> None:
        """For the members of a region: make the trade system `x = g(y) + outside`."""
        trade = dataclasses.replace(self.trade, offset=outside)
        self._start = dataclasses.replace(self._started(), trade=trade)

    def rescale(self, replies: Replies, multipliers: BlockDiagonal | None) -> None:
        """Take the scale of values near zero from `replies`, and from the latest multipliers."""
        self._multipliers = multipliers or self._multipliers
        with np.errstate(all="ignore"):
            derivative = self.trade.derivative(replies.y)
        x_terms, y_terms = term_sizes(replies, derivative, self._multipliers, self._output_sd)
        x_terms = np.maximum(x_terms, self.trade.constant_sizes)
        trade = dataclasses.replace(self.trade, x_terms=x_terms, y_terms=y_terms)
        self._start = dataclasses.replace(self._started(), trade=trade)

    # The parts that requests have in common.

    def task(self, node: str) -> Task:
        """Which forecast a request to `node` is about."""
        wiring = self.layout.infos[node].wiring
        return Task(
            round=self.round_id,
            first=self.layout.horizon.first,
            last=self.layout.horizon.last,
            base=self.world.settings.trade.base,
            changes=self.changes.get(node, []),
            baseline=self.baselines.get(node),
            inside=self._trade_within_region[node],
            wiring=None if wiring == Wiring() else wiring,
            known_through=self.world.settings.known_through,
        )

    def inputs(self, node: str, point: Point | None) -> Inputs:
        """The task, with the node's part of `point`."""
        fields = dict(self.task(node))
        fields["anticipation"] = self.options.method == "anticipation"
        if point is not None:
            fields["inputs"] = self.layout.x.paths(node, point.x)
            fields["base"] = None  # The base values came with the control solution.
            if point.revision is not None:
                fields["revision"] = self.layout.y.paths(node, point.revision)
            if point.surprises is not None:
                fields["surprises"] = point.surprises[node]
        # The parts are valid already, and `model_construct` does not check them again.
        return Inputs.model_construct(**fields)

    # Steps 1 and 3.

    def ask(
        self,
        point: Point | None = None,
        *,
        multipliers: bool | Collection[str] = True,
        covariance: bool = False,
        news: bool = False,
        through: pd.Period | None = None,
        wanted: Mapping[str, Wanted] | None = None,
    ) -> Replies:
        """Hold one exchange.

        Args:
            point: Where the nodes solve. Without one they use their own assumptions, and the
                replies are adopted as the control solutions.
            multipliers: Whether they send `dy/dx`, or the names of those that do.
            covariance: Whether they send the covariance of their outputs.
            news: Whether they send both for each period's news, as errors are surprises.
            through: The period after which they stop. By default, the horizon's last.
            wanted: For each node, further variables whose multipliers it is to send.
        """
        self.count += 1
        requests = {
            node: ReactionRequest.model_construct(
                **dict(self.inputs(node, point)),
                multipliers=multipliers if isinstance(multipliers, bool) else node in multipliers,
                covariance=covariance,
                news=news or None,
                through=through,
                publish=point is None or wanted is not None,
                wanted=None if wanted is None else wanted.get(node),
            )
            for node in self.layout.infos
        }
        replies = Replies(self.layout, self.node_group.ask(REACTION, requests))
        if point is None:
            self.adopt(replies)
        else:
            _check_echo(replies, point, self.trade)

        if covariance and not news:
            self._output_sd = replies.output_sd
        with_multipliers = {
            node: reply for node, reply in replies.by_node.items() if reply.multipliers is not None
        }
        if len(with_multipliers) == len(replies.by_node):
            self.latest = replies
        if through is None:
            self._fallback_reactions |= with_multipliers
            if point is None or multipliers:
                self.rescale(replies, replies.multipliers if self.latest is replies else None)
        return replies

    def last_reaction(self, node: str) -> tuple[NodeInfo, Reaction] | None:
        """The node's last reaction function, or under Method 3 its first, to serve in its place."""
        if node not in self._fallback_reactions:
            return None
        info = self.layout.infos[node]
        control = self.control.by_node[node]
        if self.options.method == "anticipation":
            # Later replies include a revision, which would then be applied twice.
            return info, control
        return info, self._fallback_reactions[node].model_copy(update={"base": control.base})

    def notes_on_changes(self) -> list[str]:
        """What the nodes said of the changes that they were sent."""
        notes = [
            f"{node}: {note}"
            for node, reply in self.control.by_node.items()
            for note in dict.fromkeys(reply.notes)
        ]
        return [*self._notes_on_reach, *notes, *notes_on_old_nodes(self.layout, list(self.changes))]

    def report(self, gap: Gap) -> Gap:
        """Record the gap, tell whoever follows the round, and hand it back."""
        self.gaps.append(gap.size)
        self._progress(self.name, self.count, gap.size)
        return gap

    def convergence_error(self, gap: Gap, advice: str) -> ConvergenceError:
        """The error to raise when a method gives up. It points to where the gap is."""
        return ConvergenceError(
            f"The {self.name} did not converge in {self.count} exchanges. The gap is {gap}. "
            f"{advice}",
            node=gap.node,
            variable=gap.variable,
            period=gap.period,
        )

    # Steps 4 and 5.

    def mail(
        self,
        *points: Point,
        covariances: Mapping[str, Floats] | None = None,
        spreads: Mapping[str, NewsSpread] | None = None,
    ) -> Outcome:
        """Have the nodes solve their complete models, and check the gap, unless in a single pass.

        Args:
            points: The solution, and then fallbacks. A method's last step is untried, so it can
                add the last point that the nodes confirmed, to be mailed if the gap is too wide.
            covariances: For each node, that of its inputs followed by its outputs' errors.
            spreads: In their place, if errors are surprises.
        """
        for point in points:
            self.mailings = {
                node: self._mailing(node, point, covariances, spreads) for node in self.layout.infos
            }
            final = Replies(self.layout, self.node_group.ask(SOLUTION, self.mailings))
            for node, reply in final.by_node.items():
                _check_periods(node, "published", reply.published, self.layout.x.periods)
                _check_periods(node, "sd", reply.sd, self.layout.x.periods)
            _check_echo(final, point, self.trade)
            self.rescale(final, None)
            gap = self.trade_at(point.trade_inputs).gap(point.x, final.y, point.trade_errors)
            if gap.size <= self.options.tolerance or self.options.single_pass:
                return Outcome(point, final, gap)
        raise self.convergence_error(
            gap,
            "A node's final solution differs from the one that it sent before. If its model is "
            "solved to few digits, raise 'tolerance'.",
        )

    def _mailing(
        self,
        node: str,
        point: Point,
        covariances: Mapping[str, Floats] | None,
        spreads: Mapping[str, NewsSpread] | None,
    ) -> Mailing:
        covariance = None
        if covariances:
            x, y = self.layout.x, self.layout.y
            covariance = Matrix.of_blocks(x[node].axis, y[node].axis, covariances[node])
        return Mailing.model_construct(
            **dict(self.inputs(node, point)),
            case=self.name,
            covariance=covariance,
            spread=spreads[node] if spreads else None,
        )


def _check_echo(replies: Replies, point: Point, trade: LinkSystem) -> None:
    """A node that solved on other inputs than it was sent would make the gap meaningless."""
    differs = trade.misses(replies.x, point.x) > _ECHO_TOLERANCE
    if differs.any():
        node, variable, period = replies.layout.x.locate(int(differs.argmax()))
        with checking(node, "inputs"):
            raise ValueError(f"must repeat the mailed values, but {variable} in {period} differs")


def _check_base(node: str, info: NodeInfo, base: Mapping[str, float]) -> None:
    with checking(node, "base"):
        if lacking := {link.variable for link in info.links} - base.keys():
            raise ValueError(f"lacks {min(lacking)}")


def _check_periods(node: str, part: str, paths: Paths | None, periods: list[str]) -> None:
    with checking(node, part):
        if paths is not None and paths.periods != periods:
            raise ValueError(f"must have the periods {periods}")
