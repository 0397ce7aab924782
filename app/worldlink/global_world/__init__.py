"""The global world: folders for every economy, made from one template and a few tables.

tables.py      what the package ships
outlook.py     an edition of the WEO, with its gaps filled and listed
accounts.py    each economy's series, from that edition and its shares of GDP
economies.py   who gets a node, and the rest of the world as one economy
flows.py       trade, balanced to those accounts
links.py       the weights of the other links
nodes.py, world_file.py, scenarios.py    the files
building.py    these steps in order
"""

from worldlink.global_world.building import BuiltWorld, build_world
from worldlink.global_world.tables import WorldTables

__all__ = ["BuiltWorld", "WorldTables", "build_world"]
