"""The transformation of the age axis, and the likelihood of its parameters.

With u the age less a cohort's mode, the cohort's density is the standard's at its own mode plus
b_lower u + c_lower u^2 + d_lower u^3 below the mode, and plus b_upper u above it. A shape is
those four parameters. Arrays here are (cohort, age).
"""

from dataclasses import dataclass

import numpy as np

from cohortlife.arrays import Floats, Ints
from cohortlife.models.cstad.standard import Standard

SHAPE_NAMES = ("b_lower", "c_lower", "d_lower", "b_upper")
UNWARPED = np.array([1.0, 0.0, 0.0, 1.0])
WIDEST_BOUNDS = np.array([[0.1, -0.2, -0.005, 0.3], [4.0, 0.2, 0.005, 3.0]])
"""Far outside the shapes of national populations. They keep a sparse cohort's fit finite."""


@dataclass(frozen=True, eq=False)
class Warp:
    """The rates that a standard gives on whole ages, the last of which nobody outlives."""

    standard: Standard
    ages: Ints

    def terms(self, modes: Floats) -> Floats:
        """What each parameter multiplies, as (cohort, parameter, age)."""
        offsets = self.ages - modes[:, None]
        below = np.minimum(offsets, 0)
        return np.stack([below, below * below, below * below * below, offsets - below], axis=1)

    def warped_ages(self, modes: Floats, shapes: Floats) -> Floats:
        return self.standard.mode + np.vecmat(shapes, self.terms(modes))

    def rates(self, modes: Floats, shapes: Floats) -> Floats:
        """m = d / L. The scale of the density cancels."""
        densities = np.exp(self.standard.log_density(self.warped_ages(modes, shapes))[0])
        return densities / _years_lived(densities)


def _years_lived(densities: Floats) -> Floats:
    return densities[:, ::-1].cumsum(axis=1)[:, ::-1] - densities / 2


class WarpLikelihood:
    """The Poisson likelihood of each cohort's first `free` shape parameters, the others given."""

    def __init__(
        self,
        warp: Warp,
        deaths: Floats,
        exposures: Floats,
        modes: Floats,
        shapes: Floats,
        free: int,
    ) -> None:
        terms = warp.terms(modes)
        self._standard, self._terms = warp.standard, terms[:, :free]
        self._fixed = warp.standard.mode + np.vecmat(shapes[:, free:], terms[:, free:])
        self._seen = seen = np.flatnonzero(exposures.any(axis=0))[-1] + 1
        self._deaths, self._exposures = deaths[:, :seen], exposures[:, :seen]
        # The product with this matrix is `_years_lived`, at the ages that have data.
        self._lived_from = np.tri(len(warp.ages), seen) - np.eye(len(warp.ages), seen) / 2
        self._densities, self._slopes = np.empty_like(self._fixed), np.empty_like(self._fixed)

    def misfit(self, points: Floats, rows: Ints) -> Floats:
        """Minus the log-likelihood of these cohorts."""
        ages = self._fixed[rows] + np.vecmat(points, self._terms[rows])
        logs, self._slopes[rows] = self._standard.log_density(ages)
        self._densities[rows] = densities = np.exp(logs)
        rates = densities[:, : self._seen] / (densities @ self._lived_from)
        return np.vecdot(self._exposures[rows], rates) - np.vecdot(
            self._deaths[rows], np.log(rates)
        )

    def derivatives(self, rows: Ints) -> tuple[Floats, Floats]:
        """Gradients and Fisher information, at the points that `misfit` last had for these rows."""
        densities, seen = self._densities[rows], self._seen
        lived = densities @ self._lived_from
        of_log_density = self._terms[rows] * self._slopes[rows, None]
        of_density = (of_log_density * densities[:, None]).reshape(-1, densities.shape[1])
        of_lived = (of_density @ self._lived_from).reshape(len(rows), -1, seen)
        jacobian = of_log_density[..., :seen] - of_lived / lived[:, None]
        expected = self._exposures[rows] * densities[:, :seen] / lived
        gradients = np.matvec(jacobian, expected - self._deaths[rows])
        return gradients, (jacobian * expected[:, None]) @ jacobian.mT
