import numpy as np
import pytest
from statsmodels.tsa.api import VAR

from cohortlife.numerics.var import fit_differenced_var

TRANSITION = np.array([[-0.3, 0.1], [0.2, 0.2]])
COVARIANCE = np.array([[1.0, 0.8], [0.8, 1.0]])


def series(length, rng, transition=TRANSITION):
    steps = rng.multivariate_normal([0.5, 0.1], COVARIANCE, size=length + 20)
    for time in range(1, len(steps)):
        steps[time] += steps[time - 1] @ transition
    return steps[20:].cumsum(axis=0)


def test_estimates_and_forecasts_match_statsmodels():
    levels = series(80, np.random.default_rng(0))
    steps = np.diff(levels, axis=0)
    ours, peer = fit_differenced_var(levels), VAR(steps).fit(1, trend="c")
    assert ours.constant == pytest.approx(peer.intercept)
    assert pytest.approx(peer.coefs[0]) == ours.transition.T
    assert ours.covariance == pytest.approx(peer.sigma_u)
    assert ours.forecast(12) == pytest.approx(levels[-1] + peer.forecast(steps, 12).cumsum(axis=0))


def test_innovations_are_correlated():
    rng = np.random.default_rng(1)
    first = fit_differenced_var(series(3000, rng)).simulate(rng, 5000, 1)[:, 0]
    assert np.cov(first.T) == pytest.approx(COVARIANCE, abs=0.1)


def test_intervals_from_a_short_series_cover_a_long_future():
    """At twice the series' length ahead, error in the drift outweighs the innovations."""
    rng, inside = np.random.default_rng(2), []
    for _ in range(300):
        levels = series(75, rng)
        ends = fit_differenced_var(levels[:25]).simulate(rng, 200, 50)[:, -1]
        low, high = np.quantile(ends, [0.05, 0.95], axis=0)
        inside.append((low < levels[-1]) & (levels[-1] < high))
    assert np.mean(inside) == pytest.approx(0.9, abs=0.05)


def test_gaps_and_a_constant_variable_are_ordinary():
    levels = np.column_stack([0.2 * np.arange(30.0), np.ones(30)])
    levels[[0, 11, 28]] = np.nan
    var = fit_differenced_var(levels)
    expected = np.array([[6.0, 1], [6.2, 1]])
    assert var.forecast(2) == pytest.approx(expected)
    assert var.simulate(np.random.default_rng(0), 3, 2)[1] == pytest.approx(expected)


def test_an_explosive_series_is_not_forecast_to_explode():
    levels = series(30, np.random.default_rng(3), transition=1.1 * np.eye(2))
    steps = np.diff(fit_differenced_var(levels).forecast(100), axis=0)
    assert np.abs(steps).max() < np.abs(np.diff(levels, axis=0)).max()
