"""Period indices as lines with one bend each (after Renshaw and Haberman, 2003)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cohortlife.arrays import Floats, Ints
from cohortlife.models.base import Parameter
from cohortlife.models.period.indices import Indices

VALUES_BEFORE, VALUES_AFTER = 3, 10
"""The fewest times with weight on each side of a bend."""
UNKNOWNS = 4
"""A level, two slopes and the place of the bend."""


@dataclass(frozen=True, eq=False)
class Hinges(Indices):
    """The lines replace the values, in the past as well. Future values scatter around them."""

    bends: Ints
    coefficients: Floats
    """(index, 3): the level at the bend, and the slopes before and after it."""
    coefficient_roots: Floats
    """(index, 3, 3): roots of their covariances, in units of the scatter's variance."""
    scatter_root: Floats
    """R, where R'R is the covariance of the indices around their lines."""

    @property
    def freedom(self) -> int:
        """How many fewer parameters a line has than an index with a value for each time."""
        return int(np.count_nonzero(self.weights)) - UNKNOWNS

    @property
    def dimension_saved(self) -> int:
        return self.freedom * len(self.values)

    def forecast(self, horizon: int) -> Floats:
        return np.matvec(_design(self.bends, len(self.weights) + horizon), self.coefficients)

    def simulate(self, rng: np.random.Generator, horizon: int, paths: int) -> Floats:
        known = len(self.weights)
        scales = np.sqrt(self.freedom / rng.chisquare(self.freedom, (paths, 1, 1)))
        normals = rng.standard_normal((paths, 3 + horizon, len(self.scatter_root)))
        errors = (scales * normals @ self.scatter_root).mT
        moved = np.matvec(self.coefficient_roots, errors[..., :3])
        future = np.matvec(_design(self.bends, known + horizon)[:, known:], moved) + errors[..., 3:]
        return self.forecast(horizon) + np.pad(future, ((0, 0), (0, 0), (known, 0)))

    def parameters(self, names: Sequence[str]) -> list[Parameter]:
        columns = {
            "drift": self.coefficients[:, 2],
            "drift_before_bend": self.coefficients[:, 1],
            "years_since_bend": len(self.weights) - 1 - self.bends,
            "sd": np.linalg.norm(self.scatter_root, axis=0),
        }
        return [
            Parameter(f"{name}_{what}", float(values[at]))
            for at, name in enumerate(names)
            for what, values in columns.items()
        ]


def fit_hinges(name: str, values: Floats, weights: Floats, precisions: Floats | None) -> Hinges:
    """Weighted least squares at every allowed bend. A refit places its bends afresh.

    With the likelihood's information on each (index, time) value as its precision, the sum of
    squares is the deviance that the line adds, to second order.
    """
    estimated = np.flatnonzero(weights)
    candidates = estimated[VALUES_BEFORE:-VALUES_AFTER]
    if precisions is None:
        precisions = np.broadcast_to(weights, values.shape)
    roots = np.sqrt(precisions / precisions[:, estimated].mean(axis=1, keepdims=True))
    # From here on, arrays begin (index, candidate).
    basis, triangle = np.linalg.qr(roots[:, None, :, None] * _design(candidates, len(weights)))
    response = (roots * values)[:, None]
    projected = np.vecmat(response, basis)
    residuals = response - np.matvec(basis, projected)
    places = (residuals**2).sum(axis=-1).argmin(axis=1)
    best = np.arange(len(values)), places
    inverse = np.linalg.inv(triangle[best])
    scatter = np.asarray(np.linalg.qr(residuals[best].T, "r")) / np.sqrt(len(estimated) - UNKNOWNS)
    scatter = scatter * np.where(np.diag(scatter) < 0, -1, 1)[:, None]
    coefficients = np.matvec(inverse, projected[best])
    return Hinges(name, values, weights, candidates[places], coefficients, inverse, scatter)


def _design(bends: Ints, times: int) -> Floats:
    """(bend, time, 3)."""
    since = np.arange(times) - bends[:, None]
    return np.stack([np.ones(since.shape), np.minimum(since, 0), np.maximum(since, 0)], axis=-1)
