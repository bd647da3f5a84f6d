"""A fitted cohort Lee-Carter model: its completed rates, its futures and its report."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cohortlife.arrays import Floats, Ints, Mask
from cohortlife.data.surface import Surface
from cohortlife.errors import Notice, spans
from cohortlife.models.base import Fitted, Parameter, Report, State
from cohortlife.models.cohort_lee_carter.likelihood import CohortLikelihood
from cohortlife.models.cohort_lee_carter.period_effect import (
    OutlierSearch,
    series_positions,
    series_years,
)
from cohortlife.models.cohort_lee_carter.smoothing import PenalisedFit
from cohortlife.numerics.arima import Arima
from cohortlife.numerics.families import LARGEST_LOG_RATE

DOUBTFUL_ERROR, USELESS_ERROR = 0.15, 0.75
"""Limits on the standard error of a cohort's completed log rates."""
FEWEST_AGES_TRUSTED = 15
FEWEST_COHORTS_TRUSTED = 10
RISING_AGES, RISING_SPAN = (50, 95), 10
"""Between these ages, human mortality always rises over this many years."""


@dataclass(frozen=True, eq=False)
class CohortLeeCarterFit(Fitted):
    likelihood: CohortLikelihood
    smoothed: PenalisedFit
    outlier_years: Ints
    errors: Floats
    """The base fit's `completion_errors`, which decide the cohorts that every refit completes."""
    period_model: Arima | None
    search: OutlierSearch | None = None
    """Absent where the outliers were given, and so in every refit."""

    def state(self) -> State:
        state = {
            **self.smoothed.estimate.vectors,
            "lambdas": self.smoothed.lambdas,
            "anchors": self.smoothed.anchors,
            "outlier_years": self.outlier_years,
            "fitted_cohorts": self.likelihood.fitted_cohorts,
            "errors": self.errors,
        }
        if model := self.period_model:
            state |= {
                "period_order": np.array(model.order[:3]),
                "period_shape": model.unconstrained,
            }
        return state

    def parameters(self) -> Sequence[Parameter]:
        """On the paper's scale, where each beta sums to one."""
        likelihood, surface = self.likelihood, self.likelihood.surface
        vectors = likelihood.orthogonal(self.smoothed.estimate.vectors)
        fitted = likelihood.fitted_cohorts
        found = [Parameter("alpha", vectors["alpha"], "age", surface.ages)]
        for beta, kappa in likelihood.products:
            scale = vectors[beta].sum()
            found += [
                Parameter(beta, vectors[beta] / scale, "age", surface.ages),
                Parameter(kappa, vectors[kappa][fitted] * scale, "cohort", surface.cohorts[fitted]),
            ]
        if model := self.period_model:
            known = model.series.weights > 0
            years = series_years(likelihood)[known]
            found += [
                Parameter("gamma", model.series.values[known], "year", years),
                Parameter("gamma_drift", model.constant),
                Parameter("gamma_variance", model.variance),
            ]
            for part, values in zip(("ar", "ma"), model.coefficients, strict=True):
                found += [Parameter(f"gamma_{part}{lag}", v) for lag, v in enumerate(values, 1)]
        if search := self.search:
            found.append(Parameter("outlier_gamma", search.gamma, "year", search.years))
        return found

    def simulate(self, rng: np.random.Generator, paths: int) -> Floats:
        if (model := self.period_model) is None:
            return super().simulate(rng, paths)
        horizon = _horizon(self.likelihood)
        surprises = model.simulate(rng, horizon, paths) - model.forecast(horizon)
        return self.rates * np.exp(_in_unfitted_years(self.likelihood, surprises))

    def report(self) -> Report:
        likelihood, smoothed = self.likelihood, self.smoothed
        problem = likelihood.penalised(smoothed.lambdas, smoothed.anchors)
        lambdas = zip(likelihood.predictor.age_names, smoothed.lambdas.tolist(), strict=True)
        years = self.outlier_years.tolist()
        diagnostics: dict[str, Any] = {"outlier_years": years}
        if self.period_model:
            diagnostics["period_order"] = list(self.period_model.order[:3])
        return Report(
            problem.effective_dimension(smoothed.estimate.vectors),
            choices={"smoothing": dict(lambdas), "outliers": years},
            diagnostics=diagnostics,
            warnings=self._doubtful_cohorts() + self._short_history(),
            weights=likelihood.weights * can_complete(self.errors),
        )

    def _doubtful_cohorts(self) -> list[Notice]:
        surface, seen = self.likelihood.surface, np.count_nonzero(self.likelihood.weights, axis=0)
        seen_briefly = seen < np.minimum(FEWEST_AGES_TRUSTED, _future_cells(surface).sum(axis=0))
        doubtful = can_complete(self.errors) & (seen_briefly | (self.errors > DOUBTFUL_ERROR))
        message = (
            f"Cohorts {spans(surface.cohorts[doubtful])} are poorly determined: each is completed "
            f"from fewer than {FEWEST_AGES_TRUSTED} ages, or with a standard error above "
            f"{DOUBTFUL_ERROR:.0%} of its rates. Compare them with another model."
        )
        return [Notice("poorly_determined_cohorts", message)] if doubtful.any() else []

    def _short_history(self) -> list[Notice]:
        surface, used = self.likelihood.surface, self.likelihood.weights > 0
        thin = (used.sum(axis=1) < FEWEST_COHORTS_TRUSTED) & _future_cells(surface).any(axis=1)
        if sees_only_fragments(self.likelihood):
            cause = "No cohort is observed over even half of the ages"
        elif thin.any():
            cause = (
                f"The trend at ages {spans(surface.ages[thin])} rests on fewer than "
                f"{FEWEST_COHORTS_TRUSTED} cohorts"
            )
        else:
            return []
        remedy = "Use more years or older cohorts, a narrower range of ages, or another model."
        return [Notice("short_history", f"{cause}, so the completion is unreliable. {remedy}")]


