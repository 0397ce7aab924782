"""All of a model's equations, estimated as its settings say."""

from __future__ import annotations

import dataclasses
import logging
from collections.abc import Mapping
from typing import TypeVar

import numpy as np
import pandas as pd

from worldlink_common.errors import DataError, InputError, ModelError
from worldlink_common.names import Names, listing, suggestion
from worldlink_common.periods import Span
from worldlink_common.tables import SeriesTable
from worldlink_model.bad_cells import refuse_bad_cells
from worldlink_model.estimation.autoregression import cochrane_orcutt
from worldlink_model.estimation.estimates import Estimates
from worldlink_model.estimation.fit import Estimate, two_stage, update_priors
from worldlink_model.estimation.priors import replace_priors
from worldlink_model.estimation.regression import Design, Regression, coefficients_of
from worldlink_model.estimation.tuning import merge, posterior_probabilities, run_filter
from worldlink_model.expression import ONE, Expression, Variable, variables
from worldlink_model.forecast.expressions import parse_expressions
from worldlink_model.model import ParsedModel, stored_sample
from worldlink_model.problem import Problem
from worldlink_model.settings import Estimation, Prior, Rival, Sample

V = TypeVar("V")

logger = logging.getLogger("worldlink.model")

_WIDE_PADDING = Estimation().padding_sd


