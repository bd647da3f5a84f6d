"""The scores of every population's remainder, as stationary time series."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.models.base import Parameter, State
from cohortlife.models.period.indices import STATIONARY, Arimas, Indices
from cohortlife.numerics.arfima import Arfima, choose_arfima, fit_arfima, simulate_together
from cohortlife.numerics.arima import Order, Series

RemainderModel = Literal["arfima", "ar1"]


@dataclass(frozen=True, eq=False)
class Arfimas(Indices):
    """An ARFIMA model for each index, with correlated innovations."""

    models: Sequence[Arfima]

    def forecast(self, horizon: int) -> Floats:
        return self._restore_observed(np.array([model.forecast(horizon) for model in self.models]))

    def simulate(self, rng: np.random.Generator, horizon: int, paths: int) -> Floats:
        return self._restore_observed(simulate_together(self.models, rng, horizon, paths))

    def parameters(self, names: Sequence[str]) -> list[Parameter]:
        pairs = zip(names, self.models, strict=True)
        memories = [Parameter(f"{name}_d", model.d) for name, model in pairs]
        return memories + self._armas.parameters(names)

    def state(self) -> State:
        return {**self._armas.state(), f"{self.name}_d": np.array([m.d for m in self.models])}

    def only(self, rows: slice) -> "Arfimas":
        return replace(self, values=self.values[rows], models=self.models[rows])

    @property
    def _armas(self) -> Arimas:
        return Arimas(self.name, self.values, self.weights, [model.arma for model in self.models])


def fit_remainders(
    scores: Floats, weights: Floats, observed: Floats, kind: RemainderModel, start: State | None
) -> Arfimas:
    """Fit (index, year) scores on the years of their `observed` weights, of the same shape.

    Forecasts go on from all the years of `weights`. Scores that were filled in from the other
    populations thus keep in step with the common part, and do not pass for calm years.
    """
    series = list(map(Series, scores, observed))
    if start is not None:
        orders = [Order(*row) for row in start["remainder_orders"].tolist()]
        shapes = np.split(start["remainder_shapes"], np.cumsum([o.p + o.q for o in orders])[:-1])
        models = list(map(fit_arfima, series, start["remainder_d"].tolist(), orders, shapes))
    elif kind == "ar1":
        models = [fit_arfima(each, 0.0, Order(1, 0, 0)) for each in series]
    else:
        models = [choose_arfima(each, STATIONARY) for each in series]
    continued = [replace(model, series=Series(model.series.values, weights)) for model in models]
    return Arfimas("remainder", scores, weights, continued)
