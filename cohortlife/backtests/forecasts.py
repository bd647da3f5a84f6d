"""Fit one model at one origin, and keep what it says of the hidden years."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cohortlife.arrays import Floats, Ints
from cohortlife.backtests.design import Design, Trial
from cohortlife.errors import FitError, InputError, Notice
from cohortlife.fits.bootstrap import Replicator
from cohortlife.fits.joint import estimate
from cohortlife.tables.completed import CompletedRates, pick
from cohortlife.tables.populations import UNNAMED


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


def forecast(
    design: Design,
    trial: Trial,
    replicates: range,
    checkpoint: Callable[[], None] = lambda: None,
) -> Forecast | Failure:
    """The central forecast, with the scenarios of some of the bootstrap's replicates."""
    try:
        joint = estimate(design.plan(trial))
    except (FitError, InputError) as error:
        return Failure(str(error))
    fit = joint.estimates[UNNAMED]
    ages, cohorts = hidden_cells(design, trial.origin)
    scenarios, failures = [np.empty((0, *cohorts.shape), "float32")], list[str]()
    if design.settings.bootstrap:
        replicator = Replicator(joint, design.settings.bootstrap)
        # One at a time, since only a small part of each replicate's surface is kept.
        for replicate in replicates:
            batch = replicator.run(range(replicate, replicate + 1), checkpoint)[UNNAMED]
            scenarios.append(pick(batch.unpack(fit.completed), fit.completed, ages, cohorts))
            failures += batch.failures
    own = [notice for notice in fit.warnings if notice not in design.surface.warnings]
    return Forecast(fit.completed, np.concatenate(scenarios), own, failures)


def joined(design: Design, parts: Sequence[Forecast | Failure]) -> Forecast | Failure:
    """A trial's whole forecast, from parts that hold its replicates in order."""
    forecasts = [part for part in parts if isinstance(part, Forecast)]
    if len(forecasts) < len(parts):
        return next(part for part in parts if isinstance(part, Failure))
    first, bootstrap = forecasts[0], design.settings.bootstrap
    failures = [cause for part in forecasts for cause in part.failures]
    try:
        notices = bootstrap.verdict(failures) if bootstrap else []
    except FitError as error:
        return Failure(str(error))
    scenarios = np.concatenate([part.scenarios for part in forecasts])
    warnings = [*first.warnings, *notices]
    return replace(first, scenarios=scenarios, warnings=warnings, failures=failures)


def hidden_cells(design: Design, origin: int) -> tuple[Ints, Ints]:
    """The age and the cohort of each cell after the origin; they broadcast to (age, horizon)."""
    ages = design.surface.ages[:, None]
    return ages, origin + np.arange(1, design.horizon(origin) + 1) - ages
