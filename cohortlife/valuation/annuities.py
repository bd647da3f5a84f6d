"""Value a list of annuities on projected rates and their scenarios."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from cohortlife.arrays import Floats
from cohortlife.errors import Fault, InputError, NoScenariosError, Notice, spans
from cohortlife.tables.intervals import Levels, bounds
from cohortlife.tables.projected import ProjectedRates
from cohortlife.valuation.benefits import benefit_value
from cohortlife.valuation.survival import CouplePairing, SurvivalCurves, paired
from cohortlife.valuation.terms import Annuity, Life, SecondLife

VALUED_AT_ONCE = 250
MOST_FAULTS = 20
# A table that reaches this age is taken to hold the whole of life.
FULL_TABLE_AGE = 110
NOTABLE_LOSS, REFUSED_LOSS = 0.001, 0.01


def value_annuities(
    projected: ProjectedRates,
    annuities: Sequence[Annuity],
    levels: Levels,
    second_lives: Mapping[str | None, ProjectedRates],
    pairing: CouplePairing,
) -> tuple[pd.DataFrame, list[Notice]]:
    """A row for each annuity, and any warnings. `second_lives` are found by their `job_id`."""
    _, levels = projected.for_levels(levels)
    # Two lives on the same rates share one object, by which their scenarios are known to match.
    curves = {
        each: SurvivalCurves(each if levels else each.without_scenarios())
        for each in (projected, *second_lives.values())
    }
    others = {job_id: curves[each] for job_id, each in second_lives.items()}
    return AnnuityValuer(curves[projected], others, pairing).table(annuities, levels)


def terms_table(annuities: Sequence[Annuity]) -> pd.DataFrame:
    """The fields of each annuity, with those of second lives if there are any."""
    table = pd.DataFrame([each.model_dump(exclude={"second_life"}) for each in annuities])
    table = table[["cohort", "age", *table.columns.drop(["cohort", "age"])]].astype({"term": float})
    if any(isinstance(each.interest, list) for each in annuities):
        # A column of a file has one type, and a flat rate is a curve of one year.
        table["interest"] = pd.Series([np.ravel(each.interest).tolist() for each in annuities])
    if any(each.second_life for each in annuities):
        for name in SecondLife.model_fields:
            values = [each.second_life and getattr(each.second_life, name) for each in annuities]
            is_whole = SecondLife.model_fields[name].annotation is int
            table[f"second_life_{name}"] = pd.Series(values, dtype="Int64" if is_whole else None)
    return table


@dataclass(frozen=True, eq=False)
class AnnuityValuer:
    lives: SurvivalCurves
    others: Mapping[str | None, SurvivalCurves] = field(default_factory=dict)
    """The tables of second lives, by their `job_id`. Under None, the default is `lives`."""
    pairing: CouplePairing = "rank"

    def table(
        self, annuities: Sequence[Annuity], levels: Sequence[float]
    ) -> tuple[pd.DataFrame, list[Notice]]:
        """A row for each annuity, in order, and any warnings about them."""
        notices = self.check(annuities)
        columns: dict[str, Floats] = defaultdict(lambda: np.empty(len(annuities)))
        for positions, values in self._values(annuities):
            found = {"value": values[0]} | (bounds("value", values[1:], levels) if levels else {})
            for name, each in found.items():
                columns[name][positions] = each
        return terms_table(annuities).assign(**columns), notices

    def central(self, annuities: Sequence[Annuity]) -> Floats:
        central = np.empty(len(annuities))
        for positions, values in self._values(annuities):
            central[positions] = values[0]
        return central

    def check(self, annuities: Sequence[Annuity]) -> list[Notice]:
        self._require_lives(annuities)
        others = [each.projected.scenarios for each in self.others.values()]
        if self.lives.projected.scenarios and not all(others):
            raise NoScenariosError(
                "levels",
                "The result for a second life has no scenarios, so intervals would leave out its "
                "doubt. Bootstrap it, or give `levels` as [].",
            )
        return self._check_table_end(annuities)

    def _values(self, annuities: Sequence[Annuity]) -> Iterator[tuple[list[int], Floats]]:
        """Positions, and their values as (1 + scenario, position)."""
        order = sorted(range(len(annuities)), key=lambda at: _reading_order(annuities[at]))
        for start in range(0, len(order), VALUED_AT_ONCE):
            positions = order[start : start + VALUED_AT_ONCE]
            yield positions, np.stack([self._value(annuities[at]) for at in positions], axis=-1)

    def _value(self, annuity: Annuity) -> Floats:
        first, second = self.lives.survival(annuity), None
        if annuity.second_life:
            lives = self._lives_of(annuity.second_life)
            second = lives.survival(annuity.second_life)
            if lives is not self.lives:
                second = paired(first, second, self.pairing)
        return benefit_value(annuity, first, second)

    def _lives_of(self, life: Life) -> SurvivalCurves:
        if not isinstance(life, SecondLife):
            return self.lives
        if life.job_id is not None and life.job_id not in self.others:
            message = "From Python, leave job_id out, and pass that result as `second_lives`."
            raise InputError("job_id", message)
        return self.others.get(life.job_id, self.lives)

    def _require_lives(self, annuities: Sequence[Annuity]) -> None:
        faults = []
        for location, life in _located_lives(annuities):
            try:
                self._lives_of(life).require(life)
            except InputError as error:
                faults.append(Fault(location, f"{location}: {error}"))
                if len(faults) == MOST_FAULTS:
                    break
        if faults:
            message, youngest = faults[0].message, max(annuity.cohort for annuity in annuities)
            if len(faults) > 1 and youngest > self.lives.projected.central.cohorts[-1]:
                message += f" The whole list needs last_cohort {youngest}."
            raise InputError(faults[0].location, message, faults[1:])

    def _check_table_end(self, annuities: Sequence[Annuity]) -> list[Notice]:
        """Nobody outlives a table, so one that stops early misvalues a long annuity."""
        last_age = min(each.last_age for each in (self.lives, *self.others.values()))
        if last_age >= FULL_TABLE_AGE:
            return []
        kept, whole = (
            self._without_scenarios(endless).central(annuities) for endless in (False, True)
        )
        losses = np.abs(whole - kept) / np.where(whole > 0, whole, 1)
        worst = int(losses.argmax())
        if losses[worst] <= NOTABLE_LOSS:
            return []
        cause = (
            f"The table ends at age {last_age}, which puts the value out by up to "
            f"{losses[worst]:.1%}. Fit again with a `closure` that reaches age 120, or give a "
            f"`term` that ends by age {last_age}."
        )
        if losses[worst] > REFUSED_LOSS:
            raise InputError(f"annuities.{worst}", f"annuities.{worst}: {cause}")
        positions = spans(np.flatnonzero(losses > NOTABLE_LOSS))
        return [Notice("table_ends_early", f"Annuities at positions {positions}: {cause}")]

    def _without_scenarios(self, endless: bool) -> "AnnuityValuer":
        def central(curves: SurvivalCurves) -> SurvivalCurves:
            return SurvivalCurves(curves.projected.without_scenarios(), endless=endless)

        others = {key: central(each) for key, each in self.others.items()}
        return AnnuityValuer(central(self.lives), others)


def _located_lives(annuities: Sequence[Annuity]) -> Iterator[tuple[str, Life]]:
    for position, annuity in enumerate(annuities):
        yield f"annuities.{position}", annuity
        if annuity.second_life:
            yield f"annuities.{position}.second_life", annuity.second_life


def _reading_order(annuity: Annuity) -> tuple[int, ...]:
    """Lives of one cohort come together, so that its scenarios are seldom read twice."""
    return annuity.cohort, (annuity.second_life or annuity).cohort, annuity.age
