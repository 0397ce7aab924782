"""The features to cross, and the pairs of them that cannot meet."""

from itertools import combinations

METHODS = ["condensed", "anticipation", "overall", "iterate"]
EXOGENOUS_CHANGES = ["exogenous set", "exogenous add", "exogenous percent"]
HOLDS = ["hold at data", "hold set", "hold add", "hold percent"]
TARGETS = ["target set", "target add", "target percent"]
CONVERSIONS = ["conversion", "link conversion"]
SCENARIOS = [
    *EXOGENOUS_CHANGES,
    "add factor",
    *HOLDS,
    *TARGETS,
    "instrument lag",
    "tariff",
    *CONVERSIONS,
    "several nodes",
    "failed draws",
]
PLANS = ["plan", "nash", "bounds", "endogenous instrument"]
FROM_RESIDUALS = ["mccarthy", "resample"]
OTHER_DRAWS = [*FROM_RESIDUALS, "coefficient draws"]
QUESTIONS = ["sd", "draws", *OTHER_DRAWS, "foresight", "spillovers", "explain", "backtest"]
TRADE = [
    "base",
    "units",
    "prices",
    "substitution",
    "groups",
    "zero trade",
    "trade errors",
    "price errors",
    "uncertain inputs",
    "views",
    "tariff rate",
]
LINK_FORMS = ["level link", "difference link", "ratio link", "geometric link"]
LINKS = [
    *LINK_FORMS,
    "no trade",
    "lone sender",
    "nobody trades",
    "weights file",
    "flow weights",
    "zero rates",
    "link errors",
    "set aside",
]
MODELS = [
    "surveys",
    "tracking",
    "mechanical add factors",
    "residuals",
    "estimation",
    "uncertain",
    "lags",
    "leads",
    "nonlinear",
    "zero variables",
    "negative variables",
    "quarterly",
    "monthly",
    "public names",
]
PARTICIPANTS = ["closed", "stand-in", "folded", "region", "rivals", "reduced", "http"]
FEATURES = [
    *METHODS,
    *SCENARIOS,
    *PLANS,
    *QUESTIONS,
    *TRADE,
    *LINKS,
    "tracked world",
    *MODELS,
    *PARTICIPANTS,
]

STARTS_PROCESSES = {"closed", "http"}

NEEDS = {
    "nash": {"plan"},
    "bounds": {"plan"},
    "endogenous instrument": {"plan"},
    "failed draws": {"draws"},
    "mccarthy": {"draws", "residuals"},
    "resample": {"draws", "residuals"},
    "coefficient draws": {"draws", "estimation"},
    "instrument lag": {"lags"},
    "price errors": {"prices"},
    "foresight": {"leads", "sd"},
    "units": {"base"},
    "substitution": {"base"},
    "tariff": {"prices"},
    "tariff rate": {"prices"},
    "zero trade": {"groups"},
    "difference link": {"base"},
    "ratio link": {"base"},
    "geometric link": {"base"},
    "zero rates": {"level link"},
}

# Each row: these features, do not go with those, for this reason.
EXCLUSIONS = [
    (METHODS, METHODS, "commands.md: a round has one method."),
    (
        ["iterate"],
        ["leads", "instrument lag"],
        "commands.md: Fair's loop is for worlds in which no period acts on an earlier one.",
    ),
    (FROM_RESIDUALS, FROM_RESIDUALS, "model-settings.md: a round draws its errors in one way."),
    (OTHER_DRAWS, ["anticipation"], "model-settings.md: Method 3 takes only normal errors."),
    (OTHER_DRAWS, ["closed"], "nodes.md: a closed model draws only normal errors."),
    (OTHER_DRAWS, ["reduced"], "researcher.md: a reduced node draws only normal errors."),
    (["closed"], ["overall"], "nodes.md: a closed model cannot be disclosed, as Method 1 needs."),
    (
        ["nobody trades"],
        [*(set(TRADE) - {"base", "units"}), "conversion", "flow weights", "stand-in", "folded"],
        "These are all about trade.",
    ),
    (
        ["explain"],
        ["plan", "sd", "draws", "spillovers"],
        "commands.md: `explain` is a command of its own, without the options of a round.",
    ),
    (
        ["plan"],
        ["anticipation", "overall", "iterate", "sd", "draws", *SCENARIOS],
        "worlds.md: a plan takes the method condensed, with no scenario, draws or sd.",
    ),
    (
        ["backtest"],
        ["hold at data"],
        "methods.md: at an origin a node drops its later data, so there are none to hold at.",
    ),
    (
        ["reduced"],
        ["backtest"],
        "methods.md: a model is reduced around its solution for a span, which no origin has seen.",
    ),
]

# Larger sets of features, all of whose pairs can meet.
EXCLUDED_TOGETHER = [
    (
        {"rivals", "units", "nobody trades"},
        "Rivals' units are told from their variables of trade.",
    ),
    (
        {"surveys", "anticipation", "spillovers"},
        "The manual does not say whether surveys answer to a spillover table's shock.",
    ),
]

_EXCLUDED_PAIRS = {
    frozenset((one, other)): reason
    for these, those, reason in EXCLUSIONS
    for one in these
    for other in those
    if one != other
}


def with_needs(features):
    """These features, and those without which they mean nothing."""
    return frozenset(features).union(*(NEEDS.get(feature, ()) for feature in features))


def pairs_in(features):
    return {frozenset(pair) for pair in combinations(features, 2)}


def reason_against(features):
    """Why these features cannot meet in one case, or None if they can."""
    complete = with_needs(features)
    for excluded, reason in (*_EXCLUDED_PAIRS.items(), *EXCLUDED_TOGETHER):
        if excluded <= complete:
            return reason
    return None


def allowed_pairs():
    """Every pair that can meet, in the order of `FEATURES`."""
    return [frozenset(pair) for pair in combinations(FEATURES, 2) if not reason_against(pair)]
