from dataclasses import replace

import numpy as np
import pytest

import cohortlife
from cohortlife import FitError, InputError
from cohortlife.data.surface import Window
from cohortlife.data.synthetic import simulate_surface, synthetic_rates
from cohortlife.models.ccp_spline import CcpSpline
from tests.populations import period_population, true_e65

RANGES = {"ages": (55, 95), "years": (1976, 2015)}
TWO = [{"name": "lee_carter"}, {"name": "cbd"}]


def ensemble(data=None, **options):
    return cohortlife.fit(data or period_population(), {"name": "ensemble", **options}, **RANGES)


# The synthetic truth has a pace of its own, which no other country's would tell.
OWN_TREND = {"name": "ensemble", "shared_trend": False}


def weights(result):
    return {member["name"]: member["weight"] for member in result.diagnostics["members"]}


def codes(result):
    return {notice.code for notice in result.warnings}


def from_birth(entrants, first_year=1950, last_year=2019):
    ages, cohorts = np.arange(101), np.arange(first_year - 100, last_year + 1)
    rates = synthetic_rates(ages, cohorts)
    whole = simulate_surface(rates, ages, cohorts, last_year=last_year, entrants=entrants)
    return replace(whole.restrict(Window(years=(first_year, last_year))), layout="period")


@pytest.mark.parametrize(("given", "share"), [(None, 0.5), ("equal", 0.5), ([3, 1], 0.75)])
def test_named_members_give_the_weighted_mean_of_their_log_rates(given, share):
    first, second, blend = (
        each.rates(cohort=1950).mx[:41].to_numpy()
        for each in (
            *(cohortlife.fit(period_population(), member, **RANGES) for member in TWO),
            ensemble(members=TWO, weights=given),
        )
    )
    assert blend == pytest.approx(first**share * second ** (1 - share))


def test_a_backtest_favours_the_member_that_fits_the_truth():
    found = weights(ensemble(members=[{"name": "apc"}, {"name": "lee_carter"}], weights="backtest"))
    assert found["lee_carter"] > 0.7
    assert sum(found.values()) == pytest.approx(1)


def test_the_same_model_can_be_a_member_twice():
    members = [{"name": "lee_carter"}, {"name": "lee_carter", "jump_off": "observed"}]
    result = ensemble(members=members).bootstrap(replicates=2, paths=20, seed=1)
    assert list(weights(result)) == ["lee_carter_1", "lee_carter_2"]


def test_a_member_that_fails_is_reported_and_the_rest_go_on(monkeypatch):
    def fail(*_):
        raise FitError("It broke.")

    monkeypatch.setattr(CcpSpline, "fit", fail)
    result = ensemble()
    assert weights(result) == {"smooth_apci": 1, "ccp_spline": 0}
    assert "member_failed" in codes(result)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"members": TWO, "weights": [1]}, "give 2 weights"),
        ({"members": TWO, "weights": [0, 0]}, "not all zero"),
        ({"members": [{"name": "ensemble"}]}, "unknown"),
        ({"members": [{"name": "relative"}]}, "unknown"),
        ({"members": []}, "at least 1"),
    ],
)
def test_bad_members_or_weights_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        ensemble(**options)


@pytest.mark.parametrize("yearly", [-0.02, 0.0])
def test_the_members_have_no_tilt_of_their_own(yearly):
    data = period_population()
    steady = 0.01 * np.exp(0.09 * (data.ages[:, None] - 65) + yearly * (data.cell_years - 2000))
    rates = (
        cohortlife.fit(data.with_deaths(data.exposures * steady), OWN_TREND)
        .rates(age=80)
        .set_index("year")
        .mx
    )
    assert np.log(rates[2040] / rates[2020]) / 20 == pytest.approx(yearly, abs=1e-3)


def test_a_pandemic_in_the_last_years_is_set_aside_unless_the_caller_weighs_it():
    data = from_birth(50_000, 1990, 2022).restrict(Window(ages=(50, 100)))
    struck = data.with_deaths(data.deaths * np.where(data.cell_years >= 2020, 1.12, 1))
    result, face_value = (
        cohortlife.fit(struck, OWN_TREND, year_weights=w) for w in ({}, {2020: 1})
    )
    e65, lower = (each.summary(65, cohort=1960).ex[0] for each in (result, face_value))
    assert result.settings["shocks"]["years"] == [2020, 2021, 2022]
    assert "shock_set_aside" in codes(result)
    assert e65 == pytest.approx(true_e65(1960), abs=0.4)
    assert lower < e65 - 0.5


@pytest.mark.parametrize(
    ("entrants", "first_year"), [(50_000, 1950), (1_000, 1950), (50_000, 2010)]
)
def test_sixty_years_ahead_from_birth(entrants, first_year):
    result = cohortlife.fit(from_birth(entrants, first_year), OWN_TREND)
    table = result.life_table(2015)
    assert table.age[0] == 0
    assert table.mx[30:].is_monotonic_increasing
    assert table.mx[120] < 1.5
    assert table.ex[65] == pytest.approx(true_e65(2015), abs=2)


def test_a_war_long_ago_stays_in_the_tables_and_out_of_the_forecast():
    calm = from_birth(200_000)
    war = (calm.cell_years == 1955) & (abs(calm.ages[:, None] - 25) <= 5)
    first, second = (
        cohortlife.fit(calm),
        cohortlife.fit(calm.with_deaths(calm.deaths * np.where(war, 8, 1))),
    )
    ratio = second.rates(age=25, year=1955).mx[0] / first.rates(age=25, year=1955).mx[0]
    assert ratio > 5
    assert second.life_table(1990).mx.to_numpy() == pytest.approx(
        first.life_table(1990).mx, rel=1e-4
    )


def test_rates_before_the_members_years_lie_inside_their_intervals():
    bootstrap = {"replicates": 30, "paths": 1, "seed": 1}
    result = cohortlife.fit(period_population(), ages=(60, 85), bootstrap=bootstrap)
    early = result.rates(levels=[80]).query("year < 1976 and age <= 85")
    assert early.mx.between(early.mx_lower_80, early.mx_upper_80).mean() > 0.99


def test_cohort_cells_of_2019_hold_part_of_the_pandemic():
    ages, cohorts = np.arange(50, 101), np.arange(1900, 1971)
    data = simulate_surface(synthetic_rates(ages, cohorts), ages, cohorts, last_year=2020)
    struck = data.with_deaths(data.deaths * np.interp(data.cell_years, (2018, 2020), (1, 1.12)))
    assert cohortlife.fit(struck).settings["shocks"]["years"] == [2019, 2020]


@pytest.mark.parametrize("ranges", [{"ages": (50, 94)}, {"years": (1990, 2015)}, {}])
def test_one_named_member_has_the_ranges_that_it_has_alone(ranges):
    alone, member = (
        cohortlife.fit(period_population(), model, **ranges).settings
        for model in ("cbd", {"name": "ensemble", "members": [{"name": "cbd"}]})
    )
    for axis in ("ages", "cohorts", "years"):
        assert member[axis] == alone[axis]
