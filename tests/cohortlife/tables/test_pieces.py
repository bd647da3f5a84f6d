"""Tables that are worked out in pieces, and through files, equal those worked out whole."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import cohortlife
from cohortlife.data.standard.table import StandardTable
from cohortlife.projection import rates_of
from cohortlife.tables import intervals, pieces, tabulation
from cohortlife.valuation.annuities import value_annuities
from cohortlife.valuation.terms import Annuity
from tests.populations import period_population

pytestmark = pytest.mark.filterwarnings("ignore::cohortlife.CohortlifeWarning")

LIFE = {"cohort": 1950, "age": 70, "interest": 0.03}
SPOUSE = {"cohort": 1948, "age": 72, "benefit": "joint_life"}


def fitted(replicates, paths):
    bootstrap = {"replicates": replicates, "paths": paths, "seed": paths}
    data = period_population(first_year=2000, first_age=60)
    return cohortlife.fit(data, "lee_carter", bootstrap=bootstrap)


@pytest.fixture(scope="module")
def fit():
    return fitted(5, 13)


def basis_on(fit):
    ages = np.arange(55, 121)
    qx = np.append(np.minimum(0.004 * np.exp(0.09 * (ages[:-1] - 55)), 0.6), 1)
    table = StandardTable("base", ages, qx[:, None], name="Gompertz", sex="female")
    return cohortlife.basis(table, improvement=fit, base_year=2010)


def shrink(monkeypatch, scenarios, values):
    monkeypatch.setattr(pieces, "SCENARIOS_AT_ONCE", scenarios)
    monkeypatch.setattr(pieces, "VALUES_IN_MEMORY", values)
    monkeypatch.setattr(intervals, "VALUES_IN_MEMORY", values)
    monkeypatch.setattr(tabulation, "ESTIMATES_AT_ONCE", values)


def tables(result, other):
    couple = Annuity(**LIFE, second_life=SPOUSE | {"job_id": "other"})
    own, others = {"": rates_of(result)}, {"other": {"": rates_of(other)}}
    return [
        result.life_table(1945),
        result.life_table(year=2012),
        result.summary(70, cohort=[1945, 1950]),
        result.rates(year=2030, cohort=[1945, 1950]),
        result.scenarios([1945, 1950]),
        result.annuities([LIFE, LIFE | {"second_life": SPOUSE}]),
        *(value_annuities(own, [couple], None, others, by)[0] for by in ("rank", "independent")),
        other.parameters(),
    ]


@pytest.mark.parametrize("make", [lambda fit: fit, basis_on], ids=["fit", "basis"])
def test_pieces_change_no_number(fit, make, monkeypatch):
    other = fitted(3, 7)
    whole = tables(make(fit), other)
    shrink(monkeypatch, 16, 200)
    result = make(fit)
    for found, expected in zip(tables(result, other), whole, strict=True):
        pd.testing.assert_frame_equal(found, expected, rtol=1e-14, atol=0)
    copied = pickle.loads(pickle.dumps(result))
    pd.testing.assert_frame_equal(copied.life_table(1945), whole[0], check_exact=True)


def test_bounds_in_pieces_are_the_quantiles_of_all_scenarios(monkeypatch):
    values = np.random.default_rng(0).normal(size=(101, 7))
    shrink(monkeypatch, 16, 250)
    found = intervals.bounds_in_pieces(lambda rows: {"x": values[rows]}, 101, [95])
    assert found["x_lower_95"] == pytest.approx(np.quantile(values, 0.025, axis=0))
    assert found["x_upper_95"] == pytest.approx(np.quantile(values, 0.975, axis=0))


def test_no_table_holds_a_cohort_in_all_its_scenarios(monkeypatch):
    fit = fitted(2, 2_000)
    shrink(monkeypatch, 100, 8_000)
    tracemalloc.start()
    fit.life_table(1950), fit.summary(60, cohort=1950), fit.annuities([LIFE | {"age": 60}])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4_000 * 61 * 8
