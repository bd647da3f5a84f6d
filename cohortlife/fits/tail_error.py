"""The error of a table's tail, where a curve stands in for data.

Each scenario draws one error in the slope of log rates over age and one in their bend, for all its
cohorts. `python -m benchmarks.closure` shows the real misses that set their sizes.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cohortlife.arrays import Floats, Ints
from cohortlife.fits.estimate import Estimate
from cohortlife.options import OLDEST_AGE

# Mortality steepens through the 80s, so a curve that starts before them misses by more.
STARTING_AGES, SLOPE_SCALES = (85, 95), (0.024, 0.012)
BEND_SCALE = 0.0007
# Rates level off at the highest ages, and so does the miss, over about this many years of age.
REACH = 20


@dataclass(frozen=True, eq=False)
class TailError:
    loadings: Floats
    """What one standard error of the slope and of the bend add to log rates: (2, age, cohort)."""

    @classmethod
    def of(cls, estimate: Estimate) -> Self | None:
        """On the completed table, if the estimate's model takes the forecast error."""
        settings, completed = estimate.plan.settings, estimate.completed
        if not settings.model.adds_forecast_error:
            return None
        starts = np.full(len(completed.cohorts), settings.closure.from_age or OLDEST_AGE + 1)
        if (age := settings.model.doubtful_tail_age) is not None:
            surface = estimate.used_surface
            unseen = (surface.ages[:, None] * (surface.weights > 0)).max(axis=0) + 1
            unseen = np.pad(unseen, (0, len(starts) - len(unseen)))
            starts = np.minimum(starts, np.maximum(unseen, min(age, surface.ages[-1] + 1)))
        return cls.starting_at(completed.ages, starts)

    @classmethod
    def starting_at(cls, ages: Ints, starts: Ints) -> Self:
        """`starts` holds the first age of each cohort's tail."""
        steps = REACH * np.tanh((ages[:, None] - starts + 1).clip(0) / REACH)
        slopes = np.interp(starts, STARTING_AGES, SLOPE_SCALES)
        return cls(np.stack([slopes * steps, BEND_SCALE * steps**2]))

    def sample(self, rng: np.random.Generator, paths: int) -> Floats:
        """Shifts of log rates, as (path, age, cohort)."""
        return np.tensordot(rng.standard_normal((paths, len(self.loadings))), self.loadings, 1)
