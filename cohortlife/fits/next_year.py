"""Simulate one more year of data, and refit: Richards, Currie and Ritchie (2014)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from cohortlife.arrays import Floats, Mask
from cohortlife.data.treatment import Treatment
from cohortlife.errors import FitError, InputError, Notice, about_population, spans
from cohortlife.fits.correlation import correlation_root
from cohortlife.fits.estimate import RATE_BOUNDS, Estimate
from cohortlife.fits.forecast_error import ForecastError
from cohortlife.fits.joint import JointEstimate, fit_model, merged_warnings
from cohortlife.fits.plan import FitSettings, JointPlan, Plan
from cohortlife.models.base import Fitted, JointFitted, State
from cohortlife.numerics.correlated import CorrelatedDraws
from cohortlife.tables.projected import ProjectedRates

FEWEST_NEW_CELLS = 5


def check_next_year(fit: JointEstimate) -> list[Notice]:
    """Refuse a fit that cannot be carried a year on, and warn of what colours the answer."""
    own = {}
    for name, estimate in fit.estimates.items():
        with about_population(name):
            own[name] = _check_population(estimate)
    notices = list(merged_warnings(own))
    if fit.plan.peers:
        message = (
            "The peers inform each refit with the data they have today, and get no new year. The "
            "capital leaves out their news. To include it, fit them as populations."
        )
        notices.append(Notice("no_news_from_peers", message))
    return notices


def _check_population(estimate: Estimate) -> list[Notice]:
    surface, model = estimate.plan.surface, estimate.plan.settings.model
    if model.reference_kind:
        raise InputError(
            "fit_id",
            f"{model.name} leans on a reference, whose next year would have to be simulated and "
            "refitted too. Use a fit by a model that needs no reference.",
        )
    if model.has_posterior:
        raise InputError(
            "fit_id",
            f"{model.name} would have to run its chains again for every simulated year, which is "
            "too slow. Use a fit by lee_carter, the same model by maximum likelihood.",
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
    if not (model.has_random_future or model.forecast_error):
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
    """Draws the rates that a year of new deaths could lead to, in all populations at once."""

    def __init__(self, fit: JointEstimate) -> None:
        self._populations = {name: _Population(each) for name, each in fit.estimates.items()}
        self._peers = fit.plan.peers
        self._root = correlation_root([plan.surface for plan in fit.plan.plans.values()])
        today = FitSettings.model_validate(fit.settings)
        self._settings = _a_year_on(today)
        self.fitted = self._fit(today, {n: each.today for n, each in self._populations.items()})
        self.start = [part.state() for part in self._uneventful_fit().parts]

    def draw(self, rng: np.random.Generator) -> dict[str, ProjectedRates]:
        """The rates of one refit, or FitError."""
        futures, errors, winters = (CorrelatedDraws(rng, self._root) for _ in range(3))
        simulated, plans = list(self.fitted.simulate(futures, 1)), {}
        for at, (name, population) in enumerate(self._populations.items()):
            with about_population(name):
                rates = population.new_rates(
                    simulated[at][0], errors.generator(at), winters.generator(at)
                )
            plans[name] = population.with_new_year(rates, rng)
        refit, projected = self._fit(self._settings, plans, self.start), {}
        for (name, population), part in zip(self._populations.items(), refit.parts, strict=True):
            with about_population(name):
                projected[name] = population.projected(part)
        return projected

    def _uneventful_fit(self) -> JointFitted:
        """A fit to a year that goes as forecast. Unlike today's, it has the shape of a refit."""
        plans = {
            name: each.with_new_year(each.in_new_cells(part.rates))
            for (name, each), part in zip(self._populations.items(), self.fitted.parts, strict=True)
        }
        fitted = self._fit(self._settings, plans)
        for notice in (each for part in fitted.parts for each in part.report().warnings):
            if notice.code == "member_failed":
                raise FitError(f"With one more year, the ensemble changes: {notice.message}")
        return fitted

    def _fit(
        self, shared: FitSettings, plans: Mapping[str, Plan], start: Sequence[State] | None = None
    ) -> JointFitted:
        if shared.model.populations == "one":
            # Apart, each keeps even the choices on which the populations differ.
            apart = [JointPlan(plan.settings, {name: plan}) for name, plan in plans.items()]
            fits = [fit_model(each, start and [start[at]]) for at, each in enumerate(apart)]
            fitted = JointFitted([each.parts[0] for each in fits])
        else:
            fitted = fit_model(JointPlan(shared, plans, self._peers), start)
        if not all(part.converged for part in fitted.parts):
            raise FitError("The refit did not converge.")
        return fitted


