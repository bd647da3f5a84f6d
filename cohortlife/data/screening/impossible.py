"""Find years that cannot be true, however many they are: no deaths at all, or tenfold ones.

The search for odd years would take a long run of them for a real step, and a high one for a crisis.
"""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from cohortlife.arrays import Floats, Mask
from cohortlife.data.flaws import Flaw, FlawKind
from cohortlife.data.screening.departures import ends, ratio, used_counts
from cohortlife.data.surface import Surface

BLOCK_AGES, NEAREST_YEARS = 5, 7
# Where so many deaths are expected, none at all has a chance of 3 in ten million.
MANY_DEATHS = 15
# Wars have multiplied the deaths of young men by more, but no crisis those of the middle-aged.
SETTLED_AGE, LARGEST_CRISIS = 45, 10


def find_impossible_years(surface: Surface) -> list[Flaw]:
    deaths, exposures = used_counts(surface)
    starts = np.arange(0, len(surface.ages), BLOCK_AGES)
    died, lived = (np.add.reduceat(each, starts) for each in (deaths, exposures))
    expected = np.zeros(died.shape)
    for block in range(len(starts)):
        if (empty := (died[block] == 0) & (lived[block] > 0)).any():
            expected[block, empty] = _expected(died[block], lived[block], empty)
    found: dict[int, tuple[FlawKind, tuple[int, int], float]] = {}
    for column in np.flatnonzero(expected.sum(axis=0) > MANY_DEATHS):
        for first, stop in _runs(died[:, column] == 0):
            if expected[first:stop, column].sum() > MANY_DEATHS:
                ages = ends(surface.ages[first * BLOCK_AGES : stop * BLOCK_AGES])
                found[int(surface.years[column])] = "too_few_deaths", ages, 0.0

    died, lived = (each[surface.ages >= SETTLED_AGE].sum(axis=0) for each in (deaths, exposures))
    sizes = ratio(died, usual := _expected(died, lived, np.full(len(died), True)))
    for column in np.flatnonzero((sizes > LARGEST_CRISIS) & (died > usual + MANY_DEATHS)):
        found[int(surface.years[column])] = "too_many_deaths", ends(surface.ages), sizes[column]

    flaws = []
    numbered = enumerate(sorted(found))
    for _, run in groupby(numbered, lambda each: (found[each[1]][:2], each[1] - each[0])):
        years = [year for _, year in run]
        kind, ages, size = found[years[0]]
        flaws.append(Flaw(kind, ages, (years[0], years[-1]), float(size)))
    return flaws


def _expected(died: Floats, lived: Floats, wanted: Mask) -> Floats:
    """Deaths in the `wanted` years, at the median rate of the nearest years that have any.

    Where deaths are rare, those years overstate the rate, so one death of each is not counted.
    """
    known = np.flatnonzero(died > 0)
    if not known.size:
        return np.zeros(np.count_nonzero(wanted))
    count = min(NEAREST_YEARS, len(known))
    firsts = (np.searchsorted(known, np.flatnonzero(wanted)) - count // 2).clip(
        0, len(known) - count
    )
    nearest = known[firsts[:, None] + np.arange(count)]
    rates = np.sort(np.maximum(died[nearest] - 1, 0) / lived[nearest])[:, (count - 1) // 2]
    return rates * lived[wanted]


def _runs(flags: Mask) -> Iterator[tuple[int, int]]:
    """The start and stop of each run of true values."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return zip(edges[::2], edges[1::2], strict=True)
