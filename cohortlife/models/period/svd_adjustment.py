"""Lee-Carter's second step: move each year's index until the model reproduces a quantity."""

from collections.abc import Callable, Iterator
from typing import Literal

import numpy as np

from cohortlife.arrays import Floats, Ints, Mask
from cohortlife.errors import FitError, Notice, spans
from cohortlife.models.period.svd_cells import LogRateCells
from cohortlife.numerics.low_rank import LowRank
from cohortlife.numerics.newton import minimise_each
from cohortlife.tables.life_table import LifeTable
from cohortlife.tables.measures import life_expectancy, lifespan_disparity

Adjustment = Literal[
    "total_deaths", "life_expectancy", "deaths_by_age", "lifespan_disparity", "none"
]
Mismatch = Callable[[Floats, Ints], Floats]
"""From (year, age) rates and those years' positions to a relative error for each year."""

RELATIVE_ERROR = 1e-9
MOST_ITERATIONS = 20
NUDGE_IN_LOG_RATE = 1e-6


def adjusted_index(
    cells: LogRateCells,
    terms: LowRank,
    adjustment: Adjustment,
    to_rates: Callable[[Floats], Floats] = np.exp,
) -> tuple[Floats, Mask]:
    """The new index, and the years that keep the old one because no value matches.

    `to_rates` turns the decomposed measure, as (year, age), into death rates.
    """
    cells, index = cells.unsmoothed or cells, terms.indices[0].copy()
    if adjustment == "none":
        return index, np.zeros(len(index), dtype=bool)
    years = np.flatnonzero(cells.view.deaths.any(axis=0))
    loading, mismatch = terms.loadings[:, 0], _mismatch(cells, terms, adjustment)
    nudge = NUDGE_IN_LOG_RATE / np.abs(loading).max()

    def errors(points: Floats, rows: Ints) -> Floats:
        return mismatch(to_rates(terms.level + points * loading), years[rows])

    def step(points: Floats, rows: Ints) -> tuple[Floats, Floats]:
        error = errors(points, rows)
        slope = (errors(points + nudge, rows) - error) / nudge
        steps = np.divide(-error, slope, out=np.zeros_like(error), where=slope != 0)
        return steps[:, None], error**2

    found = minimise_each(
        lambda points, rows: errors(points, rows) ** 2 / 2,
        step,
        index[years, None],
        tolerance=RELATIVE_ERROR**2,
        most_iterations=MOST_ITERATIONS,
    )
    index[years[found.converged]] = found.points[found.converged, 0]
    unmatched = cells.view.year_weights > 0
    unmatched[years[found.converged]] = False
    if 2 * unmatched.sum() > np.count_nonzero(cells.view.year_weights):
        raise FitError(
            f"In most years no value of kappa reproduces {adjustment}, because mortality "
            "rose at some ages and fell at others. Use the adjustment deaths_by_age, or leave "
            "out ages with few deaths."
        )
    return index, unmatched


def years_not_adjusted(cells: LogRateCells, unmatched: Mask) -> Iterator[Notice]:
    if unmatched.any():
        yield Notice(
            "years_not_adjusted",
            f"In {spans(cells.view.years[unmatched])}, no value of kappa reproduces the "
            "quantity adjusted to, so kappa is left as the decomposition gave it. The "
            "adjustment deaths_by_age has a solution in any year with deaths.",
        )


def _mismatch(cells: LogRateCells, terms: LowRank, adjustment: Adjustment) -> Mismatch:
    deaths, exposures = cells.view.deaths.T, cells.view.exposures.T
    if adjustment == "total_deaths":
        totals = deaths.sum(axis=1)
        return lambda rates, years: np.log((rates * exposures[years]).sum(axis=1) / totals[years])
    if adjustment == "deaths_by_age":
        # The score of a Poisson regression on the loading, which is zero at the least deviance.
        loading = terms.loadings[:, 0]
        scales = deaths @ np.abs(loading)
        return lambda rates, years: (
            (rates * exposures[years] - deaths[years]) @ loading / scales[years]
        )
    measure = life_expectancy if adjustment == "life_expectancy" else lifespan_disparity
    return _table_mismatch(cells, measure)


def _table_mismatch(cells: LogRateCells, measure: Callable[[LifeTable], Floats]) -> Mismatch:
    """Compare period life tables. Both take the rate of nearby years where the data give none."""
    usable = cells.seen.copy()
    usable[-1] &= ~cells.zeros[-1]  # the open age would last for ever
    stand_ins = cells.local_rates.copy()
    observed = np.divide(cells.view.deaths, cells.view.exposures, stand_ins, where=usable).T

    def measured(rates: Floats) -> Floats:
        return measure(LifeTable(rates, int(cells.view.ages[0]), cells.sex))

    targets = measured(observed)
    return lambda rates, years: np.log(
        measured(np.where(usable.T[years], rates, observed[years])) / targets[years]
    )
