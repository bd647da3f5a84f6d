"""Recognise deaths whose small counts were withheld to protect privacy."""

import math

import numpy as np

from cohortlife.arrays import Floats, Mask

LARGEST_THRESHOLD = 30
FEWEST_CELLS = 5


def suppression_threshold(counts: Floats, hidden: Mask) -> int | None:
    """The k for which the `hidden` cells look like counts below k, if there is one.

    Counts by (age, column) thin out towards their smallest. Suppressed ones stop abruptly at k,
    and those beside a hidden cell are not much larger.
    """
    shown = counts > 0
    if not shown.any() or hidden.sum() < FEWEST_CELLS:
        return None
    # Deaths computed from rounded rates can fall just short of a whole number.
    threshold = int(counts[shown].min() + 0.05)
    if not 2 <= threshold <= LARGEST_THRESHOLD:
        return None
    at_edge = counts[shown] < threshold + math.ceil(math.sqrt(threshold) / 2) - 0.05
    padded = np.pad(hidden, ((0, 0), (1, 1)))
    beside = counts[shown & (padded[:, 2:] | padded[:, :-2])]
    abrupt = at_edge.sum() >= FEWEST_CELLS and beside.size >= FEWEST_CELLS
    return threshold if abrupt and np.median(beside) <= 2 * threshold + 1 else None


def are_rounded(counts: Floats) -> bool:
    """Whether all are multiples of the smallest. Rounding moves counts both ways."""
    multiples = counts[counts > 0] / counts[counts > 0].min()
    return bool(np.allclose(multiples, multiples.round()))
