"""The two-dimensional Poisson P-spline of Currie, Durban and Eilers (2004)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import LinAlgError, cho_solve_banded, cholesky_banded

from cohortlife.arrays import Floats, Ints
from cohortlife.errors import FitError
from cohortlife.numerics.newton import minimise
from cohortlife.numerics.poisson import unit_deviances
from cohortlife.numerics.splines import bspline_basis, difference_penalty
from cohortlife.numerics.tensor_basis import TensorBasis

Lambdas = tuple[float, float]
"""The weights of the penalties along age and across cohorts."""

KNOT_SPACING = 5
LOG_RATE_LIMIT = 50.0
"""Log rates are clipped to this, since far from the data an extrapolation could overflow."""
SLOPE_STEP = 1e-4
"""A central difference over this step gives a cubic's slope to about ten digits."""


def marginal_basis(points: Floats | Ints, first: int, last: int, slopes: bool = False) -> Floats:
    """Cubic B-splines, or their slopes, with a knot about every five labels from `first` to `last`.

    The knots are those of MortalitySmooth. Later points add knots and move none.
    """
    margin = 0.01 * (last - first)
    intervals = max((last - first + 1) // KNOT_SPACING, 1)
    width = (last - first + 2 * margin) / intervals
    start = first - margin
    intervals = max(intervals, int(np.ceil((points.max() - start) / width - 1e-9)))
    knots = start, start + intervals * width, intervals
    if not slopes:
        return bspline_basis(points, *knots)
    above, below = (bspline_basis(points + step, *knots) for step in (SLOPE_STEP, -SLOPE_STEP))
    return (above - below) / (2 * SLOPE_STEP)


def age_basis(points: Floats | Ints, first: int, last: int, slopes: bool = False) -> Floats:
    """`marginal_basis`, except that age 0 has a coefficient of its own, and so no slope."""
    if first > 0:
        return marginal_basis(points, first, last, slopes)
    infant = points < 1
    older = marginal_basis(np.maximum(points, 1), 1, last, slopes) * ~infant[:, None]
    return np.column_stack([infant & (not slopes), older])


@dataclass(frozen=True, eq=False)
class SmoothedSurface:
    """A fitted surface of log rates."""

    coefficients: Floats
    lambdas: Lambdas
    converged: bool


@dataclass(frozen=True, eq=False)
class SurfaceSmoother:
    """Smooths deaths and exposures that are already multiplied by their cells' weights.

    A further penalty, such as an asymmetric one, is a subclass that adds its terms to `objective`,
    to the gradient in `derivatives` and to `penalty_curvature`.
    """

    basis: TensorBasis
    deaths: Floats
    exposures: Floats
    free_first_age: bool = False
    """Leave the first age coefficient out of the penalty along age."""

    def fit(self, lambdas: Lambdas, start: Floats | None = None) -> SmoothedSurface:
        shape = self.basis.shape

        def newton_step(point: Floats) -> tuple[Floats, float]:
            gradient, hessian = self.derivatives(point.reshape(shape), lambdas)
            step = -self._solve(hessian, gradient)
            return step.ravel(), -float(np.vdot(gradient, step))

        found = minimise(
            lambda point: self.objective(point.reshape(shape), lambdas),
            newton_step,
            (self._least_squares(lambdas) if start is None else start).ravel(),
        )
        return SmoothedSurface(found.point.reshape(shape), lambdas, found.converged)

    def log_rates(self, coefficients: Floats) -> Floats:
        return np.clip(self.basis.evaluate(coefficients), -LOG_RATE_LIMIT, LOG_RATE_LIMIT)

    def objective(self, coefficients: Floats, lambdas: Lambdas) -> float:
        """Half the penalised deviance, less a constant."""
        log_rates = self.log_rates(coefficients)
        misfit = np.vdot(self.exposures, np.exp(log_rates)) - np.vdot(self.deaths, log_rates)
        # Squared differences keep the digits that a' P a loses when lambda is large.
        along_age = np.diff(coefficients[int(self.free_first_age) :], 2, axis=0)
        across_cohorts = np.diff(coefficients, 2, axis=1)
        roughness = lambdas[0] * np.sum(along_age**2) + lambdas[1] * np.sum(across_cohorts**2)
        return float(misfit + roughness / 2)

    def derivatives(self, coefficients: Floats, lambdas: Lambdas) -> tuple[Floats, Floats]:
        """The objective's gradient, and the entries of its Hessian."""
        expected = self.expected(coefficients)
        gradient = self.basis.project(expected - self.deaths)
        gradient += self.roughness_gradient(coefficients, lambdas)
        return gradient, self.basis.gram(expected) + self.penalty_curvature(coefficients, lambdas)

    def roughness_gradient(self, coefficients: Floats, lambdas: Lambdas) -> Floats:
        by_age, by_cohort = self._penalties
        return lambdas[0] * by_age @ coefficients + lambdas[1] * coefficients @ by_cohort

    def penalty_curvature(self, coefficients: Floats, lambdas: Lambdas) -> Floats:
        """The entries of the penalties' Hessian at these coefficients."""
        return self.roughness(lambdas)

    def effective_dimension(self, smooth: SmoothedSurface) -> float:
        """The trace of (G + P)^-1 G, which is the slope of log det(t G + P) in log t at t = 1.

        A central difference gives about six digits from two banded factors, and needs no inverse.
        """
        gram = self.basis.gram(self.expected(smooth.coefficients))
        penalty, step = self.penalty_curvature(smooth.coefficients, smooth.lambdas), 0.005
        above, below = (self.factor(np.exp(log_t) * gram + penalty)[0] for log_t in (step, -step))
        return float(np.log(above / below).sum() / step)

    def bic(self, smooth: SmoothedSurface) -> float:
        deviance = unit_deviances(self.deaths, self.expected(smooth.coefficients)).sum()
        cells = np.count_nonzero(self.exposures)
        return float(deviance + np.log(cells) * self.effective_dimension(smooth))

    def expected(self, coefficients: Floats) -> Floats:
        return self.exposures * np.exp(self.log_rates(coefficients))

    def _least_squares(self, lambdas: Lambdas) -> Floats:
        """Starting coefficients, from a weighted least-squares smooth of the crude log rates."""
        counts = self.deaths + 0.1
        weights = counts * (self.exposures > 0)
        log_rates = np.log(counts / np.maximum(self.exposures, counts))
        normal = self.basis.gram(weights) + self.roughness(lambdas)
        return self._solve(normal, self.basis.project(weights * log_rates))

    @cached_property
    def _penalties(self) -> tuple[Floats, Floats]:
        ages, cohorts = self.basis.shape
        return difference_penalty(ages, skip_first=self.free_first_age), difference_penalty(cohorts)

    @cached_property
    def _penalty_entries(self) -> tuple[Floats, Floats]:
        by_age, by_cohort = self._penalties
        return (
            self.basis.kronecker(by_age, np.eye(len(by_cohort))),
            self.basis.kronecker(np.eye(len(by_age)), by_cohort),
        )

    def roughness(self, lambdas: Lambdas) -> Floats:
        return lambdas[0] * self._penalty_entries[0] + lambdas[1] * self._penalty_entries[1]

    def factor(self, entries: Floats) -> Floats:
        band = self.basis.band(entries)
        try:
            return cholesky_banded(band, lower=True, overwrite_ab=True, check_finite=False)
        except LinAlgError:
            raise FitError(
                "The deaths are too few, or lie in too few ages and cohorts, to determine a smooth "
                "surface. Widen the ranges or choose another model."
            ) from None

    def _solve(self, entries: Floats, right: Floats) -> Floats:
        factor = self.factor(entries), True
        solution = cho_solve_banded(factor, right.ravel("F"), check_finite=False)
        return solution.reshape(right.shape, order="F")
