"""The standard: the mean age-at-death distribution of the cohorts, aligned at their modes."""

from dataclasses import dataclass

import numpy as np

from cohortlife.arrays import Floats, Mask
from cohortlife.models.cstad.modes import GRID_STEP
from cohortlife.numerics.splines import DEGREE, bspline_basis, difference_penalty

KNOT_SPACING = 4
PENALTY = 1.0
WIDENING = 92
"""Years added to each end of the axis, so that warped ages stay in range."""
STEEPEST_SLOPE = 3.0
LOWEST_LOG_DENSITY = -200.0

# Four successive coefficients of a uniform cubic B-spline, as a polynomial on their interval.
_TO_POWERS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


@dataclass(frozen=True, eq=False)
class Standard:
    """A log density as cubic pieces on even knots, where a piece is found without a search."""

    mode: float
    first_knot: float
    pieces: Floats
    """(power, interval)"""
    effective_dimension: float

    def log_density(self, ages: Floats) -> tuple[Floats, Floats]:
        """The log density and its slope. It is level beyond the widened axis."""
        unbounded = (ages - self.first_knot) / KNOT_SPACING
        position = np.clip(unbounded, 0, self.pieces.shape[1] - 1e-9)
        interval = position.astype(np.intp)
        inside = position == unbounded
        position -= interval
        constant, linear, square, cube = (powers.take(interval) for powers in self.pieces)
        cube *= position
        square += cube
        linear += square * position
        slopes = linear + (square + cube) * position
        return constant + linear * position, slopes * inside / KNOT_SPACING


def mean_standard(
    grid: Floats, log_densities: Floats, modes: Floats, observed: Mask, past_mode: Mask
) -> Standard:
    """Average (cohort, age) log densities over observed cells, aligned at the first one's mode.

    The mean is taken of slopes, then summed. A mean of levels would jump wherever a cohort enters
    or leaves it, and would need the survival of cohorts that are not seen from the first age.
    """
    sources = np.arange(len(grid)) + np.rint((modes - modes[0]) / GRID_STEP).astype(int)[:, None]
    inside = (sources >= 0) & (sources < len(grid))
    sources = sources.clip(0, len(grid) - 1)
    slopes = np.take_along_axis(np.gradient(log_densities, GRID_STEP, axis=1), sources, axis=1)
    counted = inside & np.take_along_axis(observed, sources, axis=1)
    # Above all the data, the tail follows the smooth surface of the cohorts past their mode.
    counted |= inside & past_mode[:, None] & (grid > modes[0]) & ~counted.any(axis=0)
    known = counted.any(axis=0)
    mean = np.mean(slopes[:, known], axis=0, where=counted[:, known])
    rises = GRID_STEP * np.interp(grid, grid[known], mean).clip(-STEEPEST_SLOPE, STEEPEST_SLOPE)
    levels = rises.cumsum() - rises / 2
    return _spline(grid, levels - levels.max(), float(modes[0]))


def _spline(grid: Floats, values: Floats, mode: float) -> Standard:
    first = grid[0] - WIDENING
    intervals = int(np.ceil((grid[-1] + WIDENING - first) / KNOT_SPACING))
    basis = bspline_basis(grid, first, first + intervals * KNOT_SPACING, intervals)
    gram = basis.T @ basis
    inverse = np.linalg.inv(gram + PENALTY * difference_penalty(len(gram)))
    coefficients = np.maximum(inverse @ (basis.T @ values), LOWEST_LOG_DENSITY)
    windows = np.lib.stride_tricks.sliding_window_view(coefficients, DEGREE + 1)
    return Standard(mode, float(first), _TO_POWERS @ windows.T, float(np.vdot(inverse, gram)))
