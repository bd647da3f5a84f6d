from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import cohortlife
from cohortlife.backtests.design import BacktestSettings, Trial, design_backtest
from cohortlife.backtests.figures import interval_score
from cohortlife.backtests.forecasts import Forecast, forecast
from cohortlife.backtests.scores import score
from cohortlife.data.surface import Surface
from cohortlife.data.synthetic import simulate_surface, synthetic_rates
from cohortlife.errors import FitError, InputError
from cohortlife.models.period.linear import Cbd
from cohortlife.tables.completed import CompletedRates
from tests.api import QUICK
from tests.populations import nation, period_population, small_population
from tests.shared_data import shared, shared_surface

pytestmark = pytest.mark.filterwarnings("ignore::cohortlife.errors.CohortlifeWarning")

AGES, COHORTS = np.arange(50, 90), np.arange(1860, 1961)
FEW = {"replicates": 2, "paths": 20, "seed": 1}


def flat(deaths, exposure):
    seen = AGES[:, None] + COHORTS <= 2010
    return Surface(AGES, COHORTS, deaths * seen * 1.0, exposure * seen * 1.0)


def scores_of_flat_forecast(data, rate, simulated=(), **settings):
    """Score a forecast of one rate everywhere, with one scenario for each simulated rate."""
    design = design_backtest({"": data}, BacktestSettings(models=[QUICK], **settings), {})
    completed = CompletedRates(AGES, COHORTS, np.full(data.deaths.shape, rate))

    def given(trial):
        cells = np.ones((len(AGES), design.horizon(trial.origin)))
        return Forecast(completed, np.multiply.outer(simulated, cells), (), ())

    return score(design, lambda trial: {"": given(trial)}).scores().set_index("horizon")


def survival(rate):
    return (1 - rate / 2) / (1 + rate / 2)


def years_lived(rate, years):
    return (1 - survival(rate) ** years) / rate


def annuity(rate, years, interest):
    ratio = survival(rate) / (1 + interest)
    return ratio * (1 - ratio**years) / (1 - ratio)


def test_scores_match_closed_forms_for_constant_rates():
    asked = {"origins": [1995, 2000], "horizon": 12, "interest": 0.03, "expectancy_age": 60}
    found = scores_of_flat_forecast(flat(200, 10_000), 0.025, **asked)
    h = np.arange(1, 13)
    origins = np.where(h <= 10, 2, 1)
    expected = {
        "origins": origins,
        "cells": 40 * origins,
        "lives": 3 * origins,
        "cohorts": h * origins,
        "log_rate_bias": np.log(1.25),
        "log_rate_rmse": np.log(1.25),
        "deviance": 40 * origins * 2 * (200 * np.log(200 / 250) + 50),
        "temporary_ex_bias": years_lived(0.025, h) - years_lived(0.02, h),
        "annuity_bias_pct": 100 * (annuity(0.025, h, 0.03) / annuity(0.02, h, 0.03) - 1),
        "annuity_mae_pct": 100 * (1 - annuity(0.025, h, 0.03) / annuity(0.02, h, 0.03)),
        "ex_bias": years_lived(0.025, 30) - years_lived(0.02, 30),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, err_msg=name)
    assert found.annuity_coverage_80.isna().all()


def test_gini_and_divergence_match_their_definitions_for_constant_rates():
    def shares(rate):
        """Dying at each age from 60 to 89, or reaching 90."""
        return -np.diff(survival(rate) ** np.arange(31), append=0)

    def gini(rate):
        """Half the mean difference between two lifetimes, over their mean."""
        lifetimes = np.minimum(np.arange(0.025, 31, 0.05), 30)
        weights = np.repeat(shares(rate), 20) / 20
        return (
            weights @ np.abs(lifetimes[:, None] - lifetimes) @ weights / (2 * weights @ lifetimes)
        )

    found = scores_of_flat_forecast(flat(200, 10_000), 0.03, origins=[1995], expectancy_age=60)
    divergence = (shares(0.02) * np.log(shares(0.02) / shares(0.03))).sum()
    np.testing.assert_allclose(found.kl_divergence, divergence)
    for name in ("gini_bias", "gini_mae", "gini_rmse"):
        np.testing.assert_allclose(found[name], gini(0.03) - gini(0.02), rtol=1e-4)


def test_a_perfect_forecast_of_cohorts_that_die_out_has_no_divergence():
    young = AGES[:, None] < 80
    data = flat(young * 4_000, young * 10_000 + ~young * (COHORTS == 1860))
    found = scores_of_flat_forecast(data, 0.4, origins=[1995], expectancy_age=60).loc[10]
    assert found.cohorts == 10
    assert [found.kl_divergence, found.gini_rmse] == pytest.approx([0, 0], abs=1e-3)


