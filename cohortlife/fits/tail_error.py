"""The error of a table's tail, where a curve stands in for data.

Each scenario draws one error in the slope of log rates over age and one in their bend, for all its
cohorts. `python -m benchmarks.closure` shows the real misses that set their sizes.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from cohortlife.arrays import Floats, Ints
from cohortlife.fits.estimate import RATE_BOUNDS, Estimate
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

    def lay_over(self, scenarios: Floats, rng: np.random.Generator) -> None:
        """Draw an error for each closed scenario (path, age, cohort), and apply it in place."""
        errors = rng.standard_normal((len(scenarios), len(self.loadings))).astype("float32")
        tails = scenarios[:, self._first_row :]
        tails *= np.exp(errors @ self._in_the_tail).reshape(tails.shape)
        tails.clip(*RATE_BOUNDS, out=tails)

    @cached_property
    def _first_row(self) -> int:
        return int(np.count_nonzero(~self.loadings.any(axis=(0, 2))))

    @cached_property
    def _in_the_tail(self) -> Floats:
        """The loadings from the first age that has any, as (2, cell)."""
        tails = self.loadings[:, self._first_row :]
        return tails.reshape(len(tails), -1).astype("float32")
