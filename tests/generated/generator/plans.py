"""A plan, with the keys of its file. The first two nodes, and any bank, want a higher GDP."""

from tests.generated.generator.placement import BANK, PARTNER, SUBJECT
from tests.generated.generator.scenarios import stretch


def make_plan(world, features, chance):
    years = stretch(world.years, chance)
    plan = {"target": [], "instrument": []}
    for name in [SUBJECT, PARTNER] + [BANK] * ("no trade" in features):
        node = world.node(name)
        about = chance.about(name)
        dated = {"node": name, "from": years[0], "to": years[-1]}
        # So that the loss is in squared percent of GDP, whatever the node's units.
        weight = (100 / node.yearly_size("Y")) ** 2
        plan["target"].append(dated | {"variable": "Y", "weight": weight} | _aim(node, about))
        instrument = dated | {"variable": "G", "weight": weight * about.between("cost", 0.2, 1)}
        if name == SUBJECT and "endogenous instrument" in features:
            instrument |= _add_factor_of_consumption(node, about, "bounds" in features)
        elif "bounds" in features:
            size = node.yearly_size("G")
            instrument["min"] = size * about.between("min", 0.98, 1.02)
            instrument["max"] = instrument["min"] + size * about.between("room", 0.02, 0.08)
        plan["instrument"].append(instrument)
    return plan


def _aim(node, chance):
    if chance.happens("aim is in percent"):
        return {"percent": chance.between("percent", 1, 3)}
    return {"value": node.yearly_size("Y") * chance.between("value", 1.01, 1.04)}


def _add_factor_of_consumption(node, chance, is_bounded):
    equation = next(one for one in node.equations if one.variable == "C")
    percent = node.yearly_size("C") / 100 if equation.form == "level" else 0.01
    instrument = {"variable": "C", "weight": chance.between("cost", 0.05, 0.2) / percent**2}
    if is_bounded:
        instrument["min"] = percent * chance.between("min", -1, 0.3)
        instrument["max"] = percent * chance.between("max", 0.5, 3)
    return instrument
