"""Completing the cohorts that have not reached their mode."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.models.cstad.estimation import Walk, fit_chains
from cohortlife.models.cstad.groups import CohortGroups, Coverage
from cohortlife.models.cstad.modes import YOUNGEST_MODE
from cohortlife.models.cstad.warp import WIDEST_BOUNDS, Warp
from cohortlife.numerics.var import DifferencedVar, fit_differenced_var

BOUND_WIDENING = 0.75
LONGEST_SPAN = 10
LEAST_STEPS = np.array([1e-3, 3e-5, 1e-6])
"""Standard deviations that let the lower parameters move even if they never have."""


@dataclass(frozen=True, eq=False)
class PremodalCompletion:
    """Forecasts the premodal cohorts' parameters from the modal cohorts' estimates.

    Arrays run over all cohorts. Modes and shapes are NaN outside the modal ones.
    """

    warp: Warp
    coverage: Coverage
    groups: CohortGroups
    deaths: Floats
    exposures: Floats
    modes: Floats
    shapes: Floats

    @cached_property
    def history(self) -> Floats:
        """The mode and upper slope up to the last modal cohort."""
        return np.column_stack([self.modes, self.shapes[:, -1]])[: self.groups.last_modal + 1]

    @cached_property
    def var(self) -> DifferencedVar:
        return fit_differenced_var(self.history)

    @property
    def horizon(self) -> int:
        return len(self.modes) - len(self.history)

    @cached_property
    def lower_bounds(self) -> Floats:
        """Bounds on the lower parameters: their range over the modal cohorts, widened.

        Without bounds, a cohort seen at only a few ages would get a wild curve.
        """
        known = self.shapes[self.coverage.best_seen(self.groups.modal), :-1]
        margin = BOUND_WIDENING * np.ptp(known, axis=0) + LEAST_STEPS
        bounds = np.array([known.min(axis=0) - margin, known.max(axis=0) + margin])
        return bounds.clip(*WIDEST_BOUNDS[:, :-1])

    @cached_property
    def lower_steps(self) -> Floats:
        """The covariance of the lower parameters' change from one cohort to the next.

        It is measured over longer spans, where their drift outweighs the error in each estimate.
        """
        known = self.shapes[self.coverage.best_seen(self.groups.modal), :-1]
        span = min(LONGEST_SPAN, len(known) // 3)
        changes = known[span:] - known[:-span]
        return changes.T @ changes / (span * len(changes)) + np.diag(LEAST_STEPS**2)

    def central(self, starts: Floats) -> tuple[Floats, Floats, bool]:
        """All cohorts' modes and shapes under the central forecast, and whether all converged."""
        modes, shapes, premodal = self.modes.copy(), self.shapes.copy(), self.groups.premodal
        future = self.var.forecast(self.horizon)
        modes[premodal], shapes[premodal], converged = self.complete(future[None], starts[premodal])
        return modes, shapes, converged

    def complete(
        self, futures: Floats, starts: Floats, rng: np.random.Generator | None = None
    ) -> tuple[Floats, Floats, bool]:
        """Fit the premodal cohorts' lower parameters under each future of mode and upper slope.

        With `rng`, their random walk has innovations too. Returns their modes and shapes, path
        after path, and whether all converged.
        """
        paths, premodal = len(futures), self.groups.premodal
        past = np.broadcast_to(self._bridged_history(), (paths, *self.history.shape))
        series = np.concatenate([past, futures], axis=1)[:, premodal]
        modes = series[..., 0].clip(YOUNGEST_MODE, self.warp.ages[-1])
        shapes = np.tile(starts, (paths, 1, 1))
        shapes[..., -1] = series[..., 1].clip(*WIDEST_BOUNDS[:, -1])
        if not premodal.any():
            return modes.ravel(), starts, True
        cohorts = self.deaths[premodal], self.exposures[premodal]
        shapes, converged = fit_chains(
            self.warp, *cohorts, modes, shapes, self.lower_bounds, self._walk(paths, rng)
        )
        return modes.ravel(), shapes.reshape(-1, shapes.shape[-1]), converged

    def _walk(self, paths: int, rng: np.random.Generator | None) -> Walk:
        """Each premodal cohort follows on from the completed cohort before it."""
        completed = np.flatnonzero(self.groups.completed)
        before = completed[np.searchsorted(completed, np.flatnonzero(self.groups.premodal)) - 1]
        linked = self.groups.premodal[before]
        means = np.tile(np.where(linked[:, None], 0, self.shapes[before, :-1]), (paths, 1, 1))
        if rng is not None:
            means += rng.standard_normal(means.shape) @ np.linalg.cholesky(self.lower_steps).T
        return Walk(means, linked, np.linalg.inv(self.lower_steps))

    def _bridged_history(self) -> Floats:
        """The history with its gaps filled by straight lines."""
        cohorts, known = np.arange(len(self.history)), np.flatnonzero(self.groups.modal)
        return np.column_stack([np.interp(cohorts, known, line) for line in self.history[known].T])
