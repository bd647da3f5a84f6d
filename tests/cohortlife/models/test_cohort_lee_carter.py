from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

import cohortlife
from cohortlife.data.surface import Window
from cohortlife.data.synthetic import simulate_surface
from cohortlife.errors import FitError, InputError
from cohortlife.models.base import Problem
from cohortlife.models.cohort_lee_carter import CohortLeeCarter
from tests.shared_data import shared_surface

AGES, COHORTS, LAST_YEAR = np.arange(50, 96), np.arange(1895, 1951), 2020
YEARS = AGES[:, None] + COHORTS
BETA = np.linspace(2, 0.5, len(AGES)) / np.linspace(2, 0.5, len(AGES)).sum()
KAPPA = -0.7 * (COHORTS - COHORTS.mean())
TRUTH = np.exp((-5.6 + 0.095 * (AGES - 50))[:, None] + np.outer(BETA, KAPPA))
FIXED = {"outliers": "none", "smoothing": {"alpha": 1e3, "beta": 1e5}}
PAPER = {"ages": (0, 100), "cohorts": (1900, 1987), "years": (1900, 2016)}


def population(rates=TRUTH, entrants=200_000, last_year=LAST_YEAR):
    return simulate_surface(rates, AGES, COHORTS, last_year=last_year, entrants=entrants)


def fit(surface, start=None, **options):
    model, problem = CohortLeeCarter(**options), Problem(surface, surface.cohorts)
    model.check(problem)
    return model.fit(problem, start)


def parameters(fitted):
    return {parameter.name: parameter.values for parameter in fitted.parameters()}


def codes(fitted):
    return {notice.code for notice in fitted.report().warnings}


def paper_fit(**options):
    surface = shared_surface("data/cohort/SWE_female.csv")
    return cohortlife.fit(surface, {"name": "cohort_lee_carter", **options}, **PAPER)


@pytest.mark.parametrize(("components", "deviance", "bic"), [(1, 17715, 19991), (2, 10950, 14088)])
def test_the_papers_swedish_fit(components, deviance, bic):
    found = paper_fit(components=components).diagnostics
    assert found["converged"]
    assert {1909, 1918} <= set(found["outlier_years"])
    assert len(found["outlier_years"]) <= 4
    assert found["deviance"] == pytest.approx(deviance, rel=0.05)
    assert found["bic"] < bic


@pytest.mark.parametrize(("components", "deviance", "size"), [(1, 17621, 288), (2, 10685, 473)])
def test_unpenalised_deviances_match_an_independent_fit(components, deviance, size):
    smoothing = {"alpha": 0, "beta": 0}
    found = paper_fit(components=components, outliers=[1909, 1918], smoothing=smoothing).diagnostics
    assert found["deviance"] == pytest.approx(deviance, abs=1)
    assert found["effective_dimension"] == pytest.approx(size)


def test_recovers_one_component():
    fitted = fit(population())
    assert fitted.converged
    assert not codes(fitted)
    assert fitted.rates == pytest.approx(TRUTH, rel=0.03)
    assert parameters(fitted)["beta"] == pytest.approx(BETA, abs=5e-4)
    assert parameters(fitted)["kappa"] == pytest.approx(KAPPA, abs=0.6)


def test_recovers_two_orthogonal_components():
    truth = TRUTH * np.exp(0.1 * np.outer(np.cos((AGES - 50) / 9), np.sin(COHORTS / 3)))
    fitted = fit(population(truth, 2e6), components=2)
    found = parameters(fitted)
    assert fitted.rates == pytest.approx(truth, rel=0.03)
    assert [found["beta"].sum(), found["beta2"].sum()] == pytest.approx([1, 1])
    zeros = [
        found["beta"] @ found["beta2"],
        found["kappa"] @ found["kappa2"],
        found["kappa2"].sum(),
    ]
    assert zeros == pytest.approx([0, 0, 0], abs=1e-8)
    products = np.outer(found["beta"], found["kappa"]) + np.outer(found["beta2"], found["kappa2"])
    assert np.exp(found["alpha"][:, None] + products) == pytest.approx(fitted.rates)


