"""Flaws along age: an unlabelled open age, heaping, and ages that are out of line."""

import numpy as np

from cohortlife.arrays import Floats, Ints
from cohortlife.data.flaws import Flaw
from cohortlife.data.screening.departures import (
    ADULT_AGE,
    FLANK,
    Run,
    age_curve,
    deviate,
    ends,
    odd_runs,
    ratio,
    support,
    supported_run,
    used_counts,
)
from cohortlife.data.screening.heaping import find_heaping
from cohortlife.data.surface import Surface

__all__ = ["find_heaping", "find_odd_ages", "find_open_age"]

OPEN_AGES = (65, 109)
LAST_AGE_OF_ENTRY = 75
UNSEEN_COHORT = 1.3
"""A cohort that was not seen the year before may be this much larger than the next."""
WIDEST_BAND, FEWEST_YEARS, MOST_BANDS = 16, 5, 6
JUDGED_AGES = (2, 104)


def find_open_age(surface: Surface) -> list[Flaw]:
    """Last rows that hold far more than the ages before them lead to."""
    deaths, exposures = used_counts(surface)
    used = exposures > 0
    last_rows = (used * np.arange(len(used))[:, None]).max(axis=0)
    flaws = []
    for row in np.unique(last_rows[last_rows >= 2]):
        age = int(surface.ages[row])
        if not OPEN_AGES[0] <= age <= OPEN_AGES[1]:
            continue
        # The years that end at this age, in stretches between those that go beyond it.
        columns = np.flatnonzero(last_rows == row)
        stretches = np.cumsum(last_rows > row)[columns]
        rows = slice(max(row - 3, 0), row + 1)
        counts = _last_row(deaths[rows], exposures[rows], age, ends_early=row < last_rows.max())
        for stretch in np.unique(stretches):
            years = columns[stretches == stretch]
            if found := _open_years(counts[:, years], age):
                run, size = found
                flaws.append(Flaw("open_age", (age, age), ends(surface.years[years[run]]), size))
    return sorted(flaws, key=lambda flaw: flaw.years)


def _last_row(deaths: Floats, exposures: Floats, age: int, *, ends_early: bool) -> Floats:
    """By year: deaths found and expected, exposure found and expected, and earlier ages' deaths."""
    slope = 0.1 if age < 95 else 0.05
    aged = np.exp(-slope * np.arange(len(deaths) - 1, 0, -1)) @ exposures[:-1]
    behind = deaths[:-1].sum(axis=0)
    rates = ratio(behind, aged)
    # The larger of the age before in this year and last, as cohorts differ and schemes grow.
    last_year = np.append(UNSEEN_COHORT * exposures[-2, 0], exposures[-2, :-1])
    before = np.maximum(exposures[-2], last_year)
    survivors = before * np.exp(-np.minimum(rates, 0.7))
    # Where the ages end because the last survivor died, that death is no evidence.
    died, lived = (np.maximum(values[-1] - ends_early, 0) for values in (deaths, exposures))
    counts = np.stack([died, rates * exposures[-1], lived, survivors, behind])
    return np.asarray(counts * (before > 0))


def _open_years(counts: Floats, age: int) -> tuple[slice, float] | None:
    """The years in which the row is open, judged by its exposure or else by its death rate."""
    if counts[0].sum() + counts[2].sum() < 10:
        return None
    # An open row holds about 1 / rate times a single age's exposure. Ask for half that, in logs.
    rate = ratio(counts[1].sum(), counts[2].sum())
    least_exposure = float(np.clip(np.maximum(rate, 0.01) ** -0.5, 1.35, 3))
    for row, least in ((2, least_exposure), (0, 1.5)):
        found, expected = counts[row], counts[row + 1]
        years = supported_run(support(found, expected, 1.2 * least))
        died, due, _, _, behind = counts[:, years].sum(axis=1)
        total, usual = found[years].sum(), expected[years].sum()
        if len(found[years]) < min(2, len(found)):
            continue
        if usual <= 0 or total < least * usual or deviate(total, usual) < 6:
            continue
        level = ratio(died + behind, due + behind)
        rate_differs = np.hypot(deviate(died, level * due), deviate(behind, level * behind)) > 5
        # Entrants swell an age too, but they die at the usual rate.
        if age <= LAST_AGE_OF_ENTRY and 0.5 * due < died < 1.5 * due:
            continue
        if rate_differs or (age > LAST_AGE_OF_ENTRY and row == 2):
            return _widened(years, found, expected), float(total / usual)
    return None


