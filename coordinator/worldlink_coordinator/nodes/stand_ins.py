"""A stated rule in place of a country that has no node, or that does not answer."""

from __future__ import annotations

import numpy as np

from worldlink_common.errors import InputError
from worldlink_common.numerics.covariance import square_root
from worldlink_common.periods import PER_YEAR, Span, frequency_of
from worldlink_common.precision import Precision
from worldlink_coordinator.nodes.linear import LinearNode
from worldlink_coordinator.world.definition import WorldDefinition
from worldlink_coordinator.world.settings import StandIn
from worldlink_protocol.messages import Link

DEFAULT_MULTIPLIER = 0.3
"""The share of a change in its exports that a country is taken to spend on imports."""
WIDE = Precision(percent=[10.0], cumulative=True)


def multiplier_of(rule: StandIn) -> float:
    if rule.multiplier is not None:
        return rule.multiplier
    return DEFAULT_MULTIPLIER if rule.rule == "reaction" else 0.0


def precision_of(rule: StandIn) -> Precision:
    return rule.sd or (WIDE if rule.rule == "reaction" else Precision(sd=[0.0]))


def flows_per_period(world: WorldDefinition) -> float:
    """The part of a table of flows that falls in one period: 1/4 of a year's in a quarter."""
    periods = world.flows.periods
    if not periods:
        return 1.0
    return PER_YEAR[frequency_of(periods[0])] / PER_YEAR[world.horizon.frequency]


def _periods_of_growth(world: WorldDefinition) -> int:
    """From the flows to the horizon. They are the base's, or as dated, or of the period before."""
    horizon = world.horizon
    flows = world.flows
    if (base := world.settings.trade.base) is not None:
        return -horizon.offset(base)
    if not flows.periods:
        return 1
    dated = flows.periods[flows.period_in_force(horizon.first)]
    return max(-horizon.offset(Span(dated, dated).at(horizon.frequency).last), 0)


def stand_in(world: WorldDefinition, node: str, rule: StandIn) -> LinearNode:
    """Its trade is in the units of the flows, and grows from theirs. Its prices count as 1.

    With a base, the trade system converts the nodes to those units. Without one they are taken as
    they come, so flows of another frequency are brought to one period of the world.
    """
    horizon = world.horizon
    flows = world.flows
    base = world.settings.trade.base
    what = f"The stand-in for {node}"
    sales, purchases = flows.totals(node, base or horizon.first)
    if base is None:
        sales, purchases = flows_per_period(world) * np.array([sales, purchases])
    start = _periods_of_growth(world)
    growth = (1 + rule.growth / 100) ** np.arange(start, start + len(horizon))
    reacts = rule.rule == "reaction"
    if flows.are_shares and (rule.imports is None or reacts):
        raise InputError(
            f"{what} has no size, as the flows are shares. Give 'totals' under [trade], or make it "
            "a fixed rule with 'imports'.",
            node=node,
        )
    if rule.imports is not None and len(rule.imports) not in (1, len(horizon)):
        raise InputError(f"{what} needs one number in 'imports', or one for each of {horizon}.")
    if rule.imports is None:
        imports = growth * purchases
    elif len(rule.imports) == 1:
        # A single number is the first period's, and grows from there.
        imports = growth * rule.imports[0] / growth[0]
    else:
        imports = np.array(rule.imports)
    precision = precision_of(rule)
    # A country that sells nothing has no exports to be mailed, so it is mailed its import price.
    mailed = "exports" if sales else "import_price"
    return LinearNode(
        name=node,
        horizon=horizon,
        links=[
            Link(role="imports", variable="imports"),
            Link(role="exports" if sales else "import_price", variable=mailed),
        ],
        own_inputs=growth * sales if sales else np.ones(len(horizon)),
        base={mailed: sales or 1.0, "imports": purchases or 1.0},
        control=imports,
        multipliers=(multiplier_of(rule) if sales else 0.0) * np.eye(len(horizon)),
        loadings=square_root(precision.matrix(imports, horizon, world.error_table(), what)),
    )
