import numpy as np
import pandas as pd
import pytest

import cohortlife
from cohortlife import CohortlifeWarning, InputError
from cohortlife.tables.scenarios import ScenariosInMemory
from tests.api import QUICK
from tests.populations import period_population

LIFE = {"cohort": 1950, "age": 65, "interest": 0.02}


@pytest.fixture(scope="module")
def result():
    bootstrap = {"replicates": 5, "paths": 10, "seed": 2}
    return cohortlife.fit(period_population(), QUICK, bootstrap=bootstrap)


def due(result, cohort, age, interest):
    lx = result.life_table(cohort, levels=[]).set_index("age").lx.loc[age:]
    return (lx / lx[age] / (1 + interest) ** (lx.index - age)).sum()


def test_rows_keep_their_order_and_each_cohort_is_read_once(result, monkeypatch):
    reads, read = [], ScenariosInMemory.of_cohort
    monkeypatch.setattr(
        ScenariosInMemory, "of_cohort", lambda s, c, rows: reads.append(c) or read(s, c, rows)
    )
    lives = [(1950, 65, 0.02), (1940, 120, 0.02), (1950, 50, 0.0), (1950, 65, -0.01)]
    table = result.annuities([dict(zip(LIFE, life, strict=True)) for life in lives] * 300)
    assert table.value.tolist() == pytest.approx([due(result, *life) for life in lives] * 300)
    assert sorted(reads) == [1940, 1950]


def test_bounds_are_quantiles_of_the_value_in_each_scenario(result):
    mx = result._rates.scenarios.of_cohort(1950)[:, 15:35]
    values = np.cumprod((2 - mx) / (2 + mx) / 1.02, axis=1).sum(axis=1)
    asked = [LIFE | {"timing": "arrears", "term": 20}]
    row = result.annuities(asked, levels=[90]).iloc[0]
    assert [row.value_lower_90, row.value_upper_90] == pytest.approx(
        np.quantile(values, [0.05, 0.95])
    )
    assert row.value == result.annuities(asked, levels=[]).value[0]


def test_nothing_is_paid_beyond_the_table(result):
    values = result.annuities([LIFE, LIFE | {"term": 1e300}, LIFE | {"deferral": 56}]).value
    assert values.tolist() == [values[0], values[0], 0]


def test_a_frame_is_read_with_empty_cells_left_out(result):
    asked = [LIFE, LIFE | {"term": 10, "frequency": 12, "timing": "arrears"}]
    pd.testing.assert_frame_equal(result.annuities(pd.DataFrame(asked)), result.annuities(asked))


def test_a_newborn_follows_the_infant_rule_of_the_life_table():
    ages, years = np.arange(31), np.arange(2000, 2020)
    exposures = np.full((len(ages), len(years)), 1e5)
    deaths = exposures * (0.002 + 0.05 * np.exp(-ages / 3))[:, None]
    data = cohortlife.from_matrices(deaths, exposures, ages=ages, years=years)
    result = cohortlife.fit(data, QUICK, ages=(0, 30), closure={"method": "none"})
    value = result.annuities([{"cohort": 2005, "age": 0, "interest": 0, "term": 20}]).value[0]
    assert value == pytest.approx(result.life_table(2005).lx[:20].sum() / 100_000)


def test_a_table_that_ends_early_is_flagged_or_refused():
    result = cohortlife.fit(period_population(), QUICK, ages=(50, 85), closure={"method": "none"})
    within = LIFE | {"term": 20, "timing": "arrears"}
    assert len(result.annuities([within])) == 1
    with pytest.warns(CohortlifeWarning, match="table_ends_early: Annuities at positions 1:"):
        result.annuities([within, within | {"term": 20.5}])
    with pytest.raises(InputError, match=r"annuities\.1: The table ends at age 85.*closure"):
        result.annuities([within, LIFE])
