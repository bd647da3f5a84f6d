"""From a model's simulated rates to scenarios: the errors, the closure and any shocks."""

from functools import cached_property

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.errors import about_population
from cohortlife.fits.estimate import Estimate
from cohortlife.fits.forecast_error import ForecastError
from cohortlife.fits.inheritance import Inheritance
from cohortlife.fits.tail_error import TailError
from cohortlife.models.base import Fitted


class ScenarioMaker:
    """Turns a model's simulated rates for one population into scenarios."""

    def __init__(self, name: str, estimate: Estimate) -> None:
        self.name, self.estimate, self.plan = name, estimate, estimate.plan
        self.cohorts = estimate.completed.cohorts

    def closed(
        self,
        rates: Floats,
        errors: np.random.Generator,
        tails: np.random.Generator,
        first_scenario: int,
    ) -> Floats:
        """In single precision, as scenarios are stored."""
        with np.errstate(over="ignore"):  # closing brings every rate within bounds
            rates = rates.astype("float32", order="C", copy=False)
            if self._forecast_error is not None:
                rates = rates * self._forecast_error.factors(errors, *rates.shape[:2])
        if self._inheritance is not None:
            rates = rates * self._inheritance.factors(first_scenario, len(rates))
        with about_population(self.name):
            closed = self.estimate.closed(rates)
        if self._tail_error is not None:
            self._tail_error.lay_over(closed, tails)
        return closed

    def finish(self, fitted: Fitted, rng: np.random.Generator, scenarios: Floats) -> Floats:
        """Lay any shocks over a replicate's scenarios, and give its parameters."""
        parameters = list(fitted.parameters())
        if shocks := self.estimate.shocks:
            excess = shocks.drawn(rng)
            shocks.lay_over(scenarios, self.estimate.completed.rates, excess)
            parameters += shocks.parameters(excess)
        return self.estimate.in_parameter_rows(parameters)

    @cached_property
    def _forecast_error(self) -> ForecastError | None:
        return ForecastError.of(self.estimate)

    @cached_property
    def _tail_error(self) -> TailError | None:
        return TailError.of(self.estimate)

    @cached_property
    def _inheritance(self) -> Inheritance | None:
        baseline = self.plan.baseline
        if baseline is None or baseline.scenarios is None:
            return None
        ages = np.arange(self.plan.surface.ages[0], baseline.central.ages[-1] + 1)
        return Inheritance(baseline.central, baseline.scenarios, ages, self.cohorts)
