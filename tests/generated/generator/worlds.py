"""A world: its flows, its participants and the coordinator's settings."""

from dataclasses import replace
from itertools import permutations

from tests.generated.description import LAST_KNOWN, StandIn, UncertainInput, View, World
from tests.generated.features import HOLDS, TARGETS
from tests.generated.generator.links import completed, outline_links, received_by
from tests.generated.generator.nodes import make_node, random_precision
from tests.generated.generator.placement import NAMES, PARTNER, SUBJECT, place

STAND_IN = "ROW"
FOLDED = "FFF"
BLOC = "BLOC"


def make_world(features, chance):
    traits = place(features, chance)
    # Each kind of hold, and of target, needs a year of its own.
    periods = max(len(features & set(HOLDS)), len(features & set(TARGETS)))
    periods = max(periods, chance.choice("periods", [2] if "monthly" in features else [2, 3, 4]))
    years = list(range(LAST_KNOWN + 1, LAST_KNOWN + 1 + periods))
    traders = [name for name in traits if name in NAMES and "nobody trades" not in features]
    world = World(years, [], _flows(traders, features, chance.about("flows")))
    world.track = "tracked world" in features
    outlines = outline_links(features, chance.about("links"))
    if "folded" in features:
        world.folded[FOLDED] = chance.choice("host", traders)
    for name, own in traits.items():
        sales, purchases = _trade_of(world, name, by_group="groups" in own)
        about = chance.about(name)
        received = received_by(name, outlines, about)
        world.nodes.append(make_node(name, own, about, years, sales, purchases, received))
    world.links = [completed(one, world, features, chance.about(one.name)) for one in outlines]
    world.nodes = chance.shuffled("order of nodes", world.nodes)
    if "stand-in" in features:
        world.stand_ins.append(_stand_in(world, chance.about(STAND_IN)))
    if "region" in features:
        world.region = _region(list(traits), chance.about("region"))
    if "several nodes" in features:
        others = [*traits, *(one.name for one in world.stand_ins)][2:]
        world.blocs[BLOC] = [SUBJECT, PARTNER, *chance.shuffled("bloc", others)[1:]]
    _add_trade_settings(world, features, chance)
    if "units" in features:
        # With a base period, the flows too may be in any units.
        world = _with_flows_in(world, chance.choice("units of flows", [1e-3, 1.0, 1e6]))
    if "flow weights" in features:
        world.earlier_flows = other_flows(world, chance.about("earlier"))
    return world


def other_flows(world, chance):
    """Those of another period, which nothing should use."""
    return {
        key: flow * chance.between(f"flow {key}", 0.8, 1.3) for key, flow in world.flows.items()
    }


def _region(names, chance):
    outsiders = [name for name in names if name not in NAMES]
    if outsiders and chance.happens("has no trade", 0.2):
        return outsiders
    return [SUBJECT, PARTNER, *(name for name in outsiders if chance.happens(f"has {name}"))]


def _flows(names, features, chance):
    countries = names + [STAND_IN] * ("stand-in" in features) + [FOLDED] * ("folded" in features)
    weights = {"goods": 0.8, "services": 0.2} if "groups" in features else {"goods": 1.0}
    flows = {}
    for group, weight in weights.items():
        for exporter, importer in permutations(countries, 2):
            if "zero trade" in features and group == "services" and importer == STAND_IN:
                continue
            value = chance.between(f"{group} from {exporter} to {importer}", 20, 36)
            flows[group, exporter, importer] = weight * value / (len(countries) - 1)
    return flows


def _trade_of(world, name, by_group):
    """A country's sales and purchases, with those of any that is folded into it."""
    sales = {}
    purchases = {}
    for (group, exporter, importer), value in world.flows.items():
        key = group if by_group else None
        if world.folded.get(exporter, exporter) == name:
            sales[key] = sales.get(key, 0.0) + value
        if world.folded.get(importer, importer) == name:
            purchases[key] = purchases.get(key, 0.0) + value
    return sales, purchases


