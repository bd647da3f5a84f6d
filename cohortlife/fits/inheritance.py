"""The futures of a reference, handed on in order to a model that adjusts it."""

import numpy as np

from cohortlife.arrays import Floats, Ints
from cohortlife.tables.completed import CompletedRates, pick
from cohortlife.tables.scenarios import Scenarios


class Inheritance:
    """Scenario k takes the reference's scenario k, and starts over when those run out."""

    def __init__(
        self, central: CompletedRates, scenarios: Scenarios, ages: Ints, cohorts: Ints
    ) -> None:
        self.central, self.scenarios, self.ages, self.cohorts = central, scenarios, ages, cohorts
        self._ends = np.cumsum(scenarios.sizes())
        self._loaded: tuple[int, Floats] = (-1, np.empty(0))

    def factors(self, first: int, count: int) -> Floats:
        """The reference's scenarios over its central rates, as (path, age, cohort)."""
        rates = np.stack([self._scenario(k % self._ends[-1]) for k in range(first, first + count)])
        return pick(rates / self.central.rates, self.central, self.ages[:, None], self.cohorts)

    def _scenario(self, number: int) -> Floats:
        batch = int(np.searchsorted(self._ends, number, side="right"))
        if self._loaded[0] != batch:
            self._loaded = batch, self.scenarios.batch(batch).unpack(self.central)
        return self._loaded[1][number - self._ends[batch]]
