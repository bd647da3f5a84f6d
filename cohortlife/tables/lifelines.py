"""Read a cohort, or a calendar year, out of a completed surface and its scenarios."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from cohortlife.arrays import Floats, Ints
from cohortlife.data.surface import Surface
from cohortlife.errors import InputError
from cohortlife.fits.estimate import Estimate
from cohortlife.tables.closure import FEWEST_FITTING_AGES, close
from cohortlife.tables.completed import pick
from cohortlife.tables.scenarios import Scenarios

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


def cohort_line(estimate: Estimate, scenarios: Scenarios | None, cohort: int) -> Line:
    completed = estimate.completed
    ages = np.arange(completed.first_ages[cohort], completed.ages[-1] + 1)
    rates = completed.of_cohort(cohort)[None]
    if scenarios is not None:
        rates = np.concatenate([rates, scenarios.of_cohort(cohort)])
    cohorts = np.full_like(ages, cohort)
    return Line(ages, cohorts, rates, _sources(estimate, ages, cohorts))


def period_line(estimate: Estimate, scenarios: Scenarios | None, year: int) -> Line:
    """The cells of one year. Top ages whose cohorts precede the data are closed across ages."""
    completed, closure = estimate.completed, estimate.plan.settings.closure
    ages, first_year = completed.ages, int(estimate.plan.surface.years[0])
    if year < first_year:
        raise InputError("year", f"Nothing is cast back before {first_year}, the first year used.")
    lowest = min(closure.from_age or LOWEST_PERIOD_CLOSURE_AGE, LOWEST_PERIOD_CLOSURE_AGE)
    lowest = max(lowest, ages[0] + FEWEST_FITTING_AGES)
    columns = []
    for age in ages.tolist():
        if year - age < min(completed.first_ages) and age >= lowest:
            break
        completed.require(year - age, "year", age)
        line = cohort_line(estimate, scenarios, year - age)
        columns.append(line.rates[:, age - line.ages[0]].copy())
    rates, sources = np.stack(columns, axis=1), _sources(estimate, ages, year - ages)
    if len(columns) < len(ages):
        method = closure.method if closure.from_age else "kannisto"
        across = closure.model_copy(update={"method": method, "from_age": ages[len(columns)]})
        rates = close(rates[..., None], int(ages[0]), ages[:1], across)[..., 0]
        sources[len(columns) :] = "closure"
    return Line(ages, year - ages, rates, sources)


def _sources(estimate: Estimate, ages: Ints, cohorts: Ints) -> NDArray[Any]:
    surface = estimate.plan.surface
    closed = ages >= (estimate.plan.settings.closure.from_age or surface.ages[-1] + 1)
    seen = pick(surface.exposures, surface, ages, cohorts) > 0
    return np.where(closed, "closure", np.where(seen, "data", "forecast"))
