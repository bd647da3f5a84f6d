"""ProjectedRates: all that life tables and valuations know of where their rates came from."""

from dataclasses import dataclass, replace
from typing import Self

from cohortlife.data.surface import Sex, Surface
from cohortlife.errors import Notice
from cohortlife.tables.closure import Closure
from cohortlife.tables.completed import CompletedRates
from cohortlife.tables.intervals import Levels, resolve_levels
from cohortlife.tables.long_term import LongTerm
from cohortlife.tables.scenarios import Scenarios


@dataclass(frozen=True, eq=False, repr=False)
class ProjectedRates:
    """One population's completed death rates, with any scenarios of them."""

    central: CompletedRates
    sex: Sex
    closure: Closure
    """How the rates were continued to the last age. A period table is continued likewise."""
    observed: Surface | None
    """The cells that had data, which a life table marks and can show. A basis has none."""
    scenarios: Scenarios | None = None
    warnings: tuple[Notice, ...] = ()
    description: str = ""
    """Where the rates come from, in sentences for a report."""
    long_term: LongTerm | None = None
    """The long-term rate that the central rates follow, with its `from_year`."""

    @property
    def scenario_count(self) -> int:
        return 0 if self.scenarios is None else sum(self.scenarios.sizes())

    def without_scenarios(self) -> Self:
        return replace(self, scenarios=None)

    def shares_future_with(self, other: "ProjectedRates") -> bool:
        """Whether both are populations of one joint fit, whose scenarios meet by position."""
        own, theirs = (each.scenarios and each.scenarios.future for each in (self, other))
        return own is not None and own == theirs

    def for_levels(self, levels: Levels) -> tuple[Self, tuple[float, ...]]:
        """These rates and the levels in force. With no levels, no scenario need be read."""
        resolved = resolve_levels(
            levels, has_scenarios=self.scenarios is not None, remedy=self.central.for_scenarios
        )
        return self if resolved else self.without_scenarios(), resolved
