from dataclasses import replace

import numpy as np
import pytest

from cohortlife import InputError, from_matrices
from cohortlife.data.assembly import assemble
from cohortlife.data.counts import OPEN, Counts
from cohortlife.data.surface import Window
from tests.shared_data import shared_surface
from workers.codec import dump_surface, load_surface

AGES, YEARS = np.arange(111), np.arange(2000, 2008)
FIVE_YEARS = np.array([0, 1, *range(5, 86, 5)])
# Siler's law, with a logistic last term.
RATES = 0.004 * np.exp(-0.9 * AGES) + 2e-4 + 1 / (1 + np.exp(-0.115 * (AGES - 101)))
ALIVE = np.exp(RATES / 2 - np.cumsum(RATES))


def truth(size=1e5, columns=YEARS):
    exposures = size * np.outer(ALIVE, 1.01 ** np.arange(len(columns)))
    return exposures * RATES[:, None], exposures


def counts(values, starts=AGES, columns=YEARS):
    totals = np.add.reduceat(values, starts)
    rows, across = np.nonzero(~np.isnan(totals))
    widths = np.append(np.diff(starts), OPEN)
    return Counts(starts[rows], widths[rows], columns[across], totals[rows, across])


def period(deaths, exposures, **options):
    return assemble(deaths, exposures, layout="period", sex="total", **options)


def tables(surface):
    return surface.by_year(surface.deaths), surface.by_year(surface.exposures)


def codes(surface):
    return {notice.code for notice in surface.warnings}


@pytest.mark.parametrize("size", [3, 1e3, 1e9])
def test_every_group_keeps_its_total(size):
    deaths, exposures = truth(size)
    deaths = np.random.default_rng(1).poisson(deaths).astype(float)
    surface = period(counts(deaths, FIVE_YEARS), counts(exposures, FIVE_YEARS))
    for found, given in zip(tables(surface), (deaths, exposures), strict=True):
        totals = [np.add.reduceat(values, FIVE_YEARS) for values in (found, given)]
        np.testing.assert_allclose(*totals, rtol=1e-12)
    assert codes(surface) == {"ages_ungrouped", "open_age_ungrouped"}


@pytest.mark.parametrize("of_deaths", [FIVE_YEARS, AGES[:101]])
@pytest.mark.parametrize("of_exposures", [FIVE_YEARS, AGES[:86], AGES])
def test_single_age_rates_are_recovered_whatever_the_groups(of_deaths, of_exposures):
    deaths, exposures = truth()
    died, lived = tables(period(counts(deaths, of_deaths), counts(exposures, of_exposures)))
    errors = np.abs(np.log(died / lived / RATES[:, None]))
    assert errors[30:85].max() < 0.02
    assert errors[85:100].max() < 0.12
    assert errors[:30].max() < 0.25


def test_an_open_group_from_110_is_a_single_age():
    surface = period(*map(counts, truth()))
    assert (surface.ages[-1], surface.groups, surface.warnings) == (110, None, ())


def test_january_populations_are_ungrouped_before_they_are_averaged():
    deaths, people = truth()
    early = counts(people[:, :4], AGES[:86], YEARS[:4])
    late = counts(people[:, 4:], AGES[:101], YEARS[4:])
    mixed = Counts(*map(np.append, vars(early).values(), vars(late).values()))
    lived = tables(period(counts(deaths), mixed, exposure_type="january_population"))[1]
    expected = (people[:, 3] + people[:, 4]) / 2
    assert lived[85:, 3].sum() == pytest.approx(expected[85:].sum())
    np.testing.assert_allclose(lived[:100, 3], expected[:100], rtol=0.05)


@pytest.mark.parametrize("starts", [AGES, FIVE_YEARS])
@pytest.mark.parametrize("kind", ["central", "initial"])
@pytest.mark.parametrize("as_rates", [False, True])
def test_rates_and_initial_exposures_give_back_the_counts(starts, kind, as_rates):
    deaths, exposures = truth()
    died, lived = counts(deaths, starts), counts(exposures, starts)
    given = replace(died, values=died.values / lived.values) if as_rates else died
    at_risk = replace(lived, values=lived.values + (kind == "initial") * died.values / 2)
    surface = period(given, at_risk, exposure_type=kind, deaths_are_rates=as_rates)
    for found, expected in zip(tables(surface), (died, lived), strict=True):
        np.testing.assert_allclose(np.add.reduceat(found, starts).ravel(), expected.values)
    assert ("deaths_from_rates" in codes(surface)) == as_rates
    assert ("exposures_converted" in codes(surface)) == (kind == "initial")


