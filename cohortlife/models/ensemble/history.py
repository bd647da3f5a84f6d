"""Rates for the years before the members' window, which enter the tables but not the forecast."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cohortlife.arrays import Floats, Ints
from cohortlife.data.surface import Window
from cohortlife.models.base import Fitted, Problem, State
from cohortlife.models.ensemble.grid import on_part
from cohortlife.models.pspline import Pspline

OVERLAP_YEARS = 10
FEWEST_EARLY_YEARS = 5


def recent_problem(problem: Problem, years: int | None) -> Problem:
    """The problem on its last years with weight, or all of it if few years come before them."""
    surface = problem.surface
    if years is None or len(surface.weighted_years) < years + FEWEST_EARLY_YEARS:
        return problem
    span = int(surface.weighted_years[-years]), int(surface.years[-1])
    recent = surface.restrict(Window(years=span))
    return Problem(recent, np.arange(recent.cohorts[0], problem.cohorts[-1] + 1))


@dataclass(frozen=True, eq=False)
class History:
    """A smooth surface, drawn toward each cell's own rate as far as its deaths bear that out.

    Wars and epidemics therefore stay in the tables of the cohorts that lived through them.
    """

    early: Problem
    smooth: Fitted
    spreads: Floats
    """Each year's variance of true over smooth rates. Refits keep the first fit's, since resampled
    deaths hold the Poisson noise twice."""
    rates: Floats
    credibility: Floats
    """The first fit's, in a refit too."""

    @classmethod
    def fit(cls, problem: Problem, recent: Problem, start: State | None) -> Self | None:
        if recent is problem:
            return None
        span = int(problem.surface.years[0]), int(recent.surface.years[0]) + OVERLAP_YEARS
        surface = problem.surface.restrict(Window(years=span))
        early = Problem(surface, surface.cohorts)
        smooth = Pspline().fit(early, start)
        expected = surface.weights * surface.exposures * smooth.rates
        deaths = surface.weights * surface.deaths
        years = surface.cell_years - surface.cell_years.min()
        kept = start.get("spreads") if start else None
        spreads = _spread_by_year(deaths, expected, years) if kept is None else kept
        spread = spreads[years]
        rates = _drawn_toward(smooth.rates, spread * deaths, spread * expected)
        credibility = spread * expected / (1 + spread * expected)
        is_early = surface.cell_years < recent.surface.years[0]
        return cls(early, smooth, spreads, rates, credibility * is_early)

    def refitter(self, whole: Problem) -> Callable[[Floats], "History"]:
        """Takes the deaths of the whole problem."""
        surface, refit_smooth = self.early.surface, Pspline().refitter(self.early, self.state())
        weights = surface.weights * self.spreads[surface.cell_years - surface.cell_years.min()]
        exposures = (weights * surface.exposures).astype("float32")

        def refit(all_deaths: Floats) -> "History":
            deaths = on_part(all_deaths, self.early, whole)
            smooth = refit_smooth(deaths)
            actual = (weights * deaths).astype("float32")
            rates = _drawn_toward(smooth.rates, actual, exposures * smooth.rates)
            return replace(self, smooth=smooth, rates=rates)

        return refit

    def state(self) -> State:
        return {**self.smooth.state(), "spreads": self.spreads}

    def effective_dimension(self) -> float:
        return self.smooth.report().effective_dimension + float(self.credibility.sum())


def _drawn_toward(rates: Floats, deaths: Floats, expected: Floats) -> Floats:
    """The posterior mean rates, from actual and expected deaths times their year's spread."""
    return rates * ((1 + deaths) / (1 + expected))


def _spread_by_year(deaths: Floats, expected: Floats, years: Ints) -> Floats:
    """Each year's variance of true over smooth rates: the excess over Poisson's."""
    excess = ((deaths - expected) ** 2 - deaths) / np.maximum(expected, 1)
    totals, sizes = (np.bincount(years.ravel(), each.ravel()) for each in (excess, expected))
    return np.maximum(totals, 0) / np.maximum(sizes, 1)
