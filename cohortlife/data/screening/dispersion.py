"""Find deaths whose variance is far from Poisson's, as when they are amounts of money.

The recent cells are tiled into blocks, each with its own effect for every age and every year. These
absorb heaping, crises and empty years. Pearson residuals are then compared along cohorts, which
cancels cohort effects, and the blocks that disagree with the rest are left out.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.data.flaws import Flaw
from cohortlife.data.surface import Surface

RECENT_YEARS = 40
BLOCK_SIDE = 10
# A block with more than this multiple of the median dispersion holds some other flaw.
WILD_BLOCK = 3.0
# The true rate of a cell varies by about this much, which in a large country dwarfs Poisson noise.
CELL_VARIATION = 0.025
# Few countries have more deaths in a cell, so larger numbers earn no larger allowance.
NATIONAL_DEATHS = 1e5
# Data whose noise implies more deaths in a cell than this are not a sample of anything.
NOISE_FREE_DEATHS = 1e6
FEW_DEATHS = 10
LEAST_OVERDISPERSION = 1.5
# Counts that were shared between neighbouring cells keep about half their variance.
MOST_UNDERDISPERSION = 1 / 3


def find_dispersion(surface: Surface) -> list[Flaw]:
    """One flaw over all the cells, if the variance of deaths is clearly far from their mean."""
    dispersion = 1 if surface.is_scaled else estimate_dispersion(surface)
    if dispersion == 1:
        return []
    ages, years = ((int(axis[0]), int(axis[-1])) for axis in (surface.ages, surface.years))
    return [Flaw("dispersion", ages, years, dispersion)]


def estimate_dispersion(surface: Surface) -> float:
    """The variance of deaths over their mean, or exactly 1 unless it is clearly far from that.

    It is proportional to the unit, so dividing by it gives the same data from any unit.
    """
    deaths, exposures = _recent_counts(surface)
    if min(deaths.shape) < 2:
        return 1.0
    blocks = _Blocks.fit(_tiled(deaths), _tiled(exposures))
    by_cohort, by_year = blocks.contrast(1, 1), blocks.contrast(0, 1)
    # Age groups have no neighbour in their cohort, but next year's group is mostly the same lives.
    squares, freedom = np.where(by_cohort[1] > by_year[1] / 2, by_cohort, by_year)
    used = freedom > 0.1
    if not squares[used].any():
        return 1.0
    ratios, freedom, sizes = squares[used] / freedom[used], freedom[used], blocks.cell_deaths[used]
    rough = _quantile(ratios, freedom, 0.5)
    if _quantile(sizes, freedom, 0.5) >= NOISE_FREE_DEATHS * rough:
        return 1.0
    # Where deaths are many, real variation hides the noise of counting. Where they are few, the
    # age and year effects swallow the largest amounts. Both kinds of block say less.
    counts = sizes / rough
    weights = freedom / (1 + CELL_VARIATION**2 * counts + FEW_DEATHS / counts)
    dispersion = _pooled(ratios, weights)
    allowed = 1 + CELL_VARIATION**2 * np.minimum(sizes, NATIONAL_DEATHS)
    # Four standard errors of the log, with a variance twice chi-squared's for sparse cells.
    doubt = np.exp(4 * np.sqrt(4 / freedom.sum()))
    if _pooled(ratios / allowed, weights) > max(LEAST_OVERDISPERSION, doubt):
        return dispersion
    # Smoothing cannot be ruled out from a few ages.
    if dispersion * doubt < MOST_UNDERDISPERSION and len(deaths) >= BLOCK_SIDE:
        # Noise from counting has one dispersion at all ages. That from rounded rates does not.
        even = _quantile(ratios, weights, 0.75) < 4 * _quantile(ratios, weights, 0.25)
        variance = dispersion * _quantile(sizes, weights, 0.5)
        if even and blocks.are_independent() and not _is_rounding(deaths, variance):
            return dispersion
    return 1.0


def _recent_counts(surface: Surface) -> tuple[Floats, Floats]:
    """Deaths and exposures as (age, year), with each age group's totals at its first age."""
    used = surface.weights > 0
    deaths, exposures = surface.deaths * used, surface.exposures * used
    if surface.groups is not None:
        _, first, group = np.unique(surface.groups[used], return_index=True, return_inverse=True)
        places = np.flatnonzero(used)[first][group]
        deaths, exposures = (
            np.bincount(places, values[used], used.size).astype(float).reshape(used.shape)
            for values in (deaths, exposures)
        )
    deaths, exposures = surface.by_year(deaths), surface.by_year(exposures)
    years = np.flatnonzero(deaths.any(axis=0))[-RECENT_YEARS:]
    return deaths[:, years], exposures[:, years]


