"""`state_space_lee_carter` and `boosted_lee_carter`, on deaths from a known Lee-Carter model."""

import subprocess
import sys

import numpy as np
import pytest

import cohortlife
from cohortlife.models.base import Problem
from cohortlife.models.boosted_lee_carter import BoostedLeeCarter
from cohortlife.models.state_space_lee_carter import StateSpaceLeeCarter
from cohortlife.models.state_space_lee_carter.walk import WalkSmoother
from tests.cohortlife.models.period.results import codes, estimates, rates

STATE_SPACE, BOOSTED = "state_space_lee_carter", "boosted_lee_carter"
LEARNERS = ["tree", "forest", "boosting"]
AGES, YEARS = np.arange(50, 90), np.arange(1980, 2020)
COHORTS = YEARS - AGES[:, None]
BETA = np.linspace(1.5, 0.5, len(AGES)) / len(AGES)
DRIFT, DEVIATION = -0.6, 0.5


def true_index(seed):
    steps = np.random.default_rng(seed).normal(DRIFT, DEVIATION, len(YEARS) - 1)
    return np.append(0, steps.cumsum())


def true_rates(seed=0):
    return np.exp(-10 + 0.09 * AGES[:, None] + np.outer(BETA, true_index(seed)))


def population(lives, seed=0, factors=1.0, noise=True, ages=AGES):
    """With this many lives in each cell."""
    exposures = np.full(COHORTS.shape, float(lives))
    deaths = exposures * true_rates(seed) * factors
    if noise:
        deaths = np.random.default_rng([seed, 1]).poisson(deaths)
    return cohortlife.from_matrices(deaths, exposures, ages=ages, years=YEARS, sex="female")


def fit(data, model, **settings):
    ages = data.window.ages
    return cohortlife.fit(data, model, ages=ages, closure={"method": "none"}, **settings)


def number(result, name):
    return result.parameters().set_index("parameter").value[name]


def in_sample(result):
    return rates(result).unstack().loc[AGES, YEARS].to_numpy()


def fitted_alone(model, data):
    return model.fit(Problem(data, data.cohorts))


def scalars(fitted):
    return {each.name: each.values for each in fitted.parameters()}


def test_the_smoother_gives_the_generalised_least_squares_walk():
    weights, noises, variance = np.array([1, 1, 0, 1, 1, 0.25, 1, 1]), np.full(8, 2e-4), 1e-4
    values, times = np.random.default_rng(0).normal(0, 0.03, 8), np.arange(8)
    smoother = WalkSmoother(weights)
    smoother.smooth(-values, 2 * noises, 1.0)  # nothing of an earlier series may stay behind
    walk, seen = smoother.smooth(values, noises, variance), weights > 0
    steps = np.diff(np.eye(8), axis=0)
    steps -= steps.mean(axis=0)
    precisions = np.zeros(8)
    precisions[seen] = 1 / (noises[seen] + variance * (1 / weights[seen] - 1))
    covariance = np.linalg.inv(np.diag(precisions) + steps.T @ steps / variance)
    level, whole = covariance @ (precisions * values), times != 5
    assert walk.index[whole] == pytest.approx(level[whole], abs=1e-5)
    assert walk.last_covariance[0, 0] == pytest.approx(covariance[-1, -1], rel=1e-3)
    assert walk.last_state[1] == pytest.approx((level[-1] - level[0]) / 7, abs=1e-5)


def test_a_large_population_gives_the_true_parameters():
    result, steps = fit(population(1e7), STATE_SPACE), np.diff(true_index(0))
    assert estimates(result, "beta", "age").to_numpy() == pytest.approx(BETA, rel=0.01)
    assert estimates(result, "kappa", "year").to_numpy() == pytest.approx(true_index(0), abs=0.1)
    assert number(result, "kappa_drift") == pytest.approx(steps.mean(), rel=0.01)
    assert number(result, "kappa_sd") == pytest.approx(steps.std(ddof=1), rel=0.05)


def test_a_small_populations_innovations_are_recovered_where_the_svd_overstates_them():
    def deviation(name):
        return np.mean([number(fit(population(2_000, s), name), "kappa_sd") for s in range(8)])

    assert deviation(STATE_SPACE) == pytest.approx(DEVIATION, rel=0.2)
    assert deviation("lee_carter_svd") > 3 * DEVIATION


