"""Counts of runs of neighbouring cells, and their Poisson deviance."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cohortlife.arrays import Floats, Ints, Mask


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


class Singles(NamedTuple):
    """The cells outside the pooled groups, as (problem, cell). The others have no weight."""

    weights: Floats
    counts: Floats
    log_counts: Floats
    weighted_counts: Floats
    weights_of_zeros: Floats

    @staticmethod
    def of(data: GroupedCounts) -> "Singles":
        weights = data.spread(np.where(data.pooled, 0.0, data.weights))
        counts = data.spread(data.counts)
        logs = np.log(np.where(counts > 0, counts, 1))
        return Singles(weights, counts, logs, weights * counts, weights * (counts == 0))

    def take(self, rows: Ints) -> "Singles":
        return Singles(*(each[rows] for each in self))

    def half_deviance(self, logs: Floats, cells: Floats) -> Floats:
        counted = np.vecdot(self.weighted_counts, _shortfall(logs - self.log_counts))
        return counted + np.vecdot(self.weights_of_zeros, cells)


class Pools(NamedTuple):
    """The pooled groups, as (problem, slot). A problem with fewer leaves its last slots unused."""

    members: Floats
    """(problem, slot, cell): 1 for the pool's own cells."""
    used: Mask
    counts: Floats
    weights: Floats

    @staticmethod
    def of(data: GroupedCounts) -> "Pools":
        pooled = data.pooled
        numbers = np.cumsum(pooled, axis=1)
        slots = np.arange(1, numbers.max() + 1)
        members = (numbers * pooled.ravel()[data.first_cells])[:, None] == slots[:, None]
        used = slots <= numbers[:, -1:]
        counts, weights = np.ones(used.shape), np.zeros(used.shape)
        counts[used], weights[used] = data.counts[pooled], data.weights[pooled]
        return Pools(members.astype(float), used, counts, weights)

    def take(self, rows: Ints) -> "Pools":
        return Pools(self.members[rows], self.used[rows], self.counts[rows], self.weights[rows])

    def sums(self, values: Floats) -> Floats:
        return np.matvec(self.members, values)

    def spread(self, values: Floats) -> Floats:
        return (values[:, None] @ self.members)[:, 0]

    def half_deviance(self, totals: Floats) -> Floats:
        log_ratios = np.log(np.where(self.used, totals / self.counts, 1))
        return np.vecdot(self.weights * self.counts, _shortfall(log_ratios))


def _shortfall(log_ratios: Floats) -> Floats:
    """Half the deviance for each count. Without expm1, a huge weight would magnify rounding."""
    return np.expm1(log_ratios) - log_ratios
