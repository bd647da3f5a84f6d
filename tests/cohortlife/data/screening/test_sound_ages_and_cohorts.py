"""Sound data raise no flaw along age or cohort, and no data make a finder fail."""

from dataclasses import replace

import numpy as np
import pytest

import cohortlife
from cohortlife.data.screening.ages import find_heaping, find_odd_ages, find_open_age
from cohortlife.data.screening.cohorts import find_odd_cells, find_odd_cohorts
from cohortlife.data.surface import Surface, Window
from tests.planted import RATES, as_surface, counts
from tests.populations import period_population, small_population
from tests.shared_data import shared_surface

FINDERS = (find_open_age, find_heaping, find_odd_ages, find_odd_cohorts, find_odd_cells)
COUNTRIES = ("CHE", "DNK", "FRATNP", "GBRTENW", "HUN", "ISL", "ITA", "JPN", "SWE", "USA")


def flaws(surface):
    return [flaw for find in FINDERS for flaw in find(surface)]


@pytest.mark.parametrize("sex", ["female", "male"])
@pytest.mark.parametrize("country", COUNTRIES)
def test_nations_and_samples_of_them_are_sound(country, sex):
    nation = shared_surface(f"data/period/{country}_{sex}.csv").restrict(Window(years=(1950, 2019)))
    assert not flaws(nation)
    assert not flaws(nation.restrict(Window(ages=(50, 94), years=(1959, 1998))))
    for share in (0.02, 0.0005):
        deaths = np.random.default_rng(0).binomial(nation.deaths.round().astype(int), share)
        assert not flaws(replace(nation, deaths=1.0 * deaths, exposures=share * nation.exposures))


def test_synthetic_populations_are_sound():
    _, exposures = counts(births=1e7)
    noise_free = as_surface(exposures * RATES, exposures)
    for surface in (cohortlife.example(), small_population(), period_population(), noise_free):
        assert not flaws(surface)


@pytest.mark.parametrize("seed", range(20))
def test_a_lumpy_scheme_that_grows_from_nothing_is_sound(seed):
    rng = np.random.default_rng(seed)
    deaths, exposures = np.zeros((2, *RATES.shape))
    alive, intake = np.zeros(len(RATES), int), 10 ** rng.uniform(1, 4)
    for year in range(RATES.shape[1]):
        alive = np.append(0, alive[:-1])
        alive[[55, 60, 65]] += rng.poisson(intake * rng.lognormal(0, 0.7, 3))
        if year % 17 == 9:
            alive[60:85] += rng.poisson(3 * intake, 25)
        died = rng.binomial(alive, -np.expm1(-RATES[:, year]))
        deaths[:, year], exposures[:, year] = died, alive - died / 2
        alive -= died
    assert not flaws(as_surface(deaths, exposures))


@pytest.mark.filterwarnings("error")
def test_any_surface_gives_usable_flaws():
    rng = np.random.default_rng(0)
    for _ in range(200):
        shape = rng.choice([1, 2, 5, 16, 40], 2)
        exposures = rng.lognormal(rng.uniform(-4, 14), rng.choice([0, 3]), shape)
        exposures.flat[1:] *= rng.random(exposures.size - 1) > rng.choice([0, 0.3, 0.9])
        rates = rng.choice([0, 0.02, 2]) * rng.lognormal(0, rng.choice([0, 2]), (shape[0], 1))
        ages, cohorts = np.arange(shape[0]) + rng.choice([0, 60, 100]), np.arange(shape[1]) + 1900
        surface = Surface(ages, cohorts, 1.0 * rng.poisson(exposures * rates), exposures)
        for flaw in flaws(surface):
            assert np.isfinite([flaw.size, *flaw.factors]).all()
            assert flaw.cells(ages, cohorts).any()