def test_resampled_deaths_do_not_pass_for_innovations():
    model, data, rng = StateSpaceLeeCarter(), population(2_000), np.random.default_rng(0)
    first = fitted_alone(model, data)
    refit = model.refitter(Problem(data, data.cohorts), first.state())
    found = [scalars(refit(rng.poisson(data.deaths).astype(float))) for _ in range(12)]
    assert np.mean([each["noise_scale"] for each in found]) == pytest.approx(2, rel=0.15)
    assert np.mean([each["kappa_sd"] for each in found]) < 1.4 * scalars(first)["kappa_sd"]


def test_refits_do_not_add_the_chance_in_the_deaths_to_the_future_again():
    model, data, rng = StateSpaceLeeCarter(), population(500), np.random.default_rng(0)
    first = fitted_alone(model, data)
    refit = model.refitter(Problem(data, data.cohorts), first.state())
    refits = [refit(rng.poisson(data.deaths).astype(float)) for _ in range(20)]
    paths = np.concatenate([each.simulate(rng, 100) for each in refits])
    in_2029 = AGES[:, None] + data.cohorts == 2029
    ages, deaths = in_2029.any(axis=1), data.deaths.sum(axis=1)
    found = np.average(np.log(paths[:, in_2029]), axis=1, weights=deaths[ages]).std()
    walk, row = first.solution.walk, np.array([1, 10])
    beta = np.average(first.solution.estimates.beta[ages], weights=deaths[ages])
    exact = beta * np.sqrt((row @ walk.last_covariance @ row + 10 * walk.variance) * 38 / 36)
    assert found == pytest.approx(exact, rel=0.15)


def test_a_trend_that_doubt_has_shrunk_is_reported():
    result = fit(population(500, noise=False), STATE_SPACE, years=(2005, 2019))
    assert number(result, "kappa_drift") > 0.95 * np.diff(true_index(0)[-15:]).mean()
    assert "index_hidden_by_noise" in codes(result)


def test_noise_beyond_poisson_is_measured():
    factors = np.exp(np.random.default_rng(3).normal(0, 0.05, COHORTS.shape))
    result = fit(population(1e5, factors=factors), STATE_SPACE)
    assert number(result, "noise_sd") == pytest.approx(0.05, rel=0.1)


def test_rates_are_unbiased_where_most_cells_have_no_deaths():
    data = population(20)
    assert np.mean(data.deaths[data.observed] == 0) > 0.5
    result = fit(data, STATE_SPACE)
    assert result.diagnostics["converged"]
    assert np.log(in_sample(result) / true_rates()).mean() == pytest.approx(0, abs=0.1)


def test_age_0_is_not_smoothed_into_age_1():
    factors = np.where(AGES[0] == AGES, 20, 1)[:, None]
    result = fit(population(1e6, factors=factors, noise=False, ages=AGES - AGES[0]), STATE_SPACE)
    found = rates(result).unstack().loc[[0, 1], YEARS].to_numpy()
    assert found == pytest.approx((true_rates() * factors)[:2], rel=0.01)


def test_paths_hold_the_doubt_in_the_last_state_the_drift_and_the_innovations():
    walk = fitted_alone(StateSpaceLeeCarter(), population(2_000)).solution.walk
    paths = walk.simulate(np.random.default_rng(0), 60, 20_000)
    for ahead in (1, 20):
        row = np.array([1, ahead])
        normal = row @ walk.last_covariance @ row + ahead * walk.variance
        assert paths[:, 39 + ahead].var() == pytest.approx(normal * 38 / 36, rel=0.05)


def test_an_index_that_noise_hides_is_reported():
    straight = np.exp(np.outer(BETA, DRIFT * np.arange(len(YEARS)) - true_index(0)))
    data = population(500, factors=straight, noise=False)
    assert "index_hidden_by_noise" in codes(fit(data, STATE_SPACE))
    assert "index_hidden_by_noise" in codes(fit(population(20), STATE_SPACE))
    assert "index_hidden_by_noise" not in codes(fit(population(1e5), STATE_SPACE))