def _stand_in(world, chance):
    rule = chance.choice("rule", ["fixed", "reaction"])
    if chance.happens("takes the defaults", 0.3):
        return StandIn(STAND_IN, rule)
    purchases = _trade_of(world, STAND_IN, by_group=False)[1][None]
    return StandIn(
        STAND_IN,
        rule,
        growth=chance.between("growth", -1, 3),
        multiplier=chance.between("multiplier", 0.1, 0.5) if rule == "reaction" else None,
        sd=random_precision(chance, purchases, percent=2),
    )


def _add_trade_settings(world, features, chance):
    if "base" in features:
        world.base = chance.choice("base", [LAST_KNOWN, LAST_KNOWN, LAST_KNOWN - 1])
    if "substitution" in features:
        by_group = "groups" in features and chance.happens("substitution by group")
        world.substitution = {
            group: chance.between(f"substitution in {group if by_group else 'all'}", 0.5, 1.5)
            for group in world.groups
        }
        world.adjustment = chance.choice("adjustment", [None, 0.4])
    if "trade errors" in features:
        for node in (node for node in world.nodes if node.trades):
            about = chance.about(f"trade error of {node.name}")
            exports = [name for (role, _), name in node.links.items() if role == "exports"]
            size = min(node.yearly_size(name) for name in exports)
            if node.name == SUBJECT or about.happens("is stated"):
                world.trade_errors[node.name] = random_precision(about, size, percent=1)
    if "price errors" in features:
        world.price_errors = _price_errors(world, chance.about("price errors"))
    if "uncertain inputs" in features:
        world.uncertain_inputs = [
            _uncertain_input(world, features, chance.about(f"input {number}"))
            for number in range(2)
        ]
    if "views" in features:
        world.views.append(_view(world, chance.about("view")))


def _price_errors(world, chance):
    errors = {"import_price": {}, "competitor_price": {}}
    for node in world.nodes:
        for (role, _), name in node.links.items():
            about = chance.about(f"{name} of {node.name}")
            if role in errors and (node.name == SUBJECT or about.happens("is stated")):
                errors[role][node.name] = random_precision(about, node.yearly_size(name), percent=1)
    return errors


def _uncertain_input(world, features, chance):
    links = ["exports", "imports"]
    if "prices" in features:
        links += ["export_price", "import_price", "exchange_rate"]
    link = chance.choice("link", links)
    choices = [None, [SUBJECT]] if link == "import_price" else [None, [SUBJECT], [SUBJECT, PARTNER]]
    group = "goods" if len(world.groups) > 1 and chance.happens("is of one group") else None
    precision = random_precision(chance, size=1.0, percent=0.7)
    return UncertainInput(link, chance.choice("nodes", choices), group, precision)


def _view(world, chance):
    link = chance.choice("link", ["imports", "imports", "exports"])
    nodes = chance.choice("nodes", [None, [SUBJECT], [SUBJECT, PARTNER]])
    if chance.happens("is of growth"):
        # Growth in the first year needs the level before it, which only a base period gives.
        years = world.years if world.base == LAST_KNOWN else world.years[1:]
        year = chance.choice("year", years)
        return View(link, nodes, year, "growth", chance.between("growth", -1, 3), sd=0.7)
    side = 0 if link == "exports" else 1
    total = sum(world.flows.values())
    if nodes:
        total = sum(_trade_of(world, name, by_group=False)[side][None] for name in nodes)
    stated = total * chance.between("value", 0.98, 1.03)
    return View(link, nodes, chance.choice("year", world.years), "value", stated, 0.01 * total)


def _with_flows_in(world, unit):
    """The world, with everything that is in the units of the flows multiplied by `unit`."""
    views = [
        replace(view, stated=view.stated * unit, sd=view.sd * unit)
        if view.measure == "value"
        else view
        for view in world.views
    ]
    stand_ins = [
        replace(one, sd=replace(one.sd, sd=one.sd.sd * unit))
        if one.sd and not one.sd.in_percent
        else one
        for one in world.stand_ins
    ]
    flows = {key: value * unit for key, value in world.flows.items()}
    return replace(world, flows=flows, views=views, stand_ins=stand_ins)
