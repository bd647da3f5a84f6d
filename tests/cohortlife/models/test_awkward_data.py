"""What trips the R tools. Every model gives sound tables, or refuses with the cause."""

from dataclasses import replace

import numpy as np
import pytest

import cohortlife
from cohortlife.data.surface import Window
from cohortlife.data.synthetic import synthetic_rates
from cohortlife.models.registry import MODELS
from tests.populations import (
    FROM_BIRTH,
    SINGLE_MODELS,
    first_age_for,
    period_population,
    reference_for,
    true_e65,
)

pytestmark = pytest.mark.parametrize("name", SINGLE_MODELS)
ONE_PATH = {"replicates": 1, "paths": 1, "seed": 1}
# The true rates improve less at old ages, and bend; these models cannot follow that.
MISSPECIFIED = ("apc", "m6", "m7")


def fit(data, name, **settings):
    return cohortlife.fit(data, name, reference=reference_for(name), **settings)


def population(name, **options):
    return period_population(first_age=first_age_for(name), **options)


def assert_sound(result, cohort=1940, tolerance=1.0):
    row = result.summary(65, cohort=cohort).iloc[0]
    tolerance *= 2 if result.settings["model"]["name"] in MISSPECIFIED else 1
    assert row.ex == pytest.approx(true_e65(cohort), abs=tolerance)
    assert np.isfinite(row).all()
    assert (result.rates(levels=[]).mx > 0).all()


def test_zero_deaths_zero_exposure_and_holes(name):
    data = population(name, entrants=4_000)
    draws = np.random.default_rng(1).random(data.deaths.shape)
    kept = (draws > 0.03) & (data.cell_years != 1990)
    deaths = data.deaths * kept * (draws < 0.995)
    holed = replace(data, deaths=deaths, exposures=data.exposures * kept)
    assert_sound(fit(holed, name, bootstrap=ONE_PATH), tolerance=1.5)


def test_deaths_above_exposure_at_the_top_ages(name):
    data = population(name)
    top = (data.ages[:, None] >= 99) & data.observed & (data.cohorts % 7 == 0)
    odd = replace(
        data, deaths=np.where(top, 2, data.deaths), exposures=np.where(top, 0.6, data.exposures)
    )
    assert_sound(fit(odd, name, ages=(first_age_for(name, 55), 100), bootstrap=ONE_PATH))


def test_a_bootstrap_of_a_subset_of_ages_and_years(name):
    result = fit(population(name), name, ages=(first_age_for(name, 60), 95), years=(1975, 2010))
    assert_sound(result.bootstrap(**ONE_PATH, method="residual"))


def test_a_shock_with_zero_and_fractional_weights_up_to_the_last_year(name):
    data = population(name)
    shocked = data.with_deaths(data.deaths * np.where(data.cell_years >= 2013, 1.2, 1))
    weights = {2013: 0, 2014: 0.05, 2015: 0}
    assert_sound(fit(shocked, name, year_weights=weights, bootstrap=ONE_PATH))


def test_ten_years_of_data(name):
    data = population(name).restrict(Window(years=(2006, 2015)))
    if name == "cstad":  # it needs 15 cohorts seen on both sides of the modal age at death
        with pytest.raises(cohortlife.InputError, match=r"Too little data.*15 successive cohorts"):
            fit(data, name)
        return
    result = fit(data, name, bootstrap=ONE_PATH)
    cohort = min(1945, result.cohorts[-1])
    found = result.rates(cohort=cohort, year=2020).iloc[0]
    truth = synthetic_rates(np.array([2020 - cohort]), np.array([cohort])).item()
    assert found.mx == pytest.approx(truth, rel=0.25)
    # A model with its own tail draws the doubt in it, which widens its intervals at this age.
    widest = 0.4 if MODELS[name].has_own_tail else 0.25
    assert found.mx_upper_95 == pytest.approx(truth, rel=widest)


def test_a_single_forecast_year(name):
    ranges = {"ages": (60, 95), "cohorts": (1870, 1921), "closure": {"method": "none"}}
    if name in FROM_BIRTH:
        with pytest.raises(cohortlife.InputError, match="start in childhood"):
            fit(population(name), name, **ranges)
        return
    future = fit(population(name), name, bootstrap=ONE_PATH, **ranges).rates(year=2016)
    assert future.age.tolist() == [95]
    assert future.mx_upper_95[0] == pytest.approx(0.23, rel=0.3)


def test_cohorts_with_no_data_are_forecast_or_refused(name):
    if not MODELS[name].forecasts_cohorts:
        with pytest.raises(cohortlife.InputError, match="last_cohort"):
            fit(population(name), name, last_cohort=1980)
        return
    data = population(name)
    unseen = int(data.cohorts[-1]) + 15
    result = fit(data, name, last_cohort=unseen, bootstrap=ONE_PATH)
    assert_sound(result, cohort=unseen, tolerance=2)
