"""A case: a world, and what is asked of it."""

from tests.generated.description import LAST_KNOWN, Case
from tests.generated.features import FROM_RESIDUALS, METHODS, SCENARIOS, with_needs
from tests.generated.generator.chance import Chance
from tests.generated.generator.plans import make_plan
from tests.generated.generator.scenarios import make_scenario
from tests.generated.generator.selection import features_of
from tests.generated.generator.worlds import make_world, other_flows

DRAWS = 1000
FEW_DRAWS = 20
"""For closed models, leads and lagged instruments, where each draw is a solve of its own."""

_BEYOND_THE_COMMAND_BACKTEST = {
    *SCENARIOS,
    "overall",
    "iterate",
    "plan",
    "explain",
    "draws",
    "spillovers",
    "foresight",
}


def make_case(seed, features=None):
    """The seed's case or, with other `features`, its twin."""
    features = features_of(seed) if features is None else with_needs(features)
    chance = Chance(seed)
    world = make_world(features, chance)
    options = {"http": True} if "http" in features else {}
    if "backtest" in features:
        if not features & _BEYOND_THE_COMMAND_BACKTEST:
            _add_hindsight(world, chance)
            return Case(seed, features, world, "backtest", options)
        world.known_through = LAST_KNOWN
    if "spillovers" in features:
        options["spillovers"] = _spillovers(world, chance.about("spillovers"))
    if "plan" in features:
        options["plan"] = make_plan(world, features, chance.about("plan"))
        options["nash"] = "nash" in features
        return Case(seed, features, world, "control", options)
    options["method"] = next((one for one in METHODS if one in features), "condensed")
    if scenario := make_scenario(world, features, chance.about("scenario")):
        options["scenario"] = scenario
    if "explain" in features:
        return Case(seed, features, world, "explain", options)
    return Case(seed, features, world, "run", options | _bands(seed, features))


def _add_hindsight(world, chance):
    """Give the coordinator what a backtest must not use: later flows, horizon and base period."""
    world.stated_years = world.years[1:]
    world.later_flows = other_flows(world, chance.about("later"))
    if world.base is not None:
        world.base = world.years[0]


def _spillovers(world, chance):
    if world.flows and chance.happens("of imports", 0.3):
        return {"percent": 2.0}
    return {"shock": "G", "of": chance.choice("of", ["Y", "G"]), "variables": ["Y", "C"]}


def _bands(seed, features):
    options = {}
    if "sd" in features:
        options["sd"] = True
    if "draws" in features:
        options["draws"] = FEW_DRAWS if features & {"closed", "leads", "instrument lag"} else DRAWS
        options["seed"] = seed
    for way in features.intersection(FROM_RESIDUALS):
        options["errors"] = way
    if "coefficient draws" in features:
        ways = ["normal", "normal", "reestimate", "reestimate-static"]
        options["coefficient_draws"] = Chance(seed).choice("coefficient draws", ways)
        options["draws"] = FEW_DRAWS
    if "failed draws" in features:
        options["max_failed"] = 0.5
    if "foresight" in features:
        options["foresight"] = True
    return options
