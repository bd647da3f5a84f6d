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
from cohortlife.models.ensemble.leads import AGE_PATTERN_YEARS, LeadFinder
from cohortlife.models.ensemble.pace import AgeGroupLevels
from cohortlife.models.ensemble.sex_order import widening_to_keep_order
from cohortlife.tables.completed import pick

# How many large populations the bundled prior counts as beside peers. The fitted populations
# matter only before its first year.
PRIOR_POPULATIONS, OWN_POPULATIONS = 2.0, 0.01
LEVEL_YEARS, TREND_MEMORY = 5, 10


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


class SharedTrend:
    """Turns each population's own forecast into the model's. A bootstrap sets it up only once."""

    def __init__(
        self, problems: Sequence[Problem], borrowed: Sequence[Borrowed], priors: TrendPriors
    ) -> None:
        self.surfaces = [problem.surface for problem in problems]
        self.borrowed, self.priors, self.last_year = borrowed, priors, _last_year(self.surfaces)
        ages, cohorts = self.surfaces[0].ages, problems[0].cohorts
        # Older cohorts are neither read nor changed.
        self._first = int(np.searchsorted(cohorts, self.last_year - AGE_PATTERN_YEARS - ages[-1]))
        self._cohorts = cohorts[self._first :]
        self._ahead = ages[:, None] + self._cohorts - self.last_year
        self._horizons = np.arange(1, max(self._ahead.max(), 1) + 1)
        self._cells = (self._ahead - 1).clip(0) + len(self._horizons) * (ages - ages[0])[:, None]
        first = borrowed[0]
        self._shared = first.long_run[:, None] + np.outer(
            first.recent - first.long_run, self._fading(priors.recent_lifetime)
        )
        closing = self._fading(priors.broad_lifetime) * priors.closed_share / priors.broad_lifetime
        self._borrowed_paces = [self._shared + np.outer(each.excess, closing) for each in borrowed]
        self._finders: dict[int, LeadFinder] = {}

    def factors(self, rates: Sequence[Floats], deaths: Sequence[Floats]) -> Floats:
        """What multiplies the members' rates, as (population, age, cohort) in their precision."""
        priors, logs = self.priors, np.log([each[:, self._first :] for each in rates])
        leads = [self._finder(at, own).leads(own, self._shared) for at, own in enumerate(logs)]
        says = np.array(list(map(self._credibility, self.surfaces, deaths)))
        together = sum(say * own.broad for say, own in zip(says, leads, strict=True))
        broad, narrow, cohort = map(
            self._fading, (priors.broad_lifetime, priors.narrow_lifetime, priors.cohort_lifetime)
        )
        shifts = np.zeros(logs.shape)
        for at, (own, say) in enumerate(zip(leads, says, strict=True)):
            trust = np.where(self._horizons > 1, say, 1)
            improvement = (
                self._borrowed_paces[at]
                + own.broad * (trust * broad)
                + own.narrow * (trust * narrow)
                - np.diff(own.cohort_effects * np.append(1, cohort))
            )
            if len(leads) > 1:
                # What its own data cannot tell comes from the populations that are fitted with it.
                others = (together - say * own.broad) / (says.sum() - say + 1)
                improvement += others * ((1 - trust) * broad)
            # The cohort before, at the same age, is the year before.
            steps = -np.diff(logs[at], prepend=np.nan) - improvement.take(self._cells)
            np.where((self._ahead > 0) & ~np.isnan(steps), steps, 0).cumsum(axis=1, out=shifts[at])
        for women, men in couples(self.surfaces):
            gaps = (logs[men] + shifts[men]) - (logs[women] + shifts[women])
            widening = widening_to_keep_order(gaps, self._ahead)
            shifts[men] += widening / 2
            shifts[women] -= widening / 2
        factors = np.ones((len(rates), *rates[0].shape), logs.dtype)
        factors[..., self._first :] = np.exp(shifts.astype(logs.dtype))
        return factors

    def _fading(self, lifetime: float) -> Floats:
        """The first year is wholly the members', since it undoes the last year's winter."""
        return np.exp((1 - self._horizons) / lifetime)

    def _finder(self, at: int, logs: Floats) -> LeadFinder:
        """A population keeps its finder for as long as the same cells have rates."""
        surface = self.surfaces[at]
        # Only cohorts with data are read, so that `last_cohort` changes none of their rates.
        usable = np.isfinite(logs) & (self._cohorts <= surface.cohorts[-1])
        if at not in self._finders or not np.array_equal(usable, self._finders[at].usable):
            self._finders[at] = LeadFinder(surface.ages, self._ahead, usable, len(self._horizons))
        return self._finders[at]

    def _credibility(self, surface: Surface, deaths: Floats) -> float:
        totals, years = surface.by_year(surface.weights * deaths).sum(axis=0), surface.years
        weights = totals * np.exp((years - self.last_year) / TREND_MEMORY) + 1e-300
        information = weights @ (years - weights @ years / weights.sum()) ** 2
        return float(information / (information + self.priors.half_credible))


def _last_year(surfaces: Sequence[Surface]) -> int:
    return max(int(surface.weighted_years[-1]) for surface in surfaces)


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
