import numpy as np
import pytest

from cohortlife.numerics.arima import Order, Series
from cohortlife.numerics.outliers import additive_outliers

ORDERS = [Order(0, 1, 0), Order(0, 1, 1), Order(1, 1, 0)]
SIZE = 90


def found(shocks, seed=0, weights=None, variances=0.0):
    rng = np.random.default_rng(seed)
    values = rng.normal(-0.2, 0.5, SIZE).cumsum() + rng.normal(size=SIZE)
    values[list(shocks)] += list(shocks.values())
    series = Series(values, np.ones(SIZE) if weights is None else weights)
    return np.flatnonzero(additive_outliers(series, ORDERS, variances + np.zeros(SIZE))).tolist()


@pytest.mark.parametrize(
    "shocks", [{30: 9}, {0: 12, 89: -12}, {20: 60, 50: -8}, {85: 12, 86: 15, 87: 11}]
)
def test_finds_planted_shocks_and_not_their_neighbours(shocks):
    assert found(shocks) == list(shocks)


def test_clean_series_seldom_have_outliers():
    assert sum(len(found({}, seed)) for seed in range(20)) < 0.01 * 20 * SIZE


def test_values_with_less_weight_or_more_noise_are_excused():
    at_30 = np.arange(SIZE) == 30
    assert found({30: 9}, weights=1.0 - at_30) == []
    assert 30 not in found({30: 9}, variances=25.0 * at_30)
