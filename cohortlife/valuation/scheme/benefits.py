"""What each member is owed on the valuation date: their status, pension and spouse's pension."""

from dataclasses import dataclass, fields, replace
from datetime import date
from typing import Self

import numpy as np
from numpy.typing import NDArray

from cohortlife.arrays import Floats, Ints, Mask
from cohortlife.data.members.reading import Members
from cohortlife.data.members.statuses import (
    BY_AGE,
    DECEASED,
    DEFERRED,
    DEPENDANT,
    IN_PAYMENT,
    PENSIONER,
    counted,
)
from cohortlife.errors import InputError, Notice, spans
from cohortlife.valuation.scheme.settings import SchemeSettings

Days = NDArray[np.datetime64]


@dataclass(frozen=True, eq=False, repr=False)
class Benefits:
    """Parallel arrays, in which the valuation's settings fill what the list leaves open."""

    statuses: Ints
    """Positions in STATUSES."""
    is_male: Mask
    ages: Floats
    deferrals: Floats
    years_retired: Floats
    """How much of any guarantee has run. It is infinite for those who have none."""
    pensions: Floats
    """As they will be when payment starts."""
    escalations: Floats
    spouse_shares: Floats
    """For an assumed spouse, the share times the proportion married."""
    spouse_births: Days

    def __len__(self) -> int:
        return len(self.statuses)

    @property
    def is_alive(self) -> Mask:
        alive: Mask = self.statuses != DECEASED
        return alive

    def of(self, positions: Ints) -> Self:
        return replace(self, **{f.name: getattr(self, f.name)[positions] for f in fields(self)})


def exact_ages(births: Days, on: date) -> Floats:
    """Whole years, plus the days since the last birthday over the days between birthdays.

    In a common year, a birthday on 29 February falls on 1 March.
    """
    day = np.datetime64(on, "D")
    whole = on.year - years_of(births)
    whole = whole - (_months_later(births, 12 * whole) > day)
    last = _months_later(births, 12 * whole)
    ages: Floats = whole + (day - last) / (_months_later(births, 12 * whole + 12) - last)
    return ages


def years_of(days: Days) -> Ints:
    return days.astype("datetime64[Y]").astype(int) + 1970


def benefits_of(members: Members, settings: SchemeSettings) -> tuple[Benefits, list[Notice]]:
    ages, has_died = exact_ages(members.births, settings.valuation_date), _died(members, settings)
    in_payment = np.isin(members.statuses, IN_PAYMENT)
    if (lacking := np.isnan(members.retirement_ages) & ~in_payment & ~has_died).any():
        raise InputError(
            "members.retirement_age",
            f"In rows {spans(members.rows[lacking])}, the member died after the valuation date, "
            "and so needs a retirement_age, or a status that says the pension was in payment.",
        )
    # fmax counts a missing retirement age as one that has passed.
    deferrals = np.where(in_payment, 0, np.fmax(members.retirement_ages - ages, 0))
    by_age = np.where(deferrals > 0, DEFERRED, PENSIONER)
    statuses = np.where(np.isin(members.statuses, (BY_AGE, DECEASED)), by_age, members.statuses)
    has_guarantee = (statuses != DEPENDANT) & ~has_died
    years_retired = np.maximum(ages - members.retirement_ages, 0)
    assumed = members.spouse_unknown & (statuses != DEPENDANT) & (settings.assumed_share > 0)
    younger_by = round(12 * settings.spouse_age_gap) * np.where(members.is_male, 1, -1)
    younger_by *= members.is_male != members.spouse_is_male
    benefits = Benefits(
        np.where(has_died, DECEASED, statuses),
        members.is_male,
        ages,
        deferrals,
        np.where(has_guarantee & ~np.isnan(years_retired), years_retired, np.inf),
        members.pensions * (1 + settings.deferment_escalation) ** deferrals,
        np.where(np.isnan(members.escalations), settings.escalation, members.escalations),
        np.where(assumed, settings.assumed_share, members.spouse_shares),
        np.where(assumed, _months_later(members.births, younger_by), members.spouse_births),
    )
    notices = _deaths_notices(members.rows, has_died, assumed)
    undated = has_guarantee & (deferrals == 0) & ~(members.retirement_ages <= ages)
    if settings.guarantee and undated.any():
        message = (
            f"{counted(members.rows[undated])} are in payment, but the list does not say since "
            "when. Those with no retirement age are given no guarantee, and those below it the "
            "whole of it. Give the age at which each pension began."
        )
        notices.append(Notice("guarantee_start_unknown", message))
    return benefits, notices


def _died(members: Members, settings: SchemeSettings) -> Mask:
    """A date of death wins over a status, as a list may be drawn up after the valuation date."""
    day = np.datetime64(settings.valuation_date, "D")
    died: Mask = members.latest_deaths <= day
    if (unclear := (members.earliest_deaths <= day) & ~died).any():
        raise InputError(
            "members.death_date",
            f"In rows {spans(members.rows[unclear])}, death_date could be before or after the "
            "valuation date. Write it as YYYY-MM-DD, or set `date_order`.",
        )
    return np.where(np.isnat(members.latest_deaths), members.statuses == DECEASED, died)


def _deaths_notices(rows: Ints, has_died: Mask, assumed: Mask) -> list[Notice]:
    if not has_died.any():
        return []
    message = (
        f"{counted(rows[has_died])} had died by the valuation date, so only their spouses' "
        "pensions are valued. A spouse who also has a row as a dependant is counted twice."
    )
    if count := int((has_died & assumed).sum()):
        message += f" For {count:,} of them a living spouse is assumed; a share of 0 means none."
    return [Notice("deceased_members", message)]


def _months_later(days: Days, count: Ints) -> Days:
    months = days.astype("datetime64[M]")
    later: Days = (months + count.astype("timedelta64[M]")).astype("datetime64[D]")
    return later + (days - months)
