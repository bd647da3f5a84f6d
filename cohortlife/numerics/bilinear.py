"""Penalised likelihood for the Lee-Carter family, by damped Newton steps on all parameters.

Two vectors on the same axis meet only on a diagonal of the Hessian, and two on different axes meet
in one cell for each pair of elements. So the Hessian is read off the grid, with no design matrix.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.errors import FitError
from cohortlife.numerics.families import Family
from cohortlife.numerics.newton import minimise
from cohortlife.numerics.predictor import Predictor, Vectors
from cohortlife.numerics.schur import Blocks, SchurFactor, orthonormal

# Far from the optimum the Hessian of a product is indefinite, so safer matrices are tried in turn.
# Each attempt is a pair: the share of the Hessian's residual term to keep (1 is Newton's method,
# 0 is Fisher scoring), and a ridge relative to the diagonal.
NEWTON_ATTEMPTS = ((1.0, 0.0), (0.7, 0.0))
FISHER_ATTEMPTS = ((0.0, 0.0), (0.0, 1e-8), (0.0, 1e-4))
# A factorised Hessian is reused while each step cuts the Newton decrement to this share or less.
REUSE_RATIO = 0.05


@dataclass(frozen=True)
class BilinearSolution:
    """The parameter vectors at which a search ended, by name."""

    vectors: Vectors
    converged: bool


@dataclass(frozen=True)
class Linearisation:
    """Each cell's score and information at some vectors, and the objective's negated gradient."""

    vectors: Vectors
    scores: Floats
    information: Floats
    ascent: Floats


class BilinearProblem:
    """Minimise the deviance plus v' P v for each penalised vector v.

    `constraints` maps the name of a vector v to a matrix C, and C v keeps its starting value. An
    index element with neither data nor penalty stays where it starts, and must have zeros in C.
    """

    def __init__(
        self,
        predictor: Predictor,
        family: Family,
        constraints: Mapping[str, Floats],
        penalties: Mapping[str, Floats],
    ) -> None:
        self.predictor, self.family, self.penalties = predictor, family, penalties
        split = predictor.age_size
        self._corner_places = {
            name: slice(predictor.places[name].start - split, predictor.places[name].stop - split)
            for name in predictor.index_names
        }
        self._age_normals = self._normals(constraints, predictor.age_names)[:split]
        self._index_normals = orthonormal(self._normals(constraints, predictor.index_names)[split:])
        self._penalty_band = self._band_of_penalties()

    def solve(
        self, start: Vectors, most_iterations: int = 100, factor: SchurFactor | None = None
    ) -> BilinearSolution:
        search, point = _Search(self, start, factor), self.predictor.pack(start)
        found = minimise(search.objective, search.step, point, most_iterations=most_iterations)
        return BilinearSolution(self.predictor.unpack(found.point), found.converged)

    def deviance(self, vectors: Vectors) -> float:
        return self.family.deviance(self.predictor.evaluate(vectors))

    def covariance(self, vectors: Vectors) -> Floats:
        """The constrained inverse of the penalised information, ordered as by `Predictor.pack`."""
        at = self.linearise(vectors, self.predictor.evaluate(vectors))
        return self.factorise(at, FISHER_ATTEMPTS).solve(np.eye(self.predictor.size))

    def effective_dimension(self, vectors: Vectors) -> float:
        """The trace of the hat matrix: the free parameters, less what the penalties take."""
        predictor = self.predictor
        at = self.linearise(vectors, predictor.evaluate(vectors))
        factor, information = self.factorise(at, FISHER_ATTEMPTS), at.information
        dimension = -float(self._age_normals.shape[1] + self._index_normals.shape[1])
        for name, place in predictor.places.items():
            if name in self.penalties:
                columns = np.zeros((predictor.size, len(vectors[name])))
                columns[place] = self.penalties[name]
                dimension += len(vectors[name]) - np.trace(factor.solve(columns)[place])
            else:
                dimension += np.count_nonzero(
                    predictor.grid.total(information, predictor.axes[name])
                )
        return float(dimension)

    def linearise(self, vectors: Vectors, values: Floats) -> Linearisation:
        """The derivatives at these vectors, whose predictor has these values."""
        predictor = self.predictor
        scores, information = self.family.derivatives(values)
        ascent = predictor.gradient(vectors, scores)
        for name, penalty in self.penalties.items():
            ascent[predictor.places[name]] -= penalty @ vectors[name]
        return Linearisation(vectors, scores, information, ascent)

    def factorise(self, at: Linearisation, attempts: Sequence[tuple[float, float]]) -> SchurFactor:
        """Factorise the Hessian under the first of the attempts that is positive definite."""
        fisher = self._fisher_blocks(at.information, self.predictor.slopes(at.vectors))
        for share, ridge in attempts:
            blocks = self._damped(fisher, share * at.scores, ridge)
            if factor := SchurFactor.of(blocks, self._age_normals, self._index_normals):
                return factor
        raise FitError(
            "The data do not determine all of the model's parameters. Widen the ranges, leave out "
            "ages with almost no deaths, or choose a model with fewer terms."
        )

    def _fisher_blocks(self, information: Floats, slopes: Mapping[str, Floats | float]) -> Blocks:
        predictor, grid, at = self.predictor, self.predictor.grid, self._corner_places
        indices = predictor.size - predictor.age_size
        band = self._penalty_band.copy()
        border, corner = np.empty((predictor.age_size, indices)), np.zeros((indices, indices))
        weighted = {name: information * slope for name, slope in slopes.items()}
        for one, other in combinations_with_replacement(predictor.places, 2):
            cells, place = weighted[one] * slopes[other], predictor.places[one]
            down, across = predictor.axes[one], predictor.axes[other]
            if across == "age":
                band[predictor.places[other].start - place.start, place] += grid.total(cells, "age")
            elif down == "age":
                border[place, at[other]] = grid.lay_out(cells, down, across)
            else:
                same = down == across
                block = (
                    np.diag(grid.total(cells, down)) if same else grid.lay_out(cells, down, across)
                )
                corner[at[one], at[other]], corner[at[other], at[one]] = block, block.T
        for name in at.keys() & self.penalties.keys():
            corner[at[name], at[name]] += self.penalties[name]
        without_data = np.flatnonzero(corner.diagonal() == 0)
        corner[without_data, without_data] = 1.0
        return Blocks(band, border, corner)

    def _damped(self, fisher: Blocks, scores: Floats, ridge: float) -> Blocks:
        """Add the second derivatives of each product of two free vectors, and the ridge."""
        band, border, corner = fisher.band, fisher.border.copy(), fisher.corner
        for term in self.predictor.terms:
            if isinstance(term.age, str) and isinstance(term.index, str):
                block = self.predictor.places[term.age], self._corner_places[term.index]
                border[block] -= self.predictor.grid.lay_out(scores, "age", term.along)
        if ridge:
            band = np.vstack([band[0] + ridge * (band[0] + 1), band[1:]])
            corner = corner + np.diag(ridge * (corner.diagonal() + 1))
        return Blocks(band, border, corner)

    def _normals(self, constraints: Mapping[str, Floats], names: Sequence[str]) -> Floats:
        """The constraints on the named vectors, each as a column over all packed parameters."""
        rows = [(name, row) for name in names for row in constraints.get(name, ())]
        normals = np.zeros((self.predictor.size, len(rows)))
        for column, (name, row) in enumerate(rows):
            normals[self.predictor.places[name], column] = row
        return normals

    def _band_of_penalties(self) -> Floats:
        names = self.predictor.age_names
        reaches = {
            name: int(np.subtract(*np.nonzero(self.penalties[name])).max(initial=0))
            for name in names
            if name in self.penalties
        }
        depth = max(len(names), len(names) * max(reaches.values(), default=0) + 1)
        band = np.zeros((depth, self.predictor.age_size))
        for name, reach in reaches.items():
            for lag in range(reach + 1):
                diagonal = self.penalties[name].diagonal(lag)
                band[lag * len(names), self.predictor.places[name]][: len(diagonal)] = diagonal
        return band


class _Search:
    """The objective and the steps of one solve, which share work from one call to the next."""

    def __init__(
        self, problem: BilinearProblem, start: Vectors, factor: SchurFactor | None
    ) -> None:
        self.problem, self.start, self.factor = problem, start, factor
        self.start_gradients = {
            name: 2 * size @ start[name] for name, size in problem.penalties.items()
        }
        self.point: Floats = np.empty(0)
        self.values: Floats = np.empty(0)
        self.decrement = np.inf

    def objective(self, point: Floats) -> float:
        # The penalty is taken relative to its starting value. Otherwise a heavy one would hide the
        # gain of the last steps in rounding error.
        vectors, roughness = self.problem.predictor.unpack(point), 0.0
        for name, penalty in self.problem.penalties.items():
            moved = vectors[name] - self.start[name]
            roughness += float(moved @ (self.start_gradients[name] + penalty @ moved))
        return (self.problem.family.deviance(self._values_at(point)) + roughness) / 2

    def step(self, point: Floats) -> tuple[Floats, float]:
        at = self.problem.linearise(self.problem.predictor.unpack(point), self._values_at(point))
        step = self.factor.solve(at.ascent[:, None])[:, 0] if self.factor else None
        if step is None or step @ at.ascent > REUSE_RATIO * self.decrement:
            self.factor = self.problem.factorise(at, NEWTON_ATTEMPTS + FISHER_ATTEMPTS)
            step = self.factor.solve(at.ascent[:, None])[:, 0]
        self.decrement = float(step @ at.ascent)
        return step, self.decrement

    def _values_at(self, point: Floats) -> Floats:
        if point is not self.point:
            predictor = self.problem.predictor
            self.point, self.values = point, predictor.evaluate(predictor.unpack(point))
        return self.values
