from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cohortlife.data.surface import Window
from cohortlife.data.synthetic import example, simulate_surface, synthetic_rates
from cohortlife.errors import InputError
from cohortlife.models.base import Problem
from cohortlife.models.pclm import Pclm
from cohortlife.tables.life_table import LifeTable
from cohortlife.tables.measures import modal_age
from tests.populations import small_population
from tests.shared_data import shared_surface

SURFACE = example()
QUICK = {"smoothing": {"t2": 1e3, "t3": 1e4}}


def fit(surface, start=None, **options):
    model, problem = Pclm(**options), Problem(surface, surface.cohorts)
    model.check(problem)
    return model.fit(problem, start)


def e65(surface, rates):
    table = LifeTable(rates[65 - surface.ages[0] :].T, 65, surface.sex)
    return pd.Series(table.ex[:, 0], surface.cohorts)


def errors(surface, fitted):
    truth = synthetic_rates(np.arange(surface.ages[0], 121), surface.cohorts)
    return e65(surface, fitted.rates) - e65(surface, truth)


def codes(fitted):
    return {notice.code for notice in fitted.report().warnings}


@pytest.fixture(scope="module")
def base():
    return fit(SURFACE)


def test_it_recovers_known_life_expectancies(base):
    missed = errors(SURFACE, base).abs()
    assert base.converged
    assert missed.loc[:1930].max() < 0.15
    assert missed.max() < 0.9
    assert not codes(base)


def test_life_expectancy_has_no_step_at_the_boundary_or_where_the_mode_has_a_birthday():
    exact = SURFACE.exposures * synthetic_rates(SURFACE.ages, SURFACE.cohorts)
    fitted = fit(SURFACE.with_deaths(exact), **QUICK)
    assert errors(SURFACE, fitted).diff().abs().max() < 0.12


def test_the_tail_is_sensible(base):
    tail = base.rates[100 - 40 :]
    assert len(tail) == 21
    assert ((tail > 0.2) & (tail < 1.2)).all()
    assert (np.diff(tail, axis=0) > -1e-3).all()


@pytest.mark.parametrize(
    ("name", "limits"), [("SWE_female", (0.0173, 0.3305)), ("CHE_male", (0.0175, 0.1312))]
)
def test_hold_out_errors_are_within_table_1_of_the_paper(name, limits):
    whole = shared_surface(f"data/cohort/{name}.csv").restrict(Window(cohorts=(1860, 1905)))
    crude = np.where(whole.observed, whole.deaths / whole.exposures.clip(1e-9), 2).clip(1e-9)
    for hidden, limit in zip((20, 30), limits, strict=True):
        surface = whole.restrict(Window(years=(1860, 2015 - hidden)))
        missed = (e65(surface, fit(surface).rates) - e65(whole, crude)).loc[1906 - hidden :]
        assert np.sqrt((missed**2).mean()) < limit


def test_a_table_from_birth_keeps_infant_mortality_and_leaves_out_only_children():
    ages, cohorts = np.arange(111), np.arange(1890, 2025)
    surface = simulate_surface(synthetic_rates(ages, cohorts), ages, cohorts, last_year=2024)
    fitted = fit(surface, **QUICK)
    rates, infant = fitted.rates[:, :-10], surface.deaths[0] / surface.exposures[0]
    np.testing.assert_allclose(rates[0], infant[:-10], rtol=2e-3)
    assert fitted.converged
    assert (rates > 0).all()
    assert np.isnan(fitted.rates[:, -10:]).all()
    assert codes(fitted) == {"young_cohorts"}


@pytest.mark.parametrize(
    "window", [{"years": (1985, 2024)}, {"ages": (60, 95)}, {"ages": (65, 110)}], ids=str
)
def test_late_starts_and_fewer_ages(window):
    surface = SURFACE.restrict(Window(cohorts=(1870, 1955), **window))
    fitted = fit(surface, **QUICK)
    assert fitted.converged
    assert np.isfinite(fitted.rates).all()
    assert errors(surface, fitted).loc[1920:].abs().max() < 0.9


def test_cells_without_weight_have_no_influence_and_their_gaps_are_bridged():
    surface = replace(SURFACE, year_weights={1990: 0, 1991: 0, 2024: 0})
    spoilt = surface.with_deaths(np.where(surface.weights > 0, surface.deaths, 9 * surface.deaths))
    fitted = fit(spoilt, **QUICK)
    np.testing.assert_array_equal(fitted.rates, fit(surface, **QUICK).rates)
    assert errors(surface, fitted).loc[:1930].abs().max() < 0.15


