import numpy as np
import pytest

from cohortlife.data.screening import find_flaws
from cohortlife.data.screening.years import find_odd_years
from cohortlife.data.surface import Surface, Window
from cohortlife.numerics.interventions import InterventionSearch
from tests.populations import period_population
from tests.shared_data import shared_surface


def test_in_white_noise_an_intervention_is_a_difference_of_means():
    values = np.array([1.0, 2, 9, 11, 3, 2])
    sizes, scores = InterventionSearch(values, np.eye(6)).estimates(np.array([2]), np.array([4]))
    assert sizes[0] == pytest.approx(10 - 2)
    assert scores[0] == pytest.approx(8 / np.sqrt(1 / 2 + 1 / 4))


@pytest.mark.parametrize(
    ("name", "year", "age"),
    [("SWE_female", 1918, 25), ("FRATNP_male", 1915, 22), ("JPN_female", 2011, 30)],
)
def test_known_disasters_are_found(name, year, age):
    assert any(
        flaw.kind == "excess_deaths" and flaw.cells(np.array([age]), np.array([year - age])).all()
        for flaw in find_odd_years(shared_surface(f"data/period/{name}.csv"))
    )


@pytest.mark.parametrize("country", ["CHE", "DNK", "GBRTENW", "SWE", "USA"])
def test_calm_decades_show_no_flaw_of_any_kind(country):
    for sex in ("female", "male"):
        data = shared_surface(f"data/period/{country}_{sex}.csv")
        assert find_flaws(data.restrict(Window(years=(1980, 2019)))) == ()


def test_the_excess_that_young_us_men_still_had_in_2023_is_part_of_the_pandemic():
    found = find_odd_years(shared_surface("data/period/USA_male.csv"))
    assert [(flaw.kind, flaw.years) for flaw in found] == [("pandemic", (2020, 2023))]


@pytest.mark.parametrize("entrants", [5, 50, 500, 5000])
def test_chance_in_small_populations_is_seldom_taken_for_a_flaw(entrants):
    alarms = [bool(find_odd_years(period_population(seed, entrants))) for seed in range(20)]
    assert sum(alarms) <= 1


@pytest.mark.parametrize("shape", [(1, 1), (1, 6), (6, 1), (3, 3)])
@pytest.mark.parametrize("deaths", [0.0, 50.0])
def test_tiny_surfaces_are_screened(shape, deaths):
    ages, cohorts = 70 + np.arange(shape[0]), 1930 + np.arange(shape[1])
    assert find_flaws(Surface(ages, cohorts, np.full(shape, deaths), np.full(shape, 1e3))) == ()