def test_the_report_lists_completed_cohorts_only_if_they_were_scored():
    asked = {"ages": (60, 90), "origins": [2005]}
    result = cohortlife.backtest(period_population(), "cbd", expectancy_age=65, **asked)
    last = result.scores().iloc[-1]
    assert (
        f"<td>{100 * last.gini_rmse:.3f}</td><td>{last.kl_divergence:.4f}</td>" in result.report()
    )
    assert "Gini" not in cohortlife.backtest(period_population(), "cbd", **asked).report()


def test_origins_pool_as_their_cells_would():
    deaths = np.where(AGES[:, None] + COHORTS == 2001, 400, 100)
    found = scores_of_flat_forecast(flat(deaths, 10_000), 0.01, origins=[1990, 2000], horizon=1)
    np.testing.assert_allclose(
        found[["log_rate_bias", "log_rate_mae", "log_rate_rmse"]].loc[1],
        np.log(4) * np.array([-0.5, 0.5, 0.5**0.5]),
    )


def test_the_interval_score_is_the_width_plus_the_penalised_miss():
    np.testing.assert_allclose(interval_score(np.array([0, 2, 5]), 1, 3, 80), [12, 2, 22])


def test_interval_scores_match_the_quantiles_of_the_scenarios():
    bootstrap = {"replicates": 1, "paths": 1001, "seed": 1}
    simulated = np.linspace(0.01, 0.02, 1001)  # its central 80% is 0.011 to 0.019
    found = scores_of_flat_forecast(flat(3e9, 1e11), 0.015, simulated, bootstrap=bootstrap).loc[10]
    truth, lower, upper = (annuity(rate, 10, 0.02) for rate in (0.03, 0.019, 0.011))
    assert found.annuity_interval_score_80 == pytest.approx(
        100 * (upper - lower + 10 * (lower - truth)) / truth, rel=1e-3
    )
    assert found.log_rate_interval_score_80 == pytest.approx(
        np.log(19 / 11) + 10 * np.log(30 / 19), rel=1e-3
    )
    assert found.annuity_coverage_95 == found.rate_coverage_95 == 0


@pytest.mark.parametrize("exposure", [25, 100_000])
def test_a_forecast_that_knows_the_truth_has_nominal_coverage(exposure):
    deaths = np.random.default_rng(5).poisson(0.02 * exposure, (len(AGES), len(COHORTS)))
    found = scores_of_flat_forecast(
        flat(deaths, exposure),
        0.02,
        np.full(400, 0.02),
        origins=range(1950, 2001, 10),
        annuity_ages=range(50, 81),
        bootstrap={"replicates": 1, "paths": 400, "seed": 1},
    )
    assert found.rate_coverage_80.mean() == pytest.approx(0.8, abs=0.025)
    assert found.rate_coverage_95.mean() == pytest.approx(0.95, abs=0.015)
    assert found.annuity_coverage_80[10] == pytest.approx(0.8, abs=0.08)
    assert found.annuity_coverage_95[10] == pytest.approx(0.95, abs=0.045)


def corrupted(surface, origin):
    """Later cells with a shock and noise, and none left at old ages, which moves default ranges."""
    later = surface.cell_years > origin
    kept = ~later | (surface.ages[:, None] < 80)
    factors = np.random.default_rng(0).uniform(2, 4, later.shape) ** later
    return replace(
        surface, deaths=surface.deaths * factors * kept, exposures=surface.exposures * kept
    )


@pytest.mark.parametrize("name", ["ensemble", "pspline", "lee_carter", "li_lee", "cstad", "pclm"])
def test_nothing_after_the_origin_reaches_a_forecast(name):
    data = small_population() if name in ("cstad", "pclm") else period_population()
    asked = BacktestSettings(models=[{"name": name}], origins=[2005], bootstrap=FEW)
    designs = [
        design_backtest({"": own}, asked, {0: group} if name == "li_lee" else {})
        for own, group in ((data, nation()), (corrupted(data, 2005), corrupted(nation(), 2005)))
    ]
    plans = [design.plan(Trial(0, 2005)).plans[""] for design in designs]
    assert plans[0].settings == plans[1].settings
    assert plans[0].surface.years[-1] == 2005
    assert name != "li_lee" or plans[0].group.years[-1] == 2005
    clean, dirty = (forecast(design, Trial(0, 2005), range(2))[""] for design in designs)
    np.testing.assert_array_equal(clean.completed.rates, dirty.completed.rates)
    np.testing.assert_array_equal(clean.scenarios, dirty.scenarios)


def test_models_with_different_default_ages_are_scored_on_the_same_cells():
    ages, cohorts = np.arange(20, 90), np.arange(1890, 1991)
    rates = synthetic_rates(ages, cohorts)
    data = simulate_surface(rates, ages, cohorts, last_year=2010)
    alone = [cohortlife.backtest(data, model).scores().cells for model in (QUICK, "cbd")]
    assert (alone[0] > alone[1]).all()
    together = cohortlife.backtest(data, [QUICK, "cbd"]).scores()
    assert together.cells.tolist() == 2 * alone[1].tolist()


