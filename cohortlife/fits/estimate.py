"""Keep all that is served from one population's fit, whichever model ran."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cohortlife.arrays import Floats, Ints, Mask
from cohortlife.data.surface import Surface
from cohortlife.errors import FitError, Notice, spans
from cohortlife.fits import plausibility
from cohortlife.fits.description import describe_fit, describe_reference
from cohortlife.fits.long_term import long_term_factors, long_term_warnings
from cohortlife.fits.plan import Plan
from cohortlife.fits.shocks import ShockExcess
from cohortlife.models.base import Fitted, Parameter, State
from cohortlife.numerics.poisson import deviance_residuals
from cohortlife.tables.closure import Closer
from cohortlife.tables.completed import CompletedRates
from cohortlife.tables.projected import ProjectedRates
from cohortlife.tables.scenarios import Scenarios
from cohortlife.version import __version__

AXES = ("age", "year", "cohort")
# Beyond these a rate is 0 or 1 for every purpose, and inside them single precision is safe.
RATE_BOUNDS = (1e-12, 1e3)


@dataclass(frozen=True, eq=False)
class Estimate:
    """What a fit keeps: its central rates, parameters, diagnostics, and the state for refits."""

    plan: Plan
    completed: CompletedRates
    fitted_rates: Floats
    """The model's rates in the observed cells, before closure and shocks; NaN where it has none."""
    residuals: Floats
    """Deviance residuals on the surface; NaN where a cell had no weight."""
    parameters: pd.DataFrame
    diagnostics: Mapping[str, Any]
    choices: Mapping[str, Any]
    warnings: tuple[Notice, ...]
    state: State
    software_version: str = __version__
    long_term_factors: Floats | None = None
    """What a long-term rate made of the closed trend. Scenarios and refits take them too."""

    @property
    def settings(self) -> dict[str, Any]:
        """Every setting, with the model's own choices filled in, ready to be asked again."""
        settings = self.plan.settings.model_dump(mode="json")
        return settings | {"model": settings["model"] | dict(self.choices)}

    @property
    def used_surface(self) -> Surface:
        """The plan's surface, with no weight in the years that the model itself set aside."""
        return _without_unused_years(self.plan.surface, np.isfinite(self.residuals))

    def in_parameter_rows(self, refitted: Sequence[Parameter]) -> Floats:
        """A refit's values for the rows of `parameters`, matched by name; NaN where it has none.

        A fit that an earlier release stored can lack some of the names that a refit gives.
        """
        by_name = defaultdict(list)
        for each in refitted:
            by_name[each.name].append(each)
        values = np.full(len(self.parameters), np.nan)
        for name, rows in self._parameter_rows.items():
            if named := by_name[name]:
                values[rows] = named[0].values if len(named) == 1 else _parameter_values(named)
        return values

    @cached_property
    def _parameter_rows(self) -> dict[str, Ints]:
        names = self.parameters["parameter"].to_numpy()
        return {name: np.flatnonzero(names == name) for name in set(names)}

    @cached_property
    def shocks(self) -> ShockExcess | None:
        """The excess that `completed` has over the model's trend."""
        return ShockExcess.of(self.plan, self.fitted_rates)

    def closed(self, rates: Floats) -> Floats:
        """A refit's rates, or scenarios of them, closed and with any long-term rate."""
        closed = self._closer(rates.clip(*RATE_BOUNDS))
        if (np.isnan(closed) & self.completed.held).any():
            raise FitError("The refit could not complete every cohort.")
        return closed if self.long_term_factors is None else closed * self.long_term_factors

    @cached_property
    def _closer(self) -> Closer:
        return _closer_of(self.plan, self.completed.cohorts)

    def projected_rates(
        self, scenarios: Scenarios | None = None, warnings: Sequence[Notice] = ()
    ) -> ProjectedRates:
        """What tables and valuations read, with the scenarios and warnings of any bootstrap."""
        surface, closure = self.plan.observed, self.plan.settings.closure
        notices = (*self.warnings, *warnings)
        model, baseline = self.plan.settings.model, self.plan.baseline
        extendable = model.takes_last_cohort and (baseline is None or baseline.central.extendable)
        central = replace(self.completed, extendable=extendable)
        reference = baseline and describe_reference(baseline.description, self.parameters, surface)
        words = describe_fit(surface, self.plan.settings, reference or "")
        rates = ProjectedRates(central, surface.sex, closure, surface, scenarios, notices, words)
        inherited = baseline.long_term if baseline else None
        return replace(rates, long_term=self.plan.settings.long_term or inherited)


