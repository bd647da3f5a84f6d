"""Constrained symmetric systems [[A, B], [B', C]] in which A is banded and is eliminated first."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import blas, lapack

from cohortlife.arrays import Floats


@dataclass(frozen=True)
class Blocks:
    band: Floats
    """A in LAPACK's lower band storage: band[i - j, j] = A[i, j]."""
    border: Floats
    corner: Floats


@dataclass(frozen=True)
class SchurFactor:
    """A factor of the system, on the solutions that are orthogonal to the constraints."""

    band_root: Floats
    """L, where A = L L'."""
    band_normals: Floats
    """An orthonormal basis of L^-1 times the constraints on the first part."""
    border: Floats
    """L^-1 B, with those directions removed."""
    corner_root: Floats
    corner_normals: Floats

    @classmethod
    def of(cls, blocks: Blocks, band_normals: Floats, corner_normals: Floats) -> Self | None:
        """Factorise, or return None if the constrained system is not positive definite.

        Each column of the normals is one constraint. Those of the corner must be orthonormal.
        """
        band_root, failed = lapack.dpbtrf(blocks.band, lower=1)
        if failed:
            return None
        band_normals = orthonormal(_solve_band(band_root, band_normals, "N"))
        border = _without(band_normals, _solve_band(band_root, blocks.border, "N"))
        if border.size:
            complement = blas.dsyrk(-1.0, border, 1.0, blocks.corner.T, trans=1, lower=1)
        else:
            complement = blocks.corner.copy(order="F")
        complement = _restrict(complement, corner_normals)
        corner_root, failed = lapack.dpotrf(complement, lower=1, overwrite_a=1, clean=0)
        return None if failed else cls(band_root, band_normals, border, corner_root, corner_normals)

    def solve(self, right: Floats) -> Floats:
        """Solve for each column of `right`."""
        split = len(self.border)
        first = _without(self.band_normals, _solve_band(self.band_root, right[:split], "N"))
        reduced = _without(self.corner_normals, right[split:] - self.border.T @ first)
        second = lapack.dpotrs(self.corner_root, reduced, lower=1)[0]
        return np.concatenate(
            [_solve_band(self.band_root, first - self.border @ second, "T"), second]
        )


def orthonormal(columns: Floats) -> Floats:
    """An orthonormal basis of independent columns. It skips numpy's overhead on tiny inputs."""
    if not columns.size:
        return columns
    reflectors, scales = lapack.dgeqrf(columns)[:2]
    return lapack.dorgqr(reflectors, scales)[0]


def _solve_band(root: Floats, right: Floats, transpose: str) -> Floats:
    return lapack.dtbtrs(root, right, uplo="L", trans=transpose)[0] if right.size else right


def _without(normals: Floats, columns: Floats) -> Floats:
    """Remove the normals' directions, overwriting `columns`."""
    if not (normals.size and columns.size):
        return columns
    return blas.dgemm(-1.0, normals, normals.T @ columns, 1.0, columns, overwrite_c=1)


def _restrict(matrix: Floats, normals: Floats) -> Floats:
    """P M P + s N N', with P = I - N N': definite exactly when M is so on the constraints.

    Only the lower triangle is read, and it is overwritten.
    """
    if not normals.size:
        return matrix
    image = blas.dsymm(1.0, matrix, normals, lower=1)
    scale = np.abs(matrix.diagonal()).mean()
    half = image - normals @ (normals.T @ image + scale * np.eye(normals.shape[1])) / 2
    return blas.dsyr2k(-1.0, half, normals, 1.0, matrix, lower=1, overwrite_c=1)
