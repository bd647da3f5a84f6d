"""Decompositions of a centred (population, age, year) array into loadings on period indices.

Each gives the factors of population and age. The indices are the array's projection on them, so
that a year of fractional weight keeps its own value, and a refit may hold other years.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from cohortlife.arrays import Floats, Ints
from cohortlife.errors import FitError
from cohortlife.models.base import Parameter, State

Ranks = tuple[int, int, int]
"""Of age, year and population."""

TOLERANCE, MOST_ITERATIONS = 1e-11, 500
# The factors of a degenerate CP drift for ever, long after its rates have settled.
SETTLED = 1e-5
# Keeps the regressions solvable when the rank asked for exceeds the array's own.
RIDGE = 1e-12
SMALLEST_TOTAL = 1e-9


@dataclass(frozen=True, eq=False)
class Factors(ABC):
    converged: bool

    @classmethod
    @abstractmethod
    def fit(cls, array: Floats, ranks: Ranks, start: State | None = None) -> Self:
        """Decompose an array of unit norm. With `start`, align the factors to that fit's."""

    @property
    @abstractmethod
    def loadings(self) -> Floats:
        """(population, age, index)."""

    @abstractmethod
    def dimension(self, years: int) -> int:
        """The free parameters of the factors and the indices."""

    @abstractmethod
    def parameters(self, position: int, ages: Ints) -> list[Parameter]: ...

    @property
    def index_names(self) -> list[str]:
        return [f"kappa{number + 1}" for number in range(self.loadings.shape[-1])]

    def indices(self, array: Floats) -> Floats:
        """(index, year), by least squares."""
        return np.linalg.lstsq(_stacked(self.loadings), _stacked(array))[0]

    def state(self) -> State:
        return {}


@dataclass(frozen=True, eq=False)
class RealFactors(Factors, ABC):
    """Each factor is a column of unit length."""

    by_population: Floats
    by_age: Floats

    def parameters(self, position: int, ages: Ints) -> list[Parameter]:
        own = self.by_population[position].tolist()
        return [
            *(Parameter(f"beta{n}", beta, "age", ages) for n, beta in enumerate(self.by_age.T, 1)),
            *(Parameter(f"population_factor{n}", value) for n, value in enumerate(own, 1)),
        ]

    def state(self) -> State:
        return {"by_population": self.by_population, "by_age": self.by_age}


@dataclass(frozen=True, eq=False)
class Cp(RealFactors):
    """A sum of products c(population) b(age) k(year)."""

    @classmethod
    def fit(cls, array: Floats, ranks: Ranks, start: State | None = None) -> Self:
        from tensorly.decomposition import parafac

        if start is None:
            # tensorly's own SVD start pads a short axis at random, so that order would matter.
            first = [_leading_vectors(array, axis, ranks[1]) for axis in range(3)]
        else:
            earlier = cls(True, start["by_population"], start["by_age"])
            first = [earlier.by_population, earlier.by_age, earlier.indices(array).T]
        # Ages go first, since the first axis is solved from the start of the other two.
        (_, (by_age, by_population, by_year)), errors = parafac(
            array.swapaxes(0, 1),
            ranks[1],
            init=(np.ones(ranks[1]), [first[1], first[0], first[2]]),
            n_iter_max=MOST_ITERATIONS,
            tol=TOLERANCE,
            l2_reg=RIDGE,
            return_errors=True,
        )
        sizes = np.prod([np.linalg.norm(f, axis=0) for f in (by_population, by_age, by_year)], 0)
        by_population, by_age = _unit(by_population), _unit(by_age)
        if start is None:
            order = np.argsort(-sizes)
            factors = [_positive(each[:, order]) for each in (by_population, by_age)]
        else:
            from scipy.optimize import linear_sum_assignment

            likeness = (first[0].T @ by_population) * (first[1].T @ by_age)
            order = linear_sum_assignment(np.abs(likeness), maximize=True)[1]
            factors = list(map(_positive, (by_population[:, order], by_age[:, order]), first))
        return cls(_has_settled(errors), *factors)

    @property
    def loadings(self) -> Floats:
        return self.by_population[:, None] * self.by_age

    def dimension(self, years: int) -> int:
        return self.by_age.shape[1] * (len(self.by_population) + len(self.by_age) + years - 3)