def _widened(years: slice, found: Floats, expected: Floats) -> slice:
    """A source seldom changes its last row, so the years on each side must be plainly single."""
    before, after = (
        len(found[side]) >= 3 and found[side].sum() < 1.1 * expected[side].sum()
        for side in (slice(years.start), slice(years.stop, None))
    )
    return slice(years.start if before else 0, years.stop if after else len(found))


def find_odd_ages(surface: Surface) -> list[Flaw]:
    """Bands of ages whose rates step away from the ages on each side, over a long run of years."""
    deaths, exposures = used_counts(surface)
    ages = surface.ages
    unjudged = (ages < JUDGED_AGES[0]) | (ages > JUDGED_AGES[1])
    deaths[unjudged] = exposures[unjudged] = 0
    least = _least_departures(ages)
    periods = _periods(len(surface.years))
    flaws: list[Flaw] = []
    while len(flaws) < MOST_BANDS:
        # Allow for each year's level, since the ages may draw their exposure from different years.
        by_age = ratio(deaths.sum(axis=1), exposures.sum(axis=1))
        levelled = exposures * ratio(deaths.sum(axis=0) + 20, by_age @ exposures + 20)
        died, lived = periods @ deaths.T, periods @ levelled.T
        curves = age_curve(died, lived, ages, degree=2)
        runs = odd_runs(died, lived * curves, *least)
        for run in runs[:10]:
            expected = levelled * curves[run.series, :, None]
            found = _odd_years(deaths, expected, run, periods[run.series])
            limit = np.exp(least[0][run.places.start, len(ages[run.places]) - 1])
            if found and not 1 / limit < found[1] < limit:
                break
        else:
            break
        years, size = found
        first, last = ends(ages[run.places])
        band = first, (int(ages[-1]) if last >= JUDGED_AGES[1] else last)
        flaws.append(Flaw("odd_ages", band, ends(surface.years[years]), size))
        deaths[run.places, years] = exposures[run.places, years] = 0
    return flaws


def _least_departures(ages: Ints) -> tuple[Floats, Floats]:
    """In logs, by a band's first age and its width: between other ages, and at an end.

    Real rates bend, so a wider band needs more, above all in youth and extreme age.
    """
    first, extra = ages[:, None], np.arange(WIDEST_BAND)
    least = np.select(
        [first < 20, first < ADULT_AGE, first >= 95],
        [np.log(3) + 0.15 * extra, np.log(1.7) + 0.02 * extra, np.log(1.6) + 0.02 * extra],
        np.log(1.2) + 0.012 * extra,
    )
    # A portfolio's first ages can really be far out of line, through ill health or selection.
    at_an_end = np.select(
        [first < 15, first <= 65, first + extra >= 100],
        [np.inf, np.log(8), np.log(2.2)],
        np.log(1.5),
    )
    return least, np.maximum(least, at_an_end) + 0.02 * extra


def _periods(years: int) -> Floats:
    """Which years to pool, as (period, year): all of them, and overlapping shorter runs."""
    edges = np.linspace(0, years, int(np.clip(years // FEWEST_YEARS, 2, 9)) + 1)
    places = np.arange(years)
    shorter = (places >= edges[:-2, None]) & (places < edges[2:, None])
    return np.vstack([np.ones(years), shorter])


def _odd_years(
    deaths: Floats, expected: Floats, run: Run, period: Floats
) -> tuple[slice, float] | None:
    """The years in which a band is odd, and its size. None if a few cells made it seem so."""
    band = run.places
    flanks = np.r_[band.start - FLANK : band.start, band.stop : band.stop + FLANK]
    flanks = flanks[(flanks >= 0) & (flanks < len(deaths))]
    died, due = deaths[flanks].sum(axis=0), expected[flanks].sum(axis=0)
    usual = ratio(died @ period, due @ period)
    expected = expected[band] * ratio(died + 20, due * usual + 20) * usual
    if run.size > 0.05:
        # The run's size allows for the slope between the flanks, which their mean level does not.
        in_line = deaths[band].sum(axis=0) @ period / run.size
        expected *= ratio(in_line, expected.sum(axis=0) @ period)
    evidence = support(deaths[band], expected, run.size).sum(axis=0)
    years = supported_run(evidence)
    seen = np.flatnonzero(expected.any(axis=0))
    inside = seen[(seen >= years.start) & (seen < years.stop)]
    if len(inside) < np.clip(len(seen), 1, FEWEST_YEARS) or evidence[years].sum() < 2:
        return None
    years = slice(inside[0], inside[-1] + 1)
    return years, float(deaths[band, years].sum() / expected[:, years].sum())
