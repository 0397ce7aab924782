"""A world and a question about it, in plain Python. The reference and the files both start here.

The world is annual. Its data start in `FIRST_YEAR`, are known through `LAST_KNOWN`, and go on one
year beyond the horizon. Scenarios, plans and other requests are dictionaries with the files' keys.
"""

from dataclasses import dataclass, field

import numpy as np

FIRST_YEAR = 2019
LAST_KNOWN = 2024
COEFFICIENTS = ("b_constant", "b_slope")
MAILED_ROLES = ("exports", "import_price", "competitor_price", "tariff_rate")
ADDITIVE_FORMS = ("level", "difference")


@dataclass(frozen=True)
class Precision:
    sd: float
    in_percent: bool = False
    autocorrelation: float = 0.0
    cumulative: bool = False


@dataclass(frozen=True)
class Equation:
    """`form(variable) = right`, where the form is "level", "log" or "dlog"."""

    variable: str
    right: str
    form: str = "level"
    sd: float = 0.0
    is_identity: bool = False

    @property
    def left(self):
        return self.variable if self.form == "level" else f"{self.form}({self.variable})"


@dataclass(frozen=True)
class Survey:
    """A statement about one of the node's own periods, counted from the start of the horizon."""

    expression: str
    period: int
    value: float
    sd: float


@dataclass(frozen=True)
class AddFactorRule:
    equation: str
    mean_of_last: int
    decay: float


@dataclass(frozen=True)
class Residuals:
    """The errors of these equations. Without a `table` of them by period, they are in the data."""

    equations: list
    last_year: int
    table: np.ndarray | None = None


@dataclass(frozen=True)
class Estimation:
    """This equation has the `COEFFICIENTS`, which least squares finds on data to `last_year`."""

    equation: str
    last_year: int


@dataclass
class Node:
    """`sizes` are the variables' typical values in one of the node's own periods.

    `links` are its trade variables by role and group, with None for all groups. `receives` are its
    variables by the name of a weighted link. `anticipations` have the keys of `routes`.
    Every name is the public one. `model_names` has those that differ in the node's files.
    `set_aside` are equations of received variables, which a round leaves out.
    `kind` is "equations", "closed" or "reduced". A `rival` is the same model, maybe in other units.
    `outturns` are paths over the horizon. If `samples_end_early`, they lack their last period.
    """

    name: str
    per_year: int
    equations: list
    data: dict
    sizes: dict
    links: dict
    published: list
    rules: dict
    receives: dict = field(default_factory=dict)
    set_aside: list = field(default_factory=list)
    model_names: dict = field(default_factory=dict)
    spread: str = "pro-rata"
    kind: str = "equations"
    terminal: str = "data"
    track: bool = False
    add_factor_rule: AddFactorRule | None = None
    anticipations: dict = field(default_factory=dict)
    surveys: list = field(default_factory=list)
    residuals: Residuals | None = None
    estimation: Estimation | None = None
    samples_end_early: bool = False
    uncertain: dict = field(default_factory=dict)
    rival: "Node | None" = None
    outturns: dict | None = None

    @property
    def endogenous(self):
        return [equation.variable for equation in self.equations]

    @property
    def trades(self):
        return bool(self.links)

    @property
    def routes(self):
        """The mailed variables, by their role or weighted link, and their group."""
        of_trade = {key: name for key, name in self.links.items() if key[0] in MAILED_ROLES}
        return of_trade | {(link, None): name for link, name in self.receives.items()}

    @property
    def mailed(self):
        return list(self.routes.values())

    @property
    def public(self):
        return list(dict.fromkeys([*self.published, *self.links.values(), *self.receives.values()]))

    @property
    def has_leads(self):
        return any("(1)" in equation.right for equation in self.equations)

    def rows(self, first_year, last_year):
        """The rows of the data that these years hold."""
        start = (first_year - FIRST_YEAR) * self.per_year
        stop = (last_year + 1 - FIRST_YEAR) * self.per_year
        return np.arange(start, stop)

    def sample(self, last_year):
        """The rows on which to estimate, or to measure errors."""
        rows = self.rows(FIRST_YEAR + 1, last_year)
        return rows[:-1] if self.samples_end_early else rows

    def label(self, row):
        years, within = divmod(int(row), self.per_year)
        suffix = {1: "", 4: f"Q{within + 1}", 12: f"M{within + 1:02}"}[self.per_year]
        return f"{FIRST_YEAR + years}{suffix}"

    def weights(self, name):
        """The weight of each of a year's periods in the year's value of a variable."""
        return conversion_weights(self.rules.get(name, "mean"), self.per_year)

    def yearly_size(self, name):
        return self.sizes[name] * self.weights(name).sum()


def conversion_weights(rule, per_year):
    if rule == "sum":
        return np.ones(per_year)
    if rule == "mean":
        return np.ones(per_year) / per_year
    return np.eye(per_year)[-1]


@dataclass(frozen=True)
class StandIn:
    """A key that is None is left to its default."""

    name: str
    rule: str
    growth: float | None = None
    multiplier: float | None = None
    sd: Precision | None = None


@dataclass(frozen=True)
class View:
    """The coordinator's anticipation of one year's total, as a "value" or as "growth"."""

    link: str
    nodes: list | None
    year: int
    measure: str
    stated: float
    sd: float


@dataclass(frozen=True)
class UncertainInput:
    """One error in the conversion factors of `link`, of these `nodes` and this `group`, or all."""

    link: str
    nodes: list | None
    group: str | None
    precision: Precision


@dataclass(frozen=True)
class Link:
    """A weighted sum of the `source` of other nodes.

    `weights` are a dictionary by sender, a list of `(receiver, sender, weight)`, or the name of
    some flows. `error` is one precision for all receivers, or a dictionary by receiver.
    """

    name: str
    source: str
    form: str
    weights: dict | list | str
    error: Precision | dict | None = None


@dataclass
class World:
    """`flows` are by group, exporter and importer. `later_flows` hold from the horizon's start,
    and `earlier_flows` until the base period, or else until the last that is known.

    `blocs` are the named groups of nodes.
    `stated_years` are the horizon in world.toml, where a backtest forecasts other `years`.
    `price_errors` are by role, and then by node.
    """

    years: list
    nodes: list
    flows: dict
    links: list = field(default_factory=list)
    track: bool = False
    blocs: dict = field(default_factory=dict)
    earlier_flows: dict | None = None
    later_flows: dict | None = None
    stated_years: list | None = None
    base: int | None = None
    substitution: dict | None = None
    adjustment: float | None = None
    stand_ins: list = field(default_factory=list)
    folded: dict = field(default_factory=dict)
    region: list = field(default_factory=list)
    trade_errors: dict = field(default_factory=dict)
    price_errors: dict = field(default_factory=dict)
    uncertain_inputs: list = field(default_factory=list)
    views: list = field(default_factory=list)
    known_through: int | None = None

    @property
    def groups(self):
        return sorted({group for group, _, _ in self.flows})

    @property
    def year_of_flows(self):
        """The period of `flows`. If there are no others, their file states none."""
        if self.earlier_flows:
            return min(self.base or LAST_KNOWN, LAST_KNOWN)
        return FIRST_YEAR if self.later_flows else LAST_KNOWN

    def node(self, name):
        return next(node for node in self.nodes if node.name == name)


@dataclass
class Case:
    """`task` is "run", "control", "explain" or "backtest", and `options` are its arguments."""

    seed: int
    features: frozenset
    world: World
    task: str
    options: dict
