"""The centre and the outliers of a yearly series of curves, given as (age, year)."""

import numpy as np

from cohortlife.arrays import Floats, Ints, Mask

MOST_ITERATIONS, TOLERANCE = 500, 1e-9
NEIGHBOURS = 11
TOLERATED_SPREADS, TOLERATED_RATIO, TOLERATED_DEPARTURE = 3, 3, 0.03
NOISY_DEPARTURE = 0.05
"""An age whose ordinary departures are larger than this has them scaled down to it."""


def spatial_median(curves: Floats, weights: Floats) -> Floats:
    """The curve with the least weighted sum of distances to these, by Weiszfeld's iteration."""
    centre = curves @ weights / weights.sum()
    for _ in range(MOST_ITERATIONS):
        pulls = weights / np.maximum(np.linalg.norm(curves.T - centre, axis=1), TOLERANCE)
        previous, centre = centre, curves @ pulls / pulls.sum()
        if np.abs(centre - previous).max() < TOLERANCE:
            break
    return centre


def outlying_curves(curves: Floats, years: Ints) -> Mask:
    """The years that a running median about each age's trend reconstructs badly.

    Hyndman and Ullah's limit for the squared error is s + 3 sqrt(s), where s is its median. That
    depends on the scale, so two other limits protect very noisy curves and very smooth ones.
    """
    from scipy.ndimage import median_filter

    lag = max(len(years) // 4, 1)
    trends = np.median((curves[:, lag:] - curves[:, :-lag]) / (years[lag:] - years[:-lag]), axis=1)
    level = curves - np.outer(trends, years - years[0])
    squares = (level - median_filter(level, (1, NEIGHBOURS), mode="mirror")) ** 2
    noise = np.maximum(np.quantile(squares, 0.75, axis=1) / NOISY_DEPARTURE**2, 1)
    errors = (squares / noise[:, None]).sum(axis=0)
    usual = np.median(errors)
    limits = (
        usual + TOLERATED_SPREADS * np.sqrt(usual),
        TOLERATED_RATIO * usual,
        len(curves) * TOLERATED_DEPARTURE**2,
    )
    return np.asarray(errors > max(limits))
