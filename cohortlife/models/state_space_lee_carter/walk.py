"""A random walk with drift that is seen through noise, on statsmodels' Kalman smoother."""

from dataclasses import dataclass

import numpy as np

from cohortlife.arrays import Floats

# Of the first level and the drift. The index is on the scale of a log rate, so these say nothing.
VAGUE_VARIANCES = (100.0, 1.0)


@dataclass(frozen=True, eq=False)
class HiddenWalk:
    """What the observations say of the walk, up to the last year with weight."""

    index: Floats
    index_variances: Floats
    last_state: Floats
    """The filtered level and drift."""
    last_covariance: Floats
    variance: float
    """Of the innovations."""
    next_variance: float
    """A step toward the variance that is most probable."""
    dimension: float
    """The effective number of parameters in the index."""
    freedom: int

    def forecast(self, years: int) -> Floats:
        """The central index over this many years, counted from the first of the data."""
        level, drift = self.last_state
        return np.append(self.index, level + drift * np.arange(1, years - len(self.index) + 1))

    def simulate(self, rng: np.random.Generator, years: int, paths: int) -> Floats:
        """Draws of `forecast` as (path, year), each with its own start, drift and variance."""
        scales = np.sqrt(self.freedom / rng.chisquare(self.freedom, (paths, 1)))
        normals = scales * rng.standard_normal((paths, 2 + years - len(self.index)))
        states = self.last_state + normals[:, :2] @ np.linalg.cholesky(self.last_covariance).T
        steps = states[:, 1:] + np.sqrt(self.variance) * normals[:, 2:]
        return np.hstack([np.tile(self.index, (paths, 1)), states[:, :1] + steps.cumsum(axis=1)])


class WalkSmoother:
    """Smooths any number of series that have these weights, the last of which is positive.

    As in `period/indices.py`, a year of fractional weight keeps its own value, and lies off the
    walk by a variance of (1 - weight) / weight innovations.
    """

    def __init__(self, weights: Floats) -> None:
        from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

        self._seen = weights > 0
        self._looseness = (1 - weights) / np.where(self._seen, weights, np.inf)
        kalman = self._kalman = KalmanSmoother(k_endog=1, k_states=2, k_posdef=1, tolerance=0)
        # statsmodels binds its data once, so each series enters as minus the intercept of zeros.
        kalman.bind(np.where(self._seen, 0.0, np.nan)[:, None])
        kalman["design"] = [[1.0, 0.0]]
        kalman["transition"] = [[1.0, 1.0], [0.0, 1.0]]
        kalman["selection"] = [[1.0], [0.0]]
        kalman.initialize_known(np.zeros(2), np.diag(VAGUE_VARIANCES))

    def smooth(self, values: Floats, noises: Floats, variance: float) -> HiddenWalk:
        """Given each year's value, the variance of its noise, and that of the innovations."""
        off_walk = variance * self._looseness
        self._kalman["obs_intercept"] = -values[None]
        self._kalman["obs_cov"] = (noises + off_walk)[None, None]
        self._kalman["state_cov"] = [[variance]]
        found = self._kalman.smooth()
        level, spread = found.smoothed_state[0], found.smoothed_state_cov[0, 0].clip(0)
        gain = off_walk / (off_walk + noises)
        index_variances = (1 - gain) ** 2 * spread + gain * noises
        innovations = found.smoothed_state_disturbance[0]
        resolved = (1 - found.smoothed_state_disturbance_cov[0, 0] / variance).sum()
        return HiddenWalk(
            index=level + gain * (values - level),
            index_variances=index_variances,
            last_state=found.filtered_state[:, -1].copy(),
            last_covariance=found.filtered_state_cov[..., -1].copy(),
            variance=variance,
            # Fellner and Schall's update, which is far quicker than EM's. The added variance is a
            # prior proportional to the deviation: the bare likelihood often peaks at zero.
            next_variance=float((innovations @ innovations + variance) / max(resolved, 0.5)),
            dimension=float((index_variances / noises)[self._seen].sum()),
            freedom=int(self._seen.sum()) - 2,
        )
