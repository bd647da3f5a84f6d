import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from cohortlife.numerics.poisson import PoissonCounts, deaths_from_residuals, deviance_residuals


def test_residuals_agree_with_statsmodels():
    from statsmodels.genmod.families import Poisson

    deaths, expected = np.array([0, 3, 10.5, 900]), np.array([2, 3, 7, 1000.0])
    assert deviance_residuals(deaths, expected) == pytest.approx(
        Poisson().resid_dev(deaths, expected)
    )


@given(st.floats(0.01, 1e5), st.floats(0.01, 1e5))
def test_deaths_come_back_from_their_residual(deaths, expected):
    deaths, expected = np.array([deaths]), np.array([expected])
    found = deaths_from_residuals(deviance_residuals(deaths, expected), expected)
    assert found == pytest.approx(deaths, rel=1e-4)


def test_a_residual_below_that_of_no_deaths_gives_none():
    assert deaths_from_residuals(np.array([-3.0]), np.array([1.0])) == 0


@pytest.mark.parametrize("mean", [10, 12.5, 40, 1000.3, 2e6])
def test_a_large_count_is_the_poisson_quantile_of_its_normal_deviate(mean):
    ranks = np.random.default_rng(0).random(8000)
    found = PoissonCounts(np.full(len(ranks), float(mean))).at(stats.norm.ppf(ranks))
    misses = found - stats.poisson.ppf(ranks, mean)
    assert np.abs(misses).max() <= 1
    assert np.count_nonzero(misses) <= len(ranks) / 1000


def test_small_and_large_counts_keep_their_places_and_have_poisson_moments():
    means, draws = np.array([300, 0, 0.4, 10, 9.9]), 20_000
    counts = PoissonCounts(np.tile(means, draws)).draw(np.random.default_rng(1)).reshape(draws, -1)
    assert (np.abs(counts.mean(axis=0) - means) <= 4 * np.sqrt(means / draws)).all()
    assert counts.var(axis=0) == pytest.approx(means, rel=0.05)
