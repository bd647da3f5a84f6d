"""From a decomposition to each population's forecast, scenarios and report."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.errors import Notice
from cohortlife.models.base import Fitted, JointFitted, Parameter, Report, State
from cohortlife.models.joint_log_rates import JointLogRates
from cohortlife.models.period.base import YearView, trend_warnings
from cohortlife.models.period.indices import Indices, fit_indices
from cohortlife.models.period.svd_base import weak_signal
from cohortlife.models.tensor_lee_carter.factors import Factors, Ranks
from cohortlife.numerics.correlated import CorrelatedDraws
from cohortlife.numerics.families import LARGEST_LOG_RATE
from cohortlife.numerics.low_rank import TINY

# Terms that do not overlap have a relative size of 1. At this one, half their sum of squares
# cancels. Degenerate terms grow for as long as they are iterated, so a higher one would miss them.
DEGENERATE_SIZE = np.sqrt(2)


@dataclass(frozen=True, eq=False)
class TensorTerms:
    """log m = level(population, age) + loadings(population, age, index) @ indices(index, year)."""

    ranks: Ranks
    level: Floats
    factors: Factors
    walk: Indices
    variance_explained: float

    @classmethod
    def fit(
        cls,
        kind: type[Factors],
        ranks: Ranks,
        values: Floats,
        year_weights: Floats,
        start: State | None = None,
    ) -> Self:
        level = values @ year_weights / year_weights.sum()
        centred, roots = values - level[..., None], np.sqrt(year_weights)
        weighted = (centred * roots)[..., year_weights > 0]
        size = np.linalg.norm(weighted)
        # Rates that never change have indices of zero, whatever the factors.
        factors = kind.fit(weighted / size if size else np.ones_like(weighted), ranks, start)
        indices = factors.indices(centred)
        left = np.linalg.norm((centred - factors.loadings @ indices) * roots)
        explained = float(1 - (left / size) ** 2) if size else 1.0
        return cls(ranks, level, factors, fit_indices(indices, year_weights), explained)

    @cached_property
    def loadings(self) -> Floats:
        return self.factors.loadings

    @property
    def relative_size(self) -> float:
        """The terms' root sum of squares, over the size of their sum."""
        indices = self.walk.values * np.sqrt(self.walk.weights)
        products = np.tensordot(self.loadings, self.loadings, ((0, 1), (0, 1))) * (
            indices @ indices.T
        )
        return float(np.sqrt(np.trace(products) / max(products.sum(), TINY)))

    @property
    def is_degenerate(self) -> bool:
        return bool(self.relative_size > DEGENERATE_SIZE)

    def rates(self, position: int, indices: Floats) -> Floats:
        """One population's (..., age, year) rates, from (..., index, year) indices."""
        logs = self.level[position, :, None] + self.loadings[position] @ indices
        return np.exp(np.minimum(logs, LARGEST_LOG_RATE))


@dataclass(frozen=True, eq=False)
class TensorPart(Fitted):
    data: JointLogRates
    terms: TensorTerms
    position: int
    jump_off_factors: Floats
    choices: Mapping[str, Any]

    @property
    def view(self) -> YearView:
        return self.data.cells[self.position].view

    def completed(self, indices: Floats) -> Floats:
        return self.view.complete(self.terms.rates(self.position, indices), self.jump_off_factors)

    def simulate(self, rng: np.random.Generator, paths: int) -> Floats:
        return self.completed(self.terms.walk.simulate(rng, self.view.horizon, paths))

    def state(self) -> State:
        shared = {"ranks": np.array(self.terms.ranks), **self.terms.factors.state()}
        return shared if self.position == 0 else {}

    def parameters(self) -> Sequence[Parameter]:
        terms, view, names = self.terms, self.view, self.terms.factors.index_names
        indices = zip(names, terms.walk.forecast(0), strict=True)
        return [
            Parameter("alpha", terms.level[self.position], "age", view.ages),
            *terms.factors.parameters(self.position, view.ages),
            *(Parameter(name, index, "year", view.years) for name, index in indices),
            *terms.walk.parameters(names),
        ]

    def report(self) -> Report:
        terms, everyone = self.terms, self.data.cells
        shared = terms.factors.dimension(int(np.count_nonzero(terms.walk.weights)))
        deaths = np.sum([each.view.deaths for each in everyone], axis=0)
        return Report(
            effective_dimension=len(self.view.ages) + shared / len(everyone),
            choices=self.choices,
            diagnostics={"variance_explained": terms.variance_explained},
            warnings=(
                *self.data.stand_in_warnings(self.position),
                *self._degeneracy(),
                *weak_signal(terms.variance_explained),
                *trend_warnings(terms.walk, deaths),
            ),
        )

    def _degeneracy(self) -> Iterator[Notice]:
        if self.terms.is_degenerate:
            yield Notice(
                "degenerate_decomposition",
                f"The terms are {self.terms.relative_size:.1f} times the size of their sum, so "
                "they largely cancel, and their factors mean nothing apart. Lower `rank`, or "
                "choose the decomposition tucker.",
            )


@dataclass(frozen=True, eq=False)
class TensorFit(JointFitted):
    parts: Sequence[TensorPart]

    def simulate(self, draws: CorrelatedDraws, paths: int) -> Iterator[Floats]:
        first = self.parts[0]
        indices = first.terms.walk.simulate(draws.rng, first.view.horizon, paths)
        return (part.completed(indices) for part in self.parts)
