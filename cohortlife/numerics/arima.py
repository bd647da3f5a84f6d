"""ARIMA models of short yearly series, by exact likelihood.

Gaps, the future and the constant are all unknowns of one generalised least-squares regression. Its
solution interpolates and forecasts, and its error is the forecast error, drift error included.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, lapack, solve_triangular

from cohortlife.arrays import Floats
from cohortlife.errors import FitError
from cohortlife.numerics.newton import minimise

LARGEST_CORRELATION = 0.995
FREQUENCIES = 4096
DIFFERENCE_STEP = 1e-6
SPARE_VALUES = 2


class Order(NamedTuple):
    p: int
    d: int
    q: int
    constant: bool = True
    """Whether the differenced series has a mean: for d = 1, a drift."""

    @property
    def fewest_values(self) -> int:
        return self.p + self.d + self.q + self.constant + SPARE_VALUES


@dataclass(frozen=True)
class Series:
    """Values with a weight each. Zero weight is a gap, whatever the value.

    A value of weight w is seen through noise of 1 / w - 1 times the innovations' variance.
    """

    values: Floats
    weights: Floats

    @property
    def count(self) -> int:
        return int(np.count_nonzero(self.weights))

    def extended(self, horizon: int) -> "Series":
        return Series(np.pad(self.values, (0, horizon)), np.pad(self.weights, (0, horizon)))


def residual_freedom(design: Floats, innovations: int) -> tuple[float, float]:
    """The expected residual sum of squares, and its degrees of freedom by Satterthwaite's rule.

    The design's first rows hold unit innovations. The others allow for noise in values of
    fractional weight, and are taken to hold none: if they counted, then giving less weight to
    ordinary years would shrink the variance. With weights of 0 and 1, both are the usual number.
    """
    basis = np.linalg.qr(design)[0][:innovations]
    to_residuals = np.eye(innovations) - basis @ basis.T
    mean = float(np.trace(to_residuals))
    return mean, mean**2 / float(np.square(to_residuals).sum())


class ArimaRegression:
    """A series whitened by given ARMA coefficients, and regressed on its unknowns."""

    def __init__(self, series: Series, order: Order, unconstrained: Floats) -> None:
        self.order, self.unknown = order, np.flatnonzero(series.weights < 1)
        self.values = np.where(series.weights > 0, series.values, 0.0)
        size, gaps = len(self.values), len(self.unknown)
        self.root = _covariance_root(order, unconstrained, size - order.d)
        levels = np.zeros((size, 1 + gaps + order.constant))
        levels[:, 0], levels[self.unknown, np.arange(1, gaps + 1)] = self.values, 1.0
        columns = np.diff(levels, order.d, axis=0)
        columns[:, 1 + gaps :] = 1.0
        whitened = lapack.dtrtrs(self.root, columns, lower=1)[0]
        weights = series.weights[self.unknown]
        noise = np.sqrt(weights / (1 - weights))[:, None] * np.eye(gaps, gaps + order.constant)
        self.design = np.vstack([whitened[:, 1:], noise])
        response = np.concatenate([whitened[:, 0], np.zeros(gaps)])
        self.normal_root = np.linalg.cholesky(self.design.T @ self.design).T
        self.effects = cho_solve(
            (self.normal_root, False), self.design.T @ response, check_finite=False
        )
        self.residuals = response - self.design @ self.effects
        pivots = np.concatenate([self.root.diagonal(), self.normal_root.diagonal()[:gaps]])
        self.log_determinant = 2 * float(np.log(pivots).sum())

    def completed(self, errors: Floats) -> Floats:
        """The series with its unknowns filled in, once for each row of independent errors."""
        effects = self.effects + solve_triangular(self.normal_root, errors.T).T
        paths = np.tile(self.values, (len(errors), 1))
        paths[:, self.unknown] -= effects[:, : len(self.unknown)]
        return paths

    def pulses(self) -> Floats:
        """Column t holds the change in the residuals when 1 is added to value t alone."""
        differences = np.diff(np.eye(len(self.values)), self.order.d, axis=0)
        whitened = solve_triangular(self.root, differences, lower=True)
        pulses = np.pad(whitened, ((0, len(self.unknown)), (0, 0)))
        return pulses - self.design @ cho_solve((self.normal_root, False), self.design.T @ pulses)


@dataclass(frozen=True)
class Arima:
    """A fitted model."""

    series: Series
    order: Order
    unconstrained: Floats
    """The AR and then the MA parameters, on a scale that is always stationary and invertible."""
    unconstrained_precision: Floats
    regression: ArimaRegression

    @property
    def coefficients(self) -> tuple[Floats, Floats]:
        """The AR and MA coefficients, with the signs of R and statsmodels."""
        ar, ma = _polynomials(self.order, self.unconstrained)
        return -ar[1:], ma[1:]

    @property
    def constant(self) -> float:
        return float(self.regression.effects[-1]) if self.order.constant else 0.0

    @property
    def variance(self) -> float:
        """The innovations' variance: by maximum likelihood, where weights are 0 or 1."""
        return self._mean_square / self._freedom_ratios[0]

    @property
    def _mean_square(self) -> float:
        residuals = self.regression.residuals
        return float(residuals @ residuals) / (self.series.count - self.order.d)

    @cached_property
    def _freedom_ratios(self) -> tuple[float, float]:
        """Both results of `residual_freedom`, as ratios to their values under whole weights."""
        mean, freedom = residual_freedom(self.regression.design, len(self.regression.root))
        whole = self.series.count - self.order.d - self.order.constant
        return mean / whole, freedom / whole

    @property
    def aicc(self) -> float:
        count, size = (
            self.series.count - self.order.d,
            len(self.unconstrained) + self.order.constant + 1,
        )
        misfit = count * (np.log(2 * np.pi * max(self._mean_square, 1e-300)) + 1)
        aicc_penalty = 2 * size * count / (count - size - 1) if count > size + 1 else np.inf
        return float(misfit + self.regression.log_determinant + aicc_penalty)

    def forecast(self, horizon: int) -> Floats:
        """The expected series, with its gaps filled and `horizon` more values."""
        regression = ArimaRegression(self.series.extended(horizon), self.order, self.unconstrained)
        return regression.completed(np.zeros((1, len(regression.effects))))[0]

    def simulate(self, rng: np.random.Generator, horizon: int, paths: int) -> Floats:
        """Draws of `forecast` as (path, time), each with its own parameters."""
        count = self.series.count - self.order.d
        share = self._freedom_ratios[1]
        freedom = share * (count - len(self.unconstrained) - self.order.constant)
        scales = np.sqrt(share * count * self.variance / rng.chisquare(freedom, (paths, 1)))
        series = self.series.extended(horizon)
        unknowns = np.count_nonzero(series.weights < 1) + self.order.constant
        errors = scales * rng.standard_normal((paths, unknowns))
        if not self.unconstrained.size:
            return ArimaRegression(series, self.order, self.unconstrained).completed(errors)
        drawn_parameters = rng.multivariate_normal(
            self.unconstrained, np.linalg.inv(self.unconstrained_precision), paths
        )
        draws = zip(drawn_parameters, errors[:, None], strict=True)
        return np.vstack([ArimaRegression(series, self.order, s).completed(e) for s, e in draws])


