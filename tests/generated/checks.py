"""Put a case to the product, and compare all that it answers with the reference."""

from dataclasses import replace

import pandas as pd

import worldlink
from tests.generated.comparison import (
    KEYS,
    VALUE_TOLERANCE,
    assert_draws,
    assert_sds,
    assert_values,
    assert_within,
    column_of,
)
from tests.generated.description import LAST_KNOWN
from tests.generated.features import CONVERSIONS, HOLDS, TARGETS
from tests.generated.files import write_model_alone, write_node, write_world
from tests.generated.generator.chance import Chance
from tests.generated.generator.placement import SUBJECT
from tests.generated.reference.addressees import changed_by
from tests.generated.reference.forecast import Reference
from tests.generated.reference.past_errors import drawn_from_residuals
from tests.generated.reference.policy import Policy
from tests.generated.reference.routes import effects_by_route
from tests.generated.reference.spillovers import spillovers
from tests.generated.reference.vintage import as_in_a_backtest


def check(case, folder):
    """Raise an `AssertionError` at the first miss, or the product's own error."""
    folder = write_world(case.world, folder)
    checks = {
        "run": _check_run,
        "control": _check_control,
        "explain": _check_explain,
        "backtest": _check_backtest,
    }
    checks[case.task](case, folder)


def is_linear(case):
    """Whether the reported variables are linear in the errors."""
    has_growth = any(view.measure == "growth" for view in case.world.views)
    extends_growth = any(node.terminal == "growth" for node in case.world.nodes)
    has_products = case.features & {"nonlinear", "prices", "uncertain inputs", "coefficient draws"}
    has_powers = any(link.form == "geometric" for link in case.world.links)
    return not (has_products or has_powers or has_growth or extends_growth)


def _reference(case):
    weighs = case.options.get("method") == "anticipation"
    return Reference(case.world, weighs, "foresight" in case.options or _must_foresee(case.world))


def _must_foresee(world):
    """Whether the world is one in which, as the manual says, errors cannot be surprises."""
    has_rivals = any(node.rival for node in world.nodes)
    has_closed_leads = any(node.kind == "closed" and node.has_leads for node in world.nodes)
    return has_rivals or has_closed_leads


def _check_warning_of_foresight(case, result):
    has_errors = case.features & {"sd", "draws", "anticipation"}
    is_due = has_errors and "leads" in case.features and "foresight" not in case.features
    is_given = any("foresee" in note for note in result.summary["notes"])
    assert is_given == bool(is_due and _must_foresee(case.world)), "the note on foresight"


def _assert_paths(what, table, solution, column="value"):
    assert_values(what, column_of(table, column), solution.paths(), solution.sizes())


def _check_run(case, folder):
    result = worldlink.run(folder, **case.options)
    reference = _reference(case)
    scenario = case.options.get("scenario")
    if scenario:
        solution = reference.linked(scenario)
        _check_results("baseline", case, result, "baseline", reference.baseline)
        _check_results("scenario", case, result, "results", solution)
        _check_differences(case, result, reference.baseline, solution)
    else:
        solution = reference.baseline
        found = column_of(result.tables["control"], "value")
        assert_values("control", found, reference.unlinked.paths(), solution.sizes())
        _check_results("baseline", case, result, "results", solution)
    if "draws" in case.options:
        _assert_paths("deterministic", result.tables["spread"], solution, "deterministic")
        failed = len(result.tables["failures"])
        assert failed == 0 or "failed draws" in case.features, f"{failed} draws failed"
        _check_one_model(case, folder / "alone")
    _check_warning_of_foresight(case, result)
    if case.world.flows:
        _check_world_trade(result, solution)
    _check_tracking(case, result, solution)
    _check_spillovers(case, result, solution)


def _check_results(what, case, result, name, solution):
    table = result.tables[name]
    if "coefficient draws" in case.features:
        return  # The reference has none. They are left to the twins.
    if "draws" in case.options:
        if "errors" in case.options:
            resamples = case.options["errors"] == "resample"
            solution = drawn_from_residuals(_reference(case), solution, resamples)
        count = case.options["draws"] - len(result.tables["failures"])
        means = column_of(table, "value")
        sds = column_of(table, "sd")
        assert_draws(what, means, sds, count, solution, is_linear(case))
        return
    _assert_paths(what, table, solution)
    if case.features & {"sd", "anticipation"}:
        sds = column_of(table, "sd")
        assert_sds(f"{what}: sd", sds, solution.sds(), solution.sizes())