def _tiled(values: Floats) -> Floats:
    """Cut (age, year) into (block, age, year) of nearly equal blocks, padded with zeros."""
    counts = [max(1, round(length / BLOCK_SIDE)) for length in values.shape]
    # At least as long as the longest contrast.
    sides = [max(3, -(-size // count)) for size, count in zip(values.shape, counts, strict=True)]
    padded = np.zeros((counts[0] * sides[0], counts[1] * sides[1]))
    padded[: values.shape[0], : values.shape[1]] = values
    return padded.reshape(counts[0], sides[0], counts[1], -1).swapaxes(1, 2).reshape(-1, *sides)


@dataclass(frozen=True)
class _Blocks:
    """The fit of age and year effects in each block. Arrays are (block, age, year)."""

    expected: Floats
    """NaN in the cells that tell nothing."""
    residuals: Floats
    age_shares: Floats
    year_shares: Floats
    cell_deaths: Floats
    """The mean deaths in a cell, for each block."""

    @classmethod
    def fit(cls, deaths: Floats, exposures: Floats) -> Self:
        by_age, by_year = deaths.sum(2, keepdims=True), deaths.sum(1, keepdims=True)
        expected = exposures
        for _ in range(4):
            expected = expected * _divided(by_age, expected.sum(2, keepdims=True))
            expected = expected * _divided(by_year, expected.sum(1, keepdims=True))
        total = by_age.sum(1, keepdims=True)
        mean = _divided(total, (expected > 0).sum((1, 2), keepdims=True))
        # One death where almost none is expected would outweigh the rest of its block.
        expected = np.where(expected > 0.05 * mean, expected, np.nan)
        shares = _divided(by_age, total), _divided(by_year, total)
        return cls(expected, (deaths - expected) / np.sqrt(expected), *shares, mean.ravel())

    def contrast(self, ages: int, years: int) -> Floats:
        """Compare each residual with the one so many ages and years on.

        Returns each block's sum of squared differences, and what Poisson deaths would give, which
        serves as its degrees of freedom. With age shares p and year shares q, the covariance of
        residuals (i, j) and (k, l) is (δik - √(pi pk)) (δjl - √(qj ql)).
        """
        _, height, width = self.residuals.shape
        here, there = np.s_[:, : height - ages, : width - years], np.s_[:, ages:, years:]
        p, next_p = self.age_shares[:, : height - ages], self.age_shares[:, ages:]
        q, next_q = self.year_shares[:, :, : width - years], self.year_shares[:, :, years:]
        covariance = ((ages == 0) - np.sqrt(p * next_p)) * ((years == 0) - np.sqrt(q * next_q))
        # With these weights, a factor that the two cells share cancels exactly.
        share = self.expected[there] / (self.expected[here] + self.expected[there])
        gaps = np.sqrt(share) * self.residuals[here] - np.sqrt(1 - share) * self.residuals[there]
        variance = (
            share * (1 - p) * (1 - q)
            + (1 - share) * (1 - next_p) * (1 - next_q)
            - 2 * np.sqrt(share * (1 - share)) * covariance
        )
        return np.stack([np.nansum(gaps**2, (1, 2)), np.nansum(variance, (1, 2))])

    def are_independent(self) -> bool:
        """Whether neighbours differ as much as cells further apart, unlike in smoothed data."""
        for ages, years in ((1, 0), (0, 1), (1, 1)):
            near, far = self.contrast(ages, years), self.contrast(3 * ages, 3 * years)
            used = (near[1] > 1) & (far[1] > 1) & (far[0] > 0)
            ratios = _divided(near[0] * far[1], near[1] * far[0])[used]
            if used.any() and _quantile(ratios, far[1, used], 0.5) < 0.6:
                return False
        return True


def _is_rounding(deaths: Floats, variance: float) -> bool:
    """Whether the deaths are whole, or have so few decimals that rounding explains the variance."""
    for decimals in range(7):
        steps = deaths * 10**decimals
        if np.abs(steps - steps.round()).max() < 1e-4:
            # Rounding adds a twelfth of the squared step.
            return decimals == 0 or bool(variance < 0.5 * 100.0**-decimals)
    return False


def _pooled(ratios: Floats, weights: Floats) -> float:
    """The mean without wild blocks. A median would be too low for amounts, which are skewed."""
    tame = ratios <= WILD_BLOCK * _quantile(ratios, weights, 0.5)
    return float(np.average(ratios[tame], weights=weights[tame]))


def _quantile(values: Floats, weights: Floats, level: float) -> float:
    order = values.argsort()
    reached = weights[order].cumsum()
    return float(values[order[reached.searchsorted(level * reached[-1])]])


def _divided(top: Floats, bottom: Floats) -> Floats:
    return top / np.where(bottom > 0, bottom, np.inf)
