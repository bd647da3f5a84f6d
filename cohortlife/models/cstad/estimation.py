"""Estimating shapes by Gauss-Newton, for many cohorts at once."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solveh_banded

from cohortlife.arrays import Floats, Ints, Mask
from cohortlife.models.cstad.warp import UNWARPED, WIDEST_BOUNDS, Warp, WarpLikelihood
from cohortlife.numerics.newton import minimise_each

TOLERANCE = 1e-4
"""This tolerance on the log-likelihood stops within 0.01 standard errors of the optimum."""
STIFFNESS = 1e5
"""The weight of the penalty on leaving the bounds, with distance in units of their width."""
VAGUE_PRECISION = 1 / np.array([1.0, 0.05, 0.001, 1.0]) ** 2
"""The precision of a weak prior centred on `UNWARPED`. It matters only to a cohort that is seen at
few ages below its mode."""
COHORTS_AT_ONCE = 400
"""Cohorts are fitted in blocks whose arrays stay in the processor's cache."""


@dataclass(frozen=True, eq=False)
class Walk:
    """A random walk that ties the parameters of successive cohorts."""

    means: Floats
    """(path, cohort, parameter): the expected step where linked, and otherwise the value."""
    linked: Mask
    """Whether a cohort steps from the one before it in the chain."""
    precision: Floats

    def innovations(self, points: Floats, paths: Ints) -> Floats:
        return points - self.linked[:, None] * np.roll(points, 1, axis=1) - self.means[paths]

    def penalty(self, points: Floats, paths: Ints) -> Floats:
        innovations = self.innovations(points, paths)
        return (innovations @ self.precision * innovations).sum(axis=(1, 2)) / 2

    def gradients(self, points: Floats, paths: Ints) -> Floats:
        pulls = self.innovations(points, paths) @ self.precision
        return pulls - np.roll(self.linked[:, None] * pulls, -1, axis=1)

    def solve(self, information: Floats, right: Floats) -> Floats:
        """Solve with the cohorts' own information plus the walk's: one band for all the paths."""
        size = len(self.precision)
        followed = np.roll(self.linked, -1)[:, None, None] * self.precision
        diagonal = information + self.precision + followed
        below = np.broadcast_to(-followed, diagonal.shape)
        columns = np.concatenate([diagonal, below, np.zeros_like(diagonal)], axis=-1)
        own = np.arange(size)[:, None]
        band = columns[..., own, own + np.arange(2 * size)].reshape(-1, 2 * size).T
        return solveh_banded(band, right.ravel(), lower=True).reshape(right.shape)


@dataclass(frozen=True, eq=False)
class _Bounded:
    """The likelihood with a stiff penalty outside the bounds."""

    likelihood: WarpLikelihood
    bounds: Floats

    def misfit(self, points: Floats, rows: Ints) -> Floats:
        excess = (points - points.clip(*self.bounds)) ** 2 @ self._stiffness
        return self.likelihood.misfit(points, rows) + excess / 2

    def derivatives(self, points: Floats, rows: Ints) -> tuple[Floats, Floats]:
        gradients, information = self.likelihood.derivatives(rows)
        excess = points - points.clip(*self.bounds)
        curvature = (excess != 0) * self._stiffness
        information += curvature[..., None] * np.eye(points.shape[1])
        return gradients + excess * self._stiffness, information

    @property
    def _stiffness(self) -> Floats:
        return STIFFNESS / np.ptp(self.bounds, axis=0) ** 2


def fit_each(
    warp: Warp, deaths: Floats, exposures: Floats, modes: Floats, starts: Floats
) -> tuple[Floats, bool]:
    """Each cohort's own shape of greatest likelihood, and whether all converged."""
    likelihood = WarpLikelihood(warp, deaths, exposures, modes, starts, free=starts.shape[1])
    cohorts = _Bounded(likelihood, WIDEST_BOUNDS)

    def objective(points: Floats, rows: Ints) -> Floats:
        return cohorts.misfit(points, rows) + (points - UNWARPED) ** 2 @ VAGUE_PRECISION / 2

    def step(points: Floats, rows: Ints) -> tuple[Floats, Floats]:
        gradients, information = cohorts.derivatives(points, rows)
        gradients += (points - UNWARPED) * VAGUE_PRECISION
        information += np.diag(VAGUE_PRECISION)
        steps = -np.linalg.solve(information, gradients[..., None])[..., 0]
        return steps, -np.vecdot(gradients, steps)

    found = minimise_each(objective, step, starts, tolerance=TOLERANCE)
    return found.points, bool(found.converged.all())


def fit_chains(
    warp: Warp,
    deaths: Floats,
    exposures: Floats,
    modes: Floats,
    starts: Floats,
    bounds: Floats,
    walk: Walk,
) -> tuple[Floats, bool]:
    """The lower parameters of a chain of cohorts, once for each path of modes and upper slopes.

    `modes`, `starts` and the shapes returned are by (path, cohort).
    """
    shapes, converged, free = starts.copy(), True, bounds.shape[1]
    at_once = max(COHORTS_AT_ONCE // len(deaths), 1)
    for first in range(0, len(shapes), at_once):
        block = slice(first, first + at_once)
        repeats = len(shapes[block]), 1
        cells = np.tile(deaths, repeats), np.tile(exposures, repeats)
        given = modes[block].ravel(), np.concatenate(starts[block])
        cohorts = _Bounded(WarpLikelihood(warp, *cells, *given, free), bounds)
        shapes[block, :, :free], settled = _fit_block(
            cohorts, replace(walk, means=walk.means[block]), starts[block, :, :free]
        )
        converged &= settled
    return shapes, converged


def _fit_block(cohorts: _Bounded, walk: Walk, starts: Floats) -> tuple[Floats, bool]:
    _, length, free = starts.shape

    def rows_of(paths: Ints) -> Ints:
        return (length * paths[:, None] + np.arange(length)).ravel()

    def objective(points: Floats, paths: Ints) -> Floats:
        misfits = cohorts.misfit(points.reshape(-1, free), rows_of(paths)).reshape(-1, length)
        return misfits.sum(axis=1) + walk.penalty(points.reshape(-1, length, free), paths)

    def step(points: Floats, paths: Ints) -> tuple[Floats, Floats]:
        own, information = cohorts.derivatives(points.reshape(-1, free), rows_of(paths))
        chains = points.reshape(-1, length, free)
        gradients = own.reshape(chains.shape) + walk.gradients(chains, paths)
        steps = -walk.solve(information.reshape(*chains.shape, free), gradients)
        return steps.reshape(points.shape), -(gradients * steps).sum(axis=(1, 2))

    found = minimise_each(
        objective, step, starts.reshape(len(starts), -1), tolerance=length * TOLERANCE
    )
    return found.points.reshape(starts.shape), bool(found.converged.all())
