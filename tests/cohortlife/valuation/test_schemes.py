from datetime import date
from functools import cache

import numpy as np
import pytest

import cohortlife
from cohortlife.data.synthetic import simulate_surface, synthetic_rates
from cohortlife.tables.life_table import LifeTable
from cohortlife.valuation.scheme import totals

DAY = date(2024, 5, 20)


@cache
def projection(sex, paths=10, **settings):
    ages, cohorts = np.arange(50, 101), np.arange(1890, 1975)
    rates = synthetic_rates(ages, cohorts) * (1.4 if sex == "male" else 1)
    data = simulate_surface(rates, ages, cohorts, last_year=2024, sex=sex, seed=len(sex))
    bootstrap = {"replicates": 4, "paths": paths, "seed": len(sex)} if paths else None
    closure = {"closure": settings} if settings else {}
    return cohortlife.fit(data, "lee_carter", years=(1990, 2024), bootstrap=bootstrap, **closure)


def value(members, projections=None, **settings):
    projections = projections or {sex: projection(sex) for sex in ("female", "male")}
    settings = {"valuation_date": DAY, "interest": 0.03} | settings
    return cohortlife.value_scheme(members, projections, **settings)


def member(name, sex, born, pension=1000, retirement_age=65, **spouse):
    own = {"id": name, "sex": sex, "birth_date": born, "pension": pension}
    return own | {"retirement_age": retirement_age} | spouse


SCHEME = [
    member("a", "male", "1950-03-14", 900, spouse_share=0.5, spouse_birth_date="1955-11-02"),
    member("b", "female", "1968-08-31", 500, 66.5, spouse_share=1, spouse_birth_date="1961-01-15"),
    member("c", "female", "1957-05-20", 700),
    member("d", "male", "1971-12-25", 300, 60),
    member("e", "male", "1925-07-01", spouse_share=0.6, spouse_birth_date="1940-06-01")
    | {"spouse_sex": "male"},
]
PLAIN = {"interest": 0.03, "frequency": 1, "timing": "advance", "term": 80, "guarantee": 0}
PLAIN |= {"escalation": 0, "deferment_escalation": 0, "mortality_multiplier": 1, "age_rating": 0}


def life(sex, born, basis, scenario, stress):
    """The exact age, and the chance of living some years more."""
    born = date.fromisoformat(born)
    last = max(day for y in (2023, 2024) if (day := born.replace(year=y)) <= DAY)
    age = last.year - born.year + (DAY - last) / (last.replace(year=last.year + 1) - last)
    qx = projection(sex).life_table(born.year, levels=[]).qx.to_numpy().copy()
    if scenario is not None:
        qx = LifeTable(projection(sex)._rates.scenarios.of_cohort(born.year)[scenario], 50, sex).qx
    qx[:-1] *= basis["mortality_multiplier"] * stress
    lx, rated = np.cumprod([1, *(1 - qx)]), age + basis["age_rating"]
    ages = np.arange(122 - len(lx), 122)
    return age, lambda t: np.interp(rated + t, ages, lx) / np.interp(rated, ages, lx)


def expected_payments(row, basis, scenario=None, stress=1):
    """The time and expected amount of every single payment to a member or their spouse."""
    age, alive = life(row["sex"], row["birth_date"], basis, scenario, stress)
    wait, retired = max(row["retirement_age"] - age, 0), max(age - row["retirement_age"], 0)
    m, arrears = basis["frequency"], basis["timing"] == "arrears"
    periods = np.arange(basis["term"] * m)
    due, left = (periods + arrears) / m, basis["guarantee"] - retired
    chance = np.where(due <= left if arrears else due < left, alive(wait), alive(wait + due))
    if "spouse_share" in row:
        sex = row.get("spouse_sex", "male" if row["sex"] == "female" else "female")
        _, spouse = life(sex, row["spouse_birth_date"], basis, scenario, stress)
        chance += row["spouse_share"] * spouse(wait + due) * (1 - chance)
    growth = (1 + basis["deferment_escalation"]) ** wait * (1 + basis["escalation"]) ** (
        periods // m
    )
    return wait + due, row["pension"] / m * growth * chance


def present(row, basis, *args):
    times, amounts = expected_payments(row, basis, *args)
    return amounts @ (1 + basis["interest"]) ** -times


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"frequency": 12, "escalation": 0.02, "deferment_escalation": 0.035, "guarantee": 10},
        {"frequency": 4, "timing": "arrears", "term": 20, "guarantee": 5, "interest": -0.005},
        {"mortality_multiplier": 0.9, "age_rating": -2},
    ],
)
def test_every_figure_equals_a_sum_over_single_payments(options):
    basis = PLAIN | options
    result = value(SCHEME, pairing="index", **basis)
    values = [present(row, basis) for row in SCHEME]
    stressed = [present(row, basis, None, 0.8) for row in SCHEME]
    assert result.members().liability.tolist() == pytest.approx(values, rel=1e-9)
    assert result.members().stressed_liability.tolist() == pytest.approx(stressed, rel=1e-9)

    times, amounts = np.hstack([expected_payments(row, basis) for row in SCHEME])
    flows, total = result.cash_flows(), result.liability().iloc[0]
    assert flows.payments.tolist() == pytest.approx(
        np.trim_zeros(np.bincount(times.astype(int), amounts), "b")
    )
    assert [flows.present_value.sum(), total.liability] == pytest.approx([sum(values)] * 2)
    assert total.longevity_stress == pytest.approx(sum(stressed) - sum(values))
    discounted = amounts * (1 + basis["interest"]) ** -times
    assert total.duration == pytest.approx(np.average(times, weights=discounted))
    for scenario in (0, 39):
        expected = sum(present(row, basis, scenario) for row in SCHEME)
        assert result.scenario_totals[scenario] == pytest.approx(expected, rel=1e-9)


