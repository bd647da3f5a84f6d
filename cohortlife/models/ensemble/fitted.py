"""Blend the members' rates, draw scenarios from them, and explain the answer."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cohortlife.arrays import Floats, Mask
from cohortlife.errors import FitError, Notice, spans
from cohortlife.models.base import Fitted, Model, Parameter, Problem, Report, State, nested, within
from cohortlife.models.ensemble.grid import on_part, on_whole_grid, to_last_age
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
            is_early = problem.cohorts < recent.surface.years[0] - problem.surface.ages[:, None]
            np.copyto(rates, on_whole_grid(history.rates, history.early, problem), where=is_early)
        converged = history is None or history.smooth.converged
        return cls(rates, converged, problem, recent, members, history, recent_years, notices)

    def refitter(self, start: State) -> Callable[[Floats], "FittedEnsemble"]:
        """Refits the history and each member, and blends them with no shared trend."""
        problem, recent = self.problem, self.recent
        history = self.history.refitter(problem) if self.history else None
        refitters = [
            (m, _refitter(m.model, recent, within(m.label, start)))
            for m, _ in _in_use(self.members)
        ]

        def refit(deaths: Floats) -> "FittedEnsemble":
            lately = on_part(deaths, recent, problem)
            members = [replace(member, fitted=refitter(lately)) for member, refitter in refitters]
            if not all(fitted.converged for _, fitted in _in_use(members)):
                raise FitError("A member's refit did not converge.")
            early = history(deaths) if history else None
            return self.of(problem, recent, members, early, self.recent_years, ())

        return refit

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
            Parameter(f"{member.label}.{each.name}", each.values, each.axis, each.labels)
            for member, fitted in _in_use(self.members)
            for each in (Parameter("weight", member.weight), *fitted.parameters())
        ] + (self.borrowed.parameters(self.problem.surface.ages) if self.borrowed else [])

    def simulate(self, rng: np.random.Generator, paths: int) -> Floats:
        """Each path takes its future from one member, drawn by weight, and its past from all."""
        used = _in_use(self.members)
        draws = rng.choice(len(used), paths, p=[member.weight for member, _ in used])
        rates = np.empty((paths, *self.rates.shape), self.rates.dtype)
        future = self._future()
        for position, (_, fitted) in enumerate(used):
            if count := int(np.count_nonzero(draws == position)):
                own = fitted.simulate(rng, count)
                if not own.strides[0]:  # one future, repeated
                    own = own[:1]
                own = on_whole_grid(own, self.recent, self.problem)
                own *= self.factors
                rates[draws == position] = np.where(future & np.isfinite(own), own, self.rates)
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
        last_seen = np.minimum(surface.weighted_years[-1] - surface.ages, surface.cohorts[-1])
        return self.problem.cohorts > last_seen[:, None]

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


def _refitter(model: Model, problem: Problem, start: State) -> Callable[[Floats], Fitted]:
    if model.refits_have_rates:
        return model.refitter(problem, start)
    return Model.refitter(model, problem, start)


def _blend(members: Sequence[FittedMember], recent: Problem, whole: Problem) -> Floats:
    """The weighted mean of log rates, in each cell over the members that have one."""
    used = _in_use(members)
    rates = np.array([to_last_age(fitted.rates, recent, whole) for _, fitted in used])
    weights = np.array([member.weight for member, _ in used], rates.dtype)
    logs = np.log(np.maximum(rates, max(1e-300, float(np.finfo(rates.dtype).tiny))))
    if (known := np.isfinite(logs)).all():
        mean = np.einsum("m,mac->ac", weights, logs)
    else:
        shares = weights[:, None, None] * known
        total = shares.sum(axis=0)
        mean = (shares * np.where(known, logs, 0)).sum(axis=0) / np.where(total > 0, total, np.nan)
    return on_whole_grid(np.exp(mean), recent, whole)
