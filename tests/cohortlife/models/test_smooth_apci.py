import numpy as np
import pytest

import cohortlife
from cohortlife.numerics.kernels import IndexPrior, Kriging, cosine_basis, spectral_density
from tests.populations import period_population


def forecast_ratio(factors, cohort, ages):
    data = period_population(entrants=500_000)
    plain, moved = (
        cohortlife.fit(each, "smooth_apci").rates(cohort=cohort).set_index("age").mx
        for each in (data, data.with_deaths(data.deaths * factors(data)))
    )
    return (moved / plain)[ages].to_numpy()


def test_a_cohort_effect_is_carried_into_the_forecast():
    ratio = forecast_ratio(lambda data: np.where(abs(data.cohorts - 1940) <= 2, 0.9, 1), 1940, [80])
    assert ratio == pytest.approx(0.91, abs=0.03)


def test_one_bad_winter_is_mostly_forgotten():
    ratio = forecast_ratio(lambda data: np.where(data.cell_years == 2012, 1.04, 1), 1950, [75])
    assert ratio == pytest.approx(1, abs=0.015)


def test_a_walk_with_unknown_drift_is_extended_by_its_mean_step():
    prior = IndexPrior(trend=100, swing=0, swing_persistence=0, walk=1, shock=1e-3)
    values = np.array([4.0, 2.5, 3.0, 1.0, 0.0])
    extended = Kriging.of(prior.covariance(8, origin=4), known=5).extension @ values
    assert extended == pytest.approx([*values, -1, -2, -3], abs=1e-3)


def test_cosines_rebuild_the_correlation_between_ages():
    waves, frequencies = cosine_basis(np.arange(101), 10)
    covariance = waves * spectral_density(frequencies, 10) @ waves.T
    assert covariance[50, [50, 60, 70]] == pytest.approx(np.exp([0, -0.5, -2]), abs=0.02)
