"""Decide whether nobody died in a cell that has exposure and no entry for deaths.

A file made by counting records has no entry where nobody died. Leaving such cells out keeps the
deaths and loses exposure, so rates come out too high. Reading a true gap as zero does the reverse.
Arrays are (age, column).
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.special import pdtrc

from cohortlife.arrays import Floats, Mask
from cohortlife.data.age_groups import AgeGroups, covered_cells, on_one_grid
from cohortlife.data.counts import OPEN, Counts
from cohortlife.data.small_counts import suppression_threshold
from cohortlife.data.surface import Layout
from cohortlife.data.ungrouping import USUAL_LEVEL, guide_rates, survivors

Absent = Literal["zero", "missing"]

# The most deaths that can be expected in a stretch of cells where none happened. A file often
# stops short of the exposures' years, so it takes least evidence to believe that.
MOST_IN_OUTER_YEARS, MOST_IN_OUTER_AGES, MOST_IN_INNER_YEARS, MOST_IN_A_RUN = 3.0, 6.0, 7.0, 14.0
# Cells are judged in bands of expected deaths. Below the first, none is always likely.
BANDS = np.array([2.0, 3.0, 4.5, 7.0, 10.0, 15.0])
# The expected deaths are rough, so a band is judged as if they were only this share as many.
CAUTION, SIGNIFICANCE = 0.7, 1e-3
AGE_BANDWIDTH, COLUMN_BANDWIDTH = 3.0, 3.0
BACKGROUND_RATE = 2e-4
"""Deaths from accidents, which the guide lacks at young adult ages."""


@dataclass(frozen=True)
class Absence:
    """The groups with exposure and no entry. The values of both Counts are their exposures."""

    zero: Counts
    missing: Counts


def find_absence(
    deaths: Counts,
    exposures: Counts,
    *,
    entered: Counts,
    all_deaths: Counts,
    absent: Absent | None,
    layout: Layout,
    deaths_are_rates: bool,
) -> Absence:
    """Sort the absent cells of one sex.

    `entered` are the cells for which the file has any entry, be it only a mark. `all_deaths` are
    those of every sex read: they show the file's age groups, and whether it writes zeros.
    """
    lived, died = on_one_grid(exposures, deaths, spanning=all_deaths)
    guide = guide_rates(died.ages, np.array([USUAL_LEVEL])) + BACKGROUND_RATE
    at_risk = np.nan_to_num(lived.share_out(survivors(guide) * np.ones(lived.totals.shape)))
    groups = _with_absent_groups(died, lived, all_deaths)
    exposure = groups.sums(at_risk)
    exposed = groups.starts_group & (exposure > 0)
    has_entry = groups.sums(1.0 * covered_cells(entered, died.ages, died.columns)) > 0
    blank = exposed & ~died.known & ~has_entry
    zero = np.zeros_like(blank)
    if blank.any() and (absent == "zero" or (absent is None and all_deaths.values.all())):
        counts = np.where(exposed, died.totals * (exposure if deaths_are_rates else 1), np.nan)
        marked = exposed & ~died.known & has_entry
        standard = np.where(exposed & ~marked, groups.sums(at_risk * guide), 0.0)
        reached = died.known | has_entry
        unit = _deaths_per_life(counts)
        expected = _expected(counts, standard, reached) / unit
        zero = blank & ~_beyond_reach(expected, blank, reached, died, layout, absent)
        if absent is None:
            # The outer cells that were accepted share in the same deaths.
            expected = _expected(counts, standard, reached | zero) / unit
            zero &= ~_long_runs(expected, zero, reached)
            hides_small_counts = not marked.any() and suppression_threshold(counts, zero)
            zero &= ~_too_many(expected, zero, counts > 0) & (not hides_small_counts)
    return Absence(*(_counts(groups, exposure, cells) for cells in (zero, blank & ~zero)))


def _with_absent_groups(died: AgeGroups, lived: AgeGroups, like: Counts) -> AgeGroups:
    """Group the cells with no value as other columns do, or else as the exposures do."""
    pooled = replace(like, columns=np.zeros_like(like.columns))
    open_groups = Counts(*(vector[like.widths == OPEN] for vector in vars(pooled).values()))
    used, is_open = (covered_cells(c, died.ages, np.array([0])) for c in (pooled, open_groups))
    starts = np.where(used, np.isin(died.ages, like.ages)[:, None], lived.starts_group)
    starts[0] = True
    starts[1:] |= died.known[:-1] | (used[:-1] & ~used[1:])
    open_ended = np.where(used, is_open, lived.open_ended)
    return replace(
        died,
        starts_group=np.where(died.known, died.starts_group, starts),
        open_ended=np.where(died.known, died.open_ended, open_ended),
    )


def _counts(groups: AgeGroups, values: Floats, cells: Mask) -> Counts:
    rows, columns = np.nonzero(cells)
    is_last = groups.labels == groups.labels[-1]
    widths = np.where(groups.open_ended & is_last, OPEN, groups.sizes)[cells]
    return Counts(groups.ages[rows], widths, groups.columns[columns], values[cells])


def _expected(counts: Floats, standard: Floats, reached: Mask) -> Floats:
    """Scale the standard's deaths to the file's by age and by column, counting blanks as zero."""
    rows, columns = np.nonzero(reached)
    inside = np.zeros_like(reached)
    inside[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1] = True
    deaths = np.nan_to_num(counts)
    if not (deaths.any() and standard[inside].any()):
        return standard
    expected = standard * deaths.sum() / standard[inside].sum()
    # A few deaths' worth of weight on no adjustment steadies the ratio where data are thin.
    prior = 3 * deaths[deaths > 0].min()
    for axis, bandwidth in ((1, AGE_BANDWIDTH), (0, COLUMN_BANDWIDTH)):
        actual, fitted = deaths.sum(axis=axis), (expected * inside).sum(axis=axis)
        steps = np.arange(len(actual))
        kernel = np.exp(-np.abs(steps[:, None] - steps) / bandwidth)
        ratios = (kernel @ actual + prior) / (kernel @ fitted + prior)
        expected = expected * np.expand_dims(ratios, axis)
    return np.asarray(expected * deaths.sum() / expected[inside].sum())


def _deaths_per_life(counts: Floats) -> float:
    """One, unless the deaths are amounts of money, which vary far more than counts of that size."""
    pairs = (counts[:, 1:] > 0) & (counts[:, :-1] > 0)
    if not (counts > 0).any():
        return 1.0
    typical = float(np.median(counts[counts > 0]))
    if pairs.sum() < 0.25 * (counts > 0).sum() and (counts > 0).any(axis=0).sum() > 2:
        return max(1.0, typical)  # so sparse that most cells hold one death
    later, earlier = counts[:, 1:][pairs], counts[:, :-1][pairs]
    if not pairs.any():
        return 1.0
    # The median of a chi-squared variable with one degree of freedom is 0.455.
    dispersion = float(np.median((later - earlier) ** 2 / (later + earlier))) / 0.455
    return max(1.0, dispersion) if dispersion > 0.02 * typical else 1.0


def _run_totals(values: Floats, runs: Mask) -> Floats:
    """The sum over each run of true values down the first axis, in all of its cells."""
    starts = runs.copy()
    starts[1:] &= ~runs[:-1]
    labels = np.cumsum(starts.T).reshape(starts.T.shape).T * runs
    return np.asarray(np.bincount(labels.ravel(), values.ravel())[labels] * runs, float)


def _beyond_reach(
    expected: Floats,
    blank: Mask,
    reached: Mask,
    grid: AgeGroups,
    layout: Layout,
    absent: Absent | None,
) -> Mask:
    """The years, ages and cohorts outside the file's own, where some would surely have died."""
    ages, columns = np.meshgrid(grid.ages, grid.columns, indexing="ij")
    years = columns if layout == "period" else columns + ages
    axes = [(years, MOST_IN_OUTER_YEARS), (ages, MOST_IN_OUTER_AGES)]
    if layout == "cohort":
        axes.append((columns, MOST_IN_OUTER_AGES))
    spanned = [(at >= at[reached].min()) & (at <= at[reached].max()) for at, _ in axes]
    deaths = expected[np.logical_and.reduce(spanned)].sum()
    beyond = np.zeros_like(reached)
    for labels, most in axes:
        before, after = labels < labels[reached].min(), labels > labels[reached].max()
        inside = expected[~(before | after | beyond)].sum()
        for side in (before, after):
            lacking = expected[side & blank & ~beyond].sum()
            # Had this side been covered, the same deaths would mean a lower rate throughout.
            if lacking * deaths > (lacking + inside) * (MOST_IN_A_RUN if absent else most):
                beyond |= side
    return beyond


def _long_runs(expected: Floats, blank: Mask, reached: Mask) -> Mask:
    """Whole columns, and runs along one column or one age, too long to have had no death."""
    columns = _run_totals((expected * blank).sum(axis=0), reached.sum(axis=0) == 0)
    whole = columns > MOST_IN_INNER_YEARS
    lacking = expected * (blank & ~whole)
    runs = np.maximum(_run_totals(lacking, ~reached), _run_totals(lacking.T, ~reached.T).T)
    return np.asarray(whole | (runs > MOST_IN_A_RUN))


def _too_many(expected: Floats, blank: Mask, shown: Mask) -> Mask:
    """The bands of expected deaths that have more blank cells than chance would leave empty."""
    bands, size = np.digitize(expected, BANDS), len(BANDS) + 1
    judged = blank | shown
    by_chance = np.bincount(bands[judged], np.exp(-CAUTION * expected[judged]), size)
    found = np.bincount(bands[blank], minlength=size)
    unlikely = pdtrc(np.maximum(found - 1, 0), by_chance) < SIGNIFICANCE
    unlikely[0], unlikely[-1] = False, True
    return np.asarray(unlikely[bands])
