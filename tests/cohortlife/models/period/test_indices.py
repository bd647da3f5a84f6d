import numpy as np
import pytest
from scipy import stats

from cohortlife.errors import InputError
from cohortlife.models.period.indices import fit_indices

COVARIANCE = np.array([[1.0, 0.6], [0.6, 0.5]])


def walks(count=30, seed=0):
    steps = np.random.default_rng(seed).multivariate_normal([-1, 0.2], COVARIANCE, count)
    return steps.cumsum(axis=0).T


def test_the_drift_joins_the_first_and_last_values_with_weight():
    values, weights = walks(), np.ones(30)
    weights[[0, 12, 28, 29]] = 0
    drift = (values[:, 27] - values[:, 1]) / 26
    forecast = fit_indices(values, weights).forecast(5)
    assert forecast[:, -1] == pytest.approx(values[:, 27] + 7 * drift)
    assert forecast[:, 12] == pytest.approx((values[:, 11] + values[:, 13]) / 2)


def test_scenarios_follow_the_student_prediction_interval_with_drift_error():
    values, horizon = walks(12), 20
    ends = fit_indices(values, np.ones(12)).simulate(np.random.default_rng(1), horizon, 40_000)
    steps = np.diff(values)
    scale = steps.std(axis=1, ddof=1) * np.sqrt(horizon + horizon**2 / 11)
    upper = np.quantile(ends[..., -1], 0.975, axis=0) - values[:, -1] - horizon * steps.mean(axis=1)
    assert upper == pytest.approx(stats.t.ppf(0.975, 10) * scale, rel=0.03)
    assert np.corrcoef(ends[..., -1].T)[0, 1] == pytest.approx(np.corrcoef(steps)[0, 1], abs=0.02)


@pytest.mark.parametrize("order", ["random_walk", (1, 1, 0)])
def test_a_shock_in_the_last_year_counts_by_its_weight(order):
    values = walks()[:1]
    values[0, -1] += 5
    forecasts = [
        fit_indices(values, np.append(np.ones(29), weight), order).forecast(10)[0]
        for weight in (0, 0.2, 0.6, 1)
    ]
    assert (np.diff([forecast[-1] for forecast in forecasts]) > 0).all()
    assert forecasts[1][29] == values[0, 29]


@pytest.mark.parametrize("order", ["random_walk", (0, 1, 0)])
def test_less_weight_on_ordinary_years_does_not_narrow_the_intervals(order):
    rng, weights = np.random.default_rng(0), 0.9 ** np.arange(40)[::-1]
    variances, held = [], []
    for walk in rng.standard_normal((200, 1, 60)).cumsum(axis=-1):
        fitted = fit_indices(walk[:, :40], weights, order)
        variances.append(fitted.parameters(["kappa"])[-1].values ** 2)
        low, high = np.quantile(fitted.simulate(rng, 20, 200)[:, 0, -1], [0.05, 0.95])
        held.append(low < walk[0, -1] < high)
    assert np.mean(variances) == pytest.approx(1, abs=0.08)
    assert 0.84 < np.mean(held) < 0.96


def test_aicc_finds_an_autoregression_and_a_refit_keeps_the_order():
    steps = np.random.default_rng(0).standard_normal(150)
    for time in range(1, 150):
        steps[time] += 0.7 * steps[time - 1]
    first = fit_indices(steps.cumsum()[None], np.ones(150), "aicc")
    again = fit_indices(walks(150)[:1], np.ones(150), "aicc", first.state())
    assert first.choices() == again.choices() == {"period_order": [1, 1, 0]}


def test_a_list_of_orders_must_match_the_indices():
    with pytest.raises(InputError, match="one for each"):
        fit_indices(walks(), np.ones(30), ((0, 1, 0),) * 3)
