"""The variants of Lee and Miller (2001) and of Booth, Maindonald and Smith (2002)."""

from abc import ABC
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from pydantic import Field

from cohortlife.arrays import Floats
from cohortlife.data.surface import Surface, Window
from cohortlife.errors import FitError, InputError, Notice
from cohortlife.models.base import Report, State
from cohortlife.models.period.base import FEWEST_YEARS, JumpOff
from cohortlife.models.period.indices import fewest_values, fit_indices
from cohortlife.models.period.svd import LeeCarterTerms, SvdModel
from cohortlife.models.period.svd_adjustment import Adjustment
from cohortlife.models.period.svd_cells import LogRateCells
from cohortlife.numerics.low_rank import well_covered_ages
from cohortlife.numerics.poisson import unit_deviances
from cohortlife.options import Year

POSTWAR_YEAR, FEWEST_POSTWAR_YEARS = 1950, 20


class PostwarModel(SvdModel, ABC):
    """Fitted from 1950 by default, since when the age pattern of improvement has been steadier."""

    def default_window(self, surface: Surface) -> Window:
        window = super().default_window(surface)
        years = surface.weighted_years
        if len(postwar := years[years >= POSTWAR_YEAR]) < FEWEST_POSTWAR_YEARS:
            return window
        return Window(ages=window.ages, years=(int(postwar[0]), int(surface.years[-1])))


class LeeMiller(PostwarModel):
    """Lee and Miller's (2001) variant of Lee-Carter."""

    name: Literal["lee_miller"] = "lee_miller"
    summary = "Lee-Carter from 1950, adjusted to life expectancy, forecast from observed rates."

    adjustment: Adjustment = "life_expectancy"
    """What each year's kappa is moved to reproduce after the decomposition."""
    jump_off: JumpOff = "observed"
    """Where the forecast starts: `fitted`, `observed`, or a number of recent years to average."""

    def decompose(self, cells: LogRateCells, start: State | None) -> LeeCarterTerms:
        return self.decompose_log_rates(cells)


@dataclass(frozen=True, eq=False)
class RecentTerms(LeeCarterTerms):
    """The fit to the chosen period. Earlier years keep the rates of a fit to all years."""

    whole: LeeCarterTerms

    def rates(self, indices: Floats) -> Floats:
        whole, earlier = self.whole, self._first_year - self.whole.cells.view.years[0]
        filled = fit_indices(whole.terms.indices, whole.index_weights).forecast(0)
        past = whole.rates(filled[:, :earlier])
        past = np.broadcast_to(past, (*indices.shape[:-2], *past.shape))
        return np.concatenate([past, super().rates(indices)], axis=-1)

    def state(self) -> State:
        return {"first_year": np.array(self._first_year)}

    def notices(self) -> Iterator[Notice]:
        recent = {notice.code: notice for notice in super().notices()}
        yield from (recent | {notice.code: notice for notice in self.whole.notices()}).values()

    def report(self) -> Report:
        own, whole = super().report(), self.whole.report()
        earlier = np.count_nonzero(self.whole.index_weights) - np.count_nonzero(self.index_weights)
        age_terms = own.effective_dimension - np.count_nonzero(self.index_weights)
        return replace(
            own,
            effective_dimension=whole.effective_dimension + (age_terms if earlier else 0),
            choices={"first_year": self._first_year},
            diagnostics={**own.diagnostics, "deviance_ratio": deviance_ratio(self)},
        )

    @property
    def _first_year(self) -> int:
        return int(self.cells.view.years[0])


class BoothMaindonaldSmith(PostwarModel):
    """Booth, Maindonald and Smith's (2002) variant of Lee-Carter."""

    name: Literal["booth_maindonald_smith"] = "booth_maindonald_smith"
    summary = "Lee-Carter adjusted to deaths by age, on the years over which its index is linear."

    adjustment: Adjustment = "deaths_by_age"
    """What each year's kappa is moved to reproduce after the decomposition."""
    first_year: Year | None = None
    """The start of the period that the forecast rests on. Left out, it is the year from which a
    straight line in place of kappa adds least to the mean deviance, as a ratio."""
    shortest_period: int = Field(20, ge=FEWEST_YEARS, le=200)
    """The fewest years with weight that the choice of `first_year` may leave."""

    def check_cells(self, cells: LogRateCells) -> None:
        super().check_cells(cells)
        if self.first_year is None:
            return
        first, last = cells.view.years[0], self._first_years(cells, FEWEST_YEARS)[-1]
        if not first <= self.first_year <= last:
            raise InputError(
                "model.first_year",
                f"first_year must lie in {first}-{last}, to be inside the years in use and leave "
                "enough of them at every age. Move it, or change `years`.",
            )

    def decompose(self, cells: LogRateCells, start: State | None) -> RecentTerms:
        fit = self.decompose_log_rates
        recent = whole = fit(cells)
        if first_year := (self.first_year if start is None else int(start["first_year"])):
            recent = fit(cells.since(first_year))
        else:
            for year in self._first_years(cells, self.shortest_period)[1:]:
                with suppress(FitError):  # a period that cannot be fitted is no candidate
                    recent = min(recent, fit(cells.since(year)), key=deviance_ratio)
        return RecentTerms(
            recent.cells,
            replace(recent.terms, converged=recent.terms.converged and whole.terms.converged),
            recent.weighting,
            recent.weights,
            recent.unadjusted,
            recent.unmatched,
            whole,
        )

    def _first_years(self, cells: LogRateCells, shortest: int) -> list[int]:
        """The first year in use, and the later ones that leave enough years and lose no age."""
        view, needed = cells.view, max(shortest, fewest_values(self.period_order))
        ages = well_covered_ages(view.weights).sum()
        return [int(view.years[0])] + [
            int(view.years[start])
            for start in np.flatnonzero(view.deaths.any(axis=0))[1 : 1 - needed]
            if well_covered_ages(view.weights[:, start:]).sum() == ages
        ]


def deviance_ratio(fit: LeeCarterTerms) -> float:
    """The mean deviance with kappa replaced by a line of slope its drift, over that with kappa."""
    view, index, weights = fit.cells.view, fit.terms.indices, fit.index_weights
    drift = np.diff(fit_indices(index, weights).forecast(2)[0, -2:])
    line = drift * view.years
    line += np.average(index[0] - line, weights=weights)

    def mean_deviance(kappa: Floats, dimension: float) -> float:
        expected = view.exposures * np.exp(fit.terms.values(kappa))
        deviance = (view.weights * unit_deviances(view.deaths, expected)).sum()
        return float(max(deviance, 1e-9) / max(fit.cells.seen.sum() - dimension, 1))

    ages = len(view.ages)
    return mean_deviance(line[None], 2 * ages) / mean_deviance(index, fit.dimension(ages))
