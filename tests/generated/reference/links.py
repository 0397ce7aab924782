"""Weighted links. With `y` a sender's source, `w` its weight, and 0 for the base period:

level       x = sum w y
difference  x = x0 + sum w (y - y0)
ratio       x = x0 * sum w (y / y0)
geometric   x = x0 * product (y / y0)^w
"""

import numpy as np

from tests.generated.reference.trade import flow_matrices


def weighted_sum(link, receiver, values, world, cells):
    """What `receiver` gets, by year and by point of evaluation."""
    by_sender = weights_of(link, receiver, world)
    senders = [world.node(name) for name in by_sender]
    w = np.array(list(by_sender.values()))[:, None, None]
    y = np.array([cells.yearly(values, sender, link.source) for sender in senders])
    if link.form == "level":
        return (w * y).sum(axis=0)

    def in_base_period(node, name):
        return cells.yearly(cells.data[:, None], node, name, [world.base])

    x0 = in_base_period(receiver, receiver.receives[link.name])
    y0 = np.array([in_base_period(sender, link.source) for sender in senders])
    if link.form == "difference":
        return x0 + (w * (y - y0)).sum(axis=0)
    if link.form == "ratio":
        return x0 * (w * y / y0).sum(axis=0)
    return x0 * ((y / y0) ** w).prod(axis=0)


def weights_of(link, receiver, world):
    """By the name of the sender."""
    if isinstance(link.weights, dict):
        return link.weights
    if isinstance(link.weights, list):
        listed = receiver.name if any(row[0] == receiver.name for row in link.weights) else "*"
        return {sender: weight for name, sender, weight in link.weights if name == listed}
    countries = [one.name for one in (*world.nodes, *world.stand_ins)]
    flows = sum(flow_matrices(world, countries).values())
    by_partner = {"exports": flows, "imports": flows.T, "trade": flows + flows.T}[link.weights]
    amounts = {
        node.name: by_partner[countries.index(receiver.name), countries.index(node.name)]
        for node in world.nodes
        if node.trades and node.name != receiver.name and link.source in node.public
    }
    return {name: amount / sum(amounts.values()) for name, amount in amounts.items()}
