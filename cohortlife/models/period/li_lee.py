"""The augmented common factor model of Li and Lee (2005).

    log m(x, t) = a(x) + B(x) K(t) + b(x) k(t)

B K is the Lee-Carter term of a group of populations, and K trends. The population's own index k is
a stationary AR(1), so its rates keep a bounded ratio to the group's however far the forecast runs.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.errors import InputError, Notice, spans
from cohortlife.models.base import Fitted, Parameter, Problem, Report, State
from cohortlife.models.period.base import JumpOff, PeriodModel, YearView, trend_warnings
from cohortlife.models.period.indices import Indices, check_order_count, fewest_values, fit_indices
from cohortlife.models.period.likelihood import PeriodLikelihood
from cohortlife.models.period.structure import ALPHA, LikelihoodCells, Structure
from cohortlife.models.references import GroupModel
from cohortlife.numerics.bilinear import BilinearProblem, BilinearSolution
from cohortlife.numerics.families import Poisson
from cohortlife.numerics.predictor import LexisGrid, Predictor, Term, Vectors

LEE_CARTER = Structure("log", [ALPHA, Term("beta", "kappa")], period_moments=1)
OWN_ORDER = (1, 0, 0)
FEWEST_YEARS = 8
SLOW_REVERSION = 0.97


class LiLee(PeriodModel, GroupModel):
    name: Literal["li_lee"] = "li_lee"

    summary = "Lee-Carter that stays coherent with a group of populations (Li and Lee)."

    def check(self, problem: Problem) -> None:
        super().check(problem)
        check_order_count(self.period_order, 1)
        own, group = self._views(problem)
        needed = max(FEWEST_YEARS, fewest_values(self.period_order))
        self.require("years shared with the group", int(own.deaths.any(axis=0).sum()), needed)
        if (bare := group.ages[np.count_nonzero(group.deaths, axis=1) < 2]).size:
            message = f"The group has no deaths to fit at ages {spans(bare)}; narrow `ages`."
            raise InputError("ages", message)
        self.require_deaths_at_each_age(own, 2)

    def fit(self, problem: Problem, start: State | None = None) -> "FittedLiLee":
        view, group = self._views(problem)
        # A bootstrap resamples the population alone, so the group's estimate stands.
        common = (
            BilinearSolution(_vectors_in_state(start, "common_"), True)
            if start
            else _common_factor(group)
        )
        offset = np.outer(common.vectors["beta"], common.vectors["kappa"])
        own = _own_factor(view, offset, _vectors_in_state(start, "own_") if start else None)
        weights = view.year_weights
        forecaster = _LiLeeForecaster(
            view,
            common.vectors,
            own.vectors,
            fit_indices(common.vectors["kappa"][None], weights, self.period_order, start),
            fit_indices(own.vectors["kappa"][None], weights, OWN_ORDER, start, name="own"),
            self.jump_off,
        )
        return FittedLiLee(
            forecaster.central(), common.converged and own.converged, forecaster, problem, group
        )

    def _views(self, problem: Problem) -> tuple[YearView, YearView]:
        """The population and the group on the same grid, with weight in the years they share."""
        own, group = YearView.of(problem), self.group(problem)
        rows, columns = own.ages - group.ages[0], own.years - group.years[0]
        rows_inside = ((rows >= 0) & (rows < len(group.ages)))[:, None]
        inside = rows_inside & (columns >= 0) & (columns < len(group.years))
        deaths, exposures = (
            group.by_year(values)[rows[:, None] * inside, columns * inside] * inside
            for values in (group.deaths, group.exposures)
        )
        weights = own.year_weights * (exposures > 0)
        whole = replace(own, deaths=deaths, exposures=exposures, weights=weights)
        shared = LikelihoodCells.choose(whole, LEE_CARTER, clip=0).year_weights > 0
        return own.only_years(shared), whole.only_years(shared)


def _vectors_in_state(state: State, prefix: str) -> Vectors:
    return {name: state[prefix + name] for name in ("alpha", "beta", "kappa")}


def _common_factor(group: YearView) -> BilinearSolution:
    likelihood = PeriodLikelihood.of(LEE_CARTER, LikelihoodCells.choose(group, LEE_CARTER, clip=0))
    found = likelihood.maximise(likelihood.first_guess())
    return replace(found, vectors=likelihood.conventional(found.vectors))


def _own_factor(view: YearView, offset: Floats, start: Vectors | None) -> BilinearSolution:
    """alpha + beta kappa by Poisson likelihood, on top of an offset.

    A light ridge on both factors fixes their scale and centre. It also keeps them finite when all
    that is left to explain is noise.
    """
    exposures = view.exposures * np.exp(offset)
    if start is None:
        alpha = np.log(view.deaths.sum(axis=1) / exposures.sum(axis=1))
        gaps = np.log((view.deaths + 5) / (exposures * np.exp(alpha)[:, None] + 5))
        left, sizes, right = np.linalg.svd(gaps, full_matrices=False)
        scale = np.sqrt(sizes[0]) * (1 if left[:, 0].sum() >= 0 else -1)
        start = {"alpha": alpha, "beta": scale * left[:, 0], "kappa": scale * right[0]}
    ridge = np.sqrt(view.deaths[view.weights > 0].mean())
    problem = BilinearProblem(
        Predictor(LexisGrid(view.weights.shape, "year"), LEE_CARTER.terms),
        Poisson(view.deaths, exposures, view.weights),
        constraints={},
        penalties={name: ridge * np.eye(len(start[name])) for name in ("beta", "kappa")},
    )
    return problem.solve(start, most_iterations=300)


@dataclass(frozen=True, eq=False)
class _LiLeeForecaster:
    view: YearView
    common: Vectors
    own: Vectors
    trend: Indices
    deviation: Indices
    jump_off: JumpOff

    def central(self) -> Floats:
        horizon = self.view.horizon
        return self.rates(self.trend.forecast(horizon), self.deviation.forecast(horizon))

    def rates(self, trend: Floats, deviation: Floats) -> Floats:
        """From indices (..., 1, year) to rates (..., age, cohort)."""
        in_sample = self._by_year(self.trend.forecast(0), self.deviation.forecast(0))
        factors = self.view.jump_off_factors(in_sample, self.jump_off)
        return self.view.complete(self._by_year(trend, deviation), factors)

    def _by_year(self, trend: Floats, deviation: Floats) -> Floats:
        moves = self.common["beta"][:, None] * trend + self.own["beta"][:, None] * deviation
        return LEE_CARTER.rates(self.own["alpha"][:, None] + moves)


@dataclass(frozen=True, eq=False)
class FittedLiLee(Fitted):
    forecaster: _LiLeeForecaster
    problem: Problem
    group: YearView

    def state(self) -> State:
        forecaster = self.forecaster
        vectors = {"common_": forecaster.common, "own_": forecaster.own}
        named = {prefix + name: v for prefix, each in vectors.items() for name, v in each.items()}
        return {**named, **forecaster.trend.state(), **forecaster.deviation.state()}

    def parameters(self) -> Sequence[Parameter]:
        forecaster, view = self.forecaster, self.forecaster.view
        return [
            Parameter("alpha", forecaster.own["alpha"], "age", view.ages),
            Parameter("common_beta", forecaster.common["beta"], "age", view.ages),
            Parameter("common_kappa", forecaster.trend.forecast(0)[0], "year", view.years),
            Parameter("beta", forecaster.own["beta"], "age", view.ages),
            Parameter("kappa", forecaster.deviation.forecast(0)[0], "year", view.years),
            *forecaster.trend.parameters(["common_kappa"]),
            *forecaster.deviation.parameters(["kappa"]),
        ]

    def simulate(self, rng: np.random.Generator, paths: int) -> Floats:
        forecaster, horizon = self.forecaster, self.forecaster.view.horizon
        trend = forecaster.trend.simulate(rng, horizon, paths)
        return forecaster.rates(trend, forecaster.deviation.simulate(rng, horizon, paths))

    def report(self) -> Report:
        view, surface = self.forecaster.view, self.problem.surface
        shared = view.years[view.year_weights > 0]
        weights = surface.weights * np.isin(surface.cell_years, shared)
        return Report(
            effective_dimension=2 * len(view.ages) + len(shared) - 2,
            choices=self.forecaster.trend.choices(),
            warnings=list(self._warnings(weights)),
            weights=weights,
        )

    def _warnings(self, weights: Floats) -> Iterator[Notice]:
        surface = self.problem.surface
        if (unused := surface.cell_years[weights < surface.weights]).size:
            message = f"The group has too few data in {spans(unused)}; those years were not used."
            yield Notice("outside_reference", message)
        yield from trend_warnings(self.forecaster.trend, self.group.deaths)
        found = {each.name: each.values for each in self.forecaster.deviation.parameters(["kappa"])}
        if found["kappa_ar1"] > SLOW_REVERSION:
            yield Notice(
                "drifting_from_group",
                "The population has been moving steadily away from the group. The forecast stops "
                "that at once; check that it belongs in the group.",
            )
