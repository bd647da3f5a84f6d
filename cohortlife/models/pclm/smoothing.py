"""The choice of the smoothing parameter by AIC."""

from dataclasses import replace

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.numerics.composite_link import CompositeLink, GroupedCounts
from cohortlife.numerics.poisson import unit_deviances

T2_GRID = np.logspace(2, 10, 17)
T3_GRID = np.logspace(1, 5, 9)
MOST_COHORTS = 16


def smoothing_by_aic(
    link: CompositeLink, grid: Floats, data: GroupedCounts, precision: Floats, start: Floats
) -> float:
    """The value with the least total AIC over the observed cells of evenly spaced cohorts.

    One value serves a whole group: a choice for each cohort would make neighbours jump apart.
    A life table of a small population is noisier than its radix says, so the deviance is scaled
    by `precision`.
    """
    rows = np.unique(np.linspace(0, len(start) - 1, MOST_COHORTS).round().astype(int))
    data, precision, logs = data.take(rows), precision[rows], start[rows]
    scores = []
    for smoothing in grid:
        candidate = replace(link, smoothing=float(smoothing))
        logs = candidate.fit(data, logs).points
        deviance = (precision * unit_deviances(data.counts, np.exp(logs))).sum()
        scores.append(deviance + 2 * candidate.leverages(data, logs)[precision > 0].sum())
    return float(grid[np.argmin(scores)])
