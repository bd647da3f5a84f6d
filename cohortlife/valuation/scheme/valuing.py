"""Check a scheme against its projections, then value it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cohortlife.data.members.reading import Members
from cohortlife.errors import Fault, InputError, Notice
from cohortlife.tables.projected import ProjectedRates
from cohortlife.valuation.annuities import NOTABLE_LOSS, REFUSED_LOSS
from cohortlife.valuation.life_rates import MOST_FAULTS, RatesByPopulation
from cohortlife.valuation.scheme.lives import ClassifiedLives, LifeClass, classify
from cohortlife.valuation.scheme.member_values import MemberValuer
from cohortlife.valuation.scheme.mortality import (
    CENTRAL,
    CONTINUED,
    STRESSED,
    ClassSurvival,
    SchemeMortality,
)
from cohortlife.valuation.scheme.pairing import have_one_future, pair_scenarios
from cohortlife.valuation.scheme.result import Valuation
from cohortlife.valuation.scheme.schedule import DISCOUNTED, PAID, TIME_WEIGHTED
from cohortlife.valuation.scheme.settings import SchemeSettings, SchemeSex
from cohortlife.valuation.scheme.totals import SchemeTotals


@dataclass(frozen=True, eq=False, repr=False)
class Scheme:
    """A scheme that `check_scheme` has passed: there are rates for every member and spouse."""

    members: Members
    curves: ClassSurvival
    warnings: tuple[Notice, ...]

    def value(self, checkpoint: Callable[[], None] = lambda: None) -> Valuation:
        valuer = MemberValuer(self.members, self.curves, self.curves.central())
        valuer.run(checkpoint)
        notices = _check_table_end(valuer)
        totals = SchemeTotals(valuer, checkpoint)
        central = totals.central()[..., 0]
        liabilities = central[:, DISCOUNTED].sum(axis=1)[None]
        payments = central[:, PAID].sum(axis=0)[None]
        rows, pairing = pair_scenarios(totals)
        if rows is not None:
            more_liabilities, more_payments = totals.scenarios(rows)
            liabilities = np.concatenate([liabilities, more_liabilities])
            payments = np.concatenate([payments, more_payments])
        years = max(len(np.trim_zeros(payments.any(axis=0), "b")), 1)
        return Valuation(
            _member_table(valuer),
            liabilities,
            payments[:, :years],
            central[:, DISCOUNTED].sum(axis=0)[:years],
            self.curves.settings.model_dump(mode="json"),
            (*self.warnings, *notices, *pairing),
            descriptions={
                key: each.projection.description for key, each in self.curves.mortality.items()
            },
        )


def check_scheme(
    members: Members,
    fits: Mapping[SchemeSex, RatesByPopulation],
    settings: SchemeSettings,
    location: str = "projections",
) -> Scheme:
    """Refuse a scheme that the projections cannot value, or return it ready to be valued.

    `fits` holds the one that was given for each sex. `location` is the caller's name for them,
    which refusals use.
    """
    projections = {sex: _of_sex(held, sex, f"{location}.{sex}") for sex, held in fits.items()}
    if have_one_future(list(projections.values())):
        settings = settings.model_copy(update={"pairing": "index"})
    lives = classify(members, settings.valuation_date)
    mortality = {
        sex: SchemeMortality(sex, projection, settings, min(ages) + settings.age_rating)
        for sex, projection in projections.items()
        if (ages := [life.age for life in lives.classes if life.sex == sex])
    }
    _require_lives(members, lives, mortality, location)
    notices = [notice for each in mortality.values() for notice in _projection_notices(each)]
    return Scheme(members, ClassSurvival(lives, mortality, settings), (*members.warnings, *notices))


def _of_sex(held: RatesByPopulation, sex: SchemeSex, where: str) -> ProjectedRates:
    """A fit's only population, or its only one of this sex."""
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
        raise InputError(where, f"{where} was fitted to {chosen.sex} data. Give a fit of {sex}s.")
    return chosen


