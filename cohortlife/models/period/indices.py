"""Period and cohort indices as time series: fit, forecast and simulate one or several.

Values are (index, time), with one weight for each time. A time of weight zero is a gap, which is
filled in. One of fractional weight keeps its own value, but counts as a noisy observation of the
trend, so it moves the drift and the start of the forecast less.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from cohortlife.arrays import Floats
from cohortlife.errors import FitError, InputError
from cohortlife.models.base import Parameter, State
from cohortlife.numerics.arima import (
    Arima,
    Order,
    Series,
    choose_arima,
    fit_arima,
    residual_freedom,
)

Lags = Annotated[int, Field(ge=0, le=5)]
ArimaOrder = tuple[Lags, Annotated[int, Field(ge=0, le=2)], Lags]
"""(p, d, q). The model has a mean if d is 0, a drift if d is 1, and neither if d is 2."""
PeriodOrder = (
    Literal["random_walk", "aicc", "lstm", "hinge"]
    | ArimaOrder
    | Annotated[tuple[ArimaOrder, ...], Field(min_length=1, max_length=20)]
)

_FEWEST_VALUES = {"lstm": 15, "hinge": 14}
_LAGS = ((0, 0), (1, 0), (0, 1), (1, 1), (2, 0), (0, 2))
TRENDING = tuple(Order(p, 1, q) for p, q in _LAGS)
STATIONARY = tuple(Order(p, 0, q) for p, q in _LAGS)


@dataclass(frozen=True, eq=False)
class Indices(ABC):
    """Indices with a fitted time-series model."""

    name: str
    """The prefix of the names in `state` and `choices`."""
    values: Floats
    weights: Floats

    @abstractmethod
    def forecast(self, horizon: int) -> Floats:
        """The central (index, time): the values with their gaps filled, and `horizon` more."""

    @abstractmethod
    def simulate(self, rng: np.random.Generator, horizon: int, paths: int) -> Floats:
        """Draws of `forecast` as (path, index, time), each with its own drift and parameters."""

    @abstractmethod
    def parameters(self, names: Sequence[str]) -> list[Parameter]:
        """The time-series parameters, given the name of each index."""

    @property
    def dimension_saved(self) -> int:
        """How many parameters are saved if `forecast` replaces the past values by a shape."""
        return 0

    def state(self) -> State:
        """What `fit_indices` needs as its `start`."""
        return {}

    def choices(self) -> dict[str, Any]:
        """The orders in use, as the option would give them."""
        return {}

    def _restore_observed(self, series: Floats) -> Floats:
        np.copyto(series[..., : len(self.weights)], self.values, where=self.weights > 0)
        return series


@dataclass(frozen=True, eq=False)
class RandomWalk(Indices):
    """A multivariate random walk with drift, by generalised least squares."""

    effects: Floats
    """(effect, index): how far each time of weight below 1 lies off the walk, then the drift."""
    effect_root: Floats
    """A root of the effects' covariance, in units of the innovations'."""
    innovation_root: Floats
    """R, where R'R is the covariance of the innovations."""
    freedom: float
    """The degrees of freedom of that covariance."""

    @property
    def drift(self) -> Floats:
        return self.effects[-1]

    def forecast(self, horizon: int) -> Floats:
        if not horizon and self.weights.all():
            return self.values.copy()
        return self._walk(self.effects[None], np.zeros((1, horizon, len(self.values))))[0]

    def simulate(self, rng: np.random.Generator, horizon: int, paths: int) -> Floats:
        freedom, unknowns = self.freedom, len(self.effects)
        scales = np.sqrt(freedom / rng.chisquare(freedom, (paths, 1, 1)))
        normals = rng.standard_normal((paths, unknowns + horizon, len(self.innovation_root)))
        errors = scales * normals @ self.innovation_root
        effects = self.effects + self.effect_root @ errors[:, :unknowns]
        return self._walk(effects, errors[:, unknowns:])

    def parameters(self, names: Sequence[str]) -> list[Parameter]:
        spreads = np.sqrt((self.innovation_root**2).sum(axis=0))
        return [
            Parameter(f"{name}_{what}", float(value))
            for name, drift, spread in zip(names, self.drift, spreads, strict=True)
            for what, value in (("drift", drift), ("sd", spread))
        ]

    def _walk(self, effects: Floats, innovations: Floats) -> Floats:
        past = self.values.T[None].repeat(len(effects), axis=0)
        if len(self.effects) > 1:
            past[:, self.weights < 1] -= effects[:, :-1]
        future = past[:, -1:] + (effects[:, -1:] + innovations).cumsum(axis=1)
        return self._restore_observed(np.concatenate([past, future], axis=1).mT)


@dataclass(frozen=True, eq=False)
class Arimas(Indices):
    """An independent ARIMA model for each index."""

    models: Sequence[Arima]

    def forecast(self, horizon: int) -> Floats:
        return self._restore_observed(np.array([model.forecast(horizon) for model in self.models]))

    def simulate(self, rng: np.random.Generator, horizon: int, paths: int) -> Floats:
        draws = [model.simulate(rng, horizon, paths) for model in self.models]
        return self._restore_observed(np.stack(draws, axis=1))

    def parameters(self, names: Sequence[str]) -> list[Parameter]:
        found = {}
        for name, model in zip(names, self.models, strict=True):
            if model.order.constant:
                found[f"{name}_{'drift' if model.order.d else 'mean'}"] = model.constant
            for part, values in zip(("ar", "ma"), model.coefficients, strict=True):
                found |= {f"{name}_{part}{lag}": value for lag, value in enumerate(values, 1)}
            found[f"{name}_sd"] = np.sqrt(model.variance)
        return [Parameter(name, float(value)) for name, value in found.items()]

    def state(self) -> State:
        return {
            f"{self.name}_orders": np.array([model.order for model in self.models], dtype=int),
            f"{self.name}_shapes": np.concatenate([model.unconstrained for model in self.models]),
        }

    def choices(self) -> dict[str, Any]:
        orders = [list(model.order[:3]) for model in self.models]
        return {f"{self.name}_order": orders if len(orders) > 1 else orders[0]}


