"""Predictors of the Lee-Carter family: sums of age functions times year or cohort indices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from cohortlife.arrays import Floats, Ints

Axis = Literal["age", "year", "cohort"]
Factor = str | float | Floats
"""The name of a free vector, or fixed values."""
Vectors = Mapping[str, Floats]


class LexisGrid:
    """Cells with ages down the rows, and either years or cohorts across the columns.

    The other of the two runs along the diagonals. Positions on every axis count from zero.
    """

    def __init__(self, shape: tuple[int, int], columns: Literal["year", "cohort"]) -> None:
        row, column = np.arange(shape[0])[:, None], np.arange(shape[1])[None, :]
        self.shape, self.columns = shape, columns
        self.positions: dict[Axis, Ints] = {"age": row, columns: column}
        if columns == "cohort":
            self.positions["year"] = column + row
        else:
            self.positions["cohort"] = column + row[::-1]
        self.sizes = {axis: int(at.max()) + 1 for axis, at in self.positions.items()}

    def total(self, values: Floats, axis: Axis) -> Floats:
        """Sum the cells at each position of an axis."""
        if axis in ("age", self.columns):
            return values.sum(axis=1 if axis == "age" else 0)
        return np.bincount(self.positions[axis].ravel(), values.ravel()).astype(float)

    def lay_out(self, values: Floats, down: Axis, across: Axis) -> Floats:
        """Arrange the cells by two different axes, with zero where there is no cell."""
        if (down, across) == ("age", self.columns):
            return values
        table = np.zeros((self.sizes[down], self.sizes[across]))
        table[self.positions[down], self.positions[across]] = values
        return table


@dataclass(frozen=True)
class Term:
    """An age function times an index: `Term("alpha")`, `Term("beta", "kappa", "year")`."""

    age: Factor = 1.0
    index: Factor = 1.0
    along: Literal["year", "cohort"] = "year"


class Predictor:
    """A sum of terms on a grid, and the place of each free vector in one flat point.

    The age vectors come first, interleaved, which makes their block of the Hessian banded.
    """

    def __init__(self, grid: LexisGrid, terms: Sequence[Term]) -> None:
        self.grid, self.terms = grid, terms
        self._column_terms = [
            t for t in terms if t.along == grid.columns or isinstance(t.index, float)
        ]
        self._diagonal_terms = [
            t for t in terms if all(t is not each for each in self._column_terms)
        ]
        self.age_names = [term.age for term in terms if isinstance(term.age, str)]
        self.index_names = [term.index for term in terms if isinstance(term.index, str)]
        stride = len(self.age_names)
        self.age_size = self.size = stride * grid.sizes["age"]
        self.axes: dict[str, Axis] = dict.fromkeys(self.age_names, "age")
        self.places = {
            name: slice(first, self.age_size, stride) for first, name in enumerate(self.age_names)
        }
        for term in terms:
            if isinstance(term.index, str):
                self.axes[term.index] = term.along
                self.places[term.index] = slice(self.size, self.size + grid.sizes[term.along])
                self.size += grid.sizes[term.along]

    def pack(self, vectors: Vectors) -> Floats:
        point = np.empty(self.size)
        for name, place in self.places.items():
            point[place] = vectors[name]
        return point

    def unpack(self, point: Floats) -> dict[str, Floats]:
        return {name: point[place] for name, place in self.places.items()}

    def evaluate(self, vectors: Vectors) -> Floats:
        """The predictor in every cell. Terms along the columns are summed in one matrix product."""
        rows, columns = self.grid.shape
        ages, indices = (
            np.empty((rows, len(self._column_terms))),
            np.empty((len(self._column_terms), columns)),
        )
        for at, term in enumerate(self._column_terms):
            ages[:, at] = _values(term.age, vectors, rows)
            indices[at] = _values(term.index, vectors, columns)
        total = ages @ indices
        for term in self._diagonal_terms:
            age, index = self._factors(term, vectors)
            total += age * index
        return total

    def gradient(self, vectors: Vectors, scores: Floats) -> Floats:
        """The sum over cells of each score times the cell's derivative by each parameter."""
        gradient, (rows, columns) = np.empty(self.size), self.grid.shape
        for term in self._column_terms:
            if isinstance(term.age, str):
                gradient[self.places[term.age]] = scores @ _values(term.index, vectors, columns)
            if isinstance(term.index, str):
                gradient[self.places[term.index]] = _values(term.age, vectors, rows) @ scores
        for term in self._diagonal_terms:
            age, index = self._factors(term, vectors)
            for name, partner in ((term.age, index), (term.index, age)):
                if isinstance(name, str):
                    gradient[self.places[name]] = self.grid.total(scores * partner, self.axes[name])
        return gradient

    def slopes(self, vectors: Vectors) -> dict[str, Floats | float]:
        """For each free vector, the derivative of every cell by the element that it uses."""
        slopes = {}
        for term in self.terms:
            age, index = self._factors(term, vectors)
            for factor, partner in ((term.age, index), (term.index, age)):
                if isinstance(factor, str):
                    slopes[factor] = partner
        return slopes

    def variances(self, vectors: Vectors, covariance: Floats) -> Floats:
        """The variance of each cell's value by the delta method, given that of the point."""
        slopes, elements = self.slopes(vectors), self.unpack(np.arange(self.size, dtype=float))
        used = {
            name: elements[name].astype(int)[self.grid.positions[axis]]
            for name, axis in self.axes.items()
        }
        total = np.zeros(self.grid.shape)
        for one in slopes:
            for other in slopes:
                total += slopes[one] * slopes[other] * covariance[used[one], used[other]]
        return np.maximum(total, 0.0)

    def _factors(self, term: Term, vectors: Vectors) -> tuple[Floats | float, Floats | float]:
        """A term's two factors, shaped to broadcast over the grid."""

        def spread(factor: Factor, axis: Axis) -> Floats | float:
            values = values_of(factor, vectors)
            return values[self.grid.positions[axis]] if isinstance(values, np.ndarray) else values

        return spread(term.age, "age"), spread(term.index, term.along)


def values_of(factor: Factor, vectors: Vectors) -> Floats | float:
    return vectors[factor] if isinstance(factor, str) else factor


def _values(factor: Factor, vectors: Vectors, size: int) -> Floats:
    """A factor's `size` values on the grid. A fixed index may run on into the forecast."""
    if isinstance(factor, str):
        return vectors[factor]
    return factor[:size] if isinstance(factor, np.ndarray) else _repeated(factor, size)


@lru_cache(maxsize=32)
def _repeated(value: float, size: int) -> Floats:
    return np.full(size, value)
