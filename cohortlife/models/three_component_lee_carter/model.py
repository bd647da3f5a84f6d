"""The options and checks of `three_component_lee_carter`, and its choice of smoothing."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from cohortlife.arrays import Floats, Ints
from cohortlife.data.surface import Surface, Window
from cohortlife.errors import InputError
from cohortlife.models.base import Problem, State
from cohortlife.models.period.base import FEWEST_YEARS, PeriodModel, YearView
from cohortlife.models.period.indices import check_order_count, fit_indices
from cohortlife.models.three_component_lee_carter.components import CORE_AGES, NAMES, core_ages
from cohortlife.models.three_component_lee_carter.fitted import FittedComponents, IndexForecast
from cohortlife.models.three_component_lee_carter.likelihood import Likelihood
from cohortlife.numerics.newton import Solution
from cohortlife.options import Options

OLDEST_FIRST_AGE, YOUNGEST_LAST_AGE = 5, 60
FEWEST_DEATHS_IN_A_COMPONENT = 20
MOST_YEARS = 300
# The powers of ten among which BIC chooses each lambda, and where it starts.
POWERS, FIRST_POWER = range(1, 6), 3

Lambda = Annotated[float, Field(ge=1e-2, le=1e7)]


class ComponentSmoothing(Options):
    """The weights of the roughness penalties, which the three components share."""

    alpha: Lambda
    """Lambda for the log rates by age."""
    beta: Lambda
    """Lambda for the age patterns of change."""


class ThreeComponentLeeCarter(PeriodModel):
    """The three-component smooth Lee-Carter model of Camarda and Basellini (2021)."""

    name: Literal["three_component_lee_carter"] = "three_component_lee_carter"
    summary: ClassVar[str] = (
        "Childhood, early-adult and senescent mortality, each a smooth Lee-Carter, added together."
    )

    smoothing: ComponentSmoothing | None = None
    """The lambdas of the components' P-splines. Left out, BIC chooses them."""

    def default_window(self, surface: Surface) -> Window:
        """Children's ages are kept however few their deaths, since the splines pool them."""
        usual = super().default_window(surface)
        last = usual.ages[1] if usual.ages else 0
        if last < YOUNGEST_LAST_AGE:
            last = min(self.default_last_age, int(surface.ages[-1]))
        first = int(surface.ages[0])
        return Window(ages=(first, last) if first <= OLDEST_FIRST_AGE else None, years=usual.years)

    def check(self, problem: Problem) -> None:
        view = YearView.of(problem)
        ages = view.ages[view.weights.any(axis=1)]
        if ages[0] > OLDEST_FIRST_AGE or ages[-1] < YOUNGEST_LAST_AGE:
            raise InputError(
                "ages",
                f"{self.name} needs ages that start in childhood, at {OLDEST_FIRST_AGE} or under, "
                f"and reach {YOUNGEST_LAST_AGE}. The ranges in use hold {ages[0]}-{ages[-1]}. "
                "Widen them, or choose a model of adults, such as lee_carter.",
            )
        if len(view.years) > MOST_YEARS:
            raise InputError("years", f"{self.name} fits at most {MOST_YEARS} years; give fewer.")
        super().check(problem)
        check_order_count(self.period_order, len(NAMES))
        for (first, last), core in zip(CORE_AGES.values(), core_ages(view.ages), strict=True):
            deaths, where = (view.weights * view.deaths)[core], f"at ages {first}-{last}"
            self.require(f"deaths {where}", int(deaths.sum()), FEWEST_DEATHS_IN_A_COMPONENT)
            self.require(f"years with deaths {where}", int(deaths.any(axis=0).sum()), FEWEST_YEARS)

    def fit(self, problem: Problem, start: State | None = None) -> FittedComponents:
        if start is not None:
            return self.refitter(problem, start)(problem.surface.deaths)
        view = YearView.of(problem)
        if self.smoothing is None:
            return self._forecast(*_fit_by_bic(view))
        likelihood = Likelihood.of(view, (self.smoothing.alpha, self.smoothing.beta))
        return self._forecast(likelihood, likelihood.maximise())

    def refitter(self, problem: Problem, start: State) -> Callable[[Floats], FittedComponents]:
        alpha, beta = start["lambdas"].tolist()
        first = Likelihood.of(YearView.of(problem), (alpha, beta))

        def refit(deaths: Floats) -> FittedComponents:
            likelihood = replace(first, view=YearView.of(problem.with_deaths(deaths)))
            return self._forecast(likelihood, likelihood.maximise(start["point"]), start)

        return refit

    def _forecast(
        self, likelihood: Likelihood, solution: Solution, start: State | None = None
    ) -> FittedComponents:
        view, terms = likelihood.view, likelihood.terms(solution.point)
        indices = fit_indices(terms.k, view.year_weights, self.period_order, start)
        forecast = IndexForecast.of(indices, view)
        total = terms.total(forecast.central)
        factors = view.jump_off_factors(total, self.jump_off)
        rates = view.complete(total, factors)
        return FittedComponents(
            rates, solution.converged, likelihood, solution.point, terms, forecast, factors
        )


def _fit_by_bic(view: YearView) -> tuple[Likelihood, Solution]:
    """Move each lambda by powers of ten while BIC falls.

    The likelihood can have several maxima. Every trial starts afresh, so that the chosen lambdas,
    given as `smoothing`, lead to the same one.
    """

    @cache
    def trial(alpha: int, beta: int) -> tuple[tuple[bool, float], Likelihood, Solution]:
        likelihood = Likelihood.of(view, (float(10**alpha), float(10**beta)))
        solution = likelihood.maximise()
        return (not solution.converged, likelihood.bic(solution.point)), likelihood, solution

    def is_better(powers: Ints) -> bool:
        return all(each in POWERS for each in powers) and trial(*powers)[0] < trial(*best)[0]

    best, moves = np.array([FIRST_POWER, FIRST_POWER]), ((0, 1), (0, -1), (1, 0), (-1, 0))
    while any(is_better(best + move) for move in moves):
        for move in moves:
            while is_better(best + move):
                best += move
    return trial(*best)[1:]
