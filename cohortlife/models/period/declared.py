"""What is common to the models that are declared as a structure and fitted by likelihood."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from cohortlife.arrays import Floats
from cohortlife.data.surface import Surface
from cohortlife.models.base import Fitted, Problem, State
from cohortlife.models.period.base import FEWEST_YEARS, PeriodModel, YearView
from cohortlife.models.period.fitted import Forecaster, LikelihoodFit
from cohortlife.models.period.indices import (
    STATIONARY,
    TRENDING,
    ArimaOrder,
    Indices,
    check_order_count,
    fewest_values,
    fit_indices,
)
from cohortlife.models.period.likelihood import PeriodLikelihood
from cohortlife.models.period.structure import LikelihoodCells, Structure
from cohortlife.numerics.bilinear import BilinearSolution
from cohortlife.numerics.predictor import Vectors

AGES_PER_INDEX = 3
FEWEST_COHORTS = 8

Clip = Annotated[int, Field(ge=0, le=50)]
CohortOrder = ArimaOrder | Literal["aicc"]


class DeclaredModel(PeriodModel, ABC):
    """A model of the age-period-cohort family. A subclass declares its structure."""

    clip_cohorts: Clip = 0
    """How many of the oldest and of the youngest cohorts get no weight."""

    @abstractmethod
    def structure(self, view: YearView) -> Structure: ...

    def check(self, problem: Problem) -> None:
        super().check(problem)
        likelihood = self._likelihood(problem, None)
        structure, cells = likelihood.structure, likelihood.cells
        indices = len(structure.period_terms)
        check_order_count(self.period_order, indices)
        if self.clip_cohorts or structure.cohort_term:
            what = f"cohorts with deaths, after {self.clip_cohorts} are clipped at each end"
            self.require(what, int(cells.cohorts.sum()), self._fewest_cohorts())
        ages = AGES_PER_INDEX * (indices + bool(structure.cohort_term))
        self.require("ages with deaths", int(np.count_nonzero(cells.deaths_by_age)), ages)
        years = max(FEWEST_YEARS, fewest_values(self.period_order), 2 * indices)
        self.require("years with enough ages", int(np.count_nonzero(cells.year_weights)), years)
        if free := len(likelihood.predictor.age_names):
            fitted = replace(cells.view, deaths=cells.view.deaths * cells.weights)
            self.require_deaths_at_each_age(fitted, free)
        if structure.products:
            self.require_linked_ages(problem.surface, bool(structure.cohort_term))

    def fit(self, problem: Problem, start: State | None = None) -> LikelihoodFit:
        return self._fit(problem.surface, self._likelihood(problem, start), start)

    def refitter(self, problem: Problem, start: State) -> Callable[[Floats], Fitted]:
        refit_from_scratch, surface = super().refitter(problem, start), problem.surface
        shared = self._likelihood(problem, start).with_warm_start(start)
        cells = shared.cells

        def refit(deaths: Floats) -> Fitted:
            by_year = surface.by_year(deaths)
            if not cells.stay_estimable(by_year, shared.structure):
                return refit_from_scratch(deaths)
            likelihood = shared.with_deaths(by_year)
            return self._fit(surface, likelihood, start, only_scenarios=True)

        return refit

    def _fit(
        self,
        surface: Surface,
        likelihood: PeriodLikelihood,
        start: State | None,
        only_scenarios: bool = False,
    ) -> LikelihoodFit:
        likelihood, estimate = self._estimate(likelihood, start)
        structure, cells = likelihood.structure, likelihood.cells
        vectors = likelihood.conventional(estimate.vectors)
        kappas = np.array([vectors[name] for name in structure.period_names])
        precisions = likelihood.index_precisions(vectors) if self.period_order == "hinge" else None
        forecaster = Forecaster(
            likelihood,
            vectors,
            fit_indices(
                kappas, cells.year_weights, self.period_order, start, precisions=precisions
            ),
            self._cohort_index(surface, cells, vectors, start),
            partial(self._adjust_forecast, surface, likelihood, vectors),
            np.float32 if only_scenarios else np.float64,
        )
        needs_rates = not only_scenarios or self.jump_off != "fitted"
        rates = forecaster.central() if needs_rates else np.empty(0)
        factors: Floats = np.ones(len(surface.ages))
        if self.jump_off != "fitted":
            fitted = surface.by_year(rates[:, : len(surface.cohorts)])
            factors = cells.view.jump_off_factors(fitted, self.jump_off)
        rates = cells.view.jump_off(rates, factors)
        choices = self._choices(likelihood)
        return LikelihoodFit(rates, estimate.converged, surface, forecaster, factors, choices)

    def _likelihood(self, problem: Problem, start: State | None) -> PeriodLikelihood:
        view = YearView.of(problem)
        structure = self.structure(view)
        cohorts = None if start is None else start["fitted_cohorts"]
        cells = LikelihoodCells.choose(view, structure, self.clip_cohorts, cohorts)
        return PeriodLikelihood.of(structure, cells, start)

    def _estimate(
        self, likelihood: PeriodLikelihood, start: State | None
    ) -> tuple[PeriodLikelihood, BilinearSolution]:
        """The likelihood, with any smoothing or dispersion that was chosen, and its maximum."""
        return likelihood, likelihood.maximise(start or likelihood.first_guess())

    def _fewest_cohorts(self) -> int:
        return FEWEST_COHORTS

    def _cohort_index(
        self, surface: Surface, cells: LikelihoodCells, vectors: Vectors, start: State | None
    ) -> Indices | None:
        return None

    def _adjust_forecast(
        self, surface: Surface, likelihood: PeriodLikelihood, vectors: Vectors, predictor: Floats
    ) -> Floats:
        """A subclass may change the (..., age, year) forecast here, as rotation does."""
        return predictor

    def _choices(self, likelihood: PeriodLikelihood) -> dict[str, Any]:
        return {}


class CohortTermModel(DeclaredModel, ABC):
    """A declared model with a cohort index, gamma, which is forecast by ARIMA."""

    clip_cohorts: Clip = 3
    """How many of the oldest and of the youngest cohorts get no weight. Their cohort effects are
    forecast."""
    cohort_order: CohortOrder = (2, 0, 0)
    """The ARIMA model of the cohort index, as [p, d, q]. `aicc` chooses p and q, with the
    default's d."""

    def _fewest_cohorts(self) -> int:
        return max(FEWEST_COHORTS, fewest_values(self.cohort_order))

    def _cohort_index(
        self, surface: Surface, cells: LikelihoodCells, vectors: Vectors, start: State | None
    ) -> Indices:
        at = surface.cohorts - cells.first_cohort
        _, differences, _ = type(self).model_fields["cohort_order"].default
        return fit_indices(
            vectors["gamma"][None, at],
            cells.cohorts[at].astype(float),
            self.cohort_order,
            start,
            name="cohort",
            candidates=TRENDING if differences else STATIONARY,
        )
