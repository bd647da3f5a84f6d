"""Read a cohort, or a calendar year, out of projected rates and their scenarios."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from cohortlife.arrays import Floats, Ints
from cohortlife.data.surface import Surface
from cohortlife.errors import InputError
from cohortlife.tables.closure import FEWEST_FITTING_AGES, close
from cohortlife.tables.completed import CompletedRates, pick
from cohortlife.tables.pieces import ALL
from cohortlife.tables.projected import ProjectedRates

LOWEST_PERIOD_CLOSURE_AGE = 90


@dataclass(frozen=True, eq=False)
class Line:
    """The cells of one table, on consecutive ages."""

    ages: Ints
    cohorts: Ints
    rates: Floats
    """(1 + scenario, age): the central rates, then each scenario's."""
    sources: NDArray[Any]

    def labels(self) -> dict[str, Ints]:
        return {"cohort": self.cohorts, "age": self.ages, "year": self.cohorts + self.ages}

    def with_observed_rates(self, surface: Surface) -> Self:
        deaths, exposures = (
            pick(values, surface, self.ages, self.cohorts)
            for values in (surface.deaths, surface.exposures)
        )
        seen = exposures > 0
        seen[-1] &= deaths[-1] > 0  # a rate of zero in the open age would mean living for ever
        rates = np.where(seen, deaths / np.where(seen, exposures, 1), self.rates)
        return replace(self, rates=rates, sources=np.where(seen, "data", self.sources))


def cohort_line(projected: ProjectedRates, cohort: int, rows: slice = ALL) -> Line:
    """`rows` are the scenarios to read."""
    completed = projected.central
    ages = np.arange(completed.first_ages[cohort], completed.ages[-1] + 1)
    rates = completed.of_cohort(cohort)[None]
    if projected.scenarios is not None:
        rates = np.concatenate([rates, projected.scenarios.of_cohort(cohort, rows)])
    cohorts = np.full_like(ages, cohort)
    return Line(ages, cohorts, rates, _sources(projected, ages, cohorts))


def period_line(projected: ProjectedRates, year: int, rows: slice = ALL) -> Line:
    """The cells of one year, from the youngest age above which every cohort is complete.

    Top ages whose cohorts precede the data are closed across ages.
    """
    completed, closure = projected.central, projected.closure
    surface = projected.observed
    if year < (first_year := completed.first_year if surface is None else int(surface.years[0])):
        raise InputError("year", f"Nothing is cast back before {first_year}, the first year used.")
    ages = _period_ages(completed, year)
    lowest = min(closure.from_age or LOWEST_PERIOD_CLOSURE_AGE, LOWEST_PERIOD_CLOSURE_AGE)
    lowest = max(lowest, ages[0] + FEWEST_FITTING_AGES)
    columns = []
    for age in ages.tolist():
        if year - age < min(completed.first_ages) and age >= lowest:
            break
        completed.require(year - age, "year", age)
        line = cohort_line(projected, year - age, rows)
        columns.append(line.rates[:, age - line.ages[0]].copy())
    rates, sources = np.stack(columns, axis=1), _sources(projected, ages, year - ages)
    if len(columns) < len(ages):
        method = closure.method if closure.from_age else "kannisto"
        across = closure.model_copy(update={"method": method, "from_age": ages[len(columns)]})
        rates = close(rates[..., None], int(ages[0]), ages[:1], across)[..., 0]
        sources[len(columns) :] = "closure"
    return Line(ages, year - ages, rates, sources)


def _period_ages(completed: CompletedRates, year: int) -> Ints:
    ages, cohorts = completed.ages, year - completed.ages
    if completed.extendable and cohorts[0] > completed.cohorts[-1]:
        completed.require(int(cohorts[0]), "year")  # one setting would give the whole table
    held = np.isin(cohorts, completed.completed_cohorts)
    if not held.any():
        completed.require(int(cohorts[-1]), "year")
    gaps = ages[~held & (ages < ages[held][-1])]
    return ages[ages > gaps.max(initial=-1)]


def _sources(projected: ProjectedRates, ages: Ints, cohorts: Ints) -> NDArray[Any]:
    surface = projected.observed
    if surface is None:
        own = np.where(ages + cohorts == projected.central.first_year, "data", "forecast")
        return np.where(ages >= (projected.closure.from_age or np.inf), "closure", own)
    closed = ages >= (projected.closure.from_age or surface.ages[-1] + 1)
    seen = pick(surface.exposures, surface, ages, cohorts) > 0
    return np.where(closed, "closure", np.where(seen, "data", "forecast"))
