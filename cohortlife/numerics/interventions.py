"""Find runs of outliers and lasting steps in a series with a known covariance.

An intervention is a pattern u added to the series y. With P the precision of y, its size is
estimated as u'Py / u'Pu, with the variance 1 / u'Pu (de Jong and Penzer, 1998).
"""

from collections.abc import Sequence

import numpy as np

from cohortlife.arrays import Floats, Ints

VAGUE = 1e-2  # the prior precision of a size, which keeps it finite where the data say nothing
NO_INFORMATION = 1e-6


class InterventionSearch:
    """A series with a free level, from which interventions are taken out one at a time."""

    def __init__(self, values: Floats, covariance: Floats) -> None:
        self.values, self.precision = values, np.linalg.inv(covariance)
        self.allow_step(0)

    def estimates(self, starts: Ints, stops: Ints) -> tuple[Floats, Floats]:
        """The size of a shift of the values from each start to before its stop, and its z-score."""
        scores = np.append(0, np.cumsum(self.precision @ self.values))
        sums = np.zeros((len(scores), len(scores)))
        self.precision.cumsum(axis=0).cumsum(axis=1, out=sums[1:, 1:])
        information = sums[stops, stops] - 2 * sums[starts, stops] + sums[starts, starts]
        information = np.where(information > 1e-3, information, np.inf)
        score = scores[stops] - scores[starts]
        return score / information, score / np.sqrt(information)

    def allow_step(self, start: int) -> None:
        weighted = self.precision[:, start:].sum(axis=1)
        if (information := weighted[start:].sum()) > NO_INFORMATION:
            self.precision = self.precision - np.outer(weighted / information, weighted)

    def leave_out(self, positions: Ints) -> None:
        rows = self.precision[positions]
        block = rows[:, positions] + NO_INFORMATION * np.eye(len(positions))
        self.precision = self.precision - rows.T @ np.linalg.solve(block, rows)

    def departures(self, positions: Ints) -> tuple[Floats, Floats]:
        """How far these values lie from what the others predict, with the standard errors.

        None of them may have been left out.
        """
        block = self.precision[np.ix_(positions, positions)]
        covariance = np.linalg.inv(block + VAGUE * np.eye(len(positions)))
        sizes = covariance @ (self.precision @ self.values)[positions]
        return sizes, np.sqrt(np.diag(covariance))

    def joint_estimates(self, runs: Sequence[Ints]) -> tuple[Floats, Floats, float]:
        """The sizes and z-scores of shifts of all these runs at once, and their chi-square."""
        patterns = np.zeros((len(runs), len(self.values)))
        for pattern, run in zip(patterns, runs, strict=True):
            pattern[run] = 1
        weighted = patterns @ self.precision
        covariance = np.linalg.inv(weighted @ patterns.T + VAGUE * np.eye(len(runs)))
        sizes = covariance @ (scores := weighted @ self.values)
        return sizes, sizes / np.sqrt(np.diag(covariance)), float(sizes @ scores)
