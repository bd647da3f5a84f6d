"""A hierarchical model of future improvement, the yearly fall in log mortality.

At age x, h years past the data, a population improves by

    long_run(x) + (recent(x) - long_run(x)) exp(-h / 30)      the pace that countries share
    + broad(x, h) exp(-h / 20) + narrow(x, h) exp(-h / 5)     its own lead over that pace
    + 0.15 excess(x) exp(-h / 20) / 20                        its level above any peers

Each lead is an autoregression toward the layer above it. The members' forecast estimates the
leads, `broad` over all adult ages and `narrow` over a few, and a small population's are shrunk.
What is rougher than that belongs to single cohorts, and fades as they age.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from cohortlife.arrays import Floats, Ints
from cohortlife.data.regions import couples
from cohortlife.data.surface import Surface
from cohortlife.models.base import JointProblem, Parameter, Problem, State
from cohortlife.models.ensemble import pace
from cohortlife.models.ensemble.pace import AgeGroupLevels
from cohortlife.models.ensemble.sex_order import widening_to_keep_order
from cohortlife.numerics.local_lines import gaussian_weights, local_lines
from cohortlife.tables.completed import pick

# How many large populations the bundled prior counts as beside peers. The fitted populations
# matter only before its first year.
PRIOR_POPULATIONS, OWN_POPULATIONS = 2.0, 0.01
BROAD_AGES, NARROW_AGES = 25, 4
AGE_PATTERN_YEARS, LEVEL_YEARS, TREND_MEMORY = 30, 5, 10
COHORT_EFFECT_AGES = (40, 55)  # below them, what is rough over age is real and lasts


@dataclass(frozen=True)
class TrendPriors:
    """In years, each memory or lifetime is the time in which a weight falls by a factor e."""

    recent_memory: float = 4
    long_run_memory: float = 25
    recent_lifetime: float = 30
    broad_lifetime: float = 20
    narrow_lifetime: float = 5
    cohort_lifetime: float = 10
    half_credible: float = 2e6
    """The information on a trend, in deaths times years squared, at which a population's own leads
    count by half. It takes 3,000 deaths a year for 40 years."""
    closed_share: float = 0.15
    """Of the gap to the peers' level."""


@dataclass(frozen=True, eq=False)
class Borrowed:
    """What a population takes from the others, by age. Refits keep it."""

    recent: Floats
    long_run: Floats
    excess: Floats
    """Its log rates less those of its peers of the same sex; zero without any."""

    @classmethod
    def of_each(
        cls,
        joint: JointProblem,
        rates: Sequence[Floats],
        priors: TrendPriors,
        international: AgeGroupLevels,
    ) -> list[Self]:
        surfaces = [problem.surface for problem in joint.problems]
        levels = [
            international.counted_as(PRIOR_POPULATIONS),
            *map(AgeGroupLevels.of, joint.peers),
            *(AgeGroupLevels.of(each).counted_as(OWN_POPULATIONS) for each in surfaces),
        ]
        last_year = _last_year(surfaces)
        recent, long_run = (
            pace.pooled_pace(levels, surfaces[0].ages, last_year, memory)
            for memory in (priors.recent_memory, priors.long_run_memory)
        )
        return [
            cls(recent, long_run, _excess(surface, own, joint.peers, last_year))
            for surface, own in zip(surfaces, rates, strict=True)
        ]

    def state(self) -> State:
        return vars(self)

    def parameters(self, ages: Ints) -> list[Parameter]:
        return [Parameter(f"shared_trend.{k}", v, "age", ages) for k, v in vars(self).items()]


