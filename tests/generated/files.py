"""A world as the files that its users would write."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import worldlink
from tests.generated.closed_program import closed_program
from tests.generated.description import COEFFICIENTS, FIRST_YEAR, LAST_KNOWN
from tests.generated.model_names import in_model_names


def write_world(world, folder):
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    entries = {}
    for node in world.nodes:
        entries |= _write_country(node, world, folder)
    if world.region:
        _write_region(world, entries, folder)
    for stand_in in world.stand_ins:
        entries[stand_in.name] = {"stand_in": _stand_in(stand_in)}
    for country, host in world.folded.items():
        entries[country] = {"fold_into": host}
    years = world.stated_years or world.years
    settings = {
        "from": years[0],
        "to": years[-1],
        "known_through": world.known_through,
        "track": world.track or None,
        "links": {link.name: _link(link, folder) for link in world.links},
        "groups": world.blocs,
        "nodes": entries,
        "view": [_view(view) for view in world.views],
    }
    if world.flows:
        _write_flows(world, folder / "trade.csv")
        settings["trade"] = _trade(world)
    else:
        settings["base"] = world.base
    write_toml(folder / "world.toml", settings)
    return folder


def _write_country(node, world, folder):
    """Write a country's node, or its rivals' nodes, and give their entries."""
    if node.rival is None:
        write_node(node, world, folder / node.name)
        return {node.name: {"path": node.name}}
    entries = {}
    for version, prior, owner in ((node, 3, "BANK"), (node.rival, 2, "INSTITUTE")):
        name = f"{node.name}_{owner}"
        write_node(version, world, folder / name)
        entries[name] = {"path": name, "country": node.name, "prior": prior}
    return entries


def _write_region(world, entries, folder):
    """Move the region's members from `entries` to a file of their own. Rivals stay outside."""
    members = {name: {"path": f"../{name}"} for name in world.region if name in entries}
    for name in members:
        del entries[name]
    (folder / "UNION").mkdir(exist_ok=True)
    write_toml(folder / "UNION" / "region.toml", {"nodes": members})
    entries["UNION"] = {"path": "UNION"}


def _write_flows(world, path):
    dated = {world.year_of_flows: world.flows}
    if world.earlier_flows:
        dated = {FIRST_YEAR: world.earlier_flows} | dated
    if world.later_flows:
        dated[world.years[0]] = world.later_flows
    table = pd.DataFrame(
        [(*key, year, value) for year, flows in dated.items() for key, value in flows.items()],
        columns=["group", "exporter", "importer", "period", "value"],
    )
    needless = [column for column in ("group", "period") if table[column].nunique() == 1]
    table.drop(columns=needless).to_csv(path, index=False)


def _trade(world):
    substitution = world.substitution
    if substitution and len(set(substitution.values())) == 1:
        substitution = substitution["goods"]
    return {
        "flows": "trade.csv",
        "by_group": True,
        "base": world.base,
        "substitution": substitution,
        "adjustment": world.adjustment,
        "error_sd": {name: _precision(own) for name, own in world.trade_errors.items()},
        "uncertain": [
            {
                "name": f"input {number}",
                "link": one.link,
                "nodes": one.nodes,
                "group": one.group,
                "sd": _precision(one.precision),
            }
            for number, one in enumerate(world.uncertain_inputs)
        ],
    } | {
        f"{role}_error_sd": {name: _precision(own) for name, own in by_node.items()}
        for role, by_node in world.price_errors.items()
    }


def _link(link, folder):
    weights = link.weights
    if isinstance(weights, list):
        weights = f"{link.name}.csv"
        table = pd.DataFrame(link.weights, columns=["receiver", "sender", "weight"])
        table.to_csv(folder / weights, index=False)
    if isinstance(link.error, dict):
        error = {name: _precision(precision) for name, precision in link.error.items()}
    else:
        error = link.error and _precision(link.error)
    form = None if link.form == "level" else link.form
    return {"source": link.source, "weights": weights, "form": form, "error_sd": error}


def _view(view):
    return {
        "link": view.link,
        "nodes": view.nodes,
        "from": view.year,
        "to": view.year,
        view.measure: view.stated,
        "sd": view.sd,
    }


def _stand_in(stand_in):
    if stand_in.growth is None:
        return stand_in.rule
    return {
        "rule": stand_in.rule,
        "growth": stand_in.growth,
        "multiplier": stand_in.multiplier,
        "sd": _precision(stand_in.sd),
    }


def _precision(precision):
    if not precision.autocorrelation and not precision.cumulative:
        return f"{precision.sd!r}%" if precision.in_percent else precision.sd
    return {
        "percent" if precision.in_percent else "sd": precision.sd,
        "autocorrelation": precision.autocorrelation,
        "cumulative": precision.cumulative,
    }


def write_node(node, world, folder):
    if node.kind != "reduced":
        _write_model(node, folder)
        return
    full = folder.with_name(f"{folder.name}_FULL")
    _write_model(node, full)
    lagged = [
        name
        for name in node.endogenous
        if any(f"{name}(-1)" in one.right for one in node.equations)
    ]
    model = in_model_names(node)
    worldlink.reduce(
        full,
        first=world.years[0],
        last=world.years[-1],
        method="roots",
        order=len(lagged),
        inputs=[name for name in model.published if name not in model.endogenous],
        outputs=[name for name in model.published if name in model.endogenous],
        out=folder,
    )


