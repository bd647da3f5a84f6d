"""What every model in the registry owes its callers."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cohortlife
from cohortlife.data.surface import Window
from cohortlife.models.registry import MODELS
from tests.populations import (
    SINGLE_MODELS,
    first_age_for,
    period_population,
    reference_for,
    small_population,
    true_e65,
)

pytestmark = pytest.mark.parametrize("name", SINGLE_MODELS)
LAYOUTS = {"cohort": small_population, "period": period_population}
BOOTSTRAP = {"replicates": 4, "paths": 15, "seed": 1}
BINOMIAL_MODELS = ("cbd", "m6", "m7")


def fit(data, model, **settings):
    name = model if isinstance(model, str) else model["name"]
    return cohortlife.fit(data, model, reference=reference_for(name), **settings)


def population(name, layout="cohort"):
    return LAYOUTS[layout](first_age=first_age_for(name))


@cache
def fitted(name, layout="cohort"):
    return fit(population(name, layout), name)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_it_recovers_known_life_expectancy(name, layout):
    result = fitted(name, layout)
    e65 = result.summary(65).set_index("cohort").ex
    assert result.diagnostics["converged"]
    assert e65[1915] == pytest.approx(true_e65(1915), abs=0.25)
    assert e65[1945] == pytest.approx(true_e65(1945), abs=1.0)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_table_is_closed_and_nothing_is_cast_backward(name, layout):
    result = fitted(name, layout)
    tables = result.life_table()
    assert np.isfinite(tables.drop(columns="source")).all(axis=None)
    assert tables.year.min() >= result.settings["years"][0]
    assert (tables.groupby("cohort").age.max() == 120).all()
    assert tables.groupby("cohort").dx.sum().to_numpy() == pytest.approx(100_000)
    assert (tables.query("year > 2015").source != "data").all()


@pytest.mark.parametrize("method", ["poisson", "residual"])
def test_scenarios_leave_central_values_alone_and_widen_with_the_horizon(name, method):
    result = fitted(name).bootstrap(**BOOTSTRAP, method=method)
    summary = result.summary(65).set_index("cohort")
    width = summary.ex_upper_95 - summary.ex_lower_95
    assert summary.ex.tolist() == fitted(name).summary(65).ex.tolist()
    assert summary.ex_lower_95[1950] < summary.ex[1950] < summary.ex_upper_95[1950]
    assert width[1950] > width[1915] > 0
    # Both cohorts' e65 holds the doubt in the closure, and the rate at 78 none of it.
    seen, forecast = (np.log(result.scenarios(c).query("age == 78").mx).std() for c in (1915, 1950))
    assert forecast > 2 * seen > 0


def test_reported_settings_repeat_the_result(name):
    first = fitted(name)
    again = fit(population(name), **json.loads(json.dumps(first.settings)))
    assert again.summary(65).ex.to_numpy() == pytest.approx(first.summary(65).ex, abs=2e-3)


def test_a_year_without_weight_has_no_influence(name):
    data = population(name)
    shocked = data.with_deaths(data.deaths * np.where(data.cell_years >= 2014, 3, 1))
    settings = {"year_weights": {2014: 0, 2015: 0}, "bootstrap": {"replicates": 1, "seed": 1}}
    pd.testing.assert_frame_equal(
        fit(data, name, **settings).summary(65), fit(shocked, name, **settings).summary(65)
    )


def test_parameters_residuals_and_diagnostics_are_tidy(name):
    result = fitted(name)
    parameters, residuals = result.parameters(), result.residuals()
    assert len(parameters) > 0
    assert not parameters.duplicated(["parameter", "age", "year", "cohort"]).any()
    assert residuals.residual.count() == result.diagnostics["cells"]
    json.dumps(result.diagnostics, allow_nan=False)


def test_residuals_and_deviance_follow_from_the_likelihood_of_the_rates(name):
    result = fitted(name)
    residuals = result.residuals().dropna(subset="residual")[["age", "year", "residual"]]
    cells = residuals.merge(population(name).cells()).merge(result.rates())
    deaths, means = cells.deaths, cells.exposure * cells.mx
    if name in BINOMIAL_MODELS:
        lives = cells.exposure + deaths / 2
        means = lives * cells.qx
        # In q, a beta density is the binomial likelihood, and it allows a fraction of a life.
        likelihood = stats.beta(deaths + 1, lives - deaths + 1)
        deviances = 2 * (likelihood.logpdf(deaths / lives) - likelihood.logpdf(cells.qx))
    else:
        deviances = 2 * (stats.poisson.logpmf(deaths, deaths) - stats.poisson.logpmf(deaths, means))
    assert result.diagnostics["deviance"] == pytest.approx(deviances.sum())
    np.testing.assert_allclose(
        cells.residual, np.sign(deaths - means) * np.sqrt(deviances.clip(0)), atol=1e-4
    )


def test_too_little_data_is_refused_before_fitting(name):
    scrap = population(name).restrict(Window(ages=(60, 61), cohorts=(1920, 1921)))
    with pytest.raises(cohortlife.InputError):
        fit(scrap, name)


def test_an_unknown_option_is_refused(name):
    with pytest.raises(cohortlife.InputError, match=r"colour.*unknown"):
        fit(population(name), {"name": name, "colour": "red"})


def test_a_bootstraps_refit_reaches_the_estimate_of_a_fit_from_scratch(name, monkeypatch):
    if MODELS[name].has_posterior:
        pytest.skip("Its scenarios are draws from its posterior, and it is never refitted.")
    result, real_refitter, refits = fitted(name), MODELS[name].joint_refitter, []

    def refitter_of_another_trend(model, joint, start):
        # Fresh noise would change what a fit from scratch chooses; a trend moves only estimates.
        (problem,) = joint.problems
        deaths = problem.surface.deaths * (1 + 0.002 * (problem.surface.cell_years - 1990))
        warm = real_refitter(model, joint, start)([deaths])
        refits.append((replace(joint, problems=[problem.with_deaths(deaths)]), warm))
        return lambda _: warm

    monkeypatch.setattr(MODELS[name], "joint_refitter", refitter_of_another_trend)
    result.bootstrap(replicates=1, paths=1, seed=1)
    ((joint, warm),) = refits
    cold = MODELS[name](**result.settings["model"]).fit_together(joint)
    if name == "state_space_lee_carter":  # to draw from the refit's own walk, not the first fit's
        warm = replace(warm, parts=[replace(warm.parts[0], first=None)])
    found, expected = (each.parts[0].simulate(np.random.default_rng(2), 2) for each in (warm, cold))
    if name == "hyndman_ullah":  # a component of noise can take either sign, and so can its draws
        found, expected = warm.parts[0].rates, cold.parts[0].rates
    # An ensemble's refit keeps how far each early year strays from smooth, which no setting holds.
    np.testing.assert_allclose(found, expected, rtol=1e-2 if name == "ensemble" else 1e-3)
