"""The settings of the PCLM, the split of the cohorts into its groups, and the fit."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from cohortlife.arrays import Floats, Ints
from cohortlife.data.surface import Surface, Window
from cohortlife.errors import FitError, InputError
from cohortlife.models.base import Model, Problem, State
from cohortlife.models.pclm.fitted import CompletedGroup, FittedPclm
from cohortlife.models.pclm.hold_outs import HIDDEN_YEARS, YOUNGEST_AGE, hold_out_errors, hold_outs
from cohortlife.models.pclm.observed import (
    LAST_OBSERVED_AGE,
    ObservedTables,
    observed_tables,
    recent_mode,
)
from cohortlife.models.pclm.smoothing import (
    CHILDHOOD,
    GroupName,
    smoothing_by_aic,
    weight_for_smoothing,
)
from cohortlife.models.pclm.trends import OLDEST_MODE, Trends, augment, fit_trends
from cohortlife.numerics.composite_link import CompositeLink
from cohortlife.numerics.grouped_counts import GroupedCounts
from cohortlife.options import Options, Year

PENALTY_ORDERS = (2, 3)
FEWEST_AGES = 10
LEAST_TOP_AGE = 75
T2_REACH = 3
"""A cohort is T2 once it is observed to within this many years of the modal age."""
TREND_LEAD = 10
"""A cohort informs the trends if it is observed from this many years before the modal age."""
FEWEST_TREND_COHORTS = 8
MOST_TREND_COHORTS = 75
LIVES_FOR_UNIT_NOISE = 50_000
"""Resampling a cohort of this size moves each cell of its table by over a unit of deviance."""

PclmLambda = Annotated[float, Field(ge=1, le=1e10)]


class PclmSmoothing(Options):
    """The weights of the roughness penalty. One that is left out is chosen by AIC."""

    t2: PclmLambda | None = None
    """For the complete and the T2 cohorts."""
    t3: PclmLambda | None = None
    """For the T3 cohorts."""


class Pclm(Model):
    """The penalised composite link model: each cohort's survivors are spread over later ages."""

    name: Literal["pclm"] = "pclm"
    penalty_order: Literal[2, 3, "backtest"] = 2
    """The order of the differences of log deaths that are penalised. `backtest` takes the one that
    best forecasts life expectancy with the last 10, 20 and 30 years hidden."""
    smoothing: PclmSmoothing = PclmSmoothing()
    """The weights of the roughness penalty, by AIC unless given."""
    last_t2_cohort: Year | None = None
    """The last cohort completed from its own deaths alone; younger ones (T3) also use forecasts
    of the mode. Left out, it is the last one observed to within three years of the modal age."""

    summary: ClassVar[str] = (
        "Penalised composite link model: spreads each cohort's survivors smoothly over the ages "
        "to come, guided for young cohorts by forecasts of the modal age at death."
    )
    has_own_tail: ClassVar[bool] = True
    doubtful_tail_age = 85

    def default_window(self, surface: Surface) -> Window:
        """All ages, and the cohorts that have reached 55, as in the paper."""
        first, last = int(surface.cohorts[0]), int(surface.years[-1]) - YOUNGEST_AGE
        return Window(cohorts=(first, last)) if first <= last else Window()

    def check(self, problem: Problem) -> None:
        surface = problem.surface
        ages = surface.ages[surface.weights.any(axis=1) & (surface.ages <= LAST_OBSERVED_AGE)]
        self.require(f"ages up to {LAST_OBSERVED_AGE}", len(ages), FEWEST_AGES)
        tables = observed_tables(surface)
        if (top := tables.last_ages.max()) < LEAST_TOP_AGE:
            raise InputError(
                "model",
                f"Too little data: pclm needs a cohort observed to age {LEAST_TOP_AGE}, and the "
                f"ranges in use hold enough lives only to age {top}. Widen the ranges or choose "
                "another model.",
            )
        self.require("ages with enough lives", top - tables.ages[0] + 1, FEWEST_AGES)
        self.require("deaths", int((surface.weights * surface.deaths).sum()), 100)
        if self.last_t2_cohort is not None:
            self._check_boundary(tables, self.last_t2_cohort)
        if self.penalty_order == "backtest" and not self._hold_outs(surface):
            raise InputError(
                "model.penalty_order",
                f"Without their last {HIDDEN_YEARS[0]} years, the data are too few for pclm, so a "
                "backtest cannot choose the order. Give 2 or 3, or include more years.",
            )

    def _check_boundary(self, tables: ObservedTables, boundary: int) -> None:
        nearly_extinct = tables.cohorts[tables.last_ages >= OLDEST_MODE - 10]
        earliest = nearly_extinct.max(initial=tables.cohorts[0])
        if boundary < earliest:
            raise InputError(
                "model.last_t2_cohort",
                f"last_t2_cohort is {boundary}, but the {earliest} cohort has to be completed from "
                f"its own deaths. Give {earliest} or later, or leave it out.",
            )

    def fit(self, problem: Problem, start: State | None = None) -> FittedPclm:
        if self.penalty_order != "backtest":
            return self._fit(problem, self.penalty_order, start)
        if start:
            return self._fit(problem, int(start["penalty_order"]), start)
        fitters = {order: self._in_a_hold_out(order).fit for order in PENALTY_ORDERS}
        errors = hold_out_errors(problem.surface, self._hold_outs(problem.surface), fitters)
        if not errors:
            raise FitError(
                "Neither order of the penalty completed every backtest. Set penalty_order to 2."
            )
        fitted = self._fit(problem, min(errors, key=lambda order: errors[order]), None)
        return replace(fitted, order_errors=errors)

    def refitter(self, problem: Problem, start: State) -> Callable[[Floats], FittedPclm]:
        order = (
            int(start["penalty_order"]) if self.penalty_order == "backtest" else self.penalty_order
        )
        # The life tables have one radix, so a larger population's replicates differ by less.
        near = min(LIVES_FOR_UNIT_NOISE / problem.surface.exposures.max(), 1.0)
        return lambda deaths: self._fit(problem.with_deaths(deaths), order, start, near)

    def _in_a_hold_out(self, order: int) -> Self:
        """A given last T2 cohort suits the last year only, so the rule takes its place."""
        return self.model_copy(update={"penalty_order": order, "last_t2_cohort": None})

    def _hold_outs(self, surface: Surface) -> list[Problem]:
        usable = []
        for problem in hold_outs(surface):
            with suppress(InputError):
                self._in_a_hold_out(PENALTY_ORDERS[0]).check(problem)
                usable.append(problem)
        return usable

    def _fit(
        self, problem: Problem, order: int, start: State | None, last_step_below: float = 0.0
    ) -> FittedPclm:
        tables = observed_tables(problem.surface)
        link = CompositeLink(1.0, order, bool(tables.ages[0] == 0), last_step_below)
        boundary, trend_rows = (
            (int(start["last_t2_cohort"]), start["trend_rows"]) if start else self._split(tables)
        )
        old_rows = np.flatnonzero(tables.cohorts <= boundary)
        # Until deaths have stopped falling in childhood, nothing anchors the curve's rise.
        youngest = tables.cohorts[tables.last_ages >= CHILDHOOD][-1]
        young_rows = np.flatnonzero((tables.cohorts > boundary) & (tables.cohorts <= youngest))
        young: CompletedGroup | None = None
        trends: Trends | None = None
        try:
            data = tables.grouped.take(old_rows)
            old = self._complete("t2", link, tables, old_rows, data, start)
            if young_rows.size and trend_rows.size >= FEWEST_TREND_COHORTS:
                next_ages = tables.last_ages[young_rows] + 1
                history = tables.cohorts[trend_rows], np.exp(old.log_deaths[trend_rows])
                trends = fit_trends(tables.ages, *history, tables.cohorts[young_rows], next_ages)
                data = tables.grouped.take(young_rows)
                data = augment(tables.ages, data, next_ages, trends.forecast())
                young = self._complete("t3", link, tables, young_rows, data, start)
        except np.linalg.LinAlgError as error:
            raise FitError(
                "pclm cannot spread the survivors: some cohort has too few deaths to give its "
                "curve a shape. Narrow the cohorts or choose another model."
            ) from error
        return FittedPclm.of(problem, tables, old, young, trends, trend_rows)

    def _split(self, tables: ObservedTables) -> tuple[int, Ints]:
        """The last T2 cohort, and the rows of the cohorts that the trends are fitted to."""
        mode, boundary = recent_mode(tables), self.last_t2_cohort
        if boundary is None:
            near_mode = tables.last_ages + 1 >= min(mode - T2_REACH, tables.last_ages.max())
            boundary = int(tables.cohorts[near_mode][-1])
        eligible = (tables.cohorts <= boundary) & (tables.first_ages <= mode - TREND_LEAD)
        return boundary, np.flatnonzero(eligible)[-MOST_TREND_COHORTS:]

    def _complete(
        self,
        group: GroupName,
        link: CompositeLink,
        tables: ObservedTables,
        rows: Ints,
        data: GroupedCounts,
        start: State | None,
    ) -> CompletedGroup:
        logs: Floats
        if start:
            smoothing, logs = float(start[f"{group}_smoothing"]), start[f"{group}_log_deaths"]
        else:
            logs = tables.first_guess()[rows]
            precision = (tables.precision * tables.known)[rows]
            given = getattr(self.smoothing, group)
            smoothing = given or smoothing_by_aic(group, link, tables.ages, data, precision, logs)
        link = replace(link, smoothing=smoothing)
        data = weight_for_smoothing(group, tables.ages, data, smoothing)
        found = link.fit(data, logs)
        return CompletedGroup(rows, link, data, found.points, bool(found.converged.all()))
