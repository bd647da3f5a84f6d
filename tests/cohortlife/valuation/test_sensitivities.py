import pickle
from functools import cache

import numpy as np
import pytest

import cohortlife
from cohortlife.data.synthetic import simulate_surface, synthetic_rates

MEMBERS = [
    {"id": 1, "sex": "female", "birth_date": "1950-03-14", "pension": 900, "retirement_age": 65}
    | {"spouse_share": 0.5, "spouse_birth_date": "1955-11-02", "spouse_sex": "female"},
    {"id": 2, "sex": "female", "birth_date": "1971-12-25", "pension": 300, "retirement_age": 60},
]
BASE = {"year": 2020, "ages": list(range(50, 101)), "qx": np.geomspace(0.002, 0.4, 51).tolist()}


@cache
def fit(rate=None, last_cohort=1985):
    ages, cohorts = np.arange(50, 101), np.arange(1890, 1975)
    rates = synthetic_rates(ages, cohorts)
    data = simulate_surface(rates, ages, cohorts, last_year=2024, sex="female", seed=1)
    long_term = rate and {"rate": rate, "period_years": 5, "cohort_years": 30}
    return cohortlife.fit(
        data, "lee_carter", years=(2000, 2024), last_cohort=last_cohort, long_term=long_term
    )


def value(rates, members=MEMBERS, **settings):
    settings = {"valuation_date": "2026-05-20", "interest": 0.03} | settings
    return cohortlife.value_scheme(members, {"female": rates}, **settings)


def total(*arguments, **settings):
    return value(*arguments, **settings).liability().liability[0]


@pytest.mark.parametrize(
    "terms", [{}, {"frequency": 12, "mortality_multiplier": 0.9, "base_tables": {"female": BASE}}]
)
def test_each_sensitivity_is_the_separate_valuation_that_it_stands_for(terms):
    table = value(fit(0.015), interest=[0.02, 0.03], **terms).sensitivities()
    terms = terms | {"interest": [0.02, 0.03]}
    expected = [
        total(fit(0.015), **terms | {"interest": [0.025, 0.035]}),
        total(fit(0.015), **terms | {"interest": [0.015, 0.025]}),
        total(fit(0.0175), **terms),
        total(fit(0.0125), **terms),
        total(fit(0.015), age_rating=1, **terms),
        total(fit(0.015), age_rating=-1, **terms),
    ]
    assert table.liability.tolist() == pytest.approx(expected, rel=1e-9)
    changes = np.array(expected) - total(fit(0.015), **terms)
    assert table.change.tolist() == pytest.approx(changes, rel=1e-6)


def test_without_a_long_term_rate_the_shift_starts_after_the_valuation_year():
    member = {
        "id": 1,
        "sex": "female",
        "birth_date": "1966-05-20",
        "pension": 1,
        "retirement_age": 60,
    }
    found = value(fit(), [member], term=3, interest=0).sensitivities().liability[2]
    q60, q61, before = (
        fit().rates(age=age, year=year).qx[0] for age, year in ((60, 2026), (61, 2027), (61, 2026))
    )
    move = 0.0025 * np.mean([3 * u**2 - 2 * u**3 for u in (1 / 10, 1 / 20)])
    assert found == pytest.approx(1 + (1 - q60) * (2 - (q61 - before * move)), rel=1e-12)


def test_an_age_that_the_table_lacks_is_blank_with_the_cause():
    youngest = [MEMBERS[1] | {"birth_date": "1976-01-01"}]
    table = value(fit(), youngest).sensitivities()
    assert table.liability.isna().tolist() == [False] * 5 + [True]
    assert "not 49" in table.note[5]


def test_life_expectancies_are_those_of_the_cohorts_with_the_schemes_adjustments():
    plain = value(fit()).life_expectancies()
    assert plain.ex.tolist() == pytest.approx(fit().summary(65, cohort=[1961, 1981]).ex.tolist())
    adjusted = value(fit(), mortality_multiplier=0.8, age_rating=-2).life_expectancies()
    qx = fit().life_table(1981).set_index("age").qx.loc[63:119]
    assert adjusted.ex[1] == pytest.approx(0.5 + np.cumprod(1 - 0.8 * qx).sum())


def test_a_base_table_sets_the_life_expectancy_at_65_although_all_members_are_older():
    old = value(fit(), MEMBERS[:1], base_tables={"female": BASE}).life_expectancies()
    member = {
        "id": 1,
        "sex": "female",
        "birth_date": "1961-05-20",
        "pension": 1,
        "retirement_age": 65,
    }
    assert old.ex[0] == pytest.approx(
        total(fit(), [member], interest=0, base_tables={"female": BASE}) - 0.5
    )


def test_a_cohort_that_the_table_lacks_is_blank_with_the_remedy():
    table = pickle.loads(pickle.dumps(value(fit(last_cohort=None)))).life_expectancies()
    assert table.ex.isna().tolist() == [False, True]
    assert "last_cohort 1981" in table.note[1]


def basis(rate, multiplier=1.0):
    lines = [f"{age},{min(1, 2e-5 * 1.1**age):.6f}" for age in range(40, 116)]
    table = cohortlife.read_table("\n".join(["age,qx", *lines]).encode(), kind="base")
    terms = {"improvement": 0.02, "long_term": {"rate": rate}, "multiplier": multiplier}
    return cohortlife.basis(table, base_year=2015, sex="female", **terms)


def on_bases(rate=0.015, **settings):
    members = [
        *MEMBERS,
        MEMBERS[1] | {"id": 3, "status": "ill_health", "escalation": 0.03},
        MEMBERS[0] | {"id": 4, "death_date": "2020-01-15"},
        MEMBERS[0] | {"id": 5, "mortality_multiplier": 1.2, "retirement_age": 74},
    ]
    levels = {"female": 1, "ill_health.female": 2, "deferred.female": 0.7}
    terms = {"valuation_date": "2026-05-20", "interest": 0.03, "guarantee": 5, "frequency": 4}
    bases = {key: basis(rate, level) for key, level in levels.items()}
    return cohortlife.value_scheme(members, bases, **terms | settings)


def test_sensitivities_hold_on_bases_by_status_with_a_guarantee():
    moves = [{"interest": 0.035}, {"interest": 0.025}, {"rate": 0.0175}, {"rate": 0.0125}]
    moves += [{"age_rating": 1}, {"age_rating": -1}]
    expected = [on_bases(**each).liability().liability[0] for each in moves]
    assert on_bases().sensitivities().liability.tolist() == pytest.approx(expected, rel=1e-7)


def test_each_table_of_pensioners_has_its_life_expectancies():
    table = on_bases().life_expectancies()
    assert table.table.tolist() == ["female"] * 2 + ["ill_health.female"] * 2
    expected = basis(0.015, 2).summary(65, cohort=[1961, 1981]).ex
    assert table.ex[2:].tolist() == pytest.approx(expected.tolist())


def test_a_basis_is_compared_with_another_and_with_a_fit():
    later = basis(0.015, 0.9)
    listed = later.changes(since=basis(0.015)).attrs["differences"]
    assert {"part": "settings", "name": "multiplier", "earlier": 1, "later": 0.9} in listed
    found = later.changes(since=fit()).set_index("cohort").ex_change[1960]
    new, old = (each.summary(65, cohort=1960).ex[0] for each in (later, fit()))
    assert found == pytest.approx(new - old)