class _Population:
    """Adds a year to one population's data, and turns a refit into its rates."""

    def __init__(self, estimate: Estimate) -> None:
        self.estimate, self.cells = estimate, _new_cells(estimate)
        self.today = replace(estimate.plan, settings=FitSettings.model_validate(estimate.settings))
        self.settings = _a_year_on(self.today.settings)
        # A model's own random year is fitted to all of the past's changes, winters included.
        is_random = estimate.plan.settings.model.has_random_future
        self.forecast_error = None if is_random else ForecastError.of(estimate)

    def new_rates(
        self, simulated: Floats, errors: np.random.Generator, winters: np.random.Generator
    ) -> Floats:
        """The model's own future in the new cells, with any forecast error."""
        rates = self.in_new_cells(simulated)
        if (error := self.forecast_error) is not None:
            # A refit cannot tell what will pass from what will last, so both move the value.
            lasting = self.in_new_cells(error.factors(errors, 1, len(self.cells))[0])
            rates = rates * lasting * np.exp(error.passing_scale * winters.standard_normal(1))
        if not np.isfinite(rates).all():
            raise FitError("The model could not simulate every age of the next year.")
        return rates

    def with_new_year(self, rates: Floats, rng: np.random.Generator | None = None) -> Plan:
        """Its deaths are Poisson draws; or, with no generator, as expected."""
        surface, exposures = self.estimate.plan.surface, self._exposures(rates)
        longer = replace(
            surface,
            deaths=surface.deaths.copy(),
            exposures=surface.exposures.copy(),
            year_weights={**surface.year_weights, int(surface.years[-1]) + 1: 1.0},
        )
        deaths = rng.poisson(exposures * rates) if rng else exposures * rates
        longer.deaths[self.cells], longer.exposures[self.cells] = deaths, exposures
        return Plan(self.settings, longer)

    def projected(self, refit: Fitted) -> ProjectedRates:
        completed, closed = self.estimate.completed, self.estimate.closed(refit.rates)
        if shocks := self.estimate.shocks:
            closed = closed * shocks.factors  # how a shock fades is an assumption, and stays
        rates = np.where(completed.held, closed, np.nan)
        return replace(self.estimate.projected_rates(), central=replace(completed, rates=rates))

    def in_new_cells(self, rates: Floats) -> Floats:
        ages, cohorts = self.cells.shape
        return np.clip(rates[:ages, :cohorts][self.cells], *RATE_BOUNDS)

    def _exposures(self, rates: Floats) -> Floats:
        """Each cohort's last exposure, less half a year of mortality at each of the two ages."""
        surface, before = self.estimate.plan.surface, np.roll(self.cells, -1, axis=0)
        deaths, exposures = surface.deaths[before], surface.exposures[before]
        # A sliver of exposure can show any rate, and must not leave the new cell with none.
        return exposures * np.exp(-np.minimum((deaths / exposures + rates) / 2, 1))


def _a_year_on(today: FitSettings) -> FitSettings:
    # To drop the first year in use would move the value, but by an amount that is known today.
    model = today.model.with_one_more_year()
    # The new year is added to data that are already treated.
    return today.model_copy(update={"model": model, **dict(Treatment())})


def _new_cells(estimate: Estimate) -> Mask:
    """Where each completed cohort that was seen in the last year will be in the next."""
    surface = estimate.plan.surface
    last = surface.observed & (surface.cell_years == surface.years[-1])
    last &= estimate.completed.held[-1, : len(surface.cohorts)]
    return np.pad(last[:-1], ((1, 0), (0, 0)))
