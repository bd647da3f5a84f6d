"""The posterior of a, b and k, in coordinates that meet the constraints and are nearly white.

Weighted by deaths, b averages 1 over ages and k averages 0 over years. Plain sums would tie the
scale of every value to the ages with fewest deaths.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, eigh, null_space

from cohortlife.arrays import Floats
from cohortlife.models.bayesian_lee_carter.dynamics import Dynamics

LEVEL_DEVIATION = 10.0
MOST_ROUNDS, SETTLED = 60, 1e-4


@dataclass(frozen=True)
class ScalePrior:
    """A scale s has the density s^-(freedom + 1) exp(-squares / 2s^2)."""

    freedom: float
    squares: float


PATTERN_SCALE = ScalePrior(freedom=2, squares=2 * 0.5**2)
INDEX_SCALE = ScalePrior(freedom=-1, squares=1e-8)  # flat, above a floor that no data can see


@dataclass(frozen=True, eq=False)
class PriorBlock:
    """The coordinates of b or of k, whose normal prior has an unknown scale and root."""

    at: slice
    precisions: Floats
    """(root, coordinate, coordinate) at a scale of 1. They are diagonal, or nearly."""
    log_constants: Floats
    freedom: float
    """The prior's rank, plus the freedom of the scale's own prior."""
    squares: float
    peak: Floats
    """The likelihood is nearly a standard normal around this."""
    scale: float
    """The estimate at the mode."""


class Posterior:
    """Values are a, b and k end to end; they equal `origin + basis @ coordinates`."""

    def __init__(self, deaths: Floats, exposures: Floats, dynamics: Sequence[Dynamics]) -> None:
        """Deaths and exposures are (age, year seen), and already multiplied by their weights."""
        self.deaths, self.exposures = deaths, exposures
        ages, years = deaths.shape
        self.places = slice(ages), slice(ages, 2 * ages), slice(2 * ages, None)
        self._free = block_diag(np.eye(ages), *(null_space(deaths.sum(n)[None]) for n in (1, 0)))
        self.origin = np.r_[np.zeros(ages), np.ones(ages), np.zeros(years)]
        self._priors = (
            (self.places[1], np.eye(ages)[None] - 1 / ages, ages - 1, PATTERN_SCALE),
            (self.places[2], np.array([d.precision for d in dynamics]), years - 2, INDEX_SCALE),
        )
        mode, scales = self._mode()
        self.basis, spans = self._whitening(mode)
        self.mode = np.linalg.lstsq(self.basis, mode - self.origin)[0]
        peak = self.mode + self.evaluate(self.mode[None])[1][0]
        constants = np.zeros(1), np.array([each.log_constant for each in dynamics])
        self.blocks = [
            PriorBlock(
                at,
                self.basis[place, at].T @ precisions @ self.basis[place, at],
                log_constants,
                rank + prior.freedom,
                prior.squares,
                peak[at],
                scale,
            )
            for (place, precisions, rank, prior), at, log_constants, scale in zip(
                self._priors, spans, constants, scales, strict=True
            )
        ]

    def values(self, coordinates: Floats) -> Floats:
        return self.origin + coordinates @ self.basis.T

    def evaluate(self, coordinates: Floats) -> tuple[Floats, Floats]:
        """For each row, the log likelihood with the prior of a, and its gradient."""
        heights, gradients = self._evaluate(self.values(coordinates))
        return heights, gradients @ self.basis

    def _evaluate(self, values: Floats) -> tuple[Floats, Floats]:
        a, b, k = (values[:, place] for place in self.places)
        expected = self._expected(values)
        by_age, along_k = self.deaths.sum(axis=1), k @ self.deaths.T
        expected_by_age, shrunk = expected.sum(axis=2), a / LEVEL_DEVIATION**2
        heights = (a * (by_age - shrunk / 2) + b * along_k - expected_by_age).sum(axis=1)
        gradients = (
            by_age - expected_by_age - shrunk,
            along_k - (expected @ k[:, :, None])[:, :, 0],
            b @ self.deaths - (b[:, None] @ expected)[:, 0],
        )
        return heights, np.concatenate(gradients, axis=1)

    def _expected(self, values: Floats) -> Floats:
        a, b, k = (values[:, place] for place in self.places)
        cells = np.stack([a, b], axis=2) @ np.stack([np.ones_like(k), k], axis=1)
        np.exp(cells, out=cells)
        cells *= self.exposures
        return cells

    def _information(self, values: Floats) -> Floats:
        _, b, k = (values[place] for place in self.places)
        expected = self._expected(values[None])[0]
        ab, ak = np.diag(expected @ k), expected * b[:, None]
        return np.block(
            [
                [np.diag(expected.sum(axis=1) + LEVEL_DEVIATION**-2), ab, ak],
                [ab, np.diag(expected @ k**2), ak * k],
                [ak.T, (ak * k).T, np.diag(b @ ak)],
            ]
        )

    def _mode(self) -> tuple[Floats, list[float]]:
        """Scoring steps, between EM steps for the scales. It guides the sampler, and no more."""
        pooled = self.deaths.sum(axis=1) / self.exposures.sum(axis=1)
        by_year = self.deaths.sum(axis=0)
        k = np.log((by_year + 0.5) / (pooled @ self.exposures + 0.5))
        values = np.r_[np.log(pooled), np.ones(len(pooled)), k - np.average(k, weights=by_year)]
        scales, free = [0.5, 0.02], self._free
        for _ in range(MOST_ROUNDS):
            penalty = np.zeros((len(values), len(values)))
            for (place, precisions, *_), scale in zip(self._priors, scales, strict=True):
                penalty[place, place] = precisions[-1] / scale**2
            information = free.T @ (self._information(values) + penalty) @ free
            covariance = free @ np.linalg.solve(information, free.T)
            gradient = self._evaluate(values[None])[1][0] - penalty @ values
            step = covariance @ gradient
            values = values + step / max(1, 2 * np.abs(step).max())
            moments = covariance + np.outer(values, values)
            scales = [
                float(np.sqrt((np.vdot(shapes[-1], moments[at, at]) + prior.squares) / rank))
                for at, shapes, rank, prior in self._priors
            ]
            if step @ gradient < SETTLED * len(values):
                break
        return values, scales

    def _whitening(self, mode: Floats) -> tuple[Floats, list[slice]]:
        """A basis in which a is independent of b and k, and each of those has unit information and
        a diagonal prior. The Hessian at any scales is then diagonal, but for terms of b with k."""
        information, ages = self._information(mode), len(self.deaths)
        own = np.diag(information)[:ages]
        columns = self._free.copy()
        columns[:ages, ages:] = -(information[:ages] @ columns[:, ages:]) / own[:, None]
        columns[:, :ages] /= np.sqrt(own)
        spans = [slice(ages, 2 * ages - 1), slice(2 * ages - 1, None)]
        for at, (place, precisions, *_) in zip(spans, self._priors, strict=True):
            part = columns[:, at]
            known = part.T @ information @ part + 1e-6 * np.eye(part.shape[1])
            columns[:, at] = part @ eigh(part[place].T @ precisions[-1] @ part[place], known)[1]
        return columns, spans
