"""Additive outliers in a time series, by the procedure of Chen and Liu (1993).

Estimating an additive outlier jointly with the model is the same as treating its value as a gap.
"""

from collections.abc import Sequence

import numpy as np

from cohortlife.arrays import Floats, Mask
from cohortlife.numerics.arima import Arima, Order, Series, choose_arima, fit_arima

MAD_TO_DEVIATION = 1.4826
LARGEST_SHARE = 0.1
FEWEST_VALUES = 20  # with fewer, the robust scale is too rough to judge by
NEIGHBOURS = 11
LEAST_DEPARTURE = 0.5


def critical_value(count: int) -> float:
    """The threshold of R's tsoutliers: 3 up to 50 values, rising to 4 at 450."""
    return float(np.interp(count, (50, 450), (3.0, 4.0)))


def additive_outliers(series: Series, orders: Sequence[Order], sampling_variances: Floats) -> Mask:
    """Which values are outliers, at most a tenth of them. Only those of full weight are tested.

    A value is never judged more finely than its own sampling variance allows.
    """
    threshold = critical_value(series.count)
    found = np.zeros(len(series.values), dtype=bool)

    if series.count < FEWEST_VALUES:
        return found

    def without(outliers: Mask) -> Series:
        return Series(series.values, series.weights * ~outliers)

    def refit(model: Arima) -> Arima:
        return fit_arima(without(found), model.order, model.unconstrained)

    model = choose_arima(series, orders)
    while found.sum() < int(LARGEST_SHARE * series.count):
        statistics = _statistics(model, sampling_variances)
        if statistics.max() <= threshold:
            break
        found[statistics.argmax()] = True
        model = refit(model)
    if found.any():
        model = choose_arima(without(found), orders)
    # Test each outlier again: it may have stood out only because of one that was found later.
    for position in np.flatnonzero(found):
        found[position] = False
        found[position] = _statistics(refit(model), sampling_variances)[position] > threshold
    return found


def _statistics(model: Arima, sampling_variances: Floats) -> Floats:
    """For each value of full weight, the size of an outlier there over its standard error."""
    regression, tested = model.regression, model.series.weights >= 1
    statistics = np.zeros(len(tested))
    if tested.sum() <= model.order.fewest_values:
        return statistics
    pulses = regression.pulses()[:, tested]
    precisions = np.square(pulses).sum(axis=0)
    sizes = regression.residuals @ pulses / precisions
    scale = _robust_scale(model, tested)
    variances = np.maximum(scale**2 / precisions, sampling_variances[tested])
    # The ordinary year beside a shock of several years looks like an outlier of the other sign.
    stands_out = _departures(model.series, tested) * sizes > LEAST_DEPARTURE * sizes**2
    statistics[tested] = stands_out * np.abs(sizes) / np.sqrt(variances)
    return statistics


def _robust_scale(model: Arima, tested: Mask) -> float:
    """The innovations' standard deviation, from their median absolute deviation."""
    innovations = model.regression.residuals[np.flatnonzero(tested[model.order.d :])]
    return MAD_TO_DEVIATION * float(np.median(np.abs(innovations - np.median(innovations))))


def _departures(series: Series, tested: Mask) -> Floats:
    """How far each value lies from its neighbours' median, once the trend is taken out."""
    times, values = np.flatnonzero(tested), series.values[tested]
    level = values - np.median(np.diff(values) / np.diff(times)) * times
    nearest = np.argsort(np.abs(times[:, None] - times), axis=1, kind="stable")[:, :NEIGHBOURS]
    return level - np.median(level[nearest], axis=1)
