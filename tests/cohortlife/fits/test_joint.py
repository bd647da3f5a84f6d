"""Several populations with one future, against known truth."""

from dataclasses import replace

import numpy as np
import pytest

import cohortlife
from cohortlife import InputError
from cohortlife.data.surface import Window
from cohortlife.fits.correlation import error_correlations
from cohortlife.models.period.linear import Cbd
from cohortlife.numerics.correlated import CorrelatedDraws
from tests.populations import SINGLE_MODELS, first_age_for, reference_for, relative_to_synthetic

BIG = {"entrants": 1e6}


def closing_gap(first_age=55):
    """Men are 25% above women, and gain on them by 1.5% a year."""
    men = relative_to_synthetic(1.25, "male", seed=2, drift=-0.015, first_age=first_age, **BIG)
    return {"women": relative_to_synthetic(seed=1, first_age=first_age, **BIG), "men": men}


def log_ratio(result, age):
    women, men = (each.rates(age=age).set_index("year").mx for each in result.values())
    return np.log(men / women)


def codes(result):
    return {notice.code for notice in result.warnings}


def test_settings_repeat_a_fit_whose_populations_close_at_different_ages():
    data = {"small": relative_to_synthetic(entrants=100), "large": relative_to_synthetic(seed=1)}
    first = cohortlife.fit(data)
    assert first["small"].settings["closure"] != first["large"].settings["closure"]
    again = cohortlife.fit(data, **first.settings)
    np.testing.assert_allclose(again["small"].rates().mx, first["small"].rates().mx, rtol=1e-4)


def test_the_default_keeps_the_sexes_in_order_with_a_ratio_that_settles():
    result = cohortlife.fit(closing_gap(), last_cohort=2040)
    for age in (60, 75, 90):
        gaps = log_ratio(result, age).loc[2016:2100]
        assert gaps.min() > 0
        assert gaps[2100] == pytest.approx(gaps[2090], abs=0.005)
    assert not codes(result) & {"sexes_cross", "ratio_keeps_growing"}


def test_fitted_apart_the_same_sexes_cross_and_are_warned_of():
    result = cohortlife.fit(closing_gap(), "lee_carter", last_cohort=2040)
    assert log_ratio(result, 75)[2060] == pytest.approx(np.log(1.25) - 0.015 * 45, abs=0.03)
    assert {"sexes_cross", "ratio_keeps_growing"} <= codes(result)
    alone = cohortlife.fit(closing_gap()["men"], "lee_carter", last_cohort=2040)
    assert result["men"].summary().equals(alone.summary())


def test_regions_that_change_places_are_warned_of():
    data = {name: replace(each, sex="total") for name, each in closing_gap().items()}
    assert "populations_cross" in codes(cohortlife.fit(data, "cbd", last_cohort=2000))


@pytest.mark.parametrize(("regions", "shared"), [("AA", [2005]), ("AB", [])])
def test_the_sexes_of_a_region_get_the_same_shock_years(regions, shared):
    women, men = (
        replace(each, region=region)
        for each, region in zip(closing_gap().values(), regions, strict=True)
    )
    men = men.with_deaths(men.deaths * np.where(men.cell_years == 2005, 1.5, 1))
    result = cohortlife.fit({"women": women, "men": men}, "cbd", shocks={})
    assert [each.settings["shocks"]["years"] for each in result.values()] == [shared, [2005]]


def test_populations_are_fitted_on_what_they_share_and_told_of_the_rest():
    women, men = closing_gap().values()
    men = men.restrict(Window(ages=(60, 95), years=(1990, 2012)))
    result = cohortlife.fit({"women": women, "men": men}, "cbd", ages=(55, 90))
    assert (result.settings["ages"], result.settings["years"]) == ([60, 90], [1990, 2012])
    assert any("In 'women': The data also hold 2013-2015" in w.message for w in result.warnings)
    early = women.restrict(Window(years=(1986, 1991)))
    with pytest.raises(InputError, match=r"2 years in common.*'men' has 1990-2012.*'women'"):
        cohortlife.fit({"women": early, "men": men})


@pytest.mark.parametrize("name", [name for name in SINGLE_MODELS if name != "relative"])
def test_every_models_scenarios_move_together(name):
    """Both populations have the same good and bad years."""
    walk = np.exp(np.random.default_rng(0).normal(0, 0.02, 200).cumsum())
    data = {
        key: each.with_deaths(
            each.deaths * walk.take(each.cell_years - 1900, mode="clip") / walk[100]
        )
        for key, each in closing_gap(first_age_for(name, 55)).items()
    }
    bootstrap = {"replicates": 1, "paths": 150, "seed": 1}
    result = cohortlife.fit(data, name, reference=reference_for(name), bootstrap=bootstrap)
    at_85 = [np.log(each.scenarios(1948).query("age == 85").mx) for each in result.values()]
    assert 0.5 < np.corrcoef(at_85)[0, 1] < 0.999


@pytest.mark.parametrize("truth", [0.0, 0.9])
def test_the_correlation_follows_the_data_and_is_shrunk_where_they_are_short(truth):
    def estimated(seed, first_year):
        steps = np.random.default_rng(seed).multivariate_normal(
            [0, 0], [[1, truth], [truth, 1]], 200
        )
        data = [
            each.with_deaths(each.deaths * np.exp(0.02 * walk[each.cell_years - 1900]))
            for each, walk in zip(closing_gap().values(), steps.cumsum(axis=0).T, strict=True)
        ]
        recent = [replace(d.restrict(Window(years=(first_year, 2015))), sex="total") for d in data]
        return error_correlations(recent)[0, 1]

    long, short = (
        np.mean([estimated(seed, first) for seed in range(12)]) for first in (1986, 2010)
    )
    assert abs(long - truth) < 0.75 * abs(0.5 - truth)
    assert short == pytest.approx(0.5, abs=0.06)


def test_draws_of_different_lengths_are_correlated_from_their_ends():
    draws = CorrelatedDraws(np.random.default_rng(0), np.linalg.cholesky([[1, 0.6], [0.6, 1]]))
    short, long = (draws.generator(at).standard_normal((20_000, 2 + at)) for at in range(2))
    expected = np.eye(5)
    expected[[0, 1, 3, 4], [3, 4, 0, 1]] = 0.6
    assert np.cov(np.hstack([short, long]).T) == pytest.approx(expected, abs=0.03)


def test_a_replicate_that_fails_for_one_population_fails_for_all(monkeypatch):

    real, calls = Cbd.refitter, []

    def failing_once(model, problem, start):
        refit = real(model, problem, start)

        def maybe(deaths):
            calls.append(problem.surface.sex)
            return replace(refit(deaths), converged=len(calls) != 4)

        return maybe

    monkeypatch.setattr(Cbd, "refitter", failing_once)
    result = cohortlife.fit(closing_gap(), "cbd", bootstrap={"replicates": 5, "paths": 10})
    assert [each.scenarios(1950).scenario.max() for each in result.values()] == [40, 40]
    assert "replicates_failed" in codes(result)
