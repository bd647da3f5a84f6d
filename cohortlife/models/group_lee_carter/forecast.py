"""The indices of a group as time series with correlated innovations, and the rates they give."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.models.base import Fitted, State
from cohortlife.models.group_lee_carter.likelihood import GroupLikelihood, log_rates
from cohortlife.models.period.base import JumpOff
from cohortlife.models.period.indices import Arimas, Indices, PeriodOrder, fit_indices
from cohortlife.models.period.li_lee import OWN_ORDER
from cohortlife.numerics.correlated import CorrelatedDraws
from cohortlife.numerics.families import LARGEST_LOG_RATE
from cohortlife.numerics.predictor import Vectors

Key = tuple[str, int]
"""An index's name, and the number of the group of populations that has it."""
Futures = tuple[Mapping[Key, Floats], Floats | float]
"""Each series as (..., 1, year), and the reference's rates as (..., age, cohort)."""


@dataclass(frozen=True, eq=False)
class GroupIndices:
    """A time-series model for each index that the populations with tables need."""

    series: Mapping[Key, Indices]
    leaders: Mapping[Key, Key]
    """For a series that is a gap from another, that other."""

    @classmethod
    def fit(
        cls,
        likelihood: GroupLikelihood,
        vectors: Vectors,
        tabled: int,
        start: State | None,
        *,
        period_order: PeriodOrder,
        deviations_revert: bool,
        leader: int | None,
    ) -> Self:
        """With a `leader`, only that population's index walks, and the others revert to it."""
        series: dict[Key, Indices] = {}
        leaders: dict[Key, Key] = {}
        for product in likelihood.structure.products:
            name, sharing = product.index, product.index_sharing
            groups = likelihood.cells.groups(sharing)
            all_weights = likelihood.cells.index_weights(sharing)
            for at in [*([] if leader is None else [leader]), *range(tabled)]:
                if (key := (name, int(groups[at]))) in series:
                    continue
                values, weights = vectors[name][at], all_weights[at]
                order = period_order if sharing == "all" else "random_walk"
                if leader is not None and at != leader:
                    leaders[key] = name, leader
                    values = values - series[name, leader].forecast(0)
                    led = all_weights[leader]
                    weights = np.where(led > 0, np.minimum(weights, led), weights)
                if key in leaders or (product.deviation and deviations_revert):
                    order = OWN_ORDER
                label = "period" if sharing == "all" else f"{name}_{key[1]}"
                series[key] = fit_indices(values, weights, order, start, name=label)
        return cls(series, leaders)

    def forecast(self, horizon: int) -> dict[Key, Floats]:
        return self._led({key: each.forecast(horizon) for key, each in self.series.items()})

    def simulate(self, rng: np.random.Generator, horizon: int, paths: int) -> dict[Key, Floats]:
        """The walks are correlated with each other, and so are the stationary series.

        Each is fitted alone, since populations may give weight to different years.
        """
        drawn = {}
        for stationary in (False, True):
            keys = [k for k, each in self.series.items() if (_root(each) is not None) == stationary]
            if keys:
                draws = CorrelatedDraws(rng, _correlation_root([self.series[k] for k in keys]))
                for at, key in enumerate(keys):
                    drawn[key] = self.series[key].simulate(draws.generator(at), horizon, paths)
        return self._led(drawn)

    def root(self, key: Key) -> float | None:
        """A series' autoregressive coefficient, or None if it trends."""
        return _root(self.series[key])

    def _led(self, paths: dict[Key, Floats]) -> dict[Key, Floats]:
        for key, leader in self.leaders.items():
            gaps = self.series[key]
            known = np.s_[..., : len(gaps.weights)]
            paths[key] = paths[key] + paths[leader]
            # A year that the leader lacks is no less known for the others.
            own = gaps.values + self.series[leader].forecast(0)
            np.copyto(paths[key][known], own, where=gaps.weights > 0)
        return paths


def _root(series: Indices) -> float | None:
    if isinstance(series, Arimas) and series.name != "period":
        return float(series.models[0].coefficients[0][0])
    return None


def _correlation_root(series: Sequence[Indices]) -> Floats:
    """The innovations of each series at unit length, whose inner products are the correlations."""
    rows = []
    for each in series:
        root, values = _root(each), each.values[0]
        steps = values[1:] - (1.0 if root is None else root) * values[:-1]
        weights = np.minimum(each.weights[1:], each.weights[:-1])
        rows.append(np.sqrt(weights) * (steps - steps @ weights / max(weights.sum(), 1e-300)))
    # The identity makes a series that has no two years in a row independent of the others.
    products = np.array(rows) @ np.array(rows).T
    products += np.diag(np.where(products.diagonal() > 0, 1e-9 * products.diagonal(), 1.0))
    return np.linalg.cholesky(products) / np.sqrt(products.diagonal())[:, None]


@dataclass(frozen=True, eq=False)
class GroupForecaster:
    """Turns futures of the indices into the rates of any population in the likelihood."""

    likelihood: GroupLikelihood
    vectors: Vectors
    indices: GroupIndices
    jump_off: JumpOff
    reference: Fitted | None = None
    """The fit whose rates all others are relative to."""

    @cached_property
    def central(self) -> Futures:
        return self.indices.forecast(self._horizon), self.reference.rates if self.reference else 1.0

    def simulate(self, rng: np.random.Generator, paths: int) -> Futures:
        reference = self.reference.simulate(rng, paths) if self.reference else 1.0
        return self.indices.simulate(rng, self._horizon, paths), reference

    def keys(self, at: int) -> Iterator[Key]:
        """The indices of one population."""
        for product in self.likelihood.structure.products:
            yield product.index, int(self.likelihood.cells.groups(product.index_sharing)[at])

    def rates(self, at: int, futures: Futures) -> Floats:
        """One population's rates as (..., age, cohort)."""
        view = self.likelihood.cells.views[at]
        rates = view.by_cohort(self._by_year(at, futures[0])) * futures[1]
        if self.jump_off == "fitted":
            return rates
        fitted = self._by_year(at, self.central[0])[:, : len(view.years)]
        factors = view.jump_off_factors(fitted * self.likelihood.multiplier, self.jump_off)
        return view.jump_off(rates, factors)

    def _by_year(self, at: int, indices: Mapping[Key, Floats]) -> Floats:
        vectors = {name: values[at] for name, values in self.vectors.items()}
        vectors |= {key[0]: indices[key] for key in self.keys(at)}
        predictor = log_rates(self.likelihood.structure.products, vectors)
        return np.exp(np.minimum(predictor, LARGEST_LOG_RATE))

    @property
    def _horizon(self) -> int:
        return self.likelihood.cells.views[0].horizon