def estimate_of(plan: Plan, fitted: Fitted) -> Estimate:
    model, surface = plan.settings.model, plan.surface
    report = fitted.report()
    completed, factors = _complete(plan, fitted.rates), None
    if long_term := plan.settings.long_term:
        factors = long_term_factors(long_term, completed, plan.observed)
        completed = replace(completed, rates=completed.rates * factors)

    in_sample = fitted.rates[: len(surface.ages), : len(surface.cohorts)]
    in_sample = np.where(plan.observed.observed & np.isfinite(in_sample), in_sample, np.nan)
    residuals = report.residuals
    if residuals is None:
        residuals, seen = np.full(in_sample.shape, np.nan), surface.observed
        expected = surface.exposures[seen] * in_sample[seen]
        residuals[seen] = deviance_residuals(surface.deaths[seen], expected)
    weights = surface.weights if report.weights is None else report.weights
    used = (weights > 0) & np.isfinite(residuals)
    deviance = float((weights[used] * residuals[used] ** 2).sum())
    used_surface = _without_unused_years(surface, used)
    diagnostics = {
        "converged": bool(fitted.converged),
        "deviance": deviance,
        "effective_dimension": float(report.effective_dimension),
        "bic": float(deviance + np.log(max(used.sum(), 1)) * report.effective_dimension),
        "cells": int(used.sum()),
        "outlier_years": [],
        "flaws": plan.data.findings(used_surface.weighted_years),
        **report.diagnostics,
    }
    warnings = (
        *surface.warnings,
        *plan.data.warnings(used_surface.weighted_years),
        *_incomplete_fit_warnings(model.name, fitted, completed, surface),
        *report.warnings,
        *long_term_warnings(long_term, plan.observed),
        *plausibility.forecast_warnings(completed, used_surface, plan.settings.closure),
    )
    parameters = list(fitted.parameters())
    if shocks := ShockExcess.of(plan, in_sample):
        rates = np.minimum(completed.rates * shocks.factors, RATE_BOUNDS[1])
        completed = replace(completed, rates=rates)
        parameters += shocks.parameters(shocks.logs)
    return Estimate(
        plan=plan,
        completed=completed,
        fitted_rates=in_sample,
        residuals=np.where(used, residuals, np.nan),
        parameters=_parameter_table(parameters),
        diagnostics=diagnostics,
        choices=report.choices,
        warnings=warnings,
        state=fitted.state(),
        long_term_factors=factors,
    )


def _closer_of(plan: Plan, cohorts: Ints) -> Closer:
    surface, closure = plan.surface, plan.settings.closure
    return Closer(int(surface.ages[0]), _first_ages(surface, cohorts), closure, RATE_BOUNDS[1])


def _without_unused_years(surface: Surface, used: Mask) -> Surface:
    ignored = np.setdiff1d(surface.weighted_years, surface.cell_years[used]).tolist()
    return replace(surface, year_weights={**surface.year_weights, **dict.fromkeys(ignored, 0.0)})


def _first_ages(surface: Surface, cohorts: Ints) -> Ints:
    return surface.first_ages.take(np.arange(len(cohorts)), mode="clip")


def _complete(plan: Plan, rates: Floats) -> CompletedRates:
    cohorts = plan.problem.cohorts
    if not np.isfinite(rates).any():
        raise FitError("The model could complete no cohort. Widen the ranges, or choose another.")
    bounded = np.where(np.isfinite(rates), rates, np.nan).clip(*RATE_BOUNDS)
    closed = _closer_of(plan, cohorts)(bounded)
    ages = np.arange(len(closed)) + plan.surface.ages[0]
    inside = ages[:, None] >= _first_ages(plan.surface, cohorts)
    whole = (np.isfinite(closed) | ~inside).all(axis=0) & inside[-1]
    if not whole.any():
        raise FitError("The model left a gap in every cohort. Narrow `ages` to those with data.")
    return CompletedRates(ages, cohorts, np.where(inside & whole, closed, np.nan))


def _incomplete_fit_warnings(
    name: str, fitted: Fitted, completed: CompletedRates, surface: Surface
) -> Iterator[Notice]:
    if not fitted.converged:
        yield Notice(
            "not_converged",
            f"The fit of {name} did not converge, so its rates may be wrong. Leave out sparse "
            "ages or cohorts, or choose a simpler model.",
        )
    wanted = completed.cohorts[_first_ages(surface, completed.cohorts) <= completed.ages[-1]]
    if left_out := set(wanted.tolist()) - set(completed.first_ages):
        message = f"{name} could not complete cohorts {spans(left_out)}, so they have no table."
        yield Notice("cohorts_left_out", message)


def _parameter_values(parameters: Sequence[Parameter]) -> Floats:
    return np.concatenate([np.empty(0), *(np.ravel(p.values) for p in parameters)])


def _parameter_table(parameters: Sequence[Parameter]) -> pd.DataFrame:
    sizes = [np.size(p.values) for p in parameters]
    names = np.repeat(np.array([p.name for p in parameters], dtype=str), sizes)
    labels = {axis: np.full(len(names), np.nan) for axis in AXES}
    for parameter, end, size in zip(parameters, np.cumsum(sizes), sizes, strict=True):
        if parameter.axis is not None:
            labels[parameter.axis][end - size : end] = parameter.labels
    return pd.DataFrame({"parameter": names, **labels, "value": _parameter_values(parameters)})
