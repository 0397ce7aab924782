"""EViews' scenarios. A model is solved as its Baseline, which may itself set equations aside."""

from __future__ import annotations

import logging
import re

from worldlink_common.containers import Page
from worldlink_common.containers.contents import SAVE_AS_WF2, StoredModel, StoredScenario
from worldlink_common.errors import ModelError
from worldlink_common.names import listing
from worldlink_model.containers.statement import Statement

logger = logging.getLogger("worldlink.model")

_EXCLUDE = re.compile(r"(?P<name>\w+)\s*(?:\(\s*\"?(?P<sample>[^)\"]*)\"?\s*\))?")


def as_baseline(
    statements: list[Statement], page: Page, model: StoredModel, source: str
) -> list[Statement]:
    """The statements, less those about the variables that the Baseline excludes."""
    if model.scenarios is None:
        logger.warning(
            "%s: its scenarios cannot be read, so any that exclude or override variables are not "
            "applied. %s",
            source,
            SAVE_AS_WF2,
        )
        return statements
    baselines = [scenario for scenario in model.scenarios if scenario.name.casefold() == "baseline"]
    baseline = baselines[0] if baselines else StoredScenario("Baseline")
    others = [scenario for scenario in model.scenarios if scenario is not baseline]
    if unapplied := [scenario.name for scenario in others if _changes_anything(scenario)]:
        logger.warning(
            "%s is solved as its Baseline, without the excludes and overrides of %s.",
            source,
            listing(unapplied),
        )
    _refuse_what_has_no_counterpart(baseline, source)
    endogenous = {statement.variable(page) for statement in statements if not statement.keyword}
    excluded = _excluded(baseline, endogenous, source)
    if excluded:
        logger.warning(
            "%s: its Baseline excludes %s, so the data take the place of those equations.",
            source,
            listing(excluded),
        )
    return [statement for statement in statements if statement.variable(page) not in excluded]


def _changes_anything(scenario: StoredScenario) -> bool:
    named = scenario.excludes + scenario.overrides
    return bool(named.strip()) or scenario.has_exclusion_rule


def _refuse_what_has_no_counterpart(baseline: StoredScenario, source: str) -> None:
    if overridden := baseline.overrides.split():
        raise ModelError(
            f"{source}: its Baseline overrides {listing(overridden)}, so EViews reads series like "
            f"{overridden[0]}_0 in their place. In EViews, copy those values to the series "
            "themselves, remove the overrides, and save the workfile again."
        )
    if baseline.has_exclusion_rule:
        raise ModelError(
            f"{source}: its Baseline excludes variables by an option, and not by name. In EViews, "
            "switch that off and save the workfile again. A scenario with 'exogenise' holds a "
            "variable at given values."
        )


def _excluded(baseline: StoredScenario, endogenous: set[str | None], source: str) -> list[str]:
    names = []
    for entry in _EXCLUDE.finditer(baseline.excludes):
        name = entry["name"].upper()
        sample = (entry["sample"] or "@all").strip()
        if name not in endogenous:
            continue
        if sample.casefold() != "@all":
            raise ModelError(
                f"{source}: its Baseline excludes {name} for {sample} only. In EViews, remove "
                "that exclude and save the workfile again. Then hold the variable over those "
                "periods with a scenario."
            )
        names.append(name)
    return names
