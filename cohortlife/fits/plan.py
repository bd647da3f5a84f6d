"""What a caller asks of a fit, and its resolution against the data before any work is done."""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from pydantic import Field

from cohortlife.data.surface import Surface, Window
from cohortlife.errors import InputError, Notice, spans
from cohortlife.models.base import Problem
from cohortlife.models.ensemble import Ensemble
from cohortlife.models.registry import AnyModel
from cohortlife.options import Year
from cohortlife.tables.closure import Closure, resolve_closure
from cohortlife.tables.projected import ProjectedRates

MOST_ADDED_COHORTS = 150


class DataSettings(Window):
    """Which cells to use, and how much each counts."""

    year_weights: dict[Year, Annotated[float, Field(ge=0, le=1)]] = Field(default_factory=dict)
    """A weight from 0 to 1 for the cells of a calendar year; other years have 1. Left out,
    `ensemble` sets shock years aside."""


class FitSettings(DataSettings):
    model: AnyModel = Ensemble()
    """Left out, it is `ensemble`."""
    last_cohort: Year | None = None
    """Complete cohorts up to this one, even if they have no data yet."""
    closure: Closure = Closure()


@dataclass(frozen=True)
class Plan:
    """A fit that is not known to fail: settings with nothing left open, and the cells in use."""

    settings: FitSettings
    surface: Surface
    group: Surface | None = None
    baseline: ProjectedRates | None = None
    """These two are the model's reference, if it has one, as in `Problem`."""

    @property
    def problem(self) -> Problem:
        last = max(self.settings.last_cohort or 0, self.surface.cohorts[-1])
        cohorts = np.arange(self.surface.cohorts[0], last + 1)
        return Problem(self.surface, cohorts, self.group, self.baseline)


def plan_fit(
    data: Surface,
    asked: FitSettings,
    *,
    group: Surface | None = None,
    baseline: ProjectedRates | None = None,
) -> Plan:
    """Choose the cells and resolve the settings, or raise InputError. It does no fitting."""
    model = asked.model
    surface = _with_year_weights(data.restrict(asked), asked)
    surface = _in_default_ranges(surface, asked)
    plan = Plan(asked, surface, group, baseline)
    _check_last_cohort(asked, int(surface.cohorts[-1]))
    model.check(plan.problem)
    closure = resolve_closure(asked.closure, surface, has_own_tail=model.has_own_tail)
    resolved = asked.model_copy(
        update={**dict(surface.window), "closure": closure, "year_weights": surface.year_weights}
    )
    return replace(plan, settings=resolved)


def _in_default_ranges(surface: Surface, asked: FitSettings) -> Surface:
    """Let the model narrow the ranges that the caller left open."""
    open_axes = [] if asked.ages else ["ages"]
    open_axes += [] if asked.cohorts or asked.years else ["cohorts", "years"]
    if not open_axes:
        return surface
    default = asked.model.default_window(surface)
    return surface.restrict(Window(**{axis: getattr(default, axis) for axis in open_axes}))


def _with_year_weights(surface: Surface, asked: FitSettings) -> Surface:
    surface = replace(surface, year_weights=asked.year_weights)
    if not (surface.weights * surface.deaths).any():
        location = "year_weights" if surface.deaths.any() else "ages"
        raise InputError(location, "The cells with weight hold no deaths; widen the ranges.")
    if asked.year_weights or not (weights := asked.model.default_year_weights(surface)):
        return surface
    notice = Notice(
        "shock_set_aside",
        f"Mortality in {spans(weights)} is well above the trend before it. The forecast takes that "
        "for a passing shock, and gives it no weight. To judge otherwise, set year_weights.",
    )
    return replace(surface, year_weights=weights, warnings=(*surface.warnings, notice))


def _check_last_cohort(asked: FitSettings, last_with_data: int) -> None:
    added = (asked.last_cohort or 0) - last_with_data
    if added > 0 and not asked.model.forecasts_cohorts:
        raise InputError(
            "last_cohort",
            f"{asked.model.name} completes only cohorts that have data, here up to "
            f"{last_with_data}. Leave last_cohort out, or choose a model that forecasts cohorts.",
        )
    if added > MOST_ADDED_COHORTS:
        latest = last_with_data + MOST_ADDED_COHORTS
        raise InputError("last_cohort", f"With these data, last_cohort can be at most {latest}.")
