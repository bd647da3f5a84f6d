"""Without noise, a small population must get nearly the answer of a large one."""

from dataclasses import replace

import numpy as np
import pytest

from cohortlife import fit
from cohortlife.data.surface import Surface, Window
from cohortlife.data.synthetic import synthetic_rates
from cohortlife.models.base import Problem
from cohortlife.models.ccp_spline import CcpSpline
from cohortlife.tables.life_table import LifeTable
from tests.shared_data import shared_surface

LAST_YEAR = 2019


def scaled_to(lives, surface):
    share = lives / surface.exposures[surface.cell_years == LAST_YEAR].sum()
    return replace(surface, deaths=share * surface.deaths, exposures=share * surface.exposures)


def without_noise(lives, first_age=50, years=40):
    ages, cohorts = np.arange(first_age, 101), np.arange(1870, LAST_YEAR - first_age + 1)
    rates = synthetic_rates(ages, cohorts)
    exposures = np.exp(rates / 2 - rates.cumsum(axis=0)) * (ages[:, None] + cohorts <= LAST_YEAR)
    whole = Surface(ages, cohorts, exposures * rates, exposures, "female")
    return scaled_to(lives, whole.restrict(Window(years=(LAST_YEAR - years + 1, LAST_YEAR))))


def expectancy(result, age):
    return result.summary(age, cohort=LAST_YEAR + 1 - age).ex[0]


@pytest.mark.parametrize("shape", [(7_000, 50, 40), (7_000, 60, 20), (1_000, 60, 20)])
def test_the_default_members_find_the_true_life_expectancy(shape):
    # The shared trend would lead so few lives to the pace of real countries, which is not theirs.
    result = fit(without_noise(*shape), {"name": "ensemble", "shared_trend": False})
    for age in (65, 75, 85):
        rates = synthetic_rates(np.arange(age, 121), np.array([LAST_YEAR + 1 - age]))[:, 0]
        truth = LifeTable(rates, age, "female").ex[0]
        assert expectancy(result, age) == pytest.approx(truth, rel=0.015)


def test_a_miniature_of_a_nation_gets_its_e85():
    window = Window(ages=(50, 100), years=(1980, LAST_YEAR))
    nation = shared_surface("data/period/SWE_female.csv").restrict(window)
    small = fit(scaled_to(7_000, nation))
    assert expectancy(small, 85) == pytest.approx(expectancy(fit(nation), 85), rel=0.015)


def test_scaled_penalties_leave_a_large_population_alone():
    surface = without_noise(1_000_000)
    problem = Problem(surface, surface.cohorts)
    scaled, fixed = (CcpSpline(penalties=each).fit(problem) for each in ("scaled", "fixed"))
    assert np.array_equal(scaled.rates, fixed.rates)


def test_a_refit_keeps_the_scale_of_its_state_and_a_state_without_one_was_fixed():
    surface = without_noise(7_000)
    problem, model = Problem(surface, surface.cohorts), CcpSpline(penalties="scaled")
    scaled, fixed = model.fit(problem), CcpSpline().fit(problem)
    stored = {name: value for name, value in fixed.state().items() if name != "penalty_scale"}
    assert model.fit(problem, scaled.state()).rates == pytest.approx(scaled.rates, rel=1e-4)
    assert model.fit(problem, stored).rates == pytest.approx(fixed.rates, rel=1e-4)


def test_the_settings_of_a_small_fit_repeat_it():
    surface = without_noise(7_000)
    first = fit(surface)
    again = fit(surface, **first.settings)
    assert expectancy(again, 85) == pytest.approx(expectancy(first, 85), rel=1e-6)
