"""A scenario, with the keys of its file. Its changes fall on the first node, or on several."""

import numpy as np

from tests.generated.description import ADDITIVE_FORMS
from tests.generated.features import EXOGENOUS_CHANGES, HOLDS, SCENARIOS, TARGETS
from tests.generated.generator.models import OTHER_SPENDING, THRESHOLD
from tests.generated.generator.placement import PARTNER, SUBJECT
from tests.generated.generator.worlds import BLOC


def make_scenario(world, features, chance):
    node = world.node(SUBJECT)
    changes = []
    for kind, variable in zip(EXOGENOUS_CHANGES, OTHER_SPENDING, strict=True):
        if kind in features:
            changes.append(_change(node, variable, kind, world.years, chance.about(kind), 0.3))
    if "add factor" in features:
        changes.append(_add_factor(node, world.years, chance.about("add factor")))
    for kind, years in _years_of(HOLDS, features, world.years):
        change = _change(node, "I", kind, years, chance.about(kind), 0.03)
        changes.append(change | {"exogenise": True})
    for kind, years in _years_of(TARGETS, features, world.years):
        change = _change(node, "Y", kind, years, chance.about(kind), 0.02)
        changes.append(change | _instrument(features, chance.about(kind)))
    if "instrument lag" in features:
        changes.append(_lagged_target(node, world.years, features, chance.about("lagged target")))
    if "failed draws" in features:
        # In one period of the scenario, about a tenth of the draws then fail.
        label = node.label(node.rows(world.years[0], world.years[0])[0])
        changes.append({"variable": "ZBAR", "from": label, "to": label, "add": 1.3 - THRESHOLD})
    if "several nodes" in features:
        changes.append(_change_of_several(world, chance.about("several nodes")))
    scenario = {
        "change": [{"node": SUBJECT} | change for change in changes],
        "tariff": [],
        "conversion": [_conversion(world, chance)] if "conversion" in features else [],
    }
    # A tariff rate says little without a tariff, so any scenario brings it one.
    if "tariff" in features or ("tariff rate" in features and features & set(SCENARIOS)):
        scenario["tariff"].append(_tariff(world, features, chance.about("tariff")))
    if "link conversion" in features:
        scenario["conversion"] += [
            _link_conversion(link, world.years, chance.about(link.name)) for link in world.links
        ]
    if "several nodes" in features:
        for number, conversion in enumerate(scenario["conversion"]):
            conversion["node"] = chance.choice(f"converted {number}", [SUBJECT, BLOC, "*"])
    return {key: parts for key, parts in scenario.items() if parts}


def _years_of(kinds, features, years):
    """Share out the years among the kinds of change that the case has."""
    chosen = [kind for kind in kinds if kind in features]
    if not chosen:
        return []
    shares = [share.tolist() for share in np.array_split(years, len(chosen))]
    return zip(chosen, shares, strict=True)


def stretch(options, chance):
    """Some of the options, in a row."""
    start = chance.choice("start", range(len(options)))
    stop = chance.choice("stop", range(start + 1, len(options) + 1))
    return options[start:stop]


def _change(node, variable, kind, years, chance, share):
    """A change of up to this `share` of the variable, dated in years or in the node's periods."""
    operation = kind.split()[-1]
    sets_a_mean = operation == "set" and node.rules[variable] == "mean" and node.spread != "flat"
    if node.per_year > 1 and (sets_a_mean or chance.happens("in its own periods", 0.3)):
        dates = [node.label(row) for row in stretch(node.rows(years[0], years[-1]), chance)]
        size = node.sizes[variable]
    else:
        dates = stretch(years, chance)
        size = node.yearly_size(variable)
    change = {"variable": variable, "from": dates[0], "to": dates[-1]}
    if kind == "hold at data":
        return change
    count = len(dates) if chance.happens("one number for each period") else 1
    moves = chance.several("moves", 0.3 * share, share, count)
    amounts = {"set": size * (1 + moves), "add": size * moves, "percent": 100 * moves}[operation]
    return change | {operation: amounts.tolist() if count > 1 else float(amounts[0])}


