"""The two-dimensional smooth, read cohort by cohort on the fine grid of ages."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cohortlife.arrays import Floats, Mask
from cohortlife.data.surface import Surface
from cohortlife.models.base import State
from cohortlife.models.cstad.groups import CohortGroups, Coverage
from cohortlife.models.cstad.modes import CohortSplines, log_densities, peak_ages
from cohortlife.models.cstad.standard import Standard, mean_standard
from cohortlife.numerics.surface_smoother import SmoothedSurface, SurfaceSmoother, age_basis

MODE_REACH = 6.0
"""Years from the surface's mode within which a cohort's own is sought, so that a flat or sparse
density cannot put it at some other peak."""


@dataclass(frozen=True, eq=False)
class SmoothCohorts:
    """Arrays here are (cohort, age)."""

    surface: Surface
    smoother: SurfaceSmoother
    smooth: SmoothedSurface
    grid: Floats

    @cached_property
    def coverage(self) -> Coverage:
        return Coverage.of(self.surface)

    @cached_property
    def modes(self) -> Floats:
        """Each cohort's mode, among the ages from the first at which it is seen."""
        return peak_ages(self.grid, self._log_densities, self._entered)

    def standard(self, groups: CohortGroups) -> Standard:
        rows = groups.completed
        observed = self._entered & (self.grid <= self.coverage.last_ages[:, None])
        curves = self._log_densities[rows], self.modes[rows]
        return mean_standard(self.grid, *curves, observed[rows], groups.modal[rows])

    def own_modes(self, rows: Mask, start: State | None) -> tuple[Floats, State, bool]:
        """These cohorts' modes, each from a spline of its own, and NaN for the others.

        Also returns the splines' state, and whether all converged.
        """
        deaths, exposures = self.smoother.deaths.T[rows], self.smoother.exposures.T[rows]
        splines = CohortSplines(self.smoother.basis.age, deaths, exposures)
        if start is None:
            lambdas, coefficients = np.zeros(len(rows)), self._coefficients.copy()
            lambdas[rows], coefficients[rows] = splines.choose_lambdas(coefficients[rows])
        else:
            lambdas, coefficients = start["mode_lambdas"], start["mode_coefficients"].copy()
        found = splines.fit(lambdas[rows], coefficients[rows])
        coefficients[rows] = found.points
        near = self._entered[rows] & (np.abs(self.grid - self.modes[rows, None]) <= MODE_REACH)
        modes = np.full(len(rows), np.nan)
        modes[rows] = peak_ages(self.grid, log_densities(found.points @ self._basis.T), near)
        state = {"mode_lambdas": lambdas, "mode_coefficients": coefficients}
        return modes, state, bool(found.converged.all())

    @cached_property
    def _basis(self) -> Floats:
        return age_basis(self.grid, self.surface.ages[0], self.surface.ages[-1])

    @cached_property
    def _coefficients(self) -> Floats:
        return self.smoother.basis.cohort @ self.smooth.coefficients.T

    @cached_property
    def _log_densities(self) -> Floats:
        return log_densities(self._coefficients @ self._basis.T)

    @cached_property
    def _entered(self) -> Mask:
        return self.grid >= self.coverage.first_ages[:, None]
