import numpy as np
import pytest

from cohortlife.data.synthetic import synthetic_rates
from cohortlife.numerics.curve_smoother import CurveSmoother

AGES = np.arange(101)
TRUTH = synthetic_rates(AGES, np.arange(1920, 1940))


def smoother(rates, exposure):
    exposures = np.full_like(rates, exposure)
    deaths = np.random.default_rng(0).poisson(exposures * rates).astype(float)
    return CurveSmoother(AGES, deaths, exposures, np.log((deaths + 0.5) / exposures))


def test_it_halves_the_noise_and_leaves_infants_their_own_rate():
    counts = smoother(TRUTH, 20_000)
    curves = counts.fit_by_aic(np.ones(20))
    raw = np.log(counts.deaths.T / 20_000)
    assert curves.converged
    assert (curves.log_rates - np.log(TRUTH)).std() < (raw - np.log(TRUTH)).std() / 2
    assert curves.log_rates[0] == pytest.approx(raw[0], abs=1e-3)


def test_curves_do_not_fall_in_old_age_even_where_the_data_do():
    falling = TRUTH * np.exp(-0.2 * np.maximum(AGES - 90, 0))[:, None]
    assert np.diff(smoother(falling, 300).fit(10).log_rates[65:], axis=0).min() > -0.002


def test_the_stiffest_curve_has_a_line_and_an_infant_rate():
    counts = smoother(TRUTH, 2_000)
    assert counts.dimensions(counts.fit(1e9)) == pytest.approx(3, abs=0.02)
