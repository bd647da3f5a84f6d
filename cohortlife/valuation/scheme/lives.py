"""Members and spouses at their exact ages, sorted into classes that share a survival curve."""

from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cohortlife.arrays import Floats, Ints, Mask
from cohortlife.data.members.reading import Members
from cohortlife.valuation.scheme.settings import SEXES, SchemeSex

Days = NDArray[np.datetime64]


class LifeClass(NamedTuple):
    """Lives of one sex, year of birth and whole age, who share a survival curve."""

    sex: SchemeSex
    cohort: int
    age: int
    """In whole years, on the valuation date."""


@dataclass(frozen=True, eq=False)
class ClassifiedLives:
    """The class and exact age of each member, and of each member's spouse.

    A member without a spouse is entered as their own spouse, so that the arrays have no gaps.
    That spouse's share of the pension is zero, so it adds nothing.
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
        return np.array([each.sex == "male" for each in self.classes])


def exact_ages(births: Days, on: date) -> Floats:
    """Whole years, plus the days since the last birthday over the days between birthdays.

    In a common year, a birthday on 29 February falls on 1 March.
    """
    months, day = births.astype("datetime64[M]"), np.datetime64(on, "D")

    def birthday(age: Ints) -> Days:
        month: Days = months + (12 * age).astype("timedelta64[M]")
        return month.astype("datetime64[D]") + (births - months)

    whole = on.year - _years(births)
    whole = whole - (birthday(whole) > day)
    last = birthday(whole)
    ages: Floats = whole + (day - last) / (birthday(whole + 1) - last)
    return ages


def classify(members: Members, on: date) -> ClassifiedLives:
    married = members.spouse_shares > 0
    births = np.append(members.births, np.where(married, members.spouse_births, members.births))
    is_male = np.append(members.is_male, np.where(married, members.spouse_is_male, members.is_male))
    ages, cohorts = exact_ages(births, on), _years(births)
    # One number for each class. On a given day the lives of a cohort have one of two consecutive
    # whole ages, so it is enough to know whether the age is odd.
    keys = (cohorts * 2 + np.floor(ages).astype(int) % 2) * 2 + is_male
    _, firsts, positions = np.unique(keys, return_index=True, return_inverse=True)
    classes = [
        LifeClass(SEXES[int(is_male[at])], int(cohorts[at]), int(ages[at] // 1)) for at in firsts
    ]
    count = len(members)
    return ClassifiedLives(
        classes, positions[:count], positions[count:], ages[:count], ages[count:]
    )


def _years(days: Days) -> Ints:
    return days.astype("datetime64[Y]").astype(int) + 1970
