"""Each population's log rates by age and year, completed so that they can be averaged."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from cohortlife.arrays import Floats, Mask
from cohortlife.errors import Notice
from cohortlife.models.base import State
from cohortlife.models.period.coda import Coda, CompositionalTerms, rates_from
from cohortlife.models.period.hyndman_ullah import FunctionalTerms, HyndmanUllah
from cohortlife.models.period.svd_cells import LogRateCells
from cohortlife.numerics.low_rank import interpolate_gaps

Smoothing = Literal["aic", "none"] | Annotated[float, Field(ge=1e-3, le=1e8)]


@dataclass(frozen=True, eq=False)
class Curves:
    """One population, prepared as the model of one population would prepare it."""

    cells: LogRateCells
    alone: FunctionalTerms | CompositionalTerms | None
    """That model's decomposition, or None for crude log rates."""

    @property
    def smoothed(self) -> FunctionalTerms | None:
        return self.alone if isinstance(self.alone, FunctionalTerms) else None

    @property
    def log_rates(self) -> Floats:
        """As (age, year). Those of a year without weight mean nothing."""
        if isinstance(self.alone, CompositionalTerms):
            return np.log(rates_from(self.alone.ratios))
        return self.alone.smooth.log_rates if self.alone else self.cells.completed_log_rates

    @property
    def dimension(self) -> float:
        """The free parameters of one year's curve."""
        if smoothed := self.smoothed:
            return float(smoothed.smooth.dimensions.mean())
        return len(self.cells.view.ages)

    def warnings(self) -> Iterator[Notice]:
        if self.alone:
            yield from self.alone.report().warnings
        else:
            yield from self.cells.zeros_replaced()
            yield from self.cells.holes_filled()


def prepare(
    cells: LogRateCells, smoothing: Smoothing, start: State | None, *, compositional: bool
) -> Curves:
    if smoothing != "none":
        model = HyndmanUllah(components=1, smoothing=None if smoothing == "aic" else smoothing)
        return Curves(cells, model.decompose(cells, start))
    return Curves(cells, Coda().decompose(cells, None) if compositional else None)


def completed_log_rates(curves: Sequence[Curves]) -> Floats:
    """As (population, age, year), with what one population lacks taken from the others.

    A mean over those that happen to be present would jump whenever one came or went.
    """
    years = np.array([each.cells.view.year_weights > 0 for each in curves])
    ages = np.array([each.cells.seen.any(axis=1) for each in curves])
    log_rates = np.array([each.log_rates for each in curves])
    used = years.any(axis=0)
    log_rates[..., used] = _fill_years(log_rates[..., used], years[:, used])
    log_rates[..., ~used] = 0.0
    return _fill_ages(log_rates, ages)


def _fill_years(log_rates: Floats, known: Mask) -> Floats:
    """Interpolate each population's gap from the mean, which is that of the filled rates.

    With J the interpolation, the gaps (log rates - mean) J sum to zero, which gives the mean.
    """
    if known.all():
        return log_rates
    joins = np.array([_interpolation(each) for each in known])
    mean = np.linalg.solve(joins.sum(axis=0).T, (log_rates @ joins).sum(axis=0).T).T
    return np.asarray(mean + (log_rates - mean) @ joins)


def _fill_ages(log_rates: Floats, known: Mask) -> Floats:
    """At an age with no cell, interpolate the gap from the populations that have every age."""
    whole = known[:, known.any(axis=0)].all(axis=1)
    if whole.any():
        mean = log_rates[whole].mean(axis=0)
        for position in np.flatnonzero(~whole):
            join = _interpolation(known[position]).T
            log_rates[position] = mean + join @ (log_rates[position] - mean)
    return log_rates


def _interpolation(known: Mask) -> Floats:
    """`interpolate_gaps` as a matrix that multiplies a row."""
    return np.array([interpolate_gaps(unit, known) for unit in np.eye(len(known))])
