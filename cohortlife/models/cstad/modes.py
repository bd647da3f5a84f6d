"""Smooth age-at-death densities and their modes.

The rate of the year of age x stands at x, as in the authors' script, so a mode here is half a
year below the exact age.
"""

from dataclasses import dataclass

import numpy as np

from cohortlife.arrays import Floats, Ints, Mask
from cohortlife.data.surface import Surface
from cohortlife.numerics.newton import Solutions, minimise_each
from cohortlife.numerics.poisson import unit_deviances
from cohortlife.numerics.splines import difference_penalty
from cohortlife.numerics.surface_smoother import LOG_RATE_LIMIT

GRID_STEP = 0.1
YOUNGEST_MODE = 50
"""A peak of deaths below this age is not the senescent one."""

LAMBDAS = 10 ** np.arange(1, 4.1, 0.5)
LEAST_RISE = 0.1
RISE_PENALTY = 1e4


def fine_grid(first_age: int, last_age: int) -> Floats:
    return np.linspace(first_age, last_age, round((last_age - first_age) / GRID_STEP) + 1)


def log_densities(log_rates: Floats) -> Floats:
    """From log hazards on the fine grid, both as (cohort, age)."""
    rates = np.exp(np.minimum(log_rates, LOG_RATE_LIMIT))
    return log_rates - GRID_STEP * (rates.cumsum(axis=-1) - rates / 2)


def peak_ages(ages: Floats | Ints, densities: Floats, among: Mask | bool = True) -> Floats:
    """Where each density, or its logarithm, has its adult peak."""
    return ages[np.where(among & (ages >= YOUNGEST_MODE), densities, -np.inf).argmax(axis=-1)]


def pooled_mode(surface: Surface) -> float:
    """A rough mode that needs no fit: that of the crude rates of all cohorts together."""
    deaths, exposures = (
        np.convolve((surface.weights * values).sum(axis=1), np.ones(5), "same")
        for values in (surface.deaths, surface.exposures)
    )
    rates = np.divide(deaths, exposures, out=np.zeros_like(deaths), where=exposures > 0)
    return float(peak_ages(surface.ages, rates * np.exp(rates / 2 - rates.cumsum())))


@dataclass(frozen=True, eq=False)
class CohortSplines:
    """A rising P-spline of the log hazard for each row of (cohort, age) deaths and exposures."""

    basis: Floats
    deaths: Floats
    exposures: Floats

    def fit(self, lambdas: Floats, starts: Floats) -> Solutions:
        def objective(points: Floats, rows: Ints) -> Floats:
            log_rates = self._log_rates(points)
            misfit = self.exposures[rows] * np.exp(log_rates) - self.deaths[rows] * log_rates
            roughness = lambdas[rows] * (np.diff(points, 2) ** 2).sum(axis=1)
            falls = RISE_PENALTY * (_shortfalls(points) ** 2).sum(axis=1)
            return misfit.sum(axis=1) + (roughness + falls) / 2

        def newton_step(points: Floats, rows: Ints) -> tuple[Floats, Floats]:
            expected = self.exposures[rows] * np.exp(self._log_rates(points))
            penalties = self._penalties(points, lambdas[rows])
            gradients = (expected - self.deaths[rows]) @ self.basis
            gradients += lambdas[rows, None] * (points @ difference_penalty(points.shape[1]))
            gradients -= RISE_PENALTY * np.diff(_shortfalls(points), prepend=0, append=0)
            steps = -np.linalg.solve(
                _weighted_products(self.basis, expected) + penalties, gradients[..., None]
            )[..., 0]
            return steps, -np.vecdot(gradients, steps)

        return minimise_each(objective, newton_step, starts)

    def choose_lambdas(self, starts: Floats) -> tuple[Floats, Floats]:
        """Each cohort's lambda of least BIC, and the coefficients that go with it."""
        fits, criteria = [], []
        for value in LAMBDAS[::-1]:
            lambdas = np.full(len(starts), value)
            starts = self.fit(lambdas, starts).points
            fits.append(starts)
            criteria.append(self._bic(starts, lambdas))
        best = np.argmin(criteria, axis=0)
        return LAMBDAS[::-1][best], np.array(fits)[best, np.arange(len(best))]

    def _bic(self, points: Floats, lambdas: Floats) -> Floats:
        expected = self.exposures * np.exp(self._log_rates(points))
        grams = _weighted_products(self.basis, expected)
        hats = np.linalg.solve(grams + self._penalties(points, lambdas), grams)
        cells = np.count_nonzero(self.exposures, axis=1)
        deviances = unit_deviances(self.deaths, expected).sum(axis=1)
        return deviances + np.log(cells) * np.trace(hats, axis1=1, axis2=2)

    def _log_rates(self, points: Floats) -> Floats:
        return np.minimum(points @ self.basis.T, LOG_RATE_LIMIT)

    def _penalties(self, points: Floats, lambdas: Floats) -> Floats:
        size = points.shape[1]
        rising = _weighted_products(
            np.diff(np.eye(size), axis=0), RISE_PENALTY * (_shortfalls(points) < 0)
        )
        # The ridge keeps a cohort with next to no deaths solvable, and moves no optimum.
        return lambdas[:, None, None] * difference_penalty(size) + rising + 1e-8 * np.eye(size)


def _shortfalls(points: Floats) -> Floats:
    return np.minimum(np.diff(points) - LEAST_RISE, 0)


def _weighted_products(design: Floats, weights: Floats) -> Floats:
    """X' W X for each row of weights, in one matrix product."""
    size = design.shape[1]
    products = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)
    return (weights @ products).reshape(-1, size, size)
