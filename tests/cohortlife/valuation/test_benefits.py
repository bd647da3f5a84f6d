"""Each option against a closed form, or a sum of cash flows written out one by one."""

import numpy as np
import pandas as pd
import pytest

import cohortlife
from cohortlife import InputError
from cohortlife.valuation.survival import partners
from tests.api import QUICK
from tests.populations import period_population

LIFE = {"cohort": 1950, "age": 65, "interest": 0.02}
SPOUSE = {"cohort": 1953, "age": 62}


def fitted(seed, paths):
    bootstrap = {"replicates": 5, "paths": paths, "seed": seed}
    return cohortlife.fit(period_population(seed), QUICK, bootstrap=bootstrap)


@pytest.fixture(scope="module")
def result():
    return fitted(0, 20)


@pytest.fixture(scope="module")
def other():
    return fitted(1, 9)


def value(result, second_lives=None, **fields):
    return result.annuities([LIFE | fields], second_lives=second_lives).value[0]


def alive(result, cohort, age, multiplier=1):
    qx = result.life_table(cohort, levels=[]).set_index("age").qx.loc[age:].to_numpy()
    lx = np.r_[1, np.cumprod(1 - np.minimum(qx[:-1] * multiplier, 1)), 0]
    return lambda time: np.interp(time, range(len(lx)), lx)


@pytest.mark.parametrize(("timing", "first"), [("advance", 0), ("arrears", 1)])
@pytest.mark.parametrize("years", [10, 70])
def test_a_guarantee_is_an_annuity_certain_and_then_a_deferred_one(result, timing, first, years):
    monthly = {"timing": timing, "frequency": 12}
    v = 1.02 ** (-1 / 12)
    certain = v**first * (1 - 1.02**-years) / (12 * (1 - v))
    expected = alive(result, 1950, 65)(5) * 1.02**-5 * certain
    expected += value(result, deferral=5 + years, **monthly)
    assert value(result, deferral=5, guarantee=years, **monthly) == pytest.approx(expected)


def test_yearly_escalation_is_a_lower_rate_of_interest(result):
    assert value(result, escalation=0.03) == pytest.approx(value(result, interest=1.02 / 1.03 - 1))


def test_escalation_steps_on_anniversaries_of_the_end_of_the_deferral(result):
    p = alive(result, 1950, 65)
    flows = {3.0: 0.5, 3.5: 0.5, 4.0: 0.55, 4.5: 0.55}
    expected = sum(amount * p(t) / 1.02**t for t, amount in flows.items())
    terms = {"deferral": 2.5, "term": 2, "frequency": 2, "timing": "arrears", "escalation": 0.1}
    assert value(result, **terms) == pytest.approx(expected)


def test_a_curve_has_constant_forward_rates_and_a_flat_end(result):
    p = alive(result, 1950, 65)
    growth = [1, 1.01**0.5, 1.01, 1.01**0.5 * 1.03, 1.03**2, 1.03**2.5, 1.03**3]
    expected = sum(p(half / 2) / each / 2 for half, each in enumerate(growth))
    assert value(result, interest=[0.01, 0.03], frequency=2, term=3.5) == pytest.approx(expected)
    assert value(result, interest=np.full(3, 0.02)) == pytest.approx(value(result))


@pytest.mark.parametrize("multiplier", [0.8, 3])
def test_a_multiplier_scales_q_at_all_ages_but_the_last(result, multiplier):
    p = alive(result, 1950, 110, multiplier)
    expected = sum(p(t) / 1.02**t for t in range(60))
    assert value(result, age=110, mortality_multiplier=multiplier) == pytest.approx(expected)


def test_an_age_rating_reads_the_same_table_at_another_age(result):
    assert value(result, age_rating=-3) == value(result, age=62)