def _write_model(node, folder):
    folder.mkdir(exist_ok=True)
    published = node.published
    if node.model_names:
        names = dict.fromkeys([*node.published, *node.model_names])
        published = {name: node.model_names.get(name, name) for name in names}
    node = in_model_names(node)
    data = pd.DataFrame(node.data)
    settings = {
        "data": "data.csv",
        "publish": published,
        "link": _by_group(node.links) | {"set_aside": [one.variable for one in node.set_aside]},
        "receive": node.receives,
        "anticipation": _by_group(
            {
                (f"{role}_sd", group): _precision(own)
                for (role, group), own in node.anticipations.items()
            }
        ),
    }
    if node.per_year > 1:
        settings["conversion"] = _conversion(node)
    if node.kind == "closed":
        errors = {f"{one.variable}_ERROR": one.sd for one in node.equations if one.sd}
        data[list(errors)] = 0.0
        (folder / "model.py").write_text(closed_program(node))
        settings["closed"] = {
            "python": "model.py:solve",
            "returns": node.endogenous,
            "leads": node.has_leads,
            "errors": errors,
        }
    else:
        (folder / "model.txt").write_text(model_text(node))
        settings |= {"model": "model.txt", "disclose": True} | model_settings(node, folder)
    if node.outturns:
        start = node.rows(LAST_KNOWN + 1, LAST_KNOWN + 1)[0]
        _write_series(pd.DataFrame(node.outturns), node, start, folder / "outturns.csv")
        settings["outturns"] = "outturns.csv"
    _write_series(data, node, 0, folder / "data.csv")
    write_toml(folder / "node.toml", settings)


def write_model_alone(node, folder):
    """The files of a model outside any round."""
    folder.mkdir()
    (folder / "model.txt").write_text(model_text(node))
    _write_series(pd.DataFrame(node.data), node, 0, folder / "data.csv")
    write_toml(folder / "settings.toml", model_settings(node, folder))


def _write_series(table, node, first_row, path):
    labels = [node.label(first_row + row) for row in range(len(table))]
    table.set_axis(labels).to_csv(path, index_label="period")


def model_text(node):
    lines = [f"@coef {name} = 0" for name in COEFFICIENTS] if node.estimation else []
    for equation in node.equations + node.set_aside:
        lines.append(f"{'@identity ' * equation.is_identity}{equation.left} = {equation.right}")
        if equation.sd:
            lines.append(f"@innov {equation.variable} {equation.sd!r}")
    return "\n".join(lines) + "\n"


def model_settings(node, folder):
    """The keys of docs/model-settings.md."""
    settings = {"track": node.track, "terminal": node.terminal}
    if rule := node.add_factor_rule:
        settings["add_factor"] = [
            {"equations": [rule.equation], "mean_of_last": rule.mean_of_last, "decay": rule.decay}
        ]
    if node.uncertain:
        settings["uncertain"] = {name: _precision(own) for name, own in node.uncertain.items()}
    if node.estimation:
        sample = {"from": FIRST_YEAR + 1, "to": node.estimation.last_year}
        settings["estimation"] = sample | {"tune": True}
    if node.residuals:
        settings["errors"] = _errors(node, folder)
    start = node.rows(LAST_KNOWN + 1, LAST_KNOWN + 1)[0]
    settings["survey"] = [
        {
            "expression": survey.expression,
            "from": node.label(start + survey.period),
            "to": node.label(start + survey.period),
            "value": survey.value,
            "sd": survey.sd,
        }
        for survey in node.surveys
    ]
    return settings


def _errors(node, folder):
    residuals = node.residuals
    if residuals.table is None:
        return {"equations": residuals.equations, "from": FIRST_YEAR + 1, "to": residuals.last_year}
    table = pd.DataFrame(residuals.table, columns=residuals.equations)
    _write_series(table, node, node.per_year, folder / "residuals.csv")
    return {"residuals": "residuals.csv"}


def _by_group(by_key_and_group):
    table = {"groups": {}}
    for (key, group), value in by_key_and_group.items():
        place = table if group is None else table["groups"].setdefault(group, {})
        place[key] = value
    return table


def _conversion(node):
    table = {"default": "mean", "spread": node.spread}
    for rule in ("sum", "last"):
        table[rule] = [name for name in node.public if node.rules[name] == rule]
    return table


def write_toml(path, document):
    lines = [f"{key} = {_toml(value)}" for key, value in document.items() if _is_given(value)]
    Path(path).write_text("\n".join(lines) + "\n")


def _is_given(value):
    if isinstance(value, dict):
        return any(map(_is_given, value.values()))
    return bool(value) if isinstance(value, list) else value is not None


def _toml(value):
    if isinstance(value, dict):
        pairs = [f"{key} = {_toml(own)}" for key, own in value.items() if _is_given(own)]
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        return f"[{', '.join(_toml(own) for own in value)}]"
    return json.dumps(value.item() if isinstance(value, np.generic) else value)
