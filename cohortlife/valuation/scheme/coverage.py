"""Find the rates of each key, and refuse a scheme that has lives without any."""

from collections.abc import Mapping
from functools import cache

import numpy as np

from cohortlife.data.members.reading import Members
from cohortlife.errors import MOST_FAULTS, Fault, InputError, Notice
from cohortlife.tables.projected import ProjectedRates
from cohortlife.valuation.life_rates import RatesByPopulation
from cohortlife.valuation.scheme.benefits import Benefits
from cohortlife.valuation.scheme.keys import sex_of
from cohortlife.valuation.scheme.lives import LifeClass
from cohortlife.valuation.scheme.mortality import ClassSurvival, SchemeMortality

MOST_CURVES = 10_000_000
"""Classes times scenarios, where members' own multipliers or retirement ages multiply classes."""


def rates_of_key(held: RatesByPopulation, key: str, where: str) -> ProjectedRates:
    """A fit's only population, or its only one of the key's sex."""
    sex = sex_of(key)
    alike = [name for name, rates in held.items() if rates.sex == sex]
    if len(held) == 1:
        [chosen] = held.values()
    elif len(alike) == 1 or (not alike and sex in held):
        chosen = held[sex if sex in held else alike[0]]
    else:
        raise InputError(
            where,
            f"{where}: this fit has {len(alike) or 'no'} {sex} populations. Choose one of "
            f"{', '.join(map(repr, alike or held))}, as JOB_ID/NAME or from Python as fit[NAME].",
        )
    if chosen.sex not in (sex, "total"):
        if chosen.observed is None:
            raise InputError(where, f"{where} is a basis of {chosen.sex}s. Give one of {sex}s.")
        raise InputError(where, f"{where} was fitted to {chosen.sex} data. Give a fit of {sex}s.")
    return chosen


def projection_notices(mortality: SchemeMortality) -> list[Notice]:
    key, projection = mortality.key, mortality.projection
    notices = [Notice(n.code, f"The {key} projection: {n.message}") for n in projection.warnings]
    if projection.sex == "total":
        message = f"The {key} lives are valued on data whose sex is `total`, not `{sex_of(key)}`."
        notices.append(Notice("unisex_table", message))
    return notices


def require_few_curves(curves: ClassSurvival) -> None:
    classes = curves.lives.classes
    scenarios = [each.scenarios for each in curves.mortality.values()]
    count = max(scenarios) if scenarios and all(scenarios) else 0
    extra = len(classes) - len({(life.key, life.cohort, life.age) for life in classes})
    if extra * count > MOST_CURVES:
        raise InputError(
            "members.mortality_multiplier",
            f"The members' own multipliers and retirement ages add {extra:,} survival curves, and "
            f"with {count:,} scenarios at most {MOST_CURVES // count:,} can be added. Round them "
            "more coarsely, such as multipliers to the nearest 0.05, or use fewer scenarios.",
        )


def require_lives(
    members: Members, benefits: Benefits, curves: ClassSurvival, location: str
) -> None:
    lives, mortality = curves.lives, curves.mortality

    @cache
    def lacking(key: str, cohort: int, age: int) -> str | None:
        if age < 0:
            return "The birth is after the valuation date. Correct one or the other."
        if key not in mortality:
            return f"This life is {key}, so give {location}.{key}."
        try:
            mortality[key].require(cohort, age)
        except InputError as error:
            return f"{error} ({location}.{key})"
        return None

    def why_refused(life: LifeClass) -> str | None:
        ages = list(life.first_ages.items())
        if life.deferred_key is not None:
            ages.append((life.deferred_key, int(np.ceil(life.retirement_age)) - 1))
        return next(filter(None, (lacking(key, life.cohort, age) for key, age in ages)), None)

    causes = [*map(why_refused, lives.classes), None]  # the last is that of NO_CLASS
    refused = np.array([cause is not None for cause in causes])
    positions = np.flatnonzero(refused[lives.own_classes] | refused[lives.spouse_classes])
    if not len(positions):
        return
    faults = []
    for at in positions[:MOST_FAULTS]:
        own = causes[lives.own_classes[at]] if benefits.is_alive[at] else None
        spouse = "the assumed spouse" if members.spouse_unknown[at] else "the spouse"
        cause = f": {own}" if own else f", {spouse}: {causes[lives.spouse_classes[at]]}"
        row = members.rows[at]
        faults.append(Fault(f"members.row.{row}", f"members, row {row}{cause}"))
    message = faults[0].message
    if len(positions) > 1:
        message += f" In all, {len(positions):,} rows cannot be valued."
        message += _cohorts_needed(lives.classes, mortality)
    raise InputError(faults[0].location, message, faults[1:])


def _cohorts_needed(classes: list[LifeClass], mortality: Mapping[str, SchemeMortality]) -> str:
    message = ""
    for key, each in mortality.items():
        born = [life.cohort for life in classes if key in life.first_ages and life.age >= 0]
        completed = each.projection.central
        if born and max(born) > completed.completed_cohorts[-1]:
            setting = "last_cohort" if completed.extendable else "cohorts up to"
            message += f" The {key} lives need {setting} {max(born)}"
            ages = "a table" if each.projection.observed is None else "`ages`"
            message += f" and {ages} from {max(each.youngest, 0)}."
    return message
