"""Rivals: several institutions' models of one country, which a round sees as a single node.

The solution methods know nothing of rivals. They ask a country, and this package passes the
request to each of its rivals and merges their replies into that of a weighted mixture. A weighted
link between them would not do: it would treat their errors as independent, and so make a country
surer for having more models, where only one of them can be right.

- `group` stands between the methods and the nodes, and picks out the countries with rivals.
- `matching` pairs the rivals' variables, and `units` compares their units.
- `rival` translates between one rival's names and units and the country's.
- `mixture` merges the rivals' solutions, and `draws` and `accounts` their other replies.
- `moments` is the mathematics: the mixture's mean, multipliers and covariance.

The weights are settled before the round, in `world/rival_weights.py`.
"""

from worldlink_coordinator.rivals.accounts import RivalsSolution
from worldlink_coordinator.rivals.group import RivalGroup, RivalsDisclosure
from worldlink_coordinator.rivals.matching import mix_handshakes
from worldlink_coordinator.rivals.mixture import Mixture

__all__ = ["Mixture", "RivalGroup", "RivalsDisclosure", "RivalsSolution", "mix_handshakes"]
