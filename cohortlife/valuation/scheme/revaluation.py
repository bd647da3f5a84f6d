"""The tables of a valuation that are worked out from its inputs only when they are asked for."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from cohortlife.valuation.scheme.changes import steps_between
from cohortlife.valuation.scheme.inputs import SchemeInputs
from cohortlife.valuation.scheme.life_expectancies import life_expectancy_table
from cohortlife.valuation.scheme.result import Valuation
from cohortlife.valuation.scheme.sensitivities import sensitivity_table


@dataclass(frozen=True, eq=False, repr=False)
class Revaluation:
    """Keeps the small tables that it has made, but never a stored scheme's members."""

    load: Callable[[], SchemeInputs]
    liability: float

    @cached_property
    def sensitivities(self) -> pd.DataFrame:
        return sensitivity_table(self.load(), self.liability)

    @cached_property
    def life_expectancies(self) -> pd.DataFrame:
        return life_expectancy_table(self.load().without_scenarios().checked())

    def changes(self, earlier: "Revaluation") -> pd.DataFrame:
        return steps_between(earlier.load(), self.load(), earlier.liability, self.liability)


def with_inputs(valuation: Valuation, inputs: SchemeInputs) -> Valuation:
    """A valuation that holds its inputs in memory."""
    load = inputs.without_scenarios().without_scenarios  # unlike a lambda, it can be pickled
    liability = float(valuation.members()["liability"].sum())
    return replace(valuation, _revaluation=Revaluation(load, liability))
