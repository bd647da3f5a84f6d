"""Warn where the forecasts of several populations drift apart or change places."""

from collections.abc import Iterator, Mapping
from itertools import combinations

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.data.regions import couples
from cohortlife.errors import Notice, spans
from cohortlife.fits.estimate import Estimate
from cohortlife.tables.completed import pick

# Above these ages the sexes are close, and the closure of each is its own.
COMPARED_AGES = (50, 95)
LONGEST_HORIZON, LAST_YEARS, RECENT_YEARS = 60, 10, 10
SETTLING_YEARS = 5  # in which a fading shock, or a thin age, may still blur the order
# In logs: a gap that is more than noise, and a yearly growth that a lifetime would feel.
CLEAR_GAP, STEADY_GROWTH = 0.02, 0.002
RATIO_CODES = ("ratio_keeps_growing", "populations_cross", "sexes_cross")

Warned = Iterator[tuple[tuple[str, str], Notice]]


def ratio_warnings(estimates: Mapping[str, Estimate]) -> Warned:
    """Each warning, with the two populations that it is about."""
    names = list(estimates)
    if len(names) < 2:
        return
    pairs = couples([each.plan.observed for each in estimates.values()])
    sexes = [(names[women], names[men]) for women, men in pairs]
    for women, men in sexes:
        yield from _sexes_cross(estimates, women, men)
    levels = {name: _levels(each) for name, each in estimates.items()}
    gaps = {(a, b): levels[a] - levels[b] for a, b in combinations(names, 2)}
    yield from _diverge(gaps)
    yield from _cross({k: v for k, v in gaps.items() if k not in sexes and k[::-1] not in sexes})


def _levels(estimate: Estimate) -> Floats:
    """Mean log rates in the last year of the trend, and `LAST_YEARS` before and at the horizon.

    Each age is followed as far as the youngest cohort takes it. NaN if none goes far enough.
    """
    completed, surface = estimate.completed, estimate.plan.surface
    ages = surface.ages[(surface.ages >= COMPARED_AGES[0]) & (surface.ages <= COMPARED_AGES[1])]
    ages, last_year = ages if ages.size else surface.ages, int(surface.years[-1])
    ends = np.minimum(completed.cohorts[-1] + ages, last_year + LONGEST_HORIZON)
    years = np.array([np.full_like(ends, surface.weighted_years[-1]), ends - LAST_YEARS, ends])
    logs = np.log(pick(completed.rates, completed, ages, years - ages))
    usable = np.isfinite(logs).all(axis=0) & (ends >= last_year + 2 * LAST_YEARS)
    return logs[:, usable].mean(axis=1) if usable.any() else np.full(3, np.nan)


def _diverge(gaps: Mapping[tuple[str, str], Floats]) -> Warned:
    growths = {pair: (abs(gap[2]) - abs(gap[1])) / LAST_YEARS for pair, gap in gaps.items()}
    if growing := [pair for pair, growth in growths.items() if growth > STEADY_GROWTH]:
        pair = max(growing, key=growths.__getitem__)
        high, low = pair if gaps[pair][2] > 0 else pair[::-1]
        message = (
            f"The ratio of the death rates of {high!r} to those of {low!r} is still growing by "
            f"{growths[pair]:.1%} a year at the end of the forecast{_others(growing)}. The default "
            "model keeps such ratios bounded."
        )
        yield pair, Notice("ratio_keeps_growing", message)


def _cross(gaps: Mapping[tuple[str, str], Floats]) -> Warned:
    crossing = [
        pair
        for pair, gap in gaps.items()
        if gap[0] * gap[2] < 0 and min(abs(gap[0]), abs(gap[2])) > CLEAR_GAP
    ]
    if crossing:
        pair = max(crossing, key=lambda each: abs(gaps[each][2] - gaps[each][0]))
        high, low = pair if gaps[pair][0] > 0 else pair[::-1]
        message = (
            f"Adult mortality is now higher in {high!r} than in {low!r}, and the forecast reverses "
            f"that{_others(crossing)}. Check that you believe it."
        )
        yield pair, Notice("populations_cross", message)


def _others(pairs: list[tuple[str, str]]) -> str:
    return f", as for {len(pairs) - 1} other pairs" if len(pairs) > 1 else ""


def _sexes_cross(estimates: Mapping[str, Estimate], women: str, men: str) -> Warned:
    surface, hers, his = estimates[men].plan.surface, estimates[women], estimates[men]
    ages = surface.ages[surface.ages <= min(COMPARED_AGES[1], his.completed.ages[-1])]
    gaps = np.log(his.completed.rates[: len(ages)] / hers.completed.rates[: len(ages)])
    ahead = ages[:, None] + his.completed.cohorts - surface.years[-1]
    recent = (ahead <= 0) & (ahead > -RECENT_YEARS) & np.isfinite(gaps)
    is_higher_now = np.where(recent, gaps - CLEAR_GAP, 0).sum(axis=1, keepdims=True) > 0
    if (crossed := (gaps < 0) & (ahead > SETTLING_YEARS) & is_higher_now).any():
        message = (
            f"The forecast death rates of {men!r} fall below those of {women!r} at ages "
            f"{spans(ages[crossed.any(axis=1)])}, first in "
            f"{surface.years[-1] + ahead[crossed].min()}. Men's are higher there today. The "
            "default model keeps the sexes in order."
        )
        yield (women, men), Notice("sexes_cross", message)
