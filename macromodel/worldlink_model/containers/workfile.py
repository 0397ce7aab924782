"""A model object of a workfile, as text that needs nothing from the workfile but its series."""

from __future__ import annotations

import logging

import numpy as np

from worldlink_common.containers import Page
from worldlink_common.containers.contents import StoredModel
from worldlink_common.names import Names, listing
from worldlink_model.containers.baseline import as_baseline
from worldlink_model.containers.links import expand_links
from worldlink_model.containers.references import References
from worldlink_model.containers.stale_means import with_means_as_solved
from worldlink_model.containers.statement import Statement
from worldlink_model.model import ModelText

logger = logging.getLogger("worldlink.model")


def workfile_text(
    page: Page, model: StoredModel, source: str, other_series: Names | None
) -> ModelText:
    """`other_series` are the names in the data, unless the data are the page itself."""
    statements = as_baseline(expand_links(page, model, source), page, model, source)
    references = References(page, other_series)
    text = references.text_of(with_means_as_solved(statements, page), source)
    if other_series is None:
        _warn_of_stored_values(page, references.series, source)
    else:
        _warn_of_lost_add_factors(page, statements, other_series, source)
    if references.replaced_scalars:
        logger.warning(
            "%s: the data hold %s, which so takes the place of the workfile's scalar. To use the "
            "scalar, remove it from the data.",
            source,
            listing(references.replaced_scalars),
        )
    return text


def _warn_of_stored_values(page: Page, used: Names, source: str) -> None:
    if computed := [name for name in used if name in page.computed]:
        logger.warning(
            "%s: EViews works out %s from a formula or a link. The values last saved are used, "
            "and do not follow the solution. To make them follow it, add an identity.",
            source,
            listing(computed),
        )


def _warn_of_lost_add_factors(
    page: Page, statements: list[Statement], other_series: Names, source: str
) -> None:
    declared = [s.text.split()[-1].upper() for s in statements if s.keyword == "add"]
    lost = [
        name
        for name in declared
        if name not in other_series and np.nan_to_num(page.series.get(name, 0.0)).any()
    ]
    if lost:
        logger.warning(
            "%s: the add factors %s have values in the workfile, but the data lack them, so they "
            "are 0. To keep them, add them to the data.",
            source,
            listing(lost),
        )
