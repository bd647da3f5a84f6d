"""The Poisson deviance, and the way back from a deviance residual to a count."""

import numpy as np
from scipy.special import lambertw, xlogy

from cohortlife.arrays import Floats

SMALLEST_EXPANDED_MEAN = 10


def unit_deviances(deaths: Floats, expected: Floats) -> Floats:
    """2 (d log(d / e) - (d - e)) for each cell; zero where both are zero."""
    ratio = deaths / np.maximum(expected, 1e-200)
    return np.maximum(2 * (xlogy(deaths, ratio) - deaths + expected), 0.0)


def deviance_residuals(deaths: Floats, expected: Floats) -> Floats:
    return np.sign(deaths - expected) * np.sqrt(unit_deviances(deaths, expected))


def deaths_from_residuals(residuals: Floats, expected: Floats) -> Floats:
    """The deaths that have these deviance residuals, or zero where none is low enough.

    With u = d / e and k = r^2 / 2e - 1, the equation u log u - u = k has the roots
    u = exp(1 + W(k / e^1)), one on each real branch of Lambert's W.
    """
    k = residuals**2 / (2 * expected) - 1
    reachable = (residuals > 0) | (k < 0)
    argument = np.maximum(np.where(reachable, k, -0.5) / np.e, 1e-16 - 1 / np.e)
    roots = lambertw(argument, np.where(residuals > 0, 0, -1)).real
    return np.where(reachable, expected * np.exp(1 + roots), 0.0)


class PoissonCounts:
    """Draws counts around the same means again and again, faster than numpy can.

    A count with a large mean is the whole part of a polynomial in a normal deviate, which is the
    Cornish-Fisher expansion of its quantile. That is the exact quantile in all but one draw in a
    thousand, and is then off by one.
    """

    def __init__(self, means: Floats) -> None:
        self._small = np.flatnonzero(means < SMALLEST_EXPANDED_MEAN)
        self._large = np.flatnonzero(means >= SMALLEST_EXPANDED_MEAN)
        self._small_means, large = means[self._small], means[self._large]
        roots = np.sqrt(large)
        self._coefficients = (
            1 / (270 * large),
            -1 / (72 * roots),
            1 / 6 + 7 / (810 * large),
            roots - 1 / (36 * roots),
            large + 1 / 3 - 8 / (405 * large),
        )

    def draw(self, rng: np.random.Generator) -> Floats:
        large = self.at(rng.standard_normal(len(self._large)))
        if not self._small.size:
            return large
        counts = np.empty(len(self._small) + len(large))
        counts[self._small], counts[self._large] = rng.poisson(self._small_means), large
        return counts

    def at(self, normals: Floats) -> Floats:
        """The counts of the large means that have the same ranks as these normal deviates."""
        counts = self._coefficients[0].copy()
        for coefficient in self._coefficients[1:]:
            counts *= normals
            counts += coefficient
        return np.floor(counts.clip(0, np.inf))
