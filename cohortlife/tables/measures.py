"""Summary measures of a life table, for those alive at its first age."""

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.tables.life_table import RADIX, LifeTable

FIRST_ADULT_AGE = 15


def life_expectancy(table: LifeTable) -> Floats:
    return table.Lx.sum(axis=-1) / RADIX


def gini(table: LifeTable) -> Floats:
    """G = 1 - (integral of l^2) / e, with l taken as linear within each year of age.

    In the first year of life and the open age, l^2 is weighted by `ax` as l is; in the open age
    it decays twice as fast (Shkolnikov, Andreev and Begun 2003).
    """
    start, end = table.lx / RADIX, (table.lx - table.dx) / RADIX
    squares = (start**2 + start * end + end**2) / 3
    if table.first_age == 0:
        squares[..., 0] += (table.ax[..., 0] - 0.5) * (start[..., 0] ** 2 - end[..., 0] ** 2)
    squares[..., -1] = start[..., -1] ** 2 * table.ax[..., -1] / 2
    return 1 - squares.sum(axis=-1) / life_expectancy(table)


def modal_age(table: LifeTable) -> Floats:
    """The adult age with most deaths, placed within its year by Kannisto's parabola."""
    skipped = max(FIRST_ADULT_AGE - table.first_age, 0)
    # The open age gathers all later deaths, so it is no peak.
    deaths = table.dx[..., skipped:-1]
    if deaths.shape[-1] == 0:
        return np.full(table.mx.shape[:-1], table.first_age + table.mx.shape[-1] - 1.0)
    peak = deaths.argmax(axis=-1)[..., None]
    around = np.take_along_axis(deaths, (peak + np.arange(-1, 2)).clip(0, deaths.shape[-1] - 1), -1)
    rise, fall = around[..., 1] - around[..., 0], around[..., 1] - around[..., 2]
    return table.first_age + skipped + peak[..., 0] + rise / np.maximum(rise + fall, 1e-300)


def lifespan_disparity(table: LifeTable) -> Floats:
    """e-dagger: the mean life expectancy that remained at the moment of death."""
    remaining = table.ex.copy()
    remaining[..., :-1] += table.ax[..., :-1] * np.diff(table.ex, axis=-1)
    return (table.dx * remaining).sum(axis=-1) / RADIX


MEASURES = {
    "ex": life_expectancy,
    "gini": gini,
    "modal_age": modal_age,
    "lifespan_disparity": lifespan_disparity,
}
