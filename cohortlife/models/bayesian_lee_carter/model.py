"""The options of Bayesian Lee-Carter, and the way from data to draws."""

import math
from collections.abc import Callable
from typing import Literal

import numpy as np
from pydantic import Field

from cohortlife.data.surface import Surface, Window
from cohortlife.models.base import Fitted, Model, Problem, State
from cohortlife.models.bayesian_lee_carter.dynamics import ROOTS, Dynamics, IndexModel
from cohortlife.models.bayesian_lee_carter.fitted import (
    CONVERGED,
    MOST_DRAWS_KEPT,
    Draws,
    PosteriorFit,
    has_mixed,
    rates_of,
    sampling_diagnostics,
)
from cohortlife.models.bayesian_lee_carter.posterior import Posterior
from cohortlife.models.bayesian_lee_carter.sampler import sample
from cohortlife.models.period.base import YearView
from cohortlife.models.period.lee_carter import LeeCarter

LENGTHS = (500, 1000, 2000, 4000)
FEWEST_YEARS = 8  # with fewer, the vague prior on the index's scale leaves forecasts almost free


class BayesianLeeCarter(Model):
    """log m = alpha(x) + beta(x) kappa(t), with kappa's dynamics (Czado and others, 2005)."""

    name: Literal["bayesian_lee_carter"] = "bayesian_lee_carter"
    index_model: IndexModel = "random_walk"
    """A random walk with drift, or an AR(1) around a straight line, whose long-run intervals are
    narrow."""
    draws: int | None = Field(None, ge=100, le=10_000)
    """From each of the four chains, after their warm-up. Left out, it starts at 500 and doubles, up
    to 4,000, until the chains have mixed well."""
    seed: int = Field(0, ge=0, lt=2**63)
    """Of the chains. Scenarios have the bootstrap's own."""

    summary = "Lee-Carter by MCMC: the fit and its forecast in one posterior, with no refits."
    forecasts_cohorts = True
    has_random_future = True
    has_posterior = True

    @property
    def _by_likelihood(self) -> LeeCarter:
        """It needs the same of the data. It takes this model's name, for its messages."""
        return LeeCarter().model_copy(update={"name": self.name})

    def default_window(self, surface: Surface) -> Window:
        return self._by_likelihood.default_window(surface)

    def check(self, problem: Problem) -> None:
        years = int(YearView.of(problem).deaths.any(axis=0).sum())
        self.require("years with weight and deaths", years, FEWEST_YEARS)
        self._by_likelihood.check(problem)

    def fit(self, problem: Problem, start: State | None = None) -> PosteriorFit:
        view = YearView.of(problem)
        dynamics = self._dynamics(view)
        deaths, exposures = (
            (view.weights * values)[:, dynamics[0].seen] for values in (view.deaths, view.exposures)
        )
        posterior, rng = Posterior(deaths, exposures, dynamics), np.random.default_rng(self.seed)
        for chains in sample(posterior, [self.draws] if self.draws else LENGTHS, rng):
            drifts = np.random.default_rng([self.seed, 1])
            draws = Draws.of(chains, len(view.ages), dynamics, drifts)
            sampling = sampling_diagnostics(draws.estimates(dynamics), chains.acceptance)
            if has_mixed(sampling):
                break
        count = len(draws.roots)
        mean_logs = (
            draws.alpha.mean(axis=0)[:, None] + draws.beta.T @ draws.indices(dynamics) / count
        )
        kept = draws.take(slice(None, None, math.ceil(count / MOST_DRAWS_KEPT)))
        converged = sampling["r_hat"] <= CONVERGED
        return PosteriorFit(
            rates_of(view, mean_logs), converged, view, dynamics, kept, draws, sampling
        )

    def drawer(self, problem: Problem, state: State) -> Callable[[np.random.Generator], Fitted]:
        view, draws = YearView.of(problem), Draws(**state)
        dynamics = self._dynamics(view)

        def draw(rng: np.random.Generator) -> Fitted:
            one = draws.take(rng.integers(len(draws.roots), size=1))
            return PosteriorFit(np.empty(0), True, view, dynamics, draws, one, {})

        return draw

    def _dynamics(self, view: YearView) -> list[Dynamics]:
        weights = np.pad(view.year_weights, (0, view.horizon))
        return [Dynamics(float(root), weights) for root in ROOTS[self.index_model]]
