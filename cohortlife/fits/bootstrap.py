"""Resample deaths and refit, or draw from a model's posterior; then simulate futures."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from pydantic import Field

from cohortlife.arrays import Floats
from cohortlife.errors import FitError, InputError, Notice
from cohortlife.fits.correlation import correlation_root
from cohortlife.fits.joint import JointEstimate, explaining_singularity
from cohortlife.fits.plan import JointPlan
from cohortlife.fits.replicates import Seed, generator_of, in_batches
from cohortlife.fits.resampling import Resampler, ResamplingMethod
from cohortlife.fits.scenario_maker import ScenarioMaker
from cohortlife.models.base import Fitted, JointFitted
from cohortlife.numerics.correlated import CorrelatedDraws
from cohortlife.options import Options
from cohortlife.parallel import Workers, share_out
from cohortlife.tables.scenarios import Batch, ScenariosInMemory

RATES_IN_A_BATCH = 16_000_000
RATES_IN_A_REPLICATE = 64_000_000
PATHS_AT_ONCE = 100
# Small replicates take each step side by side, which keeps its code and data in the CPU's cache.
RATES_SIDE_BY_SIDE = 200_000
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


@dataclass
class _Replicate:
    """One replicate on its way. The lists have an item for each population."""

    number: int
    rng: np.random.Generator
    scenarios: list[Floats]
    """Its places in the batch, to be filled."""
    parameters: list[Floats]
    deaths: list[Floats] = field(init=False)
    fitted: JointFitted = field(init=False)


class Replicator:
    """Runs replicates of one fit. Replicate i depends on the seed and on i alone."""

    def __init__(self, fit: JointEstimate, bootstrap: Bootstrap) -> None:
        self.fit, self.bootstrap = fit, bootstrap
        self._makers = [ScenarioMaker(*each) for each in fit.estimates.items()]

    def run(
        self, replicates: range, checkpoint: Callable[[], None] = lambda: None
    ) -> dict[str, Batch]:
        """Each population's batch. `checkpoint` is called before each refit, to stop it."""
        estimates, count = self.fit.estimates.values(), len(replicates)
        rates = [Batch.room(count, self.bootstrap.paths, each.completed) for each in estimates]
        parameters = [np.empty((count, len(each.parameters))) for each in estimates]
        size = max(RATES_SIDE_BY_SIDE // self.bootstrap.rates_per_replicate(self.fit.plan), 1)
        failures: dict[int, str] = {}
        for first in range(0, count, size):
            group = [
                _Replicate(
                    number,
                    generator_of(self.bootstrap.seed, number),
                    [each[at] for each in rates],
                    [each[at] for each in parameters],
                )
                for at, number in enumerate(replicates[first : first + size], first)
            ]
            failures |= self._side_by_side(group, checkpoint)
        causes = [failures[number] for number in sorted(failures)]
        kept = [number not in failures for number in replicates] if failures else slice(None)
        return {
            name: Batch.pack(rates[at][kept], each.completed, parameters[at][kept], causes)
            for at, (name, each) in enumerate(self.fit.estimates.items())
        }

    def _side_by_side(
        self, group: Sequence[_Replicate], checkpoint: Callable[[], None]
    ) -> dict[int, str]:
        """Take some replicates through every step, and say why any of them failed."""
        steps = [self._resample, self._refit]
        if self.fit.plan.settings.model.has_posterior:
            steps = [self._draw_from_posterior]
        failures = {}
        for step in (*steps, self._simulate, self._finish):
            for replicate in [each for each in group if each.number not in failures]:
                if step is steps[-1]:
                    checkpoint()
                try:
                    step(replicate)
                except (FitError, InputError) as error:
                    failures[replicate.number] = str(error)
        return failures

    def _draw_from_posterior(self, replicate: _Replicate) -> None:
        replicate.fitted = JointFitted([draw(replicate.rng) for draw in self._drawers])

    def _resample(self, replicate: _Replicate) -> None:
        replicate.deaths = [each.draw(replicate.rng) for each in self._resamplers]

    def _refit(self, replicate: _Replicate) -> None:
        with explaining_singularity(self.fit.plan):
            replicate.fitted = self._refitter(replicate.deaths)
        if not all(part.converged for part in replicate.fitted.parts):
            raise FitError("The refit did not converge.")

    def _simulate(self, replicate: _Replicate) -> None:
        paths, at_once = self.bootstrap.paths, max(PATHS_AT_ONCE // len(self._makers), 1)
        for first in range(0, paths, at_once):
            count, number = min(at_once, paths - first), replicate.number * paths + first
            futures, errors, tails = (
                CorrelatedDraws(replicate.rng, self._correlation_root) for _ in range(3)
            )
            for at, rates in enumerate(replicate.fitted.simulate(futures, count)):
                replicate.scenarios[at][first : first + count] = self._makers[at].closed(
                    rates, errors.generator(at), tails.generator(at), number
                )

    def _finish(self, replicate: _Replicate) -> None:
        for at, fitted in enumerate(replicate.fitted.parts):
            scenarios = replicate.scenarios[at]
            replicate.parameters[at][:] = self._makers[at].finish(fitted, replicate.rng, scenarios)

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
