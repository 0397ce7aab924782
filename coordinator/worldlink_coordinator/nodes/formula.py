"""Nodes that are a formula, not a model: stand-ins, mailboxes, and the rows of a forecast sheet."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass

import numpy as np

from worldlink_common.errors import ConvergenceError, RefusedError
from worldlink_common.numerics.causal import causal_root
from worldlink_common.numerics.covariance import posterior_sd
from worldlink_common.periods import Span
from worldlink_common.types import Floats
from worldlink_model.surprises.linked import Effects, LinkedNode, planned_moves
from worldlink_protocol.arrays import Axis, Matrix, Paths
from worldlink_protocol.decomposition import Decomposition, DecompositionRequest, sparse_series
from worldlink_protocol.messages import (
    Anticipation,
    Caveat,
    DrawReply,
    DrawRequest,
    Inputs,
    Link,
    Mailing,
    Moments,
    NodeInfo,
    Reaction,
    ReactionRequest,
    ReducedModel,
    ReductionRequest,
    Wanted,
)
from worldlink_protocol.operations import (
    DECOMPOSITION,
    DRAWS,
    REACTION,
    REDUCTION,
    SOLUTION,
    Hello,
    Responder,
)
from worldlink_protocol.surprises import Plans

_MOST_ITERATIONS = 200
_TOLERANCE = 1e-12


@dataclass(frozen=True)
class Value:
    """One variable's path, and its derivatives by the stacked inputs and by unit errors."""

    path: Floats
    by_inputs: Floats
    by_errors: Floats


@dataclass(frozen=True)
class _BeforeNews:
    """A formula at the inputs `x`. `rotation` turns the errors of `linear` into its own."""

    x: Floats
    public: dict[str, Value]
    rotation: Floats
    linear: LinkedNode


def _news_effects(value: Value, rotation: Floats, periods: int) -> Effects:
    return Effects.without_leads(value.by_inputs, value.by_errors @ rotation, periods)


