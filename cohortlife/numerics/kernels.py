"""Gaussian priors for indices over time and for curves over age."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from cohortlife.arrays import Floats, Ints

AGE_MARGIN = 10


@dataclass(frozen=True, kw_only=True)
class IndexPrior:
    """An index as the sum of four independent parts, each given by its standard deviation."""

    trend: float = 0.0
    """A constant yearly slope, which past the origin decays by `trend_persistence` a year."""
    trend_persistence: float = 1.0
    swing: float
    """A slope that wanders about zero, as an AR(1) with coefficient `swing_persistence`."""
    swing_persistence: float
    walk: float
    """The yearly steps of a random walk, whose effect is permanent."""
    shock: float
    """Independent departures that each last one year."""

    def covariance(self, size: int, origin: int) -> Floats:
        """The covariance over `size` times. All parts but the shocks are zero at `origin`."""
        times = np.arange(size)
        lags = np.abs(times[:, None] - times)
        steps = self.swing**2 * self.swing_persistence**lags + self.walk**2 * (lags == 0)
        slope = self.trend * self.trend_persistence ** (times - origin - 1).clip(0)
        levels = (steps + np.outer(slope, slope)).cumsum(axis=0).cumsum(axis=1)
        lasting = levels - levels[origin] - levels[:, [origin]] + levels[origin, origin]
        return lasting + self.shock**2 * np.eye(size)


@dataclass(frozen=True, eq=False)
class Kriging:
    """A Gaussian series' prior precision over the fitted times, and its forecast from them."""

    precision: Floats
    extension: Floats
    """(time, fitted time): the conditional mean is this matrix times the fitted values."""

    @classmethod
    def of(cls, covariance: Floats, known: int) -> Self:
        precision = cho_solve(cho_factor(covariance[:known, :known]), np.eye(known))
        return cls((precision + precision.T) / 2, covariance[:, :known] @ precision)


def cosine_basis(ages: Ints, shortest_length: float) -> tuple[Floats, Floats]:
    """Orthonormal cosines (age, wave) and their frequencies, on the ages and a margin.

    With variances from `spectral_density`, they make up a smooth random curve (Solin and Sarkka
    2020).
    """
    span = ages[-1] - ages[0] + 2 * AGE_MARGIN
    frequencies = np.pi / span * np.arange(int(2.6 * span / (np.pi * shortest_length)) + 1)
    waves = np.cos(np.outer(ages - ages[0] + AGE_MARGIN, frequencies))
    return waves * np.sqrt(np.where(frequencies > 0, 2, 1) / span), frequencies


def spectral_density(frequencies: Floats, length: float) -> Floats:
    """The spectral density of a curve whose covariance over d years is exp(-d^2 / 2 length^2)."""
    return np.sqrt(2 * np.pi) * length * np.exp(-((length * frequencies) ** 2) / 2)
