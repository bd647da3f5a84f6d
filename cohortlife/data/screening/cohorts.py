"""Cohorts and single cells whose death rates are far out of line with their neighbours."""

import numpy as np

from cohortlife.arrays import Floats, Ints
from cohortlife.data.flaws import Flaw
from cohortlife.data.screening.departures import (
    FLANK,
    Run,
    deviate,
    ends,
    odd_runs,
    ratio,
    support,
    totals_by,
    used_counts,
    window_sums,
)
from cohortlife.data.surface import Surface
from cohortlife.data.suspicions import of_neighbour

MOST_ADJACENT, MOST_RUNS, MOST_CELLS, FEWEST_CELLS = 5, 6, 20, 3
# The smallest factors that count. Real cohort effects build up over several cohorts.
ODD_COHORT, ODD_COHORT_AT_AN_END, ODD_CELL = 1.14, 1.3, 2.0
MOST_FROM_BIRTHS = 0.3
"""The most, in logs, that births spread unevenly over a year are taken to explain."""
REACH = 10


def find_odd_cohorts(surface: Surface) -> list[Flaw]:
    """Runs of cohorts whose rates step away from the cohorts on each side, along their lives."""
    deaths, exposures = used_counts(surface)
    # One wild cell would bend what is expected of all the cohorts around it.
    rows, years, _ = _wild_cells(deaths, exposures)
    _, cohort, fellows = np.unique(years - rows, return_inverse=True, return_counts=True)
    alone = fellows[cohort] < FEWEST_CELLS
    exposures[rows[alone], years[alone]] = 0
    # Infant rates change too fast, and the last ages hold too few, to judge a cohort by.
    exposures[(surface.ages < 1) | (surface.ages >= 100)] = 0
    deaths *= exposures > 0
    born = surface.years - surface.ages[:, None]
    columns = born.clip(*ends(surface.cohorts)) - surface.cohorts[0]
    least = _least_departures(surface)
    flaws: list[Flaw] = []
    while len(flaws) < MOST_RUNS:
        expected = _local_fit(deaths, exposures)
        died, due = (
            totals_by(columns, values, len(surface.cohorts)) for values in (deaths, expected)
        )
        for run in odd_runs(died[None], due[None], *least)[:10]:
            cells = (columns >= run.places.start) & (columns < run.places.stop) & (exposures > 0)
            if _all_along(deaths[cells], expected[cells], run):
                break
        else:
            break
        cohorts = ends(surface.cohorts[np.unique(columns[cells])])
        lived = surface.observed & (surface.cohorts >= cohorts[0]) & (surface.cohorts <= cohorts[1])
        ages, years = surface.ages[lived.any(axis=1)], np.unique(surface.cell_years[lived])
        size = run.size if deaths[cells].any() else 0.0
        flaws.append(Flaw("odd_cohorts", ends(ages), ends(years), size, cohorts))
        deaths[cells] = exposures[cells] = 0
    return flaws


def _least_departures(surface: Surface) -> tuple[Floats, Floats]:
    """In logs, by a run's first cohort and its length: between other cohorts, and at an end."""
    births, extra = _uneven_births(surface), np.arange(MOST_ADJACENT)
    in_run = births.take(np.arange(len(births))[:, None] + extra, mode="clip")
    allowed = np.maximum.accumulate(in_run, axis=1) + 0.005 * extra
    return np.log(ODD_COHORT) + allowed, np.log(ODD_COHORT_AT_AN_END) + allowed


def _local_fit(deaths: Floats, exposures: Floats) -> Floats:
    """Deaths expected from an age's rate in nearby years, and a year's level at nearby ages."""
    expected = exposures
    for _ in range(2):
        expected = expected * ratio(*window_sums(np.stack([deaths, expected]), REACH))
        expected *= ratio(*window_sums(np.stack([deaths.T, expected.T]), REACH)).T
    return expected


def _all_along(deaths: Floats, expected: Floats, run: Run) -> bool:
    """Whether the cohorts are odd in most of their cells, and not through a wild one or a war."""
    usual = expected * ratio(deaths.sum(), expected.sum() * run.size) if deaths.any() else expected
    return len(deaths) >= FEWEST_CELLS and bool(support(deaths, usual, run.size).sum() > 3)


