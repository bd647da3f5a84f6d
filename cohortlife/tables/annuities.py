"""Values of life annuities from death probabilities. Age is the last axis; others are scenarios.

With deaths spread uniformly, survival is linear between whole ages. So any schedule of payments
is a set of weights on whole-age survival, and its value in every scenario is one product.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Literal

import numpy as np

from cohortlife.arrays import Floats, Ints
from cohortlife.options import OLDEST_AGE

Timing = Literal["advance", "arrears"]

LONGEST_LIFE = OLDEST_AGE + 1
# A term such as 0.5833333 years is seven whole months, not six and nearly all of another.
PERIOD_DECIMALS = 5


def discount_factors(interest: float | Sequence[float], times: Floats) -> Floats:
    """The value now of 1 at each time, from a flat rate or spot rates for 1, 2, ... years.

    The forward rate is constant within each year, and the last spot rate holds for ever.
    """
    forces = np.log1p(np.atleast_1d(interest))
    years = np.arange(len(forces) + 1)
    on_curve = np.interp(times, years, years * np.append(0, forces))
    return np.exp(-np.where(times < years[-1], on_curve, times * forces[-1]))


@dataclass(frozen=True, eq=False)
class Payments:
    """Amounts and when they are paid, in years from the valuation."""

    times: Floats
    amounts: Floats
    alive_at: Floats
    """When the life must be alive for each: its own time, or earlier if it is guaranteed."""

    def discounted(self, interest: float | Sequence[float]) -> "Payments":
        return replace(self, amounts=self.amounts * discount_factors(interest, self.times))

    def weights(self, years: int) -> Floats:
        """What multiplies survival to each of 0, 1, ..., `years` years. Nobody lives longer."""
        before, late, amounts = self._placed(years)
        weights = np.zeros(years + 1)
        weights[:-1] += np.bincount(before, amounts * (1 - late), years)
        weights[1:] += np.bincount(before, amounts * late, years)
        return weights

    def on_both(self, first: Floats, second: Floats) -> Floats:
        """The expected total if two independent lives must be alive, from the survival of each."""
        years = min(first.shape[-1], second.shape[-1]) - 1
        before, late, amounts = self._placed(years)
        # Each survival is linear within a year, so their product has four terms.
        ends = ((np.s_[..., :years], 1 - late), (np.s_[..., 1 : years + 1], late))
        return np.sum(
            [
                (first[one] * second[other]) @ np.bincount(before, amounts * a * b, years)
                for (one, a), (other, b) in product(ends, repeat=2)
            ],
            axis=0,
        )

    def _placed(self, years: int) -> tuple[Ints, Floats, Floats]:
        """The whole and the broken years to be survived for each amount within reach."""
        within = self.alive_at <= years
        before = np.minimum(self.alive_at[within].astype(int), years - 1)
        return before, self.alive_at[within] - before, self.amounts[within]


def payment_schedule(
    timing: Timing = "advance",
    frequency: int = 1,
    term: float | None = None,
    deferral: float = 0,
    guarantee: float = 0,
    escalation: float = 0,
) -> Payments:
    """1 a year from the end of the deferral, rising on each anniversary of that date.

    A last, broken period is paid in proportion. What falls due within the guarantee is paid if
    the life outlives the deferral.
    """
    years = LONGEST_LIFE if term is None else min(term, LONGEST_LIFE)
    periods = round(years * frequency, PERIOD_DECIMALS)
    edges = np.minimum(np.arange(math.ceil(periods) + 1), periods)
    starts, ends = edges[:-1], edges[1:]
    guaranteed = round(guarantee * frequency, PERIOD_DECIMALS)
    due, certain = (
        (starts, starts < guaranteed) if timing == "advance" else (ends, ends <= guaranteed)
    )
    times = deferral + due / frequency
    amounts = (ends - starts) / frequency * (1 + escalation) ** (starts // frequency)
    return Payments(times, amounts, np.where(certain, deferral, times))


def scaled(qx: Floats, multiplier: float) -> Floats:
    """Death probabilities times a factor, at most 1. The last age keeps its own."""
    return np.concatenate([np.minimum(qx[..., :-1] * multiplier, 1), qx[..., -1:]], axis=-1)


def survival(qx: Floats) -> Floats:
    """The chance of living 0, 1, ..., n more years, from the next n death probabilities."""
    alive = np.ones((*qx.shape[:-1], qx.shape[-1] + 1))
    np.cumprod(1 - qx, axis=-1, out=alive[..., 1:])
    return alive


def annuity_value(
    qx: Floats,
    interest: float,
    *,
    timing: Timing = "advance",
    frequency: int = 1,
    term: float | None = None,
    deferral: float = 0,
) -> Floats:
    """The value of 1 a year to a life at the first age of `qx`, paid for as long as `qx` runs."""
    payments = payment_schedule(timing, frequency, term, deferral).discounted(interest)
    return survival(qx) @ payments.weights(qx.shape[-1])
