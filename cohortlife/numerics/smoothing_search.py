"""Choosing the two lambdas of a smooth surface by BIC, on a grid of half powers of ten."""

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.numerics.surface_smoother import SmoothedSurface, SurfaceSmoother

Node = tuple[int, int]
"""The lambdas along age and across cohorts, as half powers of ten."""

LOWEST, HIGHEST = -4, 16
FIRST_NODE = (4, 6)
COHORT_LAMBDA_PER_DEATH = 2.0


def fit_by_bic(smoother: SurfaceSmoother) -> SmoothedSurface:
    """Descend the grid in long steps and then short ones, starting each fit from the best yet."""
    lowest = LOWEST, _lowest_across_cohorts(smoother)
    tried: dict[Node, tuple[float, SmoothedSurface]] = {}

    def bic_at(node: Node, start: Floats | None) -> float:
        if not all(low <= power <= HIGHEST for low, power in zip(lowest, node, strict=True)):
            return np.inf
        if node not in tried:
            smooth = smoother.fit((10 ** (node[0] / 2), 10 ** (node[1] / 2)), start)
            tried[node] = smoother.bic(smooth), smooth
        return tried[node][0]

    best = FIRST_NODE[0], max(FIRST_NODE[1], lowest[1])
    bic_at(best, None)
    for stride in (2, 1):
        settled = None
        while settled != best:
            settled = best
            for along_age, across_cohorts in ((stride, 0), (-stride, 0), (0, stride), (0, -stride)):
                bic, smooth = tried[best]
                node = best[0] + along_age, best[1] + across_cohorts
                if bic_at(node, smooth.coefficients) < bic:
                    best = node
    return tried[best][1]


def _lowest_across_cohorts(smoother: SurfaceSmoother) -> int:
    """The lowest lambda across cohorts, which grows with the deaths in an average cell.

    In a large population, wars and epidemics stand far out of the Poisson noise. BIC would remove
    the penalty to chase them, and the penalty is all that guides the forecast.
    """
    floor = COHORT_LAMBDA_PER_DEATH * smoother.deaths.sum() / np.count_nonzero(smoother.exposures)
    return int(np.clip(np.ceil(2 * np.log10(floor)), LOWEST, HIGHEST))
