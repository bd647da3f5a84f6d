from dataclasses import replace

import numpy as np
import pytest

from cohortlife.data.screening.cohorts import find_odd_cells, find_odd_cohorts
from tests.planted import AGE, COHORT, YEAR, as_surface, counts, with_deaths_scaled


@pytest.mark.parametrize(
    ("cohorts", "factor"),
    [
        ((1930, 1930), 1.2),
        ((1920, 1920), 0.8),
        ((1925, 1927), 0.7),
        ((1935, 1935), 10),
        ((1935, 1935), 0),
        ((1878, 1878), 2),
        ((1995, 1995), 3),
    ],
)
def test_odd_cohorts_are_placed_and_sized(cohorts, factor):
    (flaw,) = find_odd_cohorts(with_deaths_scaled(COHORT.clip(*cohorts) == COHORT, factor))
    assert (flaw.kind, flaw.cohorts) == ("odd_cohorts", cohorts)
    assert flaw.size == pytest.approx(factor, rel=0.12)


@pytest.mark.parametrize("seed", range(15))
def test_wrong_exposures_of_random_size_and_place_are_found(seed):
    rng = np.random.default_rng(seed)
    first, factor = rng.integers(1890, 1960), rng.uniform(1.25, 3) ** rng.choice([-1, 1])
    cohorts = (first, first + rng.integers(3))
    deaths, exposures = counts(seed=seed)
    exposures[COHORT.clip(*cohorts) == COHORT] *= factor
    assert [flaw.cohorts for flaw in find_odd_cohorts(as_surface(deaths, exposures))] == [cohorts]


def test_a_gradual_cohort_effect_is_no_flaw():
    effect = 1 - 0.25 * np.exp(-(((COHORT - 1931) / 5) ** 2))
    assert not find_odd_cohorts(with_deaths_scaled(True, effect))


def test_a_sudden_change_in_births_is_left_to_the_warning_of_irregular_cohorts():
    deaths, exposures = counts()
    deaths[COHORT == 1919] *= 0.6 * 0.85
    exposures[COHORT == 1919] *= 0.6
    assert not find_odd_cohorts(as_surface(deaths, exposures))


@pytest.mark.parametrize(("age", "year"), [(70, 2000), (80, 2019), (85, 1970), (0, 1990)])
@pytest.mark.parametrize("factor", [0, 0.1, 10, 100])
def test_a_wild_cell_is_found_alone(age, year, factor):
    surface = with_deaths_scaled((age == AGE) & (year == YEAR), factor)
    (flaw,) = find_odd_cells(surface)
    assert (flaw.kind, flaw.ages, flaw.years) == ("odd_cell", (age, age), (year, year))
    assert flaw.size == pytest.approx(factor, rel=0.3)
    assert not find_odd_cohorts(surface)


def test_a_wild_cell_without_weight_is_ignored():
    surface = with_deaths_scaled((AGE == 70) & (YEAR == 2000), 10)
    assert not find_odd_cells(replace(surface, year_weights={2000: 0}))


def test_only_the_twenty_worst_cells_are_named():
    where = (AGE % 6 == 0) & (AGE.clip(60, 90) == AGE) & (YEAR % 6 == 0)
    found = find_odd_cells(with_deaths_scaled(where, 10))
    assert len(found) == 20
    assert all(where[flaw.ages[0], flaw.years[0] - 1970] for flaw in found)
