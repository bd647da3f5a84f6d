"""The overall level of adult mortality year by year, and the shocks in it."""

from dataclasses import dataclass

import numpy as np

from cohortlife.arrays import Floats, Ints
from cohortlife.data.surface import Surface

RECENT_YEARS = 50
ADULT_AGES = (50, 90)
SHOCK_YEARS, BASELINE_YEARS, FEWEST_BASELINE_YEARS = 6, 10, 4
PANDEMIC_YEARS = range(2020, 2024)
SMALLEST_EXCESS, SUDDEN_RISE = 0.03, 0.07


@dataclass(frozen=True)
class MortalityLevel:
    """Log age-standardised mortality, up to a constant, with its Poisson variance."""

    years: Ints
    values: Floats
    noise: Floats


def mortality_level(surface: Surface) -> MortalityLevel:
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
    return MortalityLevel(surface.years[kept], values, 1 / deaths.sum(axis=0))


def recent_shock(surface: Surface) -> dict[int, float]:
    """Recent years that stand well above the trend before them, with their log excess.

    A bad winter, or a slowing of improvement, can look much like a shock. So outside the years of
    the COVID-19 pandemic, only a large and sudden rise counts.
    """
    level = mortality_level(surface)
    # A cohort cell spans the year of its label and the next, so those of 2019 hold part of 2020.
    labels = range(PANDEMIC_YEARS.start - (surface.layout == "cohort"), PANDEMIC_YEARS.stop)
    shock = {}
    if (pandemic := np.flatnonzero(np.isin(level.years, labels))).size:
        shock = _high_years(level, pandemic)
    for first in range(len(level.years))[1:][-SHOCK_YEARS:]:
        rise = level.values[first] - level.values[first - 1]
        noise = np.sqrt(level.noise[first] + level.noise[first - 1])
        if rise > SUDDEN_RISE + 2 * noise and level.years[first] not in labels:
            later = _high_years(level, np.arange(first, len(level.years)))
            if later.get(level.years[first], 0) > SUDDEN_RISE:
                return later | shock
    return shock


def _high_years(level: MortalityLevel, suspects: Ints) -> dict[int, float]:
    """Those that lie clearly above a line through the years before the first of them."""
    before = np.arange(suspects[0])[-BASELINE_YEARS:]
    if len(before) < FEWEST_BASELINE_YEARS:
        return {}
    times = level.years - level.years[before].mean()
    excess = level.values - np.polyval(np.polyfit(times[before], level.values[before], 1), times)
    variance = np.maximum((excess[before] ** 2).sum() / (len(before) - 2), level.noise)
    spread = np.sqrt(variance * (1 + 1 / len(before) + times**2 / (times[before] ** 2).sum()))
    is_high = excess > np.maximum(SMALLEST_EXCESS, 2 * spread)
    return {int(level.years[i]): float(excess[i]) for i in suspects if is_high[i]}
