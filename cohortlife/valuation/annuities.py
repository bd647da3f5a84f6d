"""Value a list of annuities on a completed surface and its scenarios."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from cohortlife.arrays import Floats
from cohortlife.errors import Fault, InputError, Notice, spans
from cohortlife.estimate import Estimate
from cohortlife.tables.annuities import LONGEST_LIFE, survival
from cohortlife.tables.completed import CompletedRates
from cohortlife.tables.life_table import LifeTable
from cohortlife.tables.lifelines import cohort_line
from cohortlife.uncertainty.intervals import bounds
from cohortlife.uncertainty.scenarios import Scenarios
from cohortlife.valuation.terms import Annuity

VALUED_AT_ONCE = 250
MOST_FAULTS = 20
# A table that reaches this age is taken to hold the whole of life.
FULL_TABLE_AGE = 110
NOTABLE_LOSS, REFUSED_LOSS = 0.001, 0.01


def value_annuities(
    estimate: Estimate,
    scenarios: Scenarios | None,
    annuities: Sequence[Annuity],
    levels: Sequence[float],
) -> tuple[pd.DataFrame, list[Notice]]:
    """A row for each annuity, in order, and any warnings about them."""
    _require_lives(estimate.completed, annuities)
    notices = _check_table_end(estimate, annuities)
    columns: dict[str, Floats] = defaultdict(lambda: np.empty(len(annuities)))
    for positions, alive in _survival_by_life(estimate, scenarios, annuities):
        years = alive.shape[-1] - 1
        weights = np.stack([annuities[at].discounted_payments().weights(years) for at in positions])
        # Summed apart from the product, whose rounding depends on how many rows it has.
        found = {"value": (alive[0] * weights).sum(axis=-1)}
        if levels:
            found |= bounds("value", alive[1:] @ weights.T, levels)
        for name, values in found.items():
            columns[name][positions] = values
    asked = pd.DataFrame([annuity.model_dump() for annuity in annuities])
    return asked.astype({"term": float}).assign(**columns), notices


def _survival_by_life(
    estimate: Estimate, scenarios: Scenarios | None, annuities: Sequence[Annuity]
) -> Iterator[tuple[list[int], Floats]]:
    """Positions that share a cohort and an age, with their survival as (1 + scenario, year)."""
    lives: dict[int, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    for position, annuity in enumerate(annuities):
        lives[annuity.cohort][annuity.age].append(position)
    for cohort, ages in lives.items():
        line = cohort_line(estimate, scenarios, cohort)
        first_age = int(line.ages[0])
        qx = LifeTable(line.rates, first_age, estimate.plan.surface.sex).qx
        for age, positions in ages.items():
            alive = survival(qx[:, age - first_age :])
            for start in range(0, len(positions), VALUED_AT_ONCE):
                yield positions[start : start + VALUED_AT_ONCE], alive


def _require_lives(completed: CompletedRates, annuities: Sequence[Annuity]) -> None:
    faults = []
    for position, annuity in enumerate(annuities):
        location = f"annuities.{position}"
        try:
            completed.require(annuity.cohort, location, annuity.age)
        except InputError as error:
            faults.append(Fault(location, f"{location}: {error}"))
            if len(faults) == MOST_FAULTS:
                break
    if faults:
        message, youngest = faults[0].message, max(annuity.cohort for annuity in annuities)
        if len(faults) > 1 and youngest > completed.cohorts[-1]:
            message += f" The whole list needs last_cohort {youngest}."
        raise InputError(faults[0].location, message, faults[1:])


def _check_table_end(estimate: Estimate, annuities: Sequence[Annuity]) -> list[Notice]:
    """Nobody outlives a table, so one that stops early undervalues a long annuity."""
    last_age = int(estimate.completed.ages[-1])
    if last_age >= FULL_TABLE_AGE:
        return []
    losses = _losses_past_the_table(estimate, annuities)
    worst = int(losses.argmax())
    if losses[worst] <= NOTABLE_LOSS:
        return []
    cause = (
        f"The table ends at age {last_age}, which leaves out up to {losses[worst]:.1%} of the "
        "value. Fit again with a `closure` that reaches age 120, or give a `term` that ends by "
        f"age {last_age}."
    )
    if losses[worst] > REFUSED_LOSS:
        raise InputError(f"annuities.{worst}", f"annuities.{worst}: {cause}")
    positions = spans(np.flatnonzero(losses > NOTABLE_LOSS))
    return [Notice("table_ends_early", f"Annuities at positions {positions}: {cause}")]


def _losses_past_the_table(estimate: Estimate, annuities: Sequence[Annuity]) -> Floats:
    """The share of each value that is lost, against a table whose last rate goes on."""
    losses = np.zeros(len(annuities))
    for positions, alive in _survival_by_life(estimate, None, annuities):
        ended = alive[0]
        last_rate = estimate.completed.of_cohort(annuities[positions[0]].cohort)[-1]
        tail = ended[-2] * np.exp(-last_rate * np.arange(1, LONGEST_LIFE))
        continued = np.concatenate([ended[:-1], tail])
        for position in positions:
            payments = annuities[position].discounted_payments()
            kept, whole = (each @ payments.weights(len(each) - 1) for each in (ended, continued))
            losses[position] = 1 - kept / whole if whole else 0
    return losses
