"""Close a table at old ages, where a model stops or the data are too thin to trust."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from pydantic import Field

from cohortlife.arrays import Floats, Ints, Mask
from cohortlife.data.surface import Surface
from cohortlife.errors import InputError
from cohortlife.options import OLDEST_AGE, Age, Options

FITTING_AGES = 15
FEWEST_FITTING_AGES = 5
ALWAYS_TRUSTED_AGE = 85
# Mortality steepens through the 80s, so a line fitted on younger ages lets too many survive.
LOWEST_SOUND_AGE = 90
TRUSTED_DEATHS_AT_AN_AGE, TRUSTED_DEATHS_IN_A_CELL = 100, 5
# Data that thin out below this age are those of a small population.
NATIONAL_THIN_AGE = 100
# From later ages, Coale and Guo's curve must bend upward to reach its level at 107, and runs away.
LAST_COALE_GUO_AGE = 97
# Human mortality rises by about 0.1 a year of age. The bounds only stop a wild scenario.
SLOPE_BOUNDS = (0.02, 0.3)
HIGHEST_LOGISTIC_RATE = 0.99


class Closure(Options):
    """How the table is continued to its last age."""

    method: Literal["kannisto", "gompertz", "coale_guo", "model", "none"] | None = None
    """Left out, it is `model` where the model has its own tail, `coale_guo` where the curve
    starts below age 90 (or by 97 for want of deaths, with the default model or `smooth_apci`),
    and otherwise `kannisto`. With `none` the table ends at the last fitted age."""
    max_age: Age = 120
    """The table's last age, which is open."""
    from_age: int | None = Field(None, ge=0, le=OLDEST_AGE + 1)
    """The first age that the curve replaces. Left out, it is the first age above 85 with under
    100 deaths or under 5 a year, or else the age after the last one fitted. For the default
    model and `smooth_apci`, an age below 100 is still trusted if it and older ages hold 100
    deaths."""


def resolve_closure(
    asked: Closure, surface: Surface, *, has_own_tail: bool, pools_ages: bool = False
) -> Closure:
    """Fill in the method and the ages that the caller left open."""
    first, past_the_data = int(surface.ages[0]), int(surface.ages[-1]) + 1
    has_curve = not has_own_tail or asked.from_age is not None
    method = asked.method or ("kannisto" if has_curve else "model")
    if asked.max_age <= first:
        raise InputError("closure.max_age", f"max_age must be above the first age, {first}.")
    if method == "model" and not has_own_tail:
        raise InputError("closure.method", "This model has no tail of its own; use kannisto.")
    if method in ("model", "none"):
        if asked.from_age is not None:
            raise InputError("closure.from_age", f"Closure {method!r} takes no from_age.")
        max_age = min(asked.max_age, past_the_data - 1) if method == "none" else asked.max_age
        return Closure(method=method, max_age=max_age)

    from_age = _first_thin_age(surface) if asked.from_age is None else asked.from_age
    is_small = (
        pools_ages and asked.from_age is None and from_age < min(NATIONAL_THIN_AGE, past_the_data)
    )
    if is_small:
        from_age = max(from_age, _first_age_of_thin_tail(surface))
    if not first + FEWEST_FITTING_AGES <= from_age <= past_the_data:
        raise InputError(
            "closure.from_age",
            f"Closure from age {from_age} needs at least {FEWEST_FITTING_AGES} fitted ages just "
            f"below it, and the fit covers ages {first}-{past_the_data - 1}. Widen `ages`, move "
            "from_age, or use the closure method none.",
        )
    # Coale and Guo's curve aims at a fixed level, so it also damps the noise in a small population.
    if asked.method is None and from_age < (
        LAST_COALE_GUO_AGE + 1 if is_small else LOWEST_SOUND_AGE
    ):
        method = "coale_guo"
    return Closure(method=method, max_age=asked.max_age, from_age=from_age)


def _first_thin_age(surface: Surface) -> int:
    used = surface.weights > 0
    deaths = (surface.deaths * used).sum(axis=1)
    needed = np.maximum(TRUSTED_DEATHS_AT_AN_AGE, TRUSTED_DEATHS_IN_A_CELL * used.sum(axis=1))
    lowest = max(ALWAYS_TRUSTED_AGE + 1, surface.ages[0] + FEWEST_FITTING_AGES)
    # An age with no cell at all is a hole that the model has bridged, not a sign of thin data.
    thin = surface.ages[(deaths < needed) & used.any(axis=1) & (surface.ages >= lowest)]
    return int(thin[0] if thin.size else surface.ages[-1] + 1)


