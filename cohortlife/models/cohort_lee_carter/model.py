"""The options of the cohort Lee-Carter model, what it needs of the data, and its two steps."""

import math
from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from cohortlife.arrays import Floats, Ints, Mask
from cohortlife.data.surface import Surface, Window
from cohortlife.errors import FitError, InputError, spans
from cohortlife.models.base import Model, Problem, State
from cohortlife.models.cohort_lee_carter.fitted import (
    CohortLeeCarterFit,
    can_complete,
    central_rates,
    completion_errors,
    sees_only_fragments,
)
from cohortlife.models.cohort_lee_carter.likelihood import CohortLikelihood
from cohortlife.models.cohort_lee_carter.period_effect import (
    ORDERS,
    OutlierSearch,
    period_series,
    search_for_outliers,
)
from cohortlife.models.cohort_lee_carter.smoothing import PenalisedFit, fit_penalised
from cohortlife.numerics.arima import Arima, Order, choose_arima, fit_arima
from cohortlife.options import Options, Year

FEWEST_AGES = FEWEST_COHORTS = FEWEST_YEARS = 10
AGES_PER_COMPONENT = DEATHS_PER_COMPONENT = 5
DEFAULT_LAST_AGE, DEFAULT_FEWEST_AGES = 100, 40
DEFAULT_COHORTS_AT_LAST_AGE = 30
DEFAULT_AGE_REACHED = 29
"""By default a cohort must have reached this age, as in the paper. Childhood alone says too little
about its old age."""

CohortLeeCarterLambda = Annotated[float, Field(ge=0, le=1e9)]


class CohortLeeCarterSmoothing(Options):
    """The weights of the second-difference penalties. Zero turns one off."""

    alpha: CohortLeeCarterLambda
    """For the average log rates."""
    beta: CohortLeeCarterLambda
    """For the first component's age pattern, scaled to unit length."""
    beta2: CohortLeeCarterLambda | None = None
    """For the second component's, if there is one. Left out, it is the same as `beta`."""


