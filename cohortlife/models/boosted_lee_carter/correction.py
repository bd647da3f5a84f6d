"""The forecast of a learned ratio, by a second Lee-Carter model of its logarithm."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.models.base import Parameter
from cohortlife.models.period.base import YearView
from cohortlife.models.period.indices import Indices, fit_indices


@dataclass(frozen=True, eq=False)
class Correction:
    """What multiplies the base: the learned ratio in fitted years, and its forecast in others."""

    view: YearView
    learned: Floats
    """The ratio as (age, year)."""
    alpha: Floats
    beta: Floats
    """Of unit length, since its sum can be zero."""
    index: Indices

    @classmethod
    def of(cls, view: YearView, learned: Floats, weights: Floats, like: Floats | None) -> Self:
        """By SVD, with each age weighted by its deaths. Beta takes the sign nearest to `like`."""
        logs, year_weights = np.log(learned), weights.max(axis=0)
        alpha = np.average(logs, axis=1, weights=year_weights)
        centred, year_roots = logs - alpha[:, None], np.sqrt(year_weights)
        age_roots = np.sqrt((weights * view.deaths).sum(axis=1))
        left, sizes, _ = np.linalg.svd(age_roots[:, None] * centred * year_roots, False)
        beta, kappa = np.full(len(alpha), len(alpha) ** -0.5), np.zeros(len(year_weights))
        if sizes[0] > 1e-8:  # otherwise the trees never split on year or cohort
            kappa = left[:, 0] * age_roots @ centred
            beta = centred @ (year_weights * kappa) / (year_weights @ kappa**2)
            lean = beta[np.abs(beta).argmax()] if like is None else beta @ like
            scale = np.copysign(np.linalg.norm(beta), lean)
            beta, kappa = beta / scale, kappa * scale
        return cls(view, learned, alpha, beta, fit_indices(kappa[None], year_weights))

    def central(self) -> Floats:
        """Factors as (age, cohort)."""
        return self._factors(self.index.forecast(self.view.horizon))

    def simulate(self, rng: np.random.Generator, paths: int) -> Floats:
        return self._factors(self.index.simulate(rng, self.view.horizon, paths))

    def parameters(self) -> list[Parameter]:
        return [
            Parameter("ratio_alpha", self.alpha, "age", self.view.ages),
            Parameter("ratio_beta", self.beta, "age", self.view.ages),
            Parameter("ratio_kappa", self.index.forecast(0)[0], "year", self.view.years),
            *self.index.parameters(["ratio_kappa"]),
        ]

    def _factors(self, kappa: Floats) -> Floats:
        factors = np.exp(self.alpha[:, None] + self.beta[:, None] * kappa)
        np.copyto(factors[..., : len(self.view.years)], self.learned, where=self.index.weights > 0)
        return self.view.by_cohort(factors)
