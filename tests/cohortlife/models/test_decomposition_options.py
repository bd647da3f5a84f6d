"""The other measures, LASSO, limited data and the functional model's options: known truth."""

import numpy as np
import pytest

from tests.cohortlife.models import test_decompositions as base
from tests.cohortlife.models.test_decompositions import EXPOSURES, TRUTH, YEARS, fit, rates, svd


def test_exact_logits_of_survival_continue():
    def truth(years):
        logits = -np.log(np.expm1(np.cumsum(np.exp(base.ALPHA))))[:, None] + 0.02 * (years - 2000)
        return np.diff(np.log1p(np.exp(-logits)), axis=0, prepend=0)

    result = fit(svd(measure="survival"), 100 * EXPOSURES * truth(YEARS), 100 * EXPOSURES)
    assert rates(result, [2040]) == pytest.approx(truth(np.array([2040])), rel=1e-4)


def test_a_steady_improvement_continues():
    truth = np.outer(np.exp(base.ALPHA), 0.98 ** (YEARS - 2000.0))
    found = rates(fit(svd(measure="improvement"), EXPOSURES * truth), [2039, 2040])
    assert found[:, 1] / found[:, 0] == pytest.approx(0.98, abs=2e-3)


def test_a_last_year_of_almost_no_weight_leaves_the_improvement_alone():
    truth = np.outer(np.exp(base.ALPHA), 0.98 ** (YEARS - 2000.0)) * np.where(YEARS == 2019, 1.2, 1)
    result = fit(svd(measure="improvement"), EXPOSURES * truth, year_weights={2019: 0.01})
    found = rates(result, [2039, 2040])[60:]
    assert found[:, 1] / found[:, 0] == pytest.approx(0.98, abs=5e-4)


def walking_deaths(lives):
    """Deaths whose kappa has random steps, and the deviation of those steps."""
    rng = np.random.default_rng(1)
    steps = rng.normal(0, 2, len(YEARS))
    truth = base.lee_carter(base.kappa(YEARS) + steps.cumsum())
    return rng.poisson(lives * EXPOSURES * truth), lives * EXPOSURES, steps[1:].std(ddof=1)


def test_improvement_factors_keep_the_yearly_movement_of_the_old():
    deaths, exposures, deviation = walking_deaths(1)
    result = fit(svd(measure="improvement"), deaths, exposures)
    found = base.parameter(result, "beta")[65:91].mean() * base.parameter(result, "kappa_sd")
    assert found == pytest.approx(base.BETA[65:91].mean() * deviation, rel=0.25)


def test_lasso_keeps_the_yearly_movement_of_kappa_or_warns():
    deaths, exposures, deviation = walking_deaths(1)
    adjusted, bare = (
        fit(svd(presmoothing="lasso", adjustment=each), deaths, exposures, ages=(60, 90))
        for each in ("total_deaths", "none")
    )
    truth = base.BETA[60:91].sum() * deviation
    assert base.parameter(adjusted, "kappa_sd") == pytest.approx(truth, rel=0.15)
    assert "smoothed_indices" in base.warned(bare).keys() - base.warned(adjusted)


def test_a_hinge_has_four_parameters_in_place_of_one_for_each_year():
    free, hinged = (fit(svd(period_order=each)) for each in ("random_walk", "hinge"))
    saved = free.diagnostics["effective_dimension"] - hinged.diagnostics["effective_dimension"]
    assert saved == len(YEARS) - 4


def test_lasso_ignores_a_wild_cell():
    deaths = EXPOSURES * TRUTH
    deaths[80, 35] *= 20
    result = fit(svd(presmoothing="lasso"), deaths, ages=(70, 95), flaws="keep")
    assert rates(result, [2015])[10] == pytest.approx(TRUTH[80, 35], rel=0.01)


def test_three_years_give_the_variance_of_li_lee_and_tuljapurkar():
    kept = np.isin(YEARS, [1980, 1995, 2019])
    result = fit(
        svd(),
        EXPOSURES * base.lee_carter(base.kappa(YEARS) + 3 * (YEARS == 1995)) * kept,
        EXPOSURES * kept,
    )
    assert base.parameter(result, "kappa_drift") == pytest.approx(-1.5)
    assert base.parameter(result, "kappa_sd") ** 2 == pytest.approx(
        18 / (39 - (15**2 + 24**2) / 39)
    )
    assert "limited_data" in base.warned(result)


def test_robust_drops_a_planted_shock():
    result = fit(
        {"name": "hyndman_ullah", "robust": True}, base.DEATHS * np.where(YEARS == 2005, 1.4, 1)
    )
    assert result.diagnostics["outlier_years"] == [2005]
    assert rates(result, [2005])[70] == pytest.approx(TRUTH[70, 25], rel=0.05)


def test_a_backtest_finds_two_patterns_and_a_true_walk_needs_little_calibration():
    walks = np.random.default_rng(0).normal(size=(2, 40)).cumsum(axis=1)
    second = np.outer(np.sin(base.AGES / 15), 0.02 * walks[1] + 0.02 * np.maximum(YEARS - 1990, 0))
    truth = base.lee_carter(base.kappa(YEARS) + 2 * walks[0]) * np.exp(second)
    model = {"name": "hyndman_ullah", "components": "backtest", "calibrate": True}
    result = fit(model, 100 * EXPOSURES * truth, 100 * EXPOSURES)
    assert result.settings["model"]["components"] == 2
    assert base.parameter(result, "calibration") == pytest.approx(1, abs=0.35)
