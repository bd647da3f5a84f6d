"""The improvements of a fit, and of each of its scenarios, applied to a base table."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from cohortlife.arrays import Floats, Ints
from cohortlife.bases.rates import BasisRates, as_central_rates
from cohortlife.data.surface import Sex
from cohortlife.errors import InputError, Notice
from cohortlife.fits.estimate import Estimate
from cohortlife.fits.long_term import initial_improvements, long_term_factors, resolve_long_term
from cohortlife.fits.shocks import ShockExcess
from cohortlife.tables.closure import LOWEST_SOUND_AGE
from cohortlife.tables.completed import CompletedRates
from cohortlife.tables.life_table import LifeTable
from cohortlife.tables.long_term import LongTerm
from cohortlife.tables.pieces import ALL, DiskArray, pieces, scratch_array
from cohortlife.tables.scenarios import Batch, Scenarios

# Past a fit's last cohort each age improves at its mean over so many years, so no one year sets it.
CONTINUED_YEARS = 10
SMALLEST_Q = 1e-30


@dataclass(frozen=True, eq=False)
class FittedImprovements:
    """Reads a fit at any age and year. Its end ages go on, and so does its last pace."""

    fit: CompletedRates
    sex: Sex
    base_year: int
    long_term: LongTerm | None = None
    """The one that `fit` follows, if any, which younger cohorts then follow too."""
    initial: Floats | None = None
    """Each age's improvement in the long-term rate's `from_year`."""

    @classmethod
    def of(cls, estimate: Estimate, base_year: int, asked: LongTerm | None) -> Self:
        """As if the fit had been given this long-term rate. Left out, it keeps any of its own."""
        plan, fit = estimate.plan, estimate.completed
        long_term = resolve_long_term(asked, plan.observed) or plan.settings.long_term
        if long_term is None:
            return cls(fit, plan.observed.sex, base_year)
        shocks = ShockExcess.of(plan, estimate.fitted_rates)
        excess = shocks.factors if shocks else 1.0
        own = 1.0 if estimate.long_term_factors is None else estimate.long_term_factors
        trend = replace(fit, rates=fit.rates / excess / own)
        if asked:
            factors = long_term_factors(long_term, trend, plan.observed)
            fit = replace(fit, rates=trend.rates * factors * excess)
        initial = initial_improvements(long_term, trend, plan.observed)
        return cls(fit, plan.observed.sex, base_year, long_term, initial)

    def factors(self, ages: Ints, years: Ints) -> Floats:
        """q(age, year) / q(age, base year), as (age, year). `years` start with the base year."""
        self._check(ages)
        rows, columns = self.cells(ages[:, None], years)
        reached = np.minimum(self.fit.ages[rows] + self.fit.cohorts[columns], years)
        logs = self._logs[rows, columns] + self._path(rows, years) - self._path(rows, reached)
        if not np.isfinite(logs).all():
            message = "The fit has too few completed cohorts to give improvements at every age."
            raise InputError("improvement", message)
        return np.asarray(np.exp(logs - logs[:, :1]))

    def cells(self, ages: Ints, years: Ints | int) -> tuple[Ints, Ints]:
        """The row and column of the fit that stand for each age and year. Its open age has no q."""
        fit, completed = self.fit, self.fit.completed_cohorts
        age = ages.clip(fit.ages[0], fit.ages[-2])
        cohort = (years - age).clip(completed[0], completed[-1])
        return np.broadcast_to(age - fit.ages[0], cohort.shape), cohort - fit.cohorts[0]

    def warnings(self, ages: Ints, last_cohort: int) -> list[Notice]:
        notices, own_last = [], self.fit.completed_cohorts[-1]
        if last_cohort > own_last:
            pace = f"as in its last {CONTINUED_YEARS} years"
            message = (
                f"The fit ends with those born in {own_last}. For anyone younger, each age goes on "
                f"improving {'to the long-term rate' if self.long_term else pace}, with no added "
                "uncertainty. To value such lives, give the fit a later `last_cohort`."
            )
            notices.append(Notice("improvements_continued", message))
        first, last = self.fit.ages[0], self.fit.ages[-2]
        if ages[0] < first or last < min(ages[-2], 100):
            message = (
                f"The fit gives improvements at ages {first}-{last}. The base table's other ages "
                "take those of the nearest."
            )
            notices.append(Notice("improvements_at_other_ages", message))
        return notices

    def qx(self, rates: Floats) -> Floats:
        """Of rates (..., age, cohort) on the fit's grid."""
        table = LifeTable(np.swapaxes(rates, -1, -2), int(self.fit.ages[0]), self.sex)
        return np.maximum(np.swapaxes(table.qx, -1, -2), SMALLEST_Q)

    @cached_property
    def central_qx(self) -> Floats:
        return self.qx(self.fit.rates)

    @cached_property
    def _logs(self) -> Floats:
        return np.log(self.central_qx)

    def _path(self, rows: Ints, years: Ints) -> Floats:
        """How log q goes on past the fit's last cohort, up to a constant at each age."""
        if self.long_term is None or self.initial is None:
            return self._last_slopes[rows] * (years - self.base_year)
        elapsed = years - (self.long_term.from_year or self.base_year)
        chosen = self.long_term.improvements(self.fit.ages, self.initial, max(elapsed.max(), 1))
        falls = np.pad(np.log1p(-chosen).cumsum(axis=1), ((0, 0), (1, 0)))
        return self._last_slopes[rows] * elapsed.clip(max=0) + falls[rows, elapsed.clip(0)]

    @cached_property
    def _last_slopes(self) -> Floats:
        logs = self._logs[:, : self.fit.completed_cohorts[-1] - self.fit.cohorts[0] + 1]
        years = (np.isfinite(logs).sum(axis=1) - 1).clip(max=CONTINUED_YEARS)
        earlier = logs[np.arange(len(logs)), -1 - years]
        return (logs[:, -1] - earlier) / np.where(years > 0, years, np.nan)

    def _check(self, ages: Ints) -> None:
        """The oldest ages may wait for the fit's first cohort, since few live to see them."""
        needed = min(LOWEST_SOUND_AGE, int(ages[-2]), int(self.fit.ages[-2]))
        earliest = max(self.fit.first_year, self.fit.completed_cohorts[0] + needed)
        if self.base_year < earliest:
            raise InputError(
                "base_year",
                f"The fit's rates start in {earliest}, so they cannot carry a table of "
                f"{self.base_year} forward. Fit earlier years, or use a later base table.",
            )


