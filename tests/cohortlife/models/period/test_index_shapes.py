"""The period orders `hinge` and `lstm`."""

import subprocess
import sys

import numpy as np
import pytest

import cohortlife
from cohortlife import FitError, InputError
from cohortlife.models.period.indices import fit_indices
from tests.cohortlife.models.period.results import assert_sound, estimates
from tests.populations import period_population

TIMES, ALL = np.arange(40), np.ones(40)


def bent(times, bend=22):
    return 5 - 0.5 * times - np.maximum(times - bend, 0)


def population_with(kappa):
    """Poisson deaths under Lee-Carter, with kappa a function of the years since 1976."""
    data, beta = period_population(), np.linspace(3, 1, 51)[:, None] / 102
    rates = np.exp(-10.5 + 0.1 * data.ages[:, None] + beta * kappa(data.cell_years - 1976))
    return data.with_deaths(np.random.default_rng(0).poisson(data.exposures * rates) * 1.0)


def test_a_hinge_finds_a_planted_bend_in_deaths():
    result = cohortlife.fit(population_with(bent), {"name": "lee_carter", "period_order": "hinge"})
    found = result.parameters().set_index("parameter").value
    assert found["kappa_years_since_bend"] == 39 - 22
    assert found["kappa_drift"] == pytest.approx(-1.5, abs=0.02)
    assert found["kappa_drift_before_bend"] == pytest.approx(-0.5, abs=0.02)
    assert np.count_nonzero(np.diff(estimates(result, "kappa", "year"), 2).round(8)) == 1
    assert result.diagnostics["effective_dimension"] == 2 * 51 + 4 - 2
    assert_sound(result)


def test_each_index_has_its_own_bend_and_gaps_do_not_count():
    values, weights = np.array([bent(TIMES), -bent(TIMES, 8)]), 1.0 * ~np.isin(TIMES, [21, 39])
    found = fit_indices(values + 99 * (1 - weights), weights, "hinge").forecast(20)
    assert found == pytest.approx(np.array([bent(np.arange(60)), -bent(np.arange(60), 8)]))


def test_a_bend_stays_ten_years_from_the_end():
    assert fit_indices(bent(TIMES, 36)[None], ALL, "hinge").bends == [29]


def test_the_intervals_of_a_hinge_hold_the_future_of_a_noisy_bent_line():
    rng, held = np.random.default_rng(0), []
    for _ in range(200):
        values = bent(np.arange(50)) + rng.normal(0, 0.3, 50)
        ends = fit_indices(values[None, :40], ALL, "hinge").simulate(rng, 10, 200)[:, 0, -1]
        held.append(np.quantile(ends, 0.05) < values[-1] < np.quantile(ends, 0.95))
    assert np.mean(held) == pytest.approx(0.9, abs=0.06)


def test_an_lstm_continues_a_line_across_gaps():
    weights = np.where(np.isin(TIMES, [10, 39]), 0.0, 1.0)
    found = fit_indices(np.array([3 - 2.0 * TIMES, 0 * TIMES]), weights, "lstm").forecast(30)
    assert found == pytest.approx(np.array([3 - 2.0 * np.arange(70), np.zeros(70)]), abs=1e-6)


def test_an_lstm_learns_a_cycle_that_a_walk_cannot():
    times = np.arange(44)
    truth = -times + 2 * np.sin(times * np.pi / 2)
    values = truth[None, :41] + np.random.default_rng(0).normal(0, 0.05, 41)
    lstm, walk = (
        np.abs(fit_indices(values, np.ones(41), order).forecast(3)[0] - truth)[41:].max()
        for order in ("lstm", "random_walk")
    )
    assert lstm < 0.5 < 1.5 < walk


def test_the_paths_of_an_lstm_spread_as_a_true_walk_does():
    rng = np.random.default_rng(0)
    indices = fit_indices(rng.normal(-1, 1, (4, 60)).cumsum(axis=1), np.ones(60), "lstm")
    ends = indices.simulate(rng, 20, 500)[..., -1]
    assert ends.std(axis=0).mean() == pytest.approx(np.sqrt(20 + 20**2 / 59), rel=0.25)
    assert ends.mean(axis=0) == pytest.approx(indices.forecast(20)[:, -1], abs=0.8)


@pytest.mark.parametrize("order", ["hinge", "lstm"])
@pytest.mark.parametrize("name", ["cbd", "lee_carter_svd"])
def test_other_period_models_bootstrap_a_small_population(name, order):
    data = period_population(entrants=1500)
    assert_sound(cohortlife.fit(data, {"name": name, "period_order": order}, ages=(65, 90)))


@pytest.mark.parametrize(("order", "years"), [("hinge", 14), ("lstm", 15)])
def test_a_short_history_is_refused(order, years):
    with pytest.raises(InputError, match=f"at least {years} years"):
        cohortlife.fit(period_population(first_year=2004), {"name": "cbd", "period_order": order})


def test_an_lstm_refuses_years_that_are_not_consecutive():
    with pytest.raises(FitError, match="consecutive years"):
        fit_indices(bent(TIMES)[None], 1.0 * (TIMES % 2), "lstm")


def test_autograd_is_not_loaded_with_the_models():
    code = "import sys, cohortlife.models.registry; sys.exit('autograd' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
