"""The options `dispersion` and `smooth_alpha` of Lee-Carter, and `smoothing` of the APC model."""

import json
from dataclasses import replace

import numpy as np
import pytest

import cohortlife
from cohortlife import InputError
from cohortlife.fits.resampling import Resampler
from cohortlife.models.base import Problem
from cohortlife.models.period.lee_carter import LeeCarter
from tests.cohortlife.models.period.results import assert_sound, codes, estimates, rates
from tests.populations import period_population

AGES = np.arange(50, 101)
ALPHA = -10.5 + 0.1 * AGES
DISPERSIONS = np.geomspace(0.002, 0.05, 51)
OPTIONS = [
    {"name": "lee_carter", "dispersion": "by_age", "smooth_alpha": True},
    {"name": "lee_carter", "dispersion": "quasi", "smoothing": True},
    {"name": "apc", "smoothing": True},
]


def population(entrants=50_000, excess=None):
    """Deaths whose variance is their mean times 1 + excess(mean)."""
    data, rng = period_population(entrants=entrants, first_year=1976), np.random.default_rng(0)
    means = data.exposures * np.exp(ALPHA[:, None] - 0.02 * (data.cell_years - 1995.5))
    if excess:
        scale = np.maximum(excess(means), 1e-9)
        means = rng.gamma(means / scale, scale)
    return data.with_deaths(rng.poisson(means).astype(float))


def by_age(means):
    return DISPERSIONS[:, None] * means


def fit(data, name="lee_carter", **options):
    return cohortlife.fit(data, {"name": name, **options}, ages=(50, 100))


def dispersions(result):
    return np.array([result.diagnostics["dispersion_by_age"][str(age)] for age in AGES])


def test_dispersions_by_age_are_recovered():
    errors = np.log(dispersions(fit(population(excess=by_age), dispersion="by_age")) / DISPERSIONS)
    assert abs(errors.mean()) < 0.1
    assert errors.std() < 0.35  # a common dispersion would miss by 0.95


def test_equal_dispersions_are_shrunk_together():
    found = dispersions(fit(population(excess=lambda means: 0.01 * means), dispersion="by_age"))
    assert found.mean() == pytest.approx(0.01, rel=0.1)
    assert np.log(found).std() < 0.2  # 40 years alone would leave at least sqrt(2 / 40)


def test_quasi_recovers_the_scale_and_keeps_the_poisson_rates():
    data = population(excess=lambda means: 3.0)
    result = fit(data, dispersion="quasi")
    assert result.diagnostics["pearson_scale"] == pytest.approx(4, rel=0.08)
    assert rates(result).equals(rates(fit(data)))


@pytest.mark.parametrize("method", ["poisson", "residual"])
@pytest.mark.parametrize(("option", "excess"), [("by_age", by_age), ("quasi", lambda means: 3.0)])
def test_deaths_are_resampled_with_the_true_variance(option, excess, method):
    estimate = fit(population(excess=excess), dispersion=option)._estimate
    rng, deaths = np.random.default_rng(0), estimate.plan.surface.deaths
    draws = np.array([Resampler(estimate, method).draw(rng) for _ in range(30)])
    found, truth = draws.var(axis=0, ddof=1), deaths * (1 + excess(deaths))
    for ages in (slice(0, 20), slice(30, 51)):
        assert found[ages].sum() == pytest.approx(truth[ages].sum(), rel=0.2)


@pytest.mark.parametrize(
    "options",
    [
        {"dispersion": "by_age", "distribution": "poisson"},
        {"dispersion": "quasi", "distribution": "negative_binomial"},
        {"dispersion": "quasi", "link": "logit"},
    ],
)
def test_a_dispersion_refuses_another_distribution(options):
    with pytest.raises(InputError, match="needs the log link"):
        fit(population(), **options)


def test_a_dispersion_refuses_grouped_ages():
    data = population()
    grouped = replace(data, groups=AGES[:, None] // 5 + 100 * data.cell_years)
    with pytest.raises(InputError, match="came in groups"):
        LeeCarter(dispersion="quasi").check(Problem(grouped, data.cohorts))


@pytest.mark.parametrize(("name", "option"), [("lee_carter", "smooth_alpha"), ("apc", "smoothing")])
def test_a_penalty_of_zero_changes_nothing_and_a_slight_one_little(name, option):
    data = population()
    plain, zero, slight = (rates(fit(data, name, **{option: w})) for w in (False, 0, 1e-3))
    assert zero.equals(plain)
    assert slight.to_numpy() == pytest.approx(plain.to_numpy(), rel=1e-3)


def test_smoothing_brings_alpha_nearer_the_truth():
    data = population(entrants=2000)
    rough, smooth = (estimates(fit(data, smooth_alpha=on), "alpha", "age") for on in (False, True))
    assert np.abs(smooth - ALPHA).mean() < np.abs(rough - ALPHA).mean() / 2


def test_smoothing_brings_all_three_effects_nearer_the_truth_and_warns():
    data = population(entrants=2000)
    rough, smooth = fit(data, "apc"), fit(data, "apc", smoothing=True)
    truths = {
        ("alpha", "age"): ALPHA,
        ("kappa", "year"): -0.02 * (np.arange(1976, 2016) - 1995.5),
        ("gamma", "cohort"): 0,
    }
    for effect, truth in truths.items():
        before, after = (
            np.abs(estimates(each, *effect) - truth).mean() for each in (rough, smooth)
        )
        assert after < before / 2
    assert "smoothed_indices" in codes(smooth) - codes(fit(data, "apc", smoothing=[1e4, 0, 0]))


@pytest.mark.parametrize("model", OPTIONS, ids=["by_age", "quasi", "apc"])
def test_a_small_population_with_zeros_and_holes_bootstraps_and_its_settings_repeat(model):
    data = population(entrants=150)
    kept = (np.random.default_rng(0).random(data.deaths.shape) > 0.1) & (data.cell_years != 1990)
    data = replace(data, deaths=data.deaths * kept, exposures=data.exposures * kept)
    result = fit(data, **model)
    assert_sound(result)
    again = cohortlife.fit(data, **json.loads(json.dumps(result.settings)))
    assert again.summary(65).ex.to_numpy() == pytest.approx(result.summary(65).ex, abs=1e-3)
