"""What the decomposition models share: the way from age terms and indices to cohort rates."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from cohortlife.arrays import Floats, Ints
from cohortlife.data.surface import Surface
from cohortlife.errors import FitError, InputError, Notice, spans
from cohortlife.models.base import Fitted, Model, Parameter, Problem, Report, State
from cohortlife.models.period.base import (
    FEWEST_AGES,
    FEWEST_YEARS,
    PeriodModel,
    YearView,
    trend_warnings,
)
from cohortlife.models.period.indices import Indices, PeriodOrder, check_order_count, fit_indices
from cohortlife.models.period.svd_cells import LogRateCells
from cohortlife.numerics.families import LARGEST_LOG_RATE
from cohortlife.numerics.low_rank import LowRank, principal_components, well_covered_ages

LARGEST_SHARE_OF_HOLES, LARGEST_SHARE_OF_ZEROS = 2 / 3, 1 / 2
SOUND_VARIANCE_EXPLAINED, SOUND_VON_NEUMANN_RATIO = 0.5, 0.3
SMALLEST_TOTAL_CHANGE = 1e-9
FEWEST_SCATTERED_YEARS = 3


@dataclass(frozen=True, eq=False)
class Decomposition(ABC):
    """A level and age loadings, with one period index for each loading."""

    cells: LogRateCells
    terms: LowRank

    @property
    def index_weights(self) -> Floats:
        return self.cells.view.year_weights

    @property
    def ages(self) -> Ints:
        """The labels of the level and the loadings."""
        return self.cells.view.ages

    @property
    def set_aside(self) -> Ints:
        """The years with weight that the model itself dropped."""
        return np.empty(0, dtype=int)

    @property
    @abstractmethod
    def variance_explained(self) -> float: ...

    @abstractmethod
    def report(self) -> Report: ...

    def fit_indices(self, order: PeriodOrder, start: State | None) -> Indices:
        values, weights = self.terms.indices, self.index_weights
        return fit_indices(values, weights, order, start, fewest=FEWEST_SCATTERED_YEARS)

    def forecast_warnings(self, indices: Indices) -> Iterator[Notice]:
        yield from weak_signal(self.variance_explained)
        if (years := np.count_nonzero(indices.weights)) >= FEWEST_YEARS:
            yield from trend_warnings(indices, self.cells.view.deaths, noisy=_is_noisy(indices))
            return
        yield Notice(
            "limited_data",
            f"The forecast rests on {years} years. The first and the last set the trend, so a hard "
            "winter or an error in either moves every result. The variance has hardly any data, "
            "so intervals are rough, and their far tails very wide. Add years if you have them.",
        )

    def rates(self, indices: Floats) -> Floats:
        """Death rates as (..., age, year), from indices as (..., component, year)."""
        return np.exp(np.minimum(self.terms.values(indices), LARGEST_LOG_RATE))

    def state(self) -> State:
        return {"loadings": self.terms.loadings}

    def dimension(self, along_age: float) -> float:
        """The free parameters, if the level and each loading have `along_age` of them."""
        count, years = len(self.terms.indices), np.count_nonzero(self.index_weights)
        return float(along_age + count * (max(along_age - count, 0) + years - 1))


@dataclass(frozen=True, eq=False)
class DecompositionFit(Fitted):
    surface: Surface
    view: YearView
    decomposition: Decomposition
    indices: Indices
    jump_off_factors: Floats
    caveats: Sequence[Notice] = field(default=(), kw_only=True)
    """Warnings that follow from the model's options alone."""

    def state(self) -> State:
        return {**self.decomposition.state(), **self.indices.state()}

    def simulate(self, rng: np.random.Generator, paths: int) -> Floats:
        indices = self.indices.simulate(rng, self.view.horizon, paths)
        return self.view.complete(self.decomposition.rates(indices), self.jump_off_factors)

    def parameters(self) -> Sequence[Parameter]:
        terms, ages = self.decomposition.terms, self.decomposition.ages
        years, count = self.decomposition.cells.view.years, len(terms.indices)
        numbers = [""] if count == 1 else [str(number + 1) for number in range(count)]
        found = [Parameter("alpha", terms.level, "age", ages)]
        for number, loading, index in zip(
            numbers, terms.loadings.T, self.indices.forecast(0), strict=True
        ):
            found.append(Parameter(f"beta{number}", loading, "age", ages))
            found.append(Parameter(f"kappa{number}", index, "year", years))
        return found + self.indices.parameters([f"kappa{number}" for number in numbers])

    def report(self) -> Report:
        own, explained = self.decomposition.report(), self.decomposition.variance_explained
        forecast_warnings = self.decomposition.forecast_warnings(self.indices)
        kept = ~np.isin(self.surface.cell_years, self.decomposition.set_aside)
        return replace(
            own,
            effective_dimension=own.effective_dimension - self.indices.dimension_saved,
            weights=self.surface.weights * kept,
            choices={**own.choices, **self.indices.choices()},
            diagnostics={"variance_explained": explained, **own.diagnostics},
            warnings=(*own.warnings, *self._empty_years(), *forecast_warnings, *self.caveats),
        )

    def _empty_years(self) -> Iterator[Notice]:
        empty = ~self.surface.by_year(self.surface.exposures).any(axis=0)
        if empty.any():
            yield Notice(
                "years_filled",
                f"Years {spans(self.view.years[empty])} have no data. Their period indices were "
                "filled in from the years on either side.",
            )


