"""Childhood, early adulthood and senescence: each one's ages, splines, shape and priors.

A component's log rate is a(x) + b(x) k(t). While fitting, b averages one over the component's core
ages, so that k is on the scale of log rates. A sum over all ages would not fix that scale, since
the data say nothing of b where the component is negligible.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from cohortlife.arrays import Floats, Ints, Mask
from cohortlife.numerics.splines import bspline_basis, difference_penalty

CORE_AGES = {"childhood": (0, 9), "early_adulthood": (15, 34), "senescence": (50, 89)}
NAMES = tuple(CORE_AGES)
CHILDHOOD, HUMP, SENESCENCE = range(3)
LAST_AGE_OF_CHILDHOOD, LAST_AGE_OF_HUMP = 50, 80
CHILDHOOD_INTERVALS, HUMP_KNOT_SPACING, SENESCENCE_KNOT_SPACING = 7, 4, 5

# Left free, the hump drifts to old ages and senescence to young ones, to mend the fit there. Each
# then carries a trend that is not its own into the forecast. These bounds keep them in place.
WIDEST_HUMP_SD, HUMP_PEAKS = 12.0, (15, 30)
LEAST_SENESCENT_SLOPE, LAST_AGE_OF_LEAST_SLOPE = 0.05, 60
LARGEST_PATTERN, FIRST_AGE_OF_FREE_PATTERN = 3.0, 50
AGES_OF_FADING_HUMP_PATTERN = (35, 55)

CONSTRAINT_WEIGHT = 1e6
# Standard deviations of the priors that settle what the data leave open.
LEVEL_SD, PATTERN_SD = 10.0, 0.5
STEP_SD, DRIFT_SD = 0.3, 0.3
HUMP_STEP_SD, HUMP_DRIFT_SD = 0.1, 0.02


@dataclass(frozen=True, eq=False)
class Component:
    """One term. Its parameters are a's coefficients, then b's, then k."""

    basis: Floats
    """(age, coefficient), and zero at ages outside the component."""
    core: Mask
    roughness: tuple[Floats, Floats]
    """The penalties on the coefficients of a and of b."""
    shape: Floats
    limits: Floats
    """Differences of a's coefficients, and the most that each may be."""
    ceilings: Floats
    """Each coefficient of b is held from zero to this, or is free where this is infinite."""
    typical: Floats
    """A usual log rate at each age, which is the centre of a's prior."""
    step_sd: float = STEP_SD
    drift_sd: float = DRIFT_SD

    @property
    def covers(self) -> Mask:
        return np.asarray(self.basis.any(axis=1))

    @property
    def size(self) -> int:
        return int(self.basis.shape[1])

    @property
    def usual_pattern(self) -> Floats:
        """The centre of the prior on b's coefficients."""
        return np.minimum(self.ceilings, 1)

    def coefficients(self, log_rates: Floats, weights: Floats) -> Floats:
        """A smooth curve through log rates, which stays finite where they have no weight."""
        weighted = self.basis.T * weights
        system = weighted @ self.basis + 10 * self.roughness[0] + 1e-4 * self.basis.T @ self.basis
        return np.linalg.solve(system, weighted @ log_rates + 1e-4 * self.basis.T @ self.typical)

    def bounds(self, years: int) -> tuple[Floats, Floats]:
        """Linear functions of the parameters, and the most that each may be."""
        bounded = np.isfinite(self.ceilings)
        held = np.eye(self.size)[bounded]
        rows = block_diag(self.shape, np.vstack([-held, held]))
        limits = np.concatenate([self.limits, np.zeros(len(held)), self.ceilings[bounded]])
        return np.pad(rows, ((0, 0), (0, years))), limits

    def prior(self, lambdas: tuple[float, float], year_weights: Floats) -> tuple[Floats, Floats]:
        """The centre and the precision of all quadratic penalties, with the two constraints."""
        years, identity = len(year_weights), np.eye(self.size)
        mean_b, mean_k = self.basis[self.core].mean(axis=0), year_weights / year_weights.sum()
        steps = np.diff(np.eye(years), axis=0)
        drift = steps.mean(axis=0)
        precision = block_diag(
            lambdas[0] * self.roughness[0] + identity / LEVEL_SD**2,
            lambdas[1] * self.roughness[1]
            + identity / PATTERN_SD**2
            + CONSTRAINT_WEIGHT * np.outer(mean_b, mean_b),
            (steps - drift).T @ (steps - drift) / self.step_sd**2
            + np.outer(drift, drift) / self.drift_sd**2
            + CONSTRAINT_WEIGHT * np.outer(mean_k, mean_k),
        )
        level = np.linalg.lstsq(self.basis, self.typical * self.covers)[0]
        return np.concatenate([level, self.usual_pattern, np.zeros(years)]), precision


