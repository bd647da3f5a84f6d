"""A smooth surface whose slopes an asymmetric penalty keeps within bounds."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from cohortlife.arrays import Floats, Mask
from cohortlife.numerics.surface_smoother import Lambdas, SurfaceSmoother
from cohortlife.numerics.tensor_basis import TensorBasis

STIFFNESS = 1e4
"""The weight of each cell's squared distance outside its bounds, beside the deviance."""


@dataclass(frozen=True, eq=False)
class SlopeBounds:
    """Bounds, age by age, on the slope of log mortality in one direction."""

    basis: TensorBasis
    """Turns the surface's coefficients into its slopes."""
    lower: Floats
    upper: Floats
    cells: Mask
    """Where the bounds apply."""

    def excess(self, coefficients: Floats) -> Floats:
        """How far each cell's slope is above its upper bound, or (negative) below its lower."""
        slopes = self.basis.evaluate(coefficients)
        return (slopes - slopes.clip(self.lower[:, None], self.upper[:, None])) * self.cells

    def at_midpoint(self) -> Self:
        """Both bounds at their midpoint, which makes the penalty quadratic."""
        middle = (self.lower + self.upper) / 2
        return replace(self, lower=middle, upper=middle)


@dataclass(frozen=True, eq=False)
class BoundedSmoother(SurfaceSmoother):
    bounds: tuple[SlopeBounds, ...] = field(kw_only=True)
    stiffness: float = field(default=STIFFNESS, kw_only=True)
    _cached_excesses: dict[bytes, list[Floats]] = field(
        default_factory=dict, init=False, repr=False
    )

    @classmethod
    def around(
        cls, free: SurfaceSmoother, bounds: tuple[SlopeBounds, ...], stiffness: float = STIFFNESS
    ) -> Self:
        return cls(
            free.basis,
            free.deaths,
            free.exposures,
            free.free_first_age,
            bounds=bounds,
            stiffness=stiffness,
        )

    def first_guess(self, lambdas: Lambdas, unbounded: Floats) -> Floats:
        """Starting coefficients, from a fit that pulls every slope to the middle of its bounds.

        From the unbounded surface, Newton's method would find only a few binding cells per step.
        """
        at_midpoint = replace(self, bounds=tuple(bound.at_midpoint() for bound in self.bounds))
        return at_midpoint.fit(lambdas, unbounded).coefficients

    def objective(self, coefficients: Floats, lambdas: Lambdas) -> float:
        outside = sum(float(np.vdot(each, each)) for each in self._excesses(coefficients))
        return super().objective(coefficients, lambdas) + self.stiffness * outside / 2

    def derivatives(self, coefficients: Floats, lambdas: Lambdas) -> tuple[Floats, Floats]:
        gradient, hessian = super().derivatives(coefficients, lambdas)
        for bound, excess in zip(self.bounds, self._excesses(coefficients), strict=True):
            gradient += self.stiffness * bound.basis.project(excess)
        return gradient, hessian

    def penalty_curvature(self, coefficients: Floats, lambdas: Lambdas) -> Floats:
        entries = super().penalty_curvature(coefficients, lambdas)
        for bound, excess in zip(self.bounds, self._excesses(coefficients), strict=True):
            entries += bound.basis.gram(self.stiffness * (excess != 0))
        return entries

    def _excesses(self, coefficients: Floats) -> list[Floats]:
        """Each `SlopeBounds.excess`, cached because one Newton step asks for it three times."""
        if (key := coefficients.tobytes()) not in self._cached_excesses:
            self._cached_excesses.clear()
            self._cached_excesses[key] = [bound.excess(coefficients) for bound in self.bounds]
        return self._cached_excesses[key]
