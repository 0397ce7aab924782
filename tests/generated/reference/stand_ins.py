"""A stand-in as a node of one equation, in the units of the flows (docs/worlds.md)."""

import numpy as np

from tests.generated.description import FIRST_YEAR, Equation, Node, Precision
from tests.generated.reference.trade import flow_matrices

DEFAULT_MULTIPLIER = {"fixed": 0.0, "reaction": 0.3}
DEFAULT_SD = {"fixed": Precision(0.0), "reaction": Precision(10, in_percent=True, cumulative=True)}


def as_node(stand_in, world):
    """`imports = PURCHASES + multiplier * (exports - SALES)`, where both grow from the flows."""
    countries = [one.name for one in (*world.nodes, *world.stand_ins)]
    flows = sum(flow_matrices(world, countries).values())
    index = countries.index(stand_in.name)
    years = np.arange(FIRST_YEAR, world.years[-1] + 2)
    trend = (1 + (stand_in.growth or 0.0) / 100) ** (years - (world.base or world.year_of_flows))
    sales = flows[index].sum()
    purchases = flows[:, index].sum()
    sizes = {"EXPORTS": sales, "SALES": sales, "IMPORTS": purchases, "PURCHASES": purchases}
    multiplier = stand_in.multiplier or DEFAULT_MULTIPLIER[stand_in.rule]
    return Node(
        name=stand_in.name,
        per_year=1,
        equations=[Equation("IMPORTS", f"PURCHASES + {multiplier!r}*(EXPORTS - SALES)")],
        data={name: size * trend for name, size in sizes.items()},
        sizes=sizes,
        links={("exports", None): "EXPORTS", ("imports", None): "IMPORTS"},
        published=[],
        rules={},
        uncertain={"PURCHASES": stand_in.sd or DEFAULT_SD[stand_in.rule]},
    )
