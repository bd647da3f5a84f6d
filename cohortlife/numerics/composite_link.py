"""The penalised composite link model (Eilers, 2007): smooth cell counts from grouped ones.

Each problem has one log count for every cell, and its groups are runs of neighbouring cells. The
estimate minimises the groups' weighted Poisson deviance plus a difference penalty.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solveh_banded

from cohortlife.arrays import Floats, Ints, Mask
from cohortlife.numerics.newton import SUFFICIENT_DECREASE, Solutions, minimise_each
from cohortlife.numerics.poisson import unit_deviances
from cohortlife.numerics.splines import difference_penalty

TOLERANCE = 1e-6
LOWEST_LOG_COUNT = -300.0
CORRECTIONS = 4
PATH_LENGTHS = (1, 0.4, 0.15, 0.05, 0.01)


@dataclass(frozen=True, eq=False)
class GroupedCounts:
    """Problems side by side, as (problem, cell). A group is described in its first cell."""

    starts_group: Mask
    """Whether the cell begins a group. The first cell always does."""
    counts: Floats
    weights: Floats
    """The prior weight of the group in the likelihood."""
    offsets: Floats | None = None
    """A known part of each cell's log count. Only the rest is smoothed."""

    def take(self, rows: Ints) -> "GroupedCounts":
        offsets = None if self.offsets is None else self.offsets[rows]
        return GroupedCounts(
            self.starts_group[rows], self.counts[rows], self.weights[rows], offsets
        )

    @cached_property
    def first_cells(self) -> Ints:
        """For each cell, the flat index of its group's first cell."""
        index = np.arange(self.starts_group.size).reshape(self.starts_group.shape)
        return np.maximum.accumulate(np.where(self.starts_group, index, 0), axis=1)

    def spread(self, values: Floats) -> Floats:
        """Give every cell the value in its group's first cell."""
        return values.ravel()[self.first_cells]

    def totals(self, values: Floats) -> Floats:
        """Each group's sum, in its first cell, with zero elsewhere."""
        sums = np.bincount(self.first_cells.ravel(), values.ravel(), values.size)
        return sums.reshape(values.shape).astype(float, copy=False)

    @cached_property
    def pooled(self) -> Mask:
        """The first cells of the groups that tie several cells together.

        A group with a count of zero ties nothing: it is the same as a zero in each of its cells.
        """
        wide = self.starts_group & ~np.roll(self.starts_group, -1, axis=1)
        return wide & (self.counts > 0) & (self.weights > 0)


@dataclass(frozen=True)
class CompositeLink:
    """The model for a given roughness penalty."""

    smoothing: float
    order: int = 2
    skip_first: bool = False
    """Leave the first cell out of the penalty, as age 0 needs."""

    def fit(self, data: GroupedCounts, start: Floats | None = None) -> Solutions:
        """The log counts of the cells. Without `start`, each group begins evenly spread."""
        if start is None:
            sizes = data.totals(np.ones(data.counts.shape))
            start = np.log(data.spread(data.counts + 0.5) / data.spread(sizes))
        return minimise_each(
            lambda logs, rows: self._objective(data.take(rows), logs),
            lambda logs, rows: self._newton_step(data.take(rows), logs),
            start,
            tolerance=TOLERANCE,
            most_iterations=200,
        )

    def leverages(self, data: GroupedCounts, logs: Floats) -> Floats:
        """The hat matrix's diagonal, by group. Its sum is a problem's effective dimension."""
        cells = _counts(logs)
        totals = data.totals(cells)
        shares, information = cells / data.spread(totals), data.weights * totals
        leverages = np.zeros_like(logs)
        for row, starts_group in enumerate(data.starts_group):
            members = np.cumsum(starts_group) == np.arange(1, starts_group.sum() + 1)[:, None]
            design = members * shares[row] * np.sqrt(information[row, starts_group])[:, None]
            hessian = design.T @ design + self._penalty(len(starts_group))
            leverages[row, starts_group] = (design.T * np.linalg.solve(hessian, design.T)).sum(
                axis=0
            )
        return leverages

    def _penalty(self, size: int) -> Floats:
        return self.smoothing * difference_penalty(size, self.order, self.skip_first)

    def _differences(self, data: GroupedCounts, logs: Floats) -> Floats:
        """The penalised differences. A quadratic form would lose their digits to rounding."""
        differences = np.diff(logs if data.offsets is None else logs - data.offsets, self.order)
        if self.skip_first:
            differences[:, 0] = 0
        return differences

    def _objective(self, data: GroupedCounts, logs: Floats) -> Floats:
        starts_group = data.starts_group
        counts, totals = data.counts[starts_group], data.totals(_counts(logs))[starts_group]
        # Near its count a group's deviance uses log1p, or a huge weight would magnify rounding.
        excess = (totals - counts) / np.where(counts > 0, counts, 1)
        near = (counts > 0) & (np.abs(excess) < 0.01)
        halves = unit_deviances(counts, totals) / 2
        halves[near] = counts[near] * (excess[near] - np.log1p(excess[near]))
        misfit = np.bincount(np.nonzero(starts_group)[0], data.weights[starts_group] * halves)
        return misfit + self.smoothing / 2 * (self._differences(data, logs) ** 2).sum(axis=1)

    def _newton_step(self, data: GroupedCounts, logs: Floats) -> tuple[Floats, Floats]:
        """Solve with a Hessian that is banded, plus a term of rank one for each pooled group."""
        cells = _counts(logs)
        totals, counts = data.spread(data.totals(cells)), data.spread(data.counts)
        weights, shares = data.spread(data.weights), cells / totals
        tied = data.pooled.ravel()[data.first_cells]
        misfit = weights * (totals - counts) * shares
        padded = np.pad(self._differences(data, logs), ((0, 0), (self.order, self.order)))
        roughness = (-1) ** self.order * self.smoothing * np.diff(padded, self.order)
        # Within a pooled group the curvature can be taken from the gradient of the deviance or from
        # that of the penalty, which balance at the optimum. The smaller is safer, because with huge
        # counts the first is mostly noise. Negative curvature is set to zero.
        curvature = np.minimum(misfit, -data.spread(data.totals(roughness)) * shares).clip(0)
        diagonal = np.where(tied, curvature, weights * cells)
        pools, ridge_cells = _PooledGroups(data, shares, totals), self._ridge_cells(data, tied)
        diagonal[:, ridge_cells] += self.smoothing
        pools.cancel_ridge(ridge_cells, self.smoothing)
        sides = np.concatenate([(roughness + misfit * ~tied)[None], pools.shares])
        solved = self._solve_band(diagonal, sides)
        step = pools.step(-solved[0], solved[1:])
        decrements = -((roughness + misfit) * step).sum(axis=1)
        # Search along the corrected path. Where that finds nothing, the straight step stands.
        chosen, pending = step.copy(), decrements > TOLERANCE
        goals = self._objective(data, logs) - SUFFICIENT_DECREASE * decrements
        for length in PATH_LENGTHS:
            if not pending.any():
                break
            trial = pools.corrected(length * step, solved[1:])
            with np.errstate(all="ignore"):  # a step too far may overflow; it is then passed over
                found = pending & (self._objective(data, logs + trial) <= goals)
            chosen[found], pending = trial[found], pending & ~found
        return chosen, decrements

    def _ridge_cells(self, data: GroupedCounts, tied: Mask) -> Ints:
        """Cells that need a ridge to make the banded part of the Hessian positive definite.

        There are none if every problem has enough cells that are observed on their own.
        """
        single = ~tied & (data.counts * data.weights > 0)
        needed = single[:, 1:].sum(axis=1).min() <= self.order
        return np.linspace(1, tied.shape[1] - 1, self.order * needed).astype(int)

    def _solve_band(self, diagonal: Floats, sides: Floats) -> Floats:
        """Solve (penalty + diagonal) x = side for all problems, laid end to end in one band."""
        problems, size = diagonal.shape
        penalty = self._penalty(size)
        bands = [np.pad(np.diagonal(penalty, lag), (0, lag)) for lag in range(self.order + 1)]
        band = np.tile(bands, problems)
        band[0] += diagonal.ravel()
        columns = sides.reshape(len(sides), -1).T
        return solveh_banded(band, columns, lower=True, check_finite=False).T.reshape(sides.shape)


