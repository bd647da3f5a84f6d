from functools import cache

import numpy as np
import pytest

import cohortlife
from cohortlife.data.surface import Surface
from cohortlife.data.synthetic import synthetic_rates
from cohortlife.errors import InputError
from cohortlife.tables.life_table import LifeTable
from tests.populations import small_population

pytestmark = pytest.mark.filterwarnings("ignore::cohortlife.errors.CohortlifeWarning")

ENGINES = ("cohort_lee_carter", "cstad", "pclm")
PCLM = {"name": "pclm", "smoothing": {"t2": 1e3, "t3": 1e4}}


@cache
def fitted(name):
    return cohortlife.fit(small_population(), PCLM if name == "pclm" else name)


@pytest.mark.parametrize("year", [2015, 2020])
@pytest.mark.parametrize("name", ENGINES)
def test_a_cohort_engine_gives_the_table_from_its_youngest_complete_age(name, year):
    result = fitted(name)
    table = result.life_table(year=year).set_index("age")
    assert table.index.tolist() == list(range(year - result.cohorts[-1], 121))
    assert table.lx.iloc[0] == 100_000
    ages = np.arange(70, 121)
    truth = LifeTable(np.diag(synthetic_rates(ages, year - ages)).copy(), 70, "female")
    assert table.ex[70] == pytest.approx(truth.ex[0], abs=0.6)


def test_a_table_starts_above_a_cohort_that_is_missing_and_has_intervals():
    data = small_population()
    kept = data.cohorts != 1945
    holed = Surface(data.ages, data.cohorts, data.deaths * kept, data.exposures * kept)
    result = cohortlife.fit(holed, PCLM, bootstrap={"replicates": 2, "paths": 2, "seed": 1})
    table = result.life_table(year=2015)
    assert table.age[0] == 71
    assert table.ex_lower_95[0] < table.ex_upper_95[0]


@pytest.mark.parametrize("name", ENGINES)
def test_a_model_that_refuses_last_cohort_never_advises_it(name):
    result = fitted(name)
    unborn = [{"cohort": 2020, "age": 65, "interest": 0.02}] * 2
    for ask in (
        lambda: result.life_table(year=2200),
        lambda: result.life_table(2020),
        lambda: result.annuities(unborn),
    ):
        with pytest.raises(InputError, match="a model that forecasts cohorts") as refusal:
            ask()
        assert "last_cohort" not in str(refusal.value)
    with pytest.warns(cohortlife.CohortlifeWarning, match="or choose another model"):
        result.improvement_scale(shape="grid")
