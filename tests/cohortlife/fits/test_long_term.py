"""A long-term rate on a fit, against populations whose improvements are known."""

import numpy as np
import pytest

import cohortlife
from cohortlife.errors import InputError
from cohortlife.tables.life_table import LifeTable, central_rates
from cohortlife.tables.long_term import LongTerm

AGES, YEARS = np.arange(50, 101), np.arange(1990, 2020)


def population(last_year_factor=1.0):
    """q falls by exactly 3% a year."""
    qx = 0.002 * np.exp(0.06 * (AGES[:, None] - 50)) * 0.97 ** (YEARS - 1990)
    exposures = np.full(qx.shape, 1e6)
    deaths = exposures * qx / (1 - qx / 2)
    deaths[:, -1] *= last_year_factor
    return cohortlife.from_matrices(deaths, exposures, ages=AGES, years=YEARS, sex="male")


def scale_of(projection):
    return projection.improvement_scale().set_index(["age", "year"]).improvement


def test_the_rate_is_level_to_85_and_falls_to_zero_at_110():
    rates = LongTerm(rate=0.015).rate_at(np.array([20, 85, 95, 110, 120]))
    assert rates == pytest.approx([0.015, 0.015, 0.009, 0, 0])


def test_improvements_move_from_the_trend_to_the_rate():
    fit = cohortlife.fit(population(), "lee_carter", long_term={"rate": 0.01}, last_cohort=1990)
    scale = scale_of(fit)
    # After 5 years the period path is half way, and the cohort path 5/32 of the way.
    assert scale[65, 2024] == pytest.approx(0.03 - 0.02 * (1 / 2 + 5 / 32) / 2, abs=1e-4)
    assert scale[70, 2019] == pytest.approx(0.03, abs=1e-4)
    assert [scale[80, 2040], scale[95, 2060]] == pytest.approx([0.01, 0.006])
    assert fit.settings["long_term"]["from_year"] == 2019


def test_a_hard_last_winter_does_not_set_the_first_improvement():
    fit = cohortlife.fit(population(1.06), "lee_carter", long_term={"rate": 0.01})
    assert scale_of(fit)[70, 2020] == pytest.approx(0.03, abs=0.003)


def test_a_fading_shock_is_laid_over_the_chosen_trend():
    asked = {"long_term": {"rate": 0.01}, "shocks": {"years": [2019], "half_life": 1}}
    calm, shocked = (cohortlife.fit(population(f), "lee_carter", **asked) for f in (1, 1.44))
    ratios = shocked.rates(age=75).set_index("year").mx / calm.rates(age=75).set_index("year").mx
    assert ratios[[2019, 2020, 2040]].tolist() == pytest.approx([1.44, 1.2, 1], abs=0.005)


def test_each_scenario_keeps_its_ratio_to_the_central_rates():
    def ratios(**settings):
        bootstrap = {"replicates": 2, "paths": 20, "seed": 1}
        fit = cohortlife.fit(population(), "cbd", bootstrap=bootstrap, **settings)
        return fit.scenarios(1955).mx.to_numpy().reshape(40, -1) / fit.rates(cohort=1955).mx.values

    assert ratios(long_term={"rate": 0.0}) == pytest.approx(ratios(), rel=1e-5)


def test_value_at_risk_is_measured_around_the_chosen_trend():
    fit = cohortlife.fit(population(), "lee_carter", long_term={"rate": 0.0})
    pension = [{"cohort": 1955, "age": 65, "interest": 0.02}]
    risk = fit.value_at_risk(pension, replicates=25, level=80, seed=1)
    # The data have no noise, so a year of news is worth almost nothing.
    assert abs(risk.capital[0]) < 0.003


def test_ages_that_no_cohort_has_in_the_first_year_still_reach_the_rate():
    fit = cohortlife.fit(population(), "cbd", cohorts=(1935, 1960), long_term={"rate": 0.01})
    assert scale_of(fit)[95, 2050] == pytest.approx(0.006)


def test_an_early_start_is_warned_of_and_one_before_the_data_refused():
    fit = cohortlife.fit(population(), "cbd", long_term={"rate": 0.01, "from_year": 2016})
    assert "long_term_replaces_data" in [each.code for each in fit.warnings]
    with pytest.raises(InputError, match="start in 1990"):
        cohortlife.fit(population(), "cbd", long_term={"rate": 0.01, "from_year": 1980})


def test_a_percentage_is_refused():
    with pytest.raises(InputError, match=r"long_term\.rate"):
        cohortlife.fit(population(), "cbd", long_term={"rate": 1.5})


def test_central_rates_undo_a_life_table():
    mx = np.array([0.05, 0.002, 0.3, 0.5])
    assert central_rates(LifeTable(mx, 0, "male").qx, 0, "male")[:-1] == pytest.approx(mx[:-1])
