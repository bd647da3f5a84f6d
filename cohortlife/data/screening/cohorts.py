"""Cohorts and single cells whose death rates are far out of line with their neighbours."""

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.data.flaws import Flaw
from cohortlife.data.screening.departures import (
    FLANK,
    Run,
    deviate,
    ends,
    odd_runs,
    ratio,
    support,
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
    # Infant rates change too fast, and the last ages hold too few, to judge a cohort by.
    exposures[(surface.ages < 1) | (surface.ages >= 100)] = 0
    deaths *= exposures > 0
    columns = (surface.years - surface.ages[:, None] - surface.cohorts[0]).clip(
        0, len(surface.cohorts) - 1
    )
    births = _uneven_births(surface)
    runs = np.arange(len(births))[:, None] + np.arange(MOST_ADJACENT)
    allowed = np.maximum.accumulate(births.take(runs, mode="clip"), axis=1) + 0.005 * np.arange(
        MOST_ADJACENT
    )
    least = np.log(ODD_COHORT) + allowed, np.log(ODD_COHORT_AT_AN_END) + allowed
    flaws: list[Flaw] = []
    while len(flaws) < MOST_RUNS:
        expected = _local_fit(deaths, exposures)
        died, due = (
            np.bincount(columns.ravel(), values.ravel(), len(surface.cohorts))
            for values in (deaths, expected)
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
        flaws.append(Flaw("odd_cohorts", ends(ages), ends(years), run.size, cohorts))
        deaths[cells] = exposures[cells] = 0
    return flaws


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
        around = (
            np.where(used, of_neighbour(values, -1) + of_neighbour(values, 1), 0).sum(axis=0) / 2
        )
        kinks.append(np.log(((values * used).sum(axis=0) + 1) / (around + 1)))
    shared = np.minimum(*np.abs(kinks)) * (kinks[0] * kinks[1] > 0)
    # Small kinks are everywhere, and distort nothing.
    shared[shared < 0.04] = 0
    return np.minimum(window_sums(shared, 1), MOST_FROM_BIRTHS)


def find_odd_cells(surface: Surface) -> list[Flaw]:
    """Cells far from the ages above and below, and from the years before and after, all alike."""
    deaths, exposures = used_counts(surface)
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
    sides = padded[
        :, rows[:, None] + FLANK + steps[:, 0], columns[:, None] + FLANK + steps[:, 1]
    ].sum(axis=-1)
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
    return [
        Flaw(
            "odd_cell",
            ends(surface.ages[rows[[i]]]),
            ends(surface.years[columns[[i]]]),
            float(sizes[i]),
        )
        for i in wild[np.argsort(-clarity[wild])][:MOST_CELLS]
    ]


def _age_profile(deaths: Floats, exposures: Floats) -> Floats:
    """Each age's rate over all years, with a limit on what a wild cell adds."""
    rates = ratio(deaths.sum(axis=1), exposures.sum(axis=1))[:, None]
    limited = np.minimum(deaths, 3 * rates * exposures + 5)
    return ratio(limited.sum(axis=1), exposures.sum(axis=1))[:, None]
