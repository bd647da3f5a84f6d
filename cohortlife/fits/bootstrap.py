"""Resample deaths, refit, and simulate futures from each refit."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from pydantic import Field

from cohortlife.arrays import Floats
from cohortlife.errors import FitError, InputError, Notice
from cohortlife.fits.estimate import Estimate, close_rates, explaining_singularity, parameter_values
from cohortlife.fits.forecast_error import ForecastError
from cohortlife.fits.inheritance import Inheritance
from cohortlife.fits.plan import Plan
from cohortlife.fits.replicates import Seed, generator_of, in_batches
from cohortlife.fits.resampling import ResamplingMethod, resample_deaths
from cohortlife.models.base import Fitted
from cohortlife.options import Options
from cohortlife.tables.scenarios import Batch, ScenariosInMemory

RATES_IN_A_BATCH = 16_000_000
RATES_IN_A_REPLICATE = 64_000_000
PATHS_AT_ONCE = 100
FEWEST_SOUND_SCENARIOS = 40
LARGEST_FAILED_SHARE = 0.25


class Bootstrap(Options):
    """`replicates` refits, times `paths` simulated futures from each."""

    replicates: int = Field(200, ge=1, le=100_000)
    paths: int = Field(5, ge=1, le=100_000)
    method: ResamplingMethod = "poisson"
    """Draw each cell's deaths from a Poisson around the observed ones, or reshuffle the fit's
    deviance residuals. Where ages came in groups, the groups are drawn."""
    seed: Seed
    """Left out, one is drawn and reported."""

    def rates_per_replicate(self, plan: Plan) -> int:
        ages = plan.settings.closure.max_age - int(plan.surface.ages[0]) + 1
        return self.paths * ages * len(plan.problem.cohorts)

    def check(self, plan: Plan) -> None:
        """Refuse what could give no honest interval, or would not fit in a worker's memory."""
        if plan.baseline is not None and plan.baseline.scenarios is None:
            raise InputError(
                "bootstrap",
                "The reference has no scenarios to inherit, so intervals would leave out the "
                "future. Bootstrap the reference, and refer to that result.",
            )
        if (rates := self.rates_per_replicate(plan)) > RATES_IN_A_REPLICATE:
            raise InputError(
                "bootstrap.paths",
                f"On this surface a replicate can have at most "
                f"{RATES_IN_A_REPLICATE * self.paths // rates} paths. Ask for fewer paths and "
                "more replicates.",
            )

    def batches(self, plan: Plan) -> list[range]:
        largest = RATES_IN_A_BATCH // self.rates_per_replicate(plan)
        return in_batches(self.replicates, largest=largest)

    def verdict(self, failures: Sequence[str]) -> list[Notice]:
        """Warn of failed replicates or too few scenarios; raise if too many failed."""
        notices = []
        if failures:
            cause = Counter(failures).most_common(1)[0][0]
            count = f"{len(failures)} of {self.replicates} replicates failed"
            if len(failures) > LARGEST_FAILED_SHARE * self.replicates:
                raise FitError(f"{count}, too many for honest intervals. Most often: {cause}")
            message = f"{count} and are not in the intervals. Most often: {cause}"
            notices.append(Notice("replicates_failed", message))
        if (scenarios := (self.replicates - len(failures)) * self.paths) < FEWEST_SOUND_SCENARIOS:
            message = f"{scenarios} scenarios make intervals too narrow; ask for 1,000 or more."
            notices.append(Notice("few_scenarios", message))
        return notices


class BootstrapSetting(Options):
    """The field by which a fit is asked for scenarios."""

    bootstrap: Bootstrap | None = None
    """Add scenarios, so that results have intervals."""


def run_bootstrap(
    estimate: Estimate, bootstrap: Bootstrap, progress: Callable[[float], None] | None = None
) -> tuple[ScenariosInMemory, list[Notice]]:
    """Run every replicate in this process."""
    bootstrap.check(estimate.plan)
    replicator, batches = Replicator(estimate, bootstrap), []
    for replicates in bootstrap.batches(estimate.plan):
        batches.append(replicator.run(replicates))
        if progress:
            progress(replicates.stop / bootstrap.replicates)
    notices = bootstrap.verdict([cause for batch in batches for cause in batch.failures])
    return ScenariosInMemory(batches, bootstrap.paths), notices


class Replicator:
    """Runs replicates of one estimate. Replicate i depends on the seed and on i alone."""

    def __init__(self, estimate: Estimate, bootstrap: Bootstrap) -> None:
        self.estimate, self.bootstrap = estimate, bootstrap
        self.plan, self.problem = estimate.plan, estimate.plan.problem

    def run(self, replicates: range, checkpoint: Callable[[], None] = lambda: None) -> Batch:
        """Run a batch, calling `checkpoint` before each replicate so that it can be stopped."""
        completed = self.estimate.completed
        rates = np.empty((len(replicates), self.bootstrap.paths, *completed.rates.shape), "float32")
        parameters = np.full((len(replicates), len(self.estimate.parameters)), np.nan)
        failures, done = [], 0
        for replicate in replicates:
            checkpoint()
            rng = generator_of(self.bootstrap.seed, replicate)
            try:
                fitted = self._refit(rng)
                self._simulate(fitted, rng, replicate, out=rates[done])
            except (FitError, InputError) as error:
                failures.append(str(error))
                continue
            estimates = list(fitted.parameters())
            if shocks := self.estimate.shocks:
                excess = shocks.drawn(rng)
                shocks.lay_over(rates[done], completed.rates, excess)
                estimates += shocks.parameters(excess)
            parameters[done] = parameter_values(estimates)
            done += 1
        return Batch.pack(rates[:done], completed, parameters[:done], failures)

    def _refit(self, rng: np.random.Generator) -> Fitted:
        deaths = resample_deaths(self.estimate, self.bootstrap.method, rng)
        with explaining_singularity(self.plan):
            fitted = self._refitter(deaths)
        if not fitted.converged:
            raise FitError("The refit did not converge.")
        return fitted

    def _simulate(
        self, fitted: Fitted, rng: np.random.Generator, replicate: int, out: Floats
    ) -> None:
        for first in range(0, len(out), PATHS_AT_ONCE):
            chunk = out[first : first + PATHS_AT_ONCE]
            rates = fitted.simulate(rng, len(chunk))
            if self._forecast_error is not None:
                shifts = self._forecast_error.sample(rng, len(chunk))
                rates = rates * np.exp(shifts[:, : rates.shape[1]])
            if self._inheritance is not None:
                rates = rates * self._inheritance.factors(replicate * len(out) + first, len(chunk))
            chunk[:] = close_rates(self.plan, self.problem.cohorts, rates)
            if (np.isnan(chunk) & self.estimate.completed.held).any():
                raise FitError("The refit could not complete every cohort.")

    @cached_property
    def _refitter(self) -> Callable[[Floats], Fitted]:
        return self.plan.settings.model.refitter(self.problem, self.estimate.state)

    @cached_property
    def _forecast_error(self) -> ForecastError | None:
        return ForecastError.of(self.estimate)

    @cached_property
    def _inheritance(self) -> Inheritance | None:
        baseline = self.plan.baseline
        if baseline is None or baseline.scenarios is None:
            return None
        ages = np.arange(self.plan.surface.ages[0], baseline.central.ages[-1] + 1)
        return Inheritance(baseline.central, baseline.scenarios, ages, self.problem.cohorts)
