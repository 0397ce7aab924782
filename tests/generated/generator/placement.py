"""Which node has which feature.

Faults arise where features meet in one node, so the first node has all that it can take, and
scenarios and plans act on it. What it cannot take goes to another. The rest is left to chance.
"""

from tests.generated.features import HOLDS, LINKS, MODELS, TARGETS

NAMES = ["AAA", "BBB", "CCC", "DDD"]
SUBJECT, PARTNER = NAMES[:2]
BANK = "BANK"
WITHOUT_TRADE = {"no trade": BANK, "lone sender": "OIL"}
"""The node that each of these features adds. The first receives links, and the second nothing."""

NEED_EQUATIONS = {
    "surveys",
    "tracking",
    "mechanical add factors",
    "residuals",
    "estimation",
    "uncertain",
    "instrument lag",
    "failed draws",
    "add factor",
    "endogenous instrument",
    *HOLDS,
    *TARGETS,
}
REDUCED_EXACTLY = {
    "units",
    "prices",
    "groups",
    "zero trade",
    "quarterly",
    "tracking",
    "residuals",
    "estimation",
    "public names",
}
"""A linear model with only these, and lags, loses nothing when all its states are kept."""


def place(features, chance):
    """The features of each node, by its name."""
    outsiders = [name for feature, name in WITHOUT_TRADE.items() if feature in features]
    count = chance.choice("nodes", [2, 2, 3, 3, 4]) - len(outsiders)
    # Some features need a node of their own.
    count = max(count, 2 + len(features & {"reduced", "monthly"}))
    if "region" in features:
        count = max(count, 3)
    if {"closed", "tracking", "mechanical add factors"} <= features:
        count = max(count, 3 + ("reduced" in features))
    names = NAMES[:count]
    optional = features & {*MODELS, "prices", "groups"} - {"monthly"}
    everywhere = features & {"units", "backtest"}
    if "coefficient draws" in features:
        everywhere |= {"estimation"}
    if "zero trade" in features:
        everywhere |= {"zero trade", "groups"}
    traits = {}
    for name in names + outsiders:
        drawn = {one for one in optional if chance.happens(f"{name} has {one}", 0.4)}
        traits[name] = {*everywhere, *drawn}
    traits[SUBJECT] |= optional | features & {"monthly", "failed draws", "rivals"}
    if "zero trade" not in features and chance.happens("only the flows have groups", 0.25):
        for own in traits.values():
            own.discard("groups")
    for name in outsiders:
        traits[name] -= {"prices", "groups", "zero trade"}
    if "reduced" in features:
        name = chance.choice("reduced node", [names[-1], *outsiders])
        traits[name] = traits[name] & REDUCED_EXACTLY | {"reduced", "lags"}
    if {"quarterly", "monthly"} <= features:
        traits[SUBJECT].discard("quarterly")
        traits[PARTNER].add("quarterly")
    if {"tracking", "mechanical add factors"} <= features:
        _separate_add_factors(traits)
    if "leads" in features and _weighs_surprises(features):
        _separate_leads(traits, names[2] if "monthly" in features else PARTNER)
    if "closed" in features:
        _close(traits, features, chance)
    if len(names) > 2:
        for name in names:
            if chance.happens(f"{name} links competitors"):
                traits[name].add("competitors")
    if features & {"hold set", "target set"}:
        # An endogenous variable has no assumption of the node's own, whose shape could be kept.
        traits[SUBJECT].add("flat")
    _place_links(traits, features, chance)
    return traits


def _place_links(traits, features, chance):
    """What nodes need to send and receive. The first two have a rate, so that each has a sender."""
    for name, own in traits.items():
        own |= features & {"zero rates", "set aside"}
        if has_links(features) and (name not in NAMES[2:] or chance.happens(f"{name} has a rate")):
            own.add("rate")
        if name != SUBJECT and chance.happens(f"the rate of {name} is given", 0.4):
            own.add("given rate")
        for feature, trait in (("tariff rate", "tariff rate"), ("several nodes", "benefits")):
            if feature in features and (name == SUBJECT or chance.happens(f"{name} has {trait}")):
                own.add(trait)
        if name not in NAMES:
            own.discard("tariff rate")


def has_links(features):
    return bool(features & {*LINKS, "link conversion"})


def _separate_add_factors(traits):
    """Tracking sets every add factor, so a node that tracks takes no rule for them."""
    traits[PARTNER] = traits[PARTNER] - {"tracking"} | {"mechanical add factors"}
    for own in traits.values():
        if "tracking" in own:
            own.discard("mechanical add factors")


def _separate_leads(traits, spare):
    """Keep leads from short periods, by moving them to the `spare` node.

    The reference has surprises within a year only to first order, which is too little for Method 3.
    """
    short = {"quarterly", "monthly"}
    if traits[SUBJECT] & short:
        traits[spare] = traits[spare] - short | {"leads"}
    for own in traits.values():
        if own & short:
            own.discard("leads")


def _weighs_surprises(features):
    """Whether Method 3 runs without foresight, as it does in a backtest."""
    return bool(features & {"backtest", "anticipation"}) and "foresight" not in features


def _close(traits, features, chance):
    """A closed model's leads end in its data, which a forecast from a past origin lacks."""
    unfit = NEED_EQUATIONS | ({"leads"} if "backtest" in features else set())
    name = PARTNER if features & unfit else SUBJECT
    if {"tracking", "mechanical add factors"} <= features:
        name = NAMES[2]  # The first two have one of these each.
    if BANK in traits and "reduced" not in traits[BANK] and chance.happens("the bank is closed"):
        name = BANK
    traits[name] = traits[name] - unfit | {"closed"}
