"""What a model must provide. Everything after the fit is written once, against these classes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from operator import call
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray

from cohortlife.arrays import Floats, Ints
from cohortlife.data.surface import Surface, Window
from cohortlife.data.treatment import Treatment
from cohortlife.errors import InputError, Notice, about_population
from cohortlife.numerics.correlated import CorrelatedDraws
from cohortlife.options import Options
from cohortlife.progress import as_part
from cohortlife.tables.projected import ProjectedRates

State = Mapping[str, NDArray[Any]]
"""Named numeric arrays: what a fit chose and estimated, for refits to keep or start from."""


def nested(part: str, state: State) -> dict[str, NDArray[Any]]:
    """The state of a part, named so that it can sit beside those of other parts."""
    return {f"{part}/{name}": array for name, array in state.items()}


def within(part: str, state: State) -> dict[str, NDArray[Any]]:
    """Undo `nested`."""
    prefix = f"{part}/"
    return {name[len(prefix) :]: array for name, array in state.items() if name.startswith(prefix)}


@dataclass(frozen=True)
class Problem:
    """What a model is asked to complete."""

    surface: Surface
    cohorts: Ints
    """The surface's cohorts, followed by any younger ones that `last_cohort` adds."""
    group: Surface | None = None
    """The data of a larger group, for a model whose reference is a dataset."""
    baseline: ProjectedRates | None = None
    """The rates to adjust, for a model whose reference is a job."""

    def with_deaths(self, deaths: Floats) -> Self:
        self.surface.by_year(self.surface.weights)  # cached now, so that every copy inherits it
        return replace(self, surface=self.surface.with_deaths(deaths))


@dataclass(frozen=True)
class JointProblem:
    """Populations that are completed together, on the same ages, cohorts and years.

    Their weights may differ, since each has its own shocks and flaws.
    """

    names: Sequence[str]
    """The users' text, for messages. A fit of one dataset has one population with no name."""
    problems: Sequence[Problem]
    peers: Sequence[Surface] = ()
    """They inform the fit and get no tables. Each has its own ranges, and no later year."""


@dataclass(frozen=True)
class Parameter:
    """A named vector along one axis, or with no axis a single number."""

    name: str
    values: Floats | float
    axis: Literal["age", "year", "cohort"] | None = None
    labels: Ints | Floats | None = None


@dataclass(frozen=True)
class Report:
    """What a fit says about itself. A bootstrap replicate is never asked for one."""

    effective_dimension: float
    choices: Mapping[str, Any] = field(default_factory=dict)
    """The value taken for each option that was left to a rule, as the caller would give it."""
    diagnostics: Mapping[str, Any] = field(default_factory=dict)
    """Plain JSON values, added to the diagnostics that all models share."""
    warnings: Sequence[Notice] = ()
    weights: Floats | None = None
    """The likelihood's weights on the surface, if the model set some cells aside."""
    residuals: Floats | None = None
    """Deviance residuals on the surface, if they are not the Poisson ones of `rates`."""


@dataclass(frozen=True, eq=False)
class Fitted(ABC):
    """A model's estimate."""

    rates: Floats
    """Central death rates on the problem's cohorts, from the surface's first age to its last, or
    to the end of the model's own tail. Cells before a cohort's first age are ignored. A cohort
    that cannot be completed is NaN, and is left out with a warning."""
    converged: bool

    @abstractmethod
    def state(self) -> State:
        """What `Model.fit` needs as its `start`."""

    @abstractmethod
    def parameters(self) -> Sequence[Parameter]:
        """The estimates. Those that a refit gives too, with the same labels, get intervals."""

    @abstractmethod
    def report(self) -> Report: ...

    def simulate(self, rng: np.random.Generator, paths: int) -> Floats:
        """Futures as (path, age, cohort), with the error in time-series parameters included.

        A model with no random future of its own keeps this; any other sets `has_random_future`.
        """
        return np.broadcast_to(self.rates, (paths, *self.rates.shape))


@dataclass(frozen=True, eq=False)
class JointFitted:
    """A model's estimate for each population of a joint problem, in order.

    What the populations share is kept in the first one's `state`.
    """

    parts: Sequence[Fitted]

    def simulate(self, draws: CorrelatedDraws, paths: int) -> Iterator[Floats]:
        """Each population's `Fitted.simulate` in turn, where path k is one future for them all.

        A model whose populations share a random future overrides this, and draws from `draws.rng`.
        """
        for position, part in enumerate(self.parts):
            yield part.simulate(draws.generator(position), paths)


