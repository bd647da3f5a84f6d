"""The period index as a line with flat priors on its level and slope, plus a Gaussian process.

The process is an AR(1), whose root takes one of some values; a root of 1 makes it a random walk.
Variances are in units of the innovations'.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from cohortlife.arrays import Floats, Ints

IndexModel = Literal["random_walk", "trend_ar1"]
ROOTS = {"random_walk": np.ones(1), "trend_ar1": (np.arange(50) + 0.5) / 50}


@dataclass(frozen=True, eq=False)
class Dynamics:
    root: float
    weights: Floats
    """Of each year of the data and of the horizon. Only years with weight have an index in the
    likelihood. One of weight w lies off the process by noise of variance (1 - w) / w."""

    @cached_property
    def seen(self) -> Ints:
        return np.flatnonzero(self.weights)

    @cached_property
    def precision(self) -> Floats:
        """Of the index in the years seen, with the line integrated out."""
        return self._inverse - self._inverse @ self._line(self.seen) @ self._line_fit

    @property
    def log_constant(self) -> float:
        """The part of that prior's log density which depends on the root alone."""
        return float(sum(np.linalg.slogdet(m)[1] for m in (self._inverse, self._line_error))) / 2

    def drift(self, index: Floats) -> tuple[Floats, float]:
        """The mean and deviation of the slope, given (..., year seen) values of the index."""
        return index @ self._line_fit[1], float(np.sqrt(self._line_error[1, 1]))

    def expected(self, index: Floats) -> Floats:
        """From (..., year seen) to (..., year), with the gaps and the horizon filled."""
        whole = np.empty((*index.shape[:-1], len(self.weights)))
        whole[..., self.seen], whole[..., self._unseen] = index, index @ self._prediction.T
        return whole

    def errors(self, normals: Floats) -> Floats:
        """Departures from `expected`, the line's error included, from (..., year) normals."""
        errors = np.zeros(normals.shape)
        errors[..., self._unseen] = normals[..., self._unseen] @ self._error_root.T
        return errors

    @cached_property
    def _unseen(self) -> Ints:
        return np.flatnonzero(self.weights == 0)

    def _line(self, times: Ints) -> Floats:
        return np.column_stack([np.ones(len(times)), times - self.seen.mean()])

    def _covariance(self, rows: Ints, columns: Ints) -> Floats:
        if self.root == 1:
            return np.minimum.outer(rows, columns) + 1.0
        return self.root ** np.abs(np.subtract.outer(rows, columns)) / (1 - self.root**2)

    @cached_property
    def _inverse(self) -> Floats:
        noise = np.maximum(1 / self.weights[self.seen] - 1, 0)
        return np.linalg.inv(self._covariance(self.seen, self.seen) + np.diag(noise))

    @cached_property
    def _line_error(self) -> Floats:
        line = self._line(self.seen)
        return np.linalg.inv(line.T @ self._inverse @ line)

    @cached_property
    def _line_fit(self) -> Floats:
        return self._line_error @ self._line(self.seen).T @ self._inverse

    @cached_property
    def _conditioning(self) -> tuple[Floats, Floats]:
        """How the unseen years follow the seen ones given the line, and how they follow it."""
        following = self._covariance(self._unseen, self.seen) @ self._inverse
        return following, self._line(self._unseen) - following @ self._line(self.seen)

    @cached_property
    def _prediction(self) -> Floats:
        following, line = self._conditioning
        return following + line @ self._line_fit

    @cached_property
    def _error_root(self) -> Floats:
        (following, line), unseen = self._conditioning, self._unseen
        own = self._covariance(unseen, unseen) - following @ self._covariance(self.seen, unseen)
        return np.linalg.cholesky(own + line @ self._line_error @ line.T)
