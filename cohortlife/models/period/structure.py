"""The declaration of an age-period-cohort model, and the cells from which it can be estimated."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Self, TypeVar

import numpy as np
from scipy.special import expit

from cohortlife.arrays import Floats, Mask
from cohortlife.models.period.base import YearView
from cohortlife.numerics.families import capped_exp
from cohortlife.numerics.predictor import LexisGrid, Term, Vectors

Link = Literal["log", "logit"]

FEWEST_DEATHS_IN_A_COHORT = 5
SMALLEST_SHARE_OF_AGES = 0.25

ALPHA, GAMMA = Term("alpha"), Term(index="gamma", along="cohort")

_Frozen = TypeVar("_Frozen")


def keeping_caches(original: _Frozen, but: Sequence[str] = (), **changes: Any) -> _Frozen:
    """A changed copy of a dataclass, with all its cached properties `but` the named ones."""
    other = object.__new__(type(original))
    vars(other).update(vars(original), **changes)
    for name in but:
        vars(other).pop(name, None)
    return other


@dataclass(frozen=True, eq=False)
class Structure:
    """A link, a sum of terms, and the constraints that make its parameters unique."""

    link: Link
    terms: Sequence[Term]
    period_moments: int
    """Each period index is orthogonal to this many powers of the year: 1 makes it sum to zero."""
    cohort_moments: int = 0
    """The same for the cohort index, which is named gamma."""

    @cached_property
    def period_terms(self) -> list[Term]:
        return [t for t in self.terms if isinstance(t.index, str) and t.along == "year"]

    @cached_property
    def period_names(self) -> list[str]:
        return [str(term.index) for term in self.period_terms]

    @cached_property
    def cohort_term(self) -> Term | None:
        return next((term for term in self.terms if term.along == "cohort"), None)

    @cached_property
    def products(self) -> list[tuple[str, str]]:
        """The names in each product of a free age pattern and a period index."""
        return [(t.age, str(t.index)) for t in self.period_terms if isinstance(t.age, str)]

    @cached_property
    def year_terms(self) -> list[Term]:
        """All but the cohort term."""
        return [term for term in self.terms if term.along == "year"]

    def patterns(self, vectors: Vectors, ages: int) -> Floats:
        """The age functions of the period indices, as (age, index)."""
        return np.hstack([age_column(term, vectors, ages) for term in self.period_terms])

    def rates(self, predictor: Floats) -> Floats:
        """Central death rates. With a logit link, those whose life table has the model's q."""
        if self.link == "log":
            return capped_exp(predictor)
        q = expit(predictor)
        return q / (1 - q / 2)


def age_column(term: Term, vectors: Vectors, ages: int) -> Floats:
    """A term's age function, whether estimated or fixed, as (age, 1)."""
    values = vectors[term.age] if isinstance(term.age, str) else term.age
    return (values * np.ones(ages))[:, None]


@dataclass(frozen=True, eq=False)
class LikelihoodCells:
    """The cells in the likelihood, and the years and cohorts that have an estimate."""

    view: YearView
    """Without the years that are too thin to have an index."""
    grid: LexisGrid
    weights: Floats
    """The view's weights, without the clipped cohorts and the thin ones."""
    thin_years: Mask
    thin_cohorts: Mask

    @classmethod
    def choose(
        cls, view: YearView, structure: Structure, clip: int, cohorts: Mask | None = None
    ) -> Self:
        """Set aside what cannot be estimated. A refit gives the `cohorts` of the first fit."""
        grid = LexisGrid(view.weights.shape, "year")
        ages = np.count_nonzero(view.weights, axis=0)
        thin_years = (ages > 0) & (
            (ages < SMALLEST_SHARE_OF_AGES * ages.max())
            | (np.count_nonzero(view.deaths, axis=0) < len(structure.period_terms))
        )
        if thin_years.any():
            view = view.only_years(~thin_years)
        thin = np.zeros(grid.sizes["cohort"], dtype=bool)
        if not clip and structure.cohort_term is None:
            return cls(view, grid, view.weights, thin_years, thin)
        fewest_deaths = FEWEST_DEATHS_IN_A_COHORT if cohorts is None else 1e-9
        if cohorts is None:
            cohorts = grid.total(view.weights, "cohort") > 0
            rank = np.cumsum(cohorts)
            cohorts = cohorts & (rank > clip) & (rank <= rank[-1] - clip)
        if structure.cohort_term is not None:
            thin = cohorts & (grid.total(view.deaths, "cohort") < fewest_deaths)
        weights = view.weights * (cohorts & ~thin)[grid.positions["cohort"]]
        return cls(view, grid, weights, thin_years, thin)

    def with_deaths(self, deaths: Floats) -> Self:
        """A copy for other (age, year) deaths."""
        view = keeping_caches(self.view, deaths=deaths * (self.view.weights > 0))
        return keeping_caches(self, but=["deaths_by_age"], view=view)

    def stay_estimable(self, deaths: Floats, structure: Structure) -> bool:
        """Whether `choose` would keep the same years and cohorts, given other deaths."""
        has_deaths = (deaths > 0) & self._counted
        if has_deaths.all():
            return True
        if has_deaths.sum(axis=0)[self.year_weights > 0].min() < len(structure.period_terms):
            return False
        return structure.cohort_term is None or bool(
            self.grid.total(has_deaths * 1.0, "cohort")[self.cohorts].all()
        )

    @cached_property
    def _counted(self) -> Mask:
        return self.weights > 0

    @property
    def first_cohort(self) -> int:
        return int(self.view.years[0] - self.view.ages[-1])

    @cached_property
    def year_weights(self) -> Floats:
        return self.weights.max(axis=0)

    @cached_property
    def cohorts(self) -> Mask:
        """Which of the grid's diagonals have an estimate."""
        return self.grid.total(self.weights, "cohort") > 0

    @cached_property
    def deaths_by_age(self) -> Floats:
        return (self.weights * self.view.deaths).sum(axis=1)
