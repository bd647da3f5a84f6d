from dataclasses import replace

import numpy as np
import pytest

import cohortlife
from cohortlife.data.flaws import Flaw
from cohortlife.data.repairs import in_lives
from cohortlife.data.screening.dispersion import estimate_dispersion, find_dispersion
from cohortlife.data.surface import Window
from cohortlife.data.synthetic import synthetic_rates
from tests.populations import period_population, small_population
from tests.shared_data import shared, shared_surface

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def in_unit(surface, unit):
    return replace(surface, deaths=surface.deaths * unit, exposures=surface.exposures * unit)


def in_pensions(surface):
    """Lognormal pensions with mean 1 and mean square e, which is then the dispersion."""
    counts = surface.deaths.astype(int).ravel()
    pensions = np.random.default_rng(0).lognormal(-0.5, 1, counts.sum())
    paid = np.bincount(np.repeat(np.arange(counts.size), counts), pensions, counts.size)
    return replace(surface, deaths=paid.reshape(surface.deaths.shape))


@pytest.mark.parametrize("entrants", [5, 50, 2000, 1e6])
def test_counts_of_lives_have_none(entrants):
    for seed in range(10):
        assert estimate_dispersion(period_population(seed, entrants)) == 1
    assert find_dispersion(small_population(entrants=entrants)) == []


@pytest.mark.parametrize("entrants", [50, 2000, 3e6])
def test_equal_pensions_give_their_amount(entrants):
    size = pytest.approx(500, rel=0.15)
    found = find_dispersion(in_unit(period_population(entrants=entrants), 500))
    assert found == [Flaw("dispersion", (50, 100), (1956, 2015), size)]


@pytest.mark.parametrize("unit", [1e4, 1e-2, 1e-6])
def test_a_book_comes_to_the_same_lives_in_any_unit(unit):
    book = in_pensions(period_population(entrants=2000))
    assert estimate_dispersion(book) == pytest.approx(np.e, rel=0.15)
    one, other = (in_lives(each, estimate_dispersion(each)) for each in (book, in_unit(book, unit)))
    np.testing.assert_allclose(one.deaths, other.deaths)


def test_other_flaws_are_not_dispersion():
    sound = period_population()
    factors = np.select([sound.cohorts == 1919, sound.cohorts == 1920], [0.85, 1.15], 1)
    factors = factors * np.where(sound.ages % 5, 0.8, 1.8)[:, None]
    factors *= np.select([sound.cell_years == 2000, sound.cell_years == 2010], [0, 2], 1)
    factors[[12, 33], [70, 58]] *= 20
    deaths = np.random.default_rng(1).poisson(
        factors * sound.exposures * synthetic_rates(sound.ages, sound.cohorts)
    )
    flawed = replace(sound, deaths=deaths.astype(float))
    assert estimate_dispersion(flawed) == 1
    assert estimate_dispersion(in_unit(flawed, 100)) == pytest.approx(100, rel=0.15)


def test_real_variation_in_a_large_country_is_not_dispersion():
    nation = period_population(entrants=2e6)
    noise = np.random.default_rng(0).normal(1, 0.025, nation.deaths.shape)
    nation = replace(nation, deaths=(nation.deaths * noise).round())
    assert estimate_dispersion(nation) == 1
    assert estimate_dispersion(in_unit(nation, 1000)) > 1000


@pytest.mark.parametrize("entrants", [100, 7000, 1e6])
@pytest.mark.parametrize("decimals", [0, 1, 2, 4, 5, 12])
def test_expected_deaths_are_no_small_unit(entrants, decimals):
    data = period_population(entrants=entrants)
    rates = synthetic_rates(data.ages, data.cohorts)
    assert estimate_dispersion(data.with_deaths((data.exposures * rates).round(decimals))) == 1
    if decimals >= 4:
        assert estimate_dispersion(data.with_deaths(data.exposures * rates.round(decimals))) == 1


@pytest.mark.filterwarnings("ignore:ages_ungrouped")
def test_age_groups_are_judged_on_their_totals():
    data = period_population(entrants=5000).restrict(Window(ages=(50, 99)))
    totals = (data.by_year(v).reshape(10, 5, -1).sum(axis=1) for v in (data.deaths, data.exposures))
    grouped = cohortlife.from_matrices(
        *totals, ages=range(50, 100, 5), age_widths=[5] * 10, years=data.years
    )
    assert estimate_dispersion(grouped) == 1
    assert estimate_dispersion(replace(grouped, groups=None)) == 1
    assert estimate_dispersion(in_unit(grouped, 100)) == pytest.approx(100, rel=0.25)


@pytest.mark.parametrize("ages", [(70, 70), (70, 71), (50, 100)])
@pytest.mark.parametrize("years", [(2000, 2000), (2000, 2001), (1990, 2015)])
def test_scraps_of_data_have_none(ages, years):
    scrap = period_population().restrict(Window(ages=ages, years=years))
    assert (
        estimate_dispersion(scrap) == estimate_dispersion(scrap.with_deaths(0 * scrap.deaths)) == 1
    )


def test_national_data_have_none():
    for path in sorted(shared("data/period").glob("*.csv")):
        nation = shared_surface(f"data/period/{path.name}")
        for last in (1979, 1998, 2019, 2024):
            assert estimate_dispersion(nation.restrict(Window(years=(1900, last)))) == 1, path.name
