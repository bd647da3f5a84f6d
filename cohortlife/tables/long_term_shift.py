"""Any projected rates with a higher or lower long-term rate of improvement."""

from dataclasses import replace

import numpy as np

from cohortlife.tables.life_table import LifeTable, central_rates
from cohortlife.tables.long_term import LongTerm
from cohortlife.tables.projected import ProjectedRates


def with_long_term_shifted(projected: ProjectedRates, shift: float, year: int) -> ProjectedRates:
    """The central rates, with each yearly improvement of q moved on its way to a further `shift`.

    `LongTerm.improvements` is linear, so the move is that formula from no initial improvement. It
    takes the rates' own start and lengths. Rates without a long-term rate start it after `year`.
    """
    own = projected.long_term or LongTerm(rate=0.0)
    completed, sex = projected.central, projected.sex
    ages, first_age = completed.ages, int(completed.ages[0])
    elapsed = ages[:, None] + completed.cohorts - (own.from_year or year)
    years = max(int(elapsed.max()), 1)
    moves = own.model_copy(update={"rate": shift}).improvements(ages, np.zeros(len(ages)), years)
    if projected.observed is None:  # a base table already holds the years up to its own
        moves[:, : max(completed.first_year - (own.from_year or year), 0)] = 0

    # A year's ratio of q to the year before is 1 - i, and becomes 1 - i - move.
    qx = LifeTable(completed.rates.T, first_age, sex).qx.T
    moved = completed.held & (qx > 0) & (qx < 1) & (elapsed > 0)
    rows, columns = np.nonzero(moved[:, 1:] & (qx[:, :-1] > 0))
    ratios = np.ones_like(moves)
    ratios[rows, elapsed[rows, columns + 1] - 1] = qx[rows, columns + 1] / qx[rows, columns]
    factors = np.cumprod((1 - moves / ratios).clip(0), axis=1)
    shifted = qx * np.take_along_axis(factors, elapsed.clip(1) - 1, axis=1)
    rates = np.where(moved, central_rates(shifted.clip(max=1).T, first_age, sex).T, completed.rates)
    return replace(projected, central=replace(completed, rates=rates), scenarios=None)
