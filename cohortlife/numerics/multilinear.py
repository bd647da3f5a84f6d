"""Likelihood of sums of products over several grids that share some of their vectors.

Two grids meet in the Hessian only through the shared vectors. So each grid's own block is
eliminated first, and the work grows linearly with the number of grids.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import prod
from typing import Literal

import numpy as np
from scipy.linalg import blas, lapack

from cohortlife.arrays import Floats, Ints
from cohortlife.errors import FitError
from cohortlife.numerics.bilinear import (
    FISHER_ATTEMPTS,
    NEWTON_ATTEMPTS,
    REUSE_RATIO,
    BilinearSolution,
)
from cohortlife.numerics.families import Family
from cohortlife.numerics.newton import minimise
from cohortlife.numerics.predictor import Vectors

# The curvature that is added along a constraint, relative to that of the elements in it.
STIFFNESS = 100.0

Normals = Iterable[tuple[str, Floats]]
"""Directions in which a vector is not to move, each with the vector's name and shape. One for an
own vector binds each grid apart."""


@dataclass(frozen=True, eq=False)
class GridVector:
    """A free vector. Its values are (grid, age, 1), (grid, 1, year) or (grid, 1, 1)."""

    name: str
    axis: Literal["age", "year"] | None
    groups: Ints | None = None
    """Grids with the same number, counted from 0, share it. With None, each has its own."""
    ridge: Floats | None = None
    """Each grid adds this multiple of the vector's squared length to the deviance."""

    def shape(self, grids: int, ages: int, years: int) -> tuple[int, int, int]:
        return grids, ages if self.axis == "age" else 1, years if self.axis == "year" else 1


@dataclass(frozen=True)
class _Factorisation:
    """For each grid the root L of its own block and L^-1 times its border; then the rest's root."""

    roots: Sequence[Floats]
    borders: Sequence[Floats]
    corner_root: Floats


