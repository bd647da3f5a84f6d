"""Each key's death probabilities on the scheme's basis, and the survival of each class of lives."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from cohortlife.arrays import Floats, Ints
from cohortlife.errors import InputError
from cohortlife.tables.annuities import LONGEST_LIFE, scaled
from cohortlife.tables.life_table import LifeTable
from cohortlife.tables.lifelines import cohort_line
from cohortlife.tables.projected import ProjectedRates
from cohortlife.valuation.scheme.keys import sex_of
from cohortlife.valuation.scheme.lives import ClassifiedLives, LifeClass
from cohortlife.valuation.scheme.settings import BaseTable, SchemeSettings, SchemeSex

# Solvency II: Article 138 of Delegated Regulation (EU) 2015/35.
LONGEVITY_STRESS = 0.8
CENTRAL, STRESSED, CONTINUED = range(3)
"""The curves on the central rates: as they are, under the longevity stress, and continued past the
end of the table at its last rate. The third shows how much a short table leaves out."""
KEPT_BYTES = 200_000_000
ScenariosByKey = Mapping[str, Ints]
"""For each key, the scenarios to use, counted from 1."""


@dataclass(frozen=True, eq=False)
class SchemeMortality:
    """The projection of one key, with the scheme's base table, multiplier and age rating."""

    key: str
    projection: ProjectedRates
    settings: SchemeSettings
    youngest: int
    """The lowest age at which the table is read."""

    @property
    def sex(self) -> SchemeSex:
        return sex_of(self.key)

    @property
    def base_table(self) -> BaseTable | None:
        """A status or a group with rates of its own has its own level too."""
        return self.settings.base_tables.get(self.sex) if self.key == self.sex else None

    @property
    def last_age(self) -> int:
        return int(self.projection.central.ages[-1])

    @property
    def ends_early(self) -> bool:
        return self.projection.central.ends_early

    @property
    def scenarios(self) -> int:
        scenarios = self.projection.scenarios
        return sum(scenarios.sizes()) if scenarios else 0

    def require(self, cohort: int, age: int) -> None:
        """Refuse a life that has no rates, and say what would give it some."""
        age, base = age + self.settings.age_rating, self.base_table
        completed = self.projection.central
        completed.require(cohort, "members", age)
        if base is None:
            return
        if not base.ages[0] <= age <= base.ages[-1]:
            covered = f"{base.ages[0]}-{base.ages[-1]}"
            raise InputError("members", f"The base table covers ages {covered}, not {age}.")
        try:
            for each in range(age, min(base.ages[-1], self.last_age) + 1):
                completed.require(self._base_cohort(each), "members", each)
        except InputError as error:
            raise InputError("members", f"Improvements start in {base.year}. {error}") from None

    def qx(self, cohort: int, rows: Ints) -> Floats:
        """A cohort's death probabilities up to the last age, as (row, age).

        In `rows`, 0 asks for the central rates and k for scenario k.
        """
        return scaled(self.unscaled_qx(cohort, rows), self.settings.mortality_multiplier)

    def unscaled_qx(self, cohort: int, rows: Ints) -> Floats:
        """As `qx`, before any multiplier, and so before the cap at 1."""
        qx = self._projected(cohort, rows)
        if self.base_table is not None:
            ages = min(qx.shape[1], self._base_factors.shape[1])
            qx = qx[:, -ages:]
            qx[:, :-1] *= self._base_factors[rows, -ages:-1]
        return qx

    def _projected(self, cohort: int, rows: Ints) -> Floats:
        rates = self.projection if rows.any() else self.projection.without_scenarios()
        line = cohort_line(rates, cohort)
        return LifeTable(line.rates[rows], int(line.ages[0]), rates.sex).qx

    def _base_cohort(self, age: int) -> int:
        """The cohort of this age in the base year, or the oldest projected if that is later."""
        return max(
            self.settings.base_tables[self.sex].year - age,
            self.projection.central.completed_cohorts[0],
        )

    @cached_property
    def _base_factors(self) -> Floats:
        """The base table's qx divided by the projected qx of the base year, as (row, age).

        A projected qx times this factor is the base table with the projection's improvements since
        the base year. Each scenario divides by its own rates, so that only its improvements carry
        over. Ages past the base table keep its last factor. Where it ends with a qx of 1, the
        factor is infinite, so that the rate is capped at 1 under any multiplier.
        """
        base, rows = self.settings.base_tables[self.sex], np.arange(1 + self.scenarios)
        factors = np.ones((len(rows), self.last_age + 1 - self.youngest))
        given = dict(zip(base.ages, base.qx, strict=True))
        for column, age in enumerate(range(self.youngest, self.last_age)):
            if age not in given:
                factors[:, column] = factors[:, column - 1]
            elif given[age] == 1:
                factors[:, column:] = np.inf
                break
            else:
                projected = self._projected(self._base_cohort(age), rows)
                factors[:, column] = given[age] / projected[:, age - self.last_age - 1]
        return factors


