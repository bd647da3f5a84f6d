from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cohortlife
from cohortlife.data.surface import Window
from cohortlife.data.synthetic import example, simulate_surface, synthetic_rates
from cohortlife.errors import InputError
from cohortlife.models.base import Problem
from cohortlife.models.cstad import Cstad
from cohortlife.tables.life_table import LifeTable
from tests.shared_data import shared, shared_surface

AGES = np.arange(40, 121)


def fit(surface, start=None, **options):
    model, problem = Cstad(**options), Problem(surface, surface.cohorts)
    model.check(problem)
    return model.fit(problem, start)


def e65(rates, first_age=40):
    return LifeTable(rates[..., 65 - first_age :, :].mT, 65, "female").ex[..., 0]


def parameter(fitted, name):
    found = next(each for each in fitted.parameters() if each.name == name)
    return pd.Series(found.values, found.labels)


def codes(fitted):
    return {notice.code for notice in fitted.report().warnings}


def paper(country):
    authors = pd.read_csv(shared(f"reference/cstad_{country}_female.csv"), index_col=0)
    return shared_surface(f"data/cohort/{country}_female_cstad_paper.csv"), authors


@pytest.fixture(scope="module")
def base():
    return fit(example())


@pytest.mark.parametrize("country", ["SWE", "DNK"])
def test_agrees_with_the_authors_script(country):
    surface, authors = paper(country)
    result = cohortlife.fit(surface, "cstad", ages=(40, 110), cohorts=(1835, 1970))
    gaps = (result.summary(age=40).set_index("cohort").ex - authors.e40).abs()
    for last, tolerance in ((1925, 0.1), (1950, 0.6), (1970, 1.5)):
        assert gaps.loc[:last].max(skipna=False) < tolerance
    groups = result.diagnostics["cohort_groups"]
    for number, name in enumerate(("complete", "past_mode", "before_mode"), start=1):
        assert groups[name] == authors.index[authors.group == number].tolist()
    fitted = fit(surface.restrict(Window(ages=(40, 110), cohorts=(1835, 1970))))
    assert (parameter(fitted, "s") - authors.s).abs().mean() < 0.2
    assert (parameter(fitted, "b_upper") - authors.b_upper).abs().mean() < 0.02


def test_hold_out_errors_are_near_those_of_table_1():
    errors = []
    for surface, authors in map(paper, ("SWE", "DNK")):
        for hidden in range(10, 40, 5):
            window = {"ages": (40, 110), "cohorts": (1835, 1905), "years": (1875, 2015 - hidden)}
            found = cohortlife.fit(surface, "cstad", **window).summary(age=40).set_index("cohort")
            misses = found.ex - authors.e40_observed, 100 * found.gini - authors.gini40_observed
            errors.append([np.sqrt((m.loc[1906 - hidden : 1905] ** 2).mean()) for m in misses])
    e40, gini = np.mean(errors, axis=0)
    assert e40 < 0.07  # The paper has 0.064.
    assert gini < 0.1  # The paper has 0.082.


def test_recovers_a_gompertz_law_whose_mode_moves_steadily():
    cohorts = np.arange(1870, 1971)
    modes = 78 + 0.1 * (cohorts - 1870)
    truth = 0.1 * np.exp(0.1 * (AGES[:, None] + 0.5 - modes))
    fitted = fit(simulate_surface(truth[:66], AGES[:66], cohorts, last_year=2020, entrants=2e6))
    assert fitted.converged
    assert parameter(fitted, "modal_age").to_numpy() == pytest.approx(modes, abs=0.4)
    assert parameter(fitted, "b_upper").to_numpy() == pytest.approx(1, abs=0.05)
    assert e65(fitted.rates) == pytest.approx(e65(truth), abs=0.25)


def test_young_cohorts_are_near_the_truth_and_do_not_jump(base):
    found = e65(base.rates)
    assert found == pytest.approx(e65(synthetic_rates(AGES, example().cohorts)), abs=1)
    assert np.abs(np.diff(found)).max() < 0.5
    assert not codes(base)


def test_futures_differ_only_before_the_mode_and_fan_out(base):
    paths = base.simulate(np.random.default_rng(0), 200)
    modal = example().cohorts <= base.report().choices["last_modal_cohort"]
    assert (paths[:, :, modal] == base.rates[:, modal]).all()
    futures = e65(paths)[:, ~modal]
    assert futures[:, -1].std() > 3 * futures[:, 0].std() > 0
    assert np.median(futures, axis=0) == pytest.approx(e65(base.rates)[~modal], abs=0.4)


def test_each_future_is_refitted_to_the_observed_ages(base):
    surface, paths = example(), base.simulate(np.random.default_rng(0), 50)
    young = surface.cohorts >= 1950
    expected = (paths[:, : len(surface.ages)] * surface.exposures).sum(axis=1)[:, young]
    assert np.abs(expected / surface.deaths.sum(axis=0)[young] - 1).mean() < 0.03


