import numpy as np
import pytest

import cohortlife
from cohortlife.fits.forecast_error import ForecastError
from cohortlife.fits.next_year import check_next_year
from tests.api import QUICK
from tests.populations import period_population, small_population


def codes(notices):
    return {notice.code for notice in notices}


def struck(data):
    return data.with_deaths(data.deaths * np.where(data.cell_years >= 2014, 1.3, 1))


def test_years_that_a_model_sets_aside_count_as_years_without_weight():
    data, model = struck(small_population()), {"name": "cohort_lee_carter"}
    ranges = {"ages": (50, 100), "cohorts": (1890, 1950)}
    own = cohortlife.fit(data, model | {"outliers": [2014, 2015]}, **ranges)
    weights = {2014: 0, 2015: 0}
    callers = cohortlife.fit(data, model | {"outliers": "none"}, year_weights=weights, **ranges)
    assert not codes(own.warnings) & {"recent_shock", "jump_at_forecast_start"}
    first, second = (ForecastError.of(each._estimate) for each in (own, callers))
    assert first.walk_scale == second.walk_scale
    assert first.horizons[2015 - 1940 - 50, 1940 - 1890] == 2
    assert "several_years_of_news" in codes(check_next_year(own._fit))


@pytest.mark.parametrize(("weight", "warned"), [(0, False), (0.25, True), (1, False)])
def test_a_shock_with_part_of_a_weight_is_warned_of(weight, warned):
    weights = {2014: weight, 2015: weight}
    result = cohortlife.fit(struck(period_population()), QUICK, year_weights=weights)
    assert ("shock_partly_weighted" in codes(result.warnings)) == warned


@pytest.mark.parametrize(("yearly", "warned"), [(0.005, False), (0.04, True)])
def test_young_rates_that_double_are_warned_of(yearly, warned):
    ages, years = np.arange(20, 101), np.arange(1990, 2020)
    slopes = np.interp(ages, (40, 60), (yearly, -0.01))[:, None]
    rates = 0.01 * np.exp(0.09 * (ages[:, None] - 65) + slopes * (years - 2019))
    exposures = np.full(rates.shape, 1e6)
    data = cohortlife.from_matrices(exposures * rates, exposures, ages=ages, years=years)
    result = cohortlife.fit(data, "lee_carter", last_cohort=2010)
    assert ("rates_rise_over_time" in codes(result.warnings)) == warned
