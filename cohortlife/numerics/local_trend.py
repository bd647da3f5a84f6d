"""The local linear trend with a random-walk level, a fixed slope and observation noise."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cohortlife.arrays import Floats, Ints

LEVEL_SHARES = 1 / (1 + np.logspace(4, -4, 65))
"""The candidates for the level's share of the two variances."""


@dataclass(frozen=True)
class LocalTrend:
    """Several series' states at their last time. They have one ratio of the two variances."""

    level: Floats
    slope: Floats
    variance: Floats
    """The sum of the level's variance and the noise's."""
    level_share: float
    level_error: float
    """The level's standard error given the slope, in units of the root of `variance`."""
    slope_error: float
    """The slope's standard error, in the same units."""
    slope_lag: float
    """How far an error in the slope moves the estimate of the level."""
    innovations: Floats
    """Standardised one-step errors, as (time, series)."""

    def forecast(self, horizons: Ints) -> Floats:
        """The level of each series at its own horizon."""
        return self.level + horizons * self.slope

    def simulate(self, horizons: Ints, normals: Floats) -> Floats:
        """Levels as (path, series), with the errors in the last level and the slope included.

        `normals` holds standard normal draws as (path, 2 + longest horizon). All series use the
        same draws, and the caller can correlate them with another trend's.
        """
        walk = np.sqrt(self.level_share) * np.cumsum(normals[:, 2:], axis=1)[:, horizons - 1]
        drift = self.slope_error * normals[:, [1]] * (horizons + self.slope_lag)
        errors = self.level_error * normals[:, [0]] + drift + walk
        return self.forecast(horizons) + np.sqrt(self.variance) * errors


def fit_local_trend(times: Ints, series: Floats) -> LocalTrend:
    """Maximise the diffuse likelihood of series (time, series) seen at three or more times.

    The differences of a series are its slope times the gaps, plus errors whose covariance is
    share * gaps + (1 - share) * a tridiagonal matrix. One eigendecomposition makes that diagonal
    for every share, so that no filter has to run.
    """
    gaps = np.diff(times).astype(float)
    size = len(gaps)
    noise, eigenvalues, rotation = _decomposed_noise(tuple(gaps.tolist()))
    steps = np.diff(series, axis=0)
    changes, spans = rotation @ steps, rotation @ gaps

    precisions = 1 / (LEVEL_SHARES[:, None] + np.outer(1 - LEVEL_SHARES, eigenvalues))
    information = precisions @ spans**2
    slopes = (precisions * spans) @ changes / information[:, None]
    squares = precisions @ changes**2 - information[:, None] * slopes**2
    variances = np.maximum(squares / (size - 1), 1e-20)
    deviances = (size - 1) * np.log(variances).mean(axis=1) - np.log(precisions).sum(axis=1)
    best = np.argmin(deviances + np.log(information))

    share, slope = float(LEVEL_SHARES[best]), slopes[best]
    # The last level is the last value less its noise, which only the last difference holds.
    gain = (1 - share) * rotation[:, -1] * precisions[best]
    factor = np.linalg.cholesky(share * np.diag(gaps) + (1 - share) * noise)
    errors = np.linalg.solve(factor, steps - np.outer(gaps, slope))
    return LocalTrend(
        level=series[-1] - gain @ (changes - np.outer(spans, slope)),
        slope=slope,
        variance=variances[best],
        level_share=share,
        level_error=float(np.sqrt((1 - share) * (1 - gain @ rotation[:, -1]))),
        slope_error=float(information[best] ** -0.5),
        slope_lag=float(gain @ spans),
        innovations=errors / np.sqrt(variances[best]),
    )


@lru_cache(maxsize=4)
def _decomposed_noise(gaps: tuple[float, ...]) -> tuple[Floats, Floats, Floats]:
    """The tridiagonal matrix, its eigenvalues relative to the gaps, and the rotation to them."""
    roots, size = np.sqrt(gaps), len(gaps)
    noise = 2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)
    eigenvalues, vectors = np.linalg.eigh(noise / np.outer(roots, roots))
    return noise, eigenvalues, vectors.T / roots
