"""A long-term rate of improvement, reached as in the Society of Actuaries' MP scales.

It is not the CMI model. docs/methods/long-term-rate.md has the formula.
"""

from typing import Annotated

import numpy as np
from pydantic import Field

from cohortlife.arrays import Floats, Ints
from cohortlife.options import Age, Options, Year

Improvement = Annotated[float, Field(ge=-0.1, le=0.1)]
LEVEL_TO_AGE, ZERO_FROM_AGE = 85, 110


class LongTerm(Options):
    """Leads the yearly improvement of q from its value in `from_year` to a chosen rate."""

    rate: Improvement | Annotated[dict[Age, Improvement], Field(min_length=1)]
    """A fraction, such as 0.015, which is level to age 85 and falls in a line to 0 at 110. Or
    rates by age, which are joined by lines and are level beyond the ends."""
    from_year: Year | None = None
    """Left out, the last year with data, or the improvement scale's last."""
    period_years: int = Field(10, ge=1, le=100)
    """The years in which each age's improvement reaches the rate."""
    cohort_years: int = Field(20, ge=1, le=100)
    """The years in which each cohort's improvement reaches it."""
    cohort_share: float = Field(0.5, ge=0, le=1)
    """The weight of the path along cohorts. The path at each age has the rest."""

    def rate_at(self, ages: Ints) -> Floats:
        rates = self.rate
        if not isinstance(rates, dict):
            rates = {LEVEL_TO_AGE: rates, ZERO_FROM_AGE: 0.0}
        return np.asarray(np.interp(ages, sorted(rates), [rates[age] for age in sorted(rates)]))

    def improvements(self, ages: Ints, initial: Floats, years: int) -> Floats:
        """As (age, year), for so many years after `from_year`, whose improvements are `initial`."""
        age, elapsed = ages[:, None], np.arange(1, years + 1)
        by_age = _path(initial[:, None], self.rate_at(age), elapsed / self.period_years)
        age_then = np.maximum(age - elapsed, ages[0])
        by_cohort = np.where(
            elapsed >= self.cohort_years,
            self.rate_at(age),
            _path(
                initial[age_then - ages[0]],
                self.rate_at(age_then + self.cohort_years),
                elapsed / self.cohort_years,
            ),
        )
        return (1 - self.cohort_share) * by_age + self.cohort_share * by_cohort


def _path(start: Floats, end: Floats, share_of_time: Floats) -> Floats:
    """A cubic that leaves `start` and reaches `end` with no slope."""
    share = np.minimum(share_of_time, 1)
    return start + (end - start) * (3 * share**2 - 2 * share**3)
