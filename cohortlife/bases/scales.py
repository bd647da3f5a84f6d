"""Improvements that are given as a scale or as one rate."""

import numpy as np

from cohortlife.arrays import Floats, Ints
from cohortlife.data.standard.table import StandardTable
from cohortlife.errors import InputError
from cohortlife.tables.long_term import LongTerm


def flat_scale(rate: float, ages: Ints) -> StandardTable:
    return StandardTable("improvement", ages, np.full((len(ages), 1), rate))


def last_year_of(scale: StandardTable, base_year: int) -> int:
    """After which a long-term rate takes over, unless it names another year."""
    return base_year if scale.years is None else int(scale.years[-1])


def scale_factors(
    scale: StandardTable, ages: Ints, years: Ints, long_term: LongTerm | None
) -> Floats:
    """q(age, year) / q(age, base year), as (age, year). `years` start with the base year."""
    base_year, later = int(years[0]), years[1:]
    if not (scale.values < 1).all():
        raise InputError("improvement", "Every improvement is a fraction below 1, such as 0.015.")
    start = long_term.from_year if long_term else None
    if scale.years is not None:
        first = int(scale.years[0])
        if first > base_year + 1:
            raise InputError(
                "base_year",
                f"The scale starts in {first}, so it cannot carry a table of {base_year} through "
                f"{base_year + 1}. Use a scale that starts earlier, or a later base table.",
            )
        if start is not None and start < first:
            message = f"The scale starts in {first}, so it has no improvement in {start}."
            raise InputError("long_term.from_year", message)
    # A cohort's path starts from the scale's rate at a younger age, which the table may lack.
    all_ages = np.arange(min(ages[0], scale.ages[0]), ages[-1] + 1)
    yearly = _read(scale, all_ages, later)
    if long_term and start is not None and start < later[-1]:
        initial = _read(scale, all_ages, np.array([start]))[:, 0]
        chosen = long_term.improvements(all_ages, initial, int(later[-1]) - start)
        yearly[:, later > start] = chosen[:, later[later > start] - start - 1]
    kept: Floats = np.pad(1 - yearly[-len(ages) :], ((0, 0), (1, 0)), constant_values=1)
    return kept.cumprod(axis=1)


def _read(scale: StandardTable, ages: Ints, years: Ints) -> Floats:
    """The scale's last year and its end ages go on."""
    rows = (ages - scale.ages[0]).clip(0, len(scale.ages) - 1)
    first = 0 if scale.years is None else scale.years[0]
    columns = (years - first).clip(max=scale.values.shape[1] - 1)
    return scale.values[rows[:, None], columns].astype(float)
