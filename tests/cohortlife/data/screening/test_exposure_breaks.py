from dataclasses import replace

import numpy as np
import pytest

import cohortlife
from cohortlife.data.repairs import repaired
from cohortlife.data.screening.exposure_breaks import find_exposure_breaks
from cohortlife.data.surface import Window
from cohortlife.data.synthetic import synthetic_rates
from tests.populations import period_population, small_population
from tests.shared_data import shared, shared_surface

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

NATION = period_population()
YEARS, AGES = NATION.cell_years, NATION.ages[:, None]


def rebased(factors):
    return replace(NATION, exposures=NATION.exposures * factors)


def assert_on_one_basis(surface, flaws):
    """At each age, the repaired exposures are the true ones times the same number in every year."""
    ratios = NATION.by_year(repaired(surface, flaws).exposures) / NATION.by_year(NATION.exposures)
    assert np.abs(ratios / ratios[:, -1:] - 1)[NATION.ages <= 90].max() < 0.012


@pytest.mark.parametrize("seed", range(20))
def test_a_rebase_of_any_size_and_year_is_undone(seed):
    rng = np.random.default_rng(seed)
    year = [1957, 2015, *rng.integers(1957, 2016, 18)][seed]
    size = np.exp(rng.choice([-1, 1]) * rng.uniform(0.03, 0.15))
    data = rebased(np.where(year <= YEARS, size, 1))
    (flaw,) = find_exposure_breaks(data)
    assert (flaw.kind, flaw.ages, flaw.years) == ("exposure_break", (50, 100), (1956, year - 1))
    assert flaw.size == pytest.approx(size, abs=0.005)
    assert_on_one_basis(data, [flaw])


@pytest.mark.parametrize("ages", [(80, 100), (60, 79)])
def test_a_band_of_ages_is_named(ages):
    band = (ages[0] <= AGES) & (ages[1] >= AGES)
    data = rebased(np.where(band & (YEARS >= 2001), 0.94, 1))
    (flaw,) = find_exposure_breaks(data)
    assert flaw.ages == ages
    assert_on_one_basis(data, [flaw])


@pytest.mark.parametrize(
    ("steps", "last_years"),
    [
        ({2001: 0.975, 2002: 0.95}, [2000, 2001]),
        ({2001: 1.2, 2002: 1}, [2000, 2001]),
        ({1991: 1.04, 2001: 0.99}, [1990, 2000]),
    ],
    ids=["spread over two years", "one wrong year", "two censuses"],
)
def test_several_jumps_are_undone_together(steps, last_years):
    factors = np.ones(YEARS.shape)
    for year, level in steps.items():
        factors[year <= YEARS] = level
    flaws = find_exposure_breaks(rebased(factors))
    assert [flaw.years[1] for flaw in flaws] == last_years
    assert_on_one_basis(rebased(factors), flaws)


@pytest.mark.parametrize(("entrants", "size"), [(100, 1.1), (500, 0.8), (500, 3), (50_000, 1.08)])
def test_a_transfer_that_the_deaths_followed_is_no_break(entrants, size):
    for seed in range(10):
        exposures = NATION.exposures * entrants / 50_000 * np.where(YEARS >= 2000, size, 1)
        expected = exposures * synthetic_rates(NATION.ages, NATION.cohorts)
        deaths = np.random.default_rng(seed).poisson(expected).astype(float)
        assert find_exposure_breaks(replace(NATION, deaths=deaths, exposures=exposures)) == []


@pytest.mark.parametrize("year", [1956, 2000, 2015])
@pytest.mark.parametrize("factor", [0, 0.5, 2])
def test_wrong_deaths_are_no_break(year, factor):
    deaths = NATION.deaths * np.where(year == YEARS, factor, 1)
    assert find_exposure_breaks(NATION.with_deaths(deaths)) == []


def test_a_crisis_that_thins_the_cohorts_is_no_break():
    rates = synthetic_rates(NATION.ages, NATION.cohorts)
    excess = rates * (YEARS == 2000)
    exposures = NATION.exposures * np.exp(excess / 2 - excess.cumsum(axis=0))
    data = replace(NATION, deaths=exposures * (rates + excess), exposures=exposures)
    assert find_exposure_breaks(data) == []


def test_sound_and_scant_data_have_none():
    scraps = [
        NATION.restrict(Window(ages=ages, years=years))
        for ages in ((70, 70), (70, 78), (50, 100))
        for years in ((2000, 2000), (2000, 2003), (1990, 2015))
    ]
    others = [NATION.with_deaths(0 * NATION.deaths), period_population(entrants=3)]
    for data in (*scraps, *others, small_population(), cohortlife.example()):
        assert find_exposure_breaks(data) == []


def test_national_data_show_only_a_real_census():
    found = set()
    for path in shared("data/period").glob("*.csv"):
        nation = shared_surface(f"data/period/{path.name}").restrict(Window(years=(1960, 2019)))
        found |= {(path.name[:3], flaw.years[1] + 1) for flaw in find_exposure_breaks(nation)}
    # Hungary's cohorts aged 50 to 70 grow by up to 3% across its census of 2011.
    assert found <= {("HUN", 2011), ("HUN", 2012)}


@pytest.mark.parametrize(("year", "size"), [(2015, 0.5), (2015, 1.4), (2012, 1000)])
def test_history_is_not_restated_for_a_doubtful_latest_basis(year, size):
    data = rebased(np.where(year <= YEARS, size, 1))
    (flaw,) = find_exposure_breaks(data)
    assert (flaw.kind, flaw.years) == ("odd_exposures", (year, 2015))
    mended = repaired(data, [flaw])
    assert mended.weighted_years[-1] == year - 1
    assert np.array_equal(mended.exposures[year > YEARS], NATION.exposures[year > YEARS])


def test_a_national_rebase_is_found_though_a_hard_winter_hides_it_in_the_rates():
    data = shared_surface("data/period/HUN_female.csv").restrict(Window(years=(1998, 2017)))
    exposures = data.exposures * np.where(data.cell_years >= 2015, 1.05, 1)
    assert [f.years[1] for f in find_exposure_breaks(replace(data, exposures=exposures))] == [2014]