class Model(Options, ABC):
    """A model's settings. A subclass narrows `name` to a Literal and adds its options as fields."""

    name: str
    forecast_error: bool = True
    """Add the shared forecast error and the doubt in the closure to each scenario. Without them,
    intervals are the model's own, which are too narrow to set reserves by."""

    summary: ClassVar[str]
    has_own_tail: ClassVar[bool] = False
    """Whether its rates run to age 120 or beyond, so that it needs no closure."""
    doubtful_tail_age: ClassVar[int | None] = None
    """From this age, its own tail is no surer than a closure wherever a cohort was not seen."""
    has_random_future: ClassVar[bool] = False
    """Whether its own simulation holds all that one more year can bring, in every cohort."""
    has_posterior: ClassVar[bool] = False
    """Whether its state holds draws from a posterior, so that `drawer` replaces refits."""
    forecasts_cohorts: ClassVar[bool] = False
    """Whether it can complete cohorts that have no data, as `last_cohort` asks."""
    refits_have_rates: ClassVar[bool] = False
    """Whether its own `refitter` also gives `rates`, so that an ensemble can use it."""
    populations: ClassVar[Literal["one", "several", "either"]] = "one"
    """A model of one, given several, fits each apart, and takes no peers."""
    reference_kind: ClassVar[Literal["dataset", "job"] | None] = None
    """What it leans on besides its own data, if anything. `references.py` has a base for each."""

    @property
    def reference_id(self) -> str | None:
        """The id by which a request over HTTP names that reference."""
        return None

    @property
    def adds_forecast_error(self) -> bool:
        """Scenarios inherited from a finished job already hold that job's."""
        return self.forecast_error and self.reference_kind != "job"

    @property
    def takes_last_cohort(self) -> bool:
        """Whether it forecasts cohorts with these options, so that a refusal can advise it."""
        return self.forecasts_cohorts

    @property
    def pools_ages(self) -> bool:
        """Whether a prior ties each old age to its neighbours, so that closure can start later."""
        return False

    def default_window(self, surface: Surface) -> Window:
        """The ranges that suit the model, given the cells inside the caller's own ranges.

        Its ages apply if the caller gave none; its cohorts and years if the caller gave neither.
        """
        return Window()

    def default_treatment(self) -> Treatment:
        """What is done about shocks and flaws unless the caller says otherwise."""
        return Treatment()

    def default_year_weights(self, surface: Surface) -> dict[int, float]:
        """Weights for shock years, which apply if there are neither weights nor `shocks`."""
        return {}

    def with_one_more_year(self) -> Self:
        """The options that keep the first year in use when the data gain a year."""
        return self

    @abstractmethod
    def check(self, problem: Problem) -> None:
        """Raise InputError for what is known to fail. It runs before queueing, so it is quick."""

    @abstractmethod
    def fit(self, problem: Problem, start: State | None = None) -> Fitted:
        """Estimate the model, or raise FitError with the cause.

        With `start`, the state of a fit to the same cells with other deaths, keep that fit's
        choices (smoothing, outliers, orders, groups) and begin from its estimates.
        """

    def refitter(self, problem: Problem, start: State) -> Callable[[Floats], Fitted]:
        """What a bootstrap calls with each replicate's deaths. Override it to set up only once.

        Of what it returns, the bootstrap uses `converged`, `simulate` and `parameters`.
        """
        return lambda deaths: self.fit(problem.with_deaths(deaths), start)

    def drawer(self, problem: Problem, state: State) -> Callable[[np.random.Generator], Fitted]:
        """With `has_posterior`, what a bootstrap calls with each replicate's generator.

        The draws already hold the noise in the deaths, so those are not resampled.
        """
        raise NotImplementedError

    def check_together(self, joint: JointProblem) -> None:
        """`check` for every population."""
        for name, problem in zip(joint.names, joint.problems, strict=True):
            with about_population(name):
                self.check(problem)

    def fit_together(
        self, joint: JointProblem, start: Sequence[State] | None = None
    ) -> JointFitted:
        """`fit` for every population, with each one's state as its `start`."""
        parts = []
        for position, (name, problem) in enumerate(zip(joint.names, joint.problems, strict=True)):
            with about_population(name), as_part(position, len(joint.names)):
                parts.append(self.fit(problem, start[position] if start else None))
        return JointFitted(parts)

    def joint_refitter(
        self, joint: JointProblem, start: Sequence[State]
    ) -> Callable[[Sequence[Floats]], JointFitted]:
        """`refitter`, called with every population's deaths. Peers keep their own."""
        if self.populations == "one":
            refitters = list(map(self.refitter, joint.problems, start))
            return lambda deaths: JointFitted(list(map(call, refitters, deaths)))

        def refit(deaths: Sequence[Floats]) -> JointFitted:
            problems = list(map(Problem.with_deaths, joint.problems, deaths))
            return self.fit_together(replace(joint, problems=problems), start)

        return refit

    def require(self, what: str, found: int, needed: int) -> None:
        """Refuse data that have too few of something."""
        if found < needed:
            raise InputError(
                "model",
                f"Too little data: {self.name} needs at least {needed} {what}, and the ranges in "
                f"use hold {found}. Widen the ranges or choose another model.",
            )
