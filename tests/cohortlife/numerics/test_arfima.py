import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import binom

from cohortlife.numerics.arfima import (
    choose_arfima,
    fit_arfima,
    fractional_difference,
    simulate_together,
)
from cohortlife.numerics.arima import Order, Series

WHITE, AR1 = Order(0, 0, 0), Order(1, 0, 0)


def whole(values):
    return Series(values, np.ones(len(values)))


def simulated(seed, size, d=0.0, ar=0.0):
    lags = np.arange(size)
    noise = np.random.default_rng(seed).standard_normal(size)
    return lfilter(binom(lags + d - 1, lags) if d else [1], [1, -ar], noise)


def test_the_difference_is_the_binomial_series():
    lags = np.arange(8)
    pulse = fractional_difference(np.eye(8)[0], 0.3)
    assert pulse == pytest.approx(binom(0.3, lags) * (-1.0) ** lags)
    assert fractional_difference(pulse, -0.3) == pytest.approx(np.eye(8)[0])


@pytest.mark.parametrize("d", [0.15, 0.35])
def test_d_is_recovered(d):
    found = [choose_arfima(whole(5 + simulated(seed, 250, d)), [WHITE]).d for seed in range(8)]
    assert np.mean(found) == pytest.approx(d, abs=0.05)


def test_a_short_memory_is_left_to_the_arma_part():
    fit = choose_arfima(whole(simulated(1, 300, ar=-0.6)), [WHITE, AR1])
    assert fit.d <= 0.1
    assert fit.arma.coefficients[0] == pytest.approx([-0.6], abs=0.12)


def test_the_forecast_of_fractional_noise_has_no_further_differences():
    values = 2 + simulated(2, 40, 0.3)
    forecast = fit_arfima(whole(values), 0.3, WHITE).forecast(20)
    steps = lfilter(
        binom(0.3, np.arange(60)) * (-1.0) ** np.arange(60), 1, forecast - values.mean()
    )
    assert forecast[:40] == pytest.approx(values)
    assert steps[40:] == pytest.approx(0, abs=1e-12)


def test_values_without_weight_have_no_influence():
    values, weights = simulated(3, 40, 0.2, 0.5), np.ones(40)
    weights[[0, 17, 38, 39]] = 0
    one, other = (
        choose_arfima(Series(np.where(weights > 0, values, junk), weights), [WHITE, AR1])
        for junk in (0, 50)
    )
    assert len(one.forecast(5)) == 45
    assert one.forecast(5) == pytest.approx(other.forecast(5))


def test_futures_have_the_spread_and_correlation_of_the_process():
    first = simulated(4, 300, ar=0.6)
    second = 0.8 * first + 0.6 * simulated(5, 300, ar=0.6)
    models = [fit_arfima(whole(values), 0.0, AR1) for values in (first, second, -first)]
    last = simulate_together(models, np.random.default_rng(0), 20, 500)[..., -1]
    assert last[:, 0].std() == pytest.approx(1 / np.sqrt(1 - 0.6**2), rel=0.12)
    assert np.corrcoef(last.T)[0, 1] == pytest.approx(0.8, abs=0.07)
    assert last[:, 2] == pytest.approx(-last[:, 0])