@pytest.mark.parametrize("keeps_incomplete_groups", [True, False])
def test_cohorts_are_not_spread_into_years_to_come(keeps_incomplete_groups):
    cohorts = np.arange(1900, 1961)
    seen = AGES[:, None] + cohorts <= 2020
    reached = FIVE_YEARS if keeps_incomplete_groups else np.append(FIVE_YEARS[1:] - 1, 110)
    kept = np.repeat(reached[:, None] + cohorts <= 2020, np.diff(FIVE_YEARS, append=111), axis=0)
    given = [np.where(kept, values * seen, np.nan) for values in truth(columns=cohorts)]
    surface = assemble(
        *(counts(values, FIVE_YEARS, cohorts) for values in given), layout="cohort", sex="total"
    )
    assert np.array_equal(surface.observed, seen & kept)
    assert surface.deaths.sum() == pytest.approx(np.nansum(given[0]))
    cells = surface.cells().query("30 <= age < 95")
    np.testing.assert_allclose(cells.deaths / cells.exposure, RATES[cells.age], rtol=0.08)
    assert ("incomplete_age_groups" in codes(surface)) == keeps_incomplete_groups


def test_ragged_sparse_groups_keep_their_deaths():
    rng = np.random.default_rng(2)
    for _ in range(40):
        exposures = truth(10 ** rng.uniform(0, 7))[1] * (rng.random((111, 1)) > 0.1)
        deaths = rng.poisson(exposures * RATES[:, None]).astype(float)
        starts = np.union1d([0, 1, 2], rng.choice(111, rng.integers(1, 25)))
        deaths[rng.choice(starts, 3), rng.choice(len(YEARS), 3)] = np.nan
        died = counts(deaths, starts)
        surface = period(died, counts(exposures, starts))
        assert surface.deaths.sum() == pytest.approx(died.values.sum())


def test_groups_survive_restriction_and_storage():
    surface = period(*(counts(values, FIVE_YEARS) for values in truth()))
    stored = load_surface(dump_surface(surface.restrict(Window(ages=(62, 74)))))
    labels = stored.by_year(stored.groups)[:, 0]
    assert np.unique(labels, return_counts=True)[1].tolist() == [3, 5, 5]
    assert stored.checksum() != replace(stored, groups=None).checksum()
    assert load_surface(dump_surface(replace(stored, groups=None))).groups is None


def test_counts_for_different_years_are_refused():
    deaths, exposures = truth()
    with pytest.raises(InputError, match="2000-2007, and exposures 1900-1907"):
        period(counts(deaths), counts(exposures, columns=YEARS - 100))


def matrices(**changes):
    given = {"deaths": [[50], [80], [900]], "exposures": [[5000], [4500], [11000]]}
    return from_matrices(**{"ages": [60, 65, 70], "years": [2000], **given, **changes})


def test_a_null_width_and_open_age_say_the_same():
    surface = matrices(age_widths=[5, 5, None])
    assert surface.checksum() == matrices(age_widths=[5, 5, 1], open_age=True).checksum()
    assert surface.cells().query("age >= 70").deaths.sum() == pytest.approx(900)


@pytest.mark.parametrize(
    ("widths", "cause"),
    [
        (None, "age_widths"),
        ([5, 5], "2 values for 3 ages"),
        ([5, None, 5], "Only the oldest"),
        ([5, 0, 5], "age 65 is 0"),
        ([5, 5, 100], "from 1 to 61"),
        ([6, 5, 5], "Age 65 lies in two"),
    ],
)
def test_bad_widths_are_refused(widths, cause):
    with pytest.raises(InputError, match=cause):
        matrices(age_widths=widths)


@pytest.mark.parametrize(("factor", "cause"), [(1e-3, "in thousands"), (1e3, "far below")])
def test_absurd_rates_are_warned_of(factor, cause):
    deaths, exposures = (values[5:40] for values in truth())
    surface = from_matrices(deaths, exposures * factor, ages=AGES[5:40], years=YEARS)
    assert cause in surface.warnings[0].message


@pytest.mark.parametrize("country", ["FRATNP", "ITA", "GBRTENW", "SWE", "ISL"])
def test_the_cohorts_born_after_the_first_world_war_are_flagged(country):
    warnings = shared_surface(f"data/period/{country}_male.csv").warnings
    flagged = ["1919-1920" in w.message for w in warnings if w.code == "irregular_cohorts"]
    assert flagged == ([] if country in ("SWE", "ISL") else [True])