@dataclass(frozen=True, eq=False)
class Tucker(RealFactors):
    """Orthonormal factors, and a core that weighs each product of them."""

    core: Floats
    """(population factor, age factor, index), scaled to an array of unit norm."""

    @classmethod
    def fit(cls, array: Floats, ranks: Ranks, start: State | None = None) -> Self:
        from tensorly.decomposition import tucker

        (core, (by_population, by_age, _)), errors = tucker(
            array,
            [ranks[2], ranks[0], ranks[1]],
            init="svd",
            n_iter_max=MOST_ITERATIONS,
            tol=TOLERANCE,
            random_state=0,
            return_errors=True,
        )
        earlier = start or {}
        turn_populations = _turn(by_population, earlier.get("by_population"))
        turn_ages = _turn(by_age, earlier.get("by_age"))
        core = np.einsum("qpr,qi,pj->ijr", core, turn_populations, turn_ages)
        by_population, by_age = by_population @ turn_populations, by_age @ turn_ages
        core = core @ _turn(_stacked(core), earlier.get("core"))
        return cls(_has_settled(errors), by_population, by_age, core)

    @property
    def loadings(self) -> Floats:
        return self.by_age @ np.tensordot(self.by_population, self.core, 1)

    def dimension(self, years: int) -> int:
        lengths = (len(self.by_population), len(self.by_age), years - 1)
        free = sum(r * (n - r) for r, n in zip(self.core.shape, lengths, strict=True))
        return free + self.core.size

    def parameters(self, position: int, ages: Ints) -> list[Parameter]:
        core = [
            Parameter(f"core_{age + 1}_{index + 1}_{population + 1}", float(value))
            for (population, age, index), value in np.ndenumerate(self.core)
        ]
        return super().parameters(position, ages) + core

    def state(self) -> State:
        return {**super().state(), "core": _stacked(self.core)}


@dataclass(frozen=True, eq=False)
class Complex(Factors):
    """The first population plus i times the second is b(age) k(year), where b sums to one."""

    real: Floats
    imaginary: Floats

    @classmethod
    def fit(cls, array: Floats, ranks: Ranks, start: State | None = None) -> Self:
        beta = np.linalg.svd(array[0] + 1j * array[1], full_matrices=False)[0][:, 0]
        if abs(beta.sum()) < SMALLEST_TOTAL:
            raise FitError(
                "The changes at different ages cancel, so beta cannot be scaled to sum to one. "
                "Choose the decomposition tucker."
            )
        beta /= beta.sum()
        return cls(True, beta.real, beta.imag)

    @property
    def loadings(self) -> Floats:
        return np.array([[self.real, -self.imaginary], [self.imaginary, self.real]]).mT

    @property
    def index_names(self) -> list[str]:
        return ["kappa_real", "kappa_imaginary"]

    def dimension(self, years: int) -> int:
        return 2 * (len(self.real) + years - 2)

    def parameters(self, position: int, ages: Ints) -> list[Parameter]:
        return [
            Parameter("beta_real", self.real, "age", ages),
            Parameter("beta_imaginary", self.imaginary, "age", ages),
        ]


def _stacked(array: Floats) -> Floats:
    return array.reshape(-1, array.shape[-1])


def _leading_vectors(array: Floats, axis: int, count: int) -> Floats:
    """An axis's first singular vectors, which repeat if it has too few."""
    rows = np.moveaxis(array, axis, 0).reshape(array.shape[axis], -1)
    vectors = np.linalg.eigh(rows @ rows.T)[1][:, ::-1]
    return vectors[:, np.arange(count) % len(vectors)]


def _unit(columns: Floats) -> Floats:
    lengths = np.linalg.norm(columns, axis=0)
    return columns / np.where(lengths > 0, lengths, 1)


def _positive(columns: Floats, directions: Floats | float = 1.0) -> Floats:
    return columns * np.where((columns * directions).sum(axis=0) < 0, -1, 1)


def _turn(columns: Floats, earlier: Floats | None) -> Floats:
    """The rotation nearest to the earlier columns, or without any, to columns of positive sum."""
    from scipy.linalg import orthogonal_procrustes

    if earlier is None:
        return np.diag(np.where(columns.sum(axis=0) < 0, -1.0, 1.0))
    return orthogonal_procrustes(columns, earlier)[0]


def _has_settled(errors: list[float]) -> bool:
    return bool(abs(errors[-1] - errors[-2]) < SETTLED)
