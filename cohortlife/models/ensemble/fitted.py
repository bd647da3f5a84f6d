"""Blend the members' rates, draw scenarios from them, and explain the answer."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cohortlife.arrays import Floats, Mask
from cohortlife.errors import Notice, spans
from cohortlife.models.base import Fitted, Model, Parameter, Problem, Report, State, nested
from cohortlife.models.ensemble.grid import on_whole_grid
from cohortlife.models.ensemble.history import History
from cohortlife.models.ensemble.shared_trend import Borrowed


@dataclass(frozen=True, eq=False)
class FittedMember:
    label: str
    model: Model
    weight: float
    fitted: Fitted | None
    """None if it has no weight."""
    backtest_error: float | None


@dataclass(frozen=True, eq=False)
class FittedEnsemble(Fitted):
    problem: Problem
    recent: Problem
    members: Sequence[FittedMember]
    history: History | None
    recent_years: int | None
    notices: Sequence[Notice]
    borrowed: Borrowed | None = None
    factors: Floats | float = 1.0
    """What the shared trend has multiplied the members' forecasts by."""

    @classmethod
    def of(
        cls,
        problem: Problem,
        recent: Problem,
        members: Sequence[FittedMember],
        history: History | None,
        recent_years: int | None,
        notices: Sequence[Notice],
    ) -> Self:
        total = sum(member.weight for member in members)
        members = [replace(member, weight=member.weight / total) for member in members]
        rates = _blend(members, recent, problem)
        if history is not None:
            is_early = problem.surface.ages[:, None] + problem.cohorts < recent.surface.years[0]
            rates = np.where(is_early, on_whole_grid(history.rates, history.early, problem), rates)
        converged = history is None or history.smooth.converged
        return cls(rates, converged, problem, recent, members, history, recent_years, notices)

    def sharing_a_trend(self, borrowed: Borrowed, factors: Floats) -> Self:
        return replace(self, rates=self.rates * factors, borrowed=borrowed, factors=factors)

    def state(self) -> State:
        state = {"weights": np.array([member.weight for member in self.members])}
        for member, fitted in _in_use(self.members):
            state |= nested(member.label, fitted.state())
        state |= nested("shared_trend", self.borrowed.state()) if self.borrowed else {}
        return state | (nested("history", self.history.state()) if self.history else {})

    def parameters(self) -> Sequence[Parameter]:
        return [
            replace(parameter, name=f"{member.label}.{parameter.name}")
            for member, fitted in _in_use(self.members)
            for parameter in (Parameter("weight", member.weight), *fitted.parameters())
        ] + (self.borrowed.parameters(self.problem.surface.ages) if self.borrowed else [])

    def simulate(self, rng: np.random.Generator, paths: int) -> Floats:
        """Each path takes its future from one member, drawn by weight, and its past from all."""
        used = _in_use(self.members)
        draws = rng.choice(len(used), paths, p=[member.weight for member, _ in used])
        rates = np.empty((paths, *self.rates.shape))
        for position, (_, fitted) in enumerate(used):
            if count := int(np.count_nonzero(draws == position)):
                own = on_whole_grid(fitted.simulate(rng, count), self.recent, self.problem)
                rates[draws == position] = np.where(
                    self._future() & np.isfinite(own), own * self.factors, self.rates
                )
        return rates

    def report(self) -> Report:
        reports = {member.label: fitted.report() for member, fitted in _in_use(self.members)}
        dimension = sum(
            member.weight * reports[member.label].effective_dimension
            for member, _ in _in_use(self.members)
        )
        choices = {label: dict(report.choices) for label, report in reports.items()}
        return Report(
            effective_dimension=dimension
            + (self.history.effective_dimension() if self.history else 0),
            choices={
                "members": [
                    m.model.model_dump(mode="json") | choices.get(m.label, {}) for m in self.members
                ],
                "weights": [member.weight for member in self.members],
                "recent_years": self.recent_years,
                "shared_trend": self.borrowed is not None,
            },
            diagnostics={
                "members": [
                    {"name": m.label, "weight": m.weight, "backtest_error": m.backtest_error}
                    for m in self.members
                ],
                "member_years": self.recent.surface.years[[0, -1]].tolist(),
            },
            warnings=[*self.notices, *self._warnings(reports)],
        )

    def _future(self) -> Mask:
        surface = self.problem.surface
        years = surface.ages[:, None] + self.problem.cohorts
        return (years > surface.weighted_years[-1]) | (self.problem.cohorts > surface.cohorts[-1])

    def _warnings(self, reports: dict[str, Report]) -> Iterator[Notice]:
        for label, report in reports.items():
            for notice in report.warnings:
                yield Notice(notice.code, f"{label}: {notice.message}")
        for member in self.members:
            if member.backtest_error is None and any(m.backtest_error for m in self.members):
                yield Notice(
                    "member_failed", f"{member.label} failed its backtest, so it has no weight."
                )
        for member, fitted in _in_use(self.members):
            missing = (
                np.isnan(on_whole_grid(fitted.rates, self.recent, self.problem)) & self._future()
            )
            if (
                cohorts := self.problem.cohorts[(missing & np.isfinite(self.rates)).any(axis=0)]
            ).size:
                yield Notice(
                    "member_incomplete",
                    f"{member.label} could not complete cohorts {spans(cohorts)}; there the other "
                    "members share its weight.",
                )


def _in_use(members: Sequence[FittedMember]) -> list[tuple[FittedMember, Fitted]]:
    return [(member, member.fitted) for member in members if member.fitted is not None]


def _blend(members: Sequence[FittedMember], recent: Problem, whole: Problem) -> Floats:
    """The weighted mean of log rates, in each cell over the members that have one."""
    used = _in_use(members)
    rates = np.array([on_whole_grid(fitted.rates, recent, whole) for _, fitted in used])
    weights = np.array([member.weight for member, _ in used])[:, None, None] * np.isfinite(rates)
    logs = np.log(np.maximum(np.where(weights > 0, rates, 1.0), 1e-300))
    total = weights.sum(axis=0)
    return np.exp((weights * logs).sum(axis=0) / np.where(total > 0, total, np.nan))