def shared_trend_factors(
    problems: Sequence[Problem],
    rates: Sequence[Floats],
    borrowed: Sequence[Borrowed],
    priors: TrendPriors,
) -> Floats:
    """What turns each population's own forecast into the model's, as (population, age, cohort)."""
    surfaces = [problem.surface for problem in problems]
    last_year = _last_year(surfaces)
    ahead = surfaces[0].ages[:, None] + problems[0].cohorts - last_year
    horizons, logs = np.arange(1, max(ahead.max(), 1) + 1), np.log(rates)

    def fading(lifetime: float) -> Floats:
        """The first year is wholly the members', since it undoes the last year's winter."""
        return np.exp((1 - horizons) / lifetime)

    first = borrowed[0]
    shared = first.long_run[:, None] + np.outer(
        first.recent - first.long_run, fading(priors.recent_lifetime)
    )
    leads = [_Leads.of(s, own, last_year, shared) for s, own in zip(surfaces, logs, strict=True)]
    says = np.array([_credibility(each, last_year, priors) for each in surfaces])
    together = np.tensordot(says, [each.broad for each in leads], 1)
    shifts = np.zeros(logs.shape)
    for at, (own, say) in enumerate(zip(leads, says, strict=True)):
        # What its own data cannot tell comes from the populations that are fitted with it.
        others = (together - say * own.broad) / (says.sum() - say + 1)
        trust = np.where(horizons > 1, say, 1)
        improvement = (
            shared
            + (trust * own.broad + (1 - trust) * others) * fading(priors.broad_lifetime)
            + trust * own.narrow * fading(priors.narrow_lifetime)
            + np.outer(borrowed[at].excess, fading(priors.broad_lifetime))
            * (priors.closed_share / priors.broad_lifetime)
            - np.diff(own.cohort_effects * np.append(1, fading(priors.cohort_lifetime)))
        )
        by_cohort = np.take_along_axis(improvement, (ahead - 1).clip(0), axis=1)
        # The cohort before, at the same age, is the year before.
        members = -np.diff(logs[at], prepend=np.nan)
        shifts[at] = np.nan_to_num((ahead > 0) * (members - by_cohort)).cumsum(axis=1)
    for women, men in couples(surfaces):
        widening = widening_to_keep_order((logs + shifts)[men] - (logs + shifts)[women], ahead)
        shifts[men] += widening / 2
        shifts[women] -= widening / 2
    return np.exp(shifts)


@dataclass(frozen=True, eq=False)
class _Leads:
    """The members' forecast less the shared pace, in parts, as (age, years ahead)."""

    broad: Floats
    narrow: Floats
    cohort_effects: Floats
    """In log rates, and from the last year of data."""

    @classmethod
    def of(cls, surface: Surface, logs: Floats, last_year: int, shared: Floats) -> Self:
        """Only cohorts with data are read, so that `last_cohort` changes none of their rates."""
        ages, past = surface.ages, AGE_PATTERN_YEARS
        years = last_year + np.arange(1 - past, shared.shape[1] + 1)
        by_year = pick(logs, surface, ages[:, None], years - ages[:, None])
        seen = np.isfinite(by_year[:, :past]).sum(axis=1, keepdims=True)
        pattern = np.nansum(by_year[:, :past], axis=1, keepdims=True) / np.where(seen, seen, np.nan)
        changes = (by_year - pattern)[:, past - 1 :]
        known, changes = np.isfinite(changes), np.nan_to_num(changes)
        rough = changes - local_lines(ages, ages, changes, 1.0 * known, NARROW_AGES)
        effects = known * rough * np.interp(ages, COHORT_EFFECT_AGES, (0, 1))[:, None]
        known = known[:, 1:] & known[:, :-1]
        lead = known * (-np.diff(changes - effects) - shared)
        kernel = gaussian_weights(ages, ages, BROAD_AGES)
        broad = kernel @ lead / np.maximum(kernel @ known, 1e-300)
        # Once the last cohort with data has passed the last age, the lead stays as it was.
        latest = np.maximum.accumulate(known.any(axis=0) * np.arange(known.shape[1]))
        return cls(broad[:, latest], known * (lead - broad), effects)


def _last_year(surfaces: Sequence[Surface]) -> int:
    return max(int(surface.weighted_years[-1]) for surface in surfaces)


def _credibility(surface: Surface, last_year: int, priors: TrendPriors) -> float:
    deaths = surface.by_year(surface.weights * surface.deaths).sum(axis=0)
    weights = deaths * np.exp((surface.years - last_year) / TREND_MEMORY) + 1e-300
    information = weights @ (surface.years - np.average(surface.years, weights=weights)) ** 2
    return float(information / (information + priors.half_credible))


def _excess(surface: Surface, rates: Floats, peers: Sequence[Surface], last_year: int) -> Floats:
    """From the deaths that each peer would lately have had at this population's rates."""
    gaps, says = np.zeros((2, len(pace.FIRST_AGES)))
    for peer in (each for each in peers if each.sex == surface.sex):
        own = pick(rates, surface, peer.ages[:, None], peer.cohorts)
        weights = peer.weights * np.isfinite(own) * (peer.cell_years > last_year - LEVEL_YEARS)
        actual, expected = (
            pace.age_groups(peer.ages) @ (weights * each).sum(axis=1)
            for each in (peer.deaths, peer.exposures * np.nan_to_num(own))
        )
        gaps += pace.say_of(actual) * np.log((expected + 0.5) / (actual + 0.5))
        says += pace.say_of(actual)
    return pace.by_single_ages(gaps / np.maximum(says, 1), says, surface.ages)
