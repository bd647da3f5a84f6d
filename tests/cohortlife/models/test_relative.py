import numpy as np
import pytest

import cohortlife
from cohortlife.data.surface import Window
from cohortlife.data.synthetic import simulate_surface, synthetic_rates
from tests.api import QUICK
from tests.populations import LAST_YEAR, nation, national_projection

AGES, COHORTS = np.arange(60, 101), np.arange(1910, 1956)
TRUE_RATIO = np.interp(AGES, (60, 100), (0.6, 0.95))


def fund(entrants, seed=0):
    """Eight years of a fund with about 20 times `entrants` members."""
    rates = synthetic_rates(AGES, COHORTS) * TRUE_RATIO[:, None]
    whole = simulate_surface(
        rates, AGES, COHORTS, last_year=LAST_YEAR, entrants=entrants, seed=seed
    )
    return whole.restrict(Window(years=(2008, LAST_YEAR)))


def adjusted(data, model="relative", **settings):
    return cohortlife.fit(data, model, reference=national_projection(), **settings)


def ratios(result):
    return result.parameters().query("parameter == 'ratio'").set_index("age").value


def test_a_large_fund_gets_its_own_ratios():
    found = ratios(adjusted(fund(20_000)))
    assert found[[65, 75, 85]].tolist() == pytest.approx(TRUE_RATIO[[5, 15, 25]], abs=0.03)
    assert found[120] == 1


def test_a_tiny_fund_stays_near_the_reference_and_says_so():
    result = adjusted(fund(2))
    own = result.diagnostics["actual_over_expected"]
    assert abs(np.log(ratios(result)[70])) < abs(np.log(own)) / 2
    assert "low_credibility" in {notice.code for notice in result.warnings}


def test_with_a_flat_ratio_and_a_vague_prior_it_is_actual_over_expected():
    model = {"name": "relative", "level_scale": 5, "shape_scale": 0}
    result = adjusted(fund(2_000), model, ages=(60, 85))
    assert ratios(result)[70] == pytest.approx(result.diagnostics["actual_over_expected"], rel=1e-4)


def test_pandemic_years_are_named_until_they_are_given_weights():
    rates = synthetic_rates(AGES, COHORTS)
    data = simulate_surface(rates, AGES, COHORTS, last_year=2022, entrants=200, seed=0)
    unweighted, weighted, earlier = (
        {notice.code: notice.message for notice in adjusted(data, **settings).warnings}
        for settings in ({}, {"year_weights": {2020: 0, 2021: 0}}, {"years": (2010, 2019)})
    )
    assert "2020-2022" in unweighted["shock_in_ratio"]
    assert "shock_in_ratio" not in weighted | earlier


def test_it_inherits_the_references_scenarios():
    model = {"name": "relative", "level_scale": 1e-9, "shape_scale": 0}
    own, reference = (
        each.summary(65, cohort=1950).iloc[0]
        for each in (adjusted(fund(200), model), national_projection())
    )
    assert own.tolist() == pytest.approx(reference.tolist(), rel=1e-5)


def test_intervals_of_a_few_thousand_lives_cover_the_true_ratio():
    truth = synthetic_rates(np.array([70]), np.array([1942]))[0, 0] * TRUE_RATIO[10]
    rows = [adjusted(fund(150, seed)).rates(age=70, cohort=1942).iloc[0] for seed in range(20)]
    assert np.mean([row.mx_lower_95 < truth < row.mx_upper_95 for row in rows]) >= 0.8


def test_intervals_are_refused_when_the_reference_has_none():
    reference = cohortlife.fit(nation(), QUICK)
    with pytest.raises(cohortlife.InputError, match="Bootstrap the reference"):
        cohortlife.fit(fund(200), "relative", reference=reference, bootstrap={})
