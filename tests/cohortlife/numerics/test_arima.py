import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

from cohortlife.errors import FitError
from cohortlife.numerics.arima import Order, Series, choose_arima, fit_arima


def drawn(ar=(), ma=(), d=1, constant=-0.3, size=80, seed=0):
    noise = np.random.default_rng(seed).normal(size=size)
    values = constant + lfilter([1, *ma], [1, *(-a for a in ar)], noise)
    return values.cumsum() if d else values


def whole(values):
    return Series(values, np.ones(len(values)))


@pytest.mark.parametrize("gaps", [[], [20, 21, 50, 79]])
@pytest.mark.parametrize(
    ("ar", "ma", "d"),
    [((0.5,), (), 1), ((), (-0.5,), 1), ((0.6, -0.3), (), 0), ((0.7,), (0.4,), 1)],
)
def test_matches_statsmodels(ar, ma, d, gaps):
    from statsmodels.tsa.arima.model import ARIMA

    values = drawn(ar, ma, d)
    values[gaps] = np.nan
    ours = fit_arima(Series(values, np.isfinite(values) * 1.0), Order(len(ar), d, len(ma)))
    with warnings.catch_warnings(action="ignore"):
        peer = ARIMA(values, order=(len(ar), d, len(ma)), trend="t" if d else "c").fit()
    estimates = np.hstack([ours.constant, *ours.coefficients, ours.variance])
    assert estimates == pytest.approx(peer.params, abs=5e-3)
    assert ours.forecast(10)[-10:] == pytest.approx(peer.forecast(10), abs=0.02)
    assert ours.aicc == pytest.approx(peer.aicc, abs=0.1)


def test_random_walk_spread_includes_the_drift_error():
    values, horizon = drawn(size=31), 30
    steps = np.diff(values)
    ends = fit_arima(whole(values), Order(0, 1, 0)).simulate(
        np.random.default_rng(1), horizon, 20000
    )
    student = 29 / 27
    variance = steps.var(ddof=1) * student * (horizon + horizon**2 / len(steps))
    assert ends[:, -1].mean() == pytest.approx(values[-1] + horizon * steps.mean(), abs=0.2)
    assert ends[:, -1].var() == pytest.approx(variance, rel=0.04)
    assert (ends[:, :31] == values).all()


def test_intervals_cover_known_truth():
    rng, held = np.random.default_rng(2), []
    for seed in range(60):
        values = drawn(ar=(0.5,), size=50, seed=seed)
        ends = fit_arima(whole(values[:35]), Order(1, 1, 0)).simulate(rng, 15, 25)[:, -1]
        held.append(np.quantile(ends, 0.1) < values[-1] < np.quantile(ends, 0.9))
    assert 0.65 < np.mean(held) < 0.92


def test_a_fractional_weight_lies_between_a_gap_and_a_value():
    values = drawn(size=40)
    values[-1] += 8

    def next_value(weight):
        return fit_arima(Series(values, np.r_[np.ones(39), weight]), Order(0, 1, 0)).forecast(1)[-1]

    assert next_value(0) < next_value(0.3) < next_value(0.7) < next_value(1)
    assert next_value(1e-9) == pytest.approx(next_value(0))
    assert next_value(1 - 1e-9) == pytest.approx(next_value(1))


def test_aicc_finds_the_true_order():
    orders = [Order(0, 1, 0), Order(0, 1, 1), Order(1, 1, 0)]
    assert choose_arima(whole(drawn(ar=(0.7,), size=150)), orders).order == Order(1, 1, 0)


def test_a_straight_line_is_continued():
    model = fit_arima(whole(np.arange(12.0)), Order(1, 1, 0))
    assert model.forecast(2)[-2:] == pytest.approx([12, 13])


def test_too_short_a_series_is_refused():
    with pytest.raises(FitError, match="needs 6 estimated values"):
        fit_arima(whole(drawn(size=5)), Order(2, 1, 0))
