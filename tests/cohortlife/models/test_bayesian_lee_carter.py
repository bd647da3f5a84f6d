"""Bayesian Lee-Carter against the likelihood, closed forms and simulated truth."""

from functools import cache

import numpy as np
import pytest
from scipy import stats
from scipy.special import log_softmax

import cohortlife
from cohortlife.fits.bootstrap import Bootstrap
from cohortlife.models.base import Problem
from cohortlife.models.bayesian_lee_carter import BayesianLeeCarter, sampler
from cohortlife.models.bayesian_lee_carter.dynamics import Dynamics
from cohortlife.models.bayesian_lee_carter.posterior import Posterior
from cohortlife.progress import watching

AGES, YEARS = np.arange(80, 92), np.arange(1990, 2020)
ALPHA, BETA = -3 + 0.1 * (AGES - 80), np.linspace(1.5, 0.5, 12) / 12
DRIFT, SD = -0.25, 0.3
QUICK = {"name": "bayesian_lee_carter", "draws": 200}


def walk(seed):
    return np.cumsum(DRIFT + SD * np.random.default_rng(seed).standard_normal(len(YEARS)))


def population(kappa, lives=1e6, seed=0, sex="female"):
    exposures = np.full((len(AGES), len(YEARS)), lives)
    rates = np.exp(ALPHA[:, None] + np.outer(BETA, kappa - kappa.mean()))
    deaths = np.random.default_rng([seed, 1]).poisson(exposures * rates)
    return cohortlife.from_matrices(deaths, exposures, ages=AGES, years=YEARS, sex=sex)


def sampled(data, **options):
    return BayesianLeeCarter(**options).fit(Problem(data, data.cohorts))


@cache
def large():
    return cohortlife.fit(population(walk(1)), "bayesian_lee_carter")


def values(result, name):
    return result.parameters().query(f"parameter == '{name}'").value.to_numpy()


def test_with_many_deaths_the_means_are_those_of_the_likelihood():
    usual = cohortlife.fit(population(walk(1)), "lee_carter")
    for name, tolerance in {"alpha": 2e-4, "beta": 2e-4, "kappa": 4e-3}.items():
        assert values(large(), name) == pytest.approx(values(usual, name), abs=tolerance)
    assert large().rates().mx.to_numpy() == pytest.approx(usual.rates().mx, rel=2e-3)
    assert large().diagnostics["effective_dimension"] == pytest.approx(2 * 12 + 30 - 2, rel=0.05)
    assert large().diagnostics["r_hat"] < 1.01
    assert large().diagnostics["effective_sample_size"] > 400


def test_with_the_index_known_its_scale_has_the_conjugate_posterior():
    steps = np.diff(walk(2))
    found = sampled(population(walk(2), lives=1e8), draws=400).summarised.kappa_sd
    squares = ((steps - steps.mean()) ** 2).sum()
    exact = np.sqrt(squares / stats.chi2(len(steps) - 2).ppf([0.95, 0.5, 0.05]))
    assert np.quantile(found, [0.05, 0.5, 0.95]) == pytest.approx(exact, rel=0.03)


def test_intervals_hold_the_truth_as_often_as_they_claim():
    held = []
    for seed in range(20):
        draws = sampled(population(walk(seed), lives=3000, seed=seed), draws=100).summarised
        found = np.column_stack([draws.kappa_drift, draws.kappa_sd, draws.alpha, draws.beta])
        lower, upper = np.quantile(found, [0.05, 0.95], axis=0)
        truth = np.r_[DRIFT, SD, ALPHA, BETA]
        held.append((lower < truth) & (truth < upper))
    assert np.sum(held, axis=0)[:2].min() >= stats.binom(20, 0.9).ppf(0.01)
    assert np.mean(held) == pytest.approx(0.9, abs=0.04)


def test_with_few_deaths_the_scale_has_the_posterior_that_importance_sampling_gives():
    deaths = np.array([[30, 34, 22, 27, 18, 21, 12, 15], [61, 50, 55, 41, 44, 30, 35, 24]], float)
    years, exposures, rng = np.arange(8), np.full((2, 8), 1000.0), np.random.default_rng(0)
    posterior = Posterior(deaths, exposures, [Dynamics(1.0, np.ones(8))])
    (chains,) = sampler.sample(posterior, [800], rng)
    # Draws from the priors, weighted by the likelihood. The levels integrate out in closed form.
    count, by_age, by_year = 200_000, deaths.sum(axis=1), deaths.sum(axis=0)
    scale, drift = rng.uniform(0, 0.5, (count, 1)), rng.uniform(-0.5, 0.3, (count, 1))
    k = drift * years + scale * rng.standard_normal((count, 8)).cumsum(axis=1)
    gap = 0.5 * np.sqrt(2) * rng.standard_t(2, (count, 1)).clip(-50, 50)
    b = 1 + gap * np.array([by_age[1], -by_age[0]]) / by_year.sum()
    logs = (deaths * log_softmax(b[:, :, None] * k[:, None], axis=2)).sum(axis=(1, 2))
    expected = np.average(scale[:, 0], weights=np.exp(logs - logs.max()))
    assert chains.scales[:, :, 1].mean() == pytest.approx(expected, rel=0.08)


