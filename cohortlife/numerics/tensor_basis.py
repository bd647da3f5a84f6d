"""Array (GLAM) arithmetic for a basis over age and cohort, without its Kronecker product.

Coefficients are (age, cohort). Flattened with age running fastest, every matrix of the normal
equations is banded, and is held in the lower form of `scipy.linalg.cholesky_banded`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cohortlife.arrays import Floats, Ints, Mask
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
        """The band of B' W B."""
        by_age, by_cohort = self._row_products
        return self._band(by_age.T @ (weights @ by_cohort))

    def kronecker(self, by_age: Floats, by_cohort: Floats) -> Floats:
        """The band of the Kronecker product of two marginal matrices, such as a penalty's."""
        age_pairs, cohort_pairs = self._pairs
        return self._band(np.outer(by_age[age_pairs], by_cohort[cohort_pairs]))

    @cached_property
    def _pairs(self) -> tuple[tuple[Ints, Ints], tuple[Ints, Ints]]:
        return _neighbours(self.shape[0], _AGE_OFFSETS), _neighbours(self.shape[1], _COHORT_OFFSETS)

    @cached_property
    def _row_products(self) -> tuple[Floats, Floats]:
        (i, k), (j, m) = self._pairs
        return self.age[:, i] * self.age[:, k], self.cohort[:, j] * self.cohort[:, m]

    @cached_property
    def _places(self) -> tuple[Mask, Ints, Ints]:
        """Which products of pairs lie in the lower triangle, and their diagonals and columns."""
        (i, k), (j, m) = self._pairs
        columns = i[:, None] + self.shape[0] * j
        diagonals = k[:, None] + self.shape[0] * m - columns
        lower = diagonals >= 0
        return lower, diagonals[lower], columns[lower]

    def _band(self, products: Floats) -> Floats:
        lower, diagonals, columns = self._places
        ages, cohorts = self.shape
        band = np.zeros((DEGREE * (ages + 1) + 1, ages * cohorts), order="F")
        band[diagonals, columns] = products[lower]
        return band
