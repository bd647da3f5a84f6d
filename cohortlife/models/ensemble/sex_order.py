"""Keep men's forecast death rates above women's, where they are above them today."""

import numpy as np

from cohortlife.arrays import Floats, Ints

# The sexes' gap in log rates closes freely down to this share of today's, and then slows.
FREELY_CLOSED_SHARE, LEAST_GAP = 0.5, 0.05
RECENT_YEARS, YEARS_TO_RESTORE_ORDER = 10, 5


def widening_to_keep_order(gaps: Floats, ahead: Ints) -> Floats:
    """How much to widen the gap of men's log rates over women's, `ahead` years past the data."""
    recent = (ahead <= 0) & (ahead > -RECENT_YEARS) & np.isfinite(gaps)
    if not recent.any() or gaps[recent].mean() < LEAST_GAP:
        return np.zeros(gaps.shape)
    today = np.where(recent, gaps, 0).sum(axis=1) / np.maximum(recent.sum(axis=1), 1)
    knee = FREELY_CLOSED_SHARE * np.maximum(today, LEAST_GAP)[:, None]
    # This curve leaves the line at the knee with the same slope, and levels off at half of it.
    slowed = knee / 2 * (1 + np.exp(2 * np.minimum(gaps / knee - 1, 0)))
    phased_in = (ahead / YEARS_TO_RESTORE_ORDER).clip(0, 1)
    return np.where(gaps < knee, slowed - gaps, 0) * phased_in