class Estimator:
    """Has a design and a sample for each equation."""

    def __init__(self, model: ParsedModel, table: SeriesTable, settings: Estimation) -> None:
        self._settings = settings
        self._table = table
        self._own_sample = "stored sample" if model.origin.samples else "TSRANGE"
        chosen = _chosen_equations(model, settings)
        instruments, self._model = _instruments(model, chosen, settings, table.names)
        data, self._bad_cells = table.read_usable(self._model.variables)
        self._data = model.without_adjustments(data)
        self.designs = [
            Design(self._model, model.equation_of[name], instruments[name]) for name in chosen
        ]
        self._refuse_shared_coefficients()
        self.samples = [
            self._sample(design, chosen[design.equation.variable]) for design in self.designs
        ]
        self._priors = self._spelled_priors(settings.priors)
        self._drift = self._spelled(settings.drift)
        for design in self.designs:
            self._refuse_what_the_text_excludes(design)

    def _refuse_what_the_text_excludes(self, design: Design) -> None:
        has_priors = any(name in self._priors for name in design.names)
        if design.rho_names and (self._settings.method != "ols" or has_priors):
            raise InputError(
                f"{design.where} has autoregressive errors, which only least squares without "
                "priors estimates. Use that, or leave the equation out with 'equations'."
            )
        for restriction in design.equation.specification.restrictions:
            if drifting := [name for name in restriction.weights if self._drift.get(name)]:
                raise InputError(
                    f"{design.where}: a drift of {listing(drifting)} would break the restriction "
                    f"on line {restriction.line}. Remove one of them."
                )

    def _refuse_shared_coefficients(self) -> None:
        for design in self.designs:
            for other in self._model.equations:
                shared = set(design.names) & set(coefficients_of(other))
                if shared and other is not design.equation and not other.is_identity:
                    raise ModelError(
                        f"{design.where} shares {listing(sorted(shared))} with line {other.line}, "
                        "but equations are estimated one at a time. Give each its own coefficients."
                    )

    def _spelled(self, stated: Mapping[str, V]) -> dict[str, V]:
        """`stated`, with each coefficient's name as the model spells it."""
        known = Names(self._model.coefficients)
        for name in stated:
            if name not in known:
                raise InputError(
                    f"Estimation: {self._model.source} has no coefficient "
                    f"{name}.{suggestion(name, known)}"
                )
        return {known.add(name): value for name, value in stated.items()}

    def _spelled_priors(self, priors: Mapping[str, Prior]) -> dict[str, Prior]:
        return {
            name: prior.model_copy(update={"covariance": self._spelled(prior.covariance or {})})
            for name, prior in self._spelled(priors).items()
        }

    def _error_sds(self, rival: Rival) -> list[float | None]:
        """For each equation, the sd that the rival states for its error (Athans 5.11), if any."""
        what = f"The error_sd of the rival {rival.name}"
        stated = {
            self._model.find_equation(name, what).variable: sd
            for name, sd in (rival.error_sd or {}).items()
        }
        estimated = [design.equation.variable for design in self.designs]
        if others := [name for name in stated if name not in estimated]:
            raise InputError(f"{what} names {listing(others)}, which is not estimated. Remove it.")
        return [stated.get(name) for name in estimated]

    def _sample(self, design: Design, stated: Sample) -> Span:
        """An equation's own settings win over its text, which the common settings only narrow."""
        first = stated.first or self._settings.first
        last = stated.last or self._settings.last
        if in_text := design.equation.specification.sample:
            first, last = self._ends_within(in_text, design, stated)
        elif (stored := stored_sample(design.equation, self._model.origin)) and not (
            first and last
        ):
            raise InputError(
                f"{design.where}: its stored sample, '{stored}', is not one run of periods. Give "
                "'from' and 'to'."
            )
        whole = Span(self._data.index[0], self._data.index[-1])
        # At an open end, a bad cell would shorten the sample as if it were an empty one.
        widest = Sample(first=first, last=last).span(whole)
        terms = [leaf for leaf in design.equation.leaves if isinstance(leaf, Variable)]
        refuse_bad_cells(self._bad_cells, [*terms, *design.reads], widest)
        if first is None or last is None:
            lacking = np.any(design.missing(self.history(design, whole), self._table), axis=1)
            complete = whole.index[~lacking] if not lacking.all() else whole.index
            whole = Span(complete[0], complete[-1])
        sample = Sample(first=first, last=last).span(whole)
        if sample.last < whole.first or sample.first > whole.last:
            raise DataError(f"{design.where}: the data cover {whole}, and so nothing of {sample}.")
        return sample

    def _ends_within(
        self, in_text: Span, design: Design, stated: Sample
    ) -> tuple[pd.Period, pd.Period]:
        first = in_text.first
        last = in_text.last
        # Each end is taken alone, as either may lie beyond the other end of the text's sample.
        if (common := self._settings.first) is not None:
            first = max(first, _periods_of(common, in_text).first)
        if (common := self._settings.last) is not None:
            last = min(last, _periods_of(common, in_text).last)
        if stated.first is not None:
            first = _periods_of(stated.first, in_text).first
        if stated.last is not None:
            last = _periods_of(stated.last, in_text).last
        if last < first:
            raise InputError(
                f"{design.where}: its {self._own_sample}, {in_text}, has no period in the sample "
                "that is asked for. Change one, or give the equation its own 'from' and 'to'."
            )
        return first, last

    def history(self, design: Design, sample: Span) -> Problem:
        return Problem.from_data(self._model, self._data, sample, design.reads)

    def run(self) -> Estimates:
        histories = [
            self.history(design, sample)
            for design, sample in zip(self.designs, self.samples, strict=True)
        ]
        self._warn_where_the_text_won()
        fits, probabilities = self.fit(histories)
        names = [design.equation.variable for design in self.designs]
        return Estimates.of(dict(zip(names, fits, strict=True)), self._settings, probabilities)

    def _warn_where_the_text_won(self) -> None:
        cut_short = []
        for design, sample in zip(self.designs, self.samples, strict=True):
            in_text = design.equation.specification.sample
            if in_text is None:
                continue
            first = _periods_of(self._settings.first or sample.first, sample).first
            last = _periods_of(self._settings.last or sample.last, sample).last
            if first < sample.first == in_text.first or last > sample.last == in_text.last:
                cut_short.append(design.equation.variable)
        if cut_short:
            logger.warning(
                "%s: the %s gives %s a shorter sample than is asked for. To override it, give "
                "an equation its own 'from' and 'to'.",
                self._model.source,
                self._own_sample,
                listing(cut_short),
            )

    def fit(
        self, histories: list[Problem], lags_from: list[Problem] | None = None
    ) -> tuple[list[Estimate], pd.DataFrame | None]:
        """Each equation on its own history. With rivals, also their probabilities by period.

        `lags_from` are other histories, from which lags and leads are read.
        """
        regressions = [
            design.evaluate(history, lags, self._table)
            for design, history, lags in zip(
                self.designs, histories, lags_from or histories, strict=True
            )
        ]
        if self._settings.method == "2sls":
            return [two_stage(regression) for regression in regressions], None
        if self._settings.method == "ols":
            fits = [
                cochrane_orcutt(regression, design.rho_names)
                if design.rho_names
                else update_priors(regression, self._priors)
                for design, regression in zip(self.designs, regressions, strict=True)
            ]
            return fits, None
        sigmas = [self._model.innovations.get(design.equation.variable) for design in self.designs]
        if self._settings.rival:
            return self._reconcile(regressions, sigmas)
        fits = [
            run_filter(regression, self._priors, self._drift, sigma)[0]
            for regression, sigma in zip(regressions, sigmas, strict=True)
        ]
        return fits, None

    def _reconcile(
        self, regressions: list[Regression], sigmas: list[float | None]
    ) -> tuple[list[Estimate], pd.DataFrame]:
        """Athans's reconciliation: a filter for each rival, on one structure padded with zeros."""
        rivals = self._settings.rival
        span = Span(min(s.first for s in self.samples), max(s.last for s in self.samples))
        if any(rival.without for rival in rivals) and self._settings.padding_sd == _WIDE_PADDING:
            logger.warning(
                "A rival starts each coefficient that it is 'without' at 0, with an sd of "
                "'padding_sd' = %g, and still learns it. So the probabilities do not test whether "
                "the term is needed. For that, set padding_sd = 1e-9.",
                _WIDE_PADDING,
            )
        log_likelihoods = np.zeros((len(span), len(rivals)))
        fits_by_equation: list[list[Estimate]] = [[] for _ in regressions]
        for column, rival in enumerate(rivals):
            padding = dict.fromkeys(rival.without, Prior(mean=0.0, sd=self._settings.padding_sd))
            priors = replace_priors(self._priors, self._spelled_priors(rival.priors))
            priors = replace_priors(priors, self._spelled(padding))
            error_sds = [
                sd or common for sd, common in zip(self._error_sds(rival), sigmas, strict=True)
            ]
            for regression, stated, fits in zip(
                regressions, error_sds, fits_by_equation, strict=True
            ):
                _refuse_flat_priors(regression, priors, rival.name)
                # Fitted without priors, the error's sd is the same for all that state none.
                sigma = stated or update_priors(regression, {}).sigma
                fit, log_likelihood = run_filter(regression, priors, self._drift, sigma)
                log_likelihoods[_rows(span, regression.sample), column] += log_likelihood
                fits.append(fit)
        at_start = [rival.probability for rival in rivals]
        probabilities = posterior_probabilities(at_start, log_likelihoods)
        merged = [
            merge(fits, probabilities[_rows(span, regression.sample)])
            for regression, fits in zip(regressions, fits_by_equation, strict=True)
        ]
        return merged, pd.DataFrame(probabilities, span.index, [rival.name for rival in rivals])


