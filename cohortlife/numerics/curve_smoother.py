"""Poisson P-splines along age, one for each year, all fitted side by side."""

from dataclasses import dataclass

import numpy as np

from cohortlife.arrays import Floats, Ints, Mask
from cohortlife.numerics.newton import minimise_each
from cohortlife.numerics.poisson import unit_deviances
from cohortlife.numerics.splines import bspline_basis, difference_penalty

AGES_PER_KNOT = 4
RISING_FROM_AGE, RISING_PENALTY = 65, 1e5
LAMBDAS = 10 ** np.arange(4.0, -1.5, -0.5)
# A vague prior about the starting curve keeps an estimate finite where there were no deaths.
ANCHOR = 0.01


@dataclass(frozen=True, eq=False)
class SmoothedCurves:
    coefficients: Floats
    """As (year, coefficient)."""
    log_rates: Floats
    """As (age, year)."""
    smoothing: float
    converged: bool


class CurveSmoother:
    """Smooths (age, year) deaths. Curves rise from age 65, and age 0 has its own coefficient."""

    def __init__(self, ages: Ints, deaths: Floats, exposures: Floats, rough: Floats) -> None:
        """`rough` holds finite log rates for every cell, from which the search starts."""
        infant = int(ages[0] == 0)
        # Knots crowd toward birth, where mortality bends fastest.
        scale = ages[infant:] + 6 * np.log1p(ages[infant:])
        intervals = max(int(np.ceil((scale[-1] - scale[0]) / AGES_PER_KNOT)), 1)
        splines = bspline_basis(scale, scale[0], scale[-1], intervals)
        self.basis = np.pad(splines, ((infant, 0), (infant, 0)))
        self.basis[:infant, :infant] = 1
        size = self.basis.shape[1]
        self.roughness = difference_penalty(size, skip_first=bool(infant))
        self.rises = np.diff(self.basis[ages >= RISING_FROM_AGE], axis=0)
        self.squares, self.rise_squares = _outer_rows(self.basis), _outer_rows(self.rises)
        self.deaths, self.exposures = deaths.T, exposures.T
        gram = self.basis.T @ self.basis + 0.1 * self.roughness
        self.anchor = np.linalg.solve(gram, self.basis.T @ rough).T

    def fit(self, smoothing: float, start: Floats | None = None) -> SmoothedCurves:
        penalty = smoothing * self.roughness

        def objective(points: Floats, years: Ints) -> Floats:
            expected = self.exposures[years] * np.exp(points @ self.basis.T)
            misfit = unit_deviances(self.deaths[years], expected).sum(axis=1)
            falls = np.minimum(points @ self.rises.T, 0)
            priors = points @ penalty * points + ANCHOR * (points - self.anchor[years]) ** 2
            return np.asarray(misfit + priors.sum(axis=1) + RISING_PENALTY * (falls**2).sum(1)) / 2

        def step(points: Floats, years: Ints) -> tuple[Floats, Floats]:
            expected = self.exposures[years] * np.exp(points @ self.basis.T)
            falls = np.minimum(points @ self.rises.T, 0)
            gradients = (
                (expected - self.deaths[years]) @ self.basis
                + points @ penalty
                + ANCHOR * (points - self.anchor[years])
                + RISING_PENALTY * falls @ self.rises
            )
            hessians = self._curvatures(expected, falls < 0, smoothing)[1]
            steps = -np.linalg.solve(hessians, gradients[..., None])[..., 0]
            return steps, -(steps * gradients).sum(axis=1)

        found = minimise_each(objective, step, self.anchor if start is None else start)
        converged = bool(found.converged.all())
        return SmoothedCurves(found.points, self.basis @ found.points.T, smoothing, converged)

    def fit_by_aic(self, year_weights: Floats) -> SmoothedCurves:
        """One lambda for all years, lowered by half powers of ten for as long as AIC falls.

        BIC would smooth harder, and its bias, the same in every year, would not average out.
        """
        best = self.fit(float(LAMBDAS[0]))
        lowest = self._aics(best) @ year_weights
        for smoothing in LAMBDAS[1:]:
            curves = self.fit(float(smoothing), best.coefficients)
            if (aic := self._aics(curves) @ year_weights) >= lowest:
                break
            best, lowest = curves, aic
        return best

    def dimensions(self, curves: SmoothedCurves) -> Floats:
        """The effective dimension of each year's curve."""
        expected = self.exposures * np.exp(curves.log_rates.T)
        falling = curves.coefficients @ self.rises.T < 0
        information, hessians = self._curvatures(expected, falling, curves.smoothing)
        return np.asarray(np.trace(np.linalg.solve(hessians, information), axis1=1, axis2=2))

    def _aics(self, curves: SmoothedCurves) -> Floats:
        deviances = unit_deviances(self.deaths, self.exposures * np.exp(curves.log_rates.T))
        return np.asarray(deviances.sum(axis=1) + 2 * self.dimensions(curves))

    def _curvatures(
        self, expected: Floats, falling: Mask, smoothing: float
    ) -> tuple[Floats, Floats]:
        """Each year's Fisher information, without and with the penalties."""
        shape = (len(expected), *self.roughness.shape)
        information = (expected @ self.squares).reshape(shape)
        rising = (RISING_PENALTY * falling @ self.rise_squares).reshape(shape)
        priors = smoothing * self.roughness + ANCHOR * np.eye(shape[-1])
        return information, information + rising + priors


def _outer_rows(matrix: Floats) -> Floats:
    return (matrix[:, :, None] * matrix[:, None]).reshape(len(matrix), matrix.shape[1] ** 2)
