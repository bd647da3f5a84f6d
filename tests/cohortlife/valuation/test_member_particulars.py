"""Statuses, deaths, groups and assumed spouses, against a plain loop over members and payments."""

from datetime import date
from functools import cache

import numpy as np
import pandas as pd
import pytest

import cohortlife
from cohortlife.data.synthetic import simulate_surface, synthetic_rates
from cohortlife.tables.life_table import LifeTable
from cohortlife.valuation.scheme import coverage, parts, valuing

DAY = date(2024, 5, 20)
LEVELS = {
    "female": 1,
    "male": 1.4,
    "deferred.male": 0.6,
    "pensioner.male": 1.7,
    "ill_health.male": 3,
    "dependant.female": 1.25,
    "St. Ives.male": 0.8,
}
SEXES = ("female", "male")
BASIS = {"interest": 0.03, "frequency": 1, "timing": "advance", "term": 80, "guarantee": 0}
BASIS |= {"escalation": 0, "deferment_escalation": 0, "mortality_multiplier": 1, "age_rating": 0}


@cache
def projection(key):
    ages, cohorts = np.arange(45, 101), np.arange(1890, 1980)
    rates, seed = synthetic_rates(ages, cohorts) * LEVELS[key], list(LEVELS).index(key)
    sex = key.rpartition(".")[2]
    data = simulate_surface(rates, ages, cohorts, last_year=2024, sex=sex, seed=seed)
    bootstrap = {"replicates": 4, "paths": 10, "seed": seed}
    return cohortlife.fit(data, "lee_carter", years=(2005, 2024), bootstrap=bootstrap)


def value(members, keys=SEXES, **settings):
    settings = {"valuation_date": DAY, "interest": 0.03} | settings
    return cohortlife.value_scheme(members, {key: projection(key) for key in keys}, **settings)


def member(name, sex, born, retirement_age=65, **more):
    own = {"id": name, "sex": sex, "birth_date": born, "pension": 1000}
    return own | {"retirement_age": retirement_age} | more


def codes(valuation):
    return [notice.code for notice in valuation.warnings]


WIFE = {"spouse_share": 0.5, "spouse_birth_date": "1966-02-03"}
SCHEME = [
    member("young pensioner", "male", "1973-09-14", None, status="pensioner"),
    member("early", "female", "1967-01-31", status="pensioner", escalation=0.05),
    member("deferred", "male", "1969-03-02", 66.25, status="deferred", **WIFE),
    member("by age", "male", "1963-12-25", 62, mortality_multiplier=1.5, escalation=0),
    member("late", "male", "1956-08-08", status="deferred", spouse_share=0),
    member("ill", "male", "1970-10-10", 51, status="ill_health", escalation=0.035),
    member("widow", "female", "1944-04-04", None, status="dependant"),
    member("grouped", "male", "1961-06-30", status="ill_health", group="St. Ives"),
    member("grouped and deferred", "male", "1971-06-30", group="St. Ives"),
    member("other group", "female", "1950-11-11", group="Works", mortality_multiplier=0.7),
    member(
        "dead",
        "male",
        "1880-01-01",
        death_date="1970-02-01",
        **WIFE | {"spouse_birth_date": "1930-03-03"},
    ),
    member("died deferred", "male", "1968-07-07", death_date="2024-05-20", escalation=0.01),
    member("dies later", "female", "1939-07-07", status="deceased", death_date="2024-05-21"),
    member("dead and single", "male", "1940-01-01", None, status="deceased", spouse_share=0),
]


def life(born, before, after, retirement_age, multiplier, rating, scenario):
    """The exact age, and the chance of living some years more."""
    last = max(day for y in (2023, 2024) if (day := born.replace(year=y)) <= DAY)
    age = last.year - born.year + (DAY - last) / (last.replace(year=last.year + 1) - last)
    if before is None:
        return age, np.zeros_like

    def qx_of(key):
        if scenario is None:
            return projection(key).life_table(born.year, levels=[]).qx.to_numpy()
        rates = projection(key)._rates.scenarios.of_cohort(born.year)[scenario]
        return LifeTable(rates, 45, key.rpartition(".")[2]).qx

    ages = np.arange(122 - len(qx_of(after)) - 1, 122) - rating
    waiting = np.clip(retirement_age - ages[:-1], 0, 1)
    qx = waiting * qx_of(before) + (1 - waiting) * qx_of(after)
    qx[:-1] = np.minimum(qx[:-1] * multiplier, 1)
    lx = np.cumprod([1, *(1 - qx)])
    return age, lambda t: np.interp(age + t, ages, lx) / np.interp(age, ages, lx)


