"""The ratio of actual to expected deaths, learned from age, year and cohort by scikit-learn."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Literal

import numpy as np
from threadpoolctl import ThreadpoolController

from cohortlife.arrays import Floats, Ints
from cohortlife.numerics.poisson import unit_deviances

Learner = Literal["tree", "forest", "boosting"]

DEPTHS = {"tree": (1, 2, 4, 6, 8, 12), "forest": (1, 2, 4, 6, 8, 12), "boosting": (1, 2, 3, 4)}
FOREST_TREES = 20
BOOSTING_ROUNDS, LEARNING_RATE = 20, 0.3
LEAF_DEATHS = 200
"""The fewest expected deaths in a leaf, counted for a forest in each tree's resample. Boosting
instead shrinks each leaf by as many."""
HELD_OUT_EVERY = 4
DIMENSION_DRAWS = 3


@dataclass(frozen=True, eq=False)
class Learning:
    """A learner, and the (age, year) cells that it learns from."""

    learner: Learner
    seed: int
    ages: Ints
    years: Ints
    deaths: Floats
    expected: Floats
    weights: Floats

    def ratios(self, depth: int) -> Floats:
        """The learned ratio in every cell, with or without weight."""
        ages, years = np.meshgrid(self.ages, self.years, indexing="ij")
        features = np.stack([ages, years, years - ages], axis=-1).astype(float)
        sizes = self.weights * self.expected
        seen = sizes > 0
        if not self.deaths[seen].any():
            return np.ones(seen.shape)
        regressor = self._regressor(depth, sizes.sum())
        # Threads only slow so small a problem, and workers already share the cores.
        with _thread_pools().limit(limits=1, user_api="openmp"):
            regressor.fit(features[seen], self.deaths[seen] / self.expected[seen], sizes[seen])
            return regressor.predict(features.reshape(-1, 3)).reshape(seen.shape)

    def best_depth(self) -> int:
        """The depth of least deviance in whole years that the learner has not seen."""
        held_out = np.zeros(len(self.years), dtype=bool)
        held_out[np.flatnonzero(self.weights.any(axis=0))[::-HELD_OUT_EVERY]] = True
        rest = replace(self, weights=self.weights * ~held_out)

        def deviance(depth: int) -> float:
            deviances = unit_deviances(self.deaths, self.expected * rest.ratios(depth))
            return float((self.weights * deviances)[:, held_out].sum())

        return min(DEPTHS[self.learner], key=deviance)

    def effective_dimension(self, depth: int, ratios: Floats) -> float:
        """The covariance of simulated deaths with the log ratios learned from them.

        Unlike a count of leaves, it allows for shrinkage and for the search for splits.
        """
        rng, means = np.random.default_rng(self.seed), self.expected * ratios
        total = 0.0
        for _ in range(DIMENSION_DRAWS):
            first, second = rng.poisson(means, (2, *means.shape)).astype(float)
            one, other = (replace(self, deaths=each).ratios(depth) for each in (first, second))
            total += (self.weights * (first - second) * np.log(one / other)).sum() / 2
        return max(total / DIMENSION_DRAWS, 0.0)

    def _regressor(self, depth: int, expected_deaths: float) -> Any:
        from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
        from sklearn.tree import DecisionTreeRegressor

        common = {"max_depth": depth, "random_state": self.seed}
        if self.learner == "boosting":
            return HistGradientBoostingRegressor(
                loss="poisson",
                max_iter=BOOSTING_ROUNDS,
                learning_rate=LEARNING_RATE,
                l2_regularization=LEAF_DEATHS,
                min_samples_leaf=5,
                early_stopping=False,
                **common,
            )
        share = min(LEAF_DEATHS / expected_deaths, 0.5)
        trees = {"criterion": "poisson", "min_weight_fraction_leaf": share, **common}
        if self.learner == "tree":
            return DecisionTreeRegressor(**trees)
        return RandomForestRegressor(FOREST_TREES, max_features=2, **trees)


@cache
def _thread_pools() -> ThreadpoolController:
    """First called once scikit-learn is loaded, so that it finds that library's pool."""
    return ThreadpoolController()