class DecompositionModel(PeriodModel, ABC):
    """A period model that is estimated by least squares on transformed rates."""

    @abstractmethod
    def decompose(self, cells: LogRateCells, start: State | None) -> Decomposition: ...

    def check(self, problem: Problem) -> None:
        super().check(problem)
        cells = LogRateCells.of(problem)
        require_log_rates(self, cells)
        self.check_cells(cells)

    @abstractmethod
    def check_cells(self, cells: LogRateCells) -> None:
        """Refuse what this model's own options cannot do with these cells."""

    def require_components(self, cells: LogRateCells, count: int) -> None:
        check_order_count(self.period_order, count)
        if count > (most := most_components(cells)):
            raise InputError(
                "model.components",
                f"The ages and years in use support at most {most} components, not {count}. Ask "
                "for fewer, or widen the ranges.",
            )

    def fit(self, problem: Problem, start: State | None = None) -> DecompositionFit:
        cells = LogRateCells.of(problem)
        decomposition = self.decompose(cells, start)
        view, terms = cells.view.without_years(decomposition.set_aside), decomposition.terms
        indices = decomposition.fit_indices(self.period_order, start)
        rates = decomposition.rates(indices.forecast(view.horizon))
        factors = view.jump_off_factors(rates, self.jump_off)
        return DecompositionFit(
            rates=view.complete(rates, factors),
            converged=terms.converged,
            surface=problem.surface,
            view=view,
            decomposition=decomposition,
            indices=indices,
            jump_off_factors=factors,
        )


def require_log_rates(model: Model, cells: LogRateCells) -> None:
    """Refuse cells in which too many log rates would be stand-ins."""
    ages = int(well_covered_ages(cells.view.deaths).sum())
    model.require("ages with deaths in enough years", ages, FEWEST_AGES)
    if (share := cells.holes.sum() / (cells.holes | cells.seen).sum()) > LARGEST_SHARE_OF_HOLES:
        raise InputError(
            "model",
            f"{model.name} decomposes a matrix of ages by years, and {share:.0%} of that matrix "
            "has no data. Narrow `ages` or `years`, add cohorts, or choose a cohort model.",
        )
    if (share := cells.zeros.sum() / cells.seen.sum()) > LARGEST_SHARE_OF_ZEROS:
        raise InputError(
            "model",
            f"{model.name} works on log rates, and {share:.0%} of the cells have no deaths. "
            "Narrow `ages`, or choose lee_carter or relative, which model the counts.",
        )


def most_components(cells: LogRateCells) -> int:
    return min(len(cells.view.ages), int(np.count_nonzero(cells.view.year_weights))) - 2


def signed_components(
    values: Floats, weights: Floats, count: int, start: State | None, centre: Floats | None = None
) -> LowRank:
    """Principal components with an earlier fit's signs, or else positive at the younger ages."""
    terms = principal_components(values, weights, count, centre)
    younger = np.linspace(1, 0, len(values))[:, None]
    return terms.with_signs_of(younger if start is None else start["loadings"])


def with_unit_sum(terms: LowRank) -> LowRank:
    if abs(total := terms.loadings.sum()) < SMALLEST_TOTAL_CHANGE:
        raise FitError(
            "Death rates do not change over these years, on balance, so beta cannot be scaled to "
            "sum to 1. Check the data, or widen `years`."
        )
    return replace(terms, loadings=terms.loadings / total, indices=terms.indices * total)


def _is_noisy(indices: Indices) -> bool:
    """Whether the indices are mostly noise, by the von Neumann ratio of steps to spread.

    Least squares can leave more noise in them than the count of deaths explains.
    """
    values = indices.values[:, indices.weights > 0]
    steps, spread = (np.diff(values) ** 2).mean(axis=1).sum(), values.var(axis=1).sum()
    return bool(steps > SOUND_VON_NEUMANN_RATIO * spread)


def weak_signal(explained: float) -> Iterator[Notice]:
    if explained < SOUND_VARIANCE_EXPLAINED:
        yield Notice(
            "weak_decomposition",
            f"The components explain only {explained:.0%} of the variation over time, so the age "
            "pattern of improvement is largely noise. Leave out ages with few deaths, add years, "
            "or choose lee_carter.",
        )
