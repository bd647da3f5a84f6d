"""What every model that fits several populations together owes its callers."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest

import cohortlife
from cohortlife.data.surface import Window
from cohortlife.models.registry import MODELS
from tests.populations import relative_to_synthetic, true_e65

pytestmark = pytest.mark.parametrize(
    "name", [name for name, model in MODELS.items() if model.populations != "one"]
)
RATIOS = {"women": 1.0, "men": 1.4}
BOOTSTRAP = {"replicates": 3, "paths": 20, "seed": 1}


@cache
def couple():
    return {
        "women": relative_to_synthetic(RATIOS["women"], "female", seed=1),
        "men": relative_to_synthetic(RATIOS["men"], "male", seed=2),
    }


@cache
def fitted(name):
    return cohortlife.fit(couple(), name)


def e65(result):
    return result.table("summary", levels=()).set_index(["population", "cohort"]).ex.sort_index()


def test_it_recovers_known_life_expectancy(name):
    assert fitted(name).diagnostics["converged"]
    for population, ratio in RATIOS.items():
        found = e65(fitted(name))[population]
        assert found[1921] == pytest.approx(true_e65(1921, ratio), abs=0.25)
        assert found[1945] == pytest.approx(true_e65(1945, ratio), abs=1.0)


def test_tables_are_closed_and_the_rest_is_tidy(name):
    result = fitted(name)
    tables, parameters = result.table("life_table"), result.table("parameters")
    assert np.isfinite(tables.drop(columns=["population", "source"])).all(axis=None)
    assert (tables.groupby(["population", "cohort"]).age.max() == 120).all()
    assert not parameters.duplicated(["population", "parameter", "age", "year", "cohort"]).any()
    assert result.table("residuals").residual.count() == result.diagnostics["cells"]
    json.dumps([each.diagnostics for each in (result, *result.values())], allow_nan=False)


def test_scenarios_surround_the_central_values_and_are_one_future(name):
    result = fitted(name).bootstrap(**BOOTSTRAP)
    assert e65(result).equals(e65(fitted(name)))
    summary = result.table("summary", cohort=1950)
    assert summary.ex.between(summary.ex_lower_95, summary.ex_upper_95, "neither").all()
    at_85 = [np.log(each.scenarios(1950).query("age == 85").mx) for each in result.values()]
    assert np.corrcoef(at_85)[0, 1] > 0.3


def test_reported_settings_repeat_the_result_in_any_order(name):
    settings = json.loads(json.dumps(fitted(name).settings))
    again = cohortlife.fit(dict(reversed(couple().items())), **settings)
    assert list(again) == ["men", "women"]
    assert e65(again).to_numpy() == pytest.approx(e65(fitted(name)), abs=5e-3)


def test_a_year_without_weight_has_no_influence(name):
    shocked = {
        population: data.with_deaths(data.deaths * np.where(data.cell_years == 2015, 3, 1))
        for population, data in couple().items()
    }
    calm, struck = (
        cohortlife.fit(each, name, year_weights={2015: 0}, flaws="keep")
        for each in (couple(), shocked)
    )
    pd.testing.assert_series_equal(e65(calm), e65(struck))


def test_a_peer_gets_no_table_and_its_later_years_are_ignored(name):
    women, peer = couple()["women"].restrict(Window(years=(1986, 2010))), couple()["men"]
    corrupt = peer.with_deaths(peer.deaths * np.where(peer.cell_years > 2010, 0.3, 1))
    first, second = (cohortlife.fit(women, name, peers=[each]) for each in (peer, corrupt))
    assert isinstance(first, cohortlife.Projection)
    assert first.summary().equals(second.summary())


def test_too_little_data_is_refused_before_fitting(name):
    window = Window(ages=(60, 61), years=(2000, 2001))
    with pytest.raises(cohortlife.InputError):
        cohortlife.fit({key: data.restrict(window) for key, data in couple().items()}, name)
