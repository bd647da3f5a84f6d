"""What a caller asks of a fit, and the plan that it is resolved into."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from cohortlife.data.surface import Surface, Window
from cohortlife.data.treatment import Treatment
from cohortlife.fits.treating import TreatedData
from cohortlife.models.base import JointProblem, Problem
from cohortlife.models.ensemble import Ensemble
from cohortlife.models.registry import AnyModel
from cohortlife.options import Year
from cohortlife.tables.closure import Closure
from cohortlife.tables.long_term import LongTerm
from cohortlife.tables.projected import ProjectedRates


class DataSettings(Treatment, Window):
    """Which cells to use, and how much each counts."""

    year_weights: dict[Year, Annotated[float, Field(ge=0, le=1)]] = Field(default_factory=dict)
    """A weight from 0 to 1 for the cells of a calendar year; other years have 1. For a
    pandemic or a war, give `shocks` instead."""


class FitSettings(DataSettings):
    model: AnyModel = Ensemble()
    """Left out, it is `ensemble`."""
    last_cohort: Year | None = None
    """Complete cohorts up to this one, even if they have no data yet."""
    closure: Closure = Closure()
    long_term: LongTerm | None = None
    """A rate of improvement that takes over from the model's own trend."""


@dataclass(frozen=True)
class Plan:
    """One population's part of a fit: settings with nothing left open, and the cells in use."""

    settings: FitSettings
    observed: Surface
    """The cells inside the ranges as they were given, with their flaws."""
    group: Surface | None = None
    baseline: ProjectedRates | None = None
    """These two are the model's reference, if it has one, as in `Problem`."""

    @cached_property
    def data(self) -> TreatedData:
        return TreatedData(self.observed, self.settings)

    @property
    def surface(self) -> Surface:
        """The cells as the model sees them."""
        return self.data.for_the_trend

    @property
    def problem(self) -> Problem:
        last = max(self.settings.last_cohort or 0, self.surface.cohorts[-1])
        cohorts = np.arange(self.surface.cohorts[0], last + 1)
        return Problem(self.surface, cohorts, self.group, self.baseline)


@dataclass(frozen=True)
class JointPlan:
    """A fit that is not known to fail, of one population or several on the same grid."""

    settings: FitSettings
    """Those asked, with whatever was resolved alike for every population."""
    plans: Mapping[str, Plan]
    """By name. A fit of one dataset has only `UNNAMED`."""
    peers: Sequence[Surface] = ()
    """As the model sees them."""

    @property
    def problem(self) -> JointProblem:
        problems = [plan.problem for plan in self.plans.values()]
        return JointProblem(list(self.plans), problems, self.peers)


def agreed_settings(asked: Mapping[str, Any], own: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Each setting as the populations have it where they agree, and otherwise as it was asked.

    Models are compared option by option, and so are an ensemble's members.
    """
    agreed = {}
    for name, first in own[0].items():
        values = [each.get(name) for each in own]
        if all(value == first for value in values):
            agreed[name] = first
        elif name == "model":
            agreed[name] = agreed_settings(asked[name], values)  # type: ignore[arg-type]
        elif name == "members":
            given = asked.get(name) or [{}] * len(first)
            by_member = zip(given, zip(*values, strict=True), strict=True)
            agreed[name] = [agreed_settings(*each) for each in by_member]
        elif name in asked:
            agreed[name] = asked[name]
    return agreed
