"""Refit a smooth surface to resampled deaths, with one factorisation for all the refits.

Cells are held in single precision, as scenarios are. The search works on changes from the first
fit, so it loses no digits that matter.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from cohortlife.arrays import Floats
from cohortlife.numerics.bounded_slopes import BoundedSmoother, SlopeBounds
from cohortlife.numerics.nearby import is_near, nearby_minimum
from cohortlife.numerics.surface_smoother import SmoothedSurface, SurfaceSmoother
from cohortlife.numerics.tensor_basis import TensorBasis

# How likely a bound is to bind in a refit, where it did not in the first fit and where it did.
# These shape the shared Hessian, and so the number of steps, but not the minimum.
BINDING_CHANCES = 0.1, 0.6


class SurfaceRefits:
    """Each `fit` gives None where the shortcut is not sound, and a full refit is needed."""

    def __init__(self, smoother: SurfaceSmoother, first: SmoothedSurface) -> None:
        self.smoother, self.first = smoother, first
        expected = smoother.expected(first.coefficients)
        hessian = smoother.basis.gram(expected) + self._penalty_curvature()
        self._factor = smoother.factor(hessian)
        self.basis = SingleBasis(smoother.basis)
        self._expected, self._observed = _single(expected), _single(smoother.exposures > 0)

    def fit(self, deaths: Floats) -> SmoothedSurface | None:
        """For deaths that are already multiplied by their cells' weights."""
        return self._fit(deaths, ())

    def _penalty_curvature(self) -> Floats:
        return self.smoother.roughness(self.first.lambdas)

    def _fit(
        self, deaths: Floats, pulls: Sequence[Callable[[Floats], Floats]]
    ) -> SmoothedSurface | None:
        start, lambdas, deaths = self.first.coefficients, self.first.lambdas, _single(deaths)

        def gradient(point: Floats) -> Floats:
            move = point.reshape(start.shape, order="F")
            single = _single(move)
            ratios = np.exp(self.basis.evaluate(single)) if point.any() else 1
            misfits = ratios * self._expected - deaths
            total = self.smoother.roughness_gradient(start + move, lambdas)
            total += self.basis.project(misfits)
            for pull in pulls:
                total += pull(single)
            return total.ravel("F")

        if (point := nearby_minimum(gradient, self._solve, start.size)) is None:
            return None
        move = point.reshape(start.shape, order="F")
        if not is_near(self.basis.evaluate(move) * self._observed):
            return None
        return replace(self.first, coefficients=start + move, converged=True)

    def _solve(self, right: Floats) -> Floats:
        return lapack.dpbtrs(self._factor, right, lower=1)[0]


class BoundedRefits(SurfaceRefits):
    """The same within bounds on the slopes, which each refit sets anew on the same cells."""

    smoother: BoundedSmoother

    def __init__(self, smoother: BoundedSmoother, first: SmoothedSurface) -> None:
        super().__init__(smoother, first)
        self._slopes = [
            _Slopes(bound, first.coefficients, smoother.stiffness) for bound in smoother.bounds
        ]

    def fit_within(self, deaths: Floats, bounds: Sequence[SlopeBounds]) -> SmoothedSurface | None:
        return self._fit(deaths, list(map(_Slopes.pull, self._slopes, bounds)))

    def _penalty_curvature(self) -> Floats:
        entries = super()._penalty_curvature()
        for bound in self.smoother.bounds:
            chances = np.where(bound.excess(self.first.coefficients) == 0, *BINDING_CHANCES)
            entries += bound.basis.gram(self.smoother.stiffness * chances * bound.cells)
        return entries


class _Slopes:
    """The first fit's slopes in one direction, in the cohorts where a bound applies."""

    def __init__(self, bound: SlopeBounds, coefficients: Floats, stiffness: float) -> None:
        cohorts = bound.cells.any(axis=0)
        basis = replace(bound.basis, cohort=bound.basis.cohort[cohorts])
        self.basis, self.first = SingleBasis(basis), _single(basis.evaluate(coefficients))
        self.stiffness = _single(stiffness * bound.cells[:, cohorts])

    def pull(self, bound: SlopeBounds) -> Callable[[Floats], Floats]:
        """The gradient of this bound's penalty, as a function of the coefficients' move."""
        lower, upper = (_single(end)[:, None] - self.first for end in (bound.lower, bound.upper))

        def gradient(move: Floats) -> Floats:
            excess = self.basis.evaluate(move)
            excess -= np.minimum(np.maximum(excess, lower), upper)
            excess *= self.stiffness
            return self.basis.project(excess)

        return gradient


class SingleBasis:
    """A `TensorBasis` in single precision, with its transposes laid out for speed."""

    def __init__(self, basis: TensorBasis) -> None:
        self.age, self.cohort = _single(basis.age), _single(basis.cohort)
        self.age_rows, self.cohort_rows = _single(basis.age.T), _single(basis.cohort.T)

    def evaluate(self, coefficients: Floats) -> Floats:
        return self.age @ (_single(coefficients) @ self.cohort_rows)

    def project(self, values: Floats) -> Floats:
        return self.age_rows @ values @ self.cohort


def _single(values: ArrayLike) -> Floats:
    return np.ascontiguousarray(values, "float32")
