"""Fit one model at one origin, and keep what it says of the hidden years."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice, product

import numpy as np

from cohortlife.arrays import Floats, Ints
from cohortlife.backtests.design import Design, Trial
from cohortlife.errors import FitError, InputError, Notice
from cohortlife.fits.bootstrap import Replicator, failures_of
from cohortlife.fits.joint import estimate
from cohortlife.fits.replicates import LARGEST_BATCH, in_batches
from cohortlife.parallel import Workers, process_count, share_out
from cohortlife.tables.completed import CompletedRates, pick


@dataclass(frozen=True, eq=False)
class Forecast:
    completed: CompletedRates
    scenarios: Floats
    """Rates as (scenario, age, horizon), on the backtest's ages; NaN outside the tables."""
    warnings: Sequence[Notice]
    failures: Sequence[str]
    """Why each failed replicate failed."""


@dataclass(frozen=True)
class Failure:
    cause: str


TrialOutcome = Mapping[str, Forecast] | Failure
"""A forecast for each population, or one failure for them all."""


def forecast(
    design: Design,
    trial: Trial,
    replicates: range,
    checkpoint: Callable[[], None] = lambda: None,
) -> TrialOutcome:
    """The central forecasts, with the scenarios of some of the bootstrap's replicates."""
    try:
        fit = estimate(design.plan(trial))
    except (FitError, InputError) as error:
        return Failure(str(error))
    ages, cohorts = hidden_cells(design, trial.origin)
    scenarios = {name: [np.empty((0, *cohorts.shape), "float32")] for name in fit.estimates}
    failures = list[str]()
    if design.settings.bootstrap:
        replicator = Replicator(fit, design.settings.bootstrap)
        # One at a time, since only a small part of each replicate's surface is kept.
        for replicate in replicates:
            batches = replicator.run(range(replicate, replicate + 1), checkpoint)
            failures += failures_of(batches)
            for name, batch in batches.items():
                grid = fit.estimates[name].completed
                scenarios[name].append(pick(batch.unpack(grid), grid, ages, cohorts))
    return {
        name: Forecast(
            each.completed,
            np.concatenate(scenarios[name]),
            [n for n in each.warnings if n not in design.populations[name].warnings],
            failures,
        )
        for name, each in fit.estimates.items()
    }


def joined(design: Design, parts: Sequence[TrialOutcome]) -> TrialOutcome:
    """A trial's whole outcome, from parts that hold its replicates in order."""
    done = [part for part in parts if not isinstance(part, Failure)]
    if len(done) < len(parts):
        return next(part for part in parts if isinstance(part, Failure))
    bootstrap = design.settings.bootstrap
    failures = [cause for part in done for cause in next(iter(part.values())).failures]
    try:
        notices = bootstrap.verdict(failures) if bootstrap else []
    except FitError as error:
        return Failure(str(error))
    return {
        name: Forecast(
            first.completed,
            np.concatenate([part[name].scenarios for part in done]),
            [*first.warnings, *notices],
            failures,
        )
        for name, first in done[0].items()
    }


def outcomes(design: Design, workers: Workers) -> Callable[[Trial], TrialOutcome]:
    """Run the trials origin by origin, as `score` asks for them."""
    trials = sorted(design.trials, key=lambda trial: design.origins.index(trial.origin))
    count = design.settings.bootstrap.replicates if design.settings.bootstrap else 0
    runs = [range(count)]
    # Each part of a trial fits the model again, so trials are split only if they are few.
    if count and (processes := process_count(workers)) > 1 and len(trials) < 4 * processes:
        runs = in_batches(count, smallest=LARGEST_BATCH)
    parts = share_out(partial(_forecast_part, design), list(product(trials, runs)), workers)
    waiting, ready = iter(trials), dict[Trial, TrialOutcome]()

    def outcome_of(trial: Trial) -> TrialOutcome:
        while trial not in ready:
            ready[next(waiting)] = joined(design, list(islice(parts, len(runs))))
        if trial == trials[-1]:
            next(parts, None)  # lets the pool finish
        return ready.pop(trial)

    return outcome_of


def _forecast_part(design: Design, part: tuple[Trial, range]) -> TrialOutcome:
    return forecast(design, *part)


def hidden_cells(design: Design, origin: int) -> tuple[Ints, Ints]:
    """The age and the cohort of each cell after the origin; they broadcast to (age, horizon)."""
    ages = design.surface.ages[:, None]
    return ages, origin + np.arange(1, design.horizon(origin) + 1) - ages