class _PooledGroups:
    """The low-rank part of a Newton step, with one slot for each pooled group.

    A problem with fewer pooled groups than the others leaves its last slots empty.
    """

    def __init__(self, data: GroupedCounts, shares: Floats, totals: Floats) -> None:
        pooled = data.pooled
        slots = np.cumsum(pooled, axis=1) - 1
        size = slots.max() + 1
        members = (slots == np.arange(size)[:, None, None]) & pooled.ravel()[data.first_cells]
        self.shares = members * shares
        """(slot, problem, cell): each cell's share of its group."""
        self.used = np.zeros((len(pooled), size), dtype=bool)
        self.excess, self.slack = np.zeros(self.used.shape), np.ones(self.used.shape)
        places = np.nonzero(pooled)[0], slots[pooled]
        self.used[places] = True
        self.excess[places] = totals[pooled] / data.counts[pooled] - 1
        self.slack[places] = 1 / (data.weights * data.counts)[pooled]

    def cancel_ridge(self, cells: Ints, ridge: float) -> None:
        """Add low-rank terms that exactly cancel the ridge put on the band at these cells."""
        _, problems, size = self.shares.shape
        units = np.repeat(np.eye(size)[cells, None], problems, axis=1)
        self.shares = np.concatenate([self.shares, units])
        room = ((0, 0), (0, len(cells)))
        self.used, self.excess = np.pad(self.used, room), np.pad(self.excess, room)
        self.slack = np.pad(self.slack, room, constant_values=-1 / ridge)

    def step(self, free: Floats, responses: Floats) -> Floats:
        """The Newton step, by Woodbury's identity.

        `free` is the step under the banded part alone, and `responses` holds that part's inverse
        times each slot's shares.
        """
        capacitance = self.shares.transpose(1, 0, 2) @ responses.transpose(1, 2, 0)
        self._capacitance = capacitance + self.slack[:, :, None] * np.eye(len(responses))
        return free - self._close_gaps(self.excess + self._means(free), responses)

    def corrected(self, step: Floats, responses: Floats) -> Floats:
        """A step with second-order corrections.

        A straight step changes a group's total by more than its linear forecast. Under a heavy
        weight that error outweighs the gain and the line search crawls, unless it is taken out.
        """
        corrected = step
        for _ in range(CORRECTIONS):
            growth = self._means(np.exp(np.clip(corrected, -50, 50)))
            bend = np.log(np.where(self.used, growth, 1)) - self.used * self._means(corrected)
            corrected = step - self._close_gaps(bend, responses)
        return corrected

    def _close_gaps(self, gaps: Floats, responses: Floats) -> Floats:
        """The change in log counts that makes up these gaps in the groups' log totals."""
        forces = np.linalg.solve(self._capacitance, gaps[:, :, None])[:, :, 0]
        return np.einsum("pi,ipc->pc", forces, responses)

    def _means(self, values: Floats) -> Floats:
        return np.einsum("ipc,pc->pi", self.shares, values)


def _counts(logs: Floats) -> Floats:
    return np.exp(np.maximum(logs, LOWEST_LOG_COUNT))
