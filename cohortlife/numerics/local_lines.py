"""Smooth values by fitting a line around each point, with Gaussian weights."""

from collections.abc import Callable

import numpy as np

from cohortlife.arrays import Floats, Ints

# Draws each slope a little toward zero, so that a single point still gives a value.
SLOPE_RIDGE = 0.02


def gaussian_weights(at: Floats | Ints, points: Floats | Ints, width: float) -> Floats:
    """As (at, point), with `width` for the standard deviation."""
    return np.exp(-(((points - at[:, None]) / width) ** 2) / 2)


def local_lines(
    at: Floats | Ints, points: Floats | Ints, values: Floats, weights: Floats, width: float
) -> Floats:
    """Smooth `values` along their first axis. The result is 0 where no weight is near."""
    return line_smoother(at, points, weights, width)(weights * values)


def line_smoother(
    at: Floats | Ints, points: Floats | Ints, weights: Floats, width: float
) -> Callable[[Floats], Floats]:
    """`local_lines` for many values with the same weights. It takes the values times these."""
    kernel, offsets = gaussian_weights(at, points, width), (points - at[:, None]) / width
    tilted = kernel * offsets
    total, first = kernel @ weights + 1e-100, tilted @ weights
    second = (tilted * offsets) @ weights + SLOPE_RIDGE * total
    level, tilt = np.array([second, first]) / (total * second - first**2)
    return lambda weighted: level * (kernel @ weighted) - tilt * (tilted @ weighted)
