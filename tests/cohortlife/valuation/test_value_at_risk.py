import numpy as np
import pytest
from scipy import stats

import cohortlife
from cohortlife import CohortlifeWarning, FitError, InputError
from cohortlife.fits.next_year import NextYear
from cohortlife.tables.populations import UNNAMED
from cohortlife.valuation.value_at_risk import Revaluations, ValueAtRisk, harrell_davis
from tests.populations import nation, period_population, small_population

LIFE = {"cohort": 1946, "age": 70, "interest": 0.03, "timing": "arrears", "term": 25}
AGES, YEARS = np.arange(60, 101), np.arange(1986, 2016)


@pytest.fixture(scope="module")
def result():
    return cohortlife.fit(period_population(), "lee_carter")


def test_lee_carter_with_a_random_walk_has_its_closed_form():
    """A surprise e moves the index of h years on by e (1 + (h - 1) / n), from n years of data."""
    steps = np.random.default_rng(5).normal(-0.02, 0.02, len(YEARS) - 1)
    index, levels, n = np.r_[0, steps.cumsum()], -4.5 + 0.09 * (AGES - 60), len(YEARS)
    exposures = np.full((len(AGES), n), 1e8)
    deaths = exposures * np.exp(levels[:, None] + index)
    data = cohortlife.from_matrices(deaths, exposures, ages=AGES, years=YEARS)

    def value(surprise):
        h = np.arange(1, 26)
        mx = np.exp(levels[10:35] + index[-1] + h * steps.mean() + surprise * (1 + (h - 1) / n))
        return np.cumprod((2 - mx) / (2 + mx) / 1.03).sum()

    surprise = stats.t.ppf(0.05, n - 2) * steps.std(ddof=1) * np.sqrt(1 + 1 / (n - 1))
    table = cohortlife.fit(data, "lee_carter").value_at_risk([LIFE], level=95, seed=1)
    row = table.iloc[0]
    assert row.best_estimate == pytest.approx(value(0))
    assert row.monte_carlo_error < 0.05 * row.capital
    expected = value(surprise) / value(0) - 1
    assert row.capital == pytest.approx(expected, abs=2.5 * row.monte_carlo_error)
    assert table.attrs == {"replicates": 1000, "level": 95, "seed": 1}


def test_next_year_has_the_winters_of_the_past():
    """Rates are a fixed trend times a passing shock of 3%, so next year's true spread is known."""
    winters = 0.03 * stats.zscore(np.random.default_rng(0).normal(size=40))
    years, exposures = np.arange(1976, 2017), np.full((len(AGES), 41), 1e6)
    trend = -4.5 + 0.09 * (AGES[:, None] - 60) - 0.02 * (years - 1976)
    life = LIFE | {"cohort": 1928, "age": 88}

    def fit(last_year, next_winter=0):
        deaths = exposures * np.exp(trend + np.append(winters, next_winter))
        data = cohortlife.from_matrices(deaths, exposures, ages=AGES, years=years)
        return cohortlife.fit(data, "smooth_apci", years=(1976, last_year))

    mild, hard = (fit(2016, winter).annuities([life]).value[0] for winter in (-0.03, 0.03))
    found = ValueAtRisk(annuities=[life], seed=1).run(fit(2015)._fit, range(80))
    assert found.values.std() == pytest.approx((mild - hard) / 2, rel=0.25)


def test_the_quantile_and_its_error_match_normal_theory():
    quantiles, errors = harrell_davis(np.random.default_rng(0).normal(size=(4000, 60)), 0.995)
    point = stats.norm.ppf(0.995)
    assert quantiles.mean() == pytest.approx(point, abs=0.03)
    spread = np.sqrt(0.995 * 0.005 / 4000) / stats.norm.pdf(point)
    assert errors.mean() == pytest.approx(spread, rel=0.15)


def test_values_do_not_depend_on_the_batches(result):
    asked = ValueAtRisk(annuities=[LIFE], seed=3)
    whole, *parts = (asked.run(result._fit, range(*at)) for at in [(0, 6), (0, 2), (2, 6)])
    assert np.array_equal(whole.values, np.concatenate([part.values for part in parts]))
    assert len(np.unique(whole.values)) == 6


@pytest.mark.parametrize("model", ["ensemble", "cohort_lee_carter", "pclm", "apc"])
def test_a_warm_refit_equals_one_from_cold(model):
    next_year = NextYear(cohortlife.fit(small_population(), model)._fit)
    warm = next_year.draw(np.random.default_rng(1))[UNNAMED].central.of_cohort(1946)
    next_year.start = None
    cold = next_year.draw(np.random.default_rng(1))[UNNAMED].central.of_cohort(1946)
    assert warm == pytest.approx(cold, rel=1e-3)


@pytest.mark.parametrize("model", ["ensemble", "lee_carter"])
def test_a_shock_without_weight_stays_out_and_the_new_year_counts(model):
    calm = period_population()
    shocked = calm.with_deaths(calm.deaths * np.where(calm.cell_years >= 2014, 1.3, 1))
    result = cohortlife.fit(shocked, model, year_weights={2014: 0, 2015: 0, 2016: 0})
    with pytest.warns(CohortlifeWarning, match="no weight to 2014-2015, so 2016 .* 3 years"):
        row = result.value_at_risk([LIFE], replicates=30, level=80, seed=1).iloc[0]
    assert row["mean"] == pytest.approx(row.best_estimate, rel=0.005)
    assert 0.0003 < row.capital < 0.03


def test_failures_thin_tails_and_drift_are_told(result):
    asked, best = ValueAtRisk(annuities=[LIFE], replicates=100), result.annuities([LIFE]).value[0]
    values = best * np.linspace(1.01, 1.02, 98)[:, None]
    _, notices = asked.capital(result._fit, [Revaluations(values, ["No."] * 2)])
    assert [n.code for n in notices] == ["replicates_failed", "few_replicates", "refit_drifts"]
    with pytest.raises(FitError, match="6 of 100"):
        asked.capital(result._fit, [Revaluations(values[:94], ["No."] * 6)])


def test_fits_that_give_too_little_capital_are_flagged():
    model = {"name": "cohort_lee_carter", "forecast_error": False}
    fit = cohortlife.fit(small_population(), model)._fit
    notices = ValueAtRisk(annuities=[LIFE]).check(fit)
    assert [notice.code for notice in notices] == ["no_forecast_error", "slow_to_react"]


def test_what_cannot_be_done_is_refused(result):
    with pytest.raises(InputError, match="li_lee leans on a reference"):
        cohortlife.fit(period_population(), "li_lee", reference=nation()).value_at_risk([LIFE])
    with pytest.raises(InputError, match="no year of deaths to simulate"):
        cohortlife.fit(small_population(), "pspline", cohorts=(1890, 1909)).value_at_risk([LIFE])
    with pytest.raises(InputError, match=r"annuities\.1: it pays nothing"):
        result.value_at_risk([LIFE, LIFE | {"deferral": 60}])
    with pytest.raises(InputError, match="level"):
        result.value_at_risk([LIFE], level=0.995)
