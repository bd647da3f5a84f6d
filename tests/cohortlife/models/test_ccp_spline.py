from dataclasses import replace

import numpy as np
import pytest

from cohortlife.data.surface import Surface, Window
from cohortlife.data.synthetic import example, simulate_surface, synthetic_rates
from cohortlife.models.base import Problem
from cohortlife.models.ccp_spline import CcpSpline
from cohortlife.models.pspline import Pspline
from tests.populations import period_population
from tests.shared_data import shared_surface

AGES, COHORTS = np.arange(50, 91), np.arange(1880, 1961)
YEARS = AGES[:, None] + COHORTS
GOMPERTZ = -5 + 0.09 * (AGES[:, None] - 50)


def fit(surface, start=None, ahead=0, **options):
    cohorts = np.arange(surface.cohorts[0], surface.cohorts[-1] + ahead + 1)
    return CcpSpline(**options).fit(Problem(surface, cohorts), start)


def without_noise(log_rates):
    exposures = 1e4 * (YEARS <= 2010)
    return Surface(AGES, COHORTS, exposures * np.exp(log_rates), exposures)


def bounds(fitted, direction):
    found = {parameter.name: parameter.values for parameter in fitted.parameters()}
    return found[f"{direction}_slope_min"], found[f"{direction}_slope_max"]


def test_a_plane_gives_its_slopes_as_bounds_and_is_extended_exactly():
    fitted = fit(without_noise(GOMPERTZ - 0.01 * (COHORTS - 1880)), ahead=60)
    assert np.array(bounds(fitted, "age")) == pytest.approx(0.09, abs=1e-5)
    assert np.array(bounds(fitted, "cohort")) == pytest.approx(-0.01, abs=1e-5)
    assert fitted.rates == pytest.approx(np.exp(GOMPERTZ - 0.01 * np.arange(141)), rel=1e-3)


def test_the_bounds_across_cohorts_are_the_quartiles_of_the_observed_slopes():
    surface = without_noise(GOMPERTZ - 1e-4 * (COHORTS - 1880) ** 2)
    lower, upper = bounds(fit(surface, smoothing={"age": 1, "cohort": 0.01}), "cohort")
    span = 2010 - AGES - 1880
    assert lower == pytest.approx(-2e-4 * 0.75 * span, abs=2e-4)
    assert upper == pytest.approx(-2e-4 * 0.25 * span, abs=2e-4)


def test_recovers_simulated_rates_from_birth_and_forecasts_them():
    ages, cohorts = np.arange(101), np.arange(1880, 2016)
    truth = synthetic_rates(ages, cohorts)
    surface = simulate_surface(truth, ages, cohorts, last_year=2015, entrants=200_000)
    errors, years = np.abs(np.log(fit(surface).rates / truth)), surface.cell_years
    assert errors[surface.deaths > 500].mean() < 0.01
    assert errors[(years > 2015) & (years <= 2035)].mean() < 0.05


@pytest.mark.parametrize("population", ["DNK_female", "HUN_male", "ISL_male"])
def test_forecast_slopes_stay_within_the_bounds_for_a_century(population):
    surface = shared_surface(f"data/period/{population}.csv").restrict(Window(ages=(40, 95)))
    fitted = fit(surface, ahead=60)
    log_rates = np.log([fitted.rates, Pspline().fit(fitted.problem).rates])
    future = surface.ages[:, None] + fitted.problem.cohorts > surface.years[-1] + 15
    assert fitted.converged
    for axis, direction in enumerate(("age", "cohort"), 1):
        slopes, (lower, upper) = np.gradient(log_rates, axis=axis), bounds(fitted, direction)
        outside, free = np.abs(slopes - slopes.clip(lower[:, None], upper[:, None]))[:, future]
        # The bounds are a penalty: at 0.01 outside them, a cell adds 1 to the deviance.
        assert outside.max() < 0.01 < free.max()
        assert outside.mean() < min(0.002, free.mean() / 2)


def test_a_late_rise_in_mortality_does_not_become_the_trend():
    surface = without_noise(GOMPERTZ - 0.015 * (COHORTS - 1880) + 0.04 * (YEARS - 2004).clip(0))
    smoothing = {"age": 100, "cohort": 100}
    free = Pspline(smoothing=smoothing).fit(Problem(surface, COHORTS)).rates
    bounded = fit(surface, smoothing=smoothing).rates
    assert np.log(free[30, -1] / free[30, -11]) > 0
    assert np.log(bounded[30, -1] / bounded[30, -11]) == pytest.approx(-0.15, abs=0.03)


def test_mortality_that_has_always_risen_is_forecast_to_level_off():
    fitted = fit(
        without_noise(GOMPERTZ + 0.01 * (COHORTS - 1880)),
        ahead=40,
        smoothing={"age": 100, "cohort": 100},
    )
    assert fitted.rates[:, -1] == pytest.approx(fitted.rates[:, -11], rel=0.01)


def test_a_refit_takes_new_bounds_and_reaches_the_cold_optimum():
    surface = period_population()
    base = fit(surface)
    other = surface.with_deaths(np.random.default_rng(5).poisson(surface.deaths).astype(float))
    cold = fit(other, **base.report().choices)
    assert fit(other, base.state()).rates == pytest.approx(cold.rates, rel=1e-4)


def test_a_year_counts_toward_the_bounds_by_its_weight():
    surface = without_noise(GOMPERTZ - 1e-4 * (COHORTS - 1880) ** 2)
    light = replace(surface, year_weights=dict.fromkeys(range(1930, 1971), 0.001))
    upper = bounds(fit(light, smoothing={"age": 1, "cohort": 0.01}), "cohort")[1]
    assert upper[0] == pytest.approx(-2e-4 * (1980.5 - 50 - 1880), abs=2e-4)


def test_an_age_without_data_takes_its_neighbours_bounds():
    whole = example()
    kept = whole.ages[:, None] != 70
    fitted = fit(replace(whole, deaths=whole.deaths * kept, exposures=whole.exposures * kept))
    assert fitted.rates[30] == pytest.approx(fit(whole).rates[30], rel=0.02)


def test_ten_years_of_data_give_a_forecast_and_a_warning():
    surface = period_population(first_year=2006)
    fitted = fit(surface)
    errors = np.log(fitted.rates / synthetic_rates(surface.ages, surface.cohorts))
    assert np.abs(errors[np.isin(surface.cell_years, range(2016, 2026))]).mean() < 0.03
    assert [notice.code for notice in fitted.report().warnings] == ["short_history"]
