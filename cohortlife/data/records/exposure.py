"""Deaths and exact exposure, by age last birthday and calendar year.

A life is observed for whole days, from the first to the last, and a day is 1/365 or 1/366 of its
calendar year. In a common year, a birthday of 29 February falls on 1 March.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cohortlife.arrays import Floats, Ints, Mask
from cohortlife.data.members.values import Dates


@dataclass(frozen=True, eq=False, repr=False)
class Spells:
    """Parallel arrays, with an entry for each unbroken time in which a life was observed."""

    births: Dates
    firsts: Dates
    lasts: Dates
    died: Mask
    """Whether the life died on its last day."""

    def where(self, kept: Mask) -> Self:
        return type(self)(self.births[kept], self.firsts[kept], self.lasts[kept], self.died[kept])


@dataclass(frozen=True, eq=False)
class Cells:
    """Deaths and exposures as (weighting, age, cohort), where cohort = year - age."""

    ages: Ints
    cohorts: Ints
    deaths: Floats
    exposures: Floats


def count_cells(spells: Spells, weightings: Floats) -> Cells:
    """Add up the spells once for each row of `weightings`, which has a weight for every spell."""
    born, first_years, last_years = map(years_of, (spells.births, spells.firsts, spells.lasts))
    birth_months = spells.births.astype("datetime64[M]")
    months, days = birth_months.astype(int) % 12, (spells.births - birth_months).astype(int)
    firsts, ends = spells.firsts.astype(int), spells.lasts.astype(int) + 1
    # Before its birthday, a life is in the cells of the cohort after its year of birth.
    ages = np.arange((first_years - born).min() - 1, (last_years - born).max() + 1)
    cohorts = np.arange(born.min(), born.max() + 2)
    deaths, exposures = np.zeros((2, len(weightings), len(ages) * len(cohorts)))
    for year in range(first_years.min(), last_years.max() + 1):
        seen = np.flatnonzero((first_years <= year) & (last_years >= year))
        starts = (np.datetime64(f"{year}-01") + np.arange(13)).astype("datetime64[D]").astype(int)
        first, end = np.maximum(firsts[seen], starts[0]), np.minimum(ends[seen], starts[12])
        birthday = np.clip(starts[months[seen]] + days[seen], first, end)
        after = (year - born[seen] - ages[0]) * len(cohorts) + born[seen] - cohorts[0]
        before = after - len(cohorts) + 1
        died = spells.died[seen] & (last_years[seen] == year)
        at_death = np.where(birthday < end, after, before)[died]
        for at, weights in enumerate(weightings[:, seen]):
            deaths[at] += np.bincount(at_death, weights[died], deaths.shape[1])
            for places, lived in ((before, birthday - first), (after, end - birthday)):
                days_lived = np.bincount(places, weights * lived, deaths.shape[1])
                exposures[at] += days_lived / (starts[12] - starts[0])
    shape = len(weightings), len(ages), len(cohorts)
    return Cells(ages, cohorts, deaths.reshape(shape), exposures.reshape(shape))


def by_lives(spells: Spells) -> Cells:
    return count_cells(spells, np.ones((1, len(spells.died))))


def by_amounts(spells: Spells, amounts: Floats) -> Cells:
    """Cells weighted by amount, in the one unit that makes the variance of deaths their mean.

    That unit is the sum of squared amounts over the sum of amounts. It is taken among those who
    died, or among those expected to die if that is larger, since a few large pensions add to the
    doubt whether or not they ended.
    """
    cells = count_cells(spells, (amounts / amounts.max()) ** np.arange(3)[:, None])
    died, lived = cells.deaths.sum(axis=2), cells.exposures.sum(axis=2)
    rates = died[0] / np.where(lived[0] > 0, lived[0], np.inf)
    moments = (died.sum(axis=1), lived @ rates) if died[1].any() else (lived.sum(axis=1),)
    unit = max(squares / total for _, total, squares in moments)
    return Cells(cells.ages, cells.cohorts, cells.deaths[1:2] / unit, cells.exposures[1:2] / unit)


def years_of(dates: Dates) -> Ints:
    return dates.astype("datetime64[Y]").astype(int) + 1970
