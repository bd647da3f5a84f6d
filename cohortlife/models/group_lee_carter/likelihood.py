"""A group's Poisson likelihood: the way to its maximum, and the conventions that make it unique."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from cohortlife.arrays import Floats, Ints, Mask
from cohortlife.models.group_lee_carter.cells import GroupCells
from cohortlife.models.group_lee_carter.structures import GroupStructure, Product, Sharing
from cohortlife.models.period.likelihood import SPARSE_DEATHS
from cohortlife.numerics.bilinear import BilinearSolution
from cohortlife.numerics.families import Poisson
from cohortlife.numerics.multilinear import GridVector, MultilinearProblem, Normals
from cohortlife.numerics.predictor import Vectors

MOST_ITERATIONS = 300


def log_rates(products: Sequence[Product], vectors: Vectors) -> Floats:
    """The predictor, from vectors that broadcast to (..., age, year)."""
    total = vectors["alpha"] + vectors.get("level", 0.0)
    for product in products:
        pace = vectors["pace"] if product.scaled else 1.0
        total = total + pace * vectors[product.pattern] * vectors[product.index]
    return total


@dataclass(frozen=True, eq=False)
class GroupLikelihood:
    """Each vector has a row for every population, which is repeated where they share it."""

    structure: GroupStructure
    cells: GroupCells
    multiplier: Floats | float = 1.0
    """Rates that the structure's own are relative to."""

    def maximise(self, start: Vectors | None = None) -> BilinearSolution:
        if start is None:
            start = self._first_guess()
        levels = [[GridVector("alpha", "age", self._groups(self.structure.level_sharing))]]
        if self.structure.level_sharing != "own":
            levels.append([GridVector("level", None, self.cells.groups("own"))])
        found = self._solve(levels, self.structure.products, start)
        return replace(found, vectors=self._conventional(found.vectors))

    @cached_property
    def sparse_ages(self) -> Mask:
        """Where an age pattern rests on a handful of deaths, as (population, age, 1)."""
        sparse = self._pooled(self.cells.deaths) < SPARSE_DEATHS
        return sparse & self.cells.weights.any(axis=2, keepdims=True)

    def dimensions(self) -> tuple[Floats, float]:
        """The free parameters that each population has alone, and the number that are shared."""
        structure, cells = self.structure, self.cells
        ages = cells.weights.any(axis=2).sum(axis=1)
        own, shared = np.zeros(len(ages)), 0.0
        counts = [(structure.level_sharing, ages)]
        if structure.level_sharing != "own":
            own, shared = own + 1, shared - 1
        for p in structure.products:
            years = np.count_nonzero(cells.index_weights(p.index_sharing), axis=1)
            # An index loses its mean, and a product its scale or its mix with the others.
            lost = 1 if p.deviation else max(structure.own_indices, 1)
            if p.index_sharing == "all":
                counts += [(p.pattern_sharing, ages), ("all", years - 1 - lost)]
            else:
                counts += [(p.pattern_sharing, ages - lost), (p.index_sharing, years - 1)]
            own, shared = own + p.scaled, shared - p.scaled
        for sharing, count in counts:
            if sharing == "own":
                own = own + count
            else:
                groups = cells.groups(sharing)
                shared += sum(count[groups == group].max() for group in np.unique(groups))
        return own, float(shared)

    def _pooled(self, values: Floats) -> Floats:
        """Totals over the cells that inform the main age pattern at each age."""
        alone = self.structure.products[0].pattern_sharing == "own"
        return values.sum(axis=2 if alone else (0, 2), keepdims=True)

    @cached_property
    def _data(self) -> tuple[Floats, Floats]:
        """Weighted deaths and exposures.

        With a handful of deaths at an age, the likelihood may have no maximum in its pattern. Such
        an age gains one death at its overall rate, spread over its cells.
        """
        deaths, exposures = self.cells.deaths, self.cells.exposures * self.multiplier
        added = self.sparse_ages * exposures / np.maximum(self._pooled(exposures), 1e-300)
        growth = 1 + self.sparse_ages / np.maximum(self._pooled(deaths), 0.5)
        return deaths + added, exposures * growth

    def _solve(
        self,
        levels: Sequence[Sequence[GridVector]],
        products: Sequence[Product],
        start: Vectors,
        offset: Floats | float = 0.0,
    ) -> BilinearSolution:
        deaths, exposures = self._data
        family = Poisson(deaths, exposures * np.exp(offset), np.ones(1))
        terms = [*levels, *map(self._term, products)]
        normals = partial(self._normals, products)
        problem = MultilinearProblem(deaths.shape, terms, family, normals)
        return problem.solve(start, MOST_ITERATIONS)

    def _groups(self, sharing: Sharing) -> Ints | None:
        return None if sharing == "own" else self.cells.groups(sharing)

    def _term(self, product: Product) -> list[GridVector]:
        cells, ridge = self.cells, None
        if product.deviation:  # the ridge of `li_lee`: the root of a cell's mean deaths
            ridge = np.sqrt((cells.deaths.sum(axis=(1, 2)) + 1) / cells.weights.sum(axis=(1, 2)))
        term = [
            GridVector(product.pattern, "age", self._groups(product.pattern_sharing), ridge),
            GridVector(product.index, "year", self._groups(product.index_sharing), ridge),
        ]
        return term + [GridVector("pace", None, cells.groups("own"))] * product.scaled

    def _estimated(self, product: Product) -> Floats:
        """1 in the years where the product's index has data, as (population, 1, year)."""
        return np.sign(self.cells.index_weights(product.index_sharing))[:, None]

    def _normals(self, products: Sequence[Product], vectors: Vectors) -> Normals:
        """Hold still the means and scales that could move without changing any rate."""
        if "level" in vectors:
            yield "level", np.ones(vectors["level"].shape)
        main = [product for product in products if not product.deviation]
        for product in main:
            estimated = self._estimated(product)
            if "alpha" in vectors:
                yield product.index, estimated
            if product.pattern_sharing == "own":
                yield product.index, estimated * vectors[product.index]
            else:
                yield from ((product.pattern, vectors[other.pattern]) for other in main)
            if product.scaled:
                yield "pace", vectors["pace"]

    def _first_guess(self) -> Vectors:
        """The simpler structure's maximum, and then each further product fitted to what is left."""
        structure, (deaths, exposures) = self.structure, self._data
        if structure.simpler is None:
            known, vectors = 0, self._pooled_levels()
        else:
            known = len(structure.simpler.products)
            simpler = replace(self, structure=structure.simpler).maximise().vectors
            vectors = {"alpha": log_rates((), simpler), "pace": np.ones((len(deaths), 1, 1))}
            for old, new in zip(structure.simpler.products, structure.products, strict=False):
                vectors[new.pattern], vectors[new.index] = simpler[old.pattern], simpler[old.index]
                if old.scaled:
                    own = new.pattern if new.pattern_sharing == "own" else new.index
                    vectors[own] = vectors[own] * simpler["pace"]
        for count, product in enumerate(structure.products[known:], known):
            offset = log_rates(structure.products[:count], vectors)
            # A few deaths on each side keep the thinnest cells from leading the guess.
            gaps = np.log((deaths + 5) / (exposures * np.exp(offset) + 5))
            vectors |= self._leading_product(product, gaps)
            if count:
                guess = {name: vectors[name] for name in (product.pattern, product.index)}
                vectors |= self._solve([], [product], guess, offset).vectors
        return vectors

    def _pooled_levels(self) -> dict[str, Floats]:
        deaths, exposures = self._data
        if self.structure.level_sharing == "own":
            return {"alpha": _log_ratio(deaths, exposures, (2,))}
        alpha = _log_ratio(deaths, exposures, (0, 2)).repeat(len(deaths), axis=0)
        return {"alpha": alpha, "level": _log_ratio(deaths, exposures * np.exp(alpha), (1, 2))}

    def _leading_product(self, product: Product, gaps: Floats) -> dict[str, Floats]:
        """The leading singular vectors of the gaps in log rates, for each group of populations."""
        patterns, indices = np.zeros(gaps[..., :1].shape), np.zeros(gaps[:, :1].shape)
        groups = self.cells.groups(product.pattern_sharing)
        for group in np.unique(groups):
            members = groups == group
            blocks = gaps[members]
            if product.index_sharing != "own":
                blocks = blocks.mean(axis=0, keepdims=True)
            squares, directions = np.linalg.eigh((blocks @ blocks.mT).mean(axis=0))
            pattern = directions[:, -1:] * (1 if directions[:, -1].sum() >= 0 else -1)
            length = max(squares[-1], 1e-12) ** 0.25
            patterns[members], indices[members] = pattern * length, pattern.T @ blocks / length
        return {product.pattern: patterns, product.index: indices}

    def _conventional(self, vectors: Vectors) -> Vectors:
        """The same rates, with the main indices centred and the first pattern summing to 1."""
        new = dict(vectors)
        main = [product for product in self.structure.products if not product.deviation]
        for product in main:
            estimated, index = self._estimated(product), new[product.index]
            mean = (estimated * index).sum(axis=2, keepdims=True) / estimated.sum(2, keepdims=True)
            new["alpha"] = new["alpha"] + new.get("pace", 1.0) * new[product.pattern] * mean
            new[product.index] = estimated * (index - mean)
        if len(main) > 1:
            new |= _principal_axes(main, new)
        for product in main[:1]:
            pattern = new[product.pattern]
            size = (pattern if product.pattern_sharing == "own" else pattern[0]).sum()
            new[product.pattern], new[product.index] = pattern / size, new[product.index] * size
            if product.scaled:
                pace = new["pace"].mean()
                new["pace"], new[product.index] = new["pace"] / pace, new[product.index] * pace
        if "level" in new:
            first = new["level"][0]
            new["alpha"], new["level"] = new["alpha"] + first, new["level"] - first
        return new


def _log_ratio(deaths: Floats, expected: Floats, axes: tuple[int, ...]) -> Floats:
    actual, expected = (values.sum(axis=axes, keepdims=True) for values in (deaths, expected))
    return np.log(np.divide(actual + 0.5, expected, out=np.ones(actual.shape), where=expected > 0))


def _principal_axes(products: Sequence[Product], vectors: Vectors) -> dict[str, Floats]:
    """The same rates from shared patterns that are orthonormal, the most important first."""
    patterns = np.hstack([vectors[product.pattern][0] for product in products])
    indices = np.hstack([vectors[product.index] for product in products])
    basis, mix = np.linalg.qr(patterns)
    basis = basis @ np.linalg.svd(np.hstack(list(mix @ indices)), full_matrices=False)[0]
    basis *= np.where((basis * patterns).sum(axis=0) < 0, -1, 1)  # so that refits compare
    indices, turned = basis.T @ patterns @ indices, {}
    for at, product in enumerate(products):
        turned[product.pattern] = np.tile(basis[:, at, None], (len(indices), 1, 1))
        turned[product.index] = indices[:, at, None]
    return turned