def fit_indices(
    values: Floats,
    weights: Floats,
    order: PeriodOrder = "random_walk",
    start: State | None = None,
    *,
    name: str = "period",
    candidates: Sequence[Order] = TRENDING,
    fewest: int = TRENDING[0].fewest_values,
    precisions: Floats | None = None,
) -> Indices:
    """Fit (index, time) values. `aicc` chooses among the candidates, simplest first.

    With `start`, a mapping that holds an earlier fit's `state`, keep that fit's orders. A hinge
    weighs the values by any (index, time) `precisions`.
    """
    values = np.where(weights > 0, values, 0.0)
    if order == "random_walk":
        return _fit_random_walk(name, values, weights, fewest)
    if order in ("lstm", "hinge") and (count := np.count_nonzero(weights)) < fewest_values(order):
        raise FitError(
            f"period_order {order} needs {fewest_values(order)} years with an index, and there "
            f"are {count}. Widen the years, or choose random_walk."
        )
    # These two build on this module, and autograd is loaded only when it is used.
    if order == "lstm":
        from cohortlife.models.period.lstm import fit_lstm

        return fit_lstm(_fit_random_walk(name, values, weights, fewest), start)
    if order == "hinge":
        from cohortlife.models.period.hinge import fit_hinges

        return fit_hinges(name, values, weights, precisions)
    series = [Series(row, weights) for row in values]
    if start is not None:
        orders = [Order(*row) for row in start[f"{name}_orders"].tolist()]
        shapes = np.split(start[f"{name}_shapes"], np.cumsum([o.p + o.q for o in orders])[:-1])
        models = list(map(fit_arima, series, orders, shapes))
    elif order == "aicc":
        models = [choose_arima(each, candidates) for each in series]
    else:
        check_order_count(order, len(series))
        models = list(map(fit_arima, series, _given(order) * len(series)))
    return Arimas(name, values, weights, models)


def fewest_values(order: PeriodOrder) -> int:
    """How many times with weight the time-series model needs."""
    if order in ("lstm", "hinge"):
        return _FEWEST_VALUES[str(order)]
    return max(each.fewest_values for each in _given(order))


def check_order_count(order: PeriodOrder, indices: int) -> None:
    """Refuse a list of orders that does not match the model's indices."""
    if (given := len(_given(order))) not in (1, indices):
        raise InputError(
            "model.period_order",
            f"period_order lists {given} orders, and the model's period indices number {indices}. "
            "Give one order for all, or one for each.",
        )


def _given(order: PeriodOrder) -> list[Order]:
    if isinstance(order, str):
        return [TRENDING[0]]
    return [Order(p, d, q, d < 2) for p, d, q in np.reshape(order, (-1, 3)).tolist()]


def _fit_random_walk(name: str, values: Floats, weights: Floats, needed: int) -> RandomWalk:
    if (count := int(np.count_nonzero(weights))) < needed:
        raise FitError(
            f"A random walk with drift needs {needed} estimated values, and there are {count}. "
            "Widen the ranges."
        )
    design, effect_root, divisor, freedom = _walk_design(tuple(weights.tolist()))
    response = np.zeros((len(design), len(values)))
    response[: len(weights) - 1] = (values[:, 1:] - values[:, :-1]).T
    effects = effect_root @ (effect_root.T @ (design.T @ response))
    residuals = (response - design @ effects) / np.sqrt(divisor)
    if len(values) == 1:  # then the root is a norm, which is far quicker to take
        root = np.sqrt(residuals.T @ residuals)
    else:
        root = np.asarray(np.linalg.qr(residuals, "r"))
        # With a positive diagonal, the same draws move similar populations' indices the same way.
        root = root * np.where(np.diag(root) < 0, -1, 1)[:, None]
    return RandomWalk(name, values, weights, effects, effect_root, root, freedom)


@lru_cache(maxsize=8)  # every refit of a bootstrap has the same weights
def _walk_design(year_weights: tuple[float, ...]) -> tuple[Floats, Floats, float, float]:
    """The design of the steps' regression, a root of its covariance, and `residual_freedom`."""
    weights = np.array(year_weights)
    unsure = np.flatnonzero(weights < 1)
    steps, times = len(weights) - 1, np.arange(len(weights))
    design = np.zeros((steps + len(unsure), len(unsure) + 1))
    design[:steps, :-1] = np.diff((times[:, None] == unsure).astype(float), axis=0)
    design[:steps, -1] = 1
    design[steps:, :-1] = np.diag(np.sqrt(weights[unsure] / (1 - weights[unsure])))
    effect_root = np.linalg.inv(np.linalg.cholesky(design.T @ design)).T
    return design, effect_root, *residual_freedom(design, steps)
