"""Smooth values by fitting a line around each point, with Gaussian weights."""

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
    kernel, offsets = gaussian_weights(at, points, width), (points - at[:, None]) / width
    tilted = kernel * offsets
    total, first = kernel @ weights + 1e-100, tilted @ weights
    second = (tilted * offsets) @ weights + SLOPE_RIDGE * total
    weighted = weights * values
    return (second * (kernel @ weighted) - first * (tilted @ weighted)) / (
        total * second - first**2
    )
