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


def test_in_white_noise_runs_estimated_together_each_depart_from_the_rest():
    search = InterventionSearch(np.array([1.0, 2, 9, 11, 3, -4]), np.eye(6))
    sizes, scores, _ = search.joint_estimates([np.array([2, 3]), np.array([5])])
    assert sizes == pytest.approx([10 - 2, -4 - 2], rel=0.02)
    assert scores[1] == pytest.approx(-6 / np.sqrt(1 + 1 / 3), rel=0.02)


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


@pytest.mark.parametrize("name", ["SWE_male", "GBRTENW_male", "SWE_female_cstad_paper"])
def test_the_edge_of_cohort_data_is_no_flaw(name):
    found = find_odd_years(shared_surface(f"data/cohort/{name}.csv"))
    assert [flaw for flaw in found if 1950 < flaw.years[1] < 2019] == []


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


def planted(data, factors, ages=(0, 130)):
    """With the deaths of some years multiplied, at some ages."""
    deaths, band = data.deaths.copy(), (data.ages >= ages[0]) & (data.ages <= ages[1])
    for year, factor in factors.items():
        deaths[(data.cell_years == year) & band[:, None]] *= factor
    return data.with_deaths(deaths)


def kinds_and_years(data):
    return [(flaw.kind, flaw.years) for flaw in find_odd_years(data)]


@pytest.mark.parametrize("name", ["SWE_male", "SWE_female", "DNK_female", "ISL_female"])
def test_the_mild_years_of_a_sound_history_do_not_lack_deaths(name):
    found = find_odd_years(shared_surface(f"data/period/{name}.csv"))
    assert "too_few_deaths" not in [flaw.kind for flaw in found]


@pytest.mark.parametrize(
    ("year", "factor", "is_found"),
    [(1975, 0.88, False), (1975, 0.75, True), (1995, 0.88, True), (1960, 0.85, True)],
)
def test_a_low_year_long_ago_must_be_larger_unless_it_starts_the_series(year, factor, is_found):
    data = shared_surface("data/period/SWE_female.csv").restrict(Window(years=(1960, 2019)))
    found = kinds_and_years(planted(data, {year: factor}))
    assert (("too_few_deaths", (year, year)) in found) == is_found


def test_late_registration_is_followed_into_the_year_before():
    data = planted(period_population(), {2014: 0.95, 2015: 0.7})
    assert kinds_and_years(data) == [("too_few_deaths", (2014, 2015))]


def test_an_excess_among_the_young_does_not_hide_a_last_year_that_lacks_deaths():
    data = shared_surface("data/period/USA_male.csv").restrict(Window(years=(1960, 2015)))
    data = planted(planted(data, {2014: 2, 2015: 2}, (18, 44)), {2015: 0.85})
    expected = [("excess_deaths", (2014, 2014)), ("too_few_deaths", (2015, 2015))]
    assert kinds_and_years(data) == expected


def test_a_crisis_in_the_last_year_does_not_condemn_the_years_before_it():
    data = shared_surface("data/period/FRATNP_female.csv")
    data = planted(data.restrict(Window(ages=(50, 94), years=(1999, 2008))), {2008: 1.2})
    assert kinds_and_years(data) == [("excess_deaths", (2008, 2008))]


@pytest.mark.parametrize("name", ["CHE_female", "CHE_male", "DNK_male", "SWE_male"])
def test_the_first_year_after_the_pandemic_is_sound_unless_it_lacks_deaths(name):
    data = shared_surface(f"data/period/{name}.csv").restrict(Window(years=(1975, 2024)))
    assert [kind for kind, _ in kinds_and_years(data)] == ["pandemic"]
    assert ("too_few_deaths", (2024, 2024)) in kinds_and_years(planted(data, {2024: 0.9}))


@pytest.mark.parametrize("factor", [1, 0.9])
def test_late_registration_cannot_pass_for_the_end_of_the_pandemic(factor):
    data = planted(shared_surface("data/period/USA_female.csv"), {2023: factor})
    assert kinds_and_years(data) == [("pandemic", (2020, 2023))]


def test_a_short_series_is_not_thought_restless_because_of_the_pandemic():
    data = shared_surface("data/period/CHE_female.csv")
    data = planted(data.restrict(Window(ages=(60, 100), years=(2012, 2024))), {2024: 0.88})
    assert ("too_few_deaths", (2024, 2024)) in kinds_and_years(data)


def test_a_crisis_in_2023_does_not_condemn_2024():
    data = shared_surface("data/period/SWE_male.csv").restrict(Window(years=(1985, 2024)))
    assert kinds_and_years(planted(data, {2023: 2})) == [("pandemic", (2020, 2023))]


def test_the_pandemic_does_not_hide_a_last_year_that_lacks_deaths():
    data = planted(shared_surface("data/period/FRATNP_male.csv"), {2023: 0.85})
    assert ("too_few_deaths", (2023, 2023)) in kinds_and_years(data)


@pytest.mark.parametrize(
    ("name", "last", "factors", "ages"),
    [
        ("JPN_female", 2019, {2018: 1.5, 2019: 1.5}, (18, 44)),
        ("DNK_male", 2019, {2018: 1.5, 2019: 1.5}, (18, 44)),
        ("ITA_female", 2000, {1999: 1.5, 2000: 1.5}, (18, 44)),
        ("USA_female", 2010, {2009: 1.3, 2010: 1.3}, (18, 44)),
        ("SWE_male", 2012, {2011: 1.15, 2012: 1.15}, (45, 64)),
        ("CHE_male", 2012, {2011: 1.1, 2012: 1.1}, (0, 130)),
        ("GBRTENW_male", 2012, {2011: 0.9, 2012: 0.9}, (0, 130)),
        ("FRATNP_male", 2000, {1997: 0.85, 1998: 0.85, 1999: 0.85}, (0, 130)),
    ],
)
def test_odd_years_near_the_end_are_found_and_their_neighbours_are_not_blamed(
    name, last, factors, ages
):
    data = shared_surface(f"data/period/{name}.csv").restrict(Window(years=(last - 40, last)))
    found = find_odd_years(planted(data, factors, ages))
    (flaw,) = (each for each in found if each.years[1] > last - 7)
    kind = "excess_deaths" if min(factors.values()) > 1 else "too_few_deaths"
    assert (flaw.kind, flaw.years) == (kind, (min(factors), max(factors)))
    assert flaw.ages[0] <= ages[0]
    assert flaw.ages[1] >= min(ages[1], 100) - 5


def test_large_pensions_in_a_small_book_are_seldom_taken_for_flaws():
    book = period_population(entrants=300).restrict(Window(years=(2001, 2015)))
    counts, alarms = book.deaths.astype(int), 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        paid = [rng.lognormal(8 - 1.3**2 / 2, 1.3, count).sum() for count in counts.flat]
        amounts = np.reshape(paid, counts.shape), book.exposures * np.exp(8)
        found = find_flaws(Surface(book.ages, book.cohorts, *amounts))
        alarms += [flaw.kind for flaw in found] != ["dispersion"]
    assert alarms <= 2