@pytest.mark.parametrize("learner", LEARNERS)
def test_a_planted_excess_in_one_cohort_is_found(learner):
    planted = COHORTS == 1930
    data = population(1e5, factors=np.where(planted, 1.2, 1))
    found = in_sample(fit(data, {"name": BOOSTED, "learner": learner})) / true_rates()
    assert found[planted].mean() == pytest.approx(1.2, abs=0.04)
    assert np.abs(found[~planted] - 1).mean() < 0.02


@pytest.mark.parametrize("learner", LEARNERS)
def test_a_true_base_is_left_nearly_alone(learner):
    data = population(1e5)
    boosted, base = fit(data, {"name": BOOSTED, "learner": learner}), fit(data, "lee_carter")
    assert np.abs(np.log(rates(boosted) / rates(base))).mean() < 0.005


def test_the_forecast_carries_on_a_second_trend_that_the_base_misses():
    # Half of the ages bend up and half down, so that the age pattern sums to zero.
    pattern, bend = np.where(AGES % 20 < 10, 1, -1), np.linspace(-1, 1, len(YEARS)) ** 2
    data = population(1e6, factors=np.exp(0.15 * np.outer(pattern, bend)))
    boosted, base = fit(data, {"name": BOOSTED, "learner": "tree"}), fit(data, "lee_carter")
    beta, kappa = estimates(boosted, "ratio_beta", "age"), estimates(boosted, "ratio_kappa", "year")
    assert np.linalg.norm(beta) == pytest.approx(1)
    assert abs(np.corrcoef(beta, pattern)[0, 1]) > 0.95
    assert abs(np.corrcoef(kappa, bend)[0, 1]) > 0.95
    ahead = np.log(rates(boosted) / rates(base)).xs(2020, level="year").sort_index()
    assert np.polyfit(pattern[1:], ahead, 1)[0] == pytest.approx(0.15 * (1 - bend.mean()), rel=0.3)


def test_a_refit_keeps_the_depth():
    data = population(1e5, factors=np.where(COHORTS % 7 == 0, 1.2, 1))
    model, plain = BoostedLeeCarter(learner="tree"), population(1e5)
    first = fitted_alone(model, data)
    refit = model.refitter(Problem(data, data.cohorts), first.state())(plain.deaths)
    assert refit.depth == first.depth > fitted_alone(model, plain).depth


def test_a_cohort_base_forecasts_a_cohorts_excess_and_its_settings_repeat():
    data = population(1e6, factors=np.where(COHORTS == 1945, 1.2, 1))
    result = fit(data, {"name": BOOSTED, "base": "renshaw_haberman", "learner": "forest"})
    later = np.log(rates(result).xs(2025, level="year"))
    assert later[80] - (later[79] + later[81]) / 2 == pytest.approx(np.log(1.2), abs=0.02)
    assert rates(cohortlife.fit(data, **result.settings)).equals(rates(result))


@pytest.mark.parametrize("name", [STATE_SPACE, BOOSTED])
def test_an_observed_jump_off_starts_from_the_last_years_deaths(name):
    factors = np.where((AGES[:, None] == 70) & (YEARS == 2019), 1.3, 1)
    data = population(1e5, factors=factors, noise=False)
    found = rates(fit(data, {"name": name, "jump_off": "observed"}))
    assert found[70, 2020] == pytest.approx(1.3 * true_rates()[20, -1], rel=0.04)


def test_what_cannot_be_fitted_is_refused_with_the_cause():
    with pytest.raises(cohortlife.InputError, match="at least 100 deaths"):
        fit(population(2), STATE_SPACE)
    with pytest.raises(cohortlife.InputError, match="period_order"):
        fit(population(1e4), {"name": STATE_SPACE, "period_order": "aicc"})
    with pytest.raises(cohortlife.InputError, match=r"cannot fit its base.*ages 60 have fewer"):
        fit(population(1e4, factors=(AGES != 60)[:, None]), BOOSTED)


def test_their_libraries_load_only_with_a_fit():
    code = "import sys, cohortlife.projection; print({'sklearn', 'statsmodels'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
