"""A fitted group, and each population's part of it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.data.surface import Surface
from cohortlife.errors import Notice, spans
from cohortlife.models.base import Fitted, JointFitted, Parameter, Report, State
from cohortlife.models.group_lee_carter.forecast import Futures, GroupForecaster
from cohortlife.models.group_lee_carter.likelihood import log_rates
from cohortlife.models.period.base import trend_warnings
from cohortlife.models.period.li_lee import SLOW_REVERSION
from cohortlife.models.period.likelihood import SPARSE_DEATHS
from cohortlife.numerics.correlated import CorrelatedDraws

# A common trend is doubtful if it misses the group's by this share, and by this much a year.
LARGEST_TREND_SHARE, LARGEST_TREND_GAP = 0.15, 0.001


@dataclass(frozen=True, eq=False)
class GroupEstimate:
    """What all the parts rest on."""

    forecaster: GroupForecaster
    rows: Sequence[int | None]
    """Each tabled population's place in the likelihood. The reference of `relative` has none."""
    jump_off_of_reference: Floats | float
    """Factors on the reference's own rates, as (age, cohort)."""
    state: State
    choices: Mapping[str, Any]

    def rates(self, position: int, futures: Futures) -> Floats:
        if (at := self.rows[position]) is None:
            return np.asarray(futures[1] * self.jump_off_of_reference)
        return self.forecaster.rates(at, futures)

    @cached_property
    def reference_report(self) -> Report | None:
        return self.forecaster.reference.report() if self.forecaster.reference else None

    @cached_property
    def dimensions(self) -> Sequence[float]:
        own, shared = self.forecaster.likelihood.dimensions()
        reference = self.reference_report.effective_dimension if self.reference_report else 0.0
        share = shared / len(self.rows)
        return [share + float(reference if at is None else own[at]) for at in self.rows]

    @cached_property
    def trend_warnings(self) -> Sequence[Notice]:
        """Warn if the products that revert hold a trend that the whole group shares."""
        likelihood, vectors = self.forecaster.likelihood, self.forecaster.vectors
        products, cells = likelihood.structure.products, likelihood.cells
        if products[0].deviation or not products[-1].deviation:
            return ()
        years = np.sign(cells.year_weights)[:, None]
        times = np.arange(years.shape[-1])
        times = years * (times - (years @ times / years.sum(axis=2))[..., None])
        contrast = cells.deaths.sum(axis=2, keepdims=True) * times
        common, whole = (
            np.vdot(contrast, log_rates(terms, vectors)) / (contrast * times).sum()
            for terms in (products[:1], products)
        )
        if abs(common - whole) <= max(LARGEST_TREND_SHARE * abs(whole), LARGEST_TREND_GAP):
            return ()
        message = (
            f"The group's rates have changed by {whole:+.1%} a year, but the common trend, which "
            f"alone goes on, by {common:+.1%}. The populations' own terms hold the rest. Compare "
            "with the structure common_factor, or with the default model."
        )
        return [Notice("common_trend_differs", message)]


@dataclass(frozen=True, eq=False)
class GroupPart(Fitted):
    group: GroupEstimate
    position: int
    surface: Surface

    def simulate(self, rng: np.random.Generator, paths: int) -> Floats:
        return self.group.rates(self.position, self.group.forecaster.simulate(rng, paths))

    def state(self) -> State:
        return {} if self.position else self.group.state

    def parameters(self) -> Sequence[Parameter]:
        forecaster, at = self.group.forecaster, self.group.rows[self.position]
        of_reference = forecaster.reference.parameters() if forecaster.reference else ()
        found = [replace(each, name=f"reference_{each.name}") for each in of_reference]
        if at is None:
            return found
        view, indices = forecaster.likelihood.cells.views[at], forecaster.indices
        keys = {key[0]: key for key in forecaster.keys(at)}
        for name, values in sorted(forecaster.vectors.items()):
            if key := keys.get(name):
                filled = forecaster.central[0][key][0, : len(view.years)]
                found.append(Parameter(name, filled, "year", view.years))
                found += indices.series[key].parameters([name + "_gap" * (key in indices.leaders)])
            elif values[at].size == 1:
                found.append(Parameter(name, values[at].item()))
            else:
                found.append(Parameter(name, values[at, :, 0], "age", view.ages))
        return found

    def report(self) -> Report:
        group, at = self.group, self.group.rows[self.position]
        report = group.reference_report or Report(0.0)
        if at is not None:
            view = group.forecaster.likelihood.cells.views[at]
            used = np.isin(self.surface.cell_years, view.years[view.year_weights > 0])
            inherited = [
                replace(each, message=f"In the reference population: {each.message}")
                for each in report.warnings
            ]
            own = [
                each for each in self._warnings(at) if each.code not in {n.code for n in inherited}
            ]
            report = Report(0.0, warnings=[*inherited, *own], weights=self.surface.weights * used)
        dimension = group.dimensions[self.position]
        return replace(report, effective_dimension=dimension, choices=group.choices)

    def _warnings(self, at: int) -> Iterator[Notice]:
        forecaster = self.group.forecaster
        likelihood, indices = forecaster.likelihood, forecaster.indices
        view, main = likelihood.cells.views[at], likelihood.structure.products[0]
        thin = np.setdiff1d(self.surface.weighted_years, view.years[view.year_weights > 0])
        if thin.size:
            yield Notice(
                "thin_years",
                f"Years {spans(thin)} have too few ages or deaths for a period index. They are not "
                "fitted, and the time-series model fills them in.",
            )
        sparse = likelihood.sparse_ages[at, :, 0]
        if likelihood.structure.own_age_vectors:
            sparse = likelihood.cells.deaths[at].sum(axis=1) < SPARSE_DEATHS
        if sparse.any():
            yield Notice(
                "poorly_determined_ages",
                f"Ages {spans(view.ages[sparse])} have under {SPARSE_DEATHS} deaths each, so their "
                "levels are mostly noise. If they matter, add years or choose a model that smooths "
                "over age.",
            )
        keys = list(forecaster.keys(at))
        deaths = likelihood.cells.deaths.sum(axis=0) if main.index_sharing == "all" else view.deaths
        yield from trend_warnings(indices.series[keys[0]], deaths)
        if any((indices.root(key) or 0) > SLOW_REVERSION for key in keys):
            yield Notice(
                "drifting_from_group",
                "The population has been moving steadily away from the common trend. The forecast "
                "stops that at once; check that it belongs in the group.",
            )
        yield from self.group.trend_warnings


@dataclass(frozen=True, eq=False)
class FittedGroup(JointFitted):
    group: GroupEstimate

    def simulate(self, draws: CorrelatedDraws, paths: int) -> Iterator[Floats]:
        futures = self.group.forecaster.simulate(draws.rng, paths)
        return (self.group.rates(position, futures) for position in range(len(self.parts)))
