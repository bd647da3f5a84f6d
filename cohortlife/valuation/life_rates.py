"""Find the rates that each life of an annuity follows, by its `job_id` and its `population`."""

from collections.abc import Mapping, Sequence

from cohortlife.errors import MOST_FAULTS, Fault, InputError
from cohortlife.tables.populations import choose_population
from cohortlife.tables.projected import ProjectedRates
from cohortlife.valuation.terms import Annuity, Life, SecondLife

RatesByPopulation = Mapping[str, ProjectedRates]
OtherFits = Mapping[str | None, RatesByPopulation]
"""The rates of second lives by their `job_id`. Any under None serve those that give no id."""


def rates_of_lives(
    annuities: Sequence[Annuity], own: RatesByPopulation, others: OtherFits
) -> list[list[ProjectedRates]]:
    """For each annuity, the rates of its first life and of any second; or InputError."""
    found, faults = [], []
    for position, annuity in enumerate(annuities):
        rates: list[ProjectedRates] = []
        for life in filter(None, (annuity, annuity.second_life)):
            location = f"annuities.{position}" + (".second_life" if rates else "")
            try:
                rates.append(_rates_of(life, annuity, own, others))
                _require(life, rates[-1])
            except InputError as error:
                if not (is_outside := error.faults[0].location == "cohort"):
                    location += f".{error.faults[0].location}"
                faults.append(Fault(location, f"{location}: {error}"))
                if not is_outside:
                    break
        found.append(rates)
        if len(faults) >= MOST_FAULTS:
            break
    if faults:
        message, youngest = faults[0].message, max(annuity.cohort for annuity in annuities)
        completed = next(iter(own.values())).central
        if len(faults) > 1 and completed.extendable and youngest > completed.cohorts[-1]:
            message += f" The whole list needs last_cohort {youngest}."
        raise InputError(faults[0].location, message, faults[1:MOST_FAULTS])
    return found


def _rates_of(
    life: Life, annuity: Annuity, own: RatesByPopulation, others: OtherFits
) -> ProjectedRates:
    if isinstance(life, SecondLife):
        if life.job_id in others:
            return choose_population(others[life.job_id], life.population)
        if life.job_id is not None:
            message = "From Python, leave job_id out, and pass that result as `second_lives`."
            raise InputError("job_id", message)
    return choose_population(own, life.population or annuity.population)


def _require(life: Life, rates: ProjectedRates) -> None:
    try:
        rates.central.require(life.cohort, age=life.age + life.age_rating)
    except InputError as error:
        rated = " The age includes age_rating." if life.age_rating else ""
        raise InputError("cohort", f"{error}{rated}") from None
