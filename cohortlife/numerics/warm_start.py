"""Refits of a bilinear problem to resampled deaths, which lie close to the first fit's."""

from copy import copy

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.numerics.bilinear import (
    FISHER_ATTEMPTS,
    NEWTON_ATTEMPTS,
    BilinearProblem,
    BilinearSolution,
)
from cohortlife.numerics.families import Family
from cohortlife.numerics.predictor import Vectors

# Whole steps are trusted while each cuts the Newton decrement to this share or less.
SLOWEST_CONTRACTION = 0.2
# A Newton decrement is the squared distance to the maximum, in standard errors. Resampling moves
# the maximum by about one for each parameter, and a refit leaves about this much for them all.
REFIT_TOLERANCE = 1e-4


class WarmStart:
    """Refits that share one start and the factorised Hessian there."""

    def __init__(self, problem: BilinearProblem, start: Vectors) -> None:
        self.problem, self.start = problem, start
        self._point, self._values = problem.predictor.pack(start), problem.predictor.evaluate(start)
        at = problem.linearise(start, self._values)
        self._factor = problem.factorise(at, NEWTON_ATTEMPTS + FISHER_ATTEMPTS)
        self._inverse = self._factor.solve(np.eye(len(self._point)))

    def solve(self, family: Family, most_iterations: int) -> BilinearSolution:
        problem = copy(self.problem)
        problem.family = family
        with np.errstate(all="ignore"):  # a step too far may overflow, and then does not contract
            point = self._by_whole_steps(problem, most_iterations)
        if point is None:
            return problem.solve(self.start, most_iterations, self._factor)
        return BilinearSolution(problem.predictor.unpack(point), converged=True)

    def _by_whole_steps(self, problem: BilinearProblem, most_iterations: int) -> Floats | None:
        """The maximum by steps with the shared Hessian, which need no deviance and no line search.

        It is reached when the step just taken leaves a decrement below the tolerance, at the pace
        of the last two. None if the steps do not contract.
        """
        predictor, before = problem.predictor, np.inf
        point, vectors, values = self._point, self.start, self._values
        for iteration in range(most_iterations):
            ascent = problem.linearise(vectors, values).ascent
            step = self._inverse @ ascent
            point, decrement = point + step, float(step @ ascent)
            pace = decrement / before if iteration else SLOWEST_CONTRACTION
            if not 0 <= pace <= SLOWEST_CONTRACTION:
                break
            if abs(decrement) * pace <= REFIT_TOLERANCE:
                return point
            vectors, before = predictor.unpack(point), decrement
            values = predictor.evaluate(vectors)
        return None
