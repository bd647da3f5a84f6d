"""Measure how far counts depart from those of their neighbours in age, year or cohort."""

from dataclasses import dataclass

import numpy as np

from cohortlife.arrays import Floats, Ints
from cohortlife.data.surface import Surface

ADULT_AGE = 25
"""From here on, log death rates are smooth in age."""
FLANK = 4
"""A run is compared with this many neighbours on each side."""
REAL_VARIATION = 0.02
"""How far, in logs, the true rate of a run may lie from what its neighbours lead to."""
TINY = 1e-12


def used_counts(surface: Surface) -> tuple[Floats, Floats]:
    """The deaths and exposures of the cells with weight, as (age, year)."""
    used = surface.weights > 0
    return surface.by_year(surface.deaths * used), surface.by_year(surface.exposures * used)


def ratio(found: Floats, expected: Floats) -> Floats:
    """Found over expected, and zero where nothing is expected."""
    return np.asarray(found * (expected > TINY) / np.maximum(expected, TINY))


def deviate(found: Floats, expected: Floats) -> Floats:
    """The signed root of the Poisson deviance, which is near normal even for a few deaths."""
    logs = np.log((found + TINY) / (expected + TINY))
    return np.asarray(np.sign(logs) * np.sqrt(2 * np.abs(found * logs - found + expected)))


def running_totals(values: Floats) -> Floats:
    """Sums of the first 0, 1, 2... values along the last axis."""
    totals = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    np.cumsum(values, axis=-1, out=totals[..., 1:])
    return totals


def window_sums(values: Floats, reach: int) -> Floats:
    """For each place on the last axis, the sum of those within `reach` of it."""
    count = values.shape[-1]
    return values @ (np.tri(count, k=reach) - np.tri(count, k=-reach - 1))


def age_curve(deaths: Floats, exposures: Floats, ages: Ints, degree: int) -> Floats:
    """Rates that are a polynomial in logs at adult ages, and flat before. Age is the last axis.

    Ages count almost equally once they hold some deaths, and outliers count less, so that a
    flaw hardly bends the curve.
    """
    powers = np.vander((np.maximum(ages, ADULT_AGE) - 70) / 30, degree + 1)
    logs = np.log((deaths + TINY) / (exposures + TINY))
    trust = deaths / (deaths + 50) * (ages >= ADULT_AGE)
    curve = logs
    for _ in range(3):
        weighted = powers.T * (trust / (1 + np.abs(logs - curve) / 0.1))[..., None, :]
        normal = weighted @ powers + 1e-7 * np.eye(degree + 1)
        curve = (powers @ np.linalg.solve(normal, weighted @ logs[..., None]))[..., 0]
    return np.exp(curve.clip(-20, 5))


def totals_by(labels: Ints, values: Floats, count: int) -> Floats:
    """The sum of the values with each label from 0 to `count` - 1."""
    return np.asarray(np.bincount(labels.ravel(), values.ravel(), count), dtype=float)


def support(found: Floats, expected: Floats, size: float) -> Floats:
    """The log likelihood ratio of `size` against 1, limited so that no one count decides."""
    size = max(size, 0.01)
    return np.asarray((found * np.log(size) - expected * (size - 1)).clip(-3, 3))


def supported_run(evidence: Floats) -> slice:
    """The run with the most `support`. It reaches each end unless the data speak against that."""
    totals = running_totals(evidence)
    totals[0] -= 2.5
    totals[-1] += 2.5
    stop = int(np.argmax(totals[1:] - np.minimum.accumulate(totals[:-1]))) + 1
    return slice(int(np.argmin(totals[:stop])), stop)


def ends(labels: Ints) -> tuple[int, int]:
    return int(labels[0]), int(labels[-1])


@dataclass(frozen=True)
class Run:
    """Adjacent places of one series, which are out of line with those on each side."""

    series: int
    places: slice
    size: float


