"""The survival of the lives that annuities follow, in the central table and in each scenario."""

from functools import lru_cache
from typing import Literal

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.tables.annuities import LONGEST_LIFE, scaled, survival
from cohortlife.tables.life_table import LifeTable
from cohortlife.tables.lifelines import cohort_line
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

    def survival(self, life: Life) -> Floats:
        """The chance of living 0, 1, ... more years, as (1 + scenario, year)."""
        return self._survival(life.cohort, life.age + life.age_rating, life.mortality_multiplier)

    def _work_out_survival(self, cohort: int, age: int, multiplier: float) -> Floats:
        first_age = self.projected.central.first_ages[cohort]
        return survival(scaled(self._qx(cohort)[:, age - first_age :], multiplier))

    def _read_qx(self, cohort: int) -> Floats:
        line = cohort_line(self.projected, cohort)
        qx = LifeTable(line.rates, int(line.ages[0]), self.projected.sex).qx
        if not self.endless:
            return qx
        return np.hstack([qx[:, :-1], np.tile(-np.expm1(-line.rates[:, -1:]), LONGEST_LIFE)])


def paired(first: Floats, second: Floats, pairing: CouplePairing) -> Floats:
    """Survival on other rates, with a row for each row of `first`. The central ones meet.

    By rank, a scenario meets the one at the same quantile of life expectancy.
    """
    count = len(first) - 1
    if pairing == "rank":
        ranks = first[1:].sum(axis=-1).argsort().argsort()
    else:
        # Not in stored order, in which two results of one seed share their random numbers.
        ranks = np.random.default_rng(0).permutation(count)
    quantiles = (ranks + 0.5) / max(count, 1)
    chosen = second[1:].sum(axis=-1).argsort()[(quantiles * (len(second) - 1)).astype(int)]
    return second[np.append(0, 1 + chosen)]
