"""Who sells how much to whom: from a user's table or a source's download, to a world's flows.

First the file by itself, in `loading`, which gives `reports`:

1. `layouts` finds the countries and the numbers.
2. `cleaning` leaves one number for each report of a flow.

Then those reports for one world, in `reading`, which gives the flows of `table`:

3. `countries` matches the names to the nodes.
4. `settling` sets totals aside, chooses between mirror flows, and finds the remainders.

`coverage` then looks for missing reporters and mixed units. Each step notes what it decides.
"""

from worldlink_coordinator.world.flows.countries.matching import Roster
from worldlink_coordinator.world.flows.coverage import check_coverage
from worldlink_coordinator.world.flows.description import (
    FlowsDescription,
    describe_flows,
    flows_recipe,
    looks_like_flows,
    may_be_series,
)
from worldlink_coordinator.world.flows.loading import load_reports
from worldlink_coordinator.world.flows.reading import read_flows, settle
from worldlink_coordinator.world.flows.reports import Reports
from worldlink_coordinator.world.flows.table import Flows

__all__ = [
    "Flows",
    "FlowsDescription",
    "Reports",
    "Roster",
    "check_coverage",
    "describe_flows",
    "flows_recipe",
    "load_reports",
    "looks_like_flows",
    "may_be_series",
    "read_flows",
    "settle",
]