@dataclass(frozen=True, kw_only=True)
class FormulaNode(Responder):
    """A node `y = f(x, u)`, of its stacked inputs `x` and independent errors `u` of variance 1."""

    name: str
    horizon: Span
    links: list[Link]
    own_inputs: Floats
    base: dict[str, float] | None = None
    caveats: list[Caveat] | None = None
    has_leads: bool = False

    def evaluate(self, x: Floats, errors: Floats | None) -> dict[str, Value]:
        """The outputs, and anything else that is published. None stands for errors of zero."""
        raise NotImplementedError

    def anticipations(self, x: Floats) -> list[Anticipation]:
        raise NotImplementedError

    def info(self, request: Hello | None = None) -> NodeInfo:
        digest = hashlib.sha256(self.own_inputs.tobytes())
        values = self.evaluate(self.own_inputs, None).values()
        for value in values:
            digest.update(value.path.tobytes() + value.by_inputs.tobytes())
        periods = len(self.horizon)
        is_later = ~np.tri(periods, dtype=bool).repeat(len(self.own_inputs) // periods, axis=1)
        looks_ahead = any(value.by_inputs[is_later].any() for value in values)
        return NodeInfo(
            fingerprint=digest.hexdigest(),
            name=self.name,
            frequencies=[self.horizon.frequency],
            links=self.links,
            offers=[one.name for one in (REACTION, SOLUTION, DRAWS, DECOMPOSITION, REDUCTION)],
            disclose=True,
            has_leads=self.has_leads,
            replans=not (self.has_leads or looks_ahead),
            has_errors=any(value.by_errors.any() for value in values),
            has_kinks=False,
        )

    def axis(self, names: list[str], periods: int | None = None) -> Axis:
        return Axis(variables=names, periods=self.horizon.labels[:periods])

    def _solve(self, request: Inputs, info: NodeInfo) -> tuple[Floats, dict[str, Value], Floats]:
        """The inputs, the values there, and the most likely errors.

        With a mailed revision `w` the errors are the fixed point of `u = (dy/du)' w`.
        """
        if request.changes:
            raise RefusedError("The scenario changes this node, but it has no model to change.")
        x = (
            self.own_inputs
            if request.inputs is None
            else request.inputs.stacked(self.axis(info.inputs))
        )
        if request.surprises and request.surprises.plans:
            news = self._before_news(request, info)
            errors = news.rotation @ news.linear.errors(request.surprises.plans)[0]
            return x, self.evaluate(x, errors), errors
        values = self.evaluate(x, None)
        if request.revision is None:
            return x, values, np.zeros(1)
        weights = request.revision.stacked(self.axis(info.outputs))
        errors = np.zeros(1)
        for _ in range(_MOST_ITERATIONS):
            before = errors
            errors = stack(values, info.outputs).by_errors.T @ weights
            values = self.evaluate(x, errors)
            if np.allclose(errors, before, rtol=_TOLERANCE, atol=_TOLERANCE):
                return x, values, errors
        raise ConvergenceError("Its most likely errors did not converge. Widen the anticipations.")

    def _before_news(self, request: Inputs, info: NodeInfo) -> _BeforeNews:
        """The node with no errors, in a world that treats them as surprises.

        A formula does not say when its errors become known. So they are taken to become known as
        they show in its results.
        """
        inputs = self.axis(info.inputs)
        expected = (request.surprises and request.surprises.expected) or request.inputs
        x = self.own_inputs if expected is None else expected.stacked(inputs)
        values = self.evaluate(x, None)
        loadings = stack(values, [*values]).by_errors
        sd = np.linalg.norm(loadings, axis=1, keepdims=True)
        loadings = loadings / np.where(sd > 0, sd, 1)
        root = causal_root(loadings @ loadings.T)
        with_news = np.flatnonzero(root.diagonal())
        rotation = np.linalg.pinv(loadings) @ root[:, with_news]
        outputs = _news_effects(stack(values, info.outputs), rotation, len(self.horizon))
        linear = LinkedNode(inputs, self.axis(info.outputs), with_news // len(values), outputs)
        return _BeforeNews(x, self._public(x, values, info), rotation, linear)

    def reaction(self, request: ReactionRequest) -> Reaction:
        info = self.info()
        _refuse_instruments(request.wanted)
        x, values, _ = self._solve(request, info)
        inputs = self.axis(info.inputs)
        outputs = self.axis(info.outputs)
        sent = stack(values, info.outputs)
        periods = None if request.through is None else self.horizon.offset(request.through) + 1
        wanted = self.axis(info.outputs, periods)
        public = self._public(x, values, info)
        covariance = sent.by_errors @ sent.by_errors.T
        return Reaction(
            fingerprint=info.fingerprint,
            inputs=Paths.of(inputs, x),
            outputs=Paths.of(wanted, sent.path[: len(wanted)]),
            base=self.base,
            caveats=self.caveats,
            multipliers=Matrix(rows=outputs, columns=inputs, values=sent.by_inputs)
            if request.multipliers
            else None,
            covariance=Matrix(rows=outputs, columns=outputs, values=covariance)
            if request.covariance
            else None,
            news=self._before_news(request, info).linear.news_effects() if request.news else None,
            effects=self._effects(public, info) if request.wanted else None,
            anticipations=self.anticipations(x) if request.anticipation else [],
            published=Paths.of(self.axis([*public]), stack(public, [*public]).path)
            if request.publish
            else None,
        )

    def solution(self, mailing: Mailing) -> Reaction:
        shared = {name: getattr(mailing, name) for name in Inputs.model_fields}
        reply = self.reaction(ReactionRequest(**shared, multipliers=False, publish=True))
        info = self.info()
        if mailing.spread is not None:
            news = self._before_news(mailing, info)
            names = [*news.public]
            effects = _news_effects(stack(news.public, names), news.rotation, len(self.horizon))
            sd = news.linear.standard_deviations(effects, mailing.spread)
            return reply.model_copy(update={"sd": Paths.of(self.axis(names), sd)})
        if mailing.covariance is None:
            return reply
        x, values, _ = self._solve(mailing, info)
        seen = stack(values, info.outputs).by_errors
        values = self._public(x, values, info)
        covariance = mailing.covariance.by_blocks(self.axis(info.inputs), self.axis(info.outputs))
        every = stack(values, [*values])
        sd = posterior_sd(every.by_inputs, every.by_errors, seen, covariance)
        axis = self.axis([*values])
        moments = Moments(
            multipliers=self._effects(values, info),
            with_outputs=Matrix(
                rows=axis, columns=self.axis(info.outputs), values=every.by_errors @ seen.T
            ),
            variances=Paths.of(axis, np.square(every.by_errors).sum(axis=1)),
        )
        update = {"sd": Paths.of(axis, sd), "moments": moments if mailing.moments else None}
        return reply.model_copy(update=update)

    def _public(self, x: Floats, values: dict[str, Value], info: NodeInfo) -> dict[str, Value]:
        """`values`, and the inputs themselves."""
        errors = next(iter(values.values())).by_errors.shape[1]
        return values | self.as_values(x, info.inputs, errors)

    def as_values(self, x: Floats, inputs: list[str], errors: int) -> dict[str, Value]:
        """Each of the `inputs` in `x`, beside so many `errors` that do not move it."""
        no_errors = np.zeros((len(self.horizon), errors))
        rows = {name: slice(column, None, len(inputs)) for column, name in enumerate(inputs)}
        return {name: Value(x[row], np.eye(len(x))[row], no_errors) for name, row in rows.items()}

    def _effects(self, public: dict[str, Value], info: NodeInfo) -> Matrix:
        return Matrix(
            rows=self.axis([*public]),
            columns=self.axis(info.inputs),
            values=stack(public, [*public]).by_inputs,
        )

    def decomposition(self, request: DecompositionRequest) -> Decomposition:
        info = self.info()
        x, values, _ = self._solve(request.subject.mailing, info)
        public = self._public(x, values, info)
        axis = self.axis([*public])
        given = {name.casefold(): series for name, series in request.outturns.items()}
        known = np.array(
            [given.get(name.casefold(), {}).get(t, np.nan) for t in axis.periods for name in public]
        )
        filled = np.where(np.isnan(known), stack(public, [*public]).path, known)
        return Decomposition(
            fingerprint=info.fingerprint,
            multipliers=self._effects(public, info),
            reference=Paths.of(axis, filled),
            known=sparse_series(axis, known),
        )

    def reduction(self, request: ReductionRequest) -> ReducedModel:
        """Its states are its past inputs, which act as the first period's do on the later ones."""
        info = self.info()
        _refuse_instruments(request.wanted)
        _, values, _ = self._solve(request, info)
        outputs = list(dict.fromkeys([*info.outputs, *request.wanted.targets]))
        count = len(info.inputs)
        # By lag, output and input.
        effects = np.stack([values[name].by_inputs[:, :count] for name in outputs], axis=1)
        lags = max([0, *np.flatnonzero(effects.any(axis=(1, 2)))])
        order = lags * count
        shifting = np.hstack([np.eye(order, k=-count), np.eye(order, count)])
        return ReducedModel(
            fingerprint=info.fingerprint,
            order=order,
            inputs=info.inputs,
            outputs=outputs,
            matrix=np.vstack([shifting, np.hstack([*effects[1 : lags + 1], effects[0]])]),
        )

    def draws(self, request: DrawRequest) -> DrawReply:
        """Having no residuals or coefficients, it draws normal errors whatever the others do."""
        info = self.info()
        _, values, errors = self._solve(request, info)
        if request.plans is None:
            loadings = stack(values, info.outputs).by_errors
            errors = errors + _normal_errors(request, loadings.shape[1])
            if request.drawn_revisions is not None:
                errors += request.drawn_revisions @ loadings
            xs = request.drawn_inputs[:, request.columns.positions(self.axis(info.inputs))]
        else:
            xs, errors = self._planned(request, request.plans, info)
        sent = [*values] if request.publish else info.outputs
        names = [name for name in sent if name not in info.inputs]
        paths = np.array(
            [[draw[name].path for name in names] for draw in map(self.evaluate, xs, errors)]
        )
        paths = paths.reshape(len(xs), len(names), len(self.horizon))
        # By draw, period and variable, with the inputs after the rest.
        table = np.concatenate(
            [paths.transpose(0, 2, 1), xs.reshape(len(xs), len(self.horizon), len(info.inputs))],
            axis=2,
        )
        columns = self.axis([*names, *info.inputs])
        return DrawReply(
            fingerprint=info.fingerprint, columns=columns, values=table.reshape(len(xs), -1)
        )

    def _planned(self, request: DrawRequest, plans: Plans, info: NodeInfo) -> tuple[Floats, Floats]:
        """The inputs and errors of each draw's plans in turn or, to publish, of its last."""
        news = self._before_news(request, info)
        linear = news.linear
        xs = news.x + planned_moves(plans, len(request.draws), linear.x).cumsum(axis=1)
        drawn = _normal_errors(request, len(linear.periods)) + linear.errors(plans)
        is_known = linear.periods <= np.arange(len(self.horizon))[:, None]
        errors = (drawn[:, None] * is_known) @ news.rotation.T
        if request.publish:
            return xs[:, -1], errors[:, -1]
        return np.concatenate(list(xs)), np.concatenate(list(errors))


def _refuse_instruments(wanted: Wanted | None) -> None:
    if wanted is not None and wanted.instruments:
        raise RefusedError(f"The node has no model in which to move {wanted.instruments[0]}.")


def _normal_errors(request: DrawRequest, size: int) -> Floats:
    stream = f"errors of {request.stream}"
    return request.sampling.normal_errors(stream, np.array(request.draws), size)


def stack(values: dict[str, Value], names: list[str]) -> Value:
    """Several variables as one, period by period."""
    return Value(
        path=_interleave([values[name].path for name in names]),
        by_inputs=_interleave([values[name].by_inputs for name in names]),
        by_errors=_interleave([values[name].by_errors for name in names]),
    )


def _interleave(arrays: list[Floats]) -> Floats:
    """The first row of each array, then the second of each, and so on."""
    periods, *columns = arrays[0].shape
    return np.stack(arrays, axis=1).reshape(periods * len(arrays), *columns)
