"""Split age groups into single ages, keeping each group's total.

The composite link model smooths the ratio of the counts to a guide. The guide carries what groups
cannot show: the fall in mortality through childhood, and the dying out of an open group.
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from cohortlife.arrays import Floats, Ints, Mask
from cohortlife.data.age_groups import LAST_UNGROUPED_AGE, AgeGroups
from cohortlife.numerics.composite_link import CompositeLink
from cohortlife.numerics.grouped_counts import GroupedCounts

DEATHS_SMOOTHING, EXPOSURES_SMOOTHING = 1000.0, 100.0
# A larger count gets only the weight of this one, which fits it closely enough in fewer steps.
LARGEST_WEIGHED_COUNT = 1e5
# Added to each group for the fit alone, so that a run of zeros cannot pull the curve down for ever.
PSEUDO_COUNT = 0.1
# At this many deaths, a cell's own deaths and the smooth curve have equal weight in its exposure.
HALF_CREDIBILITY_DEATHS = 25.0
OLD_AGE, USUAL_LEVEL = 85, -2.0
# Lower mortality rises faster with age, so that populations meet near this logit at age 110.
LAST_LOGIT, SLOPE_BOUNDS = 1.5, (0.1, 0.18)
LEVELS = np.linspace(-4.0, 0.0, 41)


def guide_rates(ages: Ints, levels: Floats) -> Floats:
    """A schedule of human shape, (age, level), in which `levels` are the logits of m(85)."""
    childhood = np.where(ages == 0, 0.012, 0.001 / np.maximum(ages, 1))
    slopes = np.clip((LAST_LOGIT - levels) / (LAST_UNGROUPED_AGE - OLD_AGE), *SLOPE_BOUNDS)
    return np.asarray(childhood[:, None] + expit(levels + slopes * (ages[:, None] - OLD_AGE)))


def survivors(rates: Floats) -> Floats:
    """The stationary population at the middle of each age."""
    return np.exp(rates / 2 - np.cumsum(rates, axis=0))


def matching_rates(deaths: AgeGroups, exposures: AgeGroups) -> Floats:
    """For each column, the guide whose stationary population has its crude rate at old ages."""
    ages = deaths.ages
    both = deaths.known & exposures.known
    # The crude rate is taken from the last age, up to 85, at which both begin a group.
    shared = both & deaths.starts_group & exposures.starts_group & (ages[:, None] <= OLD_AGE)
    old = both & (ages[:, None] >= np.where(shared, ages[:, None], 0).max(axis=0))
    died, lived = (np.where(old, g.totals / g.sizes, 0).sum(axis=0) for g in (deaths, exposures))
    rates = guide_rates(ages, LEVELS)
    alive = survivors(rates)
    levels = np.full(len(deaths.columns), USUAL_LEVEL)
    for column in np.flatnonzero((died > 0) & (lived > 0) & old[ages >= OLD_AGE - 25].any(axis=0)):
        rows = old[:, column]
        crude = (alive * rates)[rows].sum(axis=0) / alive[rows].sum(axis=0)
        levels[column] = np.interp(died[column] / lived[column], crude, LEVELS)
    return guide_rates(ages, levels)


def ungroup_exposures(exposures: AgeGroups, deaths: AgeGroups, rates: Floats) -> Floats:
    """Single-age exposures, guided by `rates`, and by the deaths where their groups are finer."""
    if not exposures.grouped.any():
        return exposures.totals
    lived = _ungroup(exposures, survivors(rates), exposures.totals > 0, EXPOSURES_SMOOTHING)
    if not (deaths.starts_group & deaths.known & ~exposures.starts_group).any():
        return lived
    return exposures.share_out(np.nan_to_num(lived) * _excess(deaths, exposures, lived, rates))


def _excess(deaths: AgeGroups, exposures: AgeGroups, lived: Floats, rates: Floats) -> Floats:
    """Deaths over those that smooth rates would give. More deaths mean that more were exposed."""
    died = deaths.share_out(np.nan_to_num(lived) * rates)
    expected = ungroup_deaths(replace(exposures, totals=exposures.sums(died)), lived, rates)
    excess = (deaths.totals + HALF_CREDIBILITY_DEATHS) / (
        deaths.sums(expected) + HALF_CREDIBILITY_DEATHS
    )
    # Where some of a group's deaths are unknown, the rest say nothing about its shape.
    return np.where(np.isnan(exposures.sums(excess)), 1.0, excess)


def ungroup_deaths(deaths: AgeGroups, exposures: Floats, rates: Floats) -> Floats:
    """Single-age deaths whose ratio to `exposures` is smooth."""
    if not deaths.grouped.any():
        return deaths.totals
    guide = np.nan_to_num(exposures) * rates
    # Infants have causes of death of their own, and say little about the ages that follow.
    infants = (deaths.ages[:, None] == 0) & ~deaths.grouped
    informative = deaths.known & (deaths.sums(guide) > 0) & ~infants
    # A group that reaches past the exposures keeps its deaths there, where they are reported.
    guide = np.where(np.isnan(exposures), _extend_exposures(exposures, rates) * rates, guide)
    return _ungroup(deaths, guide, informative, DEATHS_SMOOTHING)


def _extend_exposures(exposures: Floats, rates: Floats) -> Floats:
    """Each cell's exposure, or else the survivors of the nearest one (younger, if there is any)."""
    known, alive = ~np.isnan(exposures), survivors(rates)
    rows = np.where(known, np.arange(len(known))[:, None], known.argmax(axis=0))
    scales = np.take_along_axis(exposures / alive, np.maximum.accumulate(rows), axis=0)
    return np.asarray(np.nan_to_num(scales) * alive)


def _ungroup(groups: AgeGroups, guide: Floats, informative: Mask, smoothing: float) -> Floats:
    """Split each total in proportion to the guide times a smooth ratio fitted to the groups."""
    heads = groups.starts_group & informative
    # The smooth ratio needs two informative groups. With fewer, the guide is used as it is.
    fitted = np.flatnonzero((groups.grouped & informative).any(axis=0) & (heads.sum(axis=0) >= 2))
    shape = guide.copy()
    if fitted.size:
        guide = np.maximum(guide, 1e-30)
        counts = np.where(informative, groups.totals, 0.0) + PSEUDO_COUNT
        weights = np.where(heads, np.minimum(1, LARGEST_WEIGHED_COUNT / counts), 0.0)
        offsets = np.log(guide)
        start = offsets + _starting_log_ratios(counts / groups.sums(guide), informative)
        problems = GroupedCounts(groups.starts_group.T, (counts * heads).T, weights.T, offsets.T)
        logs = CompositeLink(smoothing).fit(problems.take(fitted), start.T[fitted]).points.T
        shape[:, fitted] *= np.exp((logs - offsets[:, fitted]).clip(-200, 200))
    return groups.share_out(shape)


def _starting_log_ratios(ratios: Floats, informative: Mask) -> Floats:
    """Where the fit starts: each group's log ratio to the guide, carried across the others."""
    rows = np.arange(len(ratios))
    log_ratios = np.zeros(ratios.shape)
    for column in np.flatnonzero(informative.any(axis=0)):
        used = informative[:, column]
        log_ratios[:, column] = np.interp(rows, rows[used], np.log(ratios[used, column]))
    return log_ratios
