"""Resample deaths and refit, or draw from a model's posterior; then simulate futures."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np
from pydantic import Field

from cohortlife.arrays import Floats
from cohortlife.errors import FitError, InputError, Notice, about_population
from cohortlife.fits.correlation import correlation_root
from cohortlife.fits.estimate import Estimate
from cohortlife.fits.forecast_error import ForecastError
from cohortlife.fits.inheritance import Inheritance
from cohortlife.fits.joint import JointEstimate, explaining_singularity
from cohortlife.fits.plan import JointPlan
from cohortlife.fits.replicates import Seed, generator_of, in_batches
from cohortlife.fits.resampling import Resampler, ResamplingMethod
from cohortlife.fits.tail_error import TailError
from cohortlife.models.base import Fitted, JointFitted
from cohortlife.numerics.correlated import CorrelatedDraws
from cohortlife.options import Options
from cohortlife.parallel import Workers, share_out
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
    deviance residuals. Where ages came in groups, the groups are drawn. A Bayesian model
    draws from its posterior instead."""
    seed: Seed
    """Left out, one is drawn and reported."""

    def rates_per_replicate(self, plan: JointPlan) -> int:
        """Peers count like populations, since a model may simulate them too."""
        first = next(iter(plan.plans.values()))
        ages = first.settings.closure.max_age - int(first.surface.ages[0]) + 1
        return self.paths * ages * len(first.problem.cohorts) * (len(plan.plans) + len(plan.peers))

    def check(self, plan: JointPlan) -> None:
        """Refuse what could give no honest interval, or would not fit in a worker's memory."""
        if any(each.baseline and each.baseline.scenarios is None for each in plan.plans.values()):
            raise InputError(
                "bootstrap",
                "The reference has no scenarios to inherit, so intervals would leave out the "
                "future. Bootstrap the reference, and refer to that result. A basis has them "
                "only if its `improvement` is a fit that does.",
            )
        if (rates := self.rates_per_replicate(plan)) > RATES_IN_A_REPLICATE:
            raise InputError(
                "bootstrap.paths",
                f"On these data a replicate can have at most "
                f"{RATES_IN_A_REPLICATE * self.paths // rates} paths. Ask for fewer paths and "
                "more replicates.",
            )

    def batches(self, plan: JointPlan) -> list[range]:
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
    fit: JointEstimate,
    bootstrap: Bootstrap,
    progress: Callable[[float], None] | None = None,
    workers: Workers = 1,
) -> tuple[dict[str, ScenariosInMemory], list[Notice]]:
    """Run every replicate, and give each population's scenarios."""
    bootstrap.check(fit.plan)
    runs, batches = bootstrap.batches(fit.plan), []
    for at, done in enumerate(share_out(Replicator(fit, bootstrap).run, runs, workers)):
        batches.append(done)
        if progress:
            progress(runs[at].stop / bootstrap.replicates)
    notices = bootstrap.verdict([cause for batch in batches for cause in failures_of(batch)])
    future = object() if len(fit.estimates) > 1 else None
    return {
        name: ScenariosInMemory([batch[name] for batch in batches], bootstrap.paths, future)
        for name in fit.estimates
    }, notices


def failures_of(batches: Mapping[str, Batch]) -> Sequence[str]:
    """A replicate succeeds or fails for all populations, so any one's batch tells."""
    return next(iter(batches.values())).failures


class Replicator:
    """Runs replicates of one fit. Replicate i depends on the seed and on i alone."""

    def __init__(self, fit: JointEstimate, bootstrap: Bootstrap) -> None:
        self.fit, self.bootstrap = fit, bootstrap
        self._populations = [_Population(*each) for each in fit.estimates.items()]

    def run(
        self, replicates: range, checkpoint: Callable[[], None] = lambda: None
    ) -> dict[str, Batch]:
        """Each population's batch. `checkpoint` is called before each replicate, to stop it."""
        estimates, count = self.fit.estimates.values(), len(replicates)
        shape = count, self.bootstrap.paths
        rates = [np.empty((*shape, *each.completed.rates.shape), "float32") for each in estimates]
        parameters = [np.full((count, len(each.parameters)), np.nan) for each in estimates]
        failures, done = [], 0
        for replicate in replicates:
            checkpoint()
            rng = generator_of(self.bootstrap.seed, replicate)
            try:
                fitted = self._refit(rng)
                self._simulate(fitted, rng, replicate, [each[done] for each in rates])
            except (FitError, InputError) as error:
                failures.append(str(error))
                continue
            for at, population in enumerate(self._populations):
                parameters[at][done] = population.finish(fitted.parts[at], rng, rates[at][done])
            done += 1
        return {
            name: Batch.pack(rates[at][:done], each.completed, parameters[at][:done], failures)
            for at, (name, each) in enumerate(self.fit.estimates.items())
        }

    def _refit(self, rng: np.random.Generator) -> JointFitted:
        if self.fit.plan.settings.model.has_posterior:
            return JointFitted([draw(rng) for draw in self._drawers])
        deaths = [each.draw(rng) for each in self._resamplers]
        with explaining_singularity(self.fit.plan):
            fitted = self._refitter(deaths)
        if not all(part.converged for part in fitted.parts):
            raise FitError("The refit did not converge.")
        return fitted

    def _simulate(
        self, fitted: JointFitted, rng: np.random.Generator, replicate: int, out: Sequence[Floats]
    ) -> None:
        paths, at_once = self.bootstrap.paths, max(PATHS_AT_ONCE // len(out), 1)
        for first in range(0, paths, at_once):
            count = min(at_once, paths - first)
            futures, errors, tails = (
                CorrelatedDraws(rng, self._correlation_root) for _ in range(3)
            )
            for at, rates in enumerate(fitted.simulate(futures, count)):
                out[at][first : first + count] = self._populations[at].closed(
                    rates, errors.generator(at), tails.generator(at), replicate * paths + first
                )

    @cached_property
    def _resamplers(self) -> list[Resampler]:
        return [Resampler(each, self.bootstrap.method) for each in self.fit.estimates.values()]

    @cached_property
    def _refitter(self) -> Callable[[Sequence[Floats]], JointFitted]:
        return self.fit.plan.settings.model.joint_refitter(self.fit.plan.problem, self.fit.states)

    @cached_property
    def _drawers(self) -> list[Callable[[np.random.Generator], Fitted]]:
        plan = self.fit.plan
        return list(map(plan.settings.model.drawer, plan.problem.problems, self.fit.states))

    @cached_property
    def _correlation_root(self) -> Floats:
        """Populations that inherit a reference's future have only their own noise left to draw."""
        plans = self.fit.plan.plans.values()
        if any(plan.baseline for plan in plans):
            return np.eye(len(plans))
        return correlation_root([plan.surface for plan in plans])


class _Population:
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
            rates = rates.astype("float32", order="C")
            if self._forecast_error is not None:
                rates *= self._forecast_error.factors(errors, *rates.shape[:2])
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
