"""Put rates that were fitted to some of the ages and cohorts on the grid of all of them."""

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.models.base import Problem


def on_whole_grid(rates: Floats, part: Problem, whole: Problem) -> Floats:
    """Rates (..., age, cohort) on the whole's ages and cohorts, with NaN where the part has none.

    A model's own tail is cut off. If the part stops short of the top ages, which then hold almost
    nobody, its last age stands in for them.
    """
    row, column = part.surface.ages[0] - whole.surface.ages[0], part.cohorts[0] - whole.cohorts[0]
    ages = np.arange(len(whole.surface.ages) - row).clip(max=rates.shape[-2] - 1)
    grid = np.full((*rates.shape[:-2], len(whole.surface.ages), len(whole.cohorts)), np.nan)
    grid[..., row:, column : column + rates.shape[-1]] = rates[..., ages, :]
    return grid