def _check_one_model(case, folder):
    """The first node's draws on its own assumptions, outside any round, if it is a plain one."""
    node = case.world.node(SUBJECT)
    if node.kind != "equations" or node.per_year > 1 or node.rival or case.world.known_through:
        return
    # Outside a round nothing is mailed, so a received variable's own errors would count.
    uncertain = {name: node.uncertain[name] for name in node.uncertain if name not in node.mailed}
    write_model_alone(replace(node, set_aside=[], uncertain=uncertain), folder)
    options = {key: case.options[key] for key in ("seed", "foresight") if key in case.options}
    count = case.options["draws"]
    years = case.world.years
    names = [name for name in node.public if name in node.endogenous]
    tables = worldlink.simulate(
        folder / "model.txt",
        folder / "data.csv",
        years[0],
        years[-1],
        count,
        settings=folder / "settings.toml",
        variables=names,
        **options,
    )
    spread = tables["spread"].assign(node=SUBJECT)
    assert_draws(
        "one model",
        column_of(spread, "mean"),
        column_of(spread, "sd"),
        count,
        Reference(case.world, foresight="foresight" in options).unlinked,
        is_linear(case),
        keys=[(SUBJECT, name, year) for name in names for year in years],
    )


def _differences(solution, baseline):
    before = baseline.paths()
    return {key: value - before[key] for key, value in solution.paths().items()}


def _check_differences(case, result, baseline, solution):
    """In a linear world a shift moves every draw alike, so over common draws it is exact."""
    changes_the_system = case.features & {*HOLDS, *TARGETS, *CONVERSIONS, "instrument lag"}
    if "draws" in case.options and (changes_the_system or not is_linear(case)):
        return
    found = column_of(result.tables["differences"], "difference")
    assert_values("differences", found, _differences(solution, baseline), solution.sizes())


def _check_world_trade(result, solution):
    years = [(year,) for year in solution.system.cells.years]
    for link in ("exports", "imports"):
        totals = solution.system.mail.trade.total(solution.values[:, None], link, None)[:, 0]
        expected = dict(zip(years, totals, strict=True))
        found = column_of(result.tables["world_trade"], link, ["period"])
        assert_values(f"world {link}", found, expected, expected)


def _check_tracking(case, result, solution):
    """An equation with a term has a factor of 1, and one with a factor has a term of 0."""
    if not case.world.track:
        return
    table = result.tables["add_factors"]
    is_factor = table["kind"] == "factor"
    table = table.assign(
        factor=table["value"].where(is_factor, 1.0), term=table["value"].mask(is_factor, 0.0)
    )
    factors, terms = solution.system.mail.add_factors()
    assert_values("tracking's factors", column_of(table, "factor"), factors, factors)
    assert_values("tracking's terms", column_of(table, "term"), terms, solution.sizes())


def _check_spillovers(case, result, solution):
    if "spillovers" not in case.options:
        return
    expected = spillovers(solution, case.options["spillovers"])
    found = column_of(result.tables["spillovers"], "value", ["origin", *KEYS])
    sizes = solution.sizes()
    assert_values("spillovers", found, expected, {key: sizes[key[1:]] for key in expected})


def _check_control(case, folder):
    result = worldlink.control(folder, **case.options)
    baseline = _reference(case).baseline
    _assert_paths("baseline", result.tables["baseline"], baseline)
    policy = Policy(baseline, case.options["plan"])
    outcomes = {"cooperative": policy.solve(nash=False), "nash": policy.solve(nash=True)}
    solution, _ = outcomes["nash" if case.options["nash"] else "cooperative"]
    _assert_paths("policy", result.values, solution)
    for column, (_, losses) in outcomes.items():
        found = dict(
            zip(result.tables["losses"]["node"], result.tables["losses"][column], strict=True)
        )
        # A loss is in squared percent, so a miss of a tolerance in GDP moves it by this much.
        allowed = {name: 200 * VALUE_TOLERANCE * max(loss, 1.0) for name, loss in losses.items()}
        assert_within(f"{column} loss", found, losses, allowed)
    _check_spillovers(case, result, solution)