def test_a_fractional_weight_softens_a_shock_in_the_last_year():
    shocked = SURFACE.with_deaths(SURFACE.deaths * np.where(SURFACE.cell_years == 2024, 1.3, 1))
    full, part, calm = (
        e65(SURFACE, fit(surface, **QUICK).rates)[1938]
        for surface in (shocked, replace(shocked, year_weights={2024: 0.2}), SURFACE)
    )
    assert abs(part - calm) < 0.4 * (calm - full)


def test_a_missing_age_is_bridged_and_a_missing_cohort_is_left_out():
    kept = (SURFACE.ages != 70)[:, None] & (SURFACE.cohorts != 1920)
    surface = replace(SURFACE, deaths=SURFACE.deaths * kept, exposures=SURFACE.exposures * kept)
    missed = errors(surface, fit(surface, **QUICK))
    assert missed.index[missed.isna()].tolist() == [1920]
    assert missed.abs().max() < 0.9


def test_a_tiny_population_is_smoothed_more(base):
    ages, cohorts = SURFACE.ages, SURFACE.cohorts
    rates = synthetic_rates(ages, cohorts)
    surface = simulate_surface(rates, ages, cohorts, last_year=2024, entrants=300)
    fitted = fit(surface)
    assert fitted.converged
    assert abs(errors(surface, fitted).mean()) < 0.7
    smoothing = [found.report().choices["smoothing"]["t2"] for found in (fitted, base)]
    assert smoothing[0] > 3 * smoothing[1]


def test_third_order_differences():
    fitted = fit(SURFACE, penalty_order=3)
    assert fitted.converged
    assert errors(SURFACE, fitted).abs().max() < 1.2


def test_the_order_with_the_least_error_out_of_sample_is_chosen_and_kept():
    surface = SURFACE.restrict(Window(ages=(60, 100), cohorts=(1885, 1935)))
    truth = synthetic_rates(np.arange(60, 121), surface.cohorts)
    surface = surface.with_deaths(surface.exposures * truth[:41])

    def error(order):
        misses = []
        for origin in (2014, 2004, 1994):
            past = surface.restrict(Window(years=(1900, origin)))
            rates = fit(past, penalty_order=order, **QUICK).rates
            for at, cohort in enumerate(past.cohorts):
                if (last := min(100, 2024 - cohort)) > origin - cohort:
                    lived = LifeTable(np.array([rates[5:, at], truth[5:, at]]), 65, past.sex).Lx
                    misses.append((lived[0] - lived[1])[: last - 64].sum() / 100_000)
        return np.sqrt(np.mean(np.square(misses)))

    expected = {str(order): error(order) for order in (2, 3)}
    fitted = fit(surface, penalty_order="backtest", **QUICK)
    report = fitted.report()
    assert report.diagnostics["penalty_order_rmse"] == pytest.approx(expected, rel=1e-3)
    assert str(report.choices["penalty_order"]) == min(expected, key=expected.get)
    np.testing.assert_array_equal(fit(surface, **report.choices).rates, fitted.rates)
    state = fit(surface, penalty_order=3, **QUICK).state()
    assert fit(surface, state, penalty_order="backtest").penalty_order == 3


def test_the_forecast_landmarks_are_near_the_true_ones():
    # Trends over cohorts seen to 95 are free of the early bend of the later T2 cohorts' curves.
    base = fit(SURFACE, last_t2_cohort=1929, **QUICK)
    found = {each.name: pd.Series(each.values, each.labels) for each in base.parameters()}
    assert found["forecast_modal_age"].index.tolist() == list(range(base.last_t2_cohort + 1, 1976))
    # The true mode rises ever more slowly, so a straight line holds for the nearest cohorts only.
    young = np.arange(1930, 1950)
    table = LifeTable(synthetic_rates(np.arange(40, 121), young).T, 40, SURFACE.sex)
    modes, at_mode, share = (
        found[f"forecast_{name}"][young]
        for name in ("modal_age", "deaths_at_mode", "share_after_mode")
    )
    np.testing.assert_allclose(np.diff(modes), found["modal_age_slope"].item())
    np.testing.assert_allclose(modes, modal_age(table), atol=1)
    np.testing.assert_allclose(at_mode, table.dx.max(axis=1), rtol=0.06)
    after = [np.interp(mode, range(40, 121), lx) for mode, lx in zip(modes, table.lx, strict=True)]
    np.testing.assert_allclose(100_000 * share, after, rtol=0.08)


