"""Values of life annuities from death probabilities. Age is the last axis; others are scenarios.

With deaths spread uniformly, survival is linear between whole ages. So any schedule of payments
is a set of weights on whole-age survival, and its value in every scenario is one product.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.options import OLDEST_AGE

Timing = Literal["advance", "arrears"]

LONGEST_LIFE = OLDEST_AGE + 1
# A term such as 0.5833333 years is seven whole months, not six and nearly all of another.
PERIOD_DECIMALS = 5


@dataclass(frozen=True, eq=False)
class Payments:
    """Amounts, each paid if the life is alive at its time, in years from the valuation."""

    times: Floats
    amounts: Floats

    def discounted(self, interest: float) -> "Payments":
        return Payments(self.times, self.amounts * (1 + interest) ** -self.times)

    def weights(self, years: int) -> Floats:
        """What multiplies survival to each of 0, 1, ..., `years` years. Nobody is paid later."""
        within = self.times <= years
        times, amounts = self.times[within], self.amounts[within]
        before = np.minimum(times.astype(int), years - 1)
        late = amounts * (times - before)
        weights = np.zeros(years + 1)
        weights[:-1] += np.bincount(before, amounts - late, years)
        weights[1:] += np.bincount(before, late, years)
        return weights


def level_payments(
    timing: Timing = "advance", frequency: int = 1, term: float | None = None, deferral: float = 0
) -> Payments:
    """1 a year from the end of the deferral. A last, broken period is paid in proportion."""
    years = LONGEST_LIFE if term is None else min(term, LONGEST_LIFE)
    periods = round(years * frequency, PERIOD_DECIMALS)
    edges = np.minimum(np.arange(math.ceil(periods) + 1), periods) / frequency
    return Payments(deferral + (edges[:-1] if timing == "advance" else edges[1:]), np.diff(edges))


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
    payments = level_payments(timing, frequency, term, deferral).discounted(interest)
    return survival(qx) @ payments.weights(qx.shape[-1])
