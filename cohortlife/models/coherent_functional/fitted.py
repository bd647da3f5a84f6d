"""A fitted coherent model: its forecast, its scenarios and each population's report."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.errors import Notice
from cohortlife.models.base import Fitted, JointFitted, Parameter, Report, State, nested
from cohortlife.models.coherent_functional.curves import Curves
from cohortlife.models.coherent_functional.remainders import Arfimas
from cohortlife.models.period.base import JumpOff, YearView, trend_warnings
from cohortlife.models.period.coda import rates_from
from cohortlife.models.period.indices import Indices
from cohortlife.numerics.correlated import CorrelatedDraws
from cohortlife.numerics.families import LARGEST_LOG_RATE
from cohortlife.numerics.low_rank import LowRank, variance_explained

Method = Literal["product_ratio", "multilevel", "coda"]
NOTABLE_REVERSION = 0.03
"""A change in log rates, averaged over ages, that is worth about a quarter of a year of life."""


@dataclass(frozen=True, eq=False)
class Future:
    """Scores as (..., component, year), over the years of the data and of the horizon."""

    common: Floats
    remainders: Floats
    """Those of each population in turn."""
    excess: Floats | float
    """The mean of the remainders as (..., age, year), where it must be taken off."""


@dataclass(frozen=True, eq=False)
class Group:
    """The decomposition of all populations, with the peers last."""

    method: Method
    curves: Sequence[Curves]
    peers: int
    values: Floats
    """What was decomposed, as (population, age, year)."""
    common: Sequence[LowRank]
    """The common part of each population. They differ only in a multivariate decomposition."""
    common_scores: Indices
    remainders: Sequence[LowRank]
    remainder_scores: Arfimas | None
    """None in a multivariate decomposition, whose remainders have no components."""
    choices: Mapping[str, Any]

    @cached_property
    def central(self) -> Future:
        scores, horizon = self.remainder_scores, self.view(0).horizon
        common = self.common_scores.forecast(horizon)
        return self.future(common, scores.forecast(horizon) if scores else common[:0])

    def simulate(self, rng: np.random.Generator, paths: int) -> Future:
        scores, horizon = self.remainder_scores, self.view(0).horizon
        common = self.common_scores.simulate(rng, horizon, paths)
        own = scores.simulate(rng, horizon, paths) if scores else common[:, :0]
        return self.future(common, own)

    def future(self, common: Floats, remainders: Floats) -> Future:
        if not self.is_recentred:
            return Future(common, remainders, 0.0)
        loadings = np.hstack([each.loadings for each in self.remainders])
        return Future(common, remainders, loadings @ remainders / len(self.remainders))

    def rates(self, position: int, future: Future) -> Floats:
        """One population's death rates as (..., age, year)."""
        own = self.remainders[position].values(future.remainders[..., self.rows(position), :])
        values = self.common[position].values(future.common) + own - future.excess
        if self.method == "coda":
            return rates_from(values)
        return np.exp(np.minimum(values, LARGEST_LOG_RATE))

    @property
    def is_recentred(self) -> bool:
        """Whether the remainders sum to zero over populations. Their levels do so already."""
        return self.method == "product_ratio" and self.remainder_scores is not None

    def view(self, position: int) -> YearView:
        return self.curves[position].cells.view

    def rows(self, position: int) -> slice:
        """Where a population's scores are among those of all the remainders."""
        count = len(self.remainders[0].indices)
        return slice(position * count, (position + 1) * count)

    def state(self) -> State:
        state = dict(self.common_scores.state())
        state["common_loadings"] = np.array([each.loadings for each in self.common])
        if self.remainder_scores:
            state |= self.remainder_scores.state()
            state["remainder_loadings"] = np.array([each.loadings for each in self.remainders])
        for position, curves in enumerate(self.curves):
            if curves.smoothed:
                state |= nested(f"curves{position}", curves.smoothed.state())
        return state


