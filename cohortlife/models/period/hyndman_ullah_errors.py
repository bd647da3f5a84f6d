"""What the functional model learns from its own past forecasts of the smoothed curves."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cohortlife.arrays import Floats, Ints
from cohortlife.models.base import Parameter, State
from cohortlife.models.period.indices import Indices, PeriodOrder, fit_indices
from cohortlife.models.period.svd_base import DecompositionFit
from cohortlife.numerics.families import LARGEST_LOG_RATE
from cohortlife.numerics.low_rank import LowRank

FEWEST_YEARS_TO_LEARN, MOST_ORIGINS = 16, 20
LONGEST_HORIZON = 10
AS_GOOD = 1.02
"""Fewer components are preferred if their error is within this ratio of the least."""
DRAWS, NEGLIGIBLE_VARIANCE = 10_000, 1e-10


@dataclass(frozen=True, eq=False)
class PastCurves:
    """Smoothed log rates as (age, year), and the way to decompose the first years of them."""

    curves: Floats
    weights: Floats
    components: Callable[[Floats, Floats, int], LowRank]
    """From curves, their years' weights and a count."""

    def best_count(self, most: int) -> int:
        """The number of components whose random walks best forecast up to ten years ahead."""
        errors = np.zeros(most)
        for origin, terms in self._past_fits(most):
            ahead = slice(origin, origin + LONGEST_HORIZON)
            misses, weights = self.curves[:, ahead] - terms.level[:, None], self.weights[ahead]
            scores = fit_indices(terms.indices, self.weights[:origin]).forecast(len(weights))
            parts = terms.loadings.T[:, :, None] * scores[:, None, origin:]
            errors += ((misses - parts.cumsum(axis=0)) ** 2).sum(axis=1) @ weights
        return int(np.argmax(errors <= AS_GOOD * errors.min())) + 1

    def calibration(self, terms: LowRank, indices: Indices, order: PeriodOrder) -> Floats:
        """For each age, the root of past one-step squared errors over what the model expects.

        It expects the variance of its indices' next step, plus that of its residuals.
        """
        count, squares, total = len(terms.indices), np.zeros(len(self.curves)), 0.0
        start = indices.state()
        for origin, past in self._past_fits(count):
            scores = fit_indices(past.indices, self.weights[:origin], order, start).forecast(1)
            miss = self.curves[:, origin] - past.values(scores)[:, -1]
            gap = origin - np.flatnonzero(self.weights[:origin])[-1]
            squares += self.weights[origin] * miss**2 / gap
            total += self.weights[origin]
        used = np.flatnonzero(self.weights)
        steps = indices.simulate(np.random.default_rng(0), 1, DRAWS)[:, :, used[-1] + 1]
        residuals = np.average((self.curves - terms.values()) ** 2, axis=1, weights=self.weights)
        expected = (steps @ terms.loadings.T).var(axis=0)
        expected += residuals * len(used) / (len(used) - count - 1)
        return np.sqrt((squares / total + NEGLIGIBLE_VARIANCE) / (expected + NEGLIGIBLE_VARIANCE))

    def _past_fits(self, count: int) -> Iterator[tuple[int, LowRank]]:
        for origin in origins(self.weights).tolist():
            yield origin, self.components(self.curves[:, :origin], self.weights[:origin], count)


def origins(weights: Floats) -> Ints:
    """The positions of the years that are forecast from those before: the later half."""
    used = np.flatnonzero(weights)
    return used[-min(len(used) // 2, MOST_ORIGINS) :]


def years_before_origins(weights: Floats) -> int:
    return int(np.count_nonzero(weights)) - len(origins(weights))


@dataclass(frozen=True, eq=False)
class CalibratedFit(DecompositionFit):
    scales: Floats
    """For each age, the factor on a future's departure from the central log rate."""

    def state(self) -> State:
        return {**super().state(), "calibration": self.scales}

    def simulate(self, rng: np.random.Generator, paths: int) -> Floats:
        terms, horizon = self.decomposition.terms, self.view.horizon
        central = terms.values(self.indices.forecast(horizon))
        departures = terms.values(self.indices.simulate(rng, horizon, paths)) - central
        logs = np.minimum(central + self.scales[:, None] * departures, LARGEST_LOG_RATE)
        return self.view.complete(np.exp(logs), self.jump_off_factors)

    def parameters(self) -> Sequence[Parameter]:
        return [*super().parameters(), Parameter("calibration", self.scales, "age", self.view.ages)]