def _check_explain(case, folder):
    """The parts add up to the difference. In a linear world, all start where its cause is."""
    reference = _reference(case)
    if scenario := case.options.get("scenario"):
        forecast = reference.linked(scenario)
        other = reference.baseline
        tables = worldlink.explain(folder, **case.options)
    else:
        forecast = reference.baseline
        other = _outturn(case, forecast)
        tables = worldlink.explain(folder, _hand_in(other, case, folder), **case.options)
    expected = _differences(forecast, other)
    parts = tables["errors"]
    assert_values("sum of parts", _summed(parts), expected, forecast.sizes())
    if is_linear(case) and not case.features & {"anticipation", *CONVERSIONS}:
        changes = (scenario or {}).get("change", [])
        causes = {SUBJECT} if not scenario else set()
        causes |= {node.name for change in changes for node in changed_by(change, case.world)}
        found = dict.fromkeys(expected, 0.0) | _summed(parts[parts["origin"].isin(causes)])
        assert_values(f"parts from {sorted(causes)}", found, expected, forecast.sizes())
        _check_routes(parts, reference, forecast.values - other.values, causes)


def _check_routes(parts, reference, differences, causes):
    """Where nothing starts, a route's part is the node's own response to what came that way."""
    sizes = reference.cells.public_sizes()
    for route, effects in effects_by_route(reference.unlinked, differences).items():
        expected = {key: effect for key, effect in effects.items() if key[0] not in causes}
        found = dict.fromkeys(expected, 0.0) | _summed(parts[parts["source"] == f"via {route}"])
        assert_values(f"parts via {route}", found, expected, sizes)


def _summed(parts):
    return column_of(parts.groupby(list(KEYS), as_index=False)["value"].sum(), "value")


def _outturn(case, forecast):
    """The world as it turns out if only the first node's equations have errors."""
    errors = forecast.errors
    drawn = Chance(case.seed).several("outturn", -1, 1, len(errors.owners))
    moves = errors.loadings @ (drawn * (errors.owners == SUBJECT))
    return replace(forecast, values=forecast.system.solve(forecast.values + moves))


def _hand_in(outturn, case, folder):
    """Give a table of outturns, at a node's frequency or the world's. Some nodes keep theirs."""
    cells = outturn.system.cells
    rows = []
    for node in cells.nodes:
        paths = {name: outturn.values[cells.of(node, name)] for name in node.public}
        has_files = node.kind != "reduced" and (folder / node.name).exists()
        if has_files and Chance(case.seed).happens(f"{node.name} keeps its outturns"):
            original = replace(case.world.node(node.name), outturns=paths)
            write_node(original, case.world, folder / node.name)
            continue
        labels = [node.label(row) for row in cells.horizon(node)]
        if Chance(case.seed).happens(f"{node.name} has annual outturns"):
            labels = [str(year) for year in cells.years]
            paths = {name: cells.yearly(outturn.values, node, name) for name in node.public}
        for name, path in paths.items():
            rows += [(node.name, name, *pair) for pair in zip(labels, path, strict=True)]
    return pd.DataFrame(rows, columns=[*KEYS, "value"]) if rows else None


def _check_backtest(case, folder):
    horizon = len(case.world.years)
    table = worldlink.backtest(folder, LAST_KNOWN, LAST_KNOWN, horizon, **case.options)["forecasts"]
    world = as_in_a_backtest(case.world)
    foresight = _must_foresee(world)
    reference = Reference(world, foresight=foresight)
    solutions = {
        "condensed": reference.baseline,
        "anticipation": Reference(world, weighs=True, foresight=foresight).baseline,
    }
    # A stand-in has no data, and so no outturn.
    modelled = {node.name for node in world.nodes}
    sizes = {key: size for key, size in reference.baseline.sizes().items() if key[0] in modelled}

    def of_models(values):
        return {key: value for key, value in values.items() if key in sizes}

    found = column_of(table[table["method"] == "unlinked"], "value")
    assert_values("backtest of unlinked", found, of_models(reference.unlinked.paths()), sizes)
    for method, solution in solutions.items():
        rows = table[table["method"] == method]
        what = f"backtest of {method}"
        assert_values(what, column_of(rows, "value"), of_models(solution.paths()), sizes)
        expected = of_models(solution.sds())
        assert_sds(f"{what}: sd", column_of(rows, "sd"), expected, sizes)
    today = Reference(case.world)
    outturns = of_models(today.unlinked.public(today.cells.data))
    assert_values("backtest's outturns", column_of(table, "outturn"), outturns, sizes)