def test_a_walk_is_forecast_and_bridged_by_its_closed_forms():
    weights = np.r_[np.ones(5), 0, np.ones(5), np.zeros(4)]
    dynamics, index = Dynamics(1.0, weights), np.delete(walk(3)[:11], 5)
    expected, ahead = dynamics.expected(index), np.arange(1, 5)
    assert expected[5] == pytest.approx(index[4:6].mean())
    assert expected[11:] == pytest.approx(index[-1] + ahead * (index[-1] - index[0]) / 10)
    variances = (dynamics.errors(np.eye(15)) ** 2).sum(axis=0)
    assert variances[[5, 11, 12, 13, 14]] == pytest.approx([0.5, *(ahead + ahead**2 / 10)])


def test_an_ar1_returns_to_its_line():
    line = DRIFT * np.arange(len(YEARS))
    kappa = line + 0.3 * np.random.default_rng(4).standard_normal(len(YEARS))
    fitted = sampled(population(kappa), draws=200, index_model="trend_ar1")
    found = {each.name: each.values for each in fitted.parameters()}
    assert found["kappa_ar1"] < 0.35
    assert found["kappa_drift"] == pytest.approx(DRIFT, abs=0.02)


def test_scenarios_count_the_noise_in_deaths_once():
    rates = large().bootstrap(replicates=2, paths=300, seed=1).scenarios(1925).query("age == 80")
    cell = np.exp(ALPHA[0] + BETA[0] * (walk(1) - walk(1).mean())[15])
    # The variance of a fitted log rate is its leverage over its deaths.
    k = walk(1) - walk(1).mean()
    design = np.hstack(
        [np.kron(np.eye(12), np.c_[np.ones(30), k]), np.kron(BETA[:, None], np.eye(30))]
    )
    deaths = 1e6 * np.exp(ALPHA[:, None] + np.outer(BETA, k)).ravel()
    variance = design[15] @ np.linalg.pinv(design.T * deaths @ design, rtol=1e-12) @ design[15]
    assert (rates.mx / cell).std() == pytest.approx(np.sqrt(variance), rel=0.15)


def test_scenarios_depend_on_the_seed_and_not_on_batches_or_the_method(monkeypatch):
    first = large().bootstrap(replicates=6, paths=3, seed=5)
    monkeypatch.setattr(Bootstrap, "batches", lambda *_: [range(4), range(4, 6)])
    again = large().bootstrap(replicates=6, paths=3, seed=5, method="residual")
    assert first.scenarios(1935).equals(again.scenarios(1935))
    assert first.parameters().equals(again.parameters())
    other = large().bootstrap(replicates=6, paths=3, seed=6)
    assert not first.scenarios(1935).equals(other.scenarios(1935))


def test_populations_share_their_future_and_the_progress():
    couple = {sex: population(walk(1), seed=len(sex), sex=sex) for sex in ("female", "male")}
    shares = []
    with watching(shares.append):
        result = cohortlife.fit(couple, QUICK, bootstrap={"replicates": 4, "paths": 25, "seed": 1})
    at_90 = [np.log(each.scenarios(1939).query("age == 90").mx) for each in result.values()]
    assert np.corrcoef(at_90)[0, 1] > 0.6
    assert shares == sorted(shares)
    assert [shares[0], shares[-1]] == pytest.approx([0, 1], abs=0.01)


def test_chains_that_have_not_mixed_are_called_unconverged(monkeypatch):
    monkeypatch.setattr(sampler, "TARGET_ACCEPTANCE", 2.0)  # so that the steps shrink to nothing
    monkeypatch.setattr(sampler, "MOST_LEAPS", 2)
    result = cohortlife.fit(population(walk(1)), QUICK)
    assert not result.diagnostics["converged"]
    assert {"not_converged", "slow_mixing"} <= {each.code for each in result.warnings}


def test_what_would_need_refits_or_more_data_is_refused():
    with pytest.raises(cohortlife.InputError, match="chains again"):
        large().value_at_risk([{"age": 85, "cohort": 1935, "interest": 0.02}])
    with pytest.raises(cohortlife.InputError, match="cannot be a member"):
        cohortlife.fit(population(walk(1)), {"name": "ensemble", "members": [QUICK]})
    with pytest.raises(cohortlife.InputError, match="bayesian_lee_carter needs at least 8 years"):
        cohortlife.fit(population(walk(1)), QUICK, years=(2013, 2019))
    with pytest.raises(cohortlife.InputError, match="bayesian_lee_carter needs deaths"):
        cohortlife.fit(population(walk(1), lives=0.7), QUICK, ages=(80, 91))