@dataclass(frozen=True, eq=False)
class ClassSurvival:
    """Gives each class's survival for whole years from its last birthday, as (year, class, curve).

    The last axis holds either the curves on the central rates, or one for each scenario.
    """

    lives: ClassifiedLives
    mortality: Mapping[str, SchemeMortality]
    settings: SchemeSettings
    kept_qx: dict[tuple[str, int], Floats] = field(default_factory=dict)
    """Every scenario of a key and cohort, up to KEPT_BYTES, which the parts of a scheme share."""

    @property
    def ends_early(self) -> bool:
        return any(each.ends_early for each in self.mortality.values())

    def years_from(self, age: float) -> int:
        """How many years of payments a life of this age can see."""
        last = LONGEST_LIFE if self.ends_early else max(m.last_age for m in self.mortality.values())
        years = last + 1 - int(age) - self.settings.age_rating
        return years + int(np.ceil(self.settings.guarantee))

    @cached_property
    def years(self) -> int:
        return self.years_from(min(life.age for life in self.lives.classes))

    def central(self) -> Floats:
        """The CENTRAL and STRESSED curves, and the CONTINUED one if a table ends early."""
        rows = dict.fromkeys(self.mortality, np.zeros(1, int))
        curves = [self._survival(rows), self._survival(rows, _with_longevity_stress)]
        if self.ends_early:
            is_short = np.array(
                [self.mortality[each.key].ends_early for each in self.lives.classes]
            )
            continued = self._survival(rows, _continued_at_last_rate)
            curves.append(np.where(is_short[:, None], continued, curves[CENTRAL]))
        return np.concatenate(curves, axis=-1)

    def scenarios(self, rows: ScenariosByKey) -> Floats:
        return self._survival(rows)

    def _survival(
        self, rows: ScenariosByKey, change: Callable[[Floats], Floats] = np.asarray
    ) -> Floats:
        classes = self.lives.classes
        alive = np.zeros((self.years + 2, len(classes), len(next(iter(rows.values())))))
        # The classes are in order of key and cohort, so the last few tables serve again.
        table = lru_cache(8)(lambda key, cohort: self._unscaled_qx(key, cohort, rows[key]))
        for at, life in enumerate(classes):
            qx = self._rest_of_life(life, table)
            if life.multiplier != 1 or self.settings.base_tables:
                qx = scaled(qx, life.multiplier)
            dying = change(qx).T[: len(alive) - 1]
            np.subtract(1, dying, out=alive[1 : len(dying) + 1, at])
        alive[0] = 1
        for year in range(1, len(alive)):  # several times quicker than cumprod on this axis
            alive[year] *= alive[year - 1]
        return alive

    def _rest_of_life(self, life: LifeClass, table: Callable[[str, int], Floats]) -> Floats:
        """The year of age in which a member retires mixes the two tables in proportion."""
        *before, after = (
            table(key, life.cohort)[
                :, age + self.settings.age_rating - self.mortality[key].last_age - 1 :
            ]
            for key, age in life.first_ages.items()
        )
        if not before:
            return after
        years, fraction = int(life.retirement_age) - life.age, life.retirement_age % 1
        qx = np.concatenate([before[0][:, :years], after], axis=1)
        if fraction and after.shape[1] > 1:
            qx[:, years] = fraction * before[0][:, years] + (1 - fraction) * after[:, 0]
        return qx

    def _unscaled_qx(self, key: str, cohort: int, rows: Ints) -> Floats:
        mortality, kept = self.mortality[key], self.kept_qx
        if (key, cohort) not in kept:
            if not rows.any() or sum(each.nbytes for each in kept.values()) > KEPT_BYTES:
                return mortality.unscaled_qx(cohort, rows)
            every = mortality.unscaled_qx(cohort, np.arange(1 + mortality.scenarios))
            kept[key, cohort] = every.T.copy()  # scenarios last in memory, as in the curves
        return kept[key, cohort].take(rows, axis=1).T


def _with_longevity_stress(qx: Floats) -> Floats:
    """A qx of 1 marks the end of a table, and is not a rate that could fall."""
    return np.where(qx < 1, qx * LONGEVITY_STRESS, qx)


def _continued_at_last_rate(qx: Floats) -> Floats:
    kept = qx[:, :-1] if qx.shape[1] > 1 else qx
    return np.pad(kept, ((0, 0), (0, LONGEST_LIFE)), "edge")
