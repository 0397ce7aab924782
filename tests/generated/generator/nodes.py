"""A node: a model, and the settings that its owner gives it."""

from tests.generated.description import (
    ADDITIVE_FORMS,
    FIRST_YEAR,
    LAST_KNOWN,
    AddFactorRule,
    Equation,
    Estimation,
    Precision,
    Residuals,
    Survey,
)
from tests.generated.generator.models import ModelBuilder, Units

MODEL_NAMES = {"Y": "GDP", "G": "GOV", "R": "RFF", "E1": "OTHER", "BENEFITS": "DOLE", "M": "IMP"}
SWAPPED_NAMES = {"C": "I", "I": "C"}


def make_node(name, traits, chance, years, sales, purchases, received):
    """`traits` are the features that this node has, and `received` its weighted links."""

    def version(owner):
        units = _units(chance.about(owner)) if "units" in traits else Units()
        builder = ModelBuilder(name, traits, chance, units, years[-1])
        node = builder.build(sales, purchases, received)
        _add_settings(node, traits, chance, years)
        _add_anticipations(node, chance, received)
        if "set aside" in traits:
            _add_own_errors_of_received(node, chance)
        if "public names" in traits:
            node.model_names = _model_names(node, chance.about(owner))
        return node

    node = version("owner")
    if "rivals" in traits:
        node.rival = version("rival")
    return node


def _units(chance):
    return Units(
        volume=chance.choice("volume", [1e-9, 1e-3, 7.0, 1e3, 1e9]),
        price=chance.choice("price", [0.01, 1.0, 100.0]),
        rate=chance.choice("rate", [1e-3, 0.8, 15000.0]),
    )


def _model_names(node, chance):
    """Some public names may be the model's names for other variables."""
    names = MODEL_NAMES | {name: f"OWN_{name}" for name in node.mailed}
    chosen = {
        public: name
        for public, name in names.items()
        if public in node.public and (public == "Y" or chance.happens(f"{public} is renamed", 0.7))
    }
    return chosen | SWAPPED_NAMES if chance.happens("names are swapped") else chosen


def precision_of_a_rate(chance):
    """In points, since a percentage of zero would be exact."""
    return random_precision(chance, size=20.0, percent=1, may_be_in_percent=False)


def random_precision(chance, size, percent, may_be_in_percent=True):
    """About `percent` of `size`, in one of the ways in which a precision can be stated."""
    in_percent = may_be_in_percent and chance.happens("in percent")
    sd = percent * chance.between("sd", 0.5, 1.5)
    return Precision(
        sd=sd if in_percent else sd * size / 100,
        in_percent=in_percent,
        autocorrelation=chance.choice("autocorrelation", [0.0, 0.0, 0.6]),
        cumulative=chance.happens("cumulative", 0.25),
    )


def _add_settings(node, traits, chance, years):
    node.kind = next((kind for kind in ("closed", "reduced") if kind in traits), "equations")
    node.track = "tracking" in traits
    if "flat" in traits or chance.happens("flat", 0.3):
        node.spread = "flat"
    if "leads" in traits and node.kind == "equations":
        rules = ["level", "difference", "growth"]
        # A forecast from a past origin has no data for the leads beyond its horizon.
        node.terminal = chance.choice(
            "terminal", rules if "backtest" in traits else [*rules, "data"]
        )
    if "mechanical add factors" in traits:
        node.add_factor_rule = AddFactorRule(
            equation="I",
            mean_of_last=chance.choice("mean of last", [1, 3]),
            decay=chance.choice("decay", [1.0, 0.7]),
        )
    last_of_samples = years[-1] if "backtest" in traits else LAST_KNOWN
    if "residuals" in traits:
        node.residuals = _residuals(node, chance, last_of_samples)
    if "estimation" in traits:
        node.estimation = Estimation("I", last_of_samples)
    if "uncertain" in traits:
        node.uncertain["E1"] = Precision(sd=0.1 * node.sizes["E1"])
    if "surveys" in traits:
        node.surveys = [_survey(node, chance.about("survey"), years)]


def _add_anticipations(node, chance, received):
    rates = ["tariff_rate", *(link.name for link in received if link.form in ADDITIVE_FORMS)]
    for (route, group), variable in node.routes.items():
        about = chance.about(f"anticipation of {variable}")
        if not about.happens("is stated", 0.7):
            continue
        if route in rates:
            precision = precision_of_a_rate(about)
        else:
            precision = random_precision(about, node.yearly_size(variable), percent=2)
        node.anticipations[route, group] = precision


def _add_own_errors_of_received(node, chance):
    """Errors that a round must drop. An equation goes on as the past did, as a backtest does."""
    for name in node.receives.values():
        sd = 0.1 * node.sizes[name]
        if node.kind == "equations" and chance.happens(f"{name} is exogenous", 0.4):
            node.uncertain[name] = Precision(sd)
        elif node.kind != "closed":
            first, second = node.data[name][:2].tolist()
            growth = second / first if first else 1.0
            node.set_aside.append(Equation(name, f"{growth!r}*{name}(-1)", sd=sd))


def _residuals(node, chance, last_year):
    imports = [name for (role, _), name in node.links.items() if role == "imports"]
    equations = ["I", imports[0] if node.trades else "C"]
    if chance.happens("residuals are in the data"):
        return Residuals(equations, last_year)
    count = len(node.rows(FIRST_YEAR + 1, last_year))
    sds = {
        one.variable: 0.01 * (node.sizes[one.variable] if one.form == "level" else 1.0)
        for one in node.equations
    }
    table = chance.several("residuals", -2, 2, (count, 2)) * [sds[name] for name in equations]
    return Residuals(equations, last_year, table)


def _survey(node, chance, years):
    names = chance.choice("expression", [["C"], ["C", "I"]])
    size = sum(node.sizes[name] for name in names)
    return Survey(
        expression=" + ".join(names),
        period=chance.choice("period", range(len(years) * node.per_year)),
        value=size * chance.between("value", 0.98, 1.03),
        sd=size * chance.choice("sd", [0.0, 0.004, 0.01]),
    )