def _add_factor(node, years, chance):
    equation = next(one for one in node.equations if one.variable == "C")
    rows = stretch(node.rows(years[0], years[-1]), chance)
    return {
        "equation": "C",
        "from": node.label(rows[0]),
        "to": node.label(rows[-1]),
        "add": equation.sd * chance.between("add", -2, 2),
    }


def _instrument(features, chance):
    # With GDP held by the equation of consumption, no error could meet an exact survey of it.
    if "surveys" in features or chance.happens("instrument is exogenous"):
        return {"instrument": "G"}
    return {"instrument_equation": "C"}


def _lagged_target(node, years, features, chance):
    """A target in the last period, by an instrument in the one before.

    It is GDP, unless other holds could cut the way there, or a terminal condition all but cancel
    it. Then it is the capital stock.
    """
    label = node.label(node.rows(years[-1], years[-1])[-1])
    change = {"from": label, "to": label, "percent": chance.between("percent", 0.1, 0.5)}
    if features & {*HOLDS, *TARGETS, "leads"}:
        return change | {"variable": "K", "instrument_equation": "K", "instrument_lag": 1}
    return change | {"variable": "Y", "instrument": "G", "instrument_lag": 1}


def _several(names, chance):
    """A wildcard, the world's group, or a list of some of these names."""
    return chance.choice("nodes", ["*", BLOC, chance.shuffled("listed", sorted(names))[:2]])


def _change_of_several(world, chance):
    publishers = [node.name for node in world.nodes if "BENEFITS" in node.published]
    years = stretch(world.years, chance)
    return {
        "node": _several(publishers, chance),
        "variable": "BENEFITS",
        "from": years[0],
        "to": years[-1],
        chance.choice("operation", ["add", "percent"]): chance.between("amount", 2, 10),
    }


def _tariff(world, features, chance):
    years = stretch(world.years, chance)
    tariff = {
        "exporter": PARTNER,
        "importer": SUBJECT,
        "from": years[0],
        "to": years[-1],
        "percent": chance.between("percent", 2, 15),
    }
    if len(world.groups) > 1 and chance.happens("is on one group"):
        tariff["group"] = "goods"
    if "several nodes" in features:
        traders = [node.name for node in world.nodes if node.trades]
        tariff["exporter"] = _several(traders, chance.about("exporter"))
        # A tariff that can act on no importer is refused, and only the first surely has prices.
        tariff["importer"] = _several([SUBJECT, PARTNER], chance.about("importer"))
    return tariff


def _conversion(world, chance):
    chance = chance.about("conversion")
    roles = [role for role, _ in world.node(SUBJECT).links]
    links = [one for one in ("exports", "imports", "export_price", "import_price") if one in roles]
    years = stretch(world.years, chance)
    return {
        "node": SUBJECT,
        "link": chance.choice("link", links),
        "from": years[0],
        "to": years[-1],
        "percent": chance.between("percent", -3, 3),
    }


def _link_conversion(link, years, chance):
    """For a rate the amounts are in points. Otherwise they act on a factor of 1."""
    years = stretch(years, chance)
    operation = chance.choice("operation", ["add", "percent", "set"])
    if link.form in ADDITIVE_FORMS:
        bounds = {"add": (-1, 1), "percent": (-30, 30), "set": (-1, 3)}
    else:
        bounds = {"add": (-0.05, 0.05), "percent": (-5, 5), "set": (0.95, 1.05)}
    amounts = chance.several("amounts", *bounds[operation], len(years)).tolist()
    return {
        "node": SUBJECT,
        "link": link.name,
        "from": years[0],
        "to": years[-1],
        operation: amounts if chance.happens("one number for each period") else amounts[0],
    }