def _projection_notices(mortality: SchemeMortality) -> list[Notice]:
    sex, projection = mortality.sex, mortality.projection
    notices = [Notice(n.code, f"The {sex} projection: {n.message}") for n in projection.warnings]
    if projection.sex == "total":
        message = f"The {sex} lives are valued on data whose sex is `total`, not `{sex}`."
        notices.append(Notice("unisex_table", message))
    return notices


def _require_lives(
    members: Members,
    lives: ClassifiedLives,
    mortality: Mapping[SchemeSex, SchemeMortality],
    location: str,
) -> None:
    causes = [_why_refused(life, mortality, location) for life in lives.classes]
    refused = np.array([cause is not None for cause in causes])
    positions = np.flatnonzero(refused[lives.own_classes] | refused[lives.spouse_classes])
    if not len(positions):
        return
    faults = []
    for at in positions[:MOST_FAULTS]:
        own, row = causes[lives.own_classes[at]], members.rows[at]
        cause = f": {own}" if own else f", the spouse: {causes[lives.spouse_classes[at]]}"
        faults.append(Fault(f"members.row.{row}", f"members, row {row}{cause}"))
    message = faults[0].message
    if len(positions) > 1:
        message += f" In all, {len(positions):,} rows cannot be valued."
        for sex, each in mortality.items():
            born = [life.cohort for life in lives.classes if life.sex == sex and life.age >= 0]
            completed = each.projection.central
            if born and max(born) > completed.completed_cohorts[-1]:
                setting = "last_cohort" if completed.extendable else "cohorts up to"
                message += f" The {sex} lives need {setting} {max(born)}"
                message += f" and `ages` from {max(each.youngest, 0)}."
    raise InputError(faults[0].location, message, faults[1:])


def _why_refused(
    life: LifeClass, mortality: Mapping[SchemeSex, SchemeMortality], location: str
) -> str | None:
    if life.age < 0:
        return "The birth is after the valuation date. Correct one or the other."
    if life.sex not in mortality:
        return f"This life is {life.sex}, so give {location}.{life.sex}."
    try:
        mortality[life.sex].require(life)
    except InputError as error:
        return f"{error} ({location}.{life.sex})"
    return None


def _check_table_end(valuer: MemberValuer) -> list[Notice]:
    """Nobody outlives a table, so one that stops early undervalues the scheme."""
    if not valuer.curves.ends_early:
        return []
    totals = valuer.liabilities.sum(axis=0)
    loss = 1 - totals[CENTRAL] / totals[CONTINUED] if totals[CONTINUED] else 0
    last_age = min(each.last_age for each in valuer.curves.mortality.values())
    cause = (
        f"A table ends at age {last_age}, which leaves out {loss:.1%} of the liability. Fit again "
        "with a `closure` that reaches age 120."
    )
    if loss > REFUSED_LOSS:
        raise InputError("closure", cause)
    return [Notice("table_ends_early", cause)] if loss > NOTABLE_LOSS else []


def _member_table(valuer: MemberValuer) -> pd.DataFrame:
    members, liabilities = valuer.members, valuer.liabilities
    time_weighted = (valuer.own_values + valuer.spouse_values)[:, TIME_WEIGHTED, CENTRAL]
    liability = liabilities[:, CENTRAL]
    return pd.DataFrame(
        {
            "id": members.ids,
            "sex": np.where(members.is_male, "male", "female"),
            "age": valuer.curves.lives.own_ages,
            "pension": members.pensions,
            "deferral": valuer.deferrals,
            "liability": liability,
            "spouse_liability": valuer.spouse_values[:, DISCOUNTED, CENTRAL],
            "duration": time_weighted / np.where(liability > 0, liability, np.nan),
            "stressed_liability": liabilities[:, STRESSED],
        }
    )
