import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cohortlife.tables.life_table import LifeTable, infant_ax
from cohortlife.tables.measures import gini, life_expectancy, lifespan_disparity, modal_age
from tests.shared_data import shared, shared_surface

AGES = np.arange(131)


def test_published_swedish_tables_follow_from_their_rates():
    published = pd.read_csv(shared("data/hmd/SWE.fltper_1x1.txt"), sep=r"\s+", skiprows=2)
    table = LifeTable(published.mx.to_numpy().reshape(-1, 111), 0, "female")
    limits = {"qx": 1e-5, "ax": 0.01, "ex": 0.01, "dx": 1, "lx": 6, "Lx": 6, "Tx": 350}
    for column, limit in limits.items():
        gap = np.abs(getattr(table, column).ravel() - published[column]).max()
        assert gap <= limit * (1 + 1e-9), column


def test_gini_agrees_with_the_cstad_authors():
    surface = shared_surface("data/cohort/SWE_female_cstad_paper.csv")
    authors = pd.read_csv(shared("reference/cstad_SWE_female.csv"), index_col=0)
    for cohort in (1850, 1880, 1900):
        cells = surface.cells().query(f"cohort == {cohort} and 40 <= age <= 104")
        table = LifeTable((cells.deaths / cells.exposure).to_numpy(), 40, "female")
        assert 100 * gini(table) == pytest.approx(authors.gini40_observed[cohort], abs=0.01)


@pytest.mark.parametrize(
    ("sex", "rate", "expected"),
    [
        ("female", 0.01, 0.1284773),
        ("female", 0.05, 0.2407145),
        ("male", 0.01, 0.1293355),
        ("male", 0.2, 0.29915),
        ("total", 0.2, 0.30663),
    ],
)
def test_andreev_kingkade_rule(sex, rate, expected):
    assert infant_ax(np.array(rate), sex) == pytest.approx(expected)


def test_a_constant_hazard_has_the_exponential_measures():
    table = LifeTable(np.full(40, 0.05), 50, "male")
    assert table.ex == pytest.approx(20)
    assert gini(table) == pytest.approx(0.5, abs=1e-3)
    assert lifespan_disparity(table) == pytest.approx(20)


def test_the_gompertz_mode_is_where_the_hazard_equals_its_slope():
    slope, mode = 0.11, 86.3
    table = LifeTable(slope * np.exp(slope * (AGES + 0.5 - mode)), 0, "female")
    assert modal_age(table) == pytest.approx(mode, abs=0.05)


def test_infant_deaths_are_not_the_mode():
    rates = 0.1 * np.exp(0.1 * (AGES - 75.0))
    rates[0] = 0.3
    assert 74 < modal_age(LifeTable(rates, 0, "total")) < 77


@given(st.lists(st.floats(1e-9, 50), min_size=1, max_size=40), st.sampled_from([0, 60]))
def test_any_positive_rates_give_a_consistent_table(rates, first_age):
    table = LifeTable(np.array(rates), first_age, "total")
    assert ((table.qx >= 0) & (table.qx <= 1)).all()
    assert table.dx.sum() == pytest.approx(100_000)
    assert np.isfinite(table.ex).all()
    assert table.ex[0] == pytest.approx(life_expectancy(table))
    assert -1e-9 <= gini(table) <= 1
