import numpy as np
import pytest

import cohortlife
from cohortlife.data.synthetic import simulate_surface, synthetic_rates
from cohortlife.tables.life_table import LifeTable
from tests.populations import period_population

# Every path of one replicate has the same fit, so only the shared errors part them.
PATHS = {"replicates": 1, "paths": 200, "seed": 1}


def spread_by_age(from_age, **options):
    """In a cohort that was seen at every fitted age."""
    model, closure = {"name": "cbd", **options}, {"from_age": from_age}
    settings = {"ages": (55, 95), "closure": closure, "bootstrap": PATHS}
    result = cohortlife.fit(period_population(), model, **settings)
    logs = result.scenarios(1915).assign(log=lambda table: np.log(table.mx))
    return logs.groupby("age").log.std()


def test_doubt_begins_with_the_closure_and_is_larger_where_it_starts_early():
    early, late = spread_by_age(80), spread_by_age(95)
    assert not early.loc[:79].any()
    assert not late.loc[:94].any()
    assert 0 < late[95] < late[104] < 0.7 * early[89]


def test_it_is_off_with_the_forecast_error():
    assert not spread_by_age(80, forecast_error=False).any()


@pytest.mark.parametrize("forecast_error", [True, False])
def test_pclm_holds_a_tail_that_it_bends_too_early_only_with_that_doubt(forecast_error):
    ages, cohorts = np.arange(40, 121), np.arange(1880, 1936)
    rates = synthetic_rates(ages, cohorts)
    data = simulate_surface(rates[:71], ages[:71], cohorts, last_year=2015, seed=1)
    model = {"name": "pclm", "forecast_error": forecast_error}
    result = cohortlife.fit(data, model, bootstrap=PATHS)
    row = result.summary(65, cohort=1930).iloc[0]
    truth = LifeTable(rates[25:, 1930 - cohorts[0]], 65, "female").ex[0]
    assert (row.ex_lower_95 < truth < row.ex_upper_95) == forecast_error
    assert (result.scenarios(1920).query("age <= 95").groupby("age").mx.nunique() == 1).all()
