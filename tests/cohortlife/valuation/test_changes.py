from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import cohortlife
from cohortlife.data.synthetic import simulate_surface, synthetic_rates

AGES, COHORTS = np.arange(50, 101), np.arange(1890, 1975)


@cache
def data(sex="female"):
    rates = synthetic_rates(AGES, COHORTS) * (1.4 if sex == "male" else 1)
    return simulate_surface(rates, AGES, COHORTS, last_year=2024, sex=sex, seed=1)


@cache
def fit(last_year, sex="female"):
    return cohortlife.fit(data(sex), "lee_carter", years=(2000, last_year))


def member(name, born, pension, sex="female"):
    return {"id": name, "sex": sex, "birth_date": born, "pension": pension, "retirement_age": 65}


OLD = [member("a", "1950-03-14", 900), member("b", "1962-08-31", 500), member("c", "1931-01-02", 7)]
NEW = [member("d", "1965-12-25", 300), OLD[1], member("a", "1950-03-14", 930)]


def value(members, rates, on, interest=0.03, **settings):
    rates = rates if isinstance(rates, dict) else {"female": rates}
    return cohortlife.value_scheme(members, rates, valuation_date=on, interest=interest, **settings)


def total(valuation):
    return valuation.liability().liability[0]


def test_each_step_is_the_difference_between_two_separate_valuations():
    path = [
        value(OLD, fit(2019), "2023-12-31"),
        value(OLD, fit(2019), "2024-12-31"),
        value(NEW, fit(2019), "2024-12-31"),
        value(NEW, fit(2024), "2024-12-31", mortality_multiplier=0.9),
        value(NEW, fit(2024), "2024-12-31", 0.04, mortality_multiplier=0.9, frequency=12),
    ]
    table, totals = path[-1].changes(since=path[0]), [total(each) for each in path]
    assert table.step.tolist() == ["date", "members", "mortality", "financial terms"]
    assert table.change.tolist() == pytest.approx(np.diff(totals), rel=1e-10)
    assert table.change.sum() == pytest.approx(totals[-1] - totals[0], abs=1e-9)
    assert table.detail[1] == "1 joined the list; 1 left the list; 1 with other details"
    assert "interest from 0.03 to 0.04" in table.detail[3]


def test_a_year_on_a_deferred_pension_earns_interest_and_survival_and_nothing_else_moves():
    earlier, later = (value(OLD[1:2], fit(2024), f"{year}-08-31") for year in (2022, 2023))
    qx = fit(2024).rates(cohort=1962, age=60).qx[0]
    changes = later.changes(since=earlier).change
    assert changes[0] == pytest.approx(total(earlier) * (1.03 / (1 - qx) - 1))
    assert changes[1:].tolist() == [0, 0, 0]


def test_a_step_that_cannot_be_valued_says_why_and_the_steps_still_sum():
    earlier = value(OLD, fit(2019), "2024-12-31")
    both = {"female": fit(2019), "male": fit(2019, "male")}
    later = value([*OLD, member("e", "1950-01-01", 100, "male")], both, "2024-12-31", 0.02)
    table = later.changes(since=earlier)
    assert table.change.isna().tolist() == [False, True, False, False]
    assert "This life is male" in table.note[1]
    assert "includes the change of members" in table.note[2]
    assert table.change.sum() == pytest.approx(total(later) - total(earlier))


def test_results_of_two_kinds_are_not_compared():
    valuation = value(OLD, fit(2019), "2024-12-31")
    with pytest.raises(cohortlife.InputError, match="Give a valuation"):
        valuation.changes(since=fit(2019))
    with pytest.raises(cohortlife.InputError, match="Give since as"):
        fit(2019).changes(since=valuation)


def test_fits_are_compared_on_the_cohorts_that_both_hold():
    table = fit(2024).changes(since=fit(2019), age=70, interest=0.01)
    assert table.cohort.tolist() == list(range(1930, 1970))
    annuities = [{"cohort": cohort, "age": 70, "interest": 0.01} for cohort in table.cohort]
    old, new = (
        np.array([each.summary(70, cohort=table.cohort).ex, each.annuities(annuities).value])
        for each in (fit(2019), fit(2024))
    )
    assert pytest.approx(new - old) == table[["ex_change", "annuity_change"]].to_numpy().T
    with pytest.raises(cohortlife.InputError, match="No cohort has a table at age 30"):
        fit(2024).changes(since=fit(2019), age=30)


def test_new_years_revised_deaths_and_other_settings_are_listed():
    deaths = data().deaths + 10 * ((data().cell_years == 2018) & (AGES[:, None] == 80))
    later = cohortlife.fit(
        replace(data(), deaths=deaths), "lee_carter", years=(2000, 2024), long_term={"rate": 0.01}
    )
    listed = later.changes(since=fit(2019)).attrs["differences"]
    found = {(each["part"], each["name"]): (each["earlier"], each["later"]) for each in listed}
    assert found["data", "years"] == ("2000-2019", "2000-2024")
    assert np.diff(found["data", "deaths revised in 2018"]) == [10]
    assert found["settings", "long_term.rate"] == (None, 0.01)
    assert not any("exposure revised" in name or name == "model.name" for _, name in found)


def test_populations_meet_by_name():
    sexes = ["female", "male"]
    earlier, later = (
        cohortlife.fit({sex: data(sex) for sex in order}, "lee_carter", years=(2000, year))
        for order, year in ((sexes[::-1], 2019), (sexes, 2024))
    )
    men = later.changes(since=earlier).query("population == 'male'")
    expected = fit(2024, "male").changes(since=fit(2019, "male")).ex_change
    assert men.ex_change.tolist() == pytest.approx(expected.tolist())
    assert later["male"].changes(since=earlier).ex_change.tolist() == men.ex_change.tolist()
    with pytest.raises(cohortlife.InputError, match="choose one here"):
        later.changes(since=fit(2019))
    with pytest.warns(cohortlife.CohortlifeWarning, match="different_sexes"):
        later.changes(since=fit(2019), population="male")