def test_members_who_share_a_class_barely_move_a_scenario():
    rows = [member(str(m), "male", f"1934-{m:02}-15", 100 * m) for m in range(1, 13)]
    expected = sum(present(row, PLAIN, 3) for row in rows)
    assert value(rows).scenario_totals[3] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("timing", ["advance", "arrears"])
def test_one_member_is_an_annuity(timing):
    basis = {"interest": [0.01, 0.02, 0.025], "frequency": 12, "timing": timing, "term": 20.3}
    basis |= {"guarantee": 5, "escalation": 0.02}
    annuity = projection("female").annuities([{"cohort": 1964, "age": 60, "deferral": 5} | basis])
    row = {"id": 1, "sex": "female", "birth_year": 1964, "pension": 1, "retirement_age": 65}
    total = value([row], valuation_date="2024-07-01", **basis).liability().iloc[0]
    for suffix in ("", "_lower_95", "_upper_80"):
        assert total[f"liability{suffix}"] == pytest.approx(annuity[f"value{suffix}"][0], rel=1e-9)


def test_pairing_by_rank_adds_the_sorted_totals_of_each_sex(monkeypatch):
    monkeypatch.setattr(totals, "SCENARIOS_AT_ONCE", 16)
    woman, man = SCHEME[2:4]
    ranked = value([woman, man])
    apart = [np.sort(value([row]).scenario_totals) for row in (woman, man)]
    assert np.sort(ranked.scenario_totals) == pytest.approx(sum(apart))
    assert "paired_rank" in [notice.code for notice in ranked.warnings]
    shuffled = value([woman, man], pairing="independent")
    assert shuffled.scenario_totals.std() < 0.95 * ranked.scenario_totals.std()


def test_unequal_and_missing_scenarios():
    woman, man = SCHEME[2:4]
    fewer = {"female": projection("female"), "male": projection("male", 5)}
    women, men = (np.sort(value([row], fewer).scenario_totals) for row in (woman, man))
    assert value([woman, man], fewer).scenario_totals == pytest.approx(women + men.repeat(2))
    result = value([woman, man], fewer | {"male": projection("male", 0)})
    assert "liability_lower_95" not in result.liability()
    assert "scenarios_missing" in [notice.code for notice in result.warnings]


def test_a_base_table_is_projected_by_the_improvements():
    ages, fitted = np.arange(60, 120), projection("female")
    base = np.minimum(0.004 * 1.1 ** (ages - 60), 0.6)
    then, now = (fitted.rates(levels=[], **at) for at in ({"year": 2015}, {"cohort": 1957}))
    qx = (base * now.set_index("age").qx[ages] / then.set_index("age").qx[ages]).loc[67:]
    expected = 700 * np.cumprod([1, *(1 - qx) / 1.03]).sum()
    table = {"year": 2015, "ages": ages.tolist(), "qx": base.tolist()}
    result = value([SCHEME[2]], base_tables={"female": table})
    assert result.liability().liability[0] == pytest.approx(expected)
    assert result.scenario_totals.min() < expected < result.scenario_totals.max()
    with pytest.raises(
        cohortlife.InputError, match=r"row 1.*base table covers ages 60-119, not 54"
    ):
        value([member("young", "female", "1970-01-01")], base_tables={"female": table})


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (member("x", "male", "1990-01-01"), "row 6: .*last_cohort 1990"),
        (member("x", "male", "1974-12-01"), "row 6: .*not 49.*`ages`"),
        (member("x", "male", "2024-05-21"), "row 6: .*after the valuation date"),
        (SCHEME[0] | {"id": "x", "spouse_birth_date": "1985-01-01"}, "row 6, the spouse.*1985"),
    ],
)
def test_a_life_without_rates_is_refused_by_row(row, words):
    with pytest.raises(cohortlife.InputError, match=words):
        value([*SCHEME, row])


def test_nobody_outlives_a_base_table_that_ends_with_one():
    table = {"year": 2024, "ages": [67, 68], "qx": [0.5, 1]}
    result = value([SCHEME[2]], base_tables={"female": table}, mortality_multiplier=0.5, interest=0)
    assert result.cash_flows().payments.tolist() == pytest.approx([700, 700 * 0.75])
    assert result.liability().stressed_liability[0] == pytest.approx(700 * 1.8)


def test_pensions_that_are_never_paid_are_worth_nothing():
    rows = [SCHEME[0] | {"pension": 0}, SCHEME[1] | {"retirement_age": 121}]
    result = value(rows, guarantee=5)
    assert result.members().liability.tolist() == [0, 0]
    assert result.liability().duration.isna().all()


def test_a_projection_of_the_wrong_sex_or_none_is_refused():
    with pytest.raises(cohortlife.InputError, match=r"projections\.male was fitted to female"):
        value(SCHEME, dict.fromkeys(("female", "male"), projection("female")))
    with pytest.raises(cohortlife.InputError, match=r"row 1, the spouse.*projections\.female"):
        value(SCHEME, {"male": projection("male")})


def test_a_table_that_ends_early_is_refused_when_it_matters():
    short = {"female": projection("female", 0, method="none")}
    with pytest.raises(cohortlife.InputError, match="ends at age 100"):
        value([member("old", "female", "1926-01-01")], short)
    assert not any(n.code == "table_ends_early" for n in value([SCHEME[2]], short, term=5).warnings)
