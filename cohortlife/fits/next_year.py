"""Simulate one more year of data, and refit: Richards, Currie and Ritchie (2014)."""

from dataclasses import replace

import numpy as np

from cohortlife.arrays import Floats, Mask
from cohortlife.data.treatment import Treatment
from cohortlife.errors import FitError, InputError, Notice, spans
from cohortlife.fits.estimate import RATE_BOUNDS, Estimate, close_rates
from cohortlife.fits.forecast_error import ForecastError
from cohortlife.fits.joint import fit_model
from cohortlife.fits.plan import FitSettings, JointPlan, Plan
from cohortlife.models.base import ExtrapolatingModel, Fitted, State
from cohortlife.tables.populations import UNNAMED
from cohortlife.tables.projected import ProjectedRates

FEWEST_NEW_CELLS = 5


def check_next_year(estimate: Estimate) -> list[Notice]:
    """Refuse a fit that cannot be carried a year on, and warn of what colours the answer."""
    surface, model = estimate.plan.surface, estimate.plan.settings.model
    if model.reference_kind:
        raise InputError(
            "fit_id",
            f"{model.name} leans on a reference, whose next year would have to be simulated and "
            "refitted too. Use a fit by a model that needs no reference.",
        )
    last_year = int(surface.years[-1])
    if (cells := np.count_nonzero(_new_cells(estimate))) < FEWEST_NEW_CELLS:
        raise InputError(
            "fit_id",
            f"Only {cells} of the completed cohorts seen in {last_year} stay within the fitted "
            "ages for another year, so there is no year of deaths to simulate. Fit again with "
            "younger `cohorts` or older `ages`.",
        )
    notices = []
    if unweighted := range(int(estimate.used_surface.weighted_years[-1]) + 1, last_year + 1):
        message = (
            f"The fit gives no weight to {spans(unweighted)}, so {last_year + 1} brings the news "
            f"of {len(unweighted) + 1} years at once. The capital covers all of it."
        )
        notices.append(Notice("several_years_of_news", message))
    if isinstance(model, ExtrapolatingModel) and not model.forecast_error:
        message = "With forecast_error off, next year varies too little, and the capital is low."
        notices.append(Notice("no_forecast_error", message))
    if not model.forecasts_cohorts:
        message = (
            f"{model.name} completes each cohort from its whole history, which one year hardly "
            "changes, so its capital is low. Compare it with a period model such as cbd."
        )
        notices.append(Notice("slow_to_react", message))
    return notices


class NextYear:
    """Draws the rates that a year of new deaths could lead to."""

    def __init__(self, estimate: Estimate) -> None:
        self.estimate, self.cells = estimate, _new_cells(estimate)
        today = replace(estimate.plan, settings=FitSettings.model_validate(estimate.settings))
        self.fitted = _converged(today)
        # To drop the first year in use would move the value, but by an amount that is known today.
        model = today.settings.model.with_one_more_year()
        # The new year is added to data that are already treated.
        self.settings = today.settings.model_copy(update={"model": model, **dict(Treatment())})
        self.forecast_error = ForecastError.of(estimate)
        self.start = self._uneventful_fit().state()

    def draw(self, rng: np.random.Generator) -> ProjectedRates:
        """The rates of one refit, or FitError."""
        rates = self._in_new_cells(self.fitted.simulate(rng, 1)[0])
        if (error := self.forecast_error) is not None:
            # A refit cannot tell what will pass from what will last, so both move the value.
            lasting = self._in_new_cells(np.exp(error.sample(rng, 1)[0]))
            rates = rates * lasting * rng.lognormal(0, error.passing_scale)
        if not np.isfinite(rates).all():
            raise FitError("The model could not simulate every age of the next year.")
        exposures = self._exposures(rates)
        plan = self._plan(rng.poisson(exposures * rates).astype(float), exposures)
        completed = self.estimate.completed
        closed = close_rates(plan, completed.cohorts, _converged(plan, self.start).rates)
        if not np.isfinite(closed[completed.held]).all():
            raise FitError("The refit could not complete every cohort.")
        if shocks := self.estimate.shocks:
            closed = closed * shocks.factors  # how a shock fades is an assumption, and stays
        rates = np.where(completed.held, closed, np.nan)
        return replace(self.estimate.projected_rates(), central=replace(completed, rates=rates))

    def _uneventful_fit(self) -> Fitted:
        """A fit to a year that goes as forecast. Unlike today's, it has the shape of a refit."""
        rates = self._in_new_cells(self.fitted.rates)
        exposures = self._exposures(rates)
        fitted = _converged(self._plan(exposures * rates, exposures))
        for notice in fitted.report().warnings:
            if notice.code == "member_failed":
                raise FitError(f"With one more year, the ensemble changes: {notice.message}")
        return fitted

    def _in_new_cells(self, rates: Floats) -> Floats:
        ages, cohorts = self.cells.shape
        return np.clip(rates[:ages, :cohorts][self.cells], *RATE_BOUNDS)

    def _exposures(self, rates: Floats) -> Floats:
        """Each cohort's last exposure, less half a year of mortality at each of the two ages."""
        surface, before = self.estimate.plan.surface, np.roll(self.cells, -1, axis=0)
        deaths, exposures = surface.deaths[before], surface.exposures[before]
        # A sliver of exposure can show any rate, and must not leave the new cell with none.
        return exposures * np.exp(-np.minimum((deaths / exposures + rates) / 2, 1))

    def _plan(self, deaths: Floats, exposures: Floats) -> Plan:
        surface = self.estimate.plan.surface
        longer = replace(
            surface,
            deaths=surface.deaths.copy(),
            exposures=surface.exposures.copy(),
            year_weights={**surface.year_weights, int(surface.years[-1]) + 1: 1.0},
        )
        longer.deaths[self.cells], longer.exposures[self.cells] = deaths, exposures
        return Plan(self.settings, longer)


def _new_cells(estimate: Estimate) -> Mask:
    """Where each completed cohort that was seen in the last year will be in the next."""
    surface = estimate.plan.surface
    last = surface.observed & (surface.cell_years == surface.years[-1])
    last &= estimate.completed.held[-1, : len(surface.cohorts)]
    return np.pad(last[:-1], ((1, 0), (0, 0)))


def _converged(plan: Plan, start: State | None = None) -> Fitted:
    fitted = fit_model(JointPlan(plan.settings, {UNNAMED: plan}), [start] if start else None).parts[
        0
    ]
    if not fitted.converged:
        raise FitError("The refit did not converge.")
    return fitted
