"""The choice of smoothing parameters by BIC."""

from dataclasses import dataclass

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.models.cohort_lee_carter.likelihood import Likelihood
from cohortlife.numerics.bilinear import Estimate

LOWEST_POWER, HIGHEST_POWER = -1.0, 9.0
STRIDES = (1.0, 0.5)
SMALLEST_GAIN = 0.1


@dataclass(frozen=True)
class Smoothed:
    """A fit, with what defined its problem."""

    lambdas: Floats
    anchors: Floats
    estimate: Estimate


def smooth(likelihood: Likelihood, lambdas: Floats | None) -> Smoothed:
    """Fit with the given lambdas, or with those of lowest BIC."""
    pilot = likelihood.pilot()
    anchors = likelihood.betas(pilot)
    if lambdas is not None:
        return Smoothed(lambdas, anchors, likelihood.penalised(lambdas, anchors).solve(pilot))
    unsearched = Estimate(pilot, converged=False, iterations=0)
    return _search(likelihood, Smoothed(likelihood.pilot_lambdas, anchors, unsearched))


def _search(likelihood: Likelihood, first: Smoothed) -> Smoothed:
    """Walk downhill over a grid of half powers of ten, each fit starting from the best so far."""
    charge = np.log(np.count_nonzero(likelihood.weights))
    visited: set[tuple[float, ...]] = set()

    def judged(powers: Floats, near: Smoothed) -> tuple[float, Smoothed]:
        visited.add(tuple(powers))
        problem = likelihood.penalised(10**powers, near.anchors)
        estimate = problem.solve(near.estimate.vectors)
        vectors = estimate.vectors
        bic = problem.deviance(vectors) + charge * problem.effective_dimension(vectors)
        return bic, Smoothed(10**powers, near.anchors, estimate)

    powers = np.log10(first.lambdas).round()
    lowest, best = judged(powers, first)
    for stride in STRIDES:
        moves = stride * np.vstack([np.eye(len(powers)), -np.eye(len(powers))])
        settled = False
        while not settled:
            settled = True
            for move in moves:
                while (
                    tuple(trial := (powers + move).clip(LOWEST_POWER, HIGHEST_POWER)) not in visited
                ):
                    bic, fit = judged(trial, best)
                    if bic < lowest - SMALLEST_GAIN and fit.estimate.converged:
                        powers, lowest, best, settled = trial, bic, fit, False
    return best
