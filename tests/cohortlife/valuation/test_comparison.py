from functools import cache

import numpy as np
import pytest

import cohortlife
from cohortlife.data.synthetic import simulate_surface, synthetic_rates

AGES, COHORTS = np.arange(50, 101), np.arange(1890, 1975)
PENSIONER = {"birth_date": "1958-12-31", "pension": 1000, "retirement_age": 65}
MEMBERS = [PENSIONER | {"id": sex, "sex": sex} for sex in ("female", "male")]


@cache
def fit(rate=None, paths=0):
    rates = synthetic_rates(AGES, COHORTS)
    data = {
        sex: simulate_surface(rates * level, AGES, COHORTS, last_year=2024, sex=sex, seed=len(sex))
        for sex, level in (("female", 1), ("male", 1.4))
    }
    bootstrap = {"replicates": 4, "paths": paths, "seed": 1} if paths else None
    long_term = rate and {"rate": rate}
    return cohortlife.fit(
        data, "lee_carter", years=(2000, 2024), long_term=long_term, bootstrap=bootstrap
    )


def value(rates, members=MEMBERS, **settings):
    return cohortlife.value_scheme(
        members, rates, valuation_date="2024-12-31", interest=0.03, **settings
    )


@pytest.mark.parametrize("multiplier", [1, 0.9])
def test_the_percentile_is_the_share_of_a_separate_valuations_scenarios_that_cost_no_more(
    multiplier,
):
    model, terms = fit(paths=25), {"mortality_multiplier": multiplier}
    compared = value(fit(0.015), compare_with=model, **terms)
    table = compared.liability()
    for row, members in zip(table.itertuples(), [MEMBERS, MEMBERS[:1], MEMBERS[1:]], strict=True):
        costs = value(model, members, **terms).scenario_totals
        assert 0 < row.percentile < 100
        assert row.percentile == pytest.approx(100 * np.mean(costs <= row.liability))
    assert table.drop(columns="percentile").equals(value(fit(0.015), **terms).liability())
    codes = [each.code for each in compared.warnings]
    assert ("compared_with_same_adjustments" in codes) == (multiplier != 1)


def test_a_strong_basis_is_nearly_always_enough_and_a_weak_one_hardly_ever():
    found = [value(fit(rate), compare_with=fit(paths=25)).liability() for rate in (0.08, -0.05)]
    # The error in the trend has heavy tails, so an odd scenario can pass even these bases.
    assert [table.percentile[0] for table in found] == pytest.approx([100, 0], abs=2)


def test_rates_that_cannot_give_a_percentile_are_refused():
    with pytest.raises(cohortlife.InputError, match=r"compare_with\.female has no scenarios"):
        value(fit(), compare_with=fit())
    with pytest.raises(cohortlife.InputError, match=r"give compare_with\.male"):
        value(fit(), compare_with={"female": fit(paths=25)})
    with pytest.raises(cohortlife.InputError, match="Give compare_with as"):
        value(fit(), compare_with="job_1")
