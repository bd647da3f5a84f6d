"""What a caller asks of a fit, and its resolution against the data before any work is done."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import Field

from cohortlife.data.screening import find_flaws
from cohortlife.data.screening.wording import WORDINGS
from cohortlife.data.surface import Surface, Window
from cohortlife.data.treatment import Shocks, Treatment
from cohortlife.errors import InputError, Notice, spans
from cohortlife.fits.treating import TreatedData, resolved_treatment
from cohortlife.models.base import Problem
from cohortlife.models.ensemble import Ensemble
from cohortlife.models.registry import AnyModel
from cohortlife.options import FIRST_YEAR, Year
from cohortlife.tables.closure import Closure, resolve_closure
from cohortlife.tables.projected import ProjectedRates

MOST_ADDED_COHORTS = 150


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


@dataclass(frozen=True)
class Plan:
    """A fit that is not known to fail: settings with nothing left open, and the cells in use."""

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


def plan_fit(
    data: Surface,
    asked: FitSettings,
    *,
    group: Surface | None = None,
    baseline: ProjectedRates | None = None,
) -> Plan:
    """Choose the cells and resolve the settings, or raise InputError. It does no fitting."""
    model, treatment = asked.model, _with_defaults(asked)
    observed = _with_year_weights(data.restrict(asked), asked, treatment)
    observed = _with_flaws(_in_default_ranges(observed, asked), data)
    observed = replace(observed, warnings=(*observed.warnings, *_unused_years(data, asked)))
    settings = asked.model_copy(update=dict(resolved_treatment(treatment, observed)))
    observed = _without_ages_set_aside(TreatedData(observed, settings))
    plan = Plan(settings, observed, group, baseline)
    _check_last_cohort(asked, int(observed.cohorts[-1]))
    model.check(plan.problem)
    closure = resolve_closure(
        asked.closure, plan.surface, has_own_tail=model.has_own_tail, pools_ages=model.pools_ages
    )
    chosen = {**dict(observed.window), "closure": closure, "year_weights": observed.year_weights}
    return replace(plan, settings=settings.model_copy(update=chosen))


def _with_defaults(asked: FitSettings) -> Treatment:
    """The model's own treatment where the caller gave none. Year weights replace its detection."""
    default = asked.model.default_treatment()
    if default.shocks and asked.year_weights:
        default = default.model_copy(update={"shocks": Shocks(years=())})
    given = {name: getattr(asked, name) for name in Treatment.model_fields}
    return default.model_copy(update={k: v for k, v in given.items() if v is not None})


def _with_flaws(observed: Surface, data: Surface) -> Surface:
    """Keep the flaws that touch the cells in use. The fit itself will warn of them."""
    if (flaws := observed.flaws) is None:
        flaws = find_flaws(data.restrict(Window(years=(FIRST_YEAR, int(observed.years[-1])))))
    grid = observed.ages, observed.cohorts
    return replace(
        observed,
        flaws=tuple(flaw for flaw in flaws if (flaw.cells(*grid) & observed.observed).any()),
        warnings=tuple(notice for notice in observed.warnings if notice.code not in WORDINGS),
    )


def _without_ages_set_aside(data: TreatedData) -> Surface:
    """Narrow the ages if a repair left the first or the last with no cell."""
    surface = data.for_the_trend
    if not (surface.weights * surface.deaths).any():
        raise InputError(
            "shocks" if data.shock_ages else "flaws",
            "No deaths are left to fit once shocks and flaws are set aside. Widen the ranges, give "
            'fewer years in `shocks`, or set `flaws` to "keep".',
        )
    ages = surface.ages[data.repaired.observed.any(axis=1)]
    narrowed = data.observed.restrict(Window(ages=(int(ages[0]), int(ages[-1]))))
    return replace(narrowed, flaws=data.observed.flaws)


def _unused_years(data: Surface, asked: FitSettings) -> list[Notice]:
    if asked.years is None or asked.years[1] >= data.years[-1]:
        return []
    message = (
        f"The data also hold {spans(range(asked.years[1] + 1, data.years[-1] + 1))}, which `years` "
        "leaves out. If these are the settings of an earlier fit, leave out `years` and `cohorts`."
    )
    return [Notice("later_years_unused", message)]


def _in_default_ranges(surface: Surface, asked: FitSettings) -> Surface:
    """Let the model narrow the ranges that the caller left open."""
    open_axes = [] if asked.ages else ["ages"]
    open_axes += [] if asked.cohorts or asked.years else ["cohorts", "years"]
    if not open_axes:
        return surface
    default = asked.model.default_window(surface)
    return surface.restrict(Window(**{axis: getattr(default, axis) for axis in open_axes}))


def _with_year_weights(surface: Surface, asked: FitSettings, treatment: Treatment) -> Surface:
    surface = replace(surface, year_weights=asked.year_weights)
    if not (surface.weights * surface.deaths).any():
        location = "year_weights" if surface.deaths.any() else "ages"
        raise InputError(location, "The cells with weight hold no deaths; widen the ranges.")
    if asked.year_weights or treatment.shocks:
        return surface
    if not (weights := asked.model.default_year_weights(surface)):
        return surface
    notice = Notice(
        "shock_set_aside",
        f"Mortality in {spans(weights)} is well above the trend before it. The forecast takes that "
        "for a passing shock, and gives it no weight. To judge otherwise, give `shocks`.",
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
