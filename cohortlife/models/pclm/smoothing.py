"""The smoothing parameter: how the weights follow it, and its choice by AIC."""

from dataclasses import replace
from typing import Literal

import numpy as np

from cohortlife.arrays import Floats, Ints
from cohortlife.models.pclm.observed import LAST_AGE
from cohortlife.numerics.composite_link import CompositeLink
from cohortlife.numerics.grouped_counts import GroupedCounts
from cohortlife.numerics.poisson import unit_deviances

GroupName = Literal["t2", "t3"]

GRIDS = {"t2": np.logspace(2, 10, 17), "t3": np.logspace(1, 5, 9)}
ZERO_GROUP_WEIGHTS = {"t2": 0.03, "t3": 1.0}
"""The weight of the group of zero deaths above `LAST_AGE`, as a multiple of the smoothing.
This ratio sets the curve's bend beyond the data: with a fixed weight, heavy smoothing would let
death rates level off too early."""
CHILDHOOD, ADULT_AGE = 10, 35
FULLY_SMOOTHED_AGES = 15
"""This many of a cohort's last observed ages are smoothed in full, even if they are young."""
YOUTH_SMOOTHING = 100.0
LARGEST_YOUTH_WEIGHT = 30.0
"""The cap on the extra weight of young ages. Smoothing heavy enough to reach it marks a small
population, whose young ages need smoothing too."""
MOST_COHORTS = 16


def weight_for_smoothing(
    group: GroupName, ages: Ints, data: GroupedCounts, smoothing: float
) -> GroupedCounts:
    """Set the weights of the ages above `LAST_AGE` and of young ages, which follow the smoothing.

    Young ages get enough weight to be smoothed no more than by `YOUTH_SMOOTHING`. The sharp bends
    of childhood and war would otherwise force light smoothing on adult ages too, and the forecast
    would set off along the chance slope of the last two or three cells.
    """
    next_ages = ages[data.pooled.argmax(axis=1)][:, None]
    youth = (ages < np.clip(next_ages - FULLY_SMOOTHED_AGES, CHILDHOOD, ADULT_AGE)) & (
        ages < next_ages
    )
    weights = data.weights * np.where(
        youth, np.clip(smoothing / YOUTH_SMOOTHING, 1, LARGEST_YOUTH_WEIGHT), 1
    )
    weights[:, ages > LAST_AGE] = ZERO_GROUP_WEIGHTS[group] * smoothing
    return replace(data, weights=weights)


def smoothing_by_aic(
    group: GroupName,
    link: CompositeLink,
    ages: Ints,
    data: GroupedCounts,
    precision: Floats,
    start: Floats,
) -> float:
    """The value with the least total AIC over the observed adult cells of evenly spaced cohorts.

    One value serves a whole group: a choice for each cohort would make neighbours jump apart.
    A life table of a small population is noisier than its radix says, so the deviance is scaled
    by `precision`.
    """
    precision = precision * (ages >= ADULT_AGE)
    rows = np.flatnonzero(precision.any(axis=1))
    if not rows.size:
        return float(GRIDS[group][-1])
    rows = np.unique(rows[np.linspace(0, len(rows) - 1, MOST_COHORTS).round().astype(int)])
    data, precision, logs = data.take(rows), precision[rows], start[rows]
    scores = []
    for smoothing in GRIDS[group].tolist():
        candidate = replace(link, smoothing=smoothing)
        weighed = weight_for_smoothing(group, ages, data, smoothing)
        logs = candidate.fit(weighed, logs).points
        deviance = (precision * unit_deviances(data.counts, np.exp(logs))).sum()
        scores.append(deviance + 2 * candidate.leverages(weighed, logs)[precision > 0].sum())
    return float(GRIDS[group][np.argmin(scores)])
