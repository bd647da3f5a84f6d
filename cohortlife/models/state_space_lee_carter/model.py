"""The options of `state_space_lee_carter`, and its forecast."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Literal

import numpy as np
from pydantic import Field

from cohortlife.arrays import Floats
from cohortlife.errors import Notice
from cohortlife.models.base import Fitted, Parameter, Problem, Report, State
from cohortlife.models.period.base import PeriodModel, YearView, short_history
from cohortlife.models.period.svd_cells import LogRateCells
from cohortlife.models.state_space_lee_carter.estimation import (
    AgeBasis,
    Estimates,
    StateSpaceMaximum,
    maximise,
)
from cohortlife.numerics.families import LARGEST_LOG_RATE

FEWEST_DEATHS = 100
# With fewer effective parameters than this, the smoothed index is little more than a line.
FEWEST_INDEX_DIMENSIONS = 5
# With fewer, chance moves the index by over 7% a year: several times any real change.
FEWEST_DEATHS_A_YEAR = 200
# Doubt in the index shrinks beta from a root mean square of one, and the trend with it.
LEAST_SHARE_OF_TREND = 0.95


@dataclass(frozen=True, eq=False)
class StateSpaceFit(Fitted):
    view: YearView
    solution: StateSpaceMaximum
    jump_off_factors: Floats
    first: StateSpaceMaximum | None = None
    """In a refit, the fit to the observed deaths."""

    def simulate(self, rng: np.random.Generator, paths: int) -> Floats:
        """A refit gives only the age patterns and the past. The first fit's last state already
        holds the chance in the deaths, so the future is that fit's, on these patterns."""
        own, first = self.solution.estimates, self.first or self.solution
        kappa = first.walk.simulate(rng, len(self.view.all_years), paths)
        if self.first:
            weights = self.view.deaths.sum(axis=1) * own.beta
            weights /= weights @ own.beta
            shift, scale = (
                np.array([first.estimates.alpha - own.alpha, first.estimates.beta]) @ weights
            )
            kappa = shift + scale * kappa
            kappa[:, : len(own.kappa)] = own.kappa
        return self.view.complete(_rates(own, kappa), self.jump_off_factors)

    def state(self) -> State:
        return asdict(self.solution.estimates)

    def parameters(self) -> Sequence[Parameter]:
        """Beta sums to one, and kappa starts at zero."""
        view, estimates, walk = self.view, self.solution.estimates, self.solution.walk
        total, kappa = estimates.beta.sum(), walk.forecast(len(view.years))
        _, dispersion, constant = estimates.variances
        return [
            Parameter("alpha", estimates.alpha + estimates.beta * kappa[0], "age", view.ages),
            Parameter("beta", estimates.beta / total, "age", view.ages),
            Parameter("kappa", (kappa - kappa[0]) * total, "year", view.years),
            Parameter("kappa_drift", walk.last_state[1] * total),
            Parameter("kappa_sd", np.sqrt(walk.variance) * abs(total)),
            Parameter("noise_scale", dispersion),
            Parameter("noise_sd", np.sqrt(constant)),
        ]

    def report(self) -> Report:
        # The index's level and scale are already counted in the age patterns.
        dimension = self.solution.pattern_dimension + self.solution.walk.dimension - 2
        return Report(effective_dimension=dimension, warnings=tuple(self._warnings()))

    def _warnings(self) -> Iterator[Notice]:
        yield from short_history(self.view.year_weights)
        few = self.view.deaths.sum() < FEWEST_DEATHS_A_YEAR * np.count_nonzero(
            self.view.year_weights
        )
        shrunk = np.sqrt(np.mean(self.solution.estimates.beta**2)) < LEAST_SHARE_OF_TREND
        if few or shrunk or self.solution.walk.dimension < FEWEST_INDEX_DIMENSIONS:
            yield Notice(
                "index_hidden_by_noise",
                "Chance in the deaths hides how the period index moves from year to year, so the "
                "trend and `kappa_sd` are poorly known, and the trend is drawn toward zero. Add "
                "years, or choose the default model.",
            )


class StateSpaceLeeCarter(PeriodModel):
    """log m = alpha(x) + beta(x) kappa(t) + noise, with kappa hidden (de Jong and Tickle, 2006)."""

    name: Literal["state_space_lee_carter"] = "state_space_lee_carter"
    period_order: Literal["random_walk"] = "random_walk"
    """The walk with drift is part of the likelihood, so there is no other choice."""
    knot_spacing: int = Field(5, ge=2, le=50)
    """The most years of age between the knots of alpha and beta."""

    summary = "Lee-Carter with smooth age patterns, whose trend is filtered from chance in deaths."

    def check(self, problem: Problem) -> None:
        super().check(problem)
        surface = problem.surface
        self.require("deaths", int((surface.weights * surface.deaths).sum()), FEWEST_DEATHS)

    def fit(self, problem: Problem, start: State | None = None) -> StateSpaceFit:
        cells = LogRateCells.of(problem)
        view = cells.view
        first = Estimates.from_state(start) if start else Estimates.from_svd(cells)
        solution = maximise(view, AgeBasis.of(view.ages, self.knot_spacing), first)
        rates = _rates(solution.estimates, solution.walk.forecast(len(view.all_years)))
        factors = view.jump_off_factors(rates, self.jump_off)
        completed = view.complete(rates, factors)
        return StateSpaceFit(completed, solution.converged, view, solution, factors)

    def refitter(self, problem: Problem, start: State) -> Callable[[Floats], Fitted]:
        first = self.fit(problem, start).solution
        return lambda deaths: replace(self.fit(problem.with_deaths(deaths), start), first=first)


def _rates(estimates: Estimates, kappa: Floats) -> Floats:
    """From (..., year) to (..., age, year)."""
    logs = estimates.alpha[:, None] + estimates.beta[:, None] * kappa[..., None, :]
    return np.exp(np.minimum(logs, LARGEST_LOG_RATE))