class MultilinearProblem:
    """Minimise the deviance of (grid, age, year) cells, where each term is a product of vectors.

    `normals` gives the constraints that remove what the likelihood leaves open at some vectors,
    such as the scale of a factor. They steer each step and do not change the minimum.
    """

    def __init__(
        self,
        shape: tuple[int, int, int],
        terms: Sequence[Sequence[GridVector]],
        family: Family,
        normals: Callable[[Vectors], Normals],
    ) -> None:
        self._shape, self._terms, self._family, self._normals = shape, terms, family, normals
        self._vectors = sorted(
            (vector for term in terms for vector in term), key=lambda v: v.groups is not None
        )
        self._partners = {v.name: [o.name for o in t if o is not v] for t in terms for v in t}
        # One grid's elements are in the order of `_vectors`. In the point, own ones come first.
        self._slices: dict[str, slice] = {}
        places, self._size, local = [], 0, 0
        self._own = self._corner_start = 0
        for vector in self._vectors:
            length = prod(vector.shape(*shape)[1:])
            groups = np.arange(shape[0]) if vector.groups is None else vector.groups
            places.append(self._size + length * groups[:, None] + np.arange(length))
            self._slices[vector.name] = slice(local, local := local + length)
            self._size += length * (int(groups.max()) + 1)
            if vector.groups is None:
                self._own, self._corner_start = local, self._size
        self._places = np.hstack(places)
        self._corner_places = self._places[:, self._own :] - self._corner_start
        self._ridges = np.zeros(self._places.shape)
        for vector in self._vectors:
            if vector.ridge is not None:
                self._ridges[:, self._slices[vector.name]] = vector.ridge[:, None]

    def solve(self, start: Vectors, most_iterations: int) -> BilinearSolution:
        factorisation: _Factorisation | None = None
        decrement = np.inf

        def objective(point: Floats) -> float:
            penalty = float(np.vdot(self._ridges, point[self._places] ** 2))
            return (self._family.deviance(self._evaluate(self._unpack(point))) + penalty) / 2

        def newton_step(point: Floats) -> tuple[Floats, float]:
            nonlocal factorisation, decrement
            vectors = self._unpack(point)
            scores, information = self._family.derivatives(self._evaluate(vectors))
            ascent = self._ascent(point, vectors, scores)
            step = self._step(factorisation, ascent) if factorisation else None
            if step is None or step @ ascent > REUSE_RATIO * decrement:
                factorisation = self._factorise(vectors, scores, information)
                step = self._step(factorisation, ascent)
            decrement = float(step @ ascent)
            return step, decrement

        point = np.empty(self._size)
        for name, place in self._slices.items():
            point[self._places[:, place]] = start[name].reshape(self._shape[0], -1)
        found = minimise(objective, newton_step, point, most_iterations=most_iterations)
        return BilinearSolution(self._unpack(found.point), found.converged)

    def _unpack(self, point: Floats) -> Vectors:
        values = point[self._places]
        return {
            v.name: values[:, self._slices[v.name]].reshape(v.shape(*self._shape))
            for v in self._vectors
        }

    def _evaluate(self, vectors: Vectors) -> Floats:
        total = np.zeros(self._shape)
        for term in self._terms:
            total += prod(vectors[v.name] for v in term)
        return total

    def _ascent(self, point: Floats, vectors: Vectors, scores: Floats) -> Floats:
        ascent = -self._ridges * point[self._places]
        for vector in self._vectors:
            cells = scores * prod(vectors[name] for name in self._partners[vector.name])
            ascent[:, self._slices[vector.name]] += _total(cells, vector.axis)
        return np.bincount(self._places.ravel(), ascent.ravel()).astype(float)

    def _factorise(self, vectors: Vectors, scores: Floats, information: Floats) -> _Factorisation:
        normals = np.zeros((0, *self._places.shape))
        for name, values in self._normals(vectors):
            normals = np.concatenate([normals, np.zeros((1, *self._places.shape))])
            normals[-1, :, self._slices[name]] = values.reshape(self._shape[0], -1)
        for share, damping in NEWTON_ATTEMPTS + FISHER_ATTEMPTS:
            hessians = (
                self._hessian(grid, vectors, share * scores[grid], information[grid])
                for grid in range(self._shape[0])
            )
            if found := self._eliminate(hessians, normals, damping):
                return found
        raise FitError(
            "The data do not determine all of the model's parameters. Widen the ranges, or choose "
            "a structure with fewer terms."
        )

    def _hessian(self, grid: int, vectors: Vectors, scores: Floats, information: Floats) -> Floats:
        """One grid's part, over the elements that it uses."""
        hessian = np.diag(self._ridges[grid])
        values = {name: each[grid] for name, each in vectors.items()}
        slopes = {name: prod(values[o] for o in others) for name, others in self._partners.items()}
        for one, other in combinations_with_replacement(self._vectors, 2):
            cells = information * (slopes[one.name] * slopes[other.name])
            if other.name in (partners := self._partners[one.name]):
                cells -= scores * prod(values[name] for name in partners if name != other.name)
            down, across = self._slices[one.name], self._slices[other.name]
            block = hessian[down, across]
            if one.axis == other.axis:
                np.einsum("ii->i", block)[:] += _total(cells, one.axis)
            elif one.axis and other.axis:
                block += cells if one.axis == "age" else cells.T
            else:
                block += _total(cells, one.axis or other.axis).reshape(block.shape)
            if one is not other:
                hessian[across, down] = block.T
        return hessian

    def _eliminate(
        self, hessians: Iterable[Floats], normals: Floats, damping: float
    ) -> _Factorisation | None:
        """Factorise, or return None if the Hessian is not positive definite."""
        own, size = self._own, self._size - self._corner_start
        corner, diagonal = np.zeros((size, size)), np.zeros(size)
        corner_normals = np.zeros((len(normals), size))
        roots, borders = [], []
        for grid, hessian in enumerate(hessians):
            places, rest = self._corner_places[grid], hessian[own:, own:]
            corner_normals[:, places] = normals[:, grid, own:]
            diagonal[places] += rest.diagonal()
            if own:
                block = hessian[:own, :own]
                root = _root(block, block.diagonal(), normals[:, grid, :own], damping)
                if root is None:
                    return None
                roots.append(root)
                borders.append(blas.dtrsm(1.0, root, hessian[:own, own:], lower=1))
                rest = rest - borders[-1].T @ borders[-1]
            corner[np.ix_(places, places)] += rest
        corner_root = _root(corner, diagonal, corner_normals, damping)
        return None if corner_root is None else _Factorisation(roots, borders, corner_root)

    def _step(self, found: _Factorisation, ascent: Floats) -> Floats:
        step, halfway = ascent.copy(), []
        shared = step[self._corner_start :]
        blocks = list(zip(found.roots, found.borders, strict=True))
        for grid, (root, border) in enumerate(blocks):
            halfway.append(blas.dtrsv(root, ascent[self._places[grid, : self._own]], lower=1))
            shared[self._corner_places[grid]] -= halfway[grid] @ border
        if shared.size:
            shared[:] = lapack.dpotrs(found.corner_root, shared, lower=1)[0]
        for grid, (root, border) in enumerate(blocks):
            right = halfway[grid] - border @ shared[self._corner_places[grid]]
            step[self._places[grid, : self._own]] = blas.dtrsv(root, right, lower=1, trans=1)
        return step


def _total(cells: Floats, axis: str | None) -> Floats:
    """Sum (..., age, year) cells at each position of an axis, or into a single position."""
    if axis is None:
        return cells.sum(axis=(-2, -1))[..., None]
    return cells.sum(axis=-1 if axis == "age" else -2)


def _root(block: Floats, diagonal: Floats, normals: Floats, damping: float) -> Floats | None:
    """The Cholesky root of a block that is made stiff along the normals.

    `diagonal` is the block's before any elimination. An element with no data stays where it is.
    """
    block = block + np.diag(damping * (diagonal + 1) + (diagonal == 0))
    for normal in normals:
        if (used := np.flatnonzero(normal)).size:
            span = slice(used[0], used[-1] + 1)
            unit = normal[span] / np.linalg.norm(normal)
            block[span, span] += STIFFNESS * diagonal[used].mean() * np.outer(unit, unit)
    root, failed = lapack.dpotrf(block.T, lower=1, overwrite_a=1)
    return None if failed else root
