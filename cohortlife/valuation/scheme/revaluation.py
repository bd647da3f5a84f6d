"""The tables of a valuation that are worked out from its inputs only when they are asked for."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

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
    # In Python 3.11 a `cached_property` would make every other valuation wait meanwhile.
    _made: dict[str, pd.DataFrame] = field(default_factory=dict, init=False)

    @property
    def sensitivities(self) -> pd.DataFrame:
        if "sensitivities" not in self._made:
            self._made["sensitivities"] = sensitivity_table(self.load(), self.liability)
        return self._made["sensitivities"]

    @property
    def life_expectancies(self) -> pd.DataFrame:
        if "expectancies" not in self._made:
            scheme = self.load().without_scenarios().checked()
            self._made["expectancies"] = life_expectancy_table(scheme)
        return self._made["expectancies"]

    def changes(self, earlier: "Revaluation") -> pd.DataFrame:
        return steps_between(earlier.load(), self.load(), earlier.liability, self.liability)


def with_inputs(valuation: Valuation, inputs: SchemeInputs) -> Valuation:
    """A valuation that holds its inputs in memory."""
    load = inputs.without_scenarios().without_scenarios  # unlike a lambda, it can be pickled
    liability = float(valuation.members()["liability"].sum())
    return replace(valuation, _revaluation=Revaluation(load, liability))