def fit_arima(series: Series, order: Order, start: Floats | None = None) -> Arima:
    """Maximise the likelihood by Gauss-Newton, from an earlier `Arima.unconstrained` if given."""
    if series.count < order.fewest_values:
        raise FitError(
            f"An ARIMA{tuple(order[:3])} model needs {order.fewest_values} estimated values, and "
            f"there are {series.count}. Widen the ranges or choose a lower order."
        )
    count, size = series.count - order.d, order.p + order.q

    @cache
    def regressed(*unconstrained: float) -> ArimaRegression:
        return ArimaRegression(series, order, np.array(unconstrained))

    def scaled_residuals(unconstrained: Floats) -> Floats:
        """With the variance profiled out, the likelihood depends on their sum of squares alone."""
        regression = regressed(*unconstrained)
        return regression.residuals * np.exp(regression.log_determinant / (2 * count))

    def objective(unconstrained: Floats) -> float:
        return count / 2 * float(np.log(np.square(scaled_residuals(unconstrained)).sum() + 1e-300))

    def derivatives(unconstrained: Floats) -> tuple[Floats, Floats]:
        residuals = scaled_residuals(unconstrained)
        nudged = [
            scaled_residuals(unconstrained + nudge) for nudge in DIFFERENCE_STEP * np.eye(size)
        ]
        slopes = (np.array(nudged) - residuals) / DIFFERENCE_STEP
        variance = residuals @ residuals / count + 1e-300
        # The identity bounds steps and draws where the likelihood is flat, as near a unit root.
        return slopes @ residuals / variance, slopes @ slopes.T / variance + np.eye(size)

    def step(unconstrained: Floats) -> tuple[Floats, float]:
        gradient, precision = derivatives(unconstrained)
        change = -np.linalg.solve(precision, gradient)
        return change, float(-change @ gradient)

    unconstrained = np.zeros(size) if start is None else start
    precision: Floats = np.eye(size)
    if size:
        unconstrained = minimise(
            objective, step, unconstrained, tolerance=1e-4, most_iterations=30
        ).point
        precision = derivatives(unconstrained)[1]
    return Arima(series, order, unconstrained, precision, regressed(*unconstrained))


def choose_arima(series: Series, orders: Iterable[Order]) -> Arima:
    """The fit with the lowest AICc. The orders share one d, and the simplest comes first."""
    simplest, *others = orders
    usable = [simplest, *(order for order in others if order.fewest_values < series.count)]
    return min((fit_arima(series, order) for order in usable), key=lambda fit: fit.aicc)


def _polynomials(order: Order, unconstrained: Floats) -> tuple[Floats, Floats]:
    """The AR and MA lag polynomials, from partial autocorrelations by Levinson's recursion."""

    def polynomial(correlations: Floats) -> Floats:
        lags = np.ones(1)
        for correlation in correlations:
            lags = np.append(lags, 0.0)
            lags = lags - correlation * lags[::-1]
        return lags

    correlations = LARGEST_CORRELATION * np.tanh(unconstrained)
    return polynomial(correlations[: order.p]), polynomial(correlations[order.p :])


def _covariance_root(order: Order, unconstrained: Floats, size: int) -> Floats:
    """The Cholesky factor of the ARMA covariance, which is the transform of its spectrum."""
    if not unconstrained.size:
        return np.eye(size)
    ar, ma = (np.fft.rfft(lags, FREQUENCIES) for lags in _polynomials(order, unconstrained))
    covariances = np.fft.irfft(np.abs(ma / ar) ** 2)[:size]
    covariances[0] *= 1 + 1e-12  # stays definite beside a repeated unit root
    lags = np.arange(size)
    return np.linalg.cholesky(covariances[np.abs(lags[:, None] - lags)])