def test_years_without_weight_are_not_scored():
    found = cohortlife.backtest(period_population(), QUICK, year_weights={2008: 0}).scores()
    assert found.horizon[found.cells == 0].tolist() == [3]
    assert found.horizon[found.lives > 0].tolist() == [1, 2]


def test_a_failure_at_one_origin_is_reported_and_spares_the_rest(monkeypatch):
    data, asked, fit = period_population(), {"origins": [2000, 2005], "horizon": 3}, Cbd.fit
    alone = cohortlife.backtest(data, "lee_carter", **asked).scores("origin")

    def fragile(self, problem, start=None):
        if problem.surface.years[-1] == 2000:
            raise FitError("It broke.")
        return fit(self, problem, start)

    monkeypatch.setattr(Cbd, "fit", fragile)
    with pytest.warns(cohortlife.CohortlifeWarning, match="cbd has no scores from 2000.*It broke"):
        result = cohortlife.backtest(data, ["lee_carter", "cbd"], **asked)
    assert result.scores().failed_origins.tolist() == [0, 0, 0, 1, 1, 1]
    rows = result.scores("origin")
    assert_frame_equal(rows[:3], alone[:3])
    assert rows.error.tolist() == [""] * 6 + ["It broke."] * 3 + [""] * 3
    assert rows.deviance.isna().tolist() == (rows.error != "").tolist()
    with pytest.raises(FitError, match=r"Every model failed.*It broke"):
        cohortlife.backtest(data, "cbd", origins=[2000])


@pytest.mark.parametrize(
    ("models", "settings", "words"),
    [
        (QUICK, {"origins": [2015]}, "cover 1956-2015"),
        (QUICK, {"horizon": 70}, "origin 1945"),
        (QUICK, {"origins": [2014], "year_weights": {2015: 0}}, "No cell with weight"),
        (QUICK, {"expectancy_age": 40}, "50-100"),
        (QUICK, {"bootstrap": {"replicates": 10_000}}, "above the limit"),
        ([QUICK] * 5, {"origins": range(1970, 2011)}, "limit of 200"),
        ("lee_carter", {"origins": [1956]}, "No model can be fitted"),
        ("relative", {}, "already seen"),
        ("li_lee", {}, "needs the data of a group"),
        (QUICK, {"reference": nation()}, "takes a reference"),
    ],
)
def test_what_cannot_be_scored_is_refused(models, settings, words):
    with pytest.raises(InputError, match=words):
        cohortlife.backtest(period_population(), models, **settings)


def hold_out(data, model, origins, age):
    """A paper's hold-out in one call, and the same from a separate fit at each origin."""
    ranges = {"cstad": ((40, 110), (1835, 1905)), "pclm": ((0, 110), (1860, 1905))}[model]
    ranges = dict(zip(("ages", "cohorts"), ranges, strict=True))
    result = cohortlife.backtest(
        data, model, origins=origins, horizon=35, expectancy_age=age, **ranges
    )
    last = result.scores("origin").groupby("origin").tail(1)
    assert last.cohorts.tolist() == [2015 - origin for origin in origins]
    fits = [cohortlife.fit(data, model, years=(1835, origin), **ranges) for origin in origins]
    tables = [fit.summary(age).set_index("cohort").ex for fit in fits]
    return last, [ex.loc[year - 109 :] for ex, year in zip(tables, origins, strict=True)]


def rmse(errors):
    return np.sqrt((errors**2).mean())


def test_the_hold_out_of_the_cstad_paper():
    found, ginis = [], []
    for country in ("SWE", "DNK"):
        data = shared_surface(f"data/cohort/{country}_female_cstad_paper.csv")
        authors = pd.read_csv(shared(f"reference/cstad_{country}_female.csv"), index_col=0)
        errors, fitted = hold_out(data, "cstad", range(1980, 2006, 5), 40)
        separate = [rmse(ex - authors.e40_observed) for ex in fitted]
        np.testing.assert_allclose(errors.ex_rmse, separate, atol=0.005)
        found += errors.ex_rmse.tolist()
        ginis += errors.gini_rmse.tolist()
    assert 100 * np.mean(ginis) == pytest.approx(0.082, abs=0.015)
    assert np.mean(found) == pytest.approx(0.064, abs=0.015)  # the mean of the paper's Table 1


def test_the_hold_out_of_the_pclm_paper():
    data = shared_surface("data/cohort/SWE_male.csv")
    cells = data.cells().query("65 <= age")
    rates = cells.assign(m=cells.deaths / cells.exposure).pivot(index="age", columns="cohort").m
    observed = 0.5 + survival(rates).clip(lower=0).fillna(0).cumprod().sum()
    errors, fitted = hold_out(data, "pclm", [1985, 1995], 65)
    np.testing.assert_allclose(errors.ex_rmse, [rmse(ex - observed) for ex in fitted], atol=0.002)
    assert (errors.ex_rmse <= [0.1785, 0.0420]).all()  # the paper's Table 1
    assert errors.kl_divergence.between(0, 0.0112).all()  # its Table 3, for cohorts seen to 80
