"""Mortality year by year in a band of ages, with how much it ordinarily varies."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cohortlife.arrays import Floats, Ints, Mask
from cohortlife.data.surface import Surface
from cohortlife.numerics.interventions import InterventionSearch
from cohortlife.numerics.poisson import unit_deviances

FEWEST_DEATHS_A_YEAR = 3
# Yearly standard deviations of log mortality in a calm, large population: a winter that passes, a
# step that lasts, and a change of the trend. The trend itself is anything within a few percent.
PASSING, WALK, TREND_CHANGE, TREND = 0.012, 0.008, 0.002, 0.02
AGE_WEIGHTS = (65, 85), (1.0, 0.2)
WIDEST_CLOSED_GROUP, YOUNGEST_OPEN_AGE = 11, 65
OLDEST_CHILD, LEAST_SHARE_HELD = 14, 0.8
NEARBY_YEARS, VOLATILITY_YEARS = 11, 31
FIRST_PANDEMIC_YEAR, LAST_PEAK_YEAR, LAST_AFTERMATH_YEAR = 2020, 2022, 2023


@dataclass(frozen=True, eq=False)
class BandSeries:
    """The log of deaths over those expected at each age's mean rate, in the years with cells."""

    ages: tuple[int, int]
    years: Ints
    values: Floats
    covariance: Floats
    deaths: Floats
    """The deaths that the years nearby would lead one to expect."""

    @classmethod
    def of(
        cls,
        surface: Surface,
        counts: tuple[Floats, Floats],
        ages: tuple[int, int],
        least_volatility: float,
    ) -> Self | None:
        """From the surface's `used_counts`. None if the band has too few deaths to judge."""
        rows = (surface.ages >= ages[0]) & (surface.ages <= ages[1])
        deaths, exposures = _readable_counts(surface, counts, rows)
        # Winters move the oldest most, so they count for less. The scale keeps the noise Poisson.
        weights, totals = np.interp(surface.ages[rows], *AGE_WEIGHTS), deaths.sum(axis=1)
        weights *= weights @ totals / max(weights**2 @ totals, 1e-300)
        deaths, exposures = weights[:, None] * deaths, weights[:, None] * exposures
        standard = deaths.sum(axis=1) / np.maximum(exposures.sum(axis=1), 1e-300)
        kept = standard @ exposures > 0
        died, expected = deaths.sum(axis=0)[kept], (standard @ exposures)[kept]
        if not kept.any() or died.mean() < FEWEST_DEATHS_A_YEAR:
            return None
        values = np.log((died + 0.5) / expected)
        usual = expected * np.exp(_running_median(values, NEARBY_YEARS))
        # The variance at which a departure from the usual is as unlikely as it is for a Poisson.
        deviances = unit_deviances(died + 0.5, usual)
        squares = np.log((died + 0.5) / usual) ** 2
        noise = np.where(deviances > 1, squares / np.maximum(deviances, 1), 1 / usual)
        years, held = surface.years[kept], surface.ages[rows]
        volatility = np.maximum(_volatility(years, values, 1 / usual), least_volatility)
        covariance = _covariance(years, volatility) + np.diag(noise)
        return cls((int(held[0]), int(held[-1])), years, values, covariance, usual)

    def search(self) -> InterventionSearch:
        return copy(self._fresh_search)  # a search replaces its arrays, and never alters them

    @cached_property
    def _fresh_search(self) -> InterventionSearch:
        return InterventionSearch(self.values, self.covariance)


def _readable_counts(
    surface: Surface, counts: tuple[Floats, Floats], rows: Mask
) -> tuple[Floats, Floats]:
    """A band's deaths and exposures as (age, year), where its mix of ages cannot mislead."""
    # The rate of a wide group of old ages swings as large and small cohorts enter it.
    is_open = (surface.age_widths > WIDEST_CLOSED_GROUP) & (surface.ages >= YOUNGEST_OPEN_AGE)
    deaths, exposures = (each[rows] * ~is_open[rows, None] for each in counts)
    if surface.layout == "cohort" and (surface.ages[rows] <= OLDEST_CHILD).all():
        # Cohort data end with only the older children, who have gained less than the younger ones.
        usual = deaths.sum(axis=1) / np.maximum((exposures > 0).sum(axis=1), 1)
        is_whole = usual @ (exposures > 0) > LEAST_SHARE_HELD * usual.sum()
        return deaths * is_whole, exposures * is_whole
    return deaths, exposures


def _running_median(values: Floats, width: int) -> Floats:
    """The window keeps its width at the ends, so that one odd year never outvotes the rest."""
    width = min(width, len(values))
    ordered = np.sort(sliding_window_view(values, width))  # a third of np.median's time
    medians = (ordered[:, (width - 1) // 2] + ordered[:, width // 2]) / 2
    return medians[(np.arange(len(values)) - width // 2).clip(0, len(medians) - 1)]


def _volatility(years: Ints, values: Floats, noise: Floats) -> Floats:
    """How many times the calm variation each year's decades show, net of Poisson noise.

    The pandemic is left out, since in a short series it would make any flaw look ordinary.
    """
    kept = (years < FIRST_PANDEMIC_YEAR) | (years > LAST_PEAK_YEAR)
    if kept.sum() < NEARBY_YEARS:
        return np.ones(len(values))
    bends = np.pad(np.abs(np.diff(values[kept], 2)), 1, "edge")
    variance = (1.4826 * _running_median(bends, VOLATILITY_YEARS)) ** 2
    calm = 6 * PASSING**2 + 2 * WALK**2
    # A median of so few bends is itself noisy, so more than the mean noise is taken off.
    beyond_noise = variance - 1.5 * 6 * _running_median(noise[kept], VOLATILITY_YEARS)
    return np.interp(years, years[kept], np.sqrt(np.maximum(beyond_noise, 0) / calm))


def _covariance(years: Ints, volatility: Floats) -> Floats:
    gaps = np.diff(years, prepend=years[0])
    walked = np.cumsum(gaps * (WALK * volatility) ** 2)
    ramps = (years[:, None] - years).clip(0) * TREND_CHANGE * volatility * np.sqrt(gaps)
    line = TREND * (years - years[0])
    lasting = np.minimum.outer(walked, walked) + ramps @ ramps.T + np.outer(line, line)
    return lasting + np.diag((PASSING * volatility) ** 2)
