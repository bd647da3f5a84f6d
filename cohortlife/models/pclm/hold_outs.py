"""Compare completions of earlier years' data with what followed, to choose the penalty's order."""

from collections.abc import Callable, Mapping

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.data.surface import Surface, Window
from cohortlife.errors import FitError
from cohortlife.models.base import Fitted, Problem
from cohortlife.models.pclm.observed import ObservedTables, observed_tables
from cohortlife.tables.completed import CompletedRates, pick
from cohortlife.tables.life_table import RADIX, LifeTable

HIDDEN_YEARS = (10, 20, 30)
SCORED_AGE = 65
YOUNGEST_AGE = 55
"""As in the paper, a cohort is completed once it has reached this age."""


def hold_outs(surface: Surface) -> list[Problem]:
    """The data without their last 10, 20 and 30 years, wherever an old enough cohort is left."""
    problems = []
    for origin in (int(surface.weighted_years[-1]) - hidden for hidden in HIDDEN_YEARS):
        youngest = origin - YOUNGEST_AGE
        if surface.weights[(surface.cell_years <= origin) & (surface.cohorts <= youngest)].any():
            window = Window(
                cohorts=(int(surface.cohorts[0]), youngest), years=(int(surface.years[0]), origin)
            )
            past = surface.restrict(window)
            problems.append(Problem(past, past.cohorts))
    return problems


def hold_out_errors(
    surface: Surface, problems: list[Problem], fitters: Mapping[int, Callable[[Problem], Fitted]]
) -> dict[int, float]:
    """Each order's root mean square error in the years lived after 65, over the same cohorts.

    An order that fails on a hold-out that another completes has no error, and so cannot be chosen.
    """
    truth = observed_tables(surface)
    misses: dict[int, list[Floats]] = {order: [] for order in fitters}
    for problem in problems:
        found = {order: _misses(truth, problem, fit) for order, fit in fitters.items()}
        if completed := [each for each in found.values() if np.isfinite(each).any()]:
            shared = np.isfinite(completed).all(axis=0)
            for order, each in found.items():
                misses[order].append(each[shared])
    squares = {order: np.concatenate(each) ** 2 for order, each in misses.items() if each}
    errors = {order: float(np.sqrt(each.mean())) for order, each in squares.items()}
    return {order: error for order, error in errors.items() if np.isfinite(error)}


def _misses(truth: ObservedTables, problem: Problem, fit: Callable[[Problem], Fitted]) -> Floats:
    """By cohort, up to the last age that it has since reached; NaN if nothing was forecast."""
    past = problem.surface
    try:
        fitted = fit(problem)
    except FitError:
        return np.full(len(truth.cohorts), np.nan)
    completed = CompletedRates(
        past.ages[0] + np.arange(len(fitted.rates)), past.cohorts, fitted.rates
    )
    scored = (truth.ages >= max(SCORED_AGE, past.ages[0])) & (truth.ages <= completed.ages[-1])
    ages, known = truth.ages[scored], truth.known[:, scored]
    forecast = pick(completed.rates, completed, ages, truth.cohorts[:, None])
    lived = LifeTable(
        np.where(known, [forecast, truth.rates[:, scored]], 1), int(ages[0]), truth.sex
    ).Lx
    misses = (known * (lived[0] - lived[1])).sum(axis=1) / RADIX
    hidden = (known & (truth.cohorts[:, None] + ages > past.years[-1])).any(axis=1)
    return np.where(hidden & fitted.converged, misses, np.nan)