def test_a_refit_estimates_the_modes_again_and_keeps_the_choices(base):
    surface = example()
    other = surface.with_deaths(np.random.default_rng(3).poisson(surface.deaths).astype(float))
    warm = fit(other, base.state())
    assert warm.converged
    assert warm.report().choices == base.report().choices
    assert (parameter(warm, "s") != parameter(base, "s")).mean() > 0.5
    assert e65(fit(surface, base.state()).rates) == pytest.approx(e65(base.rates), abs=0.01)


def test_years_without_weight_have_no_influence():
    surface = replace(example(), year_weights={2024: 0, 2023: 0.3, 1990: 0})
    shock = np.where(np.isin(surface.cell_years, (1990, 2024)), 9, 1)
    shocked = surface.with_deaths(surface.deaths * shock)
    assert np.array_equal(fit(surface).rates, fit(shocked).rates)


def test_period_data_complete_the_cohorts_seen_before_their_mode():
    surface = example().restrict(Window(years=(1975, 2019)))
    fitted = fit(surface)
    completed = surface.cohorts[np.isfinite(fitted.rates).all(axis=0)]
    assert 1893 <= completed[0] <= 1900  # The mode is near 83, and they enter at 1975 - cohort.
    assert completed.tolist() == list(range(completed[0], 1975))  # 1974 is seen at ages 40-45.
    seen = (surface.deaths > 300) & np.isin(surface.cohorts, completed)
    truth = synthetic_rates(surface.ages, surface.cohorts)
    assert np.abs(np.log(fitted.rates[: len(truth)][seen] / truth[seen])).mean() < 0.03


def test_a_missing_cohort_is_left_out_and_one_cut_short_is_bridged(base):
    surface = example()
    cut = (surface.cohorts == 1910) & (surface.ages[:, None] > 70)
    kept = ~(cut | (surface.cohorts == 1900))
    fitted = fit(replace(surface, deaths=surface.deaths * kept, exposures=surface.exposures * kept))
    assert surface.cohorts[np.isnan(fitted.rates[0])].tolist() == [1900]
    assert 1910 in fitted.report().diagnostics["cohort_groups"]["before_mode"]
    assert e65(fitted.rates)[40] == pytest.approx(e65(base.rates)[40], abs=0.3)


def test_extinct_cohorts_alone_have_no_random_future():
    fitted = fit(example().restrict(Window(cohorts=(1870, 1905))))
    assert (fitted.simulate(np.random.default_rng(0), 2) == fitted.rates).all()


def test_ages_that_stop_early_still_give_a_rising_tail():
    fitted = fit(example().restrict(Window(ages=(55, 92), cohorts=(1870, 1950))))
    assert (np.diff(fitted.rates[: 115 - 55], axis=0) > 0).all()
    truth = e65(synthetic_rates(AGES, np.arange(1870, 1930)))
    assert e65(fitted.rates, first_age=55)[:60] == pytest.approx(truth, abs=0.35)


def test_reported_choices_repeat_the_fit_and_can_be_overridden(base):
    choices = base.report().choices
    assert e65(fit(example(), **choices).rates) == pytest.approx(e65(base.rates), abs=0.01)
    earlier = fit(example(), last_modal_cohort=1920).report()
    assert earlier.diagnostics["cohort_groups"]["before_mode"][0] == 1921
    late = fit(example(), last_modal_cohort=choices["last_modal_cohort"] + 5)
    assert "mode_not_observed" in codes(late)


@pytest.mark.parametrize("cohort", [1700, 1872, 1965])
def test_refuses_an_impossible_last_modal_cohort(cohort):
    with pytest.raises(InputError, match="Give one of 1879-"):
        fit(example(), last_modal_cohort=cohort)


@pytest.mark.parametrize(
    "window",
    [
        Window(cohorts=(1932, 1975)),
        Window(ages=(40, 70)),
        Window(ages=(90, 110)),
        Window(years=(2010, 2024)),
    ],
)
def test_refuses_too_few_cohorts_past_their_mode(window):
    surface = example().restrict(window)
    with pytest.raises(InputError, match="both sides of the modal age"):
        Cstad().check(Problem(surface, surface.cohorts))


def test_refuses_childhood():
    ages, cohorts = np.arange(111), np.arange(1880, 1971)
    surface = simulate_surface(synthetic_rates(ages, cohorts), ages, cohorts, last_year=2020)
    with pytest.raises(InputError, match="childhood from age 0"):
        Cstad().check(Problem(surface, surface.cohorts))


@pytest.mark.parametrize(
    ("first_age", "first_cohort", "entrants", "code"),
    [
        (40, 1880, 300, "few_deaths"),
        (40, 1919, 5e4, "short_history"),
        (10, 1880, 5e4, "young_ages"),
    ],
)
def test_warns_where_poorly_determined(first_age, first_cohort, entrants, code):
    ages, cohorts = np.arange(first_age, 111), np.arange(first_cohort, 1971)
    truth = synthetic_rates(ages, cohorts)
    fitted = fit(simulate_surface(truth, ages, cohorts, last_year=2024, entrants=entrants))
    assert code in codes(fitted)
    assert (fitted.rates > 0).all()
