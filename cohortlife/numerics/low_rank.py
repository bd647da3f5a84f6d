"""Least-squares decompositions of an (age, year) matrix into a level and age-by-year products."""

from dataclasses import dataclass

import numpy as np

from cohortlife.arrays import Floats, Mask

FEWEST_CELLS, SMALLEST_SHARE_OF_CELLS = 3, 0.25
TOLERANCE = 1e-9
MOST_ITERATIONS = 2000
TINY = 1e-300


@dataclass(frozen=True, eq=False)
class LowRank:
    """level(age) + loadings(age, component) @ indices(component, year)."""

    level: Floats
    loadings: Floats
    indices: Floats
    converged: bool = True

    def values(self, indices: Floats | None = None) -> Floats:
        """The matrix at its own indices, or at others given as (..., component, year)."""
        return self.level[:, None] + self.loadings @ (self.indices if indices is None else indices)

    def with_signs_of(self, directions: Floats) -> "LowRank":
        """The same matrix, with each component's sign chosen to agree with a column of these."""
        signs = np.where((self.loadings * directions).sum(axis=0) < 0, -1.0, 1.0)
        loadings, indices = self.loadings * signs, self.indices * signs[:, None]
        return LowRank(self.level, loadings, indices, self.converged)


def principal_components(
    values: Floats, year_weights: Floats, count: int, centre: Floats | None = None
) -> LowRank:
    """A centre, by default the weighted mean, and the leading unit singular vectors about it."""
    level = values @ year_weights / year_weights.sum() if centre is None else centre
    centred = values - level[:, None]
    vectors = np.linalg.svd(centred * np.sqrt(year_weights), full_matrices=False)[0][:, :count]
    return LowRank(level, vectors, vectors.T @ centred)


def variance_explained(values: Floats, weights: Floats, fit: LowRank) -> float:
    """The share of the weighted variation about each age's mean that a fit accounts for."""
    total = (weights * (values - _row_means(values, weights)[:, None]) ** 2).sum()
    return float(1 - (weights * (values - fit.values()) ** 2).sum() / max(total, TINY))


def weighted_rank_one(values: Floats, weights: Floats) -> LowRank:
    """One component with a weight for each cell, by alternating regressions from the SVD.

    Where weights vary by year alone, the SVD is already the answer. An age outside
    `well_covered_ages` takes its loading from its neighbours, and with no cell at all its level
    too. A year with no weight gets an index of zero.
    """
    means, known = _row_means(values, weights), well_covered_ages(weights)
    centred = np.where(weights > 0, values - means[:, None], 0.0)
    full = weights * known[:, None]
    products, totals = full * centred, np.maximum(full.sum(axis=1), TINY)
    index = _starting_index(centred, full)
    for _ in range(MOST_ITERATIONS):
        centres = full @ index / totals
        loading = products @ index / np.maximum(full @ index**2 - totals * centres**2, TINY)
        information = np.maximum(loading**2 @ full, TINY)
        previous = index
        index = _standardised(
            (loading @ products + loading**2 * centres @ full) / information, full
        )
        if converged := bool(np.abs(index - previous).max() < TOLERANCE):
            break
    loading = interpolate_gaps(loading, known)
    level = means - loading * _row_means(index[None], weights)
    return LowRank(
        interpolate_gaps(level, weights.sum(axis=1) > 0), loading[:, None], index[None], converged
    )


def well_covered_ages(weights: Floats) -> Mask:
    """The ages with enough cells for a loading of their own, beside the best-covered age.

    A slope through a few neighbouring years would run wild over all the others.
    """
    cells = np.count_nonzero(weights, axis=1)
    return np.asarray(cells >= max(FEWEST_CELLS, SMALLEST_SHARE_OF_CELLS * cells.max()))


def interpolate_gaps(values: Floats, known: Mask) -> Floats:
    """Join the known values by straight lines, and hold the outermost beyond them."""
    return np.interp(np.arange(len(values)), np.flatnonzero(known), values[known])


def _starting_index(centred: Floats, weights: Floats) -> Floats:
    """The SVD's index, with each weight approximated as an age factor times a year factor."""
    by_age, by_year = np.sqrt(weights.sum(axis=1)), np.sqrt(weights.sum(axis=0))
    rows = by_age[:, None] * centred
    leading = np.linalg.svd(rows * by_year, full_matrices=False)[0][:, 0]
    return _standardised(leading @ rows, weights)


def _standardised(index: Floats, weights: Floats) -> Floats:
    used = weights.any(axis=0)
    centred = np.where(used, index - index[used].mean(), 0.0)
    return centred / max(float(np.linalg.norm(centred)), TINY)


def _row_means(values: Floats, weights: Floats) -> Floats:
    return np.asarray((weights * values).sum(axis=1) / np.maximum(weights.sum(axis=1), TINY))
