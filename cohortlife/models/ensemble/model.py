"""The ensemble's settings, and the fit of its members."""

from collections import Counter
from collections.abc import Callable, Sequence
from itertools import compress
from typing import TYPE_CHECKING, Annotated, Literal, Self, cast

import numpy as np
from pydantic import Field, model_validator

from cohortlife.arrays import Floats
from cohortlife.data.level import recent_shock
from cohortlife.data.surface import Surface, Window
from cohortlife.data.treatment import Shocks, Treatment
from cohortlife.errors import FitError, InputError, Notice, about_population
from cohortlife.models.base import (
    JointFitted,
    JointProblem,
    Model,
    Problem,
    State,
    within,
)
from cohortlife.models.ccp_spline import CcpSpline
from cohortlife.models.ensemble.fitted import FittedEnsemble, FittedMember
from cohortlife.models.ensemble.history import History, recent_problem
from cohortlife.models.ensemble.pace import international_levels
from cohortlife.models.ensemble.shared_trend import Borrowed, SharedTrend, TrendPriors
from cohortlife.models.ensemble.weights import FEWEST_BACKTEST_YEARS, backtest_errors
from cohortlife.models.pspline import FEWEST_LABELS
from cohortlife.models.smooth_apci.model import SmoothApci, last_years_window

if TYPE_CHECKING:
    Member = Model  # the registry fills this in with every model that can be a member

DEFAULT_MEMBERS, DEFAULT_WEIGHTS = (SmoothApci(), CcpSpline(penalties="scaled")), (0.6, 0.4)
WEIGHTS_WITHOUT_THE_SPLINE = (1.0, 0.0)  # for fewer years than it can smooth
DEFAULT_RECENT_YEARS = 40
# Enough for the table of everyone alive to begin at birth.
DEFAULT_PERIOD_YEARS = 120
MOST_MEMBERS = 12