def _uneven_births(surface: Surface) -> Floats:
    """How far each cohort's rates may be off because births changed suddenly, in logs.

    Such a change bends deaths and exposures alike. An error in either bends only that one.
    """
    used = (surface.weights > 0) & (surface.ages[:, None] < 90)
    used[:, 1:-1] &= used[:, :-2] & used[:, 2:]
    used[:, [0, -1]] = False
    by_age = ratio(surface.deaths.sum(axis=1), surface.exposures.sum(axis=1))[:, None]
    kinks = []
    for values in (surface.deaths, surface.exposures * by_age):
        around = np.where(used, of_neighbour(values, -1) + of_neighbour(values, 1), 0) / 2
        kinks.append(np.log(((values * used).sum(axis=0) + 1) / (around.sum(axis=0) + 1)))
    shared = np.minimum(*np.abs(kinks)) * (kinks[0] * kinks[1] > 0)
    # Small kinks are everywhere, and distort nothing.
    shared[shared < 0.04] = 0
    return np.minimum(window_sums(shared, 1), MOST_FROM_BIRTHS)


def find_odd_cells(surface: Surface) -> list[Flaw]:
    """Cells far from the ages above and below, and from the years before and after, all alike."""
    rows, columns, sizes = _wild_cells(*used_counts(surface))
    ages, years = surface.ages[rows].tolist(), surface.years[columns].tolist()
    return [
        Flaw("odd_cell", (age, age), (year, year), size)
        for age, year, size in zip(ages, years, sizes[:MOST_CELLS].tolist(), strict=False)
    ]


def _wild_cells(deaths: Floats, exposures: Floats) -> tuple[Ints, Ints, Floats]:
    """Their rows, columns and sizes in (age, year) counts, the clearest first."""
    base = exposures * _age_profile(deaths, exposures)
    counts = np.stack([deaths, base])
    around = window_sums(counts, FLANK) - counts
    due = base * ratio(*around)
    rows, columns = np.nonzero(
        ((deaths > 1.5 * due) | (1.5 * deaths < due)) & ((deaths - due) ** 2 > 9 * due)
    )
    # Each suspect's four sides, as (deaths or base, side, suspect).
    steps = np.array([[-1, 0], [1, 0], [0, -1], [0, 1]])[..., None, None] * np.arange(1, FLANK + 1)
    padded = np.pad(counts, ((0, 0), (FLANK, FLANK), (FLANK, FLANK)))
    down, across = (np.stack([rows, columns])[:, None, :, None] + FLANK) + steps.swapaxes(0, 1)
    sides = padded[:, down, across].sum(axis=-1)
    died, own = counts[:, rows, columns]
    present = sides[1] > 0
    by_side = own * ratio(*sides)
    high = ((died > ODD_CELL * by_side) | ~present).all(axis=0)
    low = ((ODD_CELL * died < by_side) | ~present).all(axis=0)
    behind, base_behind = sides.sum(axis=1)
    level = ratio(died + behind, own + base_behind)
    clarity = np.hypot(deviate(died, level * own), deviate(behind, level * base_behind))
    # The exposure of a last survivor can be a few days, so the first two deaths are no evidence.
    clear = (clarity > 6) & (behind > 0) & (low | (died > 2))
    wild = np.flatnonzero((high | low) & clear & (present.sum(axis=0) >= 2))
    sizes = ratio(died, own * ratio(behind, base_behind))
    wild = wild[np.argsort(-clarity[wild])]
    return rows[wild], columns[wild], sizes[wild]


def _age_profile(deaths: Floats, exposures: Floats) -> Floats:
    """Each age's rate over all years, with a limit on what a wild cell adds."""
    rates = ratio(deaths.sum(axis=1), exposures.sum(axis=1))[:, None]
    limited = np.minimum(deaths, 3 * rates * exposures + 5)
    return ratio(limited.sum(axis=1), exposures.sum(axis=1))[:, None]