def core_ages(ages: Ints) -> list[Mask]:
    return [(ages >= first) & (ages <= last) for first, last in CORE_AGES.values()]


def components_on(ages: Ints) -> tuple[Component, Component, Component]:
    """Each `typical` curve is one that its roughness penalty leaves alone."""
    cores = core_ages(ages)
    return _childhood(ages, cores[0]), _hump(ages, cores[1]), _senescence(ages, cores[2])


def _childhood(ages: Ints, core: Mask) -> Component:
    """Knots are even in the root of age, as the fall is steepest at first. Age 0 is free."""
    basis = _basis(
        np.sqrt(ages), (ages >= 1) & (ages <= LAST_AGE_OF_CHILDHOOD), CHILDHOOD_INTERVALS
    )
    falling = np.diff(np.eye(basis.shape[1]), axis=0)
    if from_birth := bool(ages[0] == 0):
        basis, falling = np.column_stack([ages == 0, basis]), np.pad(falling, ((0, 0), (1, 0)))
    size = basis.shape[1]
    roughness = difference_penalty(size, 2, from_birth), difference_penalty(size, 1, from_birth)
    limits, ceilings = np.zeros(len(falling)), np.full(size, LARGEST_PATTERN)
    return Component(basis, core, roughness, falling, limits, ceilings, -6 - np.sqrt(ages))


def _hump(ages: Ints, core: Mask) -> Component:
    covered = (ages >= 1) & (ages <= LAST_AGE_OF_HUMP)
    basis = _basis(ages, covered, int(covered.sum()) // HUMP_KNOT_SPACING)
    size = basis.shape[1]
    roughness = difference_penalty(size, 3), difference_penalty(size, 1)
    early, late = (np.diff(basis, axis=0)[age - ages[0]] for age in HUMP_PEAKS)
    shape = np.vstack([np.diff(np.eye(size), 2, axis=0), -early, late])
    bend = (_spacing(ages[covered], size) / WIDEST_HUMP_SD) ** 2
    limits, peaks = np.append(np.full(size - 2, -bend), [0, 0]), ages[basis.argmax(axis=0)]
    ceilings = np.interp(peaks, AGES_OF_FADING_HUMP_PATTERN, (LARGEST_PATTERN, 0))
    typical = -8.5 - ((ages - 23) / 10) ** 2 / 2
    return Component(
        basis, core, roughness, shape, limits, ceilings, typical, HUMP_STEP_SD, HUMP_DRIFT_SD
    )


def _senescence(ages: Ints, core: Mask) -> Component:
    basis = _basis(ages, ages >= 1, int((ages >= 1).sum()) // SENESCENCE_KNOT_SPACING)
    size = basis.shape[1]
    roughness = difference_penalty(size, 2), difference_penalty(size, 2)
    peaks, rising = ages[basis.argmax(axis=0)], -np.diff(np.eye(size), axis=0)
    least = LEAST_SENESCENT_SLOPE * _spacing(ages[ages >= 1], size)
    limits = np.where(peaks[1:] < LAST_AGE_OF_LEAST_SLOPE, -least, 0)
    ceilings = np.where(peaks < FIRST_AGE_OF_FREE_PATTERN, LARGEST_PATTERN, np.inf)
    return Component(basis, core, roughness, rising, limits, ceilings, -11 + 0.1 * ages)


def _spacing(ages: Ints, size: int) -> float:
    return float(ages[-1] - ages[0]) / (size - 3)


def _basis(points: Floats | Ints, covered: Mask, intervals: int) -> Floats:
    inside = points[covered]
    basis = np.zeros((len(points), intervals + 3))
    basis[covered] = bspline_basis(inside, inside[0], inside[-1], intervals)
    return basis
