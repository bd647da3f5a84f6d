import numpy as np
import pytest

from cohortlife.data.repairs import repaired
from cohortlife.data.screening.ages import find_heaping, find_odd_ages, find_open_age
from tests.planted import AGE, RATES, YEAR, YEARS, as_surface, counts, with_deaths_scaled

ALL_YEARS = (1970, 2019)


def ending_at(values, age, *, opened=True, years=slice(None)):
    values = values.copy()
    if opened:
        values[age, years] = values[age:, years].sum(axis=0)
    values[age + 1 :, years] = 0
    return values


def rounded(values, share, unit=5, years=slice(None)):
    values = values.copy()
    for age in range(31, 95):
        moved = share * values[age, years]
        values[age, years] -= moved
        values[(age + unit // 2) // unit * unit, years] += moved
    return values


@pytest.mark.parametrize("age", [65, 85, 100, 105])
@pytest.mark.parametrize("opened", [(True, True), (True, False), (False, True)])
def test_an_open_age_is_found_in_deaths_or_exposures(age, opened):
    whole = counts()
    ended = [ending_at(v, age, opened=each) for v, each in zip(whole, opened, strict=True)]
    (flaw,) = find_open_age(as_surface(*ended))
    assert (flaw.kind, flaw.ages, flaw.years) == ("open_age", (age, age), ALL_YEARS)
    swollen = whole[1] if opened[1] else whole[0]
    assert flaw.size == pytest.approx(swollen[age:].sum() / swollen[age].sum(), rel=0.2)


def test_an_open_age_that_was_raised_is_two_flaws():
    ended = (ending_at(ending_at(values, 100), 90, years=slice(20)) for values in counts())
    found = [(flaw.ages[0], flaw.years) for flaw in find_open_age(as_surface(*ended))]
    assert found == [(90, (1970, 1989)), (100, (1990, 2019))]


@pytest.mark.parametrize(("age", "opened"), [(65, False), (90, False), (104, False), (110, True)])
def test_a_single_last_age_or_one_of_110_is_no_flaw(age, opened):
    assert not find_open_age(as_surface(*(ending_at(v, age, opened=opened) for v in counts())))


def test_a_last_age_that_is_open_in_early_years_only_is_dated():
    ended = (ending_at(ending_at(v, 90, years=slice(20)), 90, opened=False) for v in counts())
    (flaw,) = find_open_age(as_surface(*ended))
    assert flaw.years == (1970, 1989)


def test_entrants_at_the_last_age_are_no_open_age():
    swollen = (ending_at(v * np.where(AGE == 65, 8, 1), 65, opened=False) for v in counts())
    assert not find_open_age(as_surface(*swollen))


@pytest.mark.parametrize(("share", "unit"), [(0.2, 5), (0.03, 5), (0.1, 10)])
@pytest.mark.parametrize("column", [0, 1])
def test_repaired_heaping_gives_the_true_rates(share, unit, column):
    values = list(counts(births=1e6))
    values[column] = rounded(values[column], share, unit)
    surface = as_surface(*values)
    (flaw,) = find_heaping(surface)
    assert (flaw.kind, flaw.years) == ("age_heaping", ALL_YEARS)
    assert flaw.size == pytest.approx(1 + (unit - 1) * share, rel=0.08)
    expected = (surface.by_year(repaired(surface, [flaw]).exposures) * RATES).sum(axis=1)
    assert values[0].sum(axis=1)[35:88] == pytest.approx(expected[35:88], rel=0.04)


def test_heaping_in_early_years_is_dated():
    deaths, exposures = counts()
    (flaw,) = find_heaping(as_surface(rounded(deaths, 0.1, years=slice(12)), exposures))
    assert flaw.years == (1970, 1981)


def test_deaths_and_exposures_heaped_alike_need_no_repair():
    (flaw,) = find_heaping(as_surface(*(rounded(values, 0.1) for values in counts())))
    assert set(flaw.factors) == {1}


def test_one_odd_round_age_is_not_heaping():
    assert not find_heaping(with_deaths_scaled(AGE == 65, 2))


@pytest.mark.parametrize(
    ("ages", "years", "factor"),
    [
        ((70, 74), ALL_YEARS, 0.5),
        ((65, 65), ALL_YEARS, 2),
        ((10, 10), ALL_YEARS, 0),
        ((99, 99), ALL_YEARS, 3),
        ((95, 110), ALL_YEARS, 0),
        ((60, 74), (1990, 2005), 0.5),
    ],
)
def test_odd_ages_are_placed_and_sized(ages, years, factor):
    where = (AGE.clip(*ages) == AGE) & (YEAR.clip(*years) == YEAR)
    (flaw,) = find_odd_ages(with_deaths_scaled(where, factor))
    assert (flaw.kind, flaw.ages, flaw.years, flaw.factors) == ("odd_ages", ages, years, ())
    assert flaw.size == pytest.approx(factor, rel=0.1)


@pytest.mark.parametrize("seed", range(20))
def test_a_band_of_random_size_and_place_is_found(seed):
    rng = np.random.default_rng(seed)
    first, start = rng.integers(35, 78), rng.choice(YEARS[:35])
    last, factor = first + rng.integers(15), rng.uniform(1.7, 5) ** rng.choice([-1, 1])
    where = (AGE.clip(first, last) == AGE) & (start <= YEAR)
    (flaw,) = find_odd_ages(with_deaths_scaled(where, factor, seed=seed))
    assert flaw.ages == (first, last)
    assert flaw.years == pytest.approx((start, 2019), abs=1)


@pytest.mark.parametrize(
    "shape",
    [np.where(AGE < 60, 2.5, 1), 1 + np.exp(-(((AGE - 58) / 6) ** 2)), np.where(AGE < 65, 1, 0.7)],
    ids=["ill-health pensions", "a hump", "healthy entrants"],
)
def test_a_pattern_around_retirement_is_no_flaw(shape):
    assert not find_odd_ages(with_deaths_scaled(True, shape))
