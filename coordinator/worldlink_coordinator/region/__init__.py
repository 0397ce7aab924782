"""A regional coordinator (Schleicher 2.2): its members, served as one node of a larger world.

The region's link variables are its members' own, side by side. Its inputs count only what comes
from outside: what is left after the trade inside, at fixed shares. Each request brings the flows
inside, so both levels agree on them.

Whatever needs more than that one reaction function, the region relays to its members as it came.

- `node` is the region as the world sees it.
- `naming` gives the members' variables the names that the world knows them by.
- `members` solves the members together for one request.

The algebra is in `linear/condensing.py`.
"""

from worldlink_coordinator.region.node import Region

__all__ = ["Region"]
