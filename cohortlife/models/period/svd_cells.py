"""Log death rates for the models that decompose them, and what is done where there are none."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from cohortlife.arrays import Floats, Mask
from cohortlife.data.surface import Sex
from cohortlife.errors import Notice, spans
from cohortlife.models.base import Problem
from cohortlife.models.period.base import YearView
from cohortlife.numerics.low_rank import interpolate_gaps, weighted_rank_one
from cohortlife.tables.closure import ALWAYS_TRUSTED_AGE, TRUSTED_DEATHS_IN_A_CELL

POOLING_YEARS = 5
HIGHEST_LOCAL_RATE = 1.0
FARTHEST_FILL = 2.0
"""How far a filled log rate may lie from the local one."""


@dataclass(frozen=True, eq=False)
class LogRateCells:
    """A view's (age, year) cells, with stand-ins for zero deaths and holes."""

    view: YearView
    sex: Sex
    unsmoothed: "LogRateCells | None" = None
    """If these were smoothed, the cells as observed, but for any wild ones."""

    @classmethod
    def of(cls, problem: Problem) -> Self:
        return cls(YearView.of(problem), problem.surface.sex)

    def since(self, year: int) -> Self:
        view, kept = self.view, self.view.years >= year
        names = ("years", "deaths", "exposures", "weights")
        later = replace(view, **{name: getattr(view, name)[..., kept] for name in names})
        return replace(self, view=later)

    @cached_property
    def seen(self) -> Mask:
        return self.view.weights > 0

    @cached_property
    def zeros(self) -> Mask:
        return self.seen & (self.view.deaths == 0)

    @cached_property
    def holes(self) -> Mask:
        """The cells without exposure in years that have a weight."""
        return ~self.seen & (self.view.year_weights > 0)

    @cached_property
    def local_rates(self) -> Floats:
        """Each age's rate pooled over nearby years: rough, but positive in every cell."""
        view = self.view
        deaths, exposures = view.weights * view.deaths, view.weights * view.exposures
        known = deaths.sum(axis=1) > 0
        overall = np.ones(len(known))
        overall[known] = deaths[known].sum(axis=1) / exposures[known].sum(axis=1)
        overall = np.exp(interpolate_gaps(np.log(overall), known))[:, None]
        nearness = np.exp(-np.abs(view.years[:, None] - view.years) / POOLING_YEARS)
        rates = overall * (deaths @ nearness + 1) / (overall * exposures @ nearness + 1)
        return np.minimum(rates, HIGHEST_LOCAL_RATE)

    @cached_property
    def expected_deaths(self) -> Floats:
        return self.local_rates * self.view.exposures

    @cached_property
    def sparse_old_cells(self) -> Mask:
        """The cells at the oldest ages that hold too few lives to give a rate of their own."""
        old = self.view.ages[:, None] > ALWAYS_TRUSTED_AGE
        return old & self.seen & (self.expected_deaths < TRUSTED_DEATHS_IN_A_CELL)

    @cached_property
    def log_rates(self) -> Floats:
        """Observed log rates, where a zero counts as e / (1 + 2e) deaths if e were expected.

        That is the customary half a death where deaths are common. Where they are rare, half a
        death would overstate mortality several times, and this keeps the mean log rate near truth.
        """
        rates = self.local_rates / (1 + 2 * self.expected_deaths)
        np.divide(self.view.deaths, self.view.exposures, out=rates, where=self.view.deaths > 0)
        return np.log(rates)

    @cached_property
    def completed_log_rates(self) -> Floats:
        """`log_rates`, with the holes taken from a Lee-Carter fit to the other cells.

        That fit is weighted by expected deaths: with equal weights, noisy ages can drive it to
        infinity in the holes. Where the oldest ages have no trend to see, local rates stand in.
        """
        if not self.holes.any():
            return self.log_rates
        fit = weighted_rank_one(self.log_rates, self.view.weights * self.expected_deaths)
        local = np.log(self.local_rates)
        trusted = (self.seen & ~self.sparse_old_cells).sum(axis=1) > self.sparse_old_cells.sum(
            axis=1
        )
        reach = np.where(trusted | ~self.seen.any(axis=1), FARTHEST_FILL, 0.0)[:, None]
        return np.where(self.holes, fit.values().clip(local - reach, local + reach), self.log_rates)

    @cached_property
    def life_table_rates(self) -> Floats:
        """Rates to cumulate over age, where noise in a sparse cell would pass to all later ones."""
        return np.where(self.sparse_old_cells, self.local_rates, np.exp(self.completed_log_rates))

    def life_table_notices(self) -> Iterator[Notice]:
        yield from self.zeros_replaced(excluding=self.sparse_old_cells)
        yield from self.holes_filled()
        yield from self.notice(
            "old_ages_pooled",
            self.sparse_old_cells,
            f"under {TRUSTED_DEATHS_IN_A_CELL} expected deaths. Each takes its age's rate over "
            "nearby years, since noise there would pass to every later part of the distribution.",
        )

    def zeros_replaced(self, excluding: Mask | np.bool_ = np.False_) -> Iterator[Notice]:
        yield from self.notice(
            "zero_deaths_replaced",
            (self.unsmoothed or self).zeros & ~excluding,
            "no deaths, and so no log rate. Each counts as up to half a death, less where deaths "
            "are rare. lee_carter needs no such stand-in.",
        )

    def holes_filled(self) -> Iterator[Notice]:
        yield from self.notice(
            "holes_filled",
            self.holes,
            "no exposure. They were filled in from the other ages and years. Narrow "
            "`ages` or `years` to avoid that.",
        )

    def notice(self, code: str, cells: Mask, what: str) -> Iterator[Notice]:
        """Say which cells have `what`, if any do."""
        if cells.any():
            ages, years = self.view.ages[cells.any(axis=1)], self.view.years[cells.any(axis=0)]
            where = f"(ages {spans(ages)}; years {spans(years)})"
            count = "1 cell" if cells.sum() == 1 else f"{cells.sum():,} cells"
            yield Notice(code, f"{count} {where} had {what}")
