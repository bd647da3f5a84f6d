"""The observed part of each cohort's life table, and its deaths as groups for the solver.

Arrays are (cohort, age) here, with ages from the surface's first to `TOP_AGE`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cohortlife.arrays import Floats, Ints, Mask
from cohortlife.data.surface import Sex, Surface
from cohortlife.numerics.grouped_counts import GroupedCounts
from cohortlife.tables.life_table import LifeTable, infant_ax

LAST_AGE = 120
"""Nobody is expected to die later than this."""
TOP_AGE = 130
LAST_OBSERVED_AGE = 110
YOUNGEST_MODE = 55
"""Deaths in childhood and in wars make other peaks before this age."""
MODE_BANDWIDTH = 2.5
NEIGHBOURHOOD = 1.5
"""The distance in cohorts over which a neighbour's weight falls by a factor e."""
THIN_EXPOSURE = 3.0
LARGEST_EXPONENT = 700
HIGHEST_RATE = 1.5
"""The cap on observed rates. A chance rate of 2 would leave no survivors for the later ages."""


@dataclass(frozen=True, eq=False)
class ObservedTables:
    """The life tables of the cohorts that have data, each up to its last usable age."""

    ages: Ints
    cohorts: Ints
    sex: Sex
    rates: Floats
    precision: Floats
    """Real exposure over the life table's person-years, capped at 1, times the cell's weight."""
    first_ages: Ints
    last_ages: Ints
    survivors: Floats

    @cached_property
    def known(self) -> Mask:
        return self.ages <= self.last_ages[:, None]

    @cached_property
    def grouped(self) -> GroupedCounts:
        """Deaths by age, then the survivors as one group, then nobody after `LAST_AGE`."""
        remaining = self.ages == self.last_ages[:, None] + 1
        deaths = -np.diff(self.survivors, append=0)
        counts = np.where(self.known, deaths, self.survivors * remaining)
        starts_group = self.known | remaining | (self.ages == LAST_AGE + 1)
        return GroupedCounts(starts_group, counts, np.ones(counts.shape))

    def first_guess(self) -> Floats:
        """Log deaths to start from: the table continued with a typical old-age hazard."""
        typical = 1 / (1 + np.exp(-0.11 * (self.ages - 102)))
        rates = np.where(self.known, np.maximum(self.rates, 1e-4), typical)
        return np.log(LifeTable(rates, int(self.ages[0]), self.sex).dx)


def observed_tables(surface: Surface) -> ObservedTables:
    """Build the tables. What a cell lacks in weight is made up from the neighbouring cohorts.

    Survivors are a running product, so a gap cannot just be skipped, as it can in a model of rates.
    """
    ages = np.arange(surface.ages[0], TOP_AGE + 1)
    usable = surface.weights * (surface.ages <= LAST_OBSERVED_AGE)[:, None]
    columns = usable.any(axis=0)
    weights, deaths, exposures = (
        np.pad(values.T[columns], ((0, 0), (0, len(ages) - len(surface.ages))))
        for values in (np.minimum(usable, 1), surface.deaths, surface.exposures)
    )
    cohorts, seen = surface.cohorts[columns], weights > 0
    kernel = np.exp(-np.abs(cohorts[:, None] - cohorts) / NEIGHBOURHOOD)
    near_exposures = kernel @ (weights * exposures)
    nearby = _bridge_ages(_ratio(kernel @ (weights * deaths), near_exposures), near_exposures > 0)
    rates = np.minimum(weights * _ratio(deaths, exposures) + (1 - weights) * nearby, HIGHEST_RATE)
    # Age 0 is not smoothed, so a year with no infant deaths would have a rate of exactly zero.
    rates = np.where((ages == 0) & (rates == 0), nearby / 2, rates)

    reached = np.maximum.accumulate(_last_age(ages, seen)[::-1])[::-1]
    ample = _ratio(near_exposures, kernel @ weights) >= THIN_EXPOSURE
    table = LifeTable(np.where(ages < TOP_AGE, rates, 1), int(ages[0]), surface.sex)
    return ObservedTables(
        ages=ages,
        cohorts=cohorts,
        sex=surface.sex,
        rates=rates,
        precision=weights * np.minimum(_ratio(exposures, table.Lx), 1),
        first_ages=ages[seen.argmax(axis=1)],
        last_ages=_last_age(ages, ample & (ages <= reached[:, None])),
        survivors=table.lx,
    )


def recent_mode(tables: ObservedTables, depth: int = 10) -> float:
    """The modal age at death under the rates of the last `depth` cohorts to reach each age."""
    recent = tables.known & (np.cumsum(tables.known[::-1], axis=0)[::-1] <= depth)
    reached = recent.any(axis=0)
    rates = (tables.rates * recent).sum(axis=0)[reached] / recent.sum(axis=0)[reached]
    deaths = LifeTable(np.append(rates, 1), int(tables.ages[0]), tables.sex).dx[:-1]
    return float(modal_ages(tables.ages[reached], deaths[None])[0])


def modal_ages(ages: Ints, deaths: Floats) -> Floats:
    """The exact age of each row's adult peak, by a parabola through lightly smoothed deaths."""
    from scipy.ndimage import gaussian_filter1d

    smooth = gaussian_filter1d(deaths, MODE_BANDWIDTH, axis=1, mode="nearest")
    peaks = np.where(ages >= YOUNGEST_MODE, smooth, -1).argmax(axis=1).clip(1, len(ages) - 2)
    before, at, after = (smooth[np.arange(len(peaks)), peaks + lag] for lag in (-1, 0, 1))
    shift = (after - before) / np.maximum(2 * (2 * at - before - after), 1e-9)
    return ages[peaks] + 0.5 + shift.clip(-1, 1)


def death_rates(ages: Ints, log_deaths: Floats, sex: Sex) -> Floats:
    """The rates up to `LAST_AGE` whose life table has these deaths."""
    if np.abs(log_deaths).max() < LARGEST_EXPONENT:
        deaths = np.exp(log_deaths)
        qx = deaths / np.cumsum(deaths[:, ::-1], axis=1)[:, ::-1]
    else:  # several times slower, but nothing underflows
        qx = np.exp(log_deaths - np.logaddexp.accumulate(log_deaths[:, ::-1], axis=1)[:, ::-1])
    qx = np.maximum(qx[:, ages <= LAST_AGE], np.exp(-30))
    rates = qx / (1 - qx / 2)
    if ages[0] == 0:
        for _ in range(4):  # the rule for a0 is stated in the rate, and hardly varies with it
            rates[:, 0] = qx[:, 0] / (1 - (1 - infant_ax(rates[:, 0], sex)) * qx[:, 0])
    return rates


def _ratio(numerator: Floats, denominator: Floats) -> Floats:
    return np.divide(numerator, denominator, out=np.zeros(numerator.shape), where=denominator > 0)


def _last_age(ages: Ints, cells: Mask) -> Ints:
    return np.where(cells, ages, ages[0]).max(axis=1)


def _bridge_ages(rates: Floats, known: Mask) -> Floats:
    """Interpolate over the ages at which no cohort was seen."""
    index = np.arange(rates.shape[1])
    return np.array(
        [np.interp(index, index[has], row[has]) for row, has in zip(rates, known, strict=True)]
    )
