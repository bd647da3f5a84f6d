"""Value a list of annuities on projected rates and their scenarios."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from cohortlife.arrays import Floats
from cohortlife.errors import InputError, NoScenariosError, Notice, spans
from cohortlife.tables.intervals import Levels, bounds
from cohortlife.tables.pieces import VALUES_IN_MEMORY, pieces
from cohortlife.tables.projected import ProjectedRates
from cohortlife.valuation.benefits import benefit_value
from cohortlife.valuation.life_rates import OtherFits, RatesByPopulation, rates_of_lives
from cohortlife.valuation.survival import CouplePairing, SurvivalCurves, partners
from cohortlife.valuation.terms import Annuity, SecondLife

VALUED_AT_ONCE, POPULATIONS_KEPT = 250, 3
NOTABLE_LOSS, REFUSED_LOSS = 0.001, 0.01


def value_annuities(
    own: RatesByPopulation,
    annuities: Sequence[Annuity],
    levels: Levels,
    others: OtherFits,
    pairing: CouplePairing,
) -> tuple[pd.DataFrame, list[Notice]]:
    """A row for each annuity, in order, and any warnings about them."""
    _, levels = next(iter(own.values())).for_levels(levels)
    valuer = AnnuityValuer(annuities, rates_of_lives(annuities, own, others), pairing)
    if levels and not all(each.scenarios for rates in valuer.rates for each in rates):
        raise NoScenariosError(
            "levels",
            "The result for a second life has no scenarios, so intervals would leave out its "
            "doubt. Bootstrap the fit behind it, or give `levels` as [].",
        )
    notices = valuer.check_table_end()
    return terms_table(annuities).assign(**valuer.columns(levels)), notices


def terms_table(annuities: Sequence[Annuity]) -> pd.DataFrame:
    """The fields of each annuity, with those of second lives and populations if there are any."""
    table = pd.DataFrame([each.model_dump(exclude={"second_life"}) for each in annuities])
    leading = ["population", "cohort", "age"]
    table = table[[*leading, *table.columns.drop(leading)]].astype({"term": float})
    if any(isinstance(each.interest, list) for each in annuities):
        # A column of a file has one type, and a flat rate is a curve of one year.
        table["interest"] = pd.Series([np.ravel(each.interest).tolist() for each in annuities])
    if any(each.second_life for each in annuities):
        for name in SecondLife.model_fields:
            values = [each.second_life and getattr(each.second_life, name) for each in annuities]
            is_whole = SecondLife.model_fields[name].annotation is int
            table[f"second_life_{name}"] = pd.Series(values, dtype="Int64" if is_whole else None)
    unused = [
        name for name in table if str(name).endswith("population") and table[name].isna().all()
    ]
    return table.drop(columns=unused)


@dataclass(frozen=True, eq=False)
class AnnuityValuer:
    annuities: Sequence[Annuity]
    rates: Sequence[Sequence[ProjectedRates]]
    """Those of each annuity's lives, from `rates_of_lives`."""
    pairing: CouplePairing = "rank"

    def columns(self, levels: Sequence[float] = (), *, endless: bool = False) -> dict[str, Floats]:
        """`value`, and its bounds at any levels. `endless` is as in `SurvivalCurves`."""

        @lru_cache(POPULATIONS_KEPT)
        def curves(rates: ProjectedRates) -> SurvivalCurves:
            return SurvivalCurves(rates if levels else rates.without_scenarios(), endless=endless)

        columns: dict[str, Floats] = defaultdict(lambda: np.empty(len(self.annuities)))
        order = sorted(
            range(len(self.annuities)), key=lambda at: _reading_order(self.annuities[at])
        )
        rows = 1 + (self.rates[0][0].scenario_count if levels else 0)
        size = min(max(VALUES_IN_MEMORY // rows, 1), VALUED_AT_ONCE)
        for start in range(0, len(order), size):
            positions = order[start : start + size]
            values = np.stack([self._value(at, curves) for at in positions], axis=-1)
            found = {"value": values[0]} | (bounds("value", values[1:], levels) if levels else {})
            for name, each in found.items():
                columns[name][positions] = each
        return columns

    def central(self, *, endless: bool = False) -> Floats:
        return self.columns(endless=endless)["value"]

    def check_table_end(self) -> list[Notice]:
        """Nobody outlives a table, so one that stops early misvalues a long annuity."""
        short = [each.central for rates in self.rates for each in rates if each.central.ends_early]
        if not short:
            return []
        shortest = min(short, key=lambda central: central.ages[-1])
        last_age = int(shortest.ages[-1])
        kept, whole = self.central(), self.central(endless=True)
        losses = np.abs(whole - kept) / np.where(whole > 0, whole, 1)
        worst = int(losses.argmax())
        if losses[worst] <= NOTABLE_LOSS:
            return []
        cause = (
            f"The table ends at age {last_age}, which puts the value out by up to "
            f"{losses[worst]:.1%}. {shortest.for_older_ages}, or give a "
            f"`term` that ends by age {last_age}."
        )
        if losses[worst] > REFUSED_LOSS:
            raise InputError(f"annuities.{worst}", f"annuities.{worst}: {cause}")
        positions = spans(np.flatnonzero(losses > NOTABLE_LOSS))
        return [Notice("table_ends_early", f"Annuities at positions {positions}: {cause}")]

    def _value(self, position: int, curves: Callable[[ProjectedRates], SurvivalCurves]) -> Floats:
        """As (1 + scenario)."""
        annuity, rates = self.annuities[position], self.rates[position]
        first, second, met = curves(rates[0]).survival(annuity), None, None
        if annuity.second_life:
            second = curves(rates[1]).survival(annuity.second_life)
            if not (rates[1] is rates[0] or rates[1].shares_future_with(rates[0])):
                met = partners(first, second, self.pairing)

        def value(rows: slice) -> Floats:
            other = None if second is None else second[rows if met is None else met[rows], :]
            return benefit_value(annuity, first[rows, :], other)

        return np.concatenate([value(rows) for rows in pieces(len(first))])


def _reading_order(annuity: Annuity) -> tuple[str, str, int, int, int]:
    """Lives of one population and cohort come together, so scenarios are seldom read twice."""
    last = annuity.second_life or annuity
    return annuity.population or "", last.population or "", annuity.cohort, last.cohort, annuity.age
