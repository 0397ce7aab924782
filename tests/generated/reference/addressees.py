"""The countries that a part of a scenario names."""


def named_by(address, world):
    """An address is a country, a list of them, a group of the world, or "*"."""
    if address == "*":
        return [one.name for one in (*world.nodes, *world.stand_ins)]
    if isinstance(address, list):
        return address
    return world.blocs.get(address, [address])


def changed_by(change, world):
    """The nodes that a change names, and that publish what it changes."""
    names = named_by(change["node"], world)
    variable = change.get("variable") or change["equation"]
    return [node for node in world.nodes if node.name in names and variable in node.public]