class Ensemble(Model):
    name: Literal["ensemble"] = "ensemble"
    members: (
        Annotated[tuple["Member", ...], Field(min_length=1, max_length=MOST_MEMBERS)] | None
    ) = None
    """Models of one population with no reference. Left out, `smooth_apci` and `ccp_spline`."""
    weights: (
        Literal["equal", "backtest"]
        | Annotated[
            tuple[Annotated[float, Field(ge=0, le=1e9)], ...], Field(max_length=MOST_MEMBERS)
        ]
        | None
    ) = None
    """One number for each member, scaled to sum to 1; or `backtest`, to weigh them by how well they
    forecast the last years of these data. Left out, named members are equal."""
    recent_years: int | None = Field(None, ge=10, le=1000)
    """Fit the members to this many last years, and only smooth earlier ones. Left out, it is 40 for
    the default members, and all years for named ones."""
    shared_trend: bool | None = None
    """Lead the forecast toward the pace of improvement of any peers and of other countries, and
    keep the sexes in order. Left out, it is true for the default members, and false for named
    ones."""

    populations = "either"
    summary = "The default: a weighted mean of models, with shocks and flaws kept out of the trend."
    forecasts_cohorts = True

    @model_validator(mode="after")
    def _has_a_weight_for_each_member(self) -> Self:
        count = len(self._members)
        if isinstance(self.weights, tuple) and (
            len(self.weights) != count or not sum(self.weights)
        ):
            raise ValueError(f"give {count} weights, one for each member, and not all zero")
        return self

    @model_validator(mode="after")
    def _members_can_be_refitted(self) -> Self:
        if sampled := [member.name for member in self._members if member.has_posterior]:
            raise ValueError(
                f"{sampled[0]} cannot be a member: an ensemble resamples deaths, whose noise a "
                "posterior already holds; use lee_carter"
            )
        return self

    @property
    def _members(self) -> tuple[Model, ...]:
        return self.members or DEFAULT_MEMBERS

    @property
    def _recent_years(self) -> int | None:
        return self.recent_years or (None if self.members else DEFAULT_RECENT_YEARS)

    @property
    def _shares_trend(self) -> bool:
        return self.members is None if self.shared_trend is None else self.shared_trend

    @property
    def pools_ages(self) -> bool:
        return all(member.pools_ages for member in self._members)

    def default_window(self, surface: Surface) -> Window:
        if self.members is None:
            is_period = surface.layout == "period"
            return last_years_window(surface, DEFAULT_PERIOD_YEARS if is_period else 1000)
        # Ages and times are narrowed apart, since the caller's own range may replace either.
        in_ages = in_time = surface
        for member in self.members:
            in_ages = in_ages.restrict(Window(ages=member.default_window(in_ages).ages))
            if not self.recent_years:
                suited = member.default_window(in_time)
                in_time = in_time.restrict(Window(cohorts=suited.cohorts, years=suited.years))
        return in_time.window.model_copy(update={"ages": in_ages.window.ages})

    def default_treatment(self) -> Treatment:
        if self.members is None:
            return Treatment(shocks=Shocks(), flaws="repair", dispersion="estimate")
        return Treatment()

    def default_year_weights(self, surface: Surface) -> dict[int, float]:
        return dict.fromkeys(recent_shock(surface), 0.0)

    @property
    def takes_last_cohort(self) -> bool:
        return all(member.forecasts_cohorts for member in self._members)

    def with_one_more_year(self) -> Self:
        return self.model_copy(update={"recent_years": self.recent_years and self.recent_years + 1})

    def check(self, problem: Problem) -> None:
        recent = recent_problem(problem, self._recent_years)
        weights = self._given_weights(recent)
        for member in compress(self._members, weights):
            if len(problem.cohorts) > len(problem.surface.cohorts) and not member.forecasts_cohorts:
                message = (
                    f"The member {member.name} cannot forecast cohorts; drop it, or last_cohort."
                )
                raise InputError("last_cohort", message)
            member.check(recent)
        if self.weights == "backtest":
            years = len(recent.surface.weighted_years)
            self.require("years to weigh members by a backtest", years, FEWEST_BACKTEST_YEARS)

    def check_together(self, joint: JointProblem) -> None:
        if joint.peers and not self._shares_trend:
            message = "The ensemble uses peers only in its shared trend. Set shared_trend to true."
            raise InputError("peers", message)
        super().check_together(joint)

    def fit(self, problem: Problem, start: State | None = None) -> FittedEnsemble:
        recent = recent_problem(problem, self._recent_years)
        history = History.fit(problem, recent, start and within("history", start))
        weights, errors = self._weigh(recent, start)
        members, notices = [], []
        for position, (model, label) in enumerate(zip(self._members, self._labels(), strict=True)):
            fitted, weight = None, float(weights[position])
            try:
                fitted = model.fit(recent, start and within(label, start)) if weight else None
                if fitted is not None and not fitted.converged:
                    raise FitError("Its fit did not converge.")
            except (FitError, np.linalg.LinAlgError) as error:
                if start:
                    raise
                fitted, weight = None, 0.0
                notices.append(Notice("member_failed", f"{label} is left out. {error}"))
            members.append(FittedMember(label, model, weight, fitted, errors[position]))
        if not any(member.weight for member in members):
            raise FitError(" ".join(["No member could be fitted.", *(n.message for n in notices)]))
        return FittedEnsemble.of(problem, recent, members, history, self._recent_years, notices)

    def fit_together(
        self, joint: JointProblem, start: Sequence[State] | None = None
    ) -> JointFitted:
        apart = super().fit_together(joint, start)
        if not self._shares_trend:
            return apart
        parts, priors = cast(Sequence[FittedEnsemble], apart.parts), TrendPriors()
        rates = [part.rates for part in parts]
        if start:
            borrowed = _kept_borrowings(start)
        else:
            borrowed = Borrowed.of_each(joint, rates, priors, international_levels())
        trend = SharedTrend(joint.problems, borrowed, priors)
        return _sharing(trend, parts, [problem.surface.deaths for problem in joint.problems])

    def joint_refitter(
        self, joint: JointProblem, start: Sequence[State]
    ) -> Callable[[Sequence[Floats]], JointFitted]:
        refitters = [
            self.fit(problem, own).refitter(own)
            for problem, own in zip(joint.problems, start, strict=True)
        ]
        trend = None
        if self._shares_trend:
            trend = SharedTrend(joint.problems, _kept_borrowings(start), TrendPriors())

        def refit(deaths: Sequence[Floats]) -> JointFitted:
            parts = []
            for name, refitter, own in zip(joint.names, refitters, deaths, strict=True):
                with about_population(name):
                    parts.append(refitter(own))
            return _sharing(trend, parts, deaths) if trend else JointFitted(parts)

        return refit

    def _weigh(self, recent: Problem, start: State | None) -> tuple[Floats, list[float | None]]:
        """The members' weights, and their backtest errors if there was one."""
        if self.weights == "backtest" and not start:
            errors = backtest_errors(self._members, recent.surface)
            return np.array([1 / error if error else 0.0 for error in errors]), errors
        weights = start["weights"] if start else self._given_weights(recent)
        return weights, [None] * len(weights)

    def _given_weights(self, recent: Problem) -> Floats:
        if isinstance(self.weights, tuple):
            return np.array(self.weights)
        if self.weights or self.members:
            return np.ones(len(self._members))
        is_short = len(recent.surface.weighted_years) < FEWEST_LABELS
        return np.array(WEIGHTS_WITHOUT_THE_SPLINE if is_short else DEFAULT_WEIGHTS)

    def _labels(self) -> list[str]:
        counts = Counter(member.name for member in self._members)
        return [
            member.name if counts[member.name] == 1 else f"{member.name}_{position}"
            for position, member in enumerate(self._members, 1)
        ]


def _kept_borrowings(states: Sequence[State]) -> list[Borrowed]:
    return [Borrowed(**within("shared_trend", state)) for state in states]


def _sharing(
    trend: SharedTrend, parts: Sequence[FittedEnsemble], deaths: Sequence[Floats]
) -> JointFitted:
    factors = trend.factors([part.rates for part in parts], deaths)
    return JointFitted(list(map(FittedEnsemble.sharing_a_trend, parts, trend.borrowed, factors)))
