"""The overall level of adult mortality year by year, and the shocks in it."""

from dataclasses import dataclass

import numpy as np

from cohortlife.arrays import Floats, Ints
from cohortlife.data.surface import Surface

RECENT_YEARS = 50
ADULT_AGES = (50, 90)
SHOCK_YEARS, BASELINE_YEARS, FEWEST_BASELINE_YEARS = 6, 10, 5
SMALLEST_SHOCK = 0.04


@dataclass(frozen=True)
class Level:
    """Log age-standardised mortality, up to a constant, with its Poisson variance."""

    years: Ints
    values: Floats
    noise: Floats


def mortality_level(surface: Surface) -> Level:
    """Chain each year to the one before on the ages that both hold. Zero weights are skipped."""
    adult = (surface.ages >= ADULT_AGES[0]) & (surface.ages <= ADULT_AGES[1])
    rows = adult if adult.sum() >= 5 else np.ones_like(adult)
    deaths, exposures = (
        surface.by_year(values * (surface.weights > 0))[rows]
        for values in (surface.deaths, surface.exposures)
    )
    kept = np.flatnonzero(deaths.sum(axis=0) > 0)[-RECENT_YEARS:]
    deaths, exposures = deaths[:, kept], exposures[:, kept]
    standard = deaths.sum(axis=1) / np.maximum(exposures.sum(axis=1), 1e-300)
    expected = exposures * standard[:, None]
    both = (expected[:, 1:] > 0) & (expected[:, :-1] > 0)

    def log_ratios(years: slice) -> Floats:
        actual, usual = ((values[:, years] * both).sum(axis=0) for values in (deaths, expected))
        return np.log((actual + 0.5) / (usual + 0.5))

    changes = log_ratios(np.s_[1:]) - log_ratios(np.s_[:-1])
    values = np.concatenate([[0.0], np.cumsum(changes)])[: len(kept)]
    return Level(surface.years[kept], values, 1 / deaths.sum(axis=0))


def recent_shock(surface: Surface) -> dict[int, float]:
    """The last years that stand far above the trend before them, with their log excess."""
    level = mortality_level(surface)
    count = len(level.years)
    for first in range(max(count - SHOCK_YEARS, FEWEST_BASELINE_YEARS), count):
        before = np.s_[max(first - BASELINE_YEARS, 0) : first]
        times = level.years - level.years[before].mean()
        line = np.polyval(np.polyfit(times[before], level.values[before], 1), times)
        excess, span = level.values - line, len(times[before])
        variance = np.maximum((excess[before] ** 2).sum() / (span - 2), level.noise)
        spread = np.sqrt(variance * (1 + 1 / span + times**2 / (times[before] ** 2).sum()))
        if excess[first] > max(SMALLEST_SHOCK, 3 * spread[first]):
            high = np.flatnonzero(excess > np.maximum(SMALLEST_SHOCK / 2, 1.5 * spread))
            return {int(level.years[i]): float(excess[i]) for i in high if i >= first}
    return {}
