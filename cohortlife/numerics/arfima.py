"""Stationary ARFIMA models: (1 - B)^d (y - mean) is an ARMA process, with d from 0 to 0.5.

statsmodels has no fractional difference. The one here takes the series to be at its mean before it
starts, so its Jacobian is 1 and likelihoods can be compared across d.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy.linalg import solve_triangular

from cohortlife.arrays import Floats
from cohortlife.numerics.arima import Arima, ArimaRegression, Order, Series, choose_arima, fit_arima
from cohortlife.numerics.low_rank import TINY, interpolate_gaps

D_GRID = np.linspace(0.05, 0.45, 9).round(2)
"""A few decades of data fix d no more closely than this."""


def fractional_difference(values: Floats, d: float) -> Floats:
    """(1 - B)^d of a series that is zero before it starts. A negative d undoes it."""
    lags = np.arange(1, len(values))
    return np.convolve(values, np.cumprod(np.append(1.0, (lags - 1 - d) / lags)))[: len(values)]


@dataclass(frozen=True, eq=False)
class Arfima:
    """A fitted model, and the series that it continues."""

    series: Series
    mean: float
    d: float
    arma: Arima
    """Of the fractional differences, with no constant."""

    def forecast(self, horizon: int) -> Floats:
        """The expected series, with its gaps filled and `horizon` more values."""
        return self._continued(self.arma, self.mean, np.zeros(self.unseen + horizon))

    def draw(self, shapes: Floats, scale: float, errors: Floats) -> Floats:
        """One future, from standard normals for the ARMA terms, and for the mean and each step."""
        arma = self.arma
        drawn = arma.unconstrained + self._shape_root @ shapes[: len(arma.unconstrained)]
        errors = scale * np.sqrt(arma.variance) * errors
        mean = self.mean + self._error_of_mean * errors[0]
        return self._continued(replace(arma, unconstrained=drawn), mean, errors[1:])

    @property
    def unseen(self) -> int:
        """How many values follow the last that has a weight. They are forecast like the future."""
        return int(np.argmax(self.series.weights[::-1] > 0))

    @cached_property
    def _past(self) -> Floats:
        """The series up to its last weight, with gaps filled and noisy values smoothed."""
        steps = _differenced(self.series, self.mean, self.d)
        regression = ArimaRegression(steps, self.arma.order, self.arma.unconstrained)
        completed = regression.completed(np.zeros((1, len(regression.effects))))[0]
        past = _joined(self.series) + completed - steps.values
        return np.asarray(past[: len(past) - self.unseen])

    @cached_property
    def _shape_root(self) -> Floats:
        return np.linalg.cholesky(np.linalg.inv(self.arma.unconstrained_precision))

    @cached_property
    def _error_of_mean(self) -> float:
        """Its standard error by generalised least squares, in units of the innovations'."""
        root = self.arma.regression.root
        ones = fractional_difference(np.ones(len(root)), self.d)
        return float(1 / np.linalg.norm(solve_triangular(root, ones, lower=True)))

    def _continued(self, arma: Arima, mean: float, innovations: Floats) -> Floats:
        from scipy.signal import lfilter  # slow to import

        ar, ma = arma.coefficients
        ar, ma = np.append(1.0, -ar), np.append(1.0, ma)
        earlier = lfilter(ar, ma, fractional_difference(self._past - mean, self.d))
        steps = lfilter(ma, ar, np.append(earlier, innovations))
        return mean + fractional_difference(steps, -self.d)


def fit_arfima(series: Series, d: float, order: Order, start: Floats | None = None) -> Arfima:
    """Fit the ARMA part at a given d, from an earlier `Arima.unconstrained` if given."""
    mean = float(np.average(_joined(series), weights=series.weights))
    arma = fit_arima(_differenced(series, mean, d), order._replace(constant=False), start)
    return Arfima(series, mean, d, arma)


def choose_arfima(series: Series, orders: Sequence[Order]) -> Arfima:
    """Take a first d with an AR(2), choose the order there by AICc, then profile d again."""
    mean = float(np.average(_joined(series), weights=series.weights))
    steps = [_differenced(series, mean, d) for d in D_GRID]
    position = int(np.argmin([_misfit_of_ar2(each) for each in steps]))
    chosen = choose_arima(steps[position], [order._replace(constant=False) for order in orders])

    @cache
    def profiled(at: int) -> Arima:
        return fit_arima(steps[at], chosen.order, chosen.unconstrained)

    while True:
        nearby = [at for at in (position, position - 1, position + 1) if 0 <= at < len(steps)]
        if (best := min(nearby, key=lambda at: profiled(at).aicc)) == position:
            return Arfima(series, mean, float(D_GRID[best]), profiled(best))
        position = best


def simulate_together(
    models: Sequence[Arfima], rng: np.random.Generator, horizon: int, paths: int
) -> Floats:
    """Futures as (path, series, time), whose innovations are correlated as the residuals are.

    The series have one length and one `unseen`. They share the draws behind their ARMA terms and
    scales, so that two series which mirror each other do so in every future.
    """
    residuals = np.array(
        [model.arma.regression.residuals[: len(model.series.values)] for model in models]
    )
    # Rows of unit length are a root of the correlations, however many series there are.
    root = residuals / np.maximum(np.linalg.norm(residuals, axis=1, keepdims=True), TINY)
    errors = root @ rng.standard_normal((paths, root.shape[1], 1 + models[0].unseen + horizon))
    sizes = [len(model.arma.unconstrained) for model in models]
    shapes = rng.standard_normal((paths, max(sizes)))
    freedom = min(model.arma.series.count for model in models) - max(sizes)
    scales = np.sqrt(freedom / rng.chisquare(freedom, paths))
    return np.array(
        [
            [model.draw(shape, scale, own) for model, own in zip(models, path, strict=True)]
            for shape, scale, path in zip(shapes, scales, errors, strict=True)
        ]
    )


def _joined(series: Series) -> Floats:
    return interpolate_gaps(series.values, series.weights > 0)


def _differenced(series: Series, mean: float, d: float) -> Series:
    """The difference needs every value, so it crosses a gap on a straight line."""
    return Series(fractional_difference(_joined(series) - mean, d), series.weights)


def _misfit_of_ar2(series: Series) -> float:
    rows = np.lib.stride_tricks.sliding_window_view(series.values, 3)
    rows = rows * np.sqrt(series.weights[2:, None])
    lags, values = rows[:, :2], rows[:, 2]
    return float(np.square(values - lags @ np.linalg.lstsq(lags, values)[0]).sum())
