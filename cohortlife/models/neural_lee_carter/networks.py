"""The networks' inputs, and their training by scikit-learn.

Training goes in rounds of a fixed number of steps, so that its time does not grow with the data.
"""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from cohortlife.arrays import Floats, Ints, Mask
from cohortlife.data.surface import Surface
from cohortlife.models.base import State
from cohortlife.models.joint_log_rates import JointLogRates

STEPS_IN_A_ROUND, BATCH = 25, 256
LEARNING_RATE, WEIGHT_DECAY = 0.005, 0.01
SETTLING_ROUNDS, SETTLING_RATE = 3, 0.0007
FEWEST_ROUNDS, MOST_ROUNDS = 8, 24
SMALLEST_SCALE = 1e-6
TREND_SMOOTHING_AGES = 2.0

Network = Any
"""An `MLPRegressor`, whose module is slow to load."""


def population_codes(surfaces: Sequence[Surface]) -> Floats:
    """One-hot sex and region, as (population, code). Where they would not tell a population from
    the others, it is a region of its own."""
    pairs = [(surface.region, surface.sex) for surface in surfaces]
    regions = [
        region if region is not None and pairs.count((region, sex)) == 1 else position
        for position, (region, sex) in enumerate(pairs)
    ]
    columns: tuple[Sequence[object], ...] = ([sex for _, sex in pairs], regions)
    return np.array(
        [[label == own for own in labels] for labels in columns for label in dict.fromkeys(labels)],
        dtype=float,
    ).T


def smoothed_trend(log_rates: Floats, weights: Floats) -> Floats:
    """Each age's yearly change, by least squares on (age, year) log rates with weighted years."""
    from scipy.ndimage import gaussian_filter1d

    if np.count_nonzero(weights) < 2:
        return np.zeros(len(log_rates))
    slopes = np.polyfit(np.arange(len(weights)), log_rates.T, 1, w=np.sqrt(weights))[0]
    # Each age's slope is noisy, and decades magnify the noise between neighbours.
    return gaussian_filter1d(slopes, TREND_SMOOTHING_AGES, mode="nearest")


