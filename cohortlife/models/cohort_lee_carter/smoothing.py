"""The choice of smoothing parameters by BIC."""

from dataclasses import dataclass

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.models.cohort_lee_carter.likelihood import CohortLikelihood
from cohortlife.numerics.bilinear import BilinearSolution
from cohortlife.numerics.predictor import Vectors

POWERS = (-1.0, 9.0)
STRIDES = (1.0, 0.5)
SMALLEST_GAIN = 0.1
TRIAL_ITERATIONS = 20


@dataclass(frozen=True)
class PenalisedFit:
    """A penalised fit, with the lambdas and anchors under which it was found."""

    lambdas: Floats
    anchors: Floats
    estimate: BilinearSolution


def fit_penalised(likelihood: CohortLikelihood, lambdas: Floats | None) -> PenalisedFit:
    """Fit with the given lambdas, or with those of lowest BIC."""
    pilot = likelihood.pilot()
    anchors = likelihood.betas(pilot)
    chosen, start = _search(likelihood, anchors, pilot) if lambdas is None else (lambdas, pilot)
    return PenalisedFit(chosen, anchors, likelihood.penalised(chosen, anchors).solve(start))


def _search(
    likelihood: CohortLikelihood, anchors: Floats, pilot: Vectors
) -> tuple[Floats, Vectors]:
    """Walk downhill over a grid of half powers of ten, each fit starting from the best so far."""
    bic_penalty = np.log(np.count_nonzero(likelihood.weights))
    visited: set[tuple[float, ...]] = set()

    def bic_and_fit(powers: Floats, start: Vectors) -> tuple[float, BilinearSolution]:
        visited.add(tuple(powers))
        problem = likelihood.penalised(10**powers, anchors)
        fit = problem.solve(start, TRIAL_ITERATIONS)
        dimension = problem.effective_dimension(fit.vectors)
        return problem.deviance(fit.vectors) + bic_penalty * dimension, fit

    powers = np.log10(likelihood.pilot_lambdas)
    lowest, best = bic_and_fit(powers, pilot)
    for stride in STRIDES:
        moves = stride * np.vstack([np.eye(len(powers)), -np.eye(len(powers))])
        before = np.inf
        while lowest < before:
            before = lowest
            for move in moves:
                while tuple(trial := (powers + move).clip(*POWERS)) not in visited:
                    bic, fit = bic_and_fit(trial, best.vectors)
                    if bic < lowest - SMALLEST_GAIN and fit.converged:
                        powers, lowest, best = trial, bic, fit
    return 10**powers, best.vectors
