"""A flaw that screening found in deaths or exposures."""

from dataclasses import dataclass
from typing import Literal

from cohortlife.arrays import Ints, Mask

FlawKind = Literal[
    "dispersion",
    "open_age",
    "exposure_break",
    "odd_exposures",
    "excess_deaths",
    "pandemic",
    "too_few_deaths",
    "too_many_deaths",
    "level_break",
    "age_heaping",
    "odd_ages",
    "odd_cohorts",
    "odd_cell",
]
SHOCK_KINDS: tuple[FlawKind, ...] = ("excess_deaths", "pandemic")
"""These can be real, so they stay in the tables of those who lived through them."""


@dataclass(frozen=True)
class Flaw:
    """What is wrong, in the cells that lie inside all its ranges. Each range is (first, last)."""

    kind: FlawKind
    ages: tuple[int, int]
    years: tuple[int, int]
    size: float
    """What was found over what was expected; for `dispersion`, the variance over the mean."""
    cohorts: tuple[int, int] | None = None
    factors: tuple[float, ...] = ()
    """Where the right rates can be worked out: what multiplies the exposures at each of `ages`."""

    def cells(self, ages: Ints, cohorts: Ints) -> Mask:
        """Its cells on a grid of these ages and cohorts."""
        inside = _between(ages[:, None], self.ages) & _between(ages[:, None] + cohorts, self.years)
        return inside if self.cohorts is None else inside & _between(cohorts, self.cohorts)


def _between(labels: Ints, ends: tuple[int, int]) -> Mask:
    return (labels >= ends[0]) & (labels <= ends[1])