def test_a_shock_is_left_out_unless_the_caller_weighted_its_year():
    surface = population(TRUTH * np.where(YEARS == 1990, 1.3, 1))
    fitted = fit(surface)
    years = fitted.report().diagnostics["outlier_years"]
    assert 1990 in years
    assert len(years) <= 2  # among 76 years, the threshold lets about one series in six err once
    assert not fitted.report().weights[YEARS == 1990].any()
    assert fitted.rates == pytest.approx(TRUTH, rel=0.03)
    assert 1990 not in fit(replace(surface, year_weights={1990: 1.0})).report().choices["outliers"]


def test_the_period_effect_that_found_the_outliers_is_returned_without_an_interval():
    shocked = population(TRUTH * np.where(YEARS == 1990, 1.3, 1))
    model = {"name": "cohort_lee_carter", "smoothing": FIXED["smoothing"]}
    result = cohortlife.fit(shocked, model, bootstrap={"replicates": 2, "paths": 20, "seed": 1})
    table = result.parameters().set_index("year")
    searched = table.parameter == "outlier_gamma"
    gamma = table.value[searched]
    assert gamma.idxmax() == 1990
    assert gamma[1990] - gamma[[1989, 1991]].mean() == pytest.approx(np.log(1.3), abs=0.02)
    assert table.value_lower_95.isna().equals(searched)
    assert "outlier_gamma" not in parameters(fit(shocked, **FIXED))


def test_reported_choices_repeat_the_fit():
    fitted = fit(population())
    assert fit(population(), **fitted.report().choices).rates == pytest.approx(fitted.rates, 1e-4)


def test_the_period_effect_is_recovered_and_only_its_future_is_random():
    gamma = np.random.default_rng(3).normal(0, 0.04, YEARS.max() + 1)
    fitted = fit(population(TRUTH * np.exp(gamma[YEARS])), period_effect=True, **FIXED)
    assert parameters(fitted)["gamma"][10:] == pytest.approx(gamma[1955:2021], abs=0.03)
    assert fitted.rates[YEARS > LAST_YEAR] == pytest.approx(TRUTH[YEARS > LAST_YEAR], rel=0.06)
    spread = np.log(fitted.simulate(np.random.default_rng(0), 200)).std(axis=0)
    assert spread[YEARS <= LAST_YEAR].max() < 1e-12
    assert spread[YEARS == LAST_YEAR + 1] == pytest.approx(0.04, rel=0.3)


@pytest.mark.parametrize("options", [{}, {"period_effect": True}, {"components": 2}])
def test_cells_without_weight_have_no_influence(options):
    surface = replace(population(), year_weights={1980: 0, 2019: 0.5, 2020: 0})
    spoiled = surface.with_deaths(np.where(surface.weights > 0, surface.deaths, 9 * surface.deaths))
    np.testing.assert_array_equal(fit(surface, **options).rates, fit(spoiled, **options).rates)


@pytest.mark.parametrize("period_effect", [False, True])
def test_a_refit_keeps_the_choices_and_agrees_with_a_cold_fit(period_effect):
    surface = population()
    base = fit(surface, period_effect=period_effect)
    other = surface.with_deaths(np.random.default_rng(1).poisson(surface.deaths).astype(float))
    warm = fit(other, base.state(), period_effect=period_effect)
    cold = fit(other, period_effect=period_effect, **base.report().choices)
    assert warm.converged
    assert warm.report().choices == base.report().choices
    assert parameters(warm).keys() == parameters(base).keys() - {"outlier_gamma"}  # found once
    assert warm.rates[surface.observed] == pytest.approx(cold.rates[surface.observed], rel=1e-4)


def test_sparse_deaths_and_holes():
    surface = population(entrants=300)
    there = (AGES[:, None] != 70) & (COHORTS != 1920) & (YEARS != 1985)
    holed = replace(surface, deaths=surface.deaths * there, exposures=surface.exposures * there)
    fitted, rest = fit(holed), COHORTS != 1920
    assert fitted.converged
    assert np.isnan(fitted.rates[:, ~rest]).all()
    assert np.abs(np.log(fitted.rates / TRUTH))[:, rest].mean() < 0.12


