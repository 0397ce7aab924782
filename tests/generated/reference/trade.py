"""The trade system of docs/methods.md. For each group, with exporter `i` and importer `j`:

    p[i,j]      = export_price[i] / ER[i] * (1 + tariff[i,j])
    wanted[i,j] = a[i,j] * p[i,j]^-substitution, rescaled to sum to 1 over i
    s[i,j](t)   = (1 - adjustment) * s[i,j](t-1) + adjustment * wanted[i,j](t)

    exports[i]          = sum over j of s[i,j] * imports[j]
    import_price[j]     = ER[j] * sum over i of s[i,j] * p[i,j]
    competitor_price[i] = ER[i] * the mean of the other suppliers' prices in i's markets
    tariff_rate[j]      = 100 * sum over i of s[i,j] * tariff[i,j]

`a` are the shares in the flows. Volumes are in the units of the flows and, with a base period,
prices are ratios to it. Arrays are by year, then by country, and last by point of evaluation.
"""

import numpy as np

from tests.generated.description import MAILED_ROLES
from tests.generated.reference.addressees import named_by


def flow_matrices(world, countries):
    """By group, what each country sells to each, once folded countries have joined their hosts."""
    matrices = {group: np.zeros((len(countries), len(countries))) for group in world.groups}
    for (group, *pair), value in world.flows.items():
        i, j = (countries.index(world.folded.get(name, name)) for name in pair)
        matrices[group][i, j] += value
    return matrices


class Trade:
    def __init__(self, world, cells, scenario):
        self._world = world
        self._cells = cells
        self._scenario = scenario
        self._nodes = [node for node in cells.nodes if node.trades]
        self._names = [node.name for node in self._nodes]
        self.flows = flow_matrices(world, self._names)

    def implied(self, values):
        """What each node is mailed, by its name and the variable's, before trade errors."""
        mailed = {}
        for group in self.flows:
            for role, paths in self._market(values, group).items():
                for index, node in enumerate(self._nodes):
                    if name := _linked(node, role, group):
                        part = paths[:, index] * self._factor(node, role, group)[:, None]
                        part = part * self._moved(values, node, role, group)
                        mailed[node.name, name] = mailed.get((node.name, name), 0) + part
        return mailed

    def total(self, values, link, names):
        """These countries' exports or imports in each year, in the units of the flows."""
        total = 0
        for node in self._nodes:
            if names is not None and node.name not in names:
                continue
            if link == "imports":
                total += sum(self._sent(values, node, link, group) for group in self.flows)
                continue
            for (role, group), name in node.links.items():
                if role == "exports":
                    factor = self._factor(node, role, group or "goods")
                    total += self._cells.yearly(values, node, name) / factor[:, None]
        return total

    def total_in_flows(self, link, names):
        amounts = sum(self.flows.values()).sum(axis=1 if link == "exports" else 0)
        return sum(amounts[self._names.index(name)] for name in names or self._names)

    def _market(self, values, group):
        def sent(role):
            paths = [
                self._sent(values, node, role, group) * self._moved(values, node, role, group)
                for node in self._nodes
            ]
            return np.stack(paths, axis=1)

        rate = sent("exchange_rate")
        price = sent("export_price") / rate
        tariffs = self._tariffs(group)[..., None]
        paid = price[:, :, None] * (1 + tariffs)
        shares = self._shares(group, paid)
        results = (
            np.einsum("tijk,tjk->tik", shares, sent("imports")),
            rate * (shares * paid).sum(axis=1),
            rate * np.einsum("ic,tck->tik", _competitors(self.flows[group]), price),
            100 * (shares * tariffs).sum(axis=1),
        )
        return dict(zip(MAILED_ROLES, results, strict=True))

    def _shares(self, group, paid):
        fixed = _normalised(self.flows[group], axis=0)[..., None]
        elasticity = (self._world.substitution or {}).get(group)
        if elasticity is None:
            return np.broadcast_to(fixed, paid.shape)
        adjustment = self._world.adjustment or 1.0
        shares = [fixed]
        for prices in paid:
            wanted = _normalised(fixed * prices**-elasticity, axis=0)
            shares.append((1 - adjustment) * shares[-1] + adjustment * wanted)
        return np.stack(shares[1:])

    def _sent(self, values, node, role, group):
        """A variable that a node sends, in the trade system's units. An unlinked price is 1."""
        name = _linked(node, role, group)
        if name is None:
            return np.ones((len(self._world.years), values.shape[1]))
        path = self._cells.yearly(values, node, name)
        if role == "imports":
            path = path + values[self._cells.first_of_each_year(node, f"push {name}")]
        return path * self._factor(node, role, group)[:, None]

    def _moved(self, values, node, role, group):
        """The product of `1 + c` over the uncertain inputs that cover a conversion factor."""
        product = 1.0
        for one, cells in zip(self._world.uncertain_inputs, self._cells.inputs, strict=True):
            if one.link == role and node.name in (one.nodes or self._names):
                product = product * (1 + values[cells] * (one.group in (None, group)))
        return product

    def _factor(self, node, role, group):
        """By year, the conversion factor from a sent variable to a group, or back to a mailed one.

        A variable that covers several groups is shared out, or averaged, as the flows have them.
        """
        name = _linked(node, role, group)
        index = self._names.index(node.name)
        axis = 0 if role in ("imports", "import_price", "tariff_rate") else 1
        traded = {own: flows.sum(axis=axis)[index] for own, flows in self.flows.items()}
        covered = sum(traded[own] for own in traded if _linked(node, role, own) == name)
        level = None
        if self._world.base is not None:
            level = self._cells.yearly(self._cells.data, node, name, [self._world.base])[0]
        if role in ("export_price", "exchange_rate"):
            factor = 1 / (level or 1.0)
        elif role == "imports":
            factor = traded[group] / (level or covered)
        elif role == "tariff_rate":
            factor = traded[group] / covered
        elif role == "exports":
            factor = (level or covered) / covered
        else:
            factor = (level or 1.0) * traded[group] / covered
        factors = np.full(len(self._world.years), factor)
        for change in self._scenario.get("conversion", []):
            if change["link"] == role and node.name in named_by(change["node"], self._world):
                factors[self._years_of(change)] *= 1 + change["percent"] / 100
        return factors

    def _tariffs(self, group):
        """By year, exporter and importer. No country puts one on itself."""
        rates = np.zeros((len(self._world.years), len(self._names), len(self._names)))
        for tariff in self._scenario.get("tariff", []):
            if tariff.get("group", group) == group:
                sells = np.isin(self._names, named_by(tariff["exporter"], self._world))
                buys = np.isin(self._names, named_by(tariff["importer"], self._world))
                pairs = np.outer(sells, buys) & ~np.eye(len(self._names), dtype=bool)
                rates[self._years_of(tariff)] += pairs * tariff["percent"] / 100
        return rates

    def _years_of(self, dated):
        years = np.array(self._world.years)
        return (dated["from"] <= years) & (years <= dated["to"])


def _linked(node, role, group):
    return node.links.get((role, group)) or node.links.get((role, None))


def _normalised(matrix, axis):
    totals = matrix.sum(axis=axis, keepdims=True)
    return matrix / np.where(totals == 0, 1, totals)


def _competitors(flows):
    """`w[i,c]`: c's share among i's rivals in each market, weighted by i's sales there."""
    weights = np.zeros(flows.shape)
    for i in range(len(flows)):
        others = flows.copy()
        others[i] = 0
        weights[i] = _normalised(others, axis=0) @ flows[i]
    return _normalised(weights, axis=1)