class CohortLeeCarter(Model):
    """Lee-Carter along birth cohorts (Basellini and Camarda, 2019)."""

    name: Literal["cohort_lee_carter"] = "cohort_lee_carter"
    components: Annotated[int, Field(ge=1, le=2)] = 1
    """How many products of an age pattern and a cohort index to fit."""
    period_effect: bool = False
    """Keep an effect for each calendar year, and forecast it. Otherwise it is fitted only to find
    outliers."""
    outliers: Literal["detect", "none"] | Annotated[tuple[Year, ...], Field(max_length=200)] = (
        "detect"
    )
    """The calendar years to leave out: found by Chen and Liu's test, none, or a list."""
    smoothing: CohortLeeCarterSmoothing | None = None
    """The smoothing parameters. Left out, BIC chooses them."""

    summary = "Lee-Carter along birth cohorts: each cohort's observed ages set its later ones."

    @model_validator(mode="after")
    def _smooths_only_what_is_fitted(self) -> Self:
        if self.components == 1 and self.smoothing and self.smoothing.beta2 is not None:
            raise ValueError("smoothing.beta2 needs two components; drop it or set components to 2")
        return self

    def default_window(self, surface: Surface) -> Window:
        """Much as in the paper: some complete cohorts, and the later ones seen at ten ages."""
        first, last = int(surface.ages[0]), int(surface.ages[-1])
        if first + FEWEST_AGES <= DEFAULT_LAST_AGE:
            last = min(last, DEFAULT_LAST_AGE)
        years = surface.cell_years[surface.weights > 0]
        first_year, last_year = int(years.min()), int(years.max())
        # A short history spans fewer ages, so the window starts where cohorts are seen throughout.
        spanned = last_year - first_year + 1 - FEWEST_COHORTS
        start = 10 * math.ceil((last - spanned) / 10)
        first = max(first, min(start, last - DEFAULT_FEWEST_AGES))
        # A cohort seen at fewer ages can tip the whole fit to another, worse optimum.
        youngest = last_year - min(max(first + FEWEST_AGES - 1, DEFAULT_AGE_REACHED), last)
        oldest = min(last_year - last, int(surface.cohorts[-1])) - DEFAULT_COHORTS_AT_LAST_AGE + 1
        oldest = max(oldest, int(surface.cohorts[0]), first_year - last + FEWEST_AGES - 1)
        enough = youngest - oldest >= FEWEST_COHORTS
        return Window(ages=(first, last), cohorts=(oldest, youngest) if enough else None)

    def check(self, problem: Problem) -> None:
        surface, listed = problem.surface, self._listed_outliers()
        if (outside := np.setdiff1d(listed, surface.years)).size:
            raise InputError(
                "model.outliers",
                f"The outlier years {spans(outside)} are outside the years in use, "
                f"{spans(surface.years)}. Remove them or widen the ranges.",
            )
        self._check_cells(surface, self._weights(surface, listed))

    def _check_cells(self, surface: Surface, weights: Floats) -> None:
        cells_with_deaths = np.count_nonzero(weights * surface.deaths, axis=1)
        least = AGES_PER_COMPONENT * self.components
        described = f"cohorts with {least} observed ages and as many deaths"
        self.require(described, int(weights.any(axis=0).sum()), FEWEST_COHORTS)
        self.require("ages with deaths", int(np.count_nonzero(cells_with_deaths)), FEWEST_AGES)
        self.require("years", len(np.unique(surface.cell_years[weights > 0])), FEWEST_YEARS)
        lambdas = self._lambdas()
        unsmoothed = (surface.ages == 0) | (lambdas is not None and not lambdas.all())
        if (bare := surface.ages[unsmoothed & (cells_with_deaths <= self.components)]).size:
            raise InputError(
                "ages",
                f"Ages {spans(bare)} are not smoothed, so each needs deaths in at least "
                f"{self.components + 1} of the fitted cohorts. Leave them out of `ages`, or, "
                "above age 0, use positive smoothing.",
            )

    def fit(self, problem: Problem, start: State | None = None) -> CohortLeeCarterFit:
        if start is not None:
            return self._refit(problem.surface, start)
        surface = problem.surface
        search = self._detect(surface) if self.outliers == "detect" else None
        outliers = search.outliers if search else self._listed_outliers()
        weights = self._weights(surface, outliers)
        likelihood = CohortLikelihood(surface, weights, self.components, self.period_effect)
        smoothed = fit_penalised(likelihood, self._lambdas())
        if not smoothed.estimate.converged and sees_only_fragments(likelihood):
            raise FitError(
                "The fit did not converge: no cohort is observed over even half of the ages, which "
                "leaves its later ones undetermined. Use more years, a narrower range of ages, or "
                "another model."
            )
        errors = completion_errors(likelihood, smoothed)
        if not can_complete(errors).any():
            raise FitError(
                "The data determine no cohort's later ages. Include older cohorts, narrow the "
                "ages, or choose another model."
            )
        period_model = None
        if self.period_effect:
            series = period_series(likelihood, smoothed.estimate.vectors)
            period_model = choose_arima(series, ORDERS)
        fitted = _complete(likelihood, smoothed, outliers, errors, period_model)
        return replace(fitted, search=search)

    def _refit(self, surface: Surface, start: State) -> CohortLeeCarterFit:
        outliers, lambdas, anchors = start["outlier_years"], start["lambdas"], start["anchors"]
        weights = _without_years(surface, outliers) * start["fitted_cohorts"]
        likelihood = CohortLikelihood(surface, weights, self.components, self.period_effect)
        smoothed = PenalisedFit(
            lambdas, anchors, likelihood.penalised(lambdas, anchors).solve(start)
        )
        period_model = None
        if self.period_effect:
            series = period_series(likelihood, smoothed.estimate.vectors)
            order = Order(*start["period_order"].tolist())
            period_model = fit_arima(series, order, start["period_shape"])
        return _complete(likelihood, smoothed, outliers, start["errors"], period_model)

    def _detect(self, surface: Surface) -> OutlierSearch:
        """The paper's first step: fit a period effect, and find its additive outliers."""
        weights = self._weights(surface, np.array([], dtype=int))
        likelihood = CohortLikelihood(surface, weights, self.components, period_effect=True)
        search = search_for_outliers(likelihood, likelihood.pilot())
        try:
            self._check_cells(surface, self._weights(surface, search.outliers))
        except InputError as error:
            raise FitError(
                f"Too little data is left without the outlier years {spans(search.outliers)}. "
                'Widen the ranges, or set `outliers` to "none".'
            ) from error
        return search

    def _listed_outliers(self) -> Ints:
        return np.unique(np.array(() if isinstance(self.outliers, str) else self.outliers, int))

    def _lambdas(self) -> Floats | None:
        if (given := self.smoothing) is None:
            return None
        beta2 = given.beta if given.beta2 is None else given.beta2
        return np.array([given.alpha, given.beta, beta2][: 1 + self.components])

    def _weights(self, surface: Surface, outliers: Ints) -> Floats:
        """The surface's weights, without outlier years or cohorts too thin to have an index."""
        weights = _without_years(surface, outliers)
        long_enough: Mask = (
            np.count_nonzero(weights, axis=0) >= AGES_PER_COMPONENT * self.components
        )
        deaths = (weights * surface.deaths).sum(axis=0)
        return weights * (long_enough & (deaths >= DEATHS_PER_COMPONENT * self.components))


def _without_years(surface: Surface, years: Ints) -> Floats:
    return surface.weights * ~np.isin(surface.cell_years, years)


def _complete(
    likelihood: CohortLikelihood,
    smoothed: PenalisedFit,
    outliers: Ints,
    errors: Floats,
    period_model: Arima | None,
) -> CohortLeeCarterFit:
    rates = np.where(
        can_complete(errors), central_rates(likelihood, smoothed, period_model), np.nan
    )
    converged = smoothed.estimate.converged
    return CohortLeeCarterFit(
        rates, converged, likelihood, smoothed, outliers, errors, period_model
    )