@dataclass(frozen=True, eq=False)
class CoherentPart(Fitted):
    group: Group
    position: int
    jump_off_factors: Floats

    def state(self) -> State:
        return {} if self.position else self.group.state()

    def simulate(self, rng: np.random.Generator, paths: int) -> Floats:
        return self.rates_in(self.group.simulate(rng, paths))

    def rates_in(self, future: Future) -> Floats:
        rates = self.group.rates(self.position, future)
        return self.group.view(self.position).complete(rates, self.jump_off_factors)

    def parameters(self) -> Sequence[Parameter]:
        group, view = self.group, self.group.view(self.position)
        common, own = group.common[self.position], group.remainders[self.position]
        ages = view.ages[0] + np.arange(len(own.level))  # coda has one more, for the survivors
        found = [Parameter("alpha", common.level + own.level, "age", ages)]
        levels = [("common_", common, group.common_scores)]
        if group.remainder_scores:
            levels.append(("", own, group.remainder_scores.only(group.rows(self.position))))
        for prefix, terms, scores in levels:
            names = [f"{prefix}kappa{number + 1}" for number in range(len(terms.indices))]
            for name, beta, kappa in zip(names, terms.loadings.T, scores.forecast(0), strict=True):
                found.append(Parameter(name.replace("kappa", "beta"), beta, "age", ages))
                found.append(Parameter(name, kappa, "year", view.years))
            found += scores.parameters(names)
        return found

    def report(self) -> Report:
        group, curves = self.group, self.group.curves[self.position]
        diagnostics = {"variance_explained": self._variance_explained()}
        if curves.smoothed:
            diagnostics["smoothing"] = curves.smoothed.smooth.curves.smoothing
        deaths = np.sum([each.cells.view.deaths for each in group.curves], axis=0)
        warnings = (
            *curves.warnings(),
            *self._peer_warnings(),
            *trend_warnings(group.common_scores, deaths),
            *self._reversion(),
        )
        choices = {**group.choices, **group.common_scores.choices()}
        return Report(self._dimension(), choices, diagnostics, warnings)

    def _variance_explained(self) -> float:
        group, position = self.group, self.position
        common, own = group.common[position], group.remainders[position]
        both = LowRank(
            common.level + own.level,
            np.hstack([common.loadings, own.loadings]),
            np.vstack([common.indices, own.indices]),
        )
        values = group.values[position]
        weights = np.broadcast_to(group.view(position).year_weights, values.shape)
        return variance_explained(values, weights, both)

    def _dimension(self) -> float:
        """Its own level and components, and an equal share of what is common."""
        group, size = self.group, len(self.group.curves)
        along_age = group.curves[self.position].dimension
        years = np.count_nonzero(group.common_scores.weights)
        shared, own = len(group.common[0].indices), len(group.remainders[0].indices)
        length = along_age if group.remainder_scores else along_age * size
        common, remainder = (n * (max(length - n, 0) + years - 1) for n in (shared, own))
        return float(along_age + (common + remainder * (size - group.is_recentred)) / size)

    def _peer_warnings(self) -> Iterator[Notice]:
        """Peers have no report of their own."""
        curves = self.group.curves
        for number, peer in enumerate(curves[len(curves) - self.group.peers :]):
            for notice in peer.warnings():
                yield replace(notice, message=f"In peers.{number}, {notice.message}")

    def _reversion(self) -> Iterator[Notice]:
        group, central = self.group, self.group.central
        last = np.flatnonzero(group.common_scores.weights)[-1]
        common, remainders = central.common[:, -1:], central.remainders
        moved, held = (
            np.log(group.rates(self.position, group.future(common, remainders[:, [year]])))
            for year in (-1, last)
        )
        if abs(change := float((moved - held).mean())) > NOTABLE_REVERSION:
            yield Notice(
                "gap_reverts",
                "The gap from the other populations is forecast to return toward its past mean, "
                f"which in the end {'raises' if change > 0 else 'lowers'} these rates by "
                f"{abs(np.expm1(change)):.0%} on average over ages. If its recent change will "
                "last, start `years` later or choose another model.",
            )


@dataclass(frozen=True, eq=False)
class CoherentFit(JointFitted):
    parts: Sequence[CoherentPart]

    def simulate(self, draws: CorrelatedDraws, paths: int) -> Iterator[Floats]:
        future = self.parts[0].group.simulate(draws.rng, paths)
        return (part.rates_in(future) for part in self.parts)


def complete(group: Group, jump_off: JumpOff) -> CoherentFit:
    """The central rates of each population that is not a peer."""
    converged = all(each.smoothed.smooth.curves.converged for each in group.curves if each.smoothed)
    parts = []
    for position in range(len(group.curves) - group.peers):
        view, rates = group.view(position), group.rates(position, group.central)
        factors = view.jump_off_factors(rates, jump_off)
        parts.append(
            CoherentPart(view.complete(rates, factors), converged, group, position, factors)
        )
    return CoherentFit(parts)