def odd_runs(found: Floats, expected: Floats, least: Floats, least_at_an_end: Floats) -> list[Run]:
    """Runs that step away from their neighbours and then step back, the clearest first.

    Args:
        found: Deaths, as (series, place).
        expected: The same under a smooth model, whose level may be wrong.
        least: The smallest departure that counts, in logs, as (first place, length - 1).
        least_at_an_end: The same for a run that has neighbours on one side only.
    """
    count, longest = least.shape
    start, stop = np.arange(count)[:, None], np.arange(count)[:, None] + np.arange(1, longest + 1)
    totals = running_totals(np.stack([found, expected, expected * np.arange(count)]))

    # Most runs are plainly in line with their two flanks together, and need no closer look.
    at_start, at_stop, before, after = (
        totals[:2].take(places, axis=-1, mode="clip")
        for places in (start, stop, start - FLANK, stop + FLANK)
    )
    inside, window = at_stop - at_start, after - before
    pooled = inside[1] * ratio(*window)
    gap = np.abs(inside[0] - pooled)
    notable = (gap > 0.25 * np.minimum(least, 1) * pooled) & (gap**2 > 4 * pooled) & (stop <= count)
    # A run starts and ends at a place with data.
    notable &= (expected[..., None] > 0) & (expected.take(stop - 1, axis=1, mode="clip") > 0)
    series, start, width = np.nonzero(notable)
    stop = start + width + 1

    def sums(first: Ints, past: Ints) -> Floats:
        upper, lower = (totals[:, series, end.clip(0, count)] for end in (past, first))
        return np.asarray(np.maximum(upper - lower, 0))

    # A sharp step at each edge tells a flaw from a real hump or trough.
    flanks = sums(start - FLANK, start), sums(stop, stop + FLANK)
    run = sums(start, stop)
    size, error, clarity = _against_flanks(run, *flanks)
    sign, far = np.sign(size), np.abs(size)
    odd = clarity > 5.5 * np.sqrt(1 + (REAL_VARIATION / error) ** 2)
    edges = (
        (sums(start, start + 1), sums(start - 1, start)),
        (sums(stop - 1, stop), sums(stop, stop + 1)),
    )
    one_sided = (flanks[0][1] < 1) | (flanks[1][1] < 1)
    limits = np.where(one_sided, least_at_an_end[start, width], least[start, width])
    odd &= far > limits
    for flank, (inner, outer) in zip(flanks, edges, strict=True):
        step, noise = _contrast(run, flank)
        odd &= (flank[1] < 1) | (sign * step > np.maximum(limits / 2, np.minimum(2 * noise, 1)))
        step, noise = _contrast(inner, outer)
        odd &= sign * step + 2 * noise > 0.6 * np.minimum(far, 1.5)
    chosen = np.flatnonzero(odd)
    return [
        Run(int(series[i]), slice(int(start[i]), int(stop[i])), float(np.exp(size[i])))
        for i in chosen[np.argsort(-clarity[chosen])]
    ]


def _contrast(one: Floats, other: Floats) -> tuple[Floats, Floats]:
    """The log ratio of two (found, expected) pairs, with its standard error."""
    level = ratio(one[0] + other[0], one[1] + other[1])
    prior = 0.5 / np.maximum(level, TINY)
    logs = [np.log((part[0] + 0.5) / (part[1] + prior)) for part in (one, other)]
    return logs[0] - logs[1], np.sqrt(1 / (one[0] + 0.5) + 1 / (other[0] + 0.5))


def _against_flanks(run: Floats, left: Floats, right: Floats) -> tuple[Floats, Floats, Floats]:
    """A run's log ratio to the line through its flanks, its standard error, and its deviate."""
    middle, first, last = (ratio(part[2], part[1]) for part in (run, left, right))
    share = ratio(middle - first, last - first).clip(0, 1)
    # A flank with a handful of deaths gives no line, so the two are then pooled.
    share = np.where(np.minimum(left[0], right[0]) < 10, ratio(right[1], left[1] + right[1]), share)
    levels = [np.log((part[0] + 0.5) / (part[1] + TINY)) for part in (left, right)]
    expected = run[1] * np.exp((1 - share) * levels[0] + share * levels[1]) + TINY
    behind = 1 / ((1 - share) ** 2 / (left[0] + 0.5) + share**2 / (right[0] + 0.5))
    level = (run[0] + behind) / (expected + behind)
    clarity = np.hypot(deviate(run[0], level * expected), deviate(behind, level * behind))
    compared = (left[1] + right[1] >= 1) & (run[1] > TINY)
    size = np.log(np.maximum(run[0] / expected, 1e-3))
    return size, np.sqrt(1 / expected + 1 / behind), clarity * compared
