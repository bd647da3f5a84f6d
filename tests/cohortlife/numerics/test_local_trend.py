import numpy as np
import pytest
from statsmodels.tsa.statespace.structural import UnobservedComponents

from cohortlife.numerics.local_trend import fit_local_trend

TIMES = np.delete(np.arange(80), [20, 21, 77])
HORIZONS = np.array([1, 5, 25])


@pytest.fixture(scope="module")
def series():
    rng = np.random.default_rng(3)
    return (np.cumsum(rng.normal(0.15, 0.2, 80)) + rng.normal(0, 0.3, 80))[TIMES]


@pytest.fixture(scope="module")
def peer(series):
    with_gaps = np.full(80, np.nan)
    with_gaps[TIMES] = series
    return UnobservedComponents(with_gaps, "lldtrend", use_exact_diffuse=True)


def test_the_variances_match_statsmodels(series, peer):
    trend = fit_local_trend(TIMES, series[:, None])
    found = trend.variance * [1 - trend.level_share, trend.level_share]
    np.testing.assert_allclose(found, peer.fit(disp=False).params, rtol=0.12)


def test_forecasts_and_their_errors_match_the_kalman_filter(series, peer):
    trend = fit_local_trend(TIMES, series[:, None])
    noise, level = trend.variance * [1 - trend.level_share, trend.level_share]
    expected = peer.smooth([noise, level]).get_forecast(25)
    np.testing.assert_allclose(trend.forecast(HORIZONS), expected.predicted_mean[HORIZONS - 1])
    paths = trend.simulate(HORIZONS, np.random.default_rng(0).standard_normal((40_000, 27)))
    variances = expected.var_pred_mean[HORIZONS - 1] - noise
    np.testing.assert_allclose(paths.var(axis=0), variances, rtol=0.03)


def test_straight_lines_are_continued():
    trend = fit_local_trend(TIMES, 3 + np.outer(TIMES, [0.5, 0.0, -1.0]))
    np.testing.assert_allclose(trend.forecast(HORIZONS), [43, 3, -101])
