"""A node that is its reaction function: a stand-in, a mailbox, or one that missed the deadline."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass, field

import numpy as np

from worldlink_common.errors import RefusedError
from worldlink_common.numerics.covariance import square_root
from worldlink_common.periods import Span
from worldlink_common.types import Floats
from worldlink_coordinator.nodes.formula import FormulaNode, Value
from worldlink_protocol.arrays import Axis
from worldlink_protocol.decomposition import DecompositionRequest
from worldlink_protocol.messages import (
    LINKS,
    OUTPUT_ROLES,
    Anticipation,
    Disclosure,
    NodeInfo,
    Reaction,
    ReactionRequest,
    Receipt,
    Task,
    Wiring,
)
from worldlink_protocol.operations import DISCLOSURE, Answer, Hello, Operation, Request


@dataclass(frozen=True, kw_only=True)
class LinearNode(FormulaNode):
    """`y = control + multipliers (x - own_inputs) + loadings u`, which is (4.19).

    `x` has the inputs of trade, and then those that its `wiring` receives. `y` has the outputs of
    trade, and then what else is `published`.
    """

    control: Floats
    multipliers: Floats
    loadings: Floats
    stated: list[Anticipation] = field(default_factory=list)
    receipts: list[Receipt] = field(default_factory=list)
    published: list[str] = field(default_factory=list)
    wiring: Wiring = field(default_factory=Wiring)
    fingerprint: str | None = None

    @classmethod
    def from_reaction(cls, info: NodeInfo, reaction: Reaction, horizon: Span) -> LinearNode:
        of_trade = info.wired(Wiring())
        receives = [name for name in reaction.inputs.series if name not in of_trade.inputs]
        others = [name for name in reaction.outputs.series if name not in of_trade.outputs]
        inputs = Axis(variables=[*of_trade.inputs, *receives], periods=horizon.labels)
        outputs = Axis(variables=[*of_trade.outputs, *others], periods=horizon.labels)
        assert reaction.multipliers is not None
        loadings = np.zeros((len(outputs), 0))
        if reaction.covariance is not None:
            loadings = square_root(reaction.covariance.ordered(outputs, outputs))
        return cls(
            name=info.name,
            has_leads=info.has_leads,
            horizon=horizon,
            links=info.links,
            receipts=[receipt for receipt in info.receipts if receipt.variable in receives],
            published=others,
            wiring=Wiring(receives=receives, sends=others),
            own_inputs=reaction.inputs.stacked(inputs),
            base=reaction.base,
            control=reaction.outputs.stacked(outputs),
            multipliers=reaction.multipliers.ordered(outputs, inputs),
            loadings=loadings,
            stated=reaction.anticipations,
        )

    def info(self, request: Hello | None = None) -> NodeInfo:
        info = super().info()
        return info.model_copy(
            update={
                "fingerprint": self.fingerprint or info.fingerprint,
                "receipts": self.receipts,
                "published": self.published,
                "offers": [*(info.offers or []), DISCLOSURE.name, LINKS],
                "wiring": self.wiring,
            }
        )

    def answer(
        self, operation: Operation[Request, Answer], request: Request, caller: str | None = "local"
    ) -> Answer:
        task = request.subject.mailing if isinstance(request, DecompositionRequest) else request
        wiring = (task.wiring or Wiring()) if isinstance(task, Task) else self.wiring
        node = self if wiring == self.wiring else self._wired(wiring)
        return FormulaNode.answer(node, operation, request, caller)

    def _wired(self, wiring: Wiring) -> LinearNode:
        """An input that is not mailed stays as it was assumed, and so drops out."""
        info = self.info()
        inputs = info.wired(wiring).inputs
        if unknown := [name for name in (*inputs, *wiring.sends) if name not in info.public]:
            raise RefusedError(f"The node's reaction function has no {unknown[0]}.")
        kept = self.axis(info.inputs).positions(self.axis(inputs), others=True)
        return dataclasses.replace(
            self,
            wiring=wiring,
            fingerprint=info.fingerprint,
            own_inputs=self.own_inputs[kept],
            multipliers=self.multipliers[:, kept],
            stated=[one for one in self.stated if all(name in inputs for name, _ in one.inputs)],
        )

    def evaluate(self, x: Floats, errors: Floats | None) -> dict[str, Value]:
        y = self.control + self.multipliers @ (x - self.own_inputs)
        y = y if errors is None else y + self.loadings @ errors
        of_trade = [link.variable for link in self.links if link.role in OUTPUT_ROLES]
        names = list(dict.fromkeys([*of_trade, *self.published]))
        rows = {name: slice(column, None, len(names)) for column, name in enumerate(names)}
        values = {
            name: Value(y[row], self.multipliers[row], self.loadings[row])
            for name, row in rows.items()
        }
        if passed_on := [name for name in self.wiring.sends if name not in values]:
            linked = [k.variable for k in self.links if k.role not in OUTPUT_ROLES]
            inputs = self.as_values(x, [*linked, *self.wiring.receives], self.loadings.shape[1])
            values |= {name: inputs[name] for name in passed_on}
        return values

    def anticipations(self, x: Floats) -> list[Anticipation]:
        return self.stated

    def disclosure(self, task: Task) -> Disclosure:
        control = self.reaction(ReactionRequest(**dict(task), publish=True))
        return Disclosure(fingerprint=control.fingerprint, control=control)