@pytest.mark.parametrize("guarantee", [0, 5])
def test_benefits_on_two_lives_equal_their_cash_flows(result, other, guarantee):
    months = np.arange(12 * 70)
    times = 1.25 + months / 12
    present = 1.01 ** (months // 12) / 12 / 1.02**times
    needed = np.where(months < 12 * guarantee, 1.25, times)
    x, y = alive(result, 1950, 65), alive(other, 1953, 64, 1.2)
    reversion = 0.6 * y(times) * (1 - x(needed))
    chances = {
        ("joint_life", 1): x(needed) * y(needed),
        ("reversionary", 0.6): reversion,
        ("last_survivor", 0.6): x(needed) + reversion,
    }
    terms = {"frequency": 12, "deferral": 1.25, "escalation": 0.01, "guarantee": guarantee}
    spouse = SPOUSE | {"age_rating": 2, "mortality_multiplier": 1.2}
    for (benefit, share), chance in chances.items():
        second = spouse | {"benefit": benefit, "share": share}
        assert value(result, other, second_life=second, **terms) == pytest.approx(present @ chance)


def test_lives_on_one_result_share_each_scenario(result):
    def survival(cohort, age):
        mx = result._rates.scenarios.of_cohort(cohort)[:, age - 50 : age - 30]
        return np.cumprod((2 - mx) / (2 + mx), axis=1)

    values = (survival(1950, 65) * survival(1953, 62)) @ 1.02 ** -np.arange(1, 21)
    joint = {"timing": "arrears", "term": 20, "second_life": SPOUSE | {"benefit": "joint_life"}}
    row = result.annuities([LIFE | joint]).iloc[0]
    assert row.value_upper_95 == pytest.approx(np.quantile(values, 0.975))


def test_scenarios_meet_at_the_same_quantile_whatever_their_number():
    first, second = np.array([[9.0, 3, 1, 2]]).T, np.array([[90.0, 6, 5, 4, 3, 2, 1]]).T
    assert second[partners(first, second, "rank"), 0].tolist() == [90, 6, 2, 4]


def test_pairing_by_rank_widens_a_joint_annuity(result, other):
    asked = [LIFE | {"second_life": SPOUSE | {"benefit": "joint_life"}}]
    ranked, apart = (
        result.annuities(asked, second_lives=other, pairing=pairing).iloc[0]
        for pairing in ("rank", "independent")
    )
    assert ranked.value == apart.value
    assert ranked.value_lower_80 < apart.value_lower_80 < apart.value_upper_80
    assert apart.value_upper_80 < ranked.value_upper_80


def test_a_frame_may_hold_curves_and_second_lives(result):
    second = SPOUSE | {"benefit": "reversionary"}
    asked = [LIFE, LIFE | {"interest": [0.01, 0.02], "second_life": second}]
    pd.testing.assert_frame_equal(result.annuities(pd.DataFrame(asked)), result.annuities(asked))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"interest": [0.01, 2]}, r"interest\.1: .*write 0\.02"),
        ({"interest": []}, "at least 1"),
        ({"interest": [float("nan")]}, r"interest\.0"),
        ({"escalation": 3}, "write 0.03"),
        ({"guarantee": 10, "term": 5}, "longer than the term"),
        ({"age_rating": -20}, "not 45.*age_rating"),
        ({"second_life": SPOUSE | {"benefit": "joint_life", "share": 0.5}}, "last_survivor"),
        ({"second_life": SPOUSE | {"benefit": "joint_life", "job_id": "a"}}, "second_lives"),
        ({"second_life": {"cohort": 2000, "age": 60, "benefit": "joint_life"}}, "second_life: Coh"),
    ],
)
def test_bad_terms_are_refused(result, fields, message):
    with pytest.raises(InputError, match=message):
        value(result, **fields)


def test_a_second_table_must_have_scenarios_and_reach_the_end_of_life(result):
    short = cohortlife.fit(period_population(), QUICK, ages=(50, 85), closure={"method": "none"})
    asked = [LIFE | {"second_life": SPOUSE | {"benefit": "reversionary"}}]
    with pytest.raises(InputError, match="second life has no scenarios"):
        result.annuities(asked, second_lives=short)
    with pytest.raises(InputError, match="ends at age 85"):
        result.annuities(asked, second_lives=short, levels=[])