def test_young_cohorts_are_doubted_and_the_youngest_left_out():
    fitted = fit(population(last_year=2000), **FIXED)
    assert COHORTS[np.isnan(fitted.rates).any(axis=0)].tolist() == [1947, 1948, 1949, 1950]
    assert "Cohorts 1937-1946 are poorly determined" in fitted.report().warnings[0].message


def test_the_default_window_keeps_the_cohorts_seen_at_ten_ages():
    result = cohortlife.fit(population(last_year=2000), {"name": "cohort_lee_carter", **FIXED})
    assert result.summary(65).cohort.max() == 2000 - 59
    assert "1937-1941 are poorly determined" in result.warnings[0].message


def test_years_without_weight_count_as_years_to_complete():
    surface = population()
    unweighted = replace(surface, year_weights=dict.fromkeys(range(2001, 2021), 0))
    cut = fit(population(last_year=2000), **FIXED)
    assert fit(unweighted, **FIXED).errors == pytest.approx(cut.errors, rel=0.1)


def test_a_cohort_whose_rates_would_fall_with_age_is_left_out():
    # Beta rises with age, so the last cohort's far lower kappa undoes the rise of its rates.
    kappa = np.where(COHORTS == 1950, -12, KAPPA / 40)
    rates = np.exp((-3.5 + 0.05 * (AGES - 50))[:, None] + np.outer(0.1 + (AGES - 50) / 200, kappa))
    fitted = fit(population(rates, entrants=1e8), **FIXED)
    assert COHORTS[np.isnan(fitted.rates).any(axis=0)].tolist() == [1950]


def test_fragments_of_cohorts_that_do_not_converge_fail_with_the_remedy():
    surface = shared_surface("data/period/SWE_female.csv")
    with pytest.raises(FitError, match="Use more years"):
        cohortlife.fit(surface, "cohort_lee_carter", ages=(50, 100), years=(2008, 2019))


def test_a_short_history_is_warned_of():
    assert "short_history" in codes(fit(population().restrict(Window(years=(2005, 2020))), **FIXED))


@pytest.mark.parametrize(("name", "first_age"), [("SWE_male", 0), ("JPN_female", 40)])
def test_the_default_window_holds_complete_cohorts(name, first_age):
    surface = shared_surface(f"data/period/{name}.csv")
    inside = surface.restrict(CohortLeeCarter().default_window(surface))
    assert inside.window.ages == (first_age, 100)
    assert inside.observed.all(axis=0).sum() >= 10


@pytest.mark.parametrize(
    ("window", "options", "cause"),
    [
        (Window(ages=(50, 57)), {}, "10 ages with deaths"),
        (Window(cohorts=(1900, 1905)), {}, "10 cohorts"),
        (Window(years=(2014, 2020)), {}, "10 years"),
        (Window(), {"outliers": [1918]}, "1918 are outside"),
    ],
)
def test_refusals(window, options, cause):
    with pytest.raises(InputError, match=cause):
        fit(population().restrict(window), **options)


def test_an_unsmoothed_age_needs_deaths():
    surface = population()
    empty = surface.with_deaths(surface.deaths * (AGES[:, None] != 60))
    with pytest.raises(InputError, match="Ages 60 are not smoothed"):
        fit(empty, smoothing={"alpha": 0, "beta": 1})


def test_smoothing_of_an_absent_component_is_refused():
    with pytest.raises(ValidationError, match="needs two components"):
        CohortLeeCarter(smoothing={"alpha": 1, "beta": 1, "beta2": 1})


def test_ten_years_are_fitted_without_a_search_for_outliers():
    shocked = population(TRUTH * np.where(YEARS == 2015, 2, 1))
    decade = shocked.restrict(Window(ages=(70, 85), years=(2011, 2020)))
    assert fit(decade).report().choices["outliers"] == []


def test_an_outlier_that_leaves_too_little_data_fails_with_the_remedy():
    shocked = population(TRUTH * np.where(YEARS == 1990, 2, 1))
    tenth_age_only_then = (AGES[:, None] < 59) | ((AGES[:, None] == 59) & (YEARS == 1990))
    surface = replace(shocked, exposures=shocked.exposures * tenth_age_only_then)
    with pytest.raises(FitError, match=r"without the outlier years .*1990"):
        fit(surface.restrict(Window()))