@dataclass(frozen=True, eq=False)
class InheritedScenarios:
    """Each scenario starts from the base table, and improves as that scenario of the fit does."""

    basis: BasisRates
    sex: Sex
    improvements: FittedImprovements
    source: Scenarios
    _kept: list[Floats | DiskArray] = field(default_factory=list, init=False, repr=False)

    @property
    def future(self) -> object:
        """Bases on one fit share its futures, even if it has one population."""
        return self.source.future or self.source

    def of_cohort(self, cohort: int, rows: slice = ALL) -> Floats:
        basis, column = self.basis, cohort - self.basis.cohorts[0]
        first = basis.first_ages[cohort] - basis.ages[0]
        ages, columns = (each[first:, column] for each in self._cells)
        at, shared = self._places[ages, columns], self._shared()
        own = at < 0
        start = _read(shared, self._places[self._base_cells][first:], rows)
        departures = np.empty_like(start)
        departures[:, ~own] = _read(shared, at[~own], rows)
        if own.any():
            departures[:, own] = self._departures(cohort, rows)[:, ages[own]]
        return self._rates(basis.qx[first:, column], departures / start, basis.first_ages[cohort])

    def parameters(self, columns: slice = ALL) -> Floats:
        return self.source.parameters(columns)

    def sizes(self) -> Sequence[int]:
        return self.source.sizes()

    def batch(self, index: int) -> Batch:
        fitted, theirs = self.improvements, self.source.batch(index)
        departures = fitted.qx(theirs.unpack(fitted.fit)) / fitted.central_qx
        ratios = departures[:, *self._cells] / departures[:, *self._base_cells, None]
        rates = self._rates(self.basis.qx.T, ratios.swapaxes(1, 2), int(self.basis.ages[0]))
        return Batch.pack(rates.swapaxes(1, 2)[:, None], self.basis, theirs.parameters, ())

    def _rates(self, central_qx: Floats, ratios: Floats, first_age: int) -> Floats:
        qx = np.minimum(central_qx * ratios, 1)
        qx[..., -1] = 1
        return as_central_rates(qx, first_age, self.sex, is_cut_short=self.basis.is_cut_short)

    @cached_property
    def _cells(self) -> tuple[Ints, Ints]:
        ages = self.basis.ages[:, None]
        years = np.maximum(ages + self.basis.cohorts, self.improvements.base_year)
        return self.improvements.cells(ages, years)

    @cached_property
    def _base_cells(self) -> tuple[Ints, Ints]:
        return self.improvements.cells(self.basis.ages, self.improvements.base_year)

    @cached_property
    def _places(self) -> Ints:
        """Numbers for the few cells of the fit that serve a cohort besides their own; else -1."""
        fit, (rows, columns) = self.improvements.fit, self._cells
        shared = np.zeros(fit.rates.shape, bool)
        is_lent = (fit.cohorts[columns] != self.basis.cohorts) & self.basis.held
        shared[rows[is_lent], columns[is_lent]] = shared[self._base_cells] = True
        return np.where(shared, shared.T.cumsum().reshape(shared.T.shape).T - 1, -1)

    def _shared(self) -> Floats | DiskArray:
        """The departures in those cells, as (place, scenario), which are worked out once.

        In Python 3.11 a `cached_property` would make every other basis wait meanwhile.
        """
        if not self._kept:
            places, count = self._places, sum(self.sizes())
            kept = scratch_array(int(places.max()) + 1, count)
            for column in np.flatnonzero((places >= 0).any(axis=0)):
                here, cohort = places[:, column] >= 0, int(self.improvements.fit.cohorts[column])
                at = slice(places[here, column][0], places[here, column][-1] + 1)
                for rows in pieces(count):
                    kept[at, rows] = self._departures(cohort, rows)[:, here].T
            self._kept[:] = [kept]
        return self._kept[0]

    def _departures(self, cohort: int, rows: slice) -> Floats:
        """Each scenario's q over the central q in one cohort of the fit, as (scenario, age)."""
        fitted, fit = self.improvements, self.improvements.fit
        missing = fit.first_ages[cohort] - fit.ages[0]
        rates = np.pad(self.source.of_cohort(cohort, rows), ((0, 0), (missing, 0)), "edge")
        return fitted.qx(rates[..., None])[..., 0] / fitted.central_qx[:, cohort - fit.cohorts[0]]


def _read(shared: Floats | DiskArray, places: Ints, rows: slice) -> Floats:
    """As (scenario, place)."""
    return shared[places, rows].T