def _first_age_of_thin_tail(surface: Surface) -> int:
    """The first age that holds too few deaths even together with all older ones."""
    deaths = (surface.deaths * (surface.weights > 0)).sum(axis=1)
    at_or_above = deaths[::-1].cumsum()[::-1]
    return int(surface.ages[0] + np.count_nonzero(at_or_above >= TRUSTED_DEATHS_AT_AN_AGE))


def close(rates: Floats, first_age: int, first_ages: Ints, closure: Closure) -> Floats:
    """Continue rates (..., age, cohort) from `first_age` to `max_age`, by a resolved closure.

    `first_ages` are the ages at which the cohorts' tables begin.
    """
    return Closer(first_age, first_ages, closure)(rates)


@dataclass(frozen=True, eq=False)
class Closer:
    """`close` for many tables of one shape. Each keeps its precision."""

    first_age: int
    first_ages: Ints
    closure: Closure
    highest_rate: float = np.inf
    """The curve is held to this."""

    def __call__(self, rates: Floats) -> Floats:
        size, from_age = self.closure.max_age - self.first_age + 1, self.closure.from_age
        kept = rates.shape[-2] if from_age is None else from_age - self.first_age
        if kept >= size:
            return rates[..., :size, :]
        if from_age is None:
            tail = np.repeat(rates[..., -1:, :], size - kept, axis=-2)
        else:
            tail = self._tail(rates[..., kept - len(self._ages) : kept, :])
        return np.concatenate([rates[..., :kept, :], tail.clip(0, self.highest_rate)], axis=-2)

    def _tail(self, recent: Floats) -> Floats:
        """A curve through each cohort's last trusted rate, with the slope of the ages before it."""
        method, last_age = self.closure.method, int(self._ages[-1])
        steps = np.arange(1, self.closure.max_age - last_age + 1, dtype=recent.dtype)[:, None]
        own, recent = recent[..., -1:, :], recent.take(self._donors(recent), axis=-1)
        anchors = np.where(self.first_ages <= last_age, own, recent[..., -1:, :])
        linear = np.log(_odds(recent) if method == "kannisto" else recent)
        slopes = (self._slope_weights.astype(recent.dtype) @ linear).clip(*SLOPE_BOUNDS)
        if method == "kannisto":
            odds = _odds(anchors) * np.exp(slopes * steps)
            return np.maximum(odds / (1 + odds), anchors)
        if method == "gompertz":
            return anchors * np.exp(slopes * steps)
        return _coale_guo(anchors, slopes, last_age, steps)

    def _donors(self, recent: Floats) -> Ints:
        """The oldest cohorts of period data are seen at too few ages. Each borrows from the nearest
        cohort seen at all of them."""
        finite = np.isfinite(recent)
        if finite.all():
            return self._usual_donors
        return self._nearest(np.asarray(finite.all(axis=tuple(range(recent.ndim - 1)))))

    @cached_property
    def _usual_donors(self) -> Ints:
        return self._nearest(np.full(len(self.first_ages), True))

    def _nearest(self, completed: Mask) -> Ints:
        donors = np.flatnonzero(completed & (self.first_ages <= self._ages[0]))
        if not donors.size:
            raise InputError(
                "closure",
                f"No completed cohort holds all of ages {self._ages[0]}-{self._ages[-1]}, which "
                "the closure is fitted on. Add younger cohorts, or use the closure method none.",
            )
        return donors.take(np.searchsorted(donors, np.arange(len(completed))), mode="clip")

    @cached_property
    def _ages(self) -> Ints:
        """Those that the curve is fitted on."""
        from_age = self.closure.from_age or self.first_age
        return np.arange(max(from_age - FITTING_AGES, self.first_age), from_age)

    @cached_property
    def _slope_weights(self) -> Floats:
        """The row that gives a least-squares slope over those ages."""
        centred = self._ages - self._ages.mean()
        return centred[None] / (centred @ centred)


def _odds(rates: Floats) -> Floats:
    capped = rates.clip(0, HIGHEST_LOGISTIC_RATE)
    return capped / (1 - capped)


def _coale_guo(anchors: Floats, slopes: Floats, last_age: int, steps: Floats) -> Floats:
    """The yearly rise in log m falls linearly, so that m(107) = m(77) + 0.66, and never below 0."""
    reach = max(107 - last_age, 5)
    target = anchors * np.exp(slopes * (77 - last_age)) + 0.66
    fall = (reach * slopes - np.log(target / anchors)) / (reach * (reach + 1) / 2)
    return anchors * np.exp(np.cumsum(np.maximum(slopes - fall * steps, 0), axis=-2))
