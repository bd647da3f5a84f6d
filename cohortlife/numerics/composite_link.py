"""The penalised composite link model (Eilers, 2007): smooth cell counts from grouped ones.

Each problem has one log count for every cell, and its groups are runs of neighbouring cells. The
estimate minimises the groups' weighted Poisson deviance plus a difference penalty.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from cohortlife.arrays import Floats, Ints
from cohortlife.numerics.composite_step import NewtonSystem, Penalty
from cohortlife.numerics.grouped_counts import GroupedCounts, Pools, Singles
from cohortlife.numerics.newton import SUFFICIENT_DECREASE, Solutions, minimise_each
from cohortlife.numerics.splines import difference_penalty

TOLERANCE = 1e-6
HEAVY = 1e4
"""A cell whose weight times its count is this many times the smoothing is fitted almost exactly."""
LOWEST_LOG_COUNT = -300.0
PATH_LENGTHS = (1, 0.4, 0.15, 0.05, 0.01)


@dataclass(frozen=True)
class CompositeLink:
    """The model for a given roughness penalty."""

    smoothing: float
    order: int = 2
    skip_first: bool = False
    """Leave the first cell out of the penalty, as age 0 needs."""
    last_step_below: float = 0.0
    """For a quick search: take the first step whose decrement is under this, and stop there."""

    @property
    def tolerance(self) -> float:
        return max(TOLERANCE, self.last_step_below)

    def fit(self, data: GroupedCounts, start: Floats | None = None) -> Solutions:
        """The log counts of the cells. Without `start`, each group begins evenly spread."""
        if start is None:
            sizes = data.totals(np.ones(data.counts.shape))
            start = np.log(data.spread(data.counts + 0.5) / data.spread(sizes))
        whole = _Problems(self, Singles.of(data), Pools.of(data), data.offsets)
        steps = np.zeros(start.shape)

        @lru_cache(maxsize=2)
        def some(rows: bytes) -> _Problems:
            return whole.take(np.frombuffer(rows, int))

        def newton_step(logs: Floats, rows: Ints) -> tuple[Floats, Floats]:
            steps[rows], decrements = some(rows.tobytes()).newton_step(logs)
            return steps[rows], decrements

        found = minimise_each(
            lambda logs, rows: some(rows.tobytes()).at(logs).objective,
            newton_step,
            start,
            tolerance=self.tolerance,
            most_iterations=200,
        )
        if self.last_step_below:
            found.points[found.converged] += steps[found.converged]
        return found

    def leverages(self, data: GroupedCounts, logs: Floats) -> Floats:
        """The hat matrix's diagonal, by group. Its sum is a problem's effective dimension."""
        cells = _counts(logs)
        totals = data.totals(cells)
        shares, information = cells / data.spread(totals), data.weights * totals
        leverages = np.zeros_like(logs)
        penalty = self.smoothing * difference_penalty(logs.shape[1], self.order, self.skip_first)
        for row, starts_group in enumerate(data.starts_group):
            members = np.cumsum(starts_group) == np.arange(1, starts_group.sum() + 1)[:, None]
            design = members * shares[row] * np.sqrt(information[row, starts_group])[:, None]
            hessian = design.T @ design + penalty
            leverages[row, starts_group] = (design.T * np.linalg.solve(hessian, design.T)).sum(
                axis=0
            )
        return leverages


class _Point(NamedTuple):
    logs: Floats
    cells: Floats
    totals: Floats
    """Of the pools, as (problem, slot)."""
    differences: Floats
    objective: Floats


@dataclass(eq=False)
class _Problems:
    """The objective and its Newton step. They share the work on the latest point."""

    link: CompositeLink
    singles: Singles
    pools: Pools
    offsets: Floats | None
    _latest: _Point | None = None

    def take(self, rows: Ints) -> "_Problems":
        if len(rows) == len(self.pools.counts):
            return self
        offsets = None if self.offsets is None else self.offsets[rows]
        return _Problems(self.link, self.singles.take(rows), self.pools.take(rows), offsets)

    def at(self, logs: Floats) -> _Point:
        if self._latest is not None and np.array_equal(logs, self._latest.logs):
            return self._latest
        link, cells = self.link, _counts(logs)
        totals = self.pools.sums(cells)
        # A quadratic form would lose the digits of the differences to rounding.
        differences = np.diff(logs if self.offsets is None else logs - self.offsets, link.order)
        if link.skip_first:
            differences[:, 0] = 0
        misfit = self.singles.half_deviance(logs, cells) + self.pools.half_deviance(totals)
        objective = misfit + link.smoothing / 2 * np.vecdot(differences, differences)
        self._latest = _Point(logs.copy(), cells, totals, differences, objective)
        return self._latest

    def newton_step(self, logs: Floats) -> tuple[Floats, Floats]:
        """Solve with a Hessian that is banded, plus a term of rank one for each pool."""
        link, singles, pools, here = self.link, self.singles, self.pools, self.at(logs)
        padded = np.zeros((len(logs), logs.shape[1] + link.order))
        padded[:, link.order : -link.order] = here.differences
        roughness = (-1) ** link.order * link.smoothing * np.diff(padded, link.order)
        gradient = roughness + singles.weights * (here.cells - singles.counts)
        totals = np.where(pools.used, here.totals, 1)
        pulls = pools.weights * (totals - pools.counts)
        # Within a pool the curvature can be taken from the gradient of the deviance or from that
        # of the penalty, which balance at the optimum. The smaller is safer, because with huge
        # counts the first is mostly noise. Negative curvature is set to zero.
        curvature = np.maximum(np.minimum(pulls, -pools.sums(roughness)), 0)
        diagonal = here.cells * (singles.weights + pools.spread(curvature / totals))
        excess, stiffness = totals / pools.counts - 1, pools.weights * pools.counts
        if link.last_step_below:
            # The secant to a count, in place of the tangent, meets a heavy one in a single step.
            excess, heavy = np.log(totals / pools.counts), self._heavy_cells
            stiffness = stiffness * exprel(excess)
            diagonal[heavy] *= exprel(singles.log_counts[heavy] - logs[heavy])
        shares = pools.members * here.cells[:, None]
        shares /= totals[:, :, None]
        penalty = Penalty(link.smoothing, link.order, link.skip_first)
        system = NewtonSystem(penalty, stiffness, shares, diagonal, gradient, self._ridge_cells)
        step = system.step(excess)
        decrements = -np.vecdot(gradient, step) - np.vecdot(pulls, np.matvec(shares, step))
        # Search along the corrected path. Where that finds nothing, the straight step stands.
        chosen, pending = step.copy(), decrements > link.tolerance
        goals = here.objective - SUFFICIENT_DECREASE * decrements
        for length in PATH_LENGTHS:
            if not pending.any():
                break
            trial = system.corrected(length * step)
            with np.errstate(all="ignore"):  # a step too far may overflow; it is then passed over
                found = pending & (self.at(logs + trial).objective <= goals)
            chosen[found], pending = trial[found], pending & ~found
        return chosen, decrements

    @cached_property
    def _heavy_cells(self) -> tuple[Ints, ...]:
        return np.nonzero(self.singles.weighted_counts > HEAVY * self.link.smoothing)

    @cached_property
    def _ridge_cells(self) -> Ints:
        """Cells that need a ridge to make the banded part of the Hessian positive definite.

        There are none if every problem has enough cells that are observed on their own.
        """
        observed, order = self.singles.weighted_counts > 0, self.link.order
        needed = observed[:, 1:].sum(axis=1).min() <= order
        return np.linspace(1, observed.shape[1] - 1, order * needed).astype(int)


def _counts(logs: Floats) -> Floats:
    return np.exp(np.maximum(logs, LOWEST_LOG_COUNT))
