"""How fast mortality has been falling at each age, in some populations or internationally."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files
from typing import Self

import numpy as np

from cohortlife.arrays import Floats, Ints
from cohortlife.data.surface import Surface
from cohortlife.numerics.local_lines import local_lines

FIRST_AGES = np.array([0, 1, *range(5, 100, 5)])
"""Of the age groups, the last of which ends at 99."""
MIDDLE_AGES = (FIRST_AGES + np.append(FIRST_AGES[1:], 100) - 1) / 2
SMOOTHED_OVER_AGES = 7
FADING_AGES = (97, 110)
# An age group with this many deaths a year counts half as much as a very large one.
DEATHS_FOR_HALF_A_SAY = 600


@dataclass(frozen=True, eq=False)
class AgeGroupLevels:
    """Log mortality as (age group, year), up to a constant in each group."""

    years: Ints
    values: Floats
    weights: Floats

    @classmethod
    def of(cls, surface: Surface) -> Self:
        """Chain each year with weight to the one before, so that none depends on a later one."""
        used = surface.weighted_years - surface.years[0]
        deaths, exposures = (
            surface.by_year(values * surface.weights)[:, used]
            for values in (surface.deaths, surface.exposures)
        )
        groups = age_groups(surface.ages)
        both = (exposures[:, 1:] > 0) & (exposures[:, :-1] > 0)
        pooled = np.maximum(exposures[:, 1:] + exposures[:, :-1], 1e-300)
        standard = (deaths[:, 1:] + deaths[:, :-1]) / pooled

        def log_ratios(years: slice) -> Floats:
            actual, expected = deaths[:, years], exposures[:, years] * standard
            return np.log((groups @ (both * actual) + 0.5) / (groups @ (both * expected) + 0.5))

        changes = log_ratios(np.s_[1:]) - log_ratios(np.s_[:-1])
        values = np.pad(changes.cumsum(axis=1), ((0, 0), (1, 0)))
        return cls(surface.weighted_years, values, say_of(groups @ deaths))

    def counted_as(self, populations: float) -> Self:
        return replace(self, weights=self.weights * populations)

    def slope_sums(self, last_year: int, memory: float) -> Floats:
        """The numerator and denominator of a least-squares slope, as (2, age group).

        A year's weight falls by a factor e in `memory` years. Later years are not read.
        """
        known = self.years <= last_year
        times = self.years[known] - last_year
        weights = self.weights[:, known] * np.exp(times / memory)
        total = np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
        centred = times - (weights * times).sum(axis=1, keepdims=True) / total
        return (weights * centred * [self.values[:, known], centred]).sum(axis=-1)


def age_groups(ages: Ints) -> Floats:
    """As (age group, age): 1 where the age is in the group."""
    ends = np.append(FIRST_AGES[1:], 100)
    return 1.0 * ((ages >= FIRST_AGES[:, None]) & (ages < ends[:, None]))


def say_of(deaths: Floats) -> Floats:
    """From 0 to 1. Past a few thousand deaths, more of them say no more about other countries."""
    return deaths / (deaths + DEATHS_FOR_HALF_A_SAY)


def by_single_ages(values: Floats, weights: Floats, ages: Ints) -> Floats:
    """Smooth a value for each age group, and fade it to nothing at the oldest ages."""
    if not (known := MIDDLE_AGES[weights > 0]).size:
        return np.zeros(len(ages))
    inside = ages.clip(known[0] - 2, known[-1] + 2)
    smooth = local_lines(inside, MIDDLE_AGES, values, weights, SMOOTHED_OVER_AGES)
    return smooth * np.interp(ages, FADING_AGES, (1, 0))


def pooled_pace(
    levels: Sequence[AgeGroupLevels], ages: Ints, last_year: int, memory: float
) -> Floats:
    """The yearly fall in log mortality at each age: one slope through all these levels."""
    products, squares = np.sum([each.slope_sums(last_year, memory) for each in levels], axis=0)
    return by_single_ages(-products / np.maximum(squares, 1e-300), squares, ages)


@cache
def international_levels() -> AgeGroupLevels:
    """The bundled prior. The file's first lines say what it is."""
    lines = files(__package__).joinpath("international.csv").read_text("utf-8").splitlines()
    rows = np.loadtxt([line for line in lines if line[0].isdigit()], delimiter=",")
    values = -rows[:, 1:].T.cumsum(axis=1) / 100
    return AgeGroupLevels(rows[:, 0].astype(int), values, np.ones(values.shape))
