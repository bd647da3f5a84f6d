"""The payments of pensions that start at different times, on a grid of years from the valuation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cohortlife.arrays import Floats, Ints
from cohortlife.tables.annuities import discount_factors
from cohortlife.valuation.scheme.settings import SchemeSettings

MEASURES = PAID, DISCOUNTED, TIME_WEIGHTED = range(3)
"""A payment as paid, for cash flows; discounted, for the liability; and discounted and multiplied
by its time, for the duration."""
FLOW_MEASURES = 2
"""The scheme's totals need only the first two, since its duration follows from the members'."""
# Times are rounded, or floating-point error could put a payment that is due on an anniversary of
# the valuation date into the year before.
TIME_DECIMALS = 11


@dataclass(frozen=True, eq=False)
class PaymentGrid:
    """The payments of pensions of 1 a year, by year from the valuation date and slot in the year.

    A slot is one of the year's payment dates: a monthly pension has twelve. It falls at the same
    point of every year, but that point depends on when the member's pension starts.
    """

    offsets: Floats
    """(member, slot): how far into each year the slot falls, from 0 to under 1."""
    amounts: Floats
    """(member, measure, year, slot)."""
    since_start: Floats
    """(distinct start, year, slot): the years from the start of payment."""
    starts: Ints
    """(member): positions in `since_start`."""

    @property
    def years(self) -> int:
        return int(self.amounts.shape[2])


@dataclass(frozen=True, eq=False)
class PaymentSchedule:
    """The scheme's pattern of payments, which each member starts at their own time."""

    settings: SchemeSettings

    @property
    def slots(self) -> int:
        return len(self._from_start[0])

    def grid(self, deferrals: Floats, escalations: Floats, years: int) -> PaymentGrid:
        """The payments over `years` years, for pensions that start `deferrals` years from now."""
        slots, table = self._from_start
        # As complex numbers, pairs are sorted much faster than as rows.
        pairs, starts = np.unique(deferrals + 1j * escalations, return_inverse=True)
        distinct, rises = pairs.real, (1 + pairs.imag) / (1 + self.settings.escalation)
        years_to_start, offsets = np.divmod((distinct[:, None] + slots).round(TIME_DECIMALS), 1)
        times = np.arange(years, dtype=float)[:, None] + offsets[:, None]
        years_in_payment = np.arange(years)[:, None] - years_to_start[:, None].astype(int)
        # The table's last row is zero. Clipping picks it both before the pension starts (as row -1)
        # and after it ends.
        paid = table[np.clip(years_in_payment, -1, len(table) - 1), np.arange(len(slots))]
        if (rises != 1).any():
            # In arrears, the payment on an anniversary belongs to the year that it ends.
            late = (slots.round(7) == 0) & (self.settings.timing == "arrears")
            powers = rises[:, None] ** np.arange(years)
            anniversaries = np.maximum(years_in_payment - late, 0)
            paid *= powers[np.arange(len(pairs))[:, None, None], anniversaries]
        amounts = np.stack(self.measures(paid, times), axis=1)
        return PaymentGrid(offsets[starts], amounts[starts], years_in_payment + slots, starts)

    def measures(self, paid: Floats, times: Floats) -> list[Floats]:
        discounted = paid * discount_factors(self.settings.interest, times)
        return [paid, discounted, discounted * times]

    def guaranteed(self, grid: PaymentGrid, years_retired: Floats) -> Floats:
        """The part of `grid.amounts` that falls within what is left of each guarantee."""
        left = (self.settings.guarantee - years_retired)[:, None, None]
        margin = 1e-6 if self.settings.timing == "arrears" else -1e-6
        amounts: Floats = grid.amounts * (grid.since_start[grid.starts] <= left + margin)[:, None]
        return amounts

    @cached_property
    def _from_start(self) -> tuple[Floats, Floats]:
        """For a pension that starts now: each slot's offset, and the amounts as (year, slot)."""
        payments = self.settings.payments(self.settings.term)
        years, offsets = np.divmod(payments.times + 10.0**-TIME_DECIMALS / 100, 1)
        _, firsts, columns = np.unique(offsets.round(7), return_index=True, return_inverse=True)
        table = np.zeros((int(years.max(initial=0)) + 2, len(firsts)))
        np.add.at(table, (years.astype(int), columns), payments.amounts)
        return offsets[firsts], table
