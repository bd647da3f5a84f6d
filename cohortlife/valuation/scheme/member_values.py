"""Value each member on the central rates, and sum their weights as `weights` defines them."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cohortlife.arrays import Floats, Ints
from cohortlife.valuation.scheme.benefits import Benefits
from cohortlife.valuation.scheme.mortality import CENTRAL, ClassSurvival
from cohortlife.valuation.scheme.schedule import MEASURES, PaymentGrid, PaymentSchedule
from cohortlife.valuation.scheme.weights import (
    AGES_IN_A_YEAR,
    GroupedWeights,
    InterpolatedSurvival,
    SchemeWeights,
    interpolation_shares,
)

PAYMENTS_AT_ONCE = 200_000
MOST_MEMBERS_AT_ONCE = 500


class MemberValuer:
    """Goes through the members once. `run` fills in their values and the scheme's `weights`.

    `central` is what `curves.central()` gives. `own_values` and `spouse_values` are (member,
    measure, central curve).
    """

    def __init__(self, members: Benefits, curves: ClassSurvival, central: Floats) -> None:
        self.members, self.curves, self.central = members, curves, central
        self.schedule, lives, years = PaymentSchedule(curves.settings), curves.lives, curves.years
        self._birthday_to_retirement = np.minimum(lives.own_ages % 1 + members.deferrals, years - 1)
        self._is_alive = members.is_alive
        sexes = members.is_male.astype(int)
        guarantee_years = years if curves.settings.guarantee else 0
        guaranteed = GroupedWeights(
            lives.own_classes,
            self._birthday_to_retirement.astype(int),
            guarantee_years,
            AGES_IN_A_YEAR,
        )
        self.weights = SchemeWeights(
            GroupedWeights(sexes, lives.own_classes, years, AGES_IN_A_YEAR),
            GroupedWeights(sexes, lives.spouse_classes, years, AGES_IN_A_YEAR),
            GroupedWeights(lives.own_classes, lives.spouse_classes, years, AGES_IN_A_YEAR**2),
            guaranteed,
            GroupedWeights(
                guaranteed.group_of_member, lives.spouse_classes, guarantee_years, AGES_IN_A_YEAR**2
            ),
        )
        self.own_values = np.zeros((len(members), len(MEASURES), central.shape[-1]))
        self.spouse_values = np.zeros_like(self.own_values)
        # S(y + j), as (class, curve, year y, age j)
        self._at_whole_ages = (
            sliding_window_view(central, AGES_IN_A_YEAR, 0).transpose(1, 2, 0, 3).copy()
        )

    def run(self, checkpoint: Callable[[], None]) -> None:
        lives = self.curves.lives
        for batch in self._batches():
            checkpoint()
            youngest = min(lives.own_ages[batch].min(), lives.spouse_ages[batch].min())
            deferrals, escalations = self.members.deferrals[batch], self.members.escalations[batch]
            grid = self.schedule.grid(deferrals, escalations, self.curves.years_from(youngest))
            self._value_batch(batch, grid)

    def _batches(self) -> Iterator[Ints]:
        """The positions of the members, a batch at a time.

        In a batch either all have spouses or none has, so that the work on spouses can be skipped.
        They are close in deferral and age, so that they need much the same years of payments.
        """
        size = PAYMENTS_AT_ONCE // (self.curves.years * max(self.schedule.slots, 1))
        size = min(max(size, 1), MOST_MEMBERS_AT_ONCE)
        order = np.lexsort((self.curves.lives.own_ages, self.members.deferrals))
        married = self.members.spouse_shares[order] > 0
        for part in (order[married], order[~married]):
            yield from (part[first : first + size] for first in range(0, len(part), size))

    def _value_batch(self, batch: Ints, grid: PaymentGrid) -> None:
        lives, shares = self.curves.lives, self.members.spouse_shares[batch]
        classes, ages = lives.own_classes[batch], lives.own_ages[batch]
        given_alive = self._is_alive[batch, None] / self._survival_to_valuation(classes, ages)
        pensions = self.members.pensions[batch, None]
        spouse_alive = None
        if shares.any():
            # Value the spouse's pension as if it were paid whether or not the member is alive.
            spouses, spouse_ages = lives.spouse_classes[batch], lives.spouse_ages[batch]
            spouse_pensions = pensions * shares[:, None]
            spouse_factors = spouse_pensions / self._survival_to_valuation(spouses, spouse_ages)
            spouse_alive = self._survival_to_payments(spouses, spouse_ages, grid)
            self.spouse_values[batch] = _add_and_value(
                self.weights.spouse, batch, grid.amounts, spouse_alive, spouse_factors
            )
        for amounts, alive, own, both in self._payments_by_condition(batch, grid):
            self.own_values[batch] += _add_and_value(
                own, batch, amounts, alive, pensions * given_alive
            )
            if spouse_alive is not None:
                # Then take off the part that falls while the member's own pension is paid.
                joint, factors = alive.jointly_with(spouse_alive), -spouse_factors * given_alive
                self.spouse_values[batch] += _add_and_value(both, batch, amounts, joint, factors)

    def _payments_by_condition(
        self, batch: Ints, grid: PaymentGrid
    ) -> Iterator[tuple[Floats, InterpolatedSurvival, GroupedWeights, GroupedWeights]]:
        """Split the payments into those within the guarantee, if any, and the rest.

        Each part comes with the member's survival on which it is paid, and with the weights that
        it adds to: those of the member's pension, and those taken off the spouse's.
        """
        lives, weights, amounts = self.curves.lives, self.weights, grid.amounts
        classes, ages = lives.own_classes[batch], lives.own_ages[batch]
        years_retired = self.members.years_retired[batch]
        if years_retired.min() < self.curves.settings.guarantee:
            certain = self.schedule.guaranteed(grid, years_retired)
            retirement = self._birthday_to_retirement[batch]
            around_retirement = self._at_whole_ages[classes, :, retirement.astype(int), None]
            reaches_retirement = InterpolatedSurvival(
                interpolation_shares(retirement, np.zeros_like(grid.offsets)),
                around_retirement.repeat(grid.years, axis=2),
            )
            yield certain, reaches_retirement, weights.guaranteed, weights.both_guaranteed
            amounts = amounts - certain
        yield amounts, self._survival_to_payments(classes, ages, grid), weights.own, weights.both

    def _survival_to_valuation(self, classes: Ints, ages: Floats) -> Floats:
        """S(f) as (member, curve): survival from the last birthday to the valuation date."""
        return 1 - (ages % 1)[:, None] * (1 - self.central[1, classes])

    def _survival_to_payments(
        self, classes: Ints, ages: Floats, grid: PaymentGrid
    ) -> InterpolatedSurvival:
        return InterpolatedSurvival(
            interpolation_shares(ages, grid.offsets), self._at_whole_ages[classes, :, : grid.years]
        )


def _add_and_value(
    grouped: GroupedWeights,
    batch: Ints,
    amounts: Floats,
    alive: InterpolatedSurvival,
    factors: Floats,
) -> Floats:
    """Add a batch's weights to `grouped`, and return its values as (member, measure, curve).

    `amounts` are for a pension of 1. `factors`, as (member, curve), are the pension over S(f).
    """
    count, measures, years, slots = amounts.shape
    weights = amounts.reshape(count, measures * years, slots) @ alive.shares
    grouped.add(batch, factors[:, CENTRAL], weights.reshape(count, measures, years, -1))
    at_whole_ages = alive.at_whole_ages.reshape(*factors.shape, -1).transpose(0, 2, 1)
    return weights.reshape(count, measures, -1) @ at_whole_ages * factors[:, None]
