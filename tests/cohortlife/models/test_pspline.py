from dataclasses import replace

import numpy as np
import pytest

import cohortlife
from cohortlife.data.surface import Surface, Window
from cohortlife.data.synthetic import example, simulate_surface, synthetic_rates
from cohortlife.errors import InputError
from cohortlife.models.base import Problem
from cohortlife.models.pspline import Pspline
from tests.shared_data import shared_surface


def fit(surface, start=None, **options):
    return Pspline(**options).fit(Problem(surface, surface.cohorts), start)


def test_matches_mortality_smooth_on_swedish_females():
    surface = shared_surface("data/cohort/SWE_female_cstad_paper.csv")
    found = cohortlife.fit(surface, "pspline", ages=(40, 110), cohorts=(1835, 1970)).diagnostics
    report = fit(surface.restrict(Window(ages=(40, 110), cohorts=(1835, 1970)))).report()
    assert report.choices["smoothing"] == pytest.approx({"age": 316, "cohort": 3162}, rel=1e-3)
    assert report.effective_dimension == pytest.approx(78.8, abs=0.05)
    assert found["bic"] == pytest.approx(11927, abs=1)


def test_a_plane_is_extended_exactly_to_cohorts_without_data():
    ages, cohorts = np.arange(50, 91), np.arange(1900, 1981)
    truth = np.exp(-5 + 0.09 * (ages[:, None] - 50) - 0.01 * (cohorts - 1900))
    exposures = 1e4 * (ages[:, None] + cohorts[:61] <= 2010)
    surface = Surface(ages, cohorts[:61], exposures * truth[:, :61], exposures)
    assert Pspline().fit(Problem(surface, cohorts)).rates == pytest.approx(truth, rel=1e-4)


def test_recovers_simulated_rates():
    surface = example()
    errors = np.log(fit(surface).rates / synthetic_rates(surface.ages, surface.cohorts))
    assert np.abs(errors[surface.deaths > 100]).mean() < 0.01


def test_age_zero_is_not_smoothed_into_age_one():
    ages, cohorts = np.arange(60), np.arange(1930, 1980)
    truth = np.tile(np.where(ages == 0, 0.05, 0.001 * np.exp(0.03 * ages))[:, None], 50)
    surface = simulate_surface(truth, ages, cohorts, last_year=2020, entrants=500_000)
    rates = fit(surface, smoothing={"age": 1e6, "cohort": 1e6}).rates
    assert rates[:3] == pytest.approx(truth[:3], rel=0.02)


def test_a_year_without_weight_has_no_influence():
    surface = replace(example(), year_weights={2024: 0, 2000: 0.5})
    shocked = surface.with_deaths(surface.deaths * np.where(surface.cell_years == 2024, 9, 1))
    assert np.array_equal(fit(surface).rates, fit(shocked).rates)


def test_a_refit_keeps_the_lambdas_and_reaches_the_cold_optimum():
    surface = example()
    base = fit(surface)
    other = surface.with_deaths(np.random.default_rng(5).poisson(surface.deaths).astype(float))
    cold = fit(other, **base.report().choices)
    assert fit(other, base.state()).rates == pytest.approx(cold.rates, rel=1e-4)


def test_a_large_population_keeps_a_penalty_to_forecast_with():
    result = cohortlife.fit(shared_surface("data/period/USA_male.csv"), "pspline", ages=(40, 110))
    assert 15 < result.summary(age=65, cohort=1953).ex[0] < 22


@pytest.mark.parametrize(
    ("window", "lack"),
    [
        (Window(ages=(60, 62)), "ages"),
        (Window(cohorts=(1900, 1902)), "cohorts"),
        (Window(years=(2000, 2002)), "calendar years"),
    ],
)
def test_refuses_too_little_data(window, lack):
    surface = example().restrict(window)
    with pytest.raises(InputError, match=f"at least 5 {lack}"):
        Pspline().check(Problem(surface, surface.cohorts))
