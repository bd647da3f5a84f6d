import json

import numpy as np
import pytest
from scipy import stats

import cohortlife
from cohortlife import InputError
from cohortlife.data.surface import Window
from cohortlife.models.base import Problem
from cohortlife.models.period.lee_carter import LeeCarter
from tests.cohortlife.models.period.results import assert_sound, estimates, rates, real
from tests.populations import period_population

BETA = np.linspace(3, 1, 51) / 102


def fit(data, **options):
    return cohortlife.fit(data, {"name": "lee_carter", **options})


def expected_deaths(data, second=0.0):
    age, time = data.ages[:, None], data.cell_years - 1995.5
    wave = second * np.sin(age / 8) * np.cos(time / 3)
    return data.exposures * np.exp(-10.5 + 0.1 * age - BETA[:, None] * time + wave)


def test_known_parameters_are_recovered_on_the_usual_scale():
    data = period_population()
    result = fit(data.with_deaths(expected_deaths(data)))
    assert estimates(result, "beta", "age").to_numpy() == pytest.approx(BETA, rel=1e-5)
    kappa = estimates(result, "kappa", "year")
    assert kappa.to_numpy() == pytest.approx(1995.5 - kappa.index, abs=1e-4)


def test_two_components_fit_a_surface_of_rank_two_exactly():
    data = period_population()
    data = data.with_deaths(expected_deaths(data, second=0.05))
    result = fit(data, components=2)
    assert result.diagnostics["deviance"] < 1e-4 < 1000 < fit(data).diagnostics["deviance"]
    assert result.diagnostics["effective_dimension"] == 3 * 51 + 2 * 40 - 6
    assert_sound(result)


def test_the_negative_binomial_recovers_the_dispersion_and_reports_its_own_deviance():
    data, rng = period_population(), np.random.default_rng(0)
    frailty = rng.gamma(100, 1 / 100, data.deaths.shape)
    data = data.with_deaths(rng.poisson(expected_deaths(data) * frailty).astype(float))
    result = fit(data, distribution="negative_binomial")
    assert result.diagnostics["dispersion"] == pytest.approx(0.01, rel=0.15)

    cells = data.cells().query("year >= 1976").set_index(["age", "year"])
    size, means = 1 / result.diagnostics["dispersion"], cells.exposure * rates(result)[cells.index]
    saturated, fitted = (
        stats.nbinom.logpmf(cells.deaths, size, size / (size + mean)).sum()
        for mean in (cells.deaths, means)
    )
    assert result.diagnostics["deviance"] == pytest.approx(2 * (saturated - fitted))
    assert_sound(result)


def test_the_negative_binomial_is_resampled_with_its_own_variance():
    data, rng = period_population(), np.random.default_rng(0)
    frailty = rng.gamma(100, 1 / 100, data.deaths.shape)
    data = data.with_deaths(rng.poisson(expected_deaths(data) * frailty).astype(float))
    result = fit(data, distribution="negative_binomial").bootstrap(replicates=80, paths=1, seed=1)
    found = result.parameters(levels=[80]).set_index("parameter")
    alpha, cells = found.loc["alpha"], result.residuals().dropna()
    information = (cells.fitted_deaths / (1 + 0.01 * cells.fitted_deaths)).groupby(cells.age).sum()
    errors = (alpha.value_upper_80 - alpha.value_lower_80).to_numpy() / (2 * stats.norm.ppf(0.9))
    assert (errors * np.sqrt(information)).mean() == pytest.approx(1, abs=0.15)
    assert found.value_upper_80["dispersion"] == pytest.approx(0.01, rel=0.15)


def test_smoothing_brings_beta_nearer_the_truth_and_its_choice_repeats():
    data = period_population(entrants=5000)
    data = data.with_deaths(np.random.default_rng(0).poisson(expected_deaths(data)).astype(float))
    rough, smooth = fit(data), fit(data, smoothing=True)
    errors = [np.abs(estimates(each, "beta", "age") - BETA).mean() for each in (rough, smooth)]
    assert errors[1] < errors[0] / 2
    again = cohortlife.fit(data, **json.loads(json.dumps(smooth.settings)))
    assert again.summary(65).ex.to_numpy() == pytest.approx(smooth.summary(65).ex, abs=1e-3)
    assert_sound(smooth)


def test_a_smoothed_refit_to_the_same_deaths_stays_where_it_is():
    data = real("data/period/DNK_male.csv").restrict(Window(ages=(0, 100), years=(1980, 2019)))
    model, problem = LeeCarter(components=2, smoothing=1e5), Problem(data, data.cohorts)
    first = model.fit(problem)
    assert model.fit(problem, first.state()).rates == pytest.approx(first.rates, rel=1e-3)


@pytest.mark.parametrize(
    ("population", "options"),
    [("ISL_female", {}), ("DNK_male", {"components": 2, "smoothing": 1e4})],
    ids=["prior at sparse ages", "smoothing"],
)
def test_a_penalised_refit_agrees_with_a_fresh_fit_to_the_same_deaths(population, options):
    data = real(f"data/period/{population}.csv").restrict(Window(ages=(0, 100), years=(1980, 2019)))
    model, problem = LeeCarter(**options), Problem(data, data.cohorts)
    # Deaths move between years within each age, so the same ages are sparse.
    deaths = data.deaths * np.random.default_rng(0).lognormal(0, 0.1, data.deaths.shape)
    deaths *= (data.deaths.sum(axis=1) / deaths.sum(axis=1))[:, None]
    warm = model.refitter(problem, model.fit(problem).state())(deaths)
    cold = model.fit(Problem(data.with_deaths(deaths), data.cohorts))
    assert warm.forecaster.central() == pytest.approx(cold.rates, rel=2e-3)


def test_rotation_keeps_life_expectancy_and_levels_improvement_below_65():
    settings = {"ages": (0, 100), "last_cohort": 2080, "closure": {"method": "none"}}
    plain, rotated = (
        cohortlife.fit(
            real("data/period/JPN_female.csv"), {"name": "lee_carter", "rotation": on}, **settings
        )
        for on in (False, True)
    )
    before, after = (result.life_table(year=2080).set_index("age") for result in (plain, rotated))
    assert after.ex[0] == pytest.approx(before.ex[0], abs=1e-4)
    assert after.mx[0] > before.mx[0]
    origin = plain.life_table(year=plain.settings["years"][1]).set_index("age").mx
    spreads = [np.log(table.mx / origin).loc[:64].std() for table in (before, after)]
    assert spreads[1] < spreads[0] / 2
    assert_sound(rotated)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"rotation": True}, "needs ages 0"),
        ({"rotation": True, "components": 2}, "single age pattern"),
        ({"link": "logit", "distribution": "negative_binomial"}, "does not go with"),
        ({"period_order": [[0, 1, 0], [1, 1, 0]]}, "one for each"),
        ({"jump_off": 45}, "jump_off"),
    ],
)
def test_options_that_cannot_work_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        fit(period_population(), **options)
