"""The survival of the lives that annuities follow, in the central table and in each scenario."""

from collections.abc import Callable
from functools import lru_cache
from typing import Literal

import numpy as np

from cohortlife.arrays import Floats, Ints
from cohortlife.tables.annuities import LONGEST_LIFE, scaled, survival
from cohortlife.tables.life_table import LifeTable
from cohortlife.tables.lifelines import cohort_line
from cohortlife.tables.pieces import DiskArray, pieces, scratch_array
from cohortlife.tables.projected import ProjectedRates
from cohortlife.valuation.terms import Life

CouplePairing = Literal["rank", "independent"]

COHORTS_KEPT = 4


class SurvivalCurves:
    """Survival on one set of rates. With `endless`, each table's last rate goes on past its end."""

    def __init__(self, projected: ProjectedRates, *, endless: bool = False) -> None:
        self.projected, self.endless = projected, endless
        self._qx = lru_cache(COHORTS_KEPT)(self._read_qx)
        self._survival = lru_cache(2)(self._work_out_survival)

    def survival(self, life: Life) -> Floats | DiskArray:
        """The chance of living 0, 1, ... more years, as (1 + scenario, year)."""
        return self._survival(life.cohort, life.age + life.age_rating, life.mortality_multiplier)

    def _work_out_survival(self, cohort: int, age: int, multiplier: float) -> Floats | DiskArray:
        qx, passed = self._qx(cohort), age - self.projected.central.first_ages[cohort]
        return self._gathered(lambda rows: survival(scaled(qx[rows, :][:, passed:], multiplier)))

    def _read_qx(self, cohort: int) -> Floats | DiskArray:
        def read(rows: slice) -> Floats:
            line = cohort_line(self.projected, cohort, slice(max(rows.start - 1, 0), rows.stop - 1))
            rates = line.rates[1:] if rows.start else line.rates  # the central ones come once
            qx = LifeTable(rates, int(line.ages[0]), self.projected.sex).qx
            if not self.endless:
                return qx
            return np.hstack([qx[:, :-1], np.tile(-np.expm1(-rates[:, -1:]), LONGEST_LIFE)])

        return self._gathered(read)

    def _gathered(self, read: Callable[[slice], Floats]) -> Floats | DiskArray:
        count = 1 + self.projected.scenario_count
        first, *later = pieces(count)
        values = read(first)
        if not later:
            return values
        whole = scratch_array(count, values.shape[1])
        whole[first, :] = values
        for rows in later:
            whole[rows, :] = read(rows)
        return whole


def partners(first: Floats | DiskArray, second: Floats | DiskArray, pairing: CouplePairing) -> Ints:
    """The row of survival on other rates that each row of `first` meets. The central ones meet.

    By rank, a scenario meets the one at the same quantile of life expectancy.
    """
    count = len(first) - 1
    if pairing == "rank":
        ranks = _by_expectancy(first).argsort()
    else:
        # Not in stored order, in which two results of one seed share their random numbers.
        ranks = np.random.default_rng(0).permutation(count)
    quantiles = (ranks + 0.5) / max(count, 1)
    return np.append(0, 1 + _by_expectancy(second)[(quantiles * (len(second) - 1)).astype(int)])


def _by_expectancy(alive: Floats | DiskArray) -> Ints:
    totals = np.concatenate([alive[rows, :].sum(axis=-1) for rows in pieces(len(alive))])
    return totals[1:].argsort()