def _chosen_equations(model: ParsedModel, settings: Estimation) -> dict[str, Sample]:
    """By variable: those that are named, or else all that have coefficients but the identities."""
    if settings.equations:
        return {
            model.find_equation(name, "Estimation").variable: sample
            for name, sample in settings.equations.items()
        }
    chosen = {
        equation.variable: Sample()
        for equation in model.equations
        if coefficients_of(equation) and not equation.is_identity
    }
    if not chosen:
        raise ModelError(f"{model.source} has no coefficient to estimate. Declare them with @coef.")
    return chosen


def _periods_of(period: pd.Period, like: Span) -> Span:
    """At the frequency of `like`. A year stands for all its quarters or months."""
    return Sample(first=period, last=period).span(like)


def _instruments(
    model: ParsedModel, chosen: Mapping[str, Sample], settings: Estimation, available: Names
) -> tuple[dict[str, dict[str, Expression]], ParsedModel]:
    """Each equation's instruments by their text, and the model with a column for all they read.

    An equation's own settings win over the IV> of its text, and that over the common settings.
    """
    in_text = {name: model.equation_of[name].specification.instruments for name in chosen}
    if settings.method != "2sls":
        if unused := [name for name in chosen if in_text[name]]:
            logger.warning(
                '%s: as in bimets, the IV> of %s count only when asked for: use method = "2sls".',
                model.source,
                listing(unused),
            )
        return {name: {} for name in chosen}, model

    instruments: dict[str, dict[str, Expression]] = {}
    for name, stated in chosen.items():
        texts = stated.instruments or settings.instruments
        if in_text[name] and not stated.instruments:
            instruments[name] = dict(in_text[name])
            read = [term.name for one in in_text[name].values() for term in variables(one)]
            model = dataclasses.replace(model, given=(*model.given, *read))
        elif not texts:
            raise InputError(
                f'{model.where(model.equation_of[name])} has no instruments, which method = "2sls" '
                "needs. Give 'instruments', or leave the equation out with 'equations'."
            )
        else:
            expressions, model = parse_expressions(model, texts, available)
            instruments[name] = {"1": ONE, **dict(zip(texts, expressions, strict=True))}
    return instruments, model


def _refuse_flat_priors(regression: Regression, priors: Mapping[str, Prior], rival: str) -> None:
    if flat := [name for name in regression.names if name not in priors]:
        raise InputError(
            f"{regression.where}: the rival {rival} needs a prior for {listing(flat)}, "
            "as a flat one gives no probability. State a mean and an sd."
        )


def _rows(span: Span, part: Span) -> slice:
    return slice(span.offset(part.first), span.offset(part.last) + 1)
