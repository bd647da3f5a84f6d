"""The linear algebra of one Newton step of the composite link model."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from cohortlife.arrays import Floats, Ints
from cohortlife.numerics.splines import difference_penalty

CORRECTIONS = 4


class Penalty(NamedTuple):
    smoothing: float
    order: int
    skip_first: bool


class NewtonSystem:
    """Solves for the band first, and brings in the pools by Woodbury's identity."""

    def __init__(
        self,
        penalty: Penalty,
        stiffness: Floats,
        shares: Floats,
        diagonal: Floats,
        gradient: Floats,
        ridge_cells: Ints,
    ) -> None:
        """`stiffness` is the curvature in each pool's log total, and zero in an unused slot.

        `shares` is each cell's share of its pool, as (problem, slot, cell).
        """
        used = stiffness > 0
        slack = 1 / np.where(used, stiffness, 1)
        if len(ridge_cells):  # more slots, whose terms exactly cancel the ridge
            diagonal[:, ridge_cells] += penalty.smoothing
            units = np.tile(np.eye(shares.shape[2])[ridge_cells], (len(shares), 1, 1))
            shares, room = np.concatenate([shares, units], axis=1), ((0, 0), (0, len(ridge_cells)))
            used, slack = (
                np.pad(used, room),
                np.pad(slack, room, constant_values=-1 / penalty.smoothing),
            )
        solved = _solve_band(
            penalty, diagonal, np.concatenate([gradient[None], shares.swapaxes(0, 1)])
        )
        self._used, self._shares = used, shares
        self._free, self._responses = -solved[0], solved[1:].swapaxes(0, 1)
        self._capacitance = shares @ self._responses.mT + slack[:, :, None] * np.eye(used.shape[1])

    def step(self, excess: Floats) -> Floats:
        """The Newton step, given the share by which each pool's total exceeds its count."""
        gaps = np.matvec(self._shares, self._free)
        gaps[:, : excess.shape[1]] += excess
        return self._free - self._close_gaps(gaps)

    def corrected(self, step: Floats) -> Floats:
        """A step with second-order corrections.

        A straight step changes a pool's total by more than its linear forecast. Under a heavy
        weight that error outweighs the gain and the line search crawls, unless it is taken out.
        """
        corrected, shares, used = step, self._shares, self._used
        for _ in range(CORRECTIONS):
            growth = np.matvec(shares, np.exp(corrected.clip(-50, 50)))
            bend = np.log(np.where(used, growth, 1)) - used * np.matvec(shares, corrected)
            corrected = step - self._close_gaps(bend)
        return corrected

    def _close_gaps(self, gaps: Floats) -> Floats:
        """The change in log counts that makes up these gaps in the pools' log totals."""
        forces = np.linalg.solve(self._capacitance, gaps[:, :, None])
        return (forces.mT @ self._responses)[:, 0]


def _solve_band(penalty: Penalty, diagonal: Floats, sides: Floats) -> Floats:
    """Solve (penalty + diagonal) x = side for all problems, laid end to end in one band."""
    problems, size = diagonal.shape
    band = np.tile(
        penalty.smoothing * _penalty_band(size, penalty.order, penalty.skip_first), (problems, 1)
    )
    band[:, 0] += diagonal.ravel()
    columns = sides.reshape(len(sides), -1).T
    _, solved, fault = lapack.dpbsv(band.T, columns, lower=1, overwrite_ab=1, overwrite_b=1)
    if fault:
        raise np.linalg.LinAlgError("The banded part of the Hessian is not positive definite.")
    return solved.T.reshape(sides.shape)


@lru_cache(maxsize=16)
def _penalty_band(size: int, order: int, skip_first: bool) -> Floats:
    """As (cell, lag)."""
    full = difference_penalty(size, order, skip_first)
    return np.column_stack([np.pad(np.diagonal(full, k), (0, k)) for k in range(order + 1)])
