"""Array (GLAM) arithmetic for a basis over age and cohort, without its Kronecker product.

Coefficients are (age, cohort). A matrix of the normal equations is held as its entries for
neighbouring coefficients, (pair of ages, pair of cohorts), and laid out as a band to be solved.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from cohortlife.arrays import Floats, Ints
from cohortlife.numerics.splines import DEGREE

# A cubic B-spline overlaps three neighbours on each side.
_AGE_OFFSETS = np.arange(-DEGREE, DEGREE + 1)
_COHORT_OFFSETS = np.arange(DEGREE + 1)


def _neighbours(size: int, offsets: Ints) -> tuple[Ints, Ints]:
    """The pairs of coefficients that lie one of these offsets apart."""
    second = np.arange(size)[:, None] + offsets
    exists = (second >= 0) & (second < size)
    return np.nonzero(exists)[0], second[exists]


@dataclass(frozen=True, eq=False)
class TensorBasis:
    """The product of two marginal bases, each as (point, coefficient)."""

    age: Floats
    cohort: Floats

    @property
    def shape(self) -> tuple[int, int]:
        return self.age.shape[1], self.cohort.shape[1]

    def evaluate(self, coefficients: Floats) -> Floats:
        """B a, on the cells."""
        return self.age @ coefficients @ self.cohort.T

    def project(self, values: Floats) -> Floats:
        """B' v, on the coefficients."""
        return self.age.T @ values @ self.cohort

    def gram(self, weights: Floats) -> Floats:
        """The entries of B' W B."""
        by_age, by_cohort = self._row_products
        return by_age.T @ (weights @ by_cohort)

    def kronecker(self, by_age: Floats, by_cohort: Floats) -> Floats:
        """The entries of the Kronecker product of two marginal matrices, such as a penalty's."""
        age_pairs, cohort_pairs = _pairs(*self.shape)
        return np.outer(by_age[age_pairs], by_cohort[cohort_pairs])

    def band(self, entries: Floats) -> Floats:
        """A matrix in the lower form of `scipy.linalg.cholesky_banded`, age running fastest."""
        ages, cohorts = self.shape
        sources, targets = _places(ages, cohorts)
        columns = np.zeros((ages * cohorts, _band_width(ages)))
        columns.ravel()[targets] = entries.take(sources)
        return columns.T

    @cached_property
    def _row_products(self) -> tuple[Floats, Floats]:
        (i, k), (j, m) = _pairs(*self.shape)
        return self.age[:, i] * self.age[:, k], self.cohort[:, j] * self.cohort[:, m]


def _band_width(ages: int) -> int:
    return DEGREE * (ages + 1) + 1


@lru_cache(maxsize=16)
def _pairs(ages: int, cohorts: int) -> tuple[tuple[Ints, Ints], tuple[Ints, Ints]]:
    return _neighbours(ages, _AGE_OFFSETS), _neighbours(cohorts, _COHORT_OFFSETS)


@lru_cache(maxsize=16)
def _places(ages: int, cohorts: int) -> tuple[Ints, Ints]:
    """The flat positions of the entries in the lower triangle, and theirs in the band's columns."""
    (i, k), (j, m) = _pairs(ages, cohorts)
    columns = i[:, None] + ages * j
    diagonals = k[:, None] + ages * m - columns
    sources = np.flatnonzero(diagonals >= 0)
    return sources, (columns * _band_width(ages) + diagonals).take(sources)