def looped(row, keys, basis, scenario=None):
    """A member's status and liability."""

    def key(sex, *labels):
        return next((f"{each}.{sex}" for each in labels if f"{each}.{sex}" in keys), sex)

    sex, born, group = row["sex"], date.fromisoformat(row["birth_date"]), row.get("group")
    status, retirement = row.get("status"), row["retirement_age"]
    dead = row["death_date"] <= str(DAY) if "death_date" in row else status == "deceased"
    age, _ = life(born, None, None, 0, 1, 0, None)
    in_payment = status in ("pensioner", "dependant", "ill_health") or retirement is None
    wait = 0 if in_payment else max(retirement - age, 0)
    if status in (None, "deceased"):
        status = "deferred" if wait else "pensioner"
    after = key(sex, group, "pensioner" if status == "deferred" else status)
    before = None if dead else key(sex, group, "deferred") if wait else after
    multiplier = row.get("mortality_multiplier", basis["mortality_multiplier"])
    _, alive = life(born, before, after, retirement or 0, multiplier, basis["age_rating"], scenario)

    m, arrears = basis["frequency"], basis["timing"] == "arrears"
    periods = np.arange(basis["term"] * m)
    due = (periods + arrears) / m
    left = -1 if retirement is None else basis["guarantee"] - max(age - retirement, 0)
    chance = np.where(due <= left if arrears else due < left, alive(wait), alive(wait + due))
    share, spouse_born = row.get("spouse_share"), row.get("spouse_birth_date")
    if share is None and status != "dependant" and "proportion_married" in basis:
        share, gap = basis["proportion_married"] * basis["spouse_share"], basis["spouse_age_gap"]
        spouse_born = str(born.replace(year=born.year + (gap if sex == "male" else -gap)))
    if share:
        rates = key("female" if sex == "male" else "male", "dependant")
        adjustments = basis["mortality_multiplier"], basis["age_rating"]
        _, spouse = life(date.fromisoformat(spouse_born), rates, rates, 0, *adjustments, scenario)
        chance = chance + share * spouse(wait + due) * (1 - chance)
    growth = (1 + basis["deferment_escalation"]) ** wait
    growth *= (1 + row.get("escalation", basis["escalation"])) ** (periods // m)
    discount = (1 + basis["interest"]) ** -(wait + due)
    return "deceased" if dead else status, row["pension"] / m * (growth * chance) @ discount


ASSUMED = {"proportion_married": 0.8, "spouse_share": 0.5, "spouse_age_gap": 2}


@pytest.mark.parametrize(
    ("keys", "options"),
    [
        (SEXES, {}),
        (LEVELS, ASSUMED | {"frequency": 12, "escalation": 0.02, "deferment_escalation": 0.03}),
        (LEVELS, ASSUMED | {"frequency": 4, "timing": "arrears", "term": 30, "guarantee": 5}),
        ((*SEXES, "deferred.male"), {"mortality_multiplier": 0.9, "age_rating": -2}),
    ],
)
def test_members_and_splits_equal_a_plain_loop(keys, options):
    basis = BASIS | options
    result = value(SCHEME, keys, pairing="index", **basis)
    statuses, values = zip(*(looped(row, keys, basis) for row in SCHEME), strict=True)
    assert result.members().status.tolist() == list(statuses)
    assert result.members().liability.tolist() == pytest.approx(values, rel=1e-9)
    assert result.cash_flows().present_value.sum() == pytest.approx(sum(values))

    scenarios = np.array([[looped(row, keys, basis, k)[1] for k in range(40)] for row in SCHEME])
    assert result.scenario_totals == pytest.approx(scenarios.sum(axis=0), rel=1e-6)
    groups = [row.get("group", "(no group)") for row in SCHEME]
    for by, labels in (("status", statuses), ("group", groups)):
        table = result.liability(by=by, levels=[80]).set_index("group")
        assert set(table.index) == {"total", *labels}
        for label in set(labels):
            held, row = np.array(labels) == label, table.loc[label]
            expected = [held.sum(), np.array(values)[held].sum()]
            assert [row.members, row.liability] == pytest.approx(expected)
            bounds = np.quantile(scenarios[held].sum(axis=0), [0.1, 0.9])
            assert [row.liability_lower_80, row.liability_upper_80] == pytest.approx(bounds)


def test_a_pensioner_of_50_is_in_payment():
    row = member("a", "female", "1974-05-20", status="Pensioner")
    annuity = projection("female").annuities([{"cohort": 1974, "age": 50, "interest": 0.03}])
    found = value([row]).members().iloc[0]
    assert (found.deferral, found.liability) == (0, pytest.approx(1000 * annuity.value[0]))


def test_a_member_with_a_date_of_death_is_not_valued_as_alive():
    dead = member("a", "male", "1950-01-01", death_date="2023-04-01")
    alone = value([dead], guarantee=10)
    assert alone.liability().liability.tolist() == [0, 0]
    assert "deceased_members" in codes(alone)
    assert "liability" in alone.report()

    widowed = value([dead | {"spouse_share": 0.5, "spouse_birth_date": "1954-05-20"}], ["female"])
    annuity = projection("female").annuities([{"cohort": 1954, "age": 70, "interest": 0.03}])
    found = widowed.liability().iloc[0]
    assert [found.liability, found.spouse_liability] == pytest.approx([500 * annuity.value[0]] * 2)
    assert found.liability_upper_95 == pytest.approx(500 * annuity.value_upper_95[0])


@pytest.mark.parametrize("died", ["2024", "06/05/2024"])
def test_a_death_that_could_be_on_either_side_of_the_valuation_date_is_refused(died):
    rows = [member("a", "male", "1950-01-01", death_date=died)]
    with pytest.raises(cohortlife.InputError, match="rows 1, death_date could be before or after"):
        value(rows)
    assert value(rows, valuation_date="2025-01-01").members().status[0] == "deceased"


def test_a_member_who_dies_later_needs_what_the_living_need():
    with pytest.raises(cohortlife.InputError, match=r"rows 1.*needs a retirement_age"):
        value([member("a", "male", "1970-01-01", None, death_date="2024-06-01")])


def test_the_size_of_the_parts_changes_nothing(monkeypatch):
    whole = value(SCHEME, LEVELS, guarantee=5, **ASSUMED)
    monkeypatch.setattr(parts, "CLASSES_AT_ONCE", 1)
    monkeypatch.setattr(parts, "KEPT_BYTES", 100_000)
    monkeypatch.setattr("cohortlife.valuation.scheme.mortality.KEPT_BYTES", 100_000)
    monkeypatch.setattr("cohortlife.valuation.scheme.totals.SPARSE_BELOW", 2)
    cut = value(SCHEME, LEVELS, guarantee=5, **ASSUMED)
    pd.testing.assert_frame_equal(cut.liability(by="status"), whole.liability(by="status"))


def test_pairing_by_rank_adds_the_sorted_totals_of_each_table():
    rows = [row for row in SCHEME if row["id"] in ("young pensioner", "ill", "widow")]
    apart = [np.sort(value([row], list(LEVELS)[:-1]).scenario_totals) for row in rows]
    assert value(rows, list(LEVELS)[:-1]).scenario_totals == pytest.approx(sum(apart))


def test_a_base_table_leaves_a_narrower_key_alone():
    table = {"year": 2024, "ages": [53, 54], "qx": [0.5, 1]}
    keys = ["male", "ill_health.male"]
    found = value([SCHEME[5]], keys, base_tables={"male": table}).members().liability[0]
    assert found == pytest.approx(looped(SCHEME[5], keys, BASIS)[1])


def test_many_groups_are_valued_without_intervals_of_their_own(monkeypatch):
    monkeypatch.setattr(valuing, "MOST_GROUPS_WITH_INTERVALS", 1)
    result = value(SCHEME)
    table = result.liability(by="group")
    assert table.liability[1:].sum() == pytest.approx(table.liability[0])
    assert table.liability_lower_95.notna().tolist() == [True, False, False, False]
    assert "groups_without_intervals" in codes(result)


def test_too_many_distinct_multipliers_are_refused(monkeypatch):
    monkeypatch.setattr(coverage, "MOST_CURVES", 100)
    rows = [member(k, "male", "1950-01-01", mortality_multiplier=1 + k / 99) for k in range(5)]
    with pytest.raises(cohortlife.InputError, match=r"add 4 survival curves.*at most 2"):
        value(rows)


def test_keys_and_settings_that_would_go_unused_are_pointed_out():
    rows, men = [SCHEME[0]], projection("male")
    for key, words in (("il_health.male", "no member's group"), ("deceased.male", "Give proj")):
        with pytest.raises(cohortlife.InputError, match=words):
            cohortlife.value_scheme(rows, {"male": men, key: men}, valuation_date=DAY, interest=0)
    assert "unused_rates" in codes(value(rows, ["male", "ill_health.male"]))
    assert "guarantee_start_unknown" in codes(value(rows, guarantee=5))
    with pytest.raises(cohortlife.InputError, match="give both proportion_married and"):
        value(rows, spouse_share=0.5)
    with pytest.raises(cohortlife.InputError, match=r"the assumed spouse.*projections\.female"):
        value(rows, ["male"], **ASSUMED)
    with pytest.raises(cohortlife.InputError, match="sex, status or group"):
        value(rows).liability(by="age")
