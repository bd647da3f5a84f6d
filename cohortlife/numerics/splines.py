"""The two ingredients of a P-spline: a B-spline basis and a difference penalty."""

import numpy as np

from cohortlife.arrays import Floats, Ints

DEGREE = 3


def difference_penalty(size: int, order: int = 2, skip_first: bool = False) -> Floats:
    """D'D for the differences D of `size` coefficients.

    `skip_first` leaves the first coefficient out, so that age 0 is not smoothed into age 1.
    """
    differences = np.diff(np.eye(size)[int(skip_first) :], order, axis=0)
    return differences.T @ differences


def bspline_basis(points: Floats | Ints, first: float, last: float, intervals: int) -> Floats:
    """Cubic B-splines as (point, intervals + 3), on equal intervals from `first` to `last`."""
    from scipy.interpolate import BSpline

    knots = first + (last - first) / intervals * np.arange(-DEGREE, intervals + DEGREE + 1)
    # Rounding can leave the last knot a hair short of the last point.
    design = BSpline.design_matrix(points.astype(float), knots, DEGREE, extrapolate=True)
    return np.asarray(design.toarray())
