"""One country's rivals, acting as a single node: requests are split, and solutions merged.

Every rival solves at the same inputs, and the country replies with their weighted mean. Only their
control solutions rest on different inputs, and are first moved linearly to the mean of those. The
formulas and symbols are in `moments.py`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from worldlink_common.errors import RefusedError
from worldlink_common.types import Floats
from worldlink_coordinator.links.connections import Connection
from worldlink_coordinator.rivals.matching import (
    by_role,
    match_names,
)
from worldlink_coordinator.rivals.moments import (
    Linearisation,
    Mean,
    PublicMoments,
    mix_covariances,
    mix_outputs,
    mix_standard_deviations,
)
from worldlink_coordinator.rivals.rival import Rival
from worldlink_coordinator.rivals.units import Units
from worldlink_coordinator.world.definition import WorldDefinition
from worldlink_protocol.arrays import Axis, Matrix, Paths
from worldlink_protocol.decomposition import sparse_series
from worldlink_protocol.messages import (
    Inputs,
    Mailing,
    NodeInfo,
    Reaction,
    ReactionRequest,
    Task,
    Wanted,
)

T = TypeVar("T", bound=Task)

_NEGLIGIBLE_WEIGHT = 1e-12
"""A rival of this weight or less adds no anticipations, whose variances are divided by it."""


class Mixture:
    """The rivals of `country`, whose wired handshake is `info`. `infos` have each rival's own.

    Attributes:
        x: The country's inputs, and `y` its outputs.
        solved: The public variables of its latest solution.
        public_moments: Theirs, if that was mailed with a covariance and every rival sent them.
        before: The public variables in the period before the horizon, once draws have told them.
        submissions: Each rival's own forecast of the first period, as rows of a table. Later
            rounds score them against the outturn, to weigh the rivals.
        notes: For the reader of the result.
    """

    def __init__(
        self,
        country: str,
        world: WorldDefinition,
        infos: Mapping[str, NodeInfo],
        info: NodeInfo,
        links: Sequence[Connection],
    ) -> None:
        self.country = country
        self.rivals = [
            Rival(name, weight, match_names(info, infos[name]), infos[name].in_levels)
            for name, weight in world.rival_weights[country].items()
        ]
        self.weights = np.array([rival.weight for rival in self.rivals])
        self.x = Axis(variables=info.inputs, periods=world.horizon.labels)
        self.y = Axis(variables=info.outputs, periods=world.horizon.labels)
        self.solved = self.y
        self.public_moments: PublicMoments | None = None
        self.before: dict[str, float] = {}
        self.submissions: list[dict[str, object]] = []
        self.notes: list[str] = []
        self._info = info
        self._units = Units(country, world, info, links)
        self._linearisation: Linearisation | None = None

    @property
    def latest(self) -> Linearisation:
        """The last linearisation. Final solutions bring no multipliers, and so rely on it."""
        assert self._linearisation is not None, "a case starts with the control solutions"
        return self._linearisation

    def common_axis(self, paths: Sequence[Paths]) -> Axis:
        """The public variables for which each rival has sent its `paths`."""
        pairs = list(zip(self.rivals, paths, strict=True))
        names = [n for n in self._info.public if all(r.names[n] in own.series for r, own in pairs)]
        return Axis(variables=names, periods=self.x.periods)

    # From the country's request to the rivals'.

    def split(self, request: T) -> dict[str, T]:
        """The request for each rival, in its names and units."""
        requests = {}
        for index, rival in enumerate(self.rivals):
            more: dict[str, Any] = {}
            if isinstance(request, Mailing) and request.covariance is not None:
                more = {
                    "covariance": self._covariance_for(index, request.covariance),
                    "moments": True,
                }
            elif isinstance(request, ReactionRequest) and request.through is None:
                # Later merges need each `B[r]` and `M[r]`, whether or not the method does.
                more = {"multipliers": True, "covariance": True}
            requests[rival.name] = rival.translated(request).model_copy(update=more)
        return requests

    def _covariance_for(self, index: int, mailed: Matrix) -> Matrix:
        rival = self.rivals[index]
        joint = self.latest.covariance_for_rival(index, mailed.by_blocks(self.x, self.y))
        units = np.concatenate([rival.units_along(self.x), rival.units_along(self.y)])
        return Matrix.of_blocks(
            rival.renamed(self.x), rival.renamed(self.y), joint * units * units[:, None]
        )

    # From the rivals' replies to the country's.

    def merge(self, request: Inputs, by_rival: Mapping[str, Reaction]) -> Reaction:
        """The country's reply to `request`, from the replies to what `split` made of it."""
        replies = [by_rival[rival.name] for rival in self.rivals]
        pairs = list(zip(self.rivals, replies, strict=True))
        if self._linearisation is None:
            # The first replies are the baseline's, which no scenario has changed.
            for rival, reply in pairs:
                self.notes += self._units.measure(rival, reply, replies[0])

        # A request with `through` is answered for the first periods only.
        y_axis = Axis(variables=self.y.variables, periods=replies[0].outputs.periods)
        inputs = np.array([rival.read_paths(reply.inputs, self.x) for rival, reply in pairs])
        outputs = np.array([rival.read_paths(reply.outputs, y_axis) for rival, reply in pairs])
        revision = np.zeros(len(y_axis))
        if request.revision is not None:
            revision = request.revision.stacked(self.y)

        fields: dict[str, Any] = {}
        if replies[0].multipliers is None:
            revised = self.latest.rival_covariances @ revision if revision.any() else 0
            mean = mix_outputs(self.weights, outputs, outputs - revised, revision)
        else:
            mean = self._linearise(request, replies, inputs, outputs, revision)
            fields["multipliers"] = Matrix(
                rows=self.y, columns=self.x, values=self.latest.multipliers
            )
            fields["covariance"] = Matrix(
                rows=self.y, columns=self.y, values=self.latest.covariance
            )
        fields |= self._published(request, replies, mean, revision)
        if isinstance(request, ReactionRequest) and request.wanted is not None:
            fields |= self._effects(request.wanted, replies)
        if isinstance(request, Mailing):
            mailed = self.split(request.model_copy(update={"covariance": None}))
            fields["passed_on"] = {r.name: reply.as_past(mailed[r.name]) for r, reply in pairs}
        if request.inputs is None:
            fields |= self._from_the_data(replies)
            fields["history"] = self._history(replies) or None

        return Reaction(
            fingerprint="",
            inputs=Paths.of(self.x, self.weights @ inputs),
            outputs=Paths.of(y_axis, mean.outputs),
            term_sizes=self._term_sizes(replies),
            notes=[note for reply in replies for note in reply.notes],
            anticipations=[
                rival.read_anticipation(stated)
                for rival, reply in pairs
                if rival.weight > _NEGLIGIBLE_WEIGHT
                for stated in reply.anticipations
            ],
            **fields,
        )

    def _linearise(
        self,
        request: Inputs,
        replies: Sequence[Reaction],
        inputs: Floats,
        outputs: Floats,
        revision: Floats,
    ) -> Mean:
        """Keep the mixture's `B` and `M` as `latest`, and give its outputs."""
        pairs = list(zip(self.rivals, replies, strict=True))
        multipliers = np.array(
            [r.read_multipliers(a.multipliers, self.y, self.x) for r, a in pairs]
        )
        covariances = np.array([r.read_covariance(a.covariance, self.y, self.y) for r, a in pairs])
        if request.inputs is None and not self.submissions:
            self.submissions = self._forecasts(inputs, outputs, multipliers, covariances)
        # Control solutions rest on each rival's own assumptions. Bring them to the common `x`.
        outputs = outputs + np.einsum("rij,rj->ri", multipliers, self.weights @ inputs - inputs)
        mean = mix_outputs(self.weights, outputs, outputs - covariances @ revision, revision)
        self._linearisation = Linearisation(
            multipliers=np.tensordot(self.weights, multipliers, 1),
            covariance=mix_covariances(self.weights, covariances, mean.disagreements),
            rival_covariances=covariances,
            disagreements=mean.disagreements,
        )
        return mean

    def _term_sizes(self, replies: Sequence[Reaction]) -> dict[str, float] | None:
        """For outputs near zero, the largest terms that any rival states, in the common units."""
        sizes: dict[str, float] = {}
        for rival, reply in zip(self.rivals, replies, strict=True):
            stated = reply.term_sizes or {}
            for ours, theirs in rival.names.items():
                if theirs in stated:
                    size = stated[theirs] / abs(rival.units.get(ours, 1.0))
                    sizes[ours] = max(sizes.get(ours, 0.0), size)
        return sizes or None

    def _from_the_data(self, replies: Sequence[Reaction]) -> dict[str, Any]:
        """The fields `base`, `actual` and `caveats`. A value is the mean of those who have it."""
        fields: dict[str, Any] = {}
        public = self._info.public
        if replies[0].base:
            means = {name: self._mean_of([a.base for a in replies], name) for name in public}
            fields["base"] = {name: float(v) for name, v in means.items() if np.isfinite(v)}
        if stated := next(filter(None, (reply.actual for reply in replies)), None):
            length = len(next(iter(stated.values())))
            table = [
                self._mean_of([a.actual for a in replies], n) + np.zeros(length) for n in public
            ]
            axis = Axis(variables=public, periods=[""] * length)
            fields["actual"] = sparse_series(axis, np.column_stack(table).ravel())
        if all(reply.caveats is not None for reply in replies):
            fields["caveats"] = [caveat for reply in replies for caveat in reply.caveats or []]
        return fields

    def _history(self, replies: Sequence[Reaction]) -> dict[str, dict[str, float]]:
        """The mean where all rivals have a value. One over fewer would show as spurious growth."""
        history: dict[str, dict[str, float]] = {}
        for name in self._info.public:
            sent = [
                (reply.history or {}).get(rival.names[name], {})
                for rival, reply in zip(self.rivals, replies, strict=True)
            ]
            if periods := [period for period in sent[0] if all(period in own for own in sent)]:
                tables = [
                    {rival.names[name]: [own[period] for period in periods]}
                    for rival, own in zip(self.rivals, sent, strict=True)
                ]
                means = self._mean_of(tables, name).tolist()
                history[name] = dict(zip(periods, means, strict=True))
        return history

    def _mean_of(self, tables: Sequence[Mapping[str, Any] | None], name: str) -> Floats:
        read = [
            r.read_values(table or {}, name) for r, table in zip(self.rivals, tables, strict=True)
        ]
        values = np.array(np.broadcast_arrays(*read))
        with np.errstate(invalid="ignore"):
            return np.asarray(
                self.weights @ np.nan_to_num(values) / (self.weights @ ~np.isnan(values))
            )

    def _effects(self, wanted: Wanted, replies: Sequence[Reaction]) -> dict[str, Any]:
        """The fields `effects` and `add_factors`."""
        pairs = list(zip(self.rivals, replies, strict=True))
        add_factors = {}
        for name in wanted.instruments:
            kinds = {reply.add_factors.get(rival.names[name]) for rival, reply in pairs}
            if len(kinds) > 1:
                raise RefusedError(
                    f"{name} is not the same instrument in all rivals for {self.country}: it must "
                    "be exogenous in all, or have equations in the same form. Choose another.",
                    node=self.country,
                )
            if (kind := kinds.pop()) is not None:
                add_factors[name] = kind
        periods = self.x.periods
        names = list(dict.fromkeys([*self.y.variables, *wanted.targets]))
        rows = Axis(variables=names, periods=periods)
        columns = Axis(variables=[*self.x.variables, *wanted.instruments], periods=periods)
        own = [
            r.read_multipliers(reply.effects, rows, columns, [*add_factors]) for r, reply in pairs
        ]
        mixed = Matrix(rows=rows, columns=columns, values=np.tensordot(self.weights, own, 1))
        return {"effects": mixed, "add_factors": add_factors}

    def _published(
        self, request: Inputs, replies: Sequence[Reaction], mean: Mean, revision: Floats
    ) -> dict[str, Paths]:
        """The fields `published` and `sd`, as far as every rival sent them."""
        sent = [reply.published for reply in replies if reply.published is not None]
        if len(sent) < len(replies):
            return {}
        axis = self.common_axis(sent)
        values = np.array(
            [r.read_paths(own, axis) for r, own in zip(self.rivals, sent, strict=True)]
        )
        published = Paths.of(axis, mean.revised_weights @ values)
        if not isinstance(request, Mailing):
            return {"published": published}
        self.solved = axis
        if request.covariance is None:
            return {"published": published}
        mailed = request.covariance.by_blocks(self.x, self.y)
        self.public_moments = moments = self._moments(replies, axis, values, revision)
        if moments is None:
            return {"published": published} | self._approximate_sd(replies, axis, values, mailed)
        return {
            "published": Paths.of(axis, moments.mean),
            "sd": Paths.of(axis, moments.standard_deviations(self.latest, mailed)),
        }

    def _moments(
        self, replies: Sequence[Reaction], axis: Axis, values: Floats, revision: Floats
    ) -> PublicMoments | None:
        pairs = [(r, a.moments) for r, a in zip(self.rivals, replies, strict=True) if a.moments]
        if len(pairs) < len(replies):
            return None
        return PublicMoments.mixed(
            self.weights,
            values,
            np.array([r.read_multipliers(own.multipliers, axis, self.x) for r, own in pairs]),
            np.array([r.read_covariance(own.with_outputs, axis, self.y) for r, own in pairs]),
            np.array(
                [r.own_stacked(own.variances, axis) / r.units_along(axis) ** 2 for r, own in pairs]
            ),
            self.latest.disagreements,
            revision,
        )

    def _approximate_sd(
        self, replies: Sequence[Reaction], axis: Axis, values: Floats, mailed: Floats
    ) -> dict[str, Paths]:
        """Without the moments, a disagreement keeps its prior size, whatever the round learnt."""
        pairs = [(rival, a.sd) for rival, a in zip(self.rivals, replies, strict=True) if a.sd]
        if len(pairs) < len(replies):
            return {}
        note = (
            f"A rival for {self.country} is of an earlier release, so the standard deviations of "
            "what is only published are approximate."
        )
        self.notes = list(dict.fromkeys([*self.notes, note]))
        sds = np.array(
            [rival.own_stacked(sd, axis) / rival.units_along(axis) for rival, sd in pairs]
        )
        mixed = Paths.of(axis, mix_standard_deviations(self.weights, values, sds))
        exact = Paths.of(self.y, self.latest.output_sds(mailed))
        return {"sd": Paths(periods=mixed.periods, series=mixed.series | exact.series)}

    def _forecasts(
        self, inputs: Floats, outputs: Floats, multipliers: Floats, covariances: Floats
    ) -> list[dict[str, object]]:
        """What each rival says of total imports in the first period, given its exports."""
        totals = by_role(self._info)
        exports = totals.get(("exports", None))
        imports = totals.get(("imports", None))
        if exports is None or imports is None:
            return []
        # Vectors are stacked period by period, so these are the positions in the first.
        row = self.y.variables.index(imports)
        column = self.x.variables.index(exports)
        return [
            {
                "node": self.country,
                "rival": rival.name,
                "period": self.x.periods[0],
                "variable": imports,
                "source": exports,
                "exports": inputs[index, column],
                "imports": outputs[index, row],
                "imports_sd": np.sqrt(covariances[index, row, row]),
                "multiplier": multipliers[index, row, column],
            }
            for index, rival in enumerate(self.rivals)
        ]
