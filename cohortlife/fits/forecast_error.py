"""The error of an extrapolation, which no model's own future holds in full.

Log rates h years past the data are shifted by a random walk plus h times an error in the trend.
One such shift moves all ages together; a second, smaller one tilts the young against the old.
Scenarios hold only what lasts. A single year's deaths also show a passing departure. Years inside
the data that were not seen have both, so that intervals widen across a gap.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from cohortlife.arrays import Floats, Ints, Mask
from cohortlife.data.level import MortalityLevel, mortality_level
from cohortlife.data.surface import Surface
from cohortlife.fits.estimate import Estimate
from cohortlife.options import OLDEST_AGE

# A short or noisy history says little about either scale, so each is shrunk toward a value
# typical of national populations, which counts as this many independent observations.
TYPICAL_WALK, TYPICAL_TREND, TYPICAL_PASSING, PRIOR_OBSERVATIONS = 0.015, 0.007, 0.012, 8
WALK_LAG, TREND_LAG = 3, 10
TREND_DEGREES_OF_FREEDOM = 5
TREND_PERSISTENCE = 0.985
FADING_AGES = (70, 110)


@dataclass(frozen=True, eq=False)
class ForecastError:
    walk_scale: float
    trend_scale: float
    passing_scale: float
    """Of a hard or a mild winter, which moves all ages for one year. `factors` leaves it out."""
    horizons: Ints
    """Years past the data for each (age, cohort); zero in every cell in use."""
    loadings: Floats
    """How each of the two shifts acts at each age: (shift, age)."""
    gap_cells: Mask
    """The cells of years inside the data that were not seen."""
    gap_errors: Floats
    """(gap cell, gap year): turns independent standard normals into the shifts of those cells."""

    @classmethod
    def of(cls, estimate: Estimate) -> Self | None:
        """On all ages from the first, if the estimate's model takes the process."""
        plan, model = estimate.plan, estimate.plan.settings.model
        if not model.adds_forecast_error:
            return None
        ages = np.arange(plan.surface.ages[0], OLDEST_AGE + 1)
        return cls.from_history(
            estimate.used_surface, ages, plan.problem.cohorts, plan.data.shock_ages
        )

    @classmethod
    def from_history(
        cls, surface: Surface, ages: Ints, cohorts: Ints, shock_years: Iterable[int] = ()
    ) -> Self:
        used = surface.weights > 0
        last_year = surface.cell_years[used].max()
        last_cohort = surface.cohorts[used.any(axis=0)][-1]
        horizons = np.maximum(ages[:, None] + cohorts - last_year, cohorts - last_cohort).clip(0)
        fading = np.interp(ages, FADING_AGES, (1, 0))
        tilt = np.interp(ages, (30, 75, 100), (1, 0, -0.5))
        level = mortality_level(surface)
        walk = _scale(level, WALK_LAG, TYPICAL_WALK, growth=2 * WALK_LAG)
        trend = _scale(level, TREND_LAG, TYPICAL_TREND, growth=TREND_LAG**2, walk=walk)
        # Not net of the walk, whose own scale already holds these departures.
        passing = _scale(level, 1, TYPICAL_PASSING, growth=6)
        seen, years = surface.weighted_years, ages[:, None] + cohorts
        gaps = np.setdiff1d(np.arange(seen[0], seen[-1]), [*seen, *shock_years])
        gap_cells = np.isin(years, gaps)
        errors = _bridge(gaps, seen, walk, passing)[np.searchsorted(gaps, years[gap_cells])]
        errors *= fading[gap_cells.nonzero()[0], None]
        loadings = np.stack([fading, fading * tilt])
        return cls(walk, trend, passing, horizons, loadings, gap_cells, errors)

    def factors(self, rng: np.random.Generator, paths: int, ages: int) -> Floats:
        """What multiplies the rates at the first `ages`, as (path, age, cohort)."""
        shifts, longest = len(self.loadings), len(self._trend_steps)
        trends = rng.standard_t(TREND_DEGREES_OF_FREEDOM, (paths, shifts, 1))
        yearly = self.walk_scale * rng.standard_normal((paths, shifts, longest))
        walks = np.zeros((paths, shifts, longest + 1), "float32")
        walks[..., 1:] = (yearly + trends * self._trend_steps).cumsum(axis=-1)
        by_horizon = np.exp(self._by_age[:ages] @ walks)
        factors = by_horizon.reshape(paths, -1).take(self._cells[:ages], axis=1, mode="wrap")
        if self.gap_errors.size:
            normals = rng.standard_normal((paths, self.gap_errors.shape[1]))
            cells = self.gap_cells[:ages]
            factors[:, cells] *= np.exp(normals @ self.gap_errors[: cells.sum()].T)
        return factors

    @cached_property
    def _by_age(self) -> Floats:
        return self.loadings.T.astype("float32", order="C")

    @cached_property
    def _trend_steps(self) -> Floats:
        return self.trend_scale * TREND_PERSISTENCE ** np.arange(self.horizons.max())

    @cached_property
    def _cells(self) -> Ints:
        """Each cell's flat position in a table by age and horizon."""
        return np.arange(len(self.horizons))[:, None] * (self.horizons.max() + 1) + self.horizons


def _bridge(gaps: Ints, seen: Ints, walk: float, passing: float) -> Floats:
    """The root of the covariance of unseen years: a walk tied to the years on either side, plus
    each year's own winter."""
    after = np.searchsorted(seen, gaps)
    since, until = gaps - seen[after - 1], seen[after] - gaps
    tied = np.minimum.outer(since, since) * np.minimum.outer(until, until) / (since + until)
    covariance = walk**2 * tied * (after[:, None] == after) + passing**2 * np.eye(len(gaps))
    return np.linalg.cholesky(covariance)


def _scale(
    level: MortalityLevel, lag: int, typical: float, growth: int, walk: float = 0.0
) -> float:
    """A scale s, from how far the trend of `lag` years missed the next `lag` in the past.

    Those misses have the variance growth * s^2, plus Poisson noise and what a known `walk` adds.
    """
    if len(level.years) <= 2 * lag:
        return typical
    misses = level.values[2 * lag :] - 2 * level.values[lag:-lag] + level.values[: -2 * lag]
    noise = (6 * np.median(level.noise) + 2 * lag * walk**2) / growth
    # The median keeps a war or a pandemic from setting the scale.
    variance = max((1.4826 * np.median(np.abs(misses))) ** 2 / growth - noise, 0.0)
    observations = len(misses) / lag * (typical**2 / (typical**2 + noise)) ** 2
    pooled = observations * variance + PRIOR_OBSERVATIONS * typical**2
    return float(np.sqrt(pooled / (observations + PRIOR_OBSERVATIONS)))