def sees_only_fragments(likelihood: CohortLikelihood) -> bool:
    """Whether no cohort is observed over even half of the ages."""
    return bool(2 * np.count_nonzero(likelihood.weights, axis=0).max() < len(likelihood.weights))


def completion_errors(likelihood: CohortLikelihood, smoothed: PenalisedFit) -> Floats:
    """For each cohort, the root mean square standard error of the log rates that it lacks.

    It is zero for a complete cohort and infinite for one that was not fitted or whose
    completed rates fall with age.
    """
    vectors, predictor = smoothed.estimate.vectors, likelihood.predictor
    covariance = likelihood.penalised(smoothed.lambdas, smoothed.anchors).covariance(vectors)
    if likelihood.period_effect:  # its future comes from a time series, not from this likelihood
        gamma = predictor.places["gamma"]
        covariance[gamma], covariance[:, gamma] = 0.0, 0.0
    future = _future_cells(likelihood.surface)
    variances = (predictor.variances(vectors, covariance) * future).sum(axis=0)
    errors = np.sqrt(variances / np.maximum(future.sum(axis=0), 1))
    implausible = _falls_with_age(likelihood.surface, predictor.evaluate(vectors))
    return np.where(likelihood.fitted_cohorts & ~implausible, errors, np.inf)


def _falls_with_age(surface: Surface, log_rates: Floats) -> Mask:
    """The cohorts whose completed adult rates fall with age.

    That happens when a cohort's kappa, however precise, lies far outside the range from which beta
    was estimated at the later ages.
    """
    rows = (surface.ages >= RISING_AGES[0]) & (surface.ages <= RISING_AGES[1])
    log_rates, future = log_rates[rows], _future_cells(surface)[rows]
    falls = log_rates[RISING_SPAN:] <= log_rates[:-RISING_SPAN]
    return np.logical_or.reduce(falls & future[:-RISING_SPAN], axis=0)


def can_complete(errors: Floats) -> Mask:
    return errors <= USELESS_ERROR


def central_rates(
    likelihood: CohortLikelihood, smoothed: PenalisedFit, period_model: Arima | None
) -> Floats:
    """The model's rates, with the period effect forecast in the years that have no estimate."""
    log_rates = likelihood.predictor.evaluate(smoothed.estimate.vectors)
    if period_model:
        log_rates += _in_unfitted_years(likelihood, period_model.forecast(_horizon(likelihood)))
    return np.exp(log_rates.clip(-LARGEST_LOG_RATE, LARGEST_LOG_RATE))


def _future_cells(surface: Surface) -> Mask:
    """The cells after the last year that has a weight."""
    return surface.cell_years > surface.cell_years[surface.weights > 0].max()


def _horizon(likelihood: CohortLikelihood) -> int:
    return int(likelihood.surface.cell_years[-1, -1] - series_years(likelihood)[-1])


def _in_unfitted_years(likelihood: CohortLikelihood, paths: Floats) -> Floats:
    """Spread paths of the period series over the cells of years in which gamma stayed at zero."""
    years = likelihood.predictor.grid.positions["year"]
    along_series = np.maximum(years - series_positions(likelihood)[0], 0)
    return paths[..., along_series] * ~likelihood.fitted_years[years]
