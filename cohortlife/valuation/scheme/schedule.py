"""The payments of pensions that start at different times, on a grid of years from the valuation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cohortlife.arrays import Floats, Ints
from cohortlife.tables.annuities import discount_factors
from cohortlife.valuation.scheme.settings import SchemeSettings

PAID, DISCOUNTED, TIMED = range(3)
"""The measures of a payment: as paid, discounted, and discounted times its time."""
# Enough to keep a payment that is due on an anniversary from slipping into the year before.
TIME_DECIMALS = 11


@dataclass(frozen=True, eq=False)
class Grid:
    """Pensions of 1 a year. A slot falls at the same point of every year."""

    offsets: Floats
    """(member, slot): that point, from 0 to under 1."""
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
class Schedule:
    settings: SchemeSettings

    @property
    def slots(self) -> int:
        return len(self._from_start[0])

    def grid(self, deferrals: Floats, years: int) -> Grid:
        slots, table = self._from_start
        distinct, starts = np.unique(deferrals, return_inverse=True)
        waits, offsets = np.divmod((distinct[:, None] + slots).round(TIME_DECIMALS), 1)
        times = np.arange(years, dtype=float)[:, None] + offsets[:, None]
        paying = np.arange(years)[:, None] - waits[:, None].astype(int)
        # The table's last row is empty, and serves before the start as well as after the end.
        paid = table[np.clip(paying, -1, len(table) - 1), np.arange(len(slots))]
        discounted = paid * discount_factors(self.settings.interest, times)
        amounts = np.stack([paid, discounted, discounted * times], axis=1)
        return Grid(offsets[starts], amounts[starts], paying + slots, starts)

    def guaranteed(self, grid: Grid, years_retired: Floats) -> Floats:
        """The part of `grid.amounts` that falls within what is left of each guarantee."""
        left = (self.settings.guarantee - years_retired)[:, None, None]
        margin = 1e-6 if self.settings.timing == "arrears" else -1e-6
        amounts: Floats = grid.amounts * (grid.since_start[grid.starts] <= left + margin)[:, None]
        return amounts

    @cached_property
    def _from_start(self) -> tuple[Floats, Floats]:
        """The slots, and the amounts as (year from the start, slot)."""
        payments = self.settings.payments(self.settings.term)
        years, offsets = np.divmod(payments.times + 10.0**-TIME_DECIMALS / 100, 1)
        _, firsts, columns = np.unique(offsets.round(7), return_index=True, return_inverse=True)
        table = np.zeros((int(years.max(initial=0)) + 2, len(firsts)))
        np.add.at(table, (years.astype(int), columns), payments.amounts)
        return offsets[firsts], table
