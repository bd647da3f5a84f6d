"""Run a planned fit of one population or several, and keep an estimate for each."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cohortlife.errors import FitError, Notice, about_population
from cohortlife.fits.coherence import ratio_warnings
from cohortlife.fits.estimate import Estimate, estimate_of
from cohortlife.fits.plan import FitSettings, JointPlan, agreed_settings
from cohortlife.models.base import JointFitted, State
from cohortlife.tables.projected import ProjectedRates
from cohortlife.tables.scenarios import Scenarios
from cohortlife.version import __version__


@dataclass(frozen=True, eq=False)
class JointEstimate:
    plan: JointPlan
    estimates: Mapping[str, Estimate]
    """By the names of the plan's populations."""

    @property
    def settings(self) -> dict[str, Any]:
        """The settings that repeat it: those asked, with each choice that all populations share."""
        own = [estimate.settings for estimate in self.estimates.values()]
        return agreed_settings(self.plan.settings.model_dump(mode="json"), own)

    @property
    def states(self) -> list[State]:
        return [estimate.state for estimate in self.estimates.values()]

    @property
    def warnings(self) -> tuple[Notice, ...]:
        return merged_warnings({name: each.warnings for name, each in self.estimates.items()})

    @property
    def is_of_this_release(self) -> bool:
        return all(each.software_version == __version__ for each in self.estimates.values())

    def with_choices_as_settings(self) -> "JointEstimate":
        """With a model whose refits repeat this fit even if its defaults have since changed."""

        def repeating(asked: FitSettings, resolved: Mapping[str, Any]) -> FitSettings:
            return asked.model_copy(update={"model": FitSettings.model_validate(resolved).model})

        plans = {
            name: replace(each.plan, settings=repeating(each.plan.settings, each.settings))
            for name, each in self.estimates.items()
        }
        return JointEstimate(
            JointPlan(repeating(self.plan.settings, self.settings), plans, self.plan.peers),
            {name: replace(each, plan=plans[name]) for name, each in self.estimates.items()},
        )

    def projected_rates(
        self, scenarios: Mapping[str, Scenarios] | None = None, warnings: Sequence[Notice] = ()
    ) -> dict[str, ProjectedRates]:
        """What tables and valuations read, with the scenarios and warnings of any bootstrap."""
        return {
            name: estimate.projected_rates(scenarios[name] if scenarios else None, warnings)
            for name, estimate in self.estimates.items()
        }


def estimate(plan: JointPlan) -> JointEstimate:
    estimates = {}
    for (name, own), fitted in zip(plan.plans.items(), fit_model(plan).parts, strict=True):
        with about_population(name):
            estimates[name] = estimate_of(own, fitted)
    for names, notice in list(ratio_warnings(estimates)):
        for name in names:
            estimates[name] = replace(estimates[name], warnings=(*estimates[name].warnings, notice))
    return JointEstimate(plan, estimates)


def fit_model(plan: JointPlan, start: Sequence[State] | None = None) -> JointFitted:
    with explaining_singularity(plan):
        return plan.settings.model.fit_together(plan.problem, start)


@contextmanager
def explaining_singularity(plan: JointPlan) -> Iterator[None]:
    try:
        yield
    except np.linalg.LinAlgError as error:
        raise FitError(
            f"The data do not determine every parameter of {plan.settings.model.name} ({error}). "
            "Leave out sparse ages or cohorts, or choose a simpler model."
        ) from error


def merged_warnings(by_population: Mapping[str, Sequence[Notice]]) -> tuple[Notice, ...]:
    """Each warning once, with the populations that it is about, unless that is all of them."""
    about: dict[Notice, list[str]] = {}
    for name, notices in by_population.items():
        for notice in dict.fromkeys(notices):
            about.setdefault(notice, []).append(name)
    return tuple(
        notice
        if len(names) == len(by_population)
        else replace(notice, message=f"In {', '.join(map(repr, names))}: {notice.message}")
        for notice, names in about.items()
    )
