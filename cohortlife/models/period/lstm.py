"""Period indices whose steps a recurrent network predicts (after Nigri and others, 2019)."""

from dataclasses import dataclass

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.errors import FitError
from cohortlife.models.base import State
from cohortlife.models.period.indices import RandomWalk
from cohortlife.numerics import lstm

FEWEST_STEPS = 10
CENTRAL_PAIRS = 32
# What a network under weight decay is taken to spend of the steps' degrees of freedom.
FREEDOM_SPENT = 2


@dataclass(frozen=True, eq=False)
class Lstm(RandomWalk):
    """A walk whose departures from the drift are partly foreseen from the last few."""

    network: Floats
    steps: Floats
    """The past (index, time) steps less the drift, in units of `spreads`."""
    spreads: Floats
    unforeseen: Floats
    """The share of each index's spread that the network leaves as noise."""

    def forecast(self, horizon: int) -> Floats:
        """The mean of fixed pairs of opposite paths. A path without noise can stick in a rut."""
        shape = CENTRAL_PAIRS, horizon, len(self.innovation_root)
        noise = np.random.default_rng(0).standard_normal(shape) @ self.innovation_root
        return self._walk(self.effects[None], np.concatenate([noise, -noise])).mean(axis=0)

    def state(self) -> State:
        return {f"{self.name}_network": self.network}

    def _walk(self, effects: Floats, innovations: Floats) -> Floats:
        noise = np.moveaxis(innovations * self.unforeseen / self.spreads, -1, 0)
        departures = np.moveaxis(lstm.run_on(self.network, self.steps, noise), 0, -1)
        effects = np.broadcast_to(effects, (len(innovations), *effects.shape[1:]))
        return super()._walk(effects, departures * self.spreads)


def fit_lstm(walk: RandomWalk, start: State | None) -> Lstm:
    """Train a network for each index on what the walk's drift leaves of its steps."""
    weights = np.minimum(walk.weights[1:], walk.weights[:-1])
    if (count := np.count_nonzero(weights)) < FEWEST_STEPS:
        raise FitError(
            f"period_order lstm learns from steps between consecutive years. It needs "
            f"{FEWEST_STEPS}, and there are {count}. Add years, or choose random_walk."
        )
    trend = walk.values.copy()
    trend[:, walk.weights < 1] -= walk.effects[:-1].T
    spreads = np.maximum(np.linalg.norm(walk.innovation_root, axis=0), 1e-12)
    steps = (np.diff(trend) - walk.drift[:, None]) / spreads[:, None]
    network = lstm.train(steps, weights, None if start is None else start[f"{walk.name}_network"])
    errors = steps - lstm.predict(network, lstm.windows(steps)[:, :-1])
    share = errors**2 @ weights / np.maximum(steps**2 @ weights, 1e-12)
    unforeseen = np.sqrt(np.minimum(share * count / (count - FREEDOM_SPENT), 1))
    return Lstm(**vars(walk), network=network, steps=steps, spreads=spreads, unforeseen=unforeseen)
