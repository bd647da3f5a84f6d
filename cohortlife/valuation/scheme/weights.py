"""The value of pensions as a weighted sum of survival probabilities at whole ages.

Let S(k) be the chance that a life survives k whole years from its last birthday. All lives of a
class share S. Deaths are spread evenly between birthdays, so S is linear between whole k.

Take a member who is a fraction f of a year past a birthday on the valuation date, and a payment
due y + u years later, where y is whole and 0 <= u < 1. As f + u < 2, survival to that payment is
an interpolation between three whole ages:

    S(f + y + u) = sum over j = 0, 1, 2 of  h(j, f + u) S(y + j),   h(j, z) = max(1 - |z - j|, 0)

If a(y, u) is the amount of the payment, discounted, the member's pension is worth

    sum over y and j of  w(y, j) S(y + j),   w(y, j) = sum over u of  a(y, u) h(j, f + u) / S(f)

The w are the weights. The members of a class multiply the same S, so their weights can be added
up once. A scenario then only supplies another S, and its cost does not grow with the number of
members. The divisor S(f) is taken on the central rates; `totals` corrects it for each scenario.

A spouse's pension is paid while the spouse is alive and the member is not. For independent lives
that chance is p(spouse) - p(spouse) p(member). The first term has three weights a year, as above.
The second has nine, one for each pair of the two lives' whole ages.

A payment within the guarantee needs the member only to have reached retirement. So for such a
payment, survival to retirement takes the place of the member's survival to the payment.
"""

from dataclasses import dataclass

import numpy as np

from cohortlife.arrays import Floats, Ints
from cohortlife.valuation.scheme.schedule import FLOW_MEASURES

AGES_IN_A_YEAR = 3
"""The whole ages j that survival within one year is interpolated between."""


class GroupedWeights:
    """Weights summed over each group of members who have the same two keys.

    `first` and `second` give each member's keys, such as a sex and a class. `sums` is (group,
    measure, year, term), with three terms a year for one life and nine for two.
    """

    def __init__(self, first: Ints, second: Ints, years: int, terms: int) -> None:
        span = int(second.max()) + 1
        keys, self.group_of_member = np.unique(first * span + second, return_inverse=True)
        self.first_keys, self.second_keys = np.divmod(keys, span)
        self.sums = np.zeros((len(keys), FLOW_MEASURES, years, terms))

    def add(self, members: Ints, factors: Floats, weights: Floats) -> None:
        """Add these members' weights to their groups, each multiplied by the member's factor."""
        from scipy import sparse

        groups, rows = np.unique(self.group_of_member[members], return_inverse=True)
        summing = sparse.csc_array((factors, rows, np.arange(len(members) + 1)))
        sums = (summing @ weights.reshape(len(members), -1)).reshape(-1, *weights.shape[1:])
        self.sums[groups, :, : weights.shape[2]] += sums[:, :FLOW_MEASURES]


@dataclass(frozen=True, eq=False)
class SchemeWeights:
    """The weights of a whole scheme, split by whose survival they multiply."""

    own: GroupedWeights
    """Members' pensions outside the guarantee. Grouped by the member's sex and class."""
    spouse: GroupedWeights
    """Spouses' pensions as if already in payment. By the member's sex and the spouse's class."""
    both: GroupedWeights
    """What is taken off `spouse` while the member lives. By the classes of the two lives."""
    guaranteed: GroupedWeights
    """Members' pensions within the guarantee, which depend on survival to retirement. By the
    member's class and the whole years from the last birthday to retirement."""
    both_guaranteed: GroupedWeights
    """What is taken off `spouse` within the guarantee. By the member's group in `guaranteed` and
    the spouse's class."""

    @property
    def nbytes(self) -> int:
        return sum(int(each.sums.nbytes) for each in vars(self).values())


@dataclass(frozen=True, eq=False)
class InterpolatedSurvival:
    """The chance of being alive at each payment: `shares` times `at_whole_ages`, summed by age."""

    shares: Floats
    """(member, slot, age): the h of the formula, which are the same in every year."""
    at_whole_ages: Floats
    """(member, central curve, year, age): the S(y + j) of the formula."""

    def jointly_with(self, other: "InterpolatedSurvival") -> "InterpolatedSurvival":
        """The chance that two independent lives are both alive, with a term per pair of ages."""
        own, others = np.divmod(np.arange(AGES_IN_A_YEAR**2), AGES_IN_A_YEAR)
        return InterpolatedSurvival(
            self.shares.take(own, -1) * other.shares.take(others, -1),
            self.at_whole_ages.take(own, -1) * other.at_whole_ages.take(others, -1),
        )


def interpolation_shares(ages: Floats, offsets: Floats) -> Floats:
    """The h(j, f + u) of the formula as (member, slot, j), from exact ages and offsets u."""
    positions = (ages % 1)[:, None] + offsets
    shares: Floats = np.maximum(1 - np.abs(positions[..., None] - np.arange(AGES_IN_A_YEAR)), 0)
    return shares
