"""Members and spouses at their exact ages, sorted into classes that share a survival curve."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from cohortlife.arrays import Floats, Ints, Mask
from cohortlife.data.members.reading import Members
from cohortlife.valuation.scheme.benefits import Benefits, exact_ages, years_of
from cohortlife.valuation.scheme.keys import NO_KEY, choose_keys, sex_of
from cohortlife.valuation.scheme.settings import SchemeSettings

NO_CLASS = -1


class LifeClass(NamedTuple):
    """Lives of one year of birth and whole age on the same rates, who share a survival curve."""

    key: str
    """Names their rates."""
    cohort: int
    age: int
    """In whole years, on the valuation date."""
    multiplier: float
    deferred_key: str | None
    """Names any other rates that they follow until `retirement_age`."""
    retirement_age: float

    @property
    def first_ages(self) -> dict[str, int]:
        """The age from which the rates of each key are read, before any age rating."""
        if self.deferred_key is None:
            return {self.key: self.age}
        return {self.deferred_key: self.age, self.key: int(self.retirement_age)}


@dataclass(frozen=True, eq=False)
class ClassifiedLives:
    """The class and exact age of each member, and of each member's spouse.

    So that the arrays have no gaps, a member without a spouse is entered as their own spouse, whose
    share is zero. The spouse of a dead member likewise stands in for them. Where neither lives, the
    class is NO_CLASS.
    """

    classes: list[LifeClass]
    own_classes: Ints
    """Positions in `classes`, as are `spouse_classes`."""
    spouse_classes: Ints
    own_ages: Floats
    """Exact ages on the valuation date, as are `spouse_ages`."""
    spouse_ages: Floats

    @property
    def class_is_male(self) -> Mask:
        return np.array([sex_of(each.key) == "male" for each in self.classes])

    def of(self, members: Ints) -> "ClassifiedLives":
        """Some of the members, with only the classes that they need."""
        classes = np.append(self.own_classes[members], self.spouse_classes[members])
        used, positions = np.unique(classes, return_inverse=True)
        own, spouses = positions.reshape(2, -1)
        ages = self.own_ages[members], self.spouse_ages[members]
        return ClassifiedLives([self.classes[at] for at in used], own, spouses, *ages)


def classify(
    members: Members, benefits: Benefits, keys: Collection[str], settings: SchemeSettings
) -> ClassifiedLives:
    chosen, count = choose_keys(members, benefits, keys), len(members)
    alive, married = benefits.is_alive, benefits.spouse_shares > 0
    births = np.append(members.births, np.where(married, benefits.spouse_births, members.births))
    ages = np.append(benefits.ages, exact_ages(births[count:], settings.valuation_date))
    unset = np.full(count, np.nan)
    retirement_ages = np.where(chosen.deferred == NO_KEY, np.nan, members.retirement_ages)
    traits = pd.DataFrame(
        {
            "key": np.append(chosen.own, chosen.spouse),
            "cohort": years_of(births),
            "age": np.floor(ages).astype(int),
            "multiplier": np.append(members.multipliers, unset),
            "deferred_key": np.append(chosen.deferred, np.full(count, NO_KEY)),
            "retirement_age": np.append(retirement_ages, unset),
        }
    ).fillna({"multiplier": settings.mortality_multiplier, "retirement_age": 0})
    living = np.append(alive, married)
    grouped, positions = traits[living].groupby(list(traits)), np.full(2 * count, NO_CLASS)
    positions[living] = grouped.ngroup()
    names = [*chosen.names, None]
    classes = [
        LifeClass(chosen.names[key], cohort, age, multiplier, names[deferred], retirement_age)
        for key, cohort, age, multiplier, deferred, retirement_age in grouped.size().index.tolist()
    ]
    own = np.arange(count) + count * ~alive
    spouse = np.arange(count) + count * married
    return ClassifiedLives(classes, positions[own], positions[spouse], ages[own], ages[spouse])
