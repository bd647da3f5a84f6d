"""The options of `boosted_lee_carter`, and its rates: the base's times the correction."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from pydantic import Field

from cohortlife.arrays import Floats
from cohortlife.data.surface import Surface, Window
from cohortlife.errors import InputError
from cohortlife.models.base import Fitted, Parameter, Problem, Report, State, nested, within
from cohortlife.models.boosted_lee_carter.correction import Correction
from cohortlife.models.boosted_lee_carter.learners import Learner, Learning
from cohortlife.models.period.base import PeriodModel
from cohortlife.models.period.declared import DeclaredModel
from cohortlife.models.period.lee_carter import LeeCarter
from cohortlife.models.period.renshaw_haberman import RenshawHaberman


@dataclass(frozen=True, eq=False)
class BoostedFit(Fitted):
    base: Fitted
    learning: Learning
    depth: int
    correction: Correction
    jump_off_factors: Floats

    def simulate(self, rng: np.random.Generator, paths: int) -> Floats:
        rates = self.base.simulate(rng, paths) * self.correction.simulate(rng, paths)
        return self.correction.view.jump_off(rates, self.jump_off_factors)

    def state(self) -> State:
        own = {"depth": np.array([self.depth]), "ratio_beta": self.correction.beta}
        return nested("base", self.base.state()) | own

    def parameters(self) -> Sequence[Parameter]:
        return [*self.base.parameters(), *self.correction.parameters()]

    def report(self) -> Report:
        base, learned = self.base.report(), self.correction.learned
        added = self.learning.effective_dimension(self.depth, learned)
        shared = {name: base.choices[name] for name in base.choices.keys() & {"period_order"}}
        seen = learned[self.learning.weights > 0]
        return replace(
            base,
            effective_dimension=base.effective_dimension + added,
            choices={**shared, "depth": self.depth},
            diagnostics={**base.diagnostics, "ratio_range": [float(seen.min()), float(seen.max())]},
        )


class BoostedLeeCarter(PeriodModel):
    """A base model times a ratio that trees learn (Levantesi and Pizzorusso, 2019)."""

    name: Literal["boosted_lee_carter"] = "boosted_lee_carter"
    base: Literal["lee_carter", "renshaw_haberman"] = "lee_carter"
    """The model to correct. It takes `period_order`, and sets the default ranges."""
    learner: Learner = "boosting"
    """One regression tree, a random forest, or gradient boosting."""
    depth: int | None = Field(None, ge=1, le=20)
    """Of each tree. Left out, it is chosen by the deviance in years that are held out."""
    seed: int = Field(0, ge=0, lt=2**32)
    """For the learner's random choices. The same seed repeats the rates."""

    summary = "Lee-Carter, corrected by trees that learn its errors from age, year and cohort."

    def default_window(self, surface: Surface) -> Window:
        return self._base().default_window(surface)

    def check(self, problem: Problem) -> None:
        super().check(problem)
        try:
            self._base().check(problem)
        except InputError as error:
            message = f"{self.name} cannot fit its base. {error}"
            raise InputError(error.faults[0].location, message) from None

    def fit(self, problem: Problem, start: State | None = None) -> BoostedFit:
        surface = problem.surface
        base = self._base().fit(problem, within("base", start) if start else None)
        cells = base.forecaster.likelihood.cells
        view = cells.view

        def by_year(rates: Floats) -> Floats:
            return surface.by_year(rates[:, : len(surface.cohorts)])

        expected = view.exposures * by_year(base.rates)
        learning = Learning(
            self.learner, self.seed, view.ages, view.years, view.deaths, expected, cells.weights
        )
        depth = int(start["depth"][0]) if start else self.depth or learning.best_depth()
        like = start["ratio_beta"] if start else None
        correction = Correction.of(view, learning.ratios(depth), cells.weights, like)
        rates: Floats = base.rates * correction.central()
        factors = view.jump_off_factors(by_year(rates), self.jump_off)
        rates = view.jump_off(rates, factors)
        return BoostedFit(rates, base.converged, base, learning, depth, correction, factors)

    def _base(self) -> DeclaredModel:
        model = LeeCarter if self.base == "lee_carter" else RenshawHaberman
        return model(period_order=self.period_order)
