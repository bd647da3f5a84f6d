"""A fitted PCLM: its rates, futures, parameters and report."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from cohortlife.arrays import Floats, Ints
from cohortlife.errors import FitError, Notice, spans
from cohortlife.models.base import Fitted, Parameter, Problem, Report, State
from cohortlife.models.pclm.observed import ObservedTables, death_rates, recent_mode
from cohortlife.models.pclm.smoothing import weight_for_smoothing
from cohortlife.models.pclm.trends import Landmarks, Trends, augment, landmarks_of
from cohortlife.numerics.composite_link import CompositeLink
from cohortlife.numerics.grouped_counts import GroupedCounts

SHORT_HISTORY_AGE = 40
SHORT_TREND = 20
FAR_FROM_MODE = 12


@dataclass(frozen=True, eq=False)
class CompletedGroup:
    """The smooth deaths of one group of cohorts, which are `rows` of the observed tables."""

    rows: Ints
    link: CompositeLink
    data: GroupedCounts
    log_deaths: Floats
    converged: bool


@dataclass(frozen=True, eq=False)
class FittedPclm(Fitted):
    tables: ObservedTables
    columns: Ints
    """The column of `rates` for each row of `tables`."""
    groups: dict[str, CompletedGroup]
    """Under `t2` the complete and T2 cohorts, and under `t3` any younger ones."""
    trends: Trends | None
    trend_rows: Ints
    order_errors: Mapping[int, float] = field(default_factory=dict)
    """The backtest's error with each order of the penalty, if that chose the order."""

    @classmethod
    def of(
        cls,
        problem: Problem,
        tables: ObservedTables,
        old: CompletedGroup,
        young: CompletedGroup | None,
        trends: Trends | None,
        trend_rows: Ints,
    ) -> Self:
        groups = {"t2": old} | ({"t3": young} if young else {})
        log_deaths = np.concatenate([group.log_deaths for group in groups.values()])
        found = death_rates(tables.ages, log_deaths, tables.sex)
        columns = tables.cohorts - problem.cohorts[0]
        rates = np.full((found.shape[1], len(problem.cohorts)), np.nan)
        rates[:, columns[: len(found)]] = found.T
        converged = all(group.converged for group in groups.values())
        return cls(rates, converged, tables, columns, groups, trends, trend_rows)

    @property
    def last_t2_cohort(self) -> int:
        return int(self.tables.cohorts[self.groups["t2"].rows[-1]])

    @property
    def penalty_order(self) -> int:
        return self.groups["t2"].link.order

    def state(self) -> State:
        state = {
            "last_t2_cohort": np.array(self.last_t2_cohort),
            "trend_rows": self.trend_rows,
            "penalty_order": np.array(self.penalty_order),
        }
        for name, group in self.groups.items():
            state[f"{name}_smoothing"] = np.array(group.link.smoothing)
            state[f"{name}_log_deaths"] = group.log_deaths
        return state

    def simulate(self, rng: np.random.Generator, paths: int) -> Floats:
        """Complete the T3 cohorts afresh for each draw of the trends, keeping what was observed."""
        futures = super().simulate(rng, paths)
        if self.trends is None:
            return futures
        tables, young = self.tables, self.groups["t3"]
        rows, levels = np.tile(young.rows, paths), self.trends.simulate(rng, paths)
        data = augment(tables.ages, tables.grouped.take(rows), tables.last_ages[rows] + 1, levels)
        data = weight_for_smoothing("t3", tables.ages, data, young.link.smoothing)
        found = young.link.fit(data, np.tile(young.log_deaths, (paths, 1)))
        if not found.converged.all():
            raise FitError("pclm found no smooth curve of deaths for a simulated modal age.")
        rates = death_rates(tables.ages, found.points, tables.sex)
        rates = rates.reshape(paths, len(young.rows), -1).transpose(0, 2, 1)
        futures, columns = futures.copy(), self.columns[young.rows]
        known = tables.known[young.rows, : len(self.rates)].T
        futures[:, :, columns] = np.where(known, self.rates[:, columns], rates)
        return futures

    def parameters(self) -> Sequence[Parameter]:
        deaths = np.exp(np.concatenate([group.log_deaths for group in self.groups.values()]))
        marks, cohorts = landmarks_of(self.tables.ages, deaths), self.tables.cohorts[: len(deaths)]
        parameters = _by_cohort("", marks, deaths.sum(axis=1), cohorts)
        if trends := self.trends:
            tables, rows = self.tables, self.groups["t3"].rows
            young, next_ages = cohorts[rows], tables.last_ages[rows] + 1
            forecast = trends.landmarks(
                next_ages, tables.survivors[rows, next_ages - tables.ages[0]]
            )
            parameters += [
                Parameter("modal_age_slope", float(trends.mode.slope[0])),
                Parameter("log_modal_rate_slope", float(trends.log_modal_rate.slope[0])),
                Parameter(
                    "log_approach_rate_slope", trends.log_approach_rate.slope, "cohort", young
                ),
                *_by_cohort("forecast_", forecast, tables.survivors[rows, 0], young),
            ]
        return parameters

    def report(self) -> Report:
        tables = self.tables
        leverages = np.concatenate(
            [group.link.leverages(group.data, group.log_deaths) for group in self.groups.values()]
        )
        observed = (tables.known & (tables.precision > 0))[: len(leverages)]
        mode = recent_mode(tables)
        diagnostics: dict[str, Any] = {"recent_modal_age": mode}
        if self.trends:
            diagnostics["trend_cohorts"] = tables.cohorts[self.trend_rows[[0, -1]]].tolist()
        if errors := self.order_errors:
            diagnostics["penalty_order_rmse"] = {str(order): errors[order] for order in errors}
        return Report(
            effective_dimension=float(leverages[observed].sum()),
            choices={
                "penalty_order": self.penalty_order,
                "last_t2_cohort": self.last_t2_cohort,
                "smoothing": {name: group.link.smoothing for name, group in self.groups.items()},
            },
            diagnostics=diagnostics,
            warnings=list(self._warnings(mode)),
        )

    def _warnings(self, mode: float) -> Iterator[Notice]:
        cohorts, last_ages = self.tables.cohorts, self.tables.last_ages
        young = cohorts > self.last_t2_cohort
        if last_ages.max() < mode + 1:
            yield Notice(
                "mode_not_observed",
                f"Deaths are still rising at age {last_ages.max()}, where the data end, so the "
                "modal age and all later rates are poorly determined. Include older ages.",
            )
        if (far := ~young & (last_ages < mode - FAR_FROM_MODE)).any():
            yield Notice(
                "far_from_mode",
                f"Cohorts {spans(cohorts[far])} are completed from their own deaths alone, though "
                f"they are far short of the modal age of {mode:.0f}. Lower last_t2_cohort.",
            )
        if young.any() and len(self.trend_rows) < SHORT_TREND:
            outcome = "are poorly determined" if self.trends else "cannot be completed"
            yield Notice(
                "short_trend",
                f"Only {len(self.trend_rows)} cohorts are observed on their way to the modal age, "
                f"so cohorts {spans(cohorts[young])}, which rest on its trend, {outcome}. Include "
                "more years, older cohorts or younger ages.",
            )
        completed = np.isfinite(self.rates[-1, self.columns])
        if (short := young & completed & (last_ages < SHORT_HISTORY_AGE)).any():
            yield Notice(
                "young_cohorts",
                f"Cohorts {spans(cohorts[short])} are not observed to age {SHORT_HISTORY_AGE}. "
                "Their adult rates are little more than a smooth curve to the forecast mode.",
            )


def _by_cohort(prefix: str, marks: Landmarks, totals: Floats, cohorts: Ints) -> list[Parameter]:
    """The three series of the paper's Figure 2."""
    series = {
        "modal_age": marks.modes,
        "deaths_at_mode": marks.deaths_at_mode,
        "share_after_mode": marks.deaths_after_mode / totals,
    }
    return [Parameter(prefix + name, values, "cohort", cohorts) for name, values in series.items()]
