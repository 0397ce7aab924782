"""Many draws of a world that plans anew in each period, with one exchange for each step.

The symbols are those of `world.py`. A draw has a plan of `x` for each period `s`: the one
before any news, plus the moves `dx` up to `s`. Each node solves its whole sequence of plans, and
returns the outputs `y(s)` of each. With the trade errors known by then, every plan must satisfy

    miss(s) = g(y(s), u(s)) + w(s) - x(s) = 0

A plan inherits what the one before it misses, so a step corrects each move by

    F(s)^-1 (miss(s) - miss(s - 1))

which solves a linear world at once. Under Method 3 the weights `k` are further unknowns, as in
`analysis/stochastic/solver.py`, and what happens must satisfy

    Hx x + Hy y + R k = observed + n

A draw's state is all its moves and then `k`, scaled to be relative.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from worldlink_common.numerics.scale import as_units, relative_miss, scale_of
from worldlink_common.types import Floats, Indices
from worldlink_coordinator.case import Case, Point
from worldlink_coordinator.links.system import Gap
from worldlink_coordinator.methods.chunks import Chunk, ChunkSolver, Step, size_of_draws
from worldlink_coordinator.methods.surprises.spread import plans_by_node, stacked_moves
from worldlink_coordinator.methods.surprises.world import NewsWorld, not_in_past, period_of_entries
from worldlink_coordinator.replies import checking
from worldlink_model.stochastic.statistics import Failure
from worldlink_protocol.draws import Sampling
from worldlink_protocol.messages import DrawReply, DrawRequest
from worldlink_protocol.operations import DRAWS
from worldlink_protocol.surprises import Plans, Surprises

_SURVEY_SIZE = 100
"""A survey comes in units of its spread. Its level is taken to be so many of them."""


@dataclass(frozen=True)
class Sequences:
    """What some states stand for. The arrays are by draw, period of the plan, and entry.

    Attributes:
        x: The plans of the inputs.
        trade_errors: `w(s)`, as far as it is known in each period.
        trade_inputs: `u(s)`, likewise.
        plans: What each node is sent.
    """

    x: Floats
    trade_errors: Floats
    trade_inputs: Floats
    plans: dict[str, Plans]


def before_news(case: Case, x: Floats) -> Point:
    """The point `x` with no errors. Under Method 3, it leaves the surveys to the coordinator."""
    if case.options.method != "anticipation":
        return Point(x)
    return Point(x, surprises=dict.fromkeys(case.layout.infos, Surprises()))


class PlanSolver(ChunkSolver):
    """Solves draws around the linearised `world`. `gap` is the deterministic solution's."""

    def __init__(self, case: Case, world: NewsWorld, sampling: Sampling, gap: Gap) -> None:
        super().__init__(case, sampling, world.measurements, gap)
        self._world = world
        self._periods = len(world.periods)
        self.values_per_draw *= self._periods
        self._is_ahead = not_in_past(self._x)
        self._x_terms = np.max([size_of_draws(case, period) for period in world.periods], axis=0)
        self._x_scale = as_units(scale_of(world.x, terms=self._x_terms))
        measurements = world.measurements
        size = abs(measurements.of_x) @ self._x_scale + abs(measurements.of_y) @ np.abs(world.y)
        sd = world.factor.scale
        self._measured_scale = np.where(world.is_survey, _SURVEY_SIZE, np.maximum(size, sd))
        # A weight moves its quantity by the variance times itself.
        self._weight_scale = sd**2 / self._measured_scale

    def without_errors(self) -> Chunk:
        """The one sequence that has no random errors, started from the linear solution."""
        weights = self._world.factor.solve(self._world.surprise[:, None])
        moves = stacked_moves(self._case.layout, self._world.shifts(weights))
        state = self._state(moves, weights)
        return Chunk(
            draws=np.arange(1),
            state=state,
            last_solvable=np.zeros(state.shape),
            retreats=np.zeros(1, dtype=np.intp),
            trade_errors=np.zeros((1, self._periods, self._x.size)),
            trade_inputs=np.zeros((1, self._periods, self._case.calibration.errors.inputs.size)),
            noise=np.zeros((1, len(weights))),
        )

    def start(self, draws: Indices) -> Chunk:
        periods = np.arange(self._periods)[:, None]
        normal = self._trade_normals(draws)
        is_known = period_of_entries(self._x) <= periods
        trade_errors = [(self._world.trade_root @ (normal * known).T).T for known in is_known]
        inputs = self._input_normals(draws)
        input_is_known = np.arange(inputs.shape[1]) % self._periods <= periods
        state = np.zeros((len(draws), self._periods * self._x.size + len(self._measurements)))
        return Chunk(
            draws=draws,
            state=state,
            last_solvable=state.copy(),
            retreats=np.zeros(len(draws), dtype=np.intp),
            trade_errors=np.stack(trade_errors, axis=1),
            trade_inputs=inputs[:, None] * input_is_known,
            noise=self._draw_noise(draws),
        )

    def publish(self, solved: Chunk) -> dict[str, DrawReply]:
        return self._ask(solved.draws, self.sequences(solved), publish=True) if len(solved) else {}

    def weights(self, chunk: Chunk) -> Floats:
        """`k`, with a column for each draw."""
        return np.asarray((chunk.state[:, self._periods * self._x.size :] / self._weight_scale).T)

    def sequences(self, chunk: Chunk) -> Sequences:
        world = self._world
        scaled = chunk.state[:, : self._periods * self._x.size]
        moves = scaled.reshape(len(chunk), self._periods, -1) * self._x_scale
        weights = self.weights(chunk)
        trade_errors = chunk.trade_errors
        trade_inputs = chunk.trade_inputs
        shifts = world.shifts(weights) if len(weights) else []
        if shifts:
            parts = [
                period.trade_covariance.split(shift.trade_revision)
                for period, shift in zip(world.periods, shifts, strict=True)
            ]
            trade_errors = trade_errors + np.stack([w.T for w, _ in parts], axis=1).cumsum(axis=1)
            trade_inputs = trade_inputs + np.stack([u.T for _, u in parts], axis=1).cumsum(axis=1)
        plans = plans_by_node(self._case.layout, world, moves, weights, shifts)
        return Sequences(world.x + moves.cumsum(axis=1), trade_errors, trade_inputs, plans)

    def realised(self, chunk: Chunk) -> tuple[Floats, Floats]:
        """`x` and `y` as they turn out in the first draw. It takes an exchange."""
        sequences = self.sequences(chunk)
        y, _, _ = self._outputs(chunk.draws, sequences)
        return sequences.x[0, -1], y[0, -1]

    def _state(self, moves: Floats, weights: Floats) -> Floats:
        scaled = (moves / self._x_scale).reshape(len(moves), -1)
        return np.hstack([scaled, weights.T * self._weight_scale])

    def _step(self, chunk: Chunk) -> Step:
        world = self._world
        sequences = self.sequences(chunk)
        x = sequences.x
        y, survey_misses, failures = self._outputs(chunk.draws, sequences)
        plans = len(chunk) * self._periods
        u = sequences.trade_inputs
        implied = self._implied_by_trade(y.reshape(plans, -1), u.reshape(plans, u.shape[2]))
        implied = implied.reshape(x.shape)
        invalid = self._fail_invalid_trade(chunk.draws, implied, failures)
        implied = np.where(invalid[:, None, None], x, implied + sequences.trade_errors)
        misses = relative_miss(x, implied, self._x_terms).max(axis=1)
        distances = misses.max(axis=1)

        new_misses = np.diff(implied - x, axis=1, prepend=0) * self._is_ahead
        dx = [
            period.system.substitute(new_misses[:, s].T) for s, period in enumerate(world.periods)
        ]
        moves = np.stack([move.T for move in dx], axis=1) * self._is_ahead
        change = np.zeros((0, len(chunk)))
        if len(self._measurements):
            left = self._left_to_explain(chunk, x[:, -1], y[:, -1], survey_misses)
            relative = np.abs(left / self._measured_scale[:, None])[world.factor.kept]
            distances = np.maximum(distances, relative.max(axis=0, initial=0))
            for period, move in zip(world.periods, dx, strict=True):
                left -= period.measure(move, errors=np.zeros((self._y.size, len(chunk))))
            change = world.factor.solve(left)
            moves += stacked_moves(self._case.layout, world.shifts(change))
        # A country that sells nothing must export exactly nothing, not rounding error.
        stays_zero = ((implied == 0) & (x == 0)).all(axis=1, keepdims=True)
        proposed = chunk.state + self._state(np.where(stays_zero, 0, moves), change)
        return Step(proposed, misses, distances, failures)

    def _left_to_explain(self, chunk: Chunk, x: Floats, y: Floats, survey_misses: Floats) -> Floats:
        """By measurement and draw. The nodes work it out for their own surveys."""
        measurements = self._measurements
        explained = measurements.of_x @ x.T + measurements.of_y @ y.T
        explained += measurements.noise @ self.weights(chunk)
        left = (measurements.observed + chunk.noise).T - explained
        return np.where(self._world.is_survey[:, None], survey_misses.T, left)

    def _ask(self, draws: Indices, sequences: Sequences, publish: bool) -> dict[str, DrawReply]:
        case = self._case
        case.count += 1
        centre = before_news(case, self._world.x)
        requests = {
            node: DrawRequest.model_construct(
                **dict(case.inputs(node, centre)),
                sampling=self._sampling,
                stream=node,
                draws=draws.tolist(),
                columns=self._x[node].axis,
                drawn_inputs=sequences.x[:, -1, self._x[node].place],
                plans=sequences.plans[node],
                publish=publish,
            )
            for node in case.layout.infos
        }
        return case.node_group.ask(DRAWS, requests)

    def _outputs(
        self, draws: Indices, sequences: Sequences
    ) -> tuple[Floats, Floats, dict[int, Failure]]:
        """One exchange: every plan's `y`, the surveys' misses, and the draws that failed."""
        count = len(draws)
        y = np.empty((count, self._periods, self._y.size))
        survey_misses = np.zeros((count, len(self._measurements)))
        failures: dict[int, Failure] = {}
        for node, reply in self._ask(draws, sequences, publish=False).items():
            with checking(node, "draws"):
                plans = reply.ordered(self._y[node].axis, count * self._periods)
                y[:, :, self._y[node].place] = plans.reshape(count, self._periods, -1)
                if (rows := self._world.survey_rows.get(node)) is not None:
                    sent = reply.survey_misses
                    if sent is None or sent.shape != (count, rows.stop - rows.start):
                        raise ValueError("needs 'survey_misses' for each draw and survey")
                    survey_misses[:, rows] = sent
            failures |= {draw: Failure(draw, node, cause) for draw, cause in reply.failures.items()}
        return y, survey_misses, failures