@dataclass(frozen=True, eq=False)
class Regression:
    """Log rates less each age's line, on year, age and population. Both year and target are scaled.

    Networks that had to learn the lines too would flatten them toward the end of the data.
    Cells are numbered in an order of the populations that the caller's own order does not affect.
    """

    order: Ints
    codes: Floats
    year_scaling: Floats
    """The position of the middle year, and half the span."""
    target_scale: float
    level: Floats
    """(population, age), in the first year."""
    slope: Floats
    """By age, and common to the populations."""
    data: JointLogRates

    @classmethod
    def of(cls, data: JointLogRates, surfaces: Sequence[Surface], start: State | None) -> Self:
        # A peer may have no year before those held out, and then has no cell to train on either.
        totals = data.weights.sum(axis=1, keepdims=True)
        shares = data.weights / np.where(totals > 0, totals, 1)
        slopes = np.array(list(map(smoothed_trend, data.values, data.weights)))
        # Sorted, so that not even rounding depends on the order of the populations.
        slope = np.sort(slopes * totals, axis=0).sum(axis=0) / np.sort(totals, axis=0).sum()
        flattened = data.values - slope[:, None] * np.arange(shares.shape[1])
        level = (flattened * shares[:, None]).sum(axis=-1)
        if start is not None:
            kept = start["order"], start["codes"], start["year_scaling"]
            return cls(*kept, float(start["target_scale"][0]), level, slope, data)
        sizes = [(each.view.deaths.sum(), each.view.exposures.sum()) for each in data.cells]
        order = np.array(sorted(range(len(sizes)), key=lambda at: (sizes[at], surfaces[at].sex)))
        codes = population_codes([surfaces[at] for at in order])[np.argsort(order)]
        first, last = np.flatnonzero(data.year_weights)[[0, -1]]
        squares = ((flattened - level[..., None]) ** 2 * shares[:, None])[order].sum(axis=-1)
        scale = max(float(np.sqrt(squares.mean())), SMALLEST_SCALE)
        year_scaling = np.array([first + last, last - first]) / 2
        return cls(order, codes, year_scaling, scale, level, slope, data)

    def state(self) -> State:
        return {
            "order": self.order,
            "codes": self.codes,
            "year_scaling": self.year_scaling,
            "target_scale": np.array([self.target_scale]),
        }

    def sample(self, rng: np.random.Generator, rounds: int) -> tuple[NDArray[Any], ...]:
        """Inputs, targets and weights for so many rounds. No cell repeats before all have come."""
        ranks, years = np.nonzero(self.data.weights[self.order])
        age_count = self.level.shape[1]
        cells, wanted = len(years) * age_count, rounds * STEPS_IN_A_ROUND * BATCH
        drawn = [rng.permutation(cells) for _ in range(-(-wanted // cells))]
        slabs, ages = np.divmod(np.concatenate(drawn)[:wanted], age_count)
        populations, years = self.order[ranks[slabs]], years[slabs]
        targets = self.data.values[populations, ages, years] - self._line(populations, ages, years)
        return (
            self._inputs(populations, ages, years),
            (targets / self.target_scale).astype(np.float32),
            self.data.weights[populations, years].astype(np.float32),
        )

    def log_rates(self, networks: Sequence[Network], position: int, years: Ints) -> Floats:
        """The networks' mean (age, year) for one population, at these positions of years."""
        ages, at = (grid.ravel() for grid in np.meshgrid(range(self.level.shape[1]), years))
        inputs = self._inputs(np.full(len(ages), position), ages, at)
        mean = np.mean([network.predict(inputs) for network in networks], axis=0, dtype=float)
        logs = self._line(position, ages, at) + self.target_scale * mean
        return logs.reshape(len(years), -1).T

    def _line(self, populations: Ints | int, ages: Ints, years: Ints) -> Floats:
        return self.level[populations, ages] + self.slope[ages] * years

    def _inputs(self, populations: Ints, ages: Ints, years: Ints) -> NDArray[np.float32]:
        age_count, (middle, half_span) = self.level.shape[1], self.year_scaling
        inputs = np.zeros((len(ages), age_count + self.codes.shape[1] + 1), dtype=np.float32)
        inputs[np.arange(len(ages)), ages] = 1
        inputs[:, age_count:-1] = self.codes[populations]
        inputs[:, -1] = (years - middle) / half_span
        return inputs


def training(
    regression: Regression, layers: Sequence[int], seed: Sequence[int]
) -> Iterator[Network]:
    """One network, after each further round."""
    rng = np.random.default_rng(seed)
    network = _untrained(layers, LEARNING_RATE, int(rng.integers(2**32)))
    while True:
        with _interruptible():
            network.partial_fit(*regression.sample(rng, 1))
        yield network


def best_rounds(regression: Regression, held_out: Mask, trial: Iterator[Network]) -> int:
    """After how many rounds a network that has not seen these years forecasts them best."""
    data, years = regression.data, np.flatnonzero(held_out)
    weights = data.error_weights(held_out) * (data.weights.sum(axis=1) > 0)[:, None, None]

    def error(network: Network, at: int) -> float:
        misses = regression.log_rates([network], at, years) - data.values[at][:, years]
        return float((weights[at] * misses**2).sum())

    tried = islice(trial, FEWEST_ROUNDS - 1, MOST_ROUNDS)
    errors = [sum(error(network, at) for at in regression.order) for network in tried]
    return FEWEST_ROUNDS + int(np.argmin(errors))


def weights_of(network: Network) -> Floats:
    return np.concatenate([each.ravel() for each in (*network.coefs_, *network.intercepts_)])


def settled(
    regression: Regression, layers: Sequence[int], seed: Sequence[int], weights: Floats
) -> Network:
    """A network with these weights, after a few rounds of small steps that still its jitter."""
    sample = regression.sample(np.random.default_rng(seed), SETTLING_ROUNDS)
    network = _untrained(layers, SETTLING_RATE, 0)
    with _interruptible():
        # scikit-learn takes no starting weights, so one step lays out the arrays to overwrite.
        network.fit(*(each[:BATCH] for each in sample))
        arrays = [*network.coefs_, *network.intercepts_]
        ends = np.cumsum([array.size for array in arrays])
        for array, values in zip(arrays, np.split(weights, ends[:-1]), strict=True):
            array[...] = values.reshape(array.shape)
        return network.fit(*sample)


def _untrained(layers: Sequence[int], learning_rate: float, seed: int) -> Network:
    from sklearn.neural_network import MLPRegressor

    return MLPRegressor(
        hidden_layer_sizes=tuple(layers),
        alpha=WEIGHT_DECAY,
        batch_size=BATCH,
        learning_rate_init=learning_rate,
        max_iter=1,
        shuffle=False,
        random_state=seed,
        warm_start=True,
    )


@contextmanager
def _interruptible() -> Iterator[None]:
    """scikit-learn turns Ctrl-C into a warning, and returns a half-trained network.

    It also warns of stopping after one pass, which is what is asked of it here.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Stochastic Optimizer: Maximum iterations")
        warnings.filterwarnings("error", "Training interrupted")
        try:
            yield
        except UserWarning as warning:
            raise warning.__context__ or warning from None
