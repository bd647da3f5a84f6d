"""A first-order vector autoregression with a constant, on the differences of a series."""

from dataclasses import dataclass

import numpy as np

from cohortlife.arrays import Floats

LARGEST_ROOT = 0.7
"""A transition is shrunk to this spectral radius. With a root near 1, one odd step at the end of
the series would become the trend."""


@dataclass(frozen=True, eq=False)
class DifferencedVar:
    """step[t] = mean_step + (step[t - 1] - mean_lag) @ transition + innovation[t].

    Centring makes the errors in the constant and the transition independent, and lets the
    transition shrink without moving the trend.
    """

    mean_step: Floats
    mean_lag: Floats
    transition: Floats
    lag_precision: Floats
    """The inverse of the centred lags' cross-products."""
    covariance: Floats
    observations: int
    last_level: Floats
    last_step: Floats

    @property
    def constant(self) -> Floats:
        return self.mean_step - self.mean_lag @ self.transition

    def forecast(self, horizon: int) -> Floats:
        """The central levels, as (time, variable)."""
        shocks = np.zeros((1, horizon, len(self.mean_step)))
        return self._run(self.transition[None], shocks)[0]

    def simulate(self, rng: np.random.Generator, paths: int, horizon: int) -> Floats:
        """Levels as (path, time, variable), with correlated innovations and parameter error.

        Each path draws its parameters from their normal-inverse-Wishart posterior.
        """
        size = len(self.mean_step)
        freedom = self.observations - size - 1
        normals = rng.standard_normal((paths, freedom, size))
        inverse_wishart = np.linalg.inv(normals.mT @ normals / freedom)
        scales = np.linalg.cholesky(inverse_wishart).mT @ _square_root(self.covariance)
        errors = _square_root(self.lag_precision) @ rng.standard_normal((paths, size, size))
        drift_errors = rng.standard_normal((paths, 1, size)) / np.sqrt(self.observations)
        shocks = (drift_errors + rng.standard_normal((paths, horizon, size))) @ scales
        return self._run(_stable(self.transition + errors @ scales), shocks)

    def _run(self, transitions: Floats, shocks: Floats) -> Floats:
        steps = self.mean_step + shocks
        previous = np.broadcast_to(self.last_step, (len(shocks), len(self.last_step)))
        for step in steps.swapaxes(0, 1):
            step += np.vecmat(previous - self.mean_lag, transitions)
            previous = step
        return self.last_level + steps.cumsum(axis=1)


def fit_differenced_var(levels: Floats) -> DifferencedVar:
    """Least squares on (time, variable) levels. Any row but the last may be NaN."""
    differences = np.diff(levels, axis=0)
    known = np.isfinite(differences[1:] + differences[:-1]).all(axis=1)
    steps, lags = differences[1:][known], differences[:-1][known]
    mean_step, mean_lag = steps.mean(axis=0), lags.mean(axis=0)
    steps, lags = steps - mean_step, lags - mean_lag
    precision = np.linalg.pinv(lags.T @ lags, hermitian=True)
    transition = _stable(precision @ lags.T @ steps)
    residuals = steps - lags @ transition
    covariance = residuals.T @ residuals / (len(steps) - levels.shape[1] - 1)
    last_step = np.where(np.isnan(levels[-2]), mean_lag, levels[-1] - levels[-2])
    return DifferencedVar(
        mean_step, mean_lag, transition, precision, covariance, len(steps), levels[-1], last_step
    )


def _stable(transitions: Floats) -> Floats:
    radius = np.abs(np.linalg.eigvals(transitions)).max(axis=-1)
    return transitions * (LARGEST_ROOT / np.maximum(radius, LARGEST_ROOT))[..., None, None]


def _square_root(matrix: Floats) -> Floats:
    """The symmetric root, which unlike Cholesky's exists when a variable never moves."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
