from dataclasses import replace

import numpy as np
import pytest

import cohortlife
from cohortlife.fits.bootstrap import Bootstrap, Replicator
from cohortlife.fits.forecast_error import ForecastError
from cohortlife.fits.joint import estimate
from cohortlife.fits.plan import FitSettings
from cohortlife.fits.planning import plan_fit
from cohortlife.models.pspline import Pspline
from cohortlife.tables.scenarios import ScenariosInMemory
from tests.api import QUICK
from tests.populations import LAST_YEAR, period_population, small_population


@pytest.fixture(scope="module")
def fit():
    return estimate(plan_fit({"": small_population()}, FitSettings(model=QUICK)))


def test_scenarios_do_not_depend_on_batching(fit):
    replicator = Replicator(fit, Bootstrap(replicates=5, paths=3, seed=9))
    whole = ScenariosInMemory([replicator.run(range(5))[""]], 3)
    split = ScenariosInMemory([replicator.run(range(2))[""], replicator.run(range(2, 5))[""]], 3)
    assert whole.of_cohort(1950).shape == (15, 71)
    assert np.array_equal(whole.of_cohort(1950), split.of_cohort(1950))


def test_replicates_side_by_side_give_the_same_bits_as_each_alone():
    fit = estimate(plan_fit({"": period_population()}, FitSettings(model={"name": "lee_carter"})))
    bootstrap = Bootstrap(replicates=12, paths=3, seed=9)
    whole = ScenariosInMemory([Replicator(fit, bootstrap).run(range(12))[""]], 3)
    batches = [Replicator(fit, bootstrap).run(range(at, at + 1))[""] for at in range(12)]
    alone = ScenariosInMemory(batches, 3)
    for cohort in fit.estimates[""].completed.first_ages:
        assert np.array_equal(whole.of_cohort(cohort), alone.of_cohort(cohort))
    assert np.array_equal(whole.parameters(), alone.parameters())


def test_failed_replicates_are_counted_and_too_many_fail_the_bootstrap(fit, monkeypatch):
    monkeypatch.setattr(
        Pspline, "fit", lambda *given, fit=Pspline.fit: replace(fit(*given), converged=False)
    )
    bootstrap = Bootstrap(replicates=8, paths=10)
    batch = Replicator(fit, bootstrap).run(range(2))[""]
    assert ScenariosInMemory([batch], 10).of_cohort(1950).shape == (0, 71)
    assert "2 of 8 replicates failed" in bootstrap.verdict(batch.failures)[0].message
    with pytest.raises(cohortlife.FitError, match="did not converge"):
        bootstrap.verdict(batch.failures * 2)


@pytest.mark.parametrize("model", [QUICK, {"name": "cbd"}])
def test_without_forecast_error_intervals_are_the_models_own(model):
    def width(**options):
        bootstrap = {"replicates": 20, "paths": 10, "seed": 1}
        row = cohortlife.fit(small_population(), model | options, bootstrap=bootstrap).summary(65)
        return (row.ex_upper_95 - row.ex_lower_95).iloc[-10]

    assert width() > 1.5 * width(forecast_error=False)


def test_forecast_error_is_zero_in_observed_cells():
    data = small_population()
    process = ForecastError.from_history(data, data.ages, data.cohorts)
    shifts = np.log(process.factors(np.random.default_rng(0), 5, len(data.ages)))
    assert not shifts[:, data.observed].any()
    assert shifts[:, data.cell_years > LAST_YEAR].all()


def test_forecast_error_is_scaled_by_the_history_in_hand():
    calm = period_population(entrants=1_000_000)
    walk = np.cumsum(np.random.default_rng(3).normal(0, 0.05, 400))
    rough = calm.with_deaths(calm.deaths * np.exp(walk[calm.cell_years - 1800]))
    low, high = (ForecastError.from_history(s, s.ages, s.cohorts).walk_scale for s in (calm, rough))
    assert low < 0.01
    assert high == pytest.approx(0.05, rel=0.4)


@pytest.mark.parametrize("method", ["poisson", "residual"])
def test_resampling_a_small_population_does_not_shift_its_mortality(method):
    bootstrap = {"replicates": 60, "paths": 1, "method": method, "seed": 1}
    result = cohortlife.fit(small_population(entrants=150), QUICK, bootstrap=bootstrap)
    row = result.summary(65, cohort=1910, levels=[50]).iloc[0]
    assert row.ex_lower_50 < row.ex < row.ex_upper_50


def test_forecast_error_starts_after_the_last_year_that_the_model_used():
    model = {"name": "cohort_lee_carter", "outliers": [LAST_YEAR - 1, LAST_YEAR]}
    result = cohortlife.fit(small_population(), model).bootstrap(replicates=1, paths=40, seed=1)
    spreads = result.scenarios(1945).groupby("year").mx.nunique()
    assert (spreads[LAST_YEAR - 2], spreads[LAST_YEAR - 1]) == (1, 40)


def test_a_stored_fit_with_fewer_parameters_keeps_the_intervals_of_those_that_it_has(fit):
    """As if the first parameter had been added after the fit was stored."""
    own = fit.estimates[""]
    kept = (own.parameters.parameter != own.parameters.parameter[0]).to_numpy()
    older = replace(fit, estimates={"": replace(own, parameters=own.parameters[kept])})
    now, then = (
        Replicator(each, Bootstrap(paths=1, seed=1)).run(range(2))[""].parameters
        for each in (fit, older)
    )
    assert kept.any()
    np.testing.assert_array_equal(then, now[:, kept])
