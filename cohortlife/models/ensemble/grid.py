"""Move values between the grid of all ages and cohorts, and that of a part which is fitted."""

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.models.base import Problem


def on_whole_grid(rates: Floats, part: Problem, whole: Problem) -> Floats:
    """Rates (..., age, cohort) on the whole's ages and cohorts, with NaN where the part has none.

    A model's own tail is cut off. If the part stops short of the top ages, which then hold almost
    nobody, its last age stands in for them.
    """
    row, column = _corner(part, whole)
    shape = *rates.shape[:-2], len(whole.surface.ages), len(whole.cohorts)
    grid = np.full(shape, np.nan, rates.dtype)
    grid[..., row:, column : column + rates.shape[-1]] = to_last_age(rates, part, whole)
    return grid


def to_last_age(rates: Floats, part: Problem, whole: Problem) -> Floats:
    """The part's rates from its own first age to the whole's last."""
    count = whole.surface.ages[-1] - part.surface.ages[0] + 1
    if count <= rates.shape[-2]:
        return rates[..., :count, :]
    return rates[..., np.arange(count).clip(max=rates.shape[-2] - 1), :]


def on_part(deaths: Floats, part: Problem, whole: Problem) -> Floats:
    """The whole's deaths in the cells that the part observes."""
    (row, column), (ages, cohorts) = _corner(part, whole), part.surface.deaths.shape
    return deaths[row : row + ages, column : column + cohorts] * part.surface.observed


def _corner(part: Problem, whole: Problem) -> tuple[int, int]:
    return part.surface.ages[0] - whole.surface.ages[0], part.cohorts[0] - whole.cohorts[0]
