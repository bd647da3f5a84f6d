"""The options of `neural_lee_carter`, and its forecast."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from cohortlife.arrays import Floats
from cohortlife.data.surface import Surface
from cohortlife.models.base import (
    Fitted,
    JointFitted,
    JointProblem,
    Parameter,
    Report,
    State,
)
from cohortlife.models.joint import with_peers
from cohortlife.models.joint_log_rates import JointLogRateModel, JointLogRates
from cohortlife.models.neural_lee_carter.networks import (
    FEWEST_ROUNDS,
    Network,
    Regression,
    best_rounds,
    settled,
    smoothed_trend,
    training,
    weights_of,
)
from cohortlife.models.period.base import short_history
from cohortlife.numerics.families import LARGEST_LOG_RATE

Units = Annotated[int, Field(ge=2, le=256)]


@dataclass(frozen=True, eq=False)
class NeuralPart(Fitted):
    regression: Regression
    position: int
    trend: Floats
    """The yearly change of each age's log rate, to which the forecast turns."""
    rounds: int
    weights: Floats
    """(network, weight), before settling, so that a refit to the same deaths repeats the fit."""

    def state(self) -> State:
        own = {"rounds": np.array([self.rounds]), "weights": self.weights}
        return {**self.regression.state(), **own} if self.position == 0 else {}

    def parameters(self) -> Sequence[Parameter]:
        ages = self.regression.data.cells[0].view.ages
        return [
            Parameter("alpha", self.regression.level[self.position], "age", ages),
            Parameter("trend", self.trend, "age", ages),
        ]

    def report(self) -> Report:
        data = self.regression.data
        populations, ages, _ = data.values.shape
        return Report(
            effective_dimension=ages + (ages + self.weights.shape[1]) / populations,
            choices={"rounds": self.rounds},
            warnings=(*data.stand_in_warnings(self.position), *short_history(data.year_weights)),
        )


class NeuralLeeCarter(JointLogRateModel):
    """Richman and Wüthrich's regression of log rates on year, age, sex and region."""

    name: Literal["neural_lee_carter"] = "neural_lee_carter"
    layers: Annotated[tuple[Units, ...], Field(min_length=1, max_length=5)] = (32, 32)
    """The units in each hidden layer."""
    networks: int = Field(5, ge=1, le=20)
    """How many networks are averaged, each from its own random start."""
    rounds: int | None = Field(None, ge=1, le=400)
    """The length of training, in rounds of 25 steps. Left out, it is chosen by the error of a
    forecast of the last years."""
    seed: int = Field(0, ge=0, lt=2**32)
    """For the starting weights and the order of the cells. The same seed repeats the rates."""
    handover_years: int = Field(5, ge=0, le=200)
    """Over this many years, the forecast's yearly change passes from the networks' own to each
    age's fitted trend. Far from the data, nothing holds the networks to a sensible course."""

    summary = (
        "Neural networks that learn all populations' log rates from year, age, sex and region."
    )

    def fit_together(
        self, joint: JointProblem, start: Sequence[State] | None = None
    ) -> JointFitted:
        data = JointLogRates.of(joint)
        surfaces = [problem.surface for problem in with_peers(joint).problems]
        regression = Regression.of(data, surfaces, start[0] if start else None)
        if start:
            rounds, weights = int(start[0]["rounds"][0]), start[0]["weights"]
        else:
            rounds = self.rounds or self._best_rounds(data, surfaces)
            runs = (training(regression, self.layers, (self.seed, n)) for n in range(self.networks))
            weights = np.array([weights_of(next(islice(run, rounds - 1, None))) for run in runs])
        networks = [
            settled(regression, self.layers, (self.seed, number, 1), own)
            for number, own in enumerate(weights)
        ]
        parts = []
        for position, cells in enumerate(data.cells[: len(joint.problems)]):
            logs, trend = self._forecast(regression, networks, position)
            rates = cells.view.by_cohort(np.exp(np.minimum(logs, LARGEST_LOG_RATE)))
            parts.append(NeuralPart(rates, True, regression, position, trend, rounds, weights))
        return JointFitted(parts)

    def _best_rounds(self, data: JointLogRates, surfaces: Sequence[Surface]) -> int:
        if not (held_out := data.held_out_years()).any():
            return FEWEST_ROUNDS
        earlier = Regression.of(data.without(held_out), surfaces, None)
        return best_rounds(earlier, held_out, training(earlier, self.layers, (self.seed, 0)))

    def _forecast(
        self, regression: Regression, networks: Sequence[Network], position: int
    ) -> tuple[Floats, Floats]:
        """Log rates as (age, year) over the data and the horizon, and their final trend."""
        view, weights = regression.data.cells[position].view, regression.data.year_weights
        known, total = int(np.flatnonzero(weights)[-1]) + 1, len(view.all_years)
        logs = regression.log_rates(networks, position, np.arange(known + self.handover_years))
        trend = smoothed_trend(logs[:, :known], weights[:known])
        steps = np.repeat(trend[:, None], max(total - known, self.handover_years), axis=1)
        shares = np.linspace(1, 0, self.handover_years, endpoint=False)
        steps[:, : len(shares)] += shares * (np.diff(logs[:, known - 1 :]) - trend[:, None])
        future = logs[:, known - 1, None] + steps.cumsum(axis=1)
        return np.hstack([logs[:, :known], future])[:, :total], trend