def test_the_reported_choices_give_the_same_fit(base):
    np.testing.assert_allclose(fit(SURFACE, **base.report().choices).rates, base.rates)


def test_a_refit_keeps_the_choices_and_reaches_the_cold_optimum(base):
    surface = SURFACE.with_deaths(np.random.default_rng(2).poisson(SURFACE.deaths).astype(float))
    cold = fit(surface, **base.report().choices)
    np.testing.assert_allclose(fit(surface, base.state()).rates, cold.rates, rtol=3e-3)


def test_futures_vary_only_in_the_unobserved_cells_of_t3_cohorts(base):
    futures = base.simulate(np.random.default_rng(0), 60)
    varies = np.ptp(futures, axis=0) > 0
    ahead = np.arange(40, 121)[:, None] + SURFACE.cohorts > 2024
    np.testing.assert_array_equal(varies, ahead & (SURFACE.cohorts > base.last_t2_cohort))
    drawn = pd.DataFrame([e65(SURFACE, future) for future in futures])
    assert drawn[1975].std() > 2 * drawn[1945].std()
    assert abs(drawn[1975].mean() - e65(SURFACE, base.rates)[1975]) < 0.5 * drawn[1975].std()


def test_a_boundary_far_from_the_mode_is_obeyed_with_a_warning():
    fitted = fit(SURFACE, last_t2_cohort=1960, **QUICK)
    assert fitted.report().choices["last_t2_cohort"] == 1960
    assert codes(fitted) == {"far_from_mode"}


def test_young_cohorts_are_left_out_when_there_is_no_trend_to_follow():
    surface = SURFACE.restrict(Window(cohorts=(1935, 1960)))
    fitted = fit(surface, **QUICK)
    completed = np.isfinite(fitted.rates).all(axis=0)
    np.testing.assert_array_equal(completed, surface.cohorts <= fitted.last_t2_cohort)
    assert "short_trend" in codes(fitted)


def test_data_that_end_before_the_mode_carry_a_warning():
    assert "mode_not_observed" in codes(fit(SURFACE.restrict(Window(ages=(40, 78))), **QUICK))


@pytest.mark.parametrize(
    ("surface", "options", "message"),
    [
        (SURFACE.restrict(Window(ages=(40, 70))), {}, "observed to age 75"),
        (SURFACE.restrict(Window(ages=(80, 85))), {}, "at least 10 ages"),
        (SURFACE.with_deaths(0 * SURFACE.deaths), {}, "at least 100 deaths"),
        (SURFACE, {"last_t2_cohort": 1900}, "Give 1929 or later"),
        (SURFACE.restrict(Window(years=(2016, 2024))), {"penalty_order": "backtest"}, "2 or 3"),
    ],
)
def test_refusals(surface, options, message):
    with pytest.raises(InputError, match=message):
        Pclm(**options).check(Problem(surface, surface.cohorts))


@pytest.mark.parametrize("entrants", [500, 50_000, 5_000_000])
def test_quick_replicates_have_the_bounds_of_full_refits(entrants):
    """On the same draws, the gap is a small part of the bounds' Monte Carlo error."""
    surface = small_population(entrants=entrants)
    model, problem = Pclm(), Problem(surface, surface.cohorts)
    start = model.fit(problem).state()

    def expectancies(refit):
        rng, found = np.random.default_rng(1), []
        for _ in range(10):
            fitted = refit(rng.poisson(surface.deaths).astype(float))
            assert fitted.converged
            found += [e65(surface, rates).dropna() for rates in fitted.simulate(rng, 2)]
        return np.array(found)

    quick = expectancies(model.refitter(problem, start))
    full = expectancies(lambda deaths: model.fit(problem.with_deaths(deaths), start))
    gaps = np.quantile(quick, [0.025, 0.975], axis=0) - np.quantile(full, [0.025, 0.975], axis=0)
    # Such a quantile of 1,000 normal scenarios has a standard error of 0.085 deviations.
    assert (np.abs(gaps) < 0.02 * full.std(axis=0)).all()
