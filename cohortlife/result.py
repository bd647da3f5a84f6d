"""A finished fit with any scenarios: what workers store, and what every table is read from."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from cohortlife.data.surface import Sex
from cohortlife.errors import InputError, NoScenariosError, Notice
from cohortlife.fits.bootstrap import Bootstrap
from cohortlife.fits.estimate import Estimate
from cohortlife.models.references import Baseline
from cohortlife.tables.completed import CompletedRates
from cohortlife.tables.intervals import Levels, resolve_levels
from cohortlife.tables.scenario_rates import scenario_rates
from cohortlife.tables.scenarios import Scenarios
from cohortlife.valuation.annuities import Valuer
from cohortlife.valuation.lives import Lives, Pairing
from cohortlife.valuation.terms import Annuity


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """None of its names is promised. Users see it through a `Projection`."""

    estimate: Estimate
    scenarios: Scenarios | None = None
    bootstrap: Bootstrap | None = None
    bootstrap_warnings: tuple[Notice, ...] = ()

    @property
    def completed(self) -> CompletedRates:
        return self.estimate.completed

    @property
    def cohorts(self) -> list[int]:
        return list(self.completed.first_ages)

    @property
    def sex(self) -> Sex:
        return self.estimate.plan.surface.sex

    @property
    def warnings(self) -> tuple[Notice, ...]:
        return self.estimate.warnings + self.bootstrap_warnings

    def baseline(self) -> Baseline:
        return Baseline(self.completed, self.scenarios, self.sex, self.warnings)

    def intervals(self, levels: Levels) -> tuple[tuple[float, ...], Scenarios | None]:
        """The levels in force, and the scenarios if there are any levels."""
        resolved = resolve_levels(levels, has_scenarios=self.scenarios is not None)
        return resolved, self.scenarios if resolved else None

    def chosen(self, cohorts: Sequence[int] | None, age: int | None = None) -> list[int]:
        """The cohorts asked for, or all of them. Each one's table holds `age`."""
        completed = self.completed
        if cohorts is not None:
            if not (chosen := list(dict.fromkeys(cohorts))):
                raise InputError("cohort", "Name at least one cohort, or leave it out for all.")
            for each in chosen:
                completed.require(each, age=age)
            return chosen
        if age is None:
            return self.cohorts
        lowest, last = min(completed.first_ages.values()), completed.ages[-1]
        if not lowest <= age <= last:
            raise InputError(
                "age", f"The tables cover ages {lowest}-{last}; fit again with other `ages`."
            )
        return [each for each, first in completed.first_ages.items() if first <= age]

    def value_annuities(
        self,
        annuities: Sequence[Annuity],
        levels: Levels,
        second_lives: Mapping[str | None, "Result"],
        pairing: Pairing,
    ) -> tuple[pd.DataFrame, list[Notice]]:
        """`second_lives` are found by their `job_id`."""
        levels, _ = self.intervals(levels)
        lives = {
            each: Lives(each.estimate, each.scenarios if levels else None)
            for each in (self, *second_lives.values())
        }
        others = {job_id: lives[each] for job_id, each in second_lives.items()}
        return Valuer(lives[self], others, pairing).table(annuities, levels)

    def scenario_tables(self, cohorts: Sequence[int] | None) -> Iterator[pd.DataFrame]:
        """A cohort at a time. Any refusal comes at once, before a reply has begun."""
        scenarios, firsts = self.scenarios, self.completed.first_ages
        if scenarios is None:
            raise NoScenariosError("scenarios", "This fit has no scenarios. Bootstrap it first.")
        return (scenario_rates(scenarios.of_cohort(c), c, firsts[c]) for c in self.chosen(cohorts))
